"""MOVED: finalphase.planning.history.reading.entries"""

from finalphase.planning.history.reading.entries import *  # noqa: F403
