"""Parts tables, purchase plans, demand histories and sensitivity. Each name is imported when it is first used."""

from typing import TYPE_CHECKING

from finalphase.support.lazy import lazy_names

__all__ = ["backtest", "fit_history", "plan_part", "read_history", "read_parts", "sensitivity", "with_history"]

if TYPE_CHECKING:
    from finalphase.planning.history.backtesting import backtest
    from finalphase.planning.history.fitting import fit_history
    from finalphase.planning.history.matching import with_history
    from finalphase.planning.history.reading import read_history
    from finalphase.planning.parts import read_parts
    from finalphase.planning.purchase_plan import plan_part
    from finalphase.planning.variation import sensitivity
else:
    __getattr__ = lazy_names(
        __name__,
        {
            "planning.history.fitting": "fit_history",
            "planning.history.matching": "with_history",
            "planning.history.reading": "read_history",
            "planning.history.backtesting": "backtest",
            "planning.parts": "read_parts",
            "planning.purchase_plan": "plan_part",
            "planning.variation": "sensitivity",
        },
    )
