import numpy as np
import pytest
from helpers import keep
from scoring_helpers import SHORT, make

from finalphase import score

pytestmark = pytest.mark.usefixtures("coarse_grid", "short_probe")

jax = pytest.importorskip("jax")


def test_a_function_over_jax_arrays_is_exact_and_compiled_for_few_shapes():
    @jax.tree_util.register_pytree_node_class
    class Weights:
        def __init__(self, last):
            self.last = last

        def tree_flatten(self):
            return (self.last,), None

        @classmethod
        def tree_unflatten(cls, _, leaves):
            return cls(*leaves)

    shapes = []

    @jax.jit
    def network(weights, observations):
        shapes.append(observations.shape)
        return 4 * (observations[..., 0] > weights.last)

    weights = Weights(jax.numpy.asarray(0.25))
    result = score(lambda observations: np.asarray(network(weights, observations)), make())
    assert (result.method, result.cost) == ("exact", pytest.approx(score(keep(3), SHORT).cost, rel=1e-6))
    assert len(shapes) <= 12


def test_a_key_that_is_split_is_chance_and_the_users_stays():
    key = jax.random.key(0)

    @jax.jit
    def draw(key):
        key, used = jax.random.split(key)
        return key, 4 + (jax.random.uniform(used) < 0.5)

    def act(observation):
        nonlocal key
        key, action = draw(key)
        return action

    handed_in = key
    assert "by chance" in score(act, make(), episodes=5).note
    assert key is handed_in


def test_donated_and_mutable_arrays_stay_as_they_are():
    count = jax.jit(lambda steps: steps + 1, donate_argnums=0)

    class Agent:
        def __init__(self):
            self.donated = jax.numpy.zeros(4)
            self.mutable = jax.new_ref(jax.numpy.zeros(4))

        def __call__(self, observation):
            self.donated = count(self.donated)
            self.mutable[...] += 1
            return 4

    agent = Agent()
    assert score(agent, make(), "regret", episodes=2).cost == score(keep(3, until=0), SHORT, "regret", episodes=2).cost

    @jax.jit
    def compiled(observation):
        agent.mutable[...] += 1
        return 4

    with pytest.raises(ValueError, match="names a mutable JAX array"):
        score(compiled, make())
    assert not agent.donated.any() and not agent.mutable[...].any()
