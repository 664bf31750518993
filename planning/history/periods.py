"""MOVED: finalphase.planning.history.reading.periods finalphase.planning.history.reading.timeline"""

from finalphase.planning.history.reading.periods import *  # noqa: F403
from finalphase.planning.history.reading.timeline import *  # noqa: F403
