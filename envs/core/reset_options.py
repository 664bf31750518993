"""The options of a reset: checking their names, and sharing their values out among the copies."""

import difflib
import warnings
from collections.abc import Iterable, Sequence

import numpy as np

from finalphase.envs.core.base_modes import DIALS, BaseModes
from finalphase.support.arrays import Bools
from finalphase.support.checks import suggestion

_OUR_NAMES = ("demand_times", "demand_sizes", "problem", "reset_mask", "seed", "observation", "action", "reward")
_OUR_WORDS = {"demand", "demands", "times", "sizes", "customers", "arrivals", "history", "replay", "problem", "mask"}


def check_option_names(names: Iterable[str], known: Sequence[str], modes: BaseModes) -> None:
    """Refuse an option that was meant for us but would do nothing. Any other may be a wrapper's, which passes it on."""
    for name in names:
        if name in known:
            continue
        word = str(name).lower()
        ours = [*_OUR_NAMES, *DIALS, *modes.problem.field_names()]
        if difflib.get_close_matches(word, ours, cutoff=0.75) or _OUR_WORDS.intersection(word.split("_")):
            raise ValueError(
                f"{modes.problem.env_id} has no reset option {name!r}{suggestion(word, known)}. "
                f"It takes {' and '.join(known) or 'none'}, and as a vector environment reset_mask. Give a seed as "
                "reset(seed=...), and fields and modes when you make the environment"
            )
        warnings.warn(f"the unknown reset option {name!r} is ignored", stacklevel=5)


def for_each_copy(name: str, values: Sequence[object], chosen: Bools) -> dict[int, object]:
    """The value of each chosen copy that has one. ``values`` holds a value or None for every copy."""
    if len(values) != len(chosen):
        raise ValueError(f"the reset option {name} has {len(values)} entries for {len(chosen)} copies")
    return {copy: values[copy] for copy in np.flatnonzero(chosen).tolist() if values[copy] is not None}
