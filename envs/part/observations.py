"""The columns that follow the shared three in each observation mode of one part."""

from finalphase.envs.core.observations import SHARED

# With observation="count":
DEMANDS = SHARED

# With observation="pipeline". The mode "full" has these too, and then the count.
ON_HAND = SHARED
BACKORDERS = SHARED + 1
FIRST_AGE_BIN = SHARED + 2
AGE_BINS = 8

WIDTHS = {
    "position": SHARED,
    "count": SHARED + 1,
    "pipeline": FIRST_AGE_BIN + AGE_BINS,
    "full": FIRST_AGE_BIN + AGE_BINS + 1,
}
PIPELINE_MODES = ("pipeline", "full")
COUNT_COLUMNS = {"count": DEMANDS, "full": FIRST_AGE_BIN + AGE_BINS}
