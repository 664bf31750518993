import gc
import os

# Before anything imports them: tests share two cores, and have no screen.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "agg"

from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    """By now torch, JAX and the rest are imported. Each later collection of garbage would search all their objects."""
    gc.freeze()
