"""MOVED: finalphase.planning.history.reading.columns finalphase.planning.history.reading.totals finalphase.planning.history.reading.entries"""  # noqa: E501

from finalphase.planning.history.reading.columns import *  # noqa: F403
from finalphase.planning.history.reading.entries import *  # noqa: F403
from finalphase.planning.history.reading.totals import *  # noqa: F403
