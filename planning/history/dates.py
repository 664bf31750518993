"""MOVED: finalphase.planning.history.reading.dates"""

from finalphase.planning.history.reading.dates import *  # noqa: F403
