"""The environment in pure JAX, for training under ``jit``, ``vmap`` and ``scan``. It needs the extra ``jax``."""

from finalphase.envs import Problem
from finalphase.envs.jax import JaxEnv, Params, UnsupportedError
from finalphase.envs.jax.limits import supported_modes

__all__ = ["JaxEnv", "Params", "UnsupportedError", "make"]


def make(
    problem: Problem | None = None,
    *,
    observation: str = "position",
    action: str = "level",
    reward: str = "realized",
    reward_delay: int = 0,
    reward_noise: float = 0.0,
    reward_scale: float = 1.0,
    distractors: int = 0,
    regret: bool = False,
    six_values: bool = False,
) -> tuple[JaxEnv, Params]:
    """An environment with gymnax's interface, and the parameters to pass to it.

    Args:
        problem: one part with a constant rate and a fixed lead time; by default the basic case.
        observation: ``"position"``, ``"count"``, ``"pipeline"`` or ``"full"``, as in the Gymnasium environment.
        action: only ``"level"`` is supported.
        reward: ``"realized"`` or ``"expected"``, as in the Gymnasium environment.
        reward_delay: each reward is paid so many steps late, and an episode's last step pays all that is owed.
        reward_noise: the standard deviation, in money, of normal noise that is added to what each step pays.
        reward_scale: multiplies each reward, after the delay and the noise.
        distractors: so many inputs end the observation. They are uniform on [0, 1), and drawn anew at each step.
        regret: put each decision's true regret into ``info["regret"]``, in money whatever the dials. The rate must be
            known. It is for analysis: no learner may read it.
        six_values: let ``step`` return ``terminated, truncated`` in the place of ``done``, as gymnax 1.1 does.

    Raises:
        UnsupportedError: a ``ValueError`` that names what only the Gymnasium environment takes.
    """
    chosen = Problem() if problem is None else problem
    modes = supported_modes(
        chosen,
        observation=observation,
        action=action,
        reward=reward,
        reward_delay=reward_delay,
        reward_noise=reward_noise,
        reward_scale=reward_scale,
        distractors=distractors,
    )
    regret_table = None
    if regret:
        from finalphase.scoring.pricing.jax_regret import RegretTable  # the solvers load only if they are needed

        regret_table = RegretTable(modes)
    env = JaxEnv(modes, regret=regret_table, six_values=six_values)
    return env, env.default_params
