"""The state of any number of copies of a problem, behind the single and the vector environment."""

from collections.abc import Sequence

import numpy as np

from finalphase.envs.demand import DemandCurve
from finalphase.envs.dynamics import begin_all, step_all
from finalphase.envs.lookahead import charge_all, lead_time_demand_table, opening_cost
from finalphase.envs.modes import Modes
from finalphase.envs.records import ORDER, OUTCOME, STATE, parameter_record
from finalphase.envs.streams import scramble
from finalphase.support.arrays import Bools, Ints, Observations, Records
from finalphase.support.checks import whole

MAX_COPIES = 1_000_000


class Simulator:
    """Runs the dynamics. ``observations`` and ``outcomes`` are overwritten by each call, so copy what you keep.

    While ``journal`` is a list, each step adds a copy of its outcomes to it. Actions are not checked here.
    """

    def __init__(self, modes: Modes, copies: int) -> None:
        copies = whole("num_envs", copies, at_least=1, at_most=MAX_COPIES)
        demand = DemandCurve(modes.problem)
        self.parameters = parameter_record(modes.problem, by_level=modes.action != "quantity")
        self.curve = np.array([demand.starts, demand.rates])
        self.states = np.zeros(copies, STATE)
        self.orders = np.zeros((copies, 4), ORDER)
        self.observations: Observations = np.zeros((copies, *(modes.observation_space().shape or ())), np.float32)
        self.outcomes: Records = np.zeros(copies, OUTCOME)
        self.journal: list[Records] | None = None
        self.seeded = np.zeros(copies, np.bool_)
        self._lookahead = None
        if modes.reward == "expected":
            table = lead_time_demand_table(demand)
            self._lookahead = table, opening_cost(self.parameters, table)

    def seed(self, seeds: Sequence[int | None], entropy: np.random.Generator) -> None:
        """Seed each copy. One without a seed keeps its stream, or takes its first from ``entropy``."""
        streams = self.states["episode_stream"]
        for copy, seed in enumerate(seeds):
            if seed is None and self.seeded[copy]:
                continue
            word = int(entropy.integers(2**63)) if seed is None else seed % 2**64
            streams[copy] = scramble(np.uint64(word))
        self.seeded[:] = True

    def begin(self, chosen: Bools | None = None) -> None:
        """Start the next episode of the chosen copies, or of all."""
        if chosen is None:
            chosen = np.ones(len(self.states), np.bool_)
        begin_all(self.parameters, self.curve, self.states, self.orders, chosen, self.observations, self.outcomes)

    def step(self, actions: Ints) -> None:
        """Step each copy; one that had ended restarts instead."""
        if step_all(self.parameters, self.curve, self.states, self.orders, actions, self.observations, self.outcomes):
            # A ring laid twice end to end reads the same from any first slot.
            self.orders = np.concatenate([self.orders, self.orders], axis=1)
        if self._lookahead is not None:
            charge_all(self.parameters, *self._lookahead, self.outcomes)
        if self.journal is not None:
            self.journal.append(self.outcomes.copy())


class Journalled:
    """Lets a scorer read what really happened in an environment, whatever wraps it."""

    simulator: Simulator

    def open_journal(self) -> None:
        """Start to record the outcome of every step."""
        self.simulator.journal = []

    def close_journal(self) -> Records:
        """Stop recording, and return the outcomes with a row for each step and a column for each copy."""
        steps, self.simulator.journal = self.simulator.journal, None
        return np.array(steps or [], OUTCOME).reshape(-1, len(self.simulator.states))
