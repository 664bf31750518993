"""The environments of a depot with kits."""

from finalphase.envs.final_phase_env import FinalPhaseEnv
from finalphase.envs.final_phase_vector_env import FinalPhaseVectorEnv
from finalphase.envs.kits.modes import KitModes
from finalphase.envs.kits.problem import KitProblem
from finalphase.envs.kits.simulator import KitSimulator
from finalphase.envs.rendering import KitRenderer


class KitEnv(FinalPhaseEnv):
    """A depot and the kits of its repairers, from a `KitProblem`: ``FinalPhaseKits-v0``.

    Decisions fall at time 0, after each call and after each delivery. Rewards and the episode's end are as in
    `FinalPhaseEnv`, and v0 is the only version.

    **Action space.** MultiDiscrete: the parts to order, then 1 for each kit that should carry the part. With
    ``action="level"``, the first entry k orders the whole system's position up to k - 1, and 0 orders nothing.

    **Observation space.** A float32 Box:

    | column | observation | low | high | at the start |
    |---|---|---|---|---|
    | 0 | remaining time | 0 | horizon | horizon |
    | 1 | position of the whole system | minus the most calls | all that can be bought | 0 |
    | 2 | 1 at time 0, else 0 | 0 | 1 | 1 |
    | 3 | depot stock less waiting calls | minus the most calls | all that can be bought | 0 |
    | 4 | on order | 0 | ``max_on_order`` | 0 |
    | 5, ... | 1 if that kit carries the part | 0 | 1 | 0 |
    """

    problem_type = KitProblem
    modes_type = KitModes
    simulator_type = KitSimulator
    renderer_type = KitRenderer


class KitVectorEnv(FinalPhaseVectorEnv):
    """Many copies of `KitEnv`."""

    problem_type = KitProblem
    modes_type = KitModes
    simulator_type = KitSimulator
    renderer_type = KitRenderer
