"""Parts tables, purchase plans, demand histories and sensitivity. Each name is imported when it is first used."""

from typing import TYPE_CHECKING

from finalphase.support.lazy import lazy_names

__all__ = ["plan_part", "read_parts", "sensitivity"]

if TYPE_CHECKING:
    from finalphase.planning.parts import read_parts
    from finalphase.planning.purchase_plan import plan_part
    from finalphase.planning.variation import sensitivity
else:
    __getattr__ = lazy_names(
        __name__,
        {"planning.parts": "read_parts", "planning.purchase_plan": "plan_part", "planning.variation": "sensitivity"},
    )
