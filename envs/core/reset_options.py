"""Sharing out a reset option among the copies of a vector environment."""

from collections.abc import Sequence

import numpy as np

from finalphase.support.arrays import Bools


def for_each_copy(name: str, values: Sequence[object], chosen: Bools) -> dict[int, object]:
    """The value of each chosen copy that has one. ``values`` holds a value or None for every copy."""
    if len(values) != len(chosen):
        raise ValueError(f"the reset option {name} has {len(values)} entries for {len(chosen)} copies")
    return {copy: values[copy] for copy in np.flatnonzero(chosen).tolist() if values[copy] is not None}
