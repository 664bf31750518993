"""Recorded demand, as the reset options ``demand_times`` and ``demand_sizes`` give it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from finalphase.envs.core.simulator import for_each_copy
from finalphase.envs.part.dynamics import Demand
from finalphase.support.arrays import Bools, Floats, Ints, Records
from finalphase.support.checks import FieldError

MAX_RECORDED = 1_000_000


class Recording(NamedTuple):
    """One episode's demands. A size of 0 is drawn from the problem's law."""

    times: Floats
    sizes: Ints


def recordings_in(options: Mapping[str, Any], chosen: Bools, horizon: float) -> dict[int, Recording]:
    """The checked recording of each chosen copy that is given one."""
    times, sizes = (_by_copy(name, options.get(name), chosen) for name in ("demand_times", "demand_sizes"))
    if sizes.keys() - times.keys():
        raise FieldError("demand_sizes", "needs demand_times beside it")
    recordings = {}
    for copy, given in times.items():
        checked = _checked_times(given, horizon)
        recordings[copy] = Recording(checked, _checked_sizes(sizes.get(copy), len(checked)))
    return recordings


def replaying(demand: Demand, states: Records, recordings: Mapping[int, Recording]) -> Demand:
    """Lay out the recordings with what is left of those under way, and point each copy's state at its own."""
    cursors, ends = states["next_recorded"], np.flatnonzero(np.isinf(demand.recorded_times))
    under_way = {}
    for copy in np.flatnonzero(cursors >= 0).tolist():
        left = slice(cursors[copy] - 1, ends[np.searchsorted(ends, cursors[copy] - 1)])
        under_way[copy] = Recording(demand.recorded_times[left], demand.recorded_sizes[left])
    times, sizes, start = [], [], 0
    for copy, recording in {**under_way, **recordings}.items():
        times.append(np.append(recording.times, np.inf))
        sizes.append(np.append(recording.sizes, 0))
        cursors[copy], states["next_demand"][copy] = start + 1, times[-1][0]
        start += len(times[-1])
    return demand._replace(recorded_times=np.concatenate(times), recorded_sizes=np.concatenate(sizes))


def _by_copy(name: str, given: Any, chosen: Bools) -> dict[int, Any]:
    if given is None:
        return {}
    nested = np.iterable(given) and any(np.iterable(entry) and not isinstance(entry, str) for entry in given)
    return for_each_copy(name, given, bool(nested), chosen)


def _numbers(name: str, given: Any) -> Floats:
    values = np.asarray(given)
    if values.ndim != 1 or values.dtype.kind not in "iuf":
        raise FieldError(name, f"must be a list of numbers, not {given!r:.60}")
    if len(values) > MAX_RECORDED:
        raise FieldError(name, f"has {len(values):,} entries, past the limit of {MAX_RECORDED:,}")
    return values.astype(np.float64)


def _checked_times(given: Any, horizon: float) -> Floats:
    times = _numbers("demand_times", given)
    if (outside := ~((times >= 0) & (times < horizon))).any():
        raise FieldError("demand_times", f"must lie from 0 to before the horizon, {horizon:g}, not {times[outside][0]}")
    if len(falls := np.flatnonzero(np.diff(times) < 0)):
        raise FieldError("demand_times", f"is unsorted: {times[falls[0] + 1]:g} follows {times[falls[0]]:g}")
    return times


def _checked_sizes(given: Any, count: int) -> Ints:
    if given is None:
        return np.zeros(count, np.int64)
    sizes = _numbers("demand_sizes", given)
    if len(sizes) != count:
        raise FieldError("demand_sizes", f"has {len(sizes):,} entries for {count:,} demand_times")
    if (bad := ~((sizes >= 1) & (sizes <= MAX_RECORDED) & (sizes == np.rint(sizes)))).any():
        raise FieldError("demand_sizes", f"must be whole numbers from 1 to {MAX_RECORDED:,}, not {sizes[bad][0]:g}")
    return sizes.astype(np.int64)
