"""PPO in plain JAX, with the whole of training inside one ``jit``: a model-free learner to copy and change.

The actions are ordered, so the policy is a Gaussian over the logarithm of the action. A draw is rounded down to one.

python jax_ppo.py --problem basic --seeds 4    # trains the seeds side by side, and draws their true regret
finalphase scorecard jax_ppo:learn --quick
"""

import argparse
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

COPIES = 256
ROLLOUT = 16  # steps of each copy between two updates
EPOCHS = 2
BATCHES = 8  # in an epoch
LEARNING_RATE = 4e-3  # at the start; it falls to 0
GAE_LAMBDA = 0.9  # γ is 1, since the aim is an episode's total cost
ENTROPY_BONUS = 0.01
CLIP = 0.2
MAX_GRADIENT_NORM = 0.5
HIDDEN = 64


class Moments(NamedTuple):
    """A running mean and variance, by which observations and rewards are scaled."""

    count: Array
    mean: Array
    variance: Array


class Adam(NamedTuple):
    """The optimiser's state."""

    steps: Array
    mean: Array
    mean_square: Array


class Agent(NamedTuple):
    """All that is learned."""

    weights: dict  # the layers of the "actor" and of the "critic", and the policy's "log_std"
    observations: Moments
    returns: Moments


class Copies(NamedTuple):
    """Where each copy of the environment stands."""

    observation: Array
    state: tuple
    return_so_far: Array


class Step(NamedTuple):
    """What is kept of a step."""

    observation: Array
    draw: Array  # from the Gaussian
    log_density: Array
    value: Array
    reward: Array
    done: Array
    return_so_far: Array


def no_moments(shape):
    return Moments(jnp.float32(1e-4), jnp.zeros(shape), jnp.ones(shape))


def with_samples(moments, samples):
    """The moments, after a rollout's samples have joined those so far."""
    count = moments.count + ROLLOUT * COPIES
    share = ROLLOUT * COPIES / count
    shift = samples.mean(axis=(0, 1)) - moments.mean
    variance = (1 - share) * moments.variance + share * samples.var(axis=(0, 1)) + share * (1 - share) * shift**2
    return Moments(count, moments.mean + share * shift, variance)


def new_weights(key, inputs):
    """Two networks of two hidden layers each. The actor's first outputs are all near 0."""

    def deviations(last_gain):
        shapes = pairwise([inputs, HIDDEN, HIDDEN, 1])
        gains = [2**0.5, 2**0.5, last_gain]
        return [
            (np.full(shape, gain / shape[0] ** 0.5), np.zeros(shape[1]))
            for shape, gain in zip(shapes, gains, strict=True)
        ]

    flat, unflatten = ravel_pytree({"actor": deviations(0.01), "critic": deviations(1.0), "log_std": 0.0})
    return unflatten(flat * jax.random.normal(key, flat.shape))


def forward(layers, moments, observations, relu=jax.nn.relu):
    """A network's output for each observation."""
    x = ((observations - moments.mean) / (moments.variance + 1e-8) ** 0.5).clip(-10, 10)
    for matrix, bias in layers[:-1]:
        x = relu(x @ matrix + bias)
    matrix, bias = layers[-1]
    return (x @ matrix + bias)[..., 0]


def mean_of(agent, observations):
    return forward(agent.weights["actor"], agent.observations, observations)


def value_of(agent, observations):
    return forward(agent.weights["critic"], agent.observations, observations)


def log_density(agent, mean, draw):
    """The Gaussian's, but for a constant."""
    log_std = agent.weights["log_std"]
    return -0.5 * ((draw - mean) / jnp.exp(log_std)) ** 2 - log_std


def action_of(draw, actions):
    """A draw of 0 is the middle of the actions, on a logarithmic scale."""
    return (actions**0.5 * np.e ** draw.clip(max=20)).clip(0, actions - 1).astype(np.int32)


