"""The dials: a stage after the model's step, which changes what the agent is paid and shown, and nothing else."""

import math
from collections.abc import Mapping
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from finalphase.envs.core.simulator import StepResult
from finalphase.envs.core.streams import DISTRACTOR_STREAM, NOISE_STREAM, STRIDE, scramble, uniform
from finalphase.envs.part.modes import Modes
from finalphase.envs.part.simulator import PartSimulator
from finalphase.support.arrays import Bools, Floats, Ints, Observations, Records
from finalphase.support.checks import whole
from finalphase.support.compiling import compiled

MAX_ENTRIES = 100_000_000  # of the rewards that all copies are owed, and of their distractors


class DialledSimulator(PartSimulator):
    """A `PartSimulator` whose steps return what the dials pay. Its outcomes keep the model's own rewards and costs."""

    def __init__(self, modes: Modes, copies: int) -> None:
        entries = whole("num_envs", copies, at_least=1) * (modes.reward_delay + modes.distractors)
        whole("num_envs × (reward_delay + distractors)", entries, at_most=MAX_ENTRIES)
        super().__init__(modes, copies)
        self.paid = np.zeros(self.copies)
        self._owed = np.zeros((self.copies, modes.reward_delay))
        self._noise_streams = np.zeros(self.copies, np.uint64)
        self._seen_state: Records | None = None  # a new branch shows the distractors of this state, and not its own

    def step_single(self, action: ArrayLike) -> StepResult:
        """Check the action of the only copy, step it, and return what Gymnasium's ``step`` does."""
        rewards, done = self.step(self.modes.decode(action, 1))
        info = dict(zip(self.info_keys, self.outcome_records.item(0), strict=False))
        return self.observations.flatten(), rewards.item(), done.item(), False, info

    def _step(self, actions: Ints) -> None:
        super()._step(actions)
        rewards = self.outcome_records["reward"].copy()
        _delay_and_blur(self.states, self._owed, self._noise_streams, self.modes.reward_noise, actions, rewards)
        self.paid = rewards * self.modes.reward_scale
        self._show_new_distractors()

    def _begin(self, chosen: Bools, options: Mapping[str, object]) -> None:
        super()._begin(chosen, options)
        self._show_new_distractors()

    def _show_new_distractors(self) -> None:
        self._seen_state = None
        _draw_distractors(self.states, self.modes.distractors, self.observations)

    def _draw_future(self, original: Self, copy: int) -> None:
        super()._draw_future(original, copy)
        self._owed[:] = original._owed[copy]
        self._noise_streams[:] = self.states["lead_time_stream"] ^ NOISE_STREAM
        # The present distractors have been seen, so they belong to the past.
        self._seen_state = original.states.take([copy]) if original._seen_state is None else original._seen_state
        _draw_distractors(self._seen_state, self.modes.distractors, self.observations)
        self.observations[1:] = self.observations[0]


# The lead times' counter stays the same throughout an episode, so the dials derive their own streams from it, and move
# none of the model's.


@compiled
def _delay_and_blur(
    states: Records, owed: Floats, streams: NDArray[np.uint64], deviation: float, actions: Ints, rewards: Floats
) -> None:
    """Swap each reward for the one that falls due, and add noise. A row of ``owed`` is a ring of the last rewards."""
    delay = owed.shape[1]
    for copy in range(len(states)):
        step = states[copy].decisions - 1
        if step < 0:  # it has only just restarted, and earns nothing
            continue
        if step == 0:
            owed[copy] = 0.0
            streams[copy] = scramble(states[copy].lead_time_stream ^ NOISE_STREAM)
        if delay:
            slot = step % delay
            owed[copy, slot], rewards[copy] = rewards[copy], owed[copy, slot]
            if states[copy].done:
                rewards[copy] += owed[copy].sum()
        if deviation:
            # Each action is mixed into the stream, so that copies of one seed that act differently share no noise.
            streams[copy] = scramble(streams[copy] + np.uint64(actions[copy]))
            radius = math.sqrt(-2 * math.log(uniform(streams[copy] + STRIDE)))
            angle = 2 * math.pi * uniform(streams[copy] - STRIDE)
            rewards[copy] += deviation * radius * math.cos(angle)


@compiled
def _draw_distractors(states: Records, count: int, observations: Observations) -> None:
    """Fill the last columns. They depend on the episode and the step alone, so observing twice gives the same."""
    for copy in range(len(states)):
        episode_stream = scramble(states[copy].lead_time_stream ^ DISTRACTOR_STREAM)
        stream = scramble(episode_stream + STRIDE * np.uint64(states[copy].decisions))
        for place in range(count):
            stream += STRIDE
            # The middle of one of 2^23 cells, which float32 rounds to neither 0 nor 1.
            observations[copy, place - count] = (math.floor(uniform(stream) * 2**23) + 0.5) / 2**23
