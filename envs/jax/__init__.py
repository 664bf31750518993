"""The environment of one part in pure JAX. Users reach it through `finalphase.jax.make`."""

try:
    import jax  # noqa: F401
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        'the JAX environment needs JAX: install the jax extra, finalphase[jax]. In a clone, run pip install ".[jax]"',
        name=error.name,
    ) from error

from finalphase.envs.jax.env import JaxEnv, Params, make_env_and_params
from finalphase.envs.jax.limits import UnsupportedError

__all__ = ["JaxEnv", "Params", "UnsupportedError", "make_env_and_params"]
