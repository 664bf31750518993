import pytest


@pytest.fixture(autouse=True)
def quick_scores(short_probe):
    """The scores' own tests have the whole probe, and so has each run in a process of its own."""


@pytest.fixture
def undrawn(monkeypatch):
    """A report's figures are made, but not turned into pixels or a PDF, which takes most of its time."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda _, stream, format, **__: stream.write(b"%PDF"))
