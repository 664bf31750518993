"""MOVED: finalphase.planning.history.reading.entries finalphase.planning.history.reading.adding"""

from finalphase.planning.history.reading.adding import *  # noqa: F403
from finalphase.planning.history.reading.entries import *  # noqa: F403
