"""The environments of a range of problems."""

from finalphase.envs.final_phase_env import FinalPhaseEnv
from finalphase.envs.final_phase_vector_env import FinalPhaseVectorEnv
from finalphase.envs.part.problem import Problem
from finalphase.envs.ranges.problem import ProblemRange, RangeModes
from finalphase.envs.ranges.simulator import RangeSimulator


class RangeEnv(FinalPhaseEnv):
    """A new problem from a `ProblemRange` in each episode: ``FinalPhaseRange-v0``.

    It takes the arguments of `FinalPhaseEnv`, but no dials. The horizon is the unit of time, and the initial price that
    of money. The observation ends with the problem's six quantities: λP, L/P, c, hP, p/h and d, each within its range.
    ``reset(options={"problem": p})`` fixes the problem of that episode; ``p`` may be in any units.
    """

    problem_type = ProblemRange
    modes_type = RangeModes
    simulator_type = RangeSimulator

    @property
    def current_problem(self) -> Problem:
        """The problem of this episode."""
        return Problem.expect(self.simulator.problem_of(0), "a range")


class RangeVectorEnv(FinalPhaseVectorEnv):
    """Many copies of `RangeEnv`, each with its own problem."""

    problem_type = ProblemRange
    modes_type = RangeModes
    simulator_type = RangeSimulator

    @property
    def current_problem(self) -> list[Problem]:
        """The problem of each copy's episode."""
        return [Problem.expect(self.simulator.problem_of(copy), "a range") for copy in range(self.num_envs)]