def collect(env, params, agent, copies, noise_key, env_key):
    """Play a rollout. Returns where the copies then stand, their steps, and the infos."""
    step_all = jax.vmap(env.step, in_axes=(0, 0, 0, None))

    def play(copies, inputs):
        noise, env_keys = inputs
        mean = mean_of(agent, copies.observation)
        draw = mean + jnp.exp(agent.weights["log_std"]) * noise
        action = action_of(draw, env.action_space(params).n)
        observation, state, reward, done, info = step_all(env_keys, copies.state, action, params)
        return_so_far = copies.return_so_far + reward
        value = value_of(agent, copies.observation)
        step = Step(copies.observation, draw, log_density(agent, mean, draw), value, reward, done, return_so_far)
        return Copies(observation, state, jnp.where(done, 0, return_so_far)), (step, info)

    inputs = jax.random.normal(noise_key, (ROLLOUT, COPIES)), jax.random.split(env_key, (ROLLOUT, COPIES))
    copies, (steps, infos) = jax.lax.scan(play, copies, inputs)
    return copies, steps, infos


def advantages_of(steps, last_value):
    """Generalised advantage estimation, from the last step back."""

    def go_back(later, step):
        next_advantage, next_value = later
        to_come = jnp.where(step.done, 0, next_value + GAE_LAMBDA * next_advantage)
        advantage = step.reward + to_come - step.value
        return (advantage, step.value), advantage

    _, advantages = jax.lax.scan(go_back, (jnp.zeros(COPIES), last_value), steps, reverse=True)
    return advantages


def loss(weights, agent, steps, advantages):
    """PPO's clipped objective, with the critic's error and an entropy bonus."""
    agent = agent._replace(weights=weights)
    error = value_of(agent, steps.observation) - (steps.value + advantages)
    ratio = jnp.exp(log_density(agent, mean_of(agent, steps.observation), steps.draw) - steps.log_density)
    advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
    gain = jnp.minimum(ratio * advantages, ratio.clip(1 - CLIP, 1 + CLIP) * advantages)
    return (error**2 / 2 - gain).mean() - ENTROPY_BONUS * weights["log_std"]


def adam_step(adam, gradient, rate):
    """The optimiser's next state, and the change to the weights. The gradient's norm is clipped."""
    gradient *= jnp.minimum(1, MAX_GRADIENT_NORM / jnp.linalg.norm(gradient))
    steps = adam.steps + 1
    mean = 0.9 * adam.mean + 0.1 * gradient
    mean_square = 0.999 * adam.mean_square + 0.001 * gradient**2
    change = -rate * mean / (1 - 0.9**steps) / (jnp.sqrt(mean_square / (1 - 0.999**steps)) + 1e-5)
    return Adam(steps, mean, mean_square), change


def improve(agent, adam, steps, advantages, rate, key):
    """Some epochs of gradient steps on one rollout. A batch holds all steps of some copies."""
    weights, unflatten = ravel_pytree(agent.weights)

    def descend(carried, chosen):
        weights, adam = carried
        batch = jax.tree.map(lambda array: array[:, chosen].reshape(-1, *array.shape[2:]), (steps, advantages))
        gradient, _ = ravel_pytree(jax.grad(loss)(unflatten(weights), agent, *batch))
        adam, change = adam_step(adam, gradient, rate)
        return (weights + change, adam), None

    shuffled_copies = jnp.argsort(jax.random.uniform(key, (EPOCHS, COPIES)))
    (weights, adam), _ = jax.lax.scan(descend, (weights, adam), shuffled_copies.reshape(EPOCHS * BATCHES, -1))
    return agent._replace(weights=unflatten(weights)), adam


