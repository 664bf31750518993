import gc
import os

# Before anything imports them: tests share two cores, and have no screen.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "agg"

import pytest
from hypothesis import settings

from finalphase.scoring.playing import probing
from finalphase.scoring.pricing import exact

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    """By now torch, JAX and the rest are imported. Each later collection of garbage would search all their objects."""
    gc.freeze()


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
