import pytest

from finalphase.scoring.pricing import exact


@pytest.fixture
def coarse_grid(monkeypatch):
    """For tests of how an agent is called: the exact method asks less often, and still pins down each change."""
    monkeypatch.setattr(exact, "_CELLS", 256)