def train(env, params, budget, key):
    """Train within a budget of steps. Returns the last agent, and each rollout's mean info, which it never reads."""
    weights_key, reset_key, updates_key = jax.random.split(key, 3)
    (inputs,) = env.observation_space(params).shape
    agent = Agent(new_weights(weights_key, inputs), observations=no_moments(inputs), returns=no_moments(()))
    zeros = jnp.zeros_like(ravel_pytree(agent.weights)[0])
    adam = Adam(jnp.float32(0), zeros, zeros)
    observation, state = jax.vmap(env.reset, in_axes=(0, None))(jax.random.split(reset_key, COPIES), params)
    copies = Copies(observation, state, jnp.zeros(COPIES))

    def update(carried, inputs):
        agent, adam, copies = carried
        (noise_key, env_key, shuffle_key), rate = inputs
        copies, steps, infos = collect(env, params, agent, copies, noise_key, env_key)
        agent = agent._replace(returns=with_samples(agent.returns, steps.return_so_far))
        steps = steps._replace(reward=steps.reward / jnp.sqrt(agent.returns.variance + 1e-8))
        advantages = advantages_of(steps, value_of(agent, copies.observation))
        agent, adam = improve(agent, adam, steps, advantages, rate, shuffle_key)
        agent = agent._replace(observations=with_samples(agent.observations, steps.observation))
        return (agent, adam, copies), jax.tree.map(jnp.mean, infos)

    updates = budget // (ROLLOUT * COPIES)
    rates = jnp.linspace(LEARNING_RATE, 0, updates, endpoint=False)
    keys = jax.random.split(updates_key, (updates, 3))
    (agent, _, _), mean_infos = jax.lax.scan(update, (agent, adam, copies), (keys, rates))
    return agent, mean_infos


def greedy_policy(agent, actions):
    """A function that acts on the Gaussian's mean. It uses NumPy, so that nothing is compiled for each batch size."""
    agent = jax.device_get(agent)

    def act(observations):
        mean = forward(agent.weights["actor"], agent.observations, observations, relu=partial(np.maximum, 0))
        return action_of(mean, actions)

    return act


def learn(make_env, steps, seed):
    """The learner for the scorecard."""
    env, params = make_env(vector="jax")
    agent, _ = jax.jit(partial(train, env, params, steps))(jax.random.key(seed))
    return greedy_policy(agent, env.action_space(params).n)


def draw_regrets(regrets, title, path):
    """Draw each seed's regret against the steps so far."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    steps = ROLLOUT * COPIES * np.arange(1, regrets.shape[1] + 1)
    for seed, curve in enumerate(regrets):
        axes.plot(steps, curve, linewidth=1, label=f"seed {seed}")
    axes.set(title=title, xlabel="steps", ylabel="mean true regret of a decision", yscale="log")
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.legend(frameon=False)
    figure.savefig(path, dpi=110)


def main():
    import gymnasium as gym

    import finalphase
    from finalphase.envs import SUITE
    from finalphase.jax import make

    parser = argparse.ArgumentParser(description="Train several seeds of PPO at once, and draw their true regret.")
    parser.add_argument("--problem", default="basic", choices=SUITE)
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--steps", type=int, default=1_000_000, help="for each seed")
    parser.add_argument("--out", default="jax-regret.png")
    given = parser.parse_args()
    if given.seeds < 1 or given.steps < ROLLOUT * COPIES:
        parser.error(f"give at least 1 seed and {ROLLOUT * COPIES:,} steps")

    problem = SUITE[given.problem]
    env, params = make(problem, observation="position", reward="expected", regret=True)
    keys = jax.vmap(jax.random.key)(jnp.arange(given.seeds))
    agents, mean_infos = jax.jit(jax.vmap(partial(train, env, params, given.steps)))(keys)
    draw_regrets(np.asarray(mean_infos["regret"]), f"PPO on {given.problem}, while it trains", given.out)
    print(f"Wrote {given.out}")
    for seed in range(given.seeds):
        agent = jax.tree.map(lambda array, seed=seed: array[seed], agents)
        policy = greedy_policy(agent, env.action_space(params).n)
        result = finalphase.score(policy, gym.make("FinalPhase-v0", problem=problem))
        print(f"seed {seed}: the greedy policy costs {result.gap:.2%} more than the optimum")


if __name__ == "__main__":
    main()
