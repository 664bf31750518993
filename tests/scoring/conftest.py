import pytest

from finalphase.scoring.playing import probing
from finalphase.scoring.pricing import exact


@pytest.fixture
def coarse_grid(monkeypatch):
    """For tests of how an agent is called: the exact method asks less often, and still pins down each change."""
    monkeypatch.setattr(exact, "_CELLS", 256)


@pytest.fixture
def short_probe(monkeypatch):
    """For tests that are not about the power of the probe or of the learning test. Those are most of a small score."""
    monkeypatch.setattr(probing, "_LEAST_DECISIONS", 20)
    monkeypatch.setattr(probing, "_FIRST_DECISIONS", 10)
    monkeypatch.setattr(probing, "_ROUNDS", 2)
