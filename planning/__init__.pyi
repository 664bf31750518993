from .history.backtesting import backtest as backtest
from .history.fitting import fit_history as fit_history
from .history.matching import with_history as with_history
from .history.reading import read_history as read_history
from .parts import read_parts as read_parts
from .plans import plan_part as plan_part
from .variation import sensitivity as sensitivity
