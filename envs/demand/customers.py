"""Drawing customers for the compiled step: when the next one comes, and how many parts that one takes."""

import math
from collections.abc import Sequence
from typing import Annotated, Protocol

import numpy as np

from finalphase.envs.core.streams import SIZE_STREAM, STRIDE, scramble, uniform
from finalphase.envs.demand.sizes import MAX_SIZES, Sizes
from finalphase.support.arrays import Floats, Ints, Record, Records
from finalphase.support.compiling import compiled_inline

MAX_PROFILE_PIECES = 1_000


class Customers(Record):
    """A demand profile and a law of sizes. Its tables have room for the largest, and are filled from the start."""

    pieces: int  # of the profile: stretches of time with a constant rate
    size_count: int
    size_ratio: float  # see `Sizes`
    ends: Annotated[Floats, (np.float64, MAX_PROFILE_PIECES)]  # of each piece
    rates: Annotated[Floats, (np.float64, MAX_PROFILE_PIECES)]
    sizes: Annotated[Ints, (np.int64, MAX_SIZES)]
    size_chances: Annotated[Floats, (np.float64, MAX_SIZES)]


class DemandState(Protocol):
    """The fields of a copy's state that customers are drawn from."""

    lead_time_stream: np.uint64
    time: float
    rate_factor: float
    piece: int
    demands: int


def fill_tables(customers: Records, ends: Sequence[float], rates: Sequence[float], sizes: Sizes) -> None:
    """Write a profile and a law of sizes into an array of one `Customers`."""
    customers["pieces"] = len(rates)
    customers["ends"][0, : len(ends)] = ends
    customers["rates"][0, : len(rates)] = rates
    customers["size_count"] = len(sizes.bases)
    customers["size_ratio"] = sizes.ratio
    customers["sizes"][0, : len(sizes.bases)] = sizes.bases
    customers["size_chances"][0, : len(sizes.bases)] = sizes.chances


@compiled_inline
def end_of_wait(customers: Customers, state: DemandState, wait: float) -> float:
    """The time by which ``wait`` more customers are expected, or infinity if that is past the horizon."""
    time = state.time
    while state.piece < customers.pieces:
        rate = customers.rates[state.piece] * state.rate_factor
        end = customers.ends[state.piece]
        if wait < rate * (end - time):
            return float(time + wait / rate)
        wait -= rate * (end - time)
        time = end
        state.piece += 1
    return math.inf


@compiled_inline
def draw_size(customers: Customers, state: DemandState) -> int:
    """The parts that the present customer takes. They depend on the episode and the customer's number alone."""
    if customers.size_count == 1 and customers.size_ratio == 0:
        return int(customers.sizes[0])
    counter = scramble(state.lead_time_stream ^ SIZE_STREAM) + STRIDE * np.uint64(2 * state.demands)
    share = uniform(counter)
    place = 0
    while place < customers.size_count - 1 and share >= customers.size_chances[place]:
        share -= customers.size_chances[place]
        place += 1
    size = int(customers.sizes[place])
    if customers.size_ratio > 0:
        size += int(math.log(uniform(counter + STRIDE)) / math.log(customers.size_ratio))
    return size
