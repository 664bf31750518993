"""MOVED: finalphase.planning.history.reading.stated finalphase.planning.history.reading.header"""

from finalphase.planning.history.reading.header import *  # noqa: F403
from finalphase.planning.history.reading.stated import *  # noqa: F403
