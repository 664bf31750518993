"""Random streams that fit in one integer (SplitMix64), so that compiled code can keep one for each copy.

A stream is a counter. Adding ``STRIDE`` moves it on, and `uniform` turns its value into a draw.
"""

import math

import numpy as np
from numpy.typing import NDArray

from finalphase.support.arrays import Floats, Record, Records
from finalphase.support.compiling import compiled, compiled_inline

STRIDE = np.uint64(0x9E3779B97F4A7C15)
# Mixed into one of an episode's counters, each gives a stream of its own and leaves the other streams as they are.
RATE_STREAM = np.uint64(0x5241544500000001)
PROBLEM_STREAM = np.uint64(0x50524F4200000002)
SIZE_STREAM = np.uint64(0x53495A4500000003)
NOISE_STREAM = np.uint64(0x4E4F495300000004)
DISTRACTOR_STREAM = np.uint64(0x4449535400000005)
BRANCH_STREAM = np.uint64(0x4252414E00000006)


class Streams(Record):
    """The counters of one copy's streams. Every model's state begins with them."""

    episode_stream: np.uint64
    demand_stream: np.uint64
    lead_time_stream: np.uint64


@compiled_inline
def scramble(word: np.uint64) -> np.uint64:
    """Map a counter to 64 random-looking bits."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@compiled_inline
def uniform(counter: np.uint64) -> float:
    """The draw at this counter, strictly between 0 and 1."""
    top_52_bits = np.int64(scramble(counter) >> np.uint64(12))
    return (float(top_52_bits) + 0.5) * 2.0**-52


@compiled_inline
def start_streams(state: Streams) -> None:
    """Give a copy the streams of its next episode. They depend on the seed and the episode's number alone."""
    state.episode_stream += STRIDE
    state.demand_stream = scramble(state.episode_stream)
    state.episode_stream += STRIDE
    state.lead_time_stream = scramble(state.episode_stream)


@compiled
def start_branch_streams(states: Records, seeds: NDArray[np.uint64], depth: int) -> None:
    """Give each copy streams that no reset gives. The depth keeps a branch from meeting its own parent's future."""
    salt = scramble(BRANCH_STREAM + np.uint64(depth))
    for copy in range(len(states)):
        states[copy].episode_stream = scramble(scramble(seeds[copy]) ^ salt)
        start_streams(states[copy])


@compiled
def open_order_draws(states: Records, count: int) -> Floats:
    """For each copy, a uniform draw for each order that a branch has inherited. Later orders use other counters."""
    draws = np.empty((len(states), count))
    for copy in range(len(states)):
        for order in range(count):
            draws[copy, order] = uniform(scramble(states[copy].lead_time_stream - STRIDE * np.uint64(order + 1)))
    return draws


@compiled
def gamma(counter: np.uint64, shape: float) -> float:
    """A gamma draw of scale 1 from the stream that starts at ``counter`` (Marsaglia and Tsang 2000)."""
    boost = 1.0
    if shape < 1:
        boost = uniform(counter) ** (1 / shape)
        shape += 1
    offset = shape - 1 / 3
    while True:
        counter += STRIDE
        radius = math.sqrt(-2 * math.log(uniform(counter)))
        counter += STRIDE
        normal = radius * math.cos(2 * math.pi * uniform(counter))
        counter += STRIDE
        cube = (1 + normal / math.sqrt(9 * offset)) ** 3
        if cube > 0 and math.log(uniform(counter)) < normal**2 / 2 + offset * (1 - cube + math.log(cube)):
            return boost * offset * cube


def derived_seed(seed: int, purpose: str) -> int:
    """A first episode seed for one purpose. Copies take consecutive seeds, so neighbours must land far apart."""
    words = np.random.SeedSequence([seed, *purpose.encode()]).generate_state(1)
    return int(words[0] >> 1)
