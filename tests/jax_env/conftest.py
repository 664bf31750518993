import jax
import pytest


@pytest.fixture(autouse=True, scope="module")
def quick_compiling(request):
    """Compiling takes most of these tests' time, and little of it without the optimiser. The example needs that."""
    jax.config.update("jax_disable_most_optimizations", request.path.name != "test_jax_example.py")
    yield
    jax.config.update("jax_disable_most_optimizations", False)
