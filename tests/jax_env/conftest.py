import jax
import pytest

_SWITCH = "jax_disable_most_optimizations"


@pytest.fixture(autouse=True, scope="module")
def quick_compiling():
    """Compiling takes most of these tests' time, and far less without the optimiser."""
    jax.config.update(_SWITCH, True)
    yield
    jax.config.update(_SWITCH, False)


@pytest.fixture
def optimised():
    """For a test that runs so many steps that the optimiser pays."""
    jax.config.update(_SWITCH, False)
    yield
    jax.config.update(_SWITCH, True)
