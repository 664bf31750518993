from functools import partial

import jax
import pytest

import finalphase.jax  # noqa: F401 (its own functions get no options, as those are only for an outermost jit)

_SWITCH = "jax_disable_most_optimizations"
_QUICK_OPTIONS = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_parallel_codegen_split_count": 1}
_USUAL_JIT = jax.jit


@pytest.fixture(autouse=True, scope="module")
def quick_compiling():
    """Compiling takes most of these tests' time, and far less without the optimiser and with XLA's plain emitters."""
    jax.config.update(_SWITCH, True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(jax, "jit", partial(_USUAL_JIT, compiler_options=_QUICK_OPTIONS))
        yield
    jax.config.update(_SWITCH, False)


@pytest.fixture
def optimised(monkeypatch):
    """Compile as users do."""
    monkeypatch.setattr(jax, "jit", _USUAL_JIT)
    jax.config.update(_SWITCH, False)
    yield
    jax.config.update(_SWITCH, True)
