import pytest


@pytest.fixture
def undrawn(monkeypatch):
    """A report's figures are made, but not turned into pixels or a PDF, which takes most of its time."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda _, stream, format, **__: stream.write(b"%PDF"))
