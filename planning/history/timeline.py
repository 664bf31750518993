"""MOVED: finalphase.planning.history.reading.timeline"""

from finalphase.planning.history.reading.timeline import *  # noqa: F403
