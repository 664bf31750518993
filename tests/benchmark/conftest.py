import pytest


@pytest.fixture
def undrawn(monkeypatch):
    """A report's figures are made, but not turned into pixels or a PDF, which takes most of its time."""
    monkeypatch.setattr("finalphase.benchmark.reporting.page.png", lambda figure: b"")
    monkeypatch.setattr("finalphase.benchmark.reporting.report.pdf", lambda figure: b"%PDF")
