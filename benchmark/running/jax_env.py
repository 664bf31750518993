"""The old home of one name, until its importer has moved."""

from finalphase.envs.jax import JaxEnv


def metered_in_a_run(env: JaxEnv) -> JaxEnv:
    """A run now counts every environment."""
    return env
