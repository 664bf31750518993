"""MOVED: finalphase.planning.history.reading.words"""

from finalphase.planning.history.reading.words import *  # noqa: F403
