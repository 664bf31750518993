"""Recorded demand, as the reset options ``demand_times`` and ``demand_sizes`` give it."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from finalphase.envs.core.simulator import for_each_copy
from finalphase.support.arrays import Bools, Floats, Ints, Records
from finalphase.support.checks import FieldError
from finalphase.support.compiling import compiled

MAX_RECORDED = 1_000_000


class Recording(NamedTuple):
    """One episode's demands. A size of 0 is drawn from the problem's law."""

    times: Floats
    sizes: Ints


class Replay:
    """The recordings that some copies follow. After each step, it replaces the customer that was drawn for them.

    The recordings lie end to end, each closed by a customer at infinity. A state's ``first_recorded`` finds its own.
    """

    def __init__(self, states: Records, recordings: dict[int, Recording]) -> None:
        self._recordings = recordings
        times = []
        sizes = []
        first = 0
        for copy, recording in recordings.items():
            states["first_recorded"][copy] = first
            times.append(np.append(recording.times, np.inf))
            sizes.append(np.append(recording.sizes, 0))
            first += len(recording.times) + 1
        self._times = np.concatenate(times)
        self._sizes = np.concatenate(sizes)
        self.set_next_customers(states)

    def set_next_customers(self, states: Records) -> bool:
        """Give each replaying copy its next customer. Returns whether there is such a copy."""
        return _set_next_customers(states, self._times, self._sizes)

    def under_way(self, states: Records) -> dict[int, Recording]:
        """The recordings of the copies that have not restarted since."""
        return {copy: recording for copy, recording in self._recordings.items() if states["first_recorded"][copy] >= 0}


@compiled
def _set_next_customers(states: Records, times: Floats, sizes: Ints) -> bool:
    replaying = False
    for copy in range(len(states)):
        state = states[copy]
        if state.first_recorded >= 0:
            state.next_demand = times[state.first_recorded + state.demands]
            state.recorded_size = sizes[state.first_recorded + state.demands]
            replaying = True
    return replaying


def recordings_in(options: Mapping[str, object], chosen: Bools, horizon: float) -> dict[int, Recording]:
    """The checked recording of each chosen copy that is given one."""
    times = _by_copy("demand_times", options.get("demand_times"), chosen)
    sizes = _by_copy("demand_sizes", options.get("demand_sizes"), chosen)
    if sizes.keys() - times.keys():
        raise FieldError("demand_sizes", "needs demand_times beside it")
    recordings = {}
    for copy, given in times.items():
        checked = _checked_times(given, horizon)
        recordings[copy] = Recording(checked, _checked_sizes(sizes.get(copy), len(checked)))
    return recordings


def _by_copy(name: str, given: object, chosen: Bools) -> dict[int, object]:
    """An option is one list of numbers for all copies, or holds such a list or None for each."""
    if given is None:
        return {}
    if isinstance(given, Iterable) and np.iterable(given) and any(map(_is_list, given)):
        return for_each_copy(name, list(given), chosen)
    return for_each_copy(name, [given] * len(chosen), chosen)


def _is_list(entry: object) -> bool:
    return bool(np.iterable(entry)) and not isinstance(entry, str)


def _numbers(name: str, given: object) -> Floats:
    values = np.asarray(given)
    if values.ndim != 1 or values.dtype.kind not in "iuf":
        raise FieldError(name, f"must be a list of numbers, not {given!r:.60}")
    if len(values) > MAX_RECORDED:
        raise FieldError(name, f"has {len(values):,} entries, past the limit of {MAX_RECORDED:,}")
    return values.astype(np.float64)


def _checked_times(given: object, horizon: float) -> Floats:
    times = _numbers("demand_times", given)
    inside = (times >= 0) & (times < horizon)
    if not inside.all():
        raise FieldError("demand_times", f"must lie from 0 to before the horizon, {horizon:g}, not {times[~inside][0]}")
    falls = np.flatnonzero(np.diff(times) < 0)
    if len(falls):
        raise FieldError("demand_times", f"is unsorted: {times[falls[0] + 1]:g} follows {times[falls[0]]:g}")
    return times


def _checked_sizes(given: object, count: int) -> Ints:
    if given is None:
        return np.zeros(count, np.int64)
    sizes = _numbers("demand_sizes", given)
    if len(sizes) != count:
        raise FieldError("demand_sizes", f"has {len(sizes):,} entries for {count:,} demand_times")
    valid = (sizes >= 1) & (sizes <= MAX_RECORDED) & (sizes == np.rint(sizes))
    if not valid.all():
        raise FieldError("demand_sizes", f"must be whole numbers from 1 to {MAX_RECORDED:,}, not {sizes[~valid][0]:g}")
    return sizes.astype(np.int64)
