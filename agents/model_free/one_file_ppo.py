"""A modified PPO in one file, to read from top to bottom: settings, network, agent, rollout, loss, optimiser, loop.

It is told no model, but it assumes that actions are ordered and that action 0 may mean "do nothing". It imports
nothing of finalphase, so a copy of it is a learner of your own:

    finalphase scorecard my_copy:learn --quick --set gae_lambda=0.95
"""

import inspect
import math
import os
import shutil
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, Self

import numpy as np
import torch
from gymnasium.vector import VectorEnv
from torch import Tensor, nn
from torch.nn.functional import logsigmoid, relu


@dataclass(frozen=True)
class Settings:
    """One setting for all tasks, tuned on the practice tasks. Each field is also a keyword of `learn`."""

    # A run makes about this many rollouts. A larger budget buys more copies of the environment, which cost little time.
    rollouts: int = 240
    fewest_copies: int = 32
    most_copies: int = 256
    rollout_steps: int = 16

    # Each rollout is used in 2 epochs of at least 2 minibatches.
    epochs: int = 2
    minibatch_steps: int = 1_024
    rate: float = 7e-3  # the first learning rate, which falls to 0. It is high, since a run makes few updates
    clip: float = 0.2
    max_gradient_norm: float = 0.5
    # Adam works along the main axes of each layer's gradients. Then rare inputs are learned as fast as common ones.
    rotate: bool = True

    # There is no discount. The actor leans on the critic, since later rewards are mostly noise.
    gae_lambda: float = 0.6
    critic_lambda: float = 0.92  # higher, so that the late effects of an action reach its value in a few rollouts

    hidden_units: int = 64
    memory_units: int = 16  # of a gated running mean, for whatever one observation does not show. 0 turns it off
    log_inputs: bool = True  # a change from 1 to 2 usually matters more than one from 101 to 102
    # Each input also enters through ramps that rise over one standard deviation from these points. They make
    # thresholds easy to learn.
    ramps: Sequence[float] = (-3, -2, -1.5, -1, 0, 0.5, 1, 2)

    # The policy is a logistic distribution over the logarithm of the action, so neighbouring actions share what is
    # learned. Its width is not learned, so that it cannot collapse early. These are the widths at the start, the
    # middle and the end of a run.
    widths: Sequence[float] = (0.2, 0.1, 0.04)
    # Action 0 often means "do nothing", which is no neighbour of 1. So it also has a logit of its own, the gate.
    first_gate: float = -3.0  # a gate that fired often at first would hide what the other actions are worth
    # A log barrier takes the place of the entropy bonus. It does not fade, so a gate that shuts early can open again.
    barrier_weight: float = 0.001

    # So many copies share a seed, and so meet the same luck. What differs between them comes from their actions.
    group: int = 4
    # Copies can fall out of step, and then share no luck. So the share that they have in common is measured.
    fit_sharing: bool = True
    # The weight of the critic's error on differences within a group, beside that on the values. They decide the
    # advantages, but they are so small that a plain loss hardly sees them.
    difference_weight: float = 300.0
    # Each episode counts in units of its own first value, so that dear episodes do not drown cheap ones.
    episode_scale: bool = True

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            object.__setattr__(self, name, _plain(value))  # although the dataclass is frozen
        counts = ("rollouts", "fewest_copies", "most_copies", "rollout_steps", "epochs", "minibatch_steps", "group")
        for name in (*counts, "hidden_units", "memory_units"):
            least = 0 if name == "memory_units" else 1
            object.__setattr__(self, name, _whole(name, getattr(self, name), least))
        if not self.widths or min(self.widths) <= 0:
            raise ValueError(f"widths must be a list of positive numbers, not {self.widths!r}")


def _plain(value: Any) -> Any:
    """Python's own numbers in place of NumPy's or torch's, which a sweep may give."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    return tuple(map(_plain, value)) if isinstance(value, list | tuple | range) else value


def _whole(name: str, value: Any, least: int) -> int:
    number = _plain(value)
    if not isinstance(number, int | float) or number < least or number % 1 != 0:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(number)


ACTION_MODE = "level"  # what an action means in the environments that it asks for
CHECKPOINTS = (0.1, 0.25, 0.5, 0.75)  # shares of the run
FILE_VERSION = 3
FAR = 50.0  # a logarithm that no action has
CENTRE_GAIN = 0.1  # small, so that an update moves the policy by less than its width
VALUE_GAIN = 10.0  # a value is a sum of many rewards
CRITIC_WEIGHT = 10.0  # relative errors are small, and their gradients must stay above Adam's epsilon
BETAS, EPSILON = (0.9, 0.99), 1e-5  # Adam's. The second beta is low, since a run makes few updates
STEPS_PER_ROTATION = 20  # the axes change slowly, and are dear to find


class Network(nn.Module):
    """Two hidden layers with a memory between them. Only one multiply-add of it must go step by step."""

    def __init__(self, inputs: int, outputs: int, settings: Settings) -> None:
        super().__init__()
        hidden, self.memory_units = settings.hidden_units, settings.memory_units
        self.first = _layer(inputs, hidden, gain=1.4)
        if self.memory_units:
            self.write_gate = _layer(hidden, self.memory_units, gain=0.3)
            self.write_gate.bias.data = torch.linspace(-5, 0, self.memory_units)  # from long memories to short ones
            self.write_value = _layer(hidden, self.memory_units, gain=1.0)
        self.second = _layer(hidden + self.memory_units, hidden, gain=1.4)
        self.last = _layer(hidden, outputs, gain=0.0)

    def forward(self, inputs: Tensor, starts: Tensor, memory: Tensor) -> tuple[Tensor, Tensor]:
        """The outputs at each step, and the memory after the last. ``inputs`` and ``starts`` are [steps, copies]."""
        hidden = relu(self.first(inputs))
        if self.memory_units:
            share = torch.sigmoid(self.write_gate(hidden))
            all_kept = (1 - share) * ~starts[..., None]
            all_written = share * self.write_value(hidden)
            memories = []
            for kept, written in zip(all_kept, all_written, strict=True):
                memory = torch.addcmul(written, kept, memory)
                memories.append(memory)
            hidden = torch.cat([hidden, torch.stack(memories)], dim=-1)
        return self.last(relu(self.second(hidden))), memory


def _layer(inputs: int, outputs: int, gain: float) -> nn.Linear:
    layer = nn.Linear(inputs, outputs)
    nn.init.normal_(layer.weight, std=gain / math.sqrt(inputs))
    nn.init.zeros_(layer.bias)
    return layer


class Inputs(nn.Module):
    """Turns observations into the networks' inputs, by the mean and the spread of all that training has seen."""

    count: Tensor
    total: Tensor
    squares: Tensor

    def __init__(self, observation_size: int, settings: Settings) -> None:
        super().__init__()
        self.size = observation_size * (1 + len(settings.ramps))
        self.log_inputs = settings.log_inputs
        self.ramp_starts = torch.tensor(settings.ramps, dtype=torch.float32)[:, None]
        self.ramps_at_mean = (-self.ramp_starts).clamp(0, 1)
        self.register_buffer("count", torch.ones((), dtype=torch.float64))
        self.register_buffer("total", torch.zeros(observation_size, dtype=torch.float64))
        self.register_buffer("squares", torch.ones(observation_size, dtype=torch.float64))

    def forward(self, observations: np.ndarray, is_training: bool = False) -> Tensor:
        """A row of inputs for each row of observations."""
        values = torch.tensor(observations, dtype=torch.float64)
        if self.log_inputs:
            values = values.sign() * values.abs().log1p()
        if is_training:
            self.count.add_(len(values))
            self.total.add_(values.sum(dim=0))
            self.squares.add_(values.square().sum(dim=0))
        mean = self.total / self.count
        spread = (self.squares / self.count - mean.square() + 1e-8).sqrt()
        normal = ((values - mean) / spread).clamp(-5, 5).float()
        ramps = (normal[:, None] - self.ramp_starts).clamp(0, 1) - self.ramps_at_mean
        return torch.cat([normal, ramps.flatten(1)], dim=1)


class Agent(nn.Module):
    """The policy and its critic. For each entry of an action, the actor gives a centre and a gate.

    The gate is the logit of action 0. Unless it fires, the action is the one nearest to exp(centre + noise) - 1.

    Args:
        observation_size: the length of an observation.
        choices: the size of a ``Discrete`` action space, or a list with those of a ``MultiDiscrete`` one.
        settings: those of the run.
    """

    def __init__(self, observation_size: int, choices: int | list[int], settings: Settings) -> None:
        super().__init__()
        self.observation_size, self.choices, self.settings = observation_size, choices, settings
        sizes = torch.tensor(choices, dtype=torch.float32).reshape(-1)
        self.highest = sizes - 1
        # An entry with two choices has its centre far above both, so that its gate alone decides.
        self.first_centre = torch.where(sizes > 2, sizes.log() / 2, FAR)
        self.first_gate = torch.where(sizes > 2, settings.first_gate, 0.0)
        self.inputs = Inputs(observation_size, settings)
        self.actor = Network(self.inputs.size, 2 * len(sizes), settings)
        self.critic: Network | None = None  # `learn` adds it
        self.reward_unit = 0.0  # the critic's unit, in the environment's reward. It is 0 until the first reward
        self.action_mode = ACTION_MODE  # a score refuses an environment that reads the actions otherwise

    def centre_and_gate(self, outputs: Tensor) -> tuple[Tensor, Tensor]:
        """What the actor's outputs mean."""
        shift, gate = outputs.chunk(2, dim=-1)
        return self.first_centre + CENTRE_GAIN * shift, self.first_gate + gate

    def choose(self, outputs: Tensor, width: float | None) -> Tensor:
        """Sample actions with noise of this width, or without any if it is None."""
        centre, gate = self.centre_and_gate(outputs)
        if width is not None:
            centre_noise, gate_noise = torch.logit(torch.rand(2, *centre.shape), eps=1e-7)
            centre = centre + width * centre_noise
            gate = gate + gate_noise
        nearest = centre.expm1().round().clamp(min=0).minimum(self.highest)
        return torch.where(gate > 0, 0, nearest)

    def log_chance(self, outputs: Tensor, actions: Tensor, width: float) -> Tensor:
        """The logarithm of the chance that `choose` gives these actions."""
        centre, gate = self.centre_and_gate(outputs)
        lower = torch.where(actions == 0, -2 * FAR, (actions + 0.5).log())
        upper = torch.where(actions == self.highest, 2 * FAR, (actions + 1.5).log())
        # The logistic's mass between the two edges, in a form that keeps its digits in the tails.
        between = logsigmoid((upper - centre) / width) + logsigmoid((centre - lower) / width)
        between = between + torch.log(-torch.expm1((lower - upper) / width))
        past_the_gate = between + logsigmoid(-gate)
        either_way = torch.logaddexp(past_the_gate, logsigmoid(gate))
        return torch.where(actions == 0, either_way, past_the_gate).sum(dim=-1)

    def barrier(self, outputs: Tensor) -> Tensor:
        """A penalty that grows without bound as a gate's chance nears 0 or 1."""
        _, gate = self.centre_and_gate(outputs)
        return -(logsigmoid(gate) + logsigmoid(-gate)).sum(dim=-1)

    def for_env(self, actions: Tensor) -> np.ndarray:
        """A batch of actions as a vector environment takes it."""
        return actions.long().numpy().reshape(len(actions), *np.shape(self.choices))

    @torch.inference_mode()
    def predict(
        self,
        observation: np.ndarray,
        state: np.ndarray | None = None,
        episode_start: np.ndarray | None = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """The action and the new state, as a recurrent model of Stable-Baselines3 gives them.

        Args:
            observation: one, or a batch.
            state: the memory that the last call returned, or None at first.
            episode_start: for each observation, whether it begins an episode. That clears its memory.
            deterministic: if false, the action is sampled as at the end of training.
        """
        batch = np.atleast_2d(observation)
        starts = torch.zeros(len(batch), dtype=torch.bool)
        if episode_start is not None:
            starts |= torch.tensor(np.asarray(episode_start, bool))
        memory = torch.zeros(len(batch), self.settings.memory_units) if state is None else torch.tensor(state)
        outputs, memory = self.actor(self.inputs(batch)[None], starts[None], memory)
        actions = self.for_env(self.choose(outputs[0], None if deterministic else self.settings.widths[-1]))
        new_state = memory.numpy() if self.settings.memory_units else None
        return (actions if np.ndim(observation) == 2 else actions[0]), new_state

    @torch.no_grad()
    def value(self, observations: np.ndarray) -> np.ndarray:
        """The critic's estimate of the return, in the environment's own reward, for one observation or a batch."""
        if self.critic is None:
            raise ValueError("this agent has no critic, as files before format version 3 kept none: train it again")
        values, _ = values_of(self.critic, *self._without_memory(observations))
        return self.reward_unit * values.double().numpy().reshape(np.shape(observations)[:-1])

    @torch.no_grad()
    def probabilities(self, observations: np.ndarray) -> np.ndarray:
        """Each action's chance, for one observation or a batch. It is the policy that the critic has learned to value.

        `predict` samples from it with ``deterministic=False``.
        """
        outputs, _ = self.actor(*self._without_memory(observations))
        if isinstance(self.choices, list):
            raise ValueError("probabilities needs a Discrete action space, but these actions have several entries")
        every_action = torch.arange(self.choices, dtype=torch.float64)[:, None]
        log_chances = self.log_chance(outputs[0, :, None].double(), every_action, self.settings.widths[-1])
        return log_chances.exp().numpy().reshape(*np.shape(observations)[:-1], self.choices)

    def _without_memory(self, observations: np.ndarray) -> tuple[Tensor, Tensor, Tensor]:
        """A network's arguments for observations that stand alone."""
        if self.settings.memory_units:
            raise ValueError(
                "this agent has a memory, so an observation alone fixes neither its value nor the chances of its "
                "actions: train it with memory_units=0"
            )
        if np.shape(observations)[-1:] != (self.observation_size,):
            raise ValueError(f"an observation has length {self.observation_size}, but got {np.shape(observations)}")
        batch = np.reshape(observations, (-1, self.observation_size))
        starts = torch.ones(1, len(batch), dtype=torch.bool)
        return self.inputs(batch)[None], starts, torch.zeros(len(batch), 0)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the agent to the file ``path``, whole or not at all."""
        stored = {
            "version": FILE_VERSION,
            "observation_size": self.observation_size,
            "choices": self.choices,
            "settings": asdict(self.settings),
            "action_mode": self.action_mode,
            "has_critic": self.critic is not None,
            "reward_unit": self.reward_unit,
            "weights": self.state_dict(),
        }
        target = Path(path).resolve()
        unfinished = Path(f"{target}.{os.getpid()}.part")
        with unfinished.open("wb") as stream:
            if target.exists():
                shutil.copymode(target, unfinished)  # a private file stays private
            torch.save(stored, stream)
        unfinished.replace(target)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read the file ``path``, which `save` wrote."""
        # New networks draw their first weights, which must not move the caller's generator.
        with Path(path).open("rb") as stream, torch.random.fork_rng(devices=[]):
            try:
                stored = _read(stream)
                agent = cls(stored["observation_size"], stored["choices"], Settings(**stored["settings"]))
                agent.action_mode, agent.reward_unit = stored["action_mode"], stored["reward_unit"]
                if stored["has_critic"]:
                    agent.critic = Network(agent.inputs.size, 1, agent.settings)
                agent.load_state_dict(stored["weights"])
            except Exception as error:  # torch has many kinds of error for a damaged file
                raise ValueError(f"{path} is no agent that this learner can read: {error}") from error
        return agent


def _read(stream: BinaryIO) -> dict[str, Any]:
    """What a file holds, in the present format."""
    # Before version 3, the settings could hold NumPy's numbers and arrays.
    numpy_types: list[Any] = [np.ndarray, np.dtype, *(type(np.dtype(code)) for code in "?ilqfd")]
    numpy_makers = [example.__reduce__()[0] for example in (np.float64(0), np.zeros(0))]
    with torch.serialization.safe_globals(numpy_types + numpy_makers):
        stored: dict[str, Any] = torch.load(stream, weights_only=True)
    if stored["version"] > FILE_VERSION:
        raise ValueError(f"its format version is {stored['version']}, from a later release")
    if stored["version"] < 2:
        stored["settings"]["first_gate"] = -5.0  # it was a constant
    if stored["version"] < 3:
        stored.update(action_mode=ACTION_MODE, has_critic=False, reward_unit=0.0)
    return stored


class Rollout(NamedTuple):
    """Some steps of all copies. Each tensor is [steps, copies, ...]."""

    inputs: Tensor
    starts: Tensor  # whether the step is the first of its episode
    actions: Tensor
    log_chances: Tensor
    rewards: Tensor
    values: Tensor
    next_values: Tensor  # 0 after an episode's last step
    ends: Tensor
    scales: Tensor  # the size of the first value of the step's episode
    actor_memory: Tensor  # these two have one step only: they are as they were before the first
    critic_memory: Tensor


class Collector:
    """Plays the copies, and keeps where they stand from one rollout to the next."""

    def __init__(self, env: VectorEnv[Any, Any, Any], agent: Agent, critic: Network, seed: int) -> None:
        self.env, self.agent, self.critic = env, agent, critic
        settings = agent.settings
        # Far apart, so that no two runs share a seed.
        seeds: Any = [1_000_000 * seed + env_index // settings.group for env_index in range(env.num_envs)]
        observations, _ = env.reset(seed=seeds)
        self.inputs = agent.inputs(observations, is_training=True)
        self.starts = torch.ones(env.num_envs, dtype=torch.bool)
        self.actor_memory = self.critic_memory = torch.zeros(env.num_envs, settings.memory_units)
        self.scale = torch.ones(env.num_envs)

    @torch.no_grad()
    def collect(self, width: float) -> Rollout:
        """Play one rollout, with noise of this width."""
        memories = self.actor_memory[None], self.critic_memory[None]
        steps = [self._step(width) for _ in range(self.agent.settings.rollout_steps)]
        inputs, starts, outputs, actions, rewards, ends = map(torch.stack, zip(*steps, strict=True))
        log_chances = self.agent.log_chance(outputs, actions, width)

        values, self.critic_memory = values_of(self.critic, inputs, starts, self.critic_memory)
        last_values, _ = values_of(self.critic, self.inputs[None], self.starts[None], self.critic_memory)
        next_values = torch.cat([values[1:], last_values]) * ~ends
        scales = self._scales(values, starts)
        rewards = self._in_own_unit(rewards)
        return Rollout(inputs, starts, actions, log_chances, rewards, values, next_values, ends, scales, *memories)

    def _step(self, width: float) -> tuple[Tensor, ...]:
        inputs, starts = self.inputs, self.starts
        outputs, self.actor_memory = self.agent.actor(inputs[None], starts[None], self.actor_memory)
        actions = self.agent.choose(outputs[0], width)
        observations, rewards, terminated, truncated, _ = self.env.step(self.agent.for_env(actions))
        ends = torch.tensor(terminated | truncated)
        self.inputs = self.agent.inputs(observations, is_training=True)
        self.starts = ends
        return inputs, starts, outputs[0], actions, torch.tensor(rewards), ends

    def _in_own_unit(self, rewards: Tensor) -> Tensor:
        """The unit is the median size of the first rewards that are not 0. So their scale makes no difference."""
        if not self.agent.reward_unit and rewards.any():
            self.agent.reward_unit = float(rewards[rewards != 0].abs().median())
        return (rewards / (self.agent.reward_unit or 1)).float()

    def _scales(self, values: Tensor, starts: Tensor) -> Tensor:
        scales = []
        for value, start in zip(values, starts, strict=True):
            self.scale = torch.where(start, value.abs() + 1, self.scale)
            scales.append(self.scale)
        if self.agent.settings.episode_scale:
            return torch.stack(scales)
        return torch.stack(scales).mean().expand_as(values)


def values_of(critic: Network, inputs: Tensor, starts: Tensor, memory: Tensor) -> tuple[Tensor, Tensor]:
    """The critic's values, and its memory after the last step."""
    outputs, memory = critic(inputs, starts, memory)
    return VALUE_GAIN * outputs[..., 0], memory


def mean_of_the_others(numbers: Tensor, group: int) -> Tensor:
    """For each copy, the mean of the other copies with its seed, or 0 if it has none. Its action cannot move them."""
    grouped = numbers.reshape(len(numbers), -1, group)
    others = (grouped.sum(dim=2, keepdim=True) - grouped) / max(group - 1, 1)
    return others.flatten(1)


def gae(rollout: Rollout, trace_decay: float) -> Tensor:
    """Generalised advantage estimation, with this λ."""
    advantages = rollout.rewards + rollout.next_values - rollout.values
    for step in reversed(range(len(advantages) - 1)):
        advantages[step] += trace_decay * ~rollout.ends[step] * advantages[step + 1]
    return advantages


class Targets(NamedTuple):
    """What the networks learn from a rollout."""

    advantages: Tensor  # normalised, for the actor
    returns: Tensor  # for the critic
    sharing: float  # from 0 to 1: how much of a copy's luck the rest of its group has too


def targets_of(rollout: Rollout, settings: Settings) -> Targets:
    """Estimate advantages and returns, and take the luck that a group shares out of the advantages."""
    advantages = gae(rollout, settings.gae_lambda) / rollout.scales
    advantages = advantages - advantages.mean()
    others = mean_of_the_others(advantages, settings.group)
    sharing = 1.0
    if settings.fit_sharing:
        least_squares = (advantages * others).sum() / (others.square().sum() + 1e-20)
        sharing = float(least_squares.clamp(0, 1))
    advantages = advantages - sharing * others
    returns = rollout.values + gae(rollout, settings.critic_lambda)
    return Targets(advantages / (advantages.std() + 1e-12), returns, sharing)


def actor_loss(agent: Agent, batch: Rollout, targets: Targets, width: float) -> Tensor:
    """PPO's clipped loss, plus the barrier on the gates."""
    settings = agent.settings
    outputs, _ = agent.actor(batch.inputs, batch.starts, batch.actor_memory[0])
    log_ratio = agent.log_chance(outputs, batch.actions, width) - batch.log_chances
    ratio = log_ratio.clamp(-10, 10).exp()
    clipped = ratio.clamp(1 - settings.clip, 1 + settings.clip)
    gain = torch.minimum(ratio * targets.advantages, clipped * targets.advantages)
    return (settings.barrier_weight * agent.barrier(outputs) - gain).mean()


def critic_loss(critic: Network, batch: Rollout, targets: Targets, settings: Settings) -> Tensor:
    """The squared relative errors of the values, and of their differences within a group."""
    values, _ = values_of(critic, batch.inputs, batch.starts, batch.critic_memory[0])
    errors = values - targets.returns
    differences = errors - mean_of_the_others(errors, settings.group)
    squares = errors.square() + settings.difference_weight * (targets.sharing * differences).square()
    # One scale for a whole group, or luck that its copies share would no longer cancel.
    group_scales = batch.scales.reshape(len(errors), -1, settings.group).mean(dim=2)
    group_scales = group_scales.repeat_interleave(settings.group, dim=1)
    return CRITIC_WEIGHT * (squares / group_scales.square()).mean()


class RotatedAdam:
    """Adam for one layer, along the eigenvectors of its gradients' covariance over inputs. It is one-sided SOAP."""

    def __init__(self, layer: nn.Linear, rotate: bool) -> None:
        self.layer, self.rotate = layer, rotate
        columns = layer.in_features + 1  # the bias is the last
        self.steps = 0
        self.mean = torch.zeros(layer.out_features, columns)
        self.mean_square = torch.zeros(layer.out_features, columns)  # along the axes
        self.covariance = torch.zeros(columns, columns)
        self.axes = torch.eye(columns)

    @torch.no_grad()
    def step(self, rate: float) -> None:
        """Move the layer against its gradient."""
        weight, bias = self.layer.weight, self.layer.bias
        assert weight.grad is not None and bias.grad is not None
        gradient = torch.column_stack([weight.grad, bias.grad])
        self.steps += 1
        self.covariance.addmm_(gradient.T, gradient, beta=BETAS[1])
        if self.rotate and self.steps % STEPS_PER_ROTATION == 0:
            self._find_axes()

        self.mean.lerp_(gradient, 1 - BETAS[0])
        self.mean_square.lerp_((gradient @ self.axes).square(), 1 - BETAS[1])
        spread = (self.mean_square / (1 - BETAS[1] ** self.steps)).sqrt() + EPSILON
        move = (self.mean @ self.axes / spread) @ self.axes.T
        size = rate / (1 - BETAS[0] ** self.steps)
        weight.sub_(move[:, :-1], alpha=size)
        bias.sub_(move[:, -1], alpha=size)

    def _find_axes(self) -> None:
        """The covariance gives each new axis its total mean square. The old ones only share it out among the rows."""
        eigenvalues, eigenvectors = torch.linalg.eigh(self.covariance.double())
        totals = eigenvalues.float().clamp(min=0) * (1 - BETAS[1])
        new_axes = eigenvectors.float()
        shares = self.mean_square @ (self.axes.T @ new_axes).square()
        self.mean_square = shares * (totals / (shares.sum(dim=0) + 1e-30))
        self.axes = new_axes


def update(
    agent: Agent, critic: Network, optimisers: list[RotatedAdam], rollout: Rollout, width: float, rate: float
) -> None:
    """Learn from one rollout. A minibatch has whole groups, with all their steps in order."""
    settings = agent.settings
    advantages, returns, sharing = targets_of(rollout, settings)
    groups = torch.arange(advantages.shape[1]).reshape(-1, settings.group)
    minibatches = max(advantages.numel() // settings.minibatch_steps, 2)
    for _ in range(settings.epochs):
        for chosen in groups[torch.randperm(len(groups))].chunk(minibatches):
            copies = chosen.flatten()
            batch = Rollout(*(tensor.index_select(1, copies) for tensor in rollout))
            targets = Targets(advantages[:, copies], returns[:, copies], sharing)
            loss = actor_loss(agent, batch, targets, width) + critic_loss(critic, batch, targets, settings)
            loss.backward()
            for network in (agent.actor, critic):
                nn.utils.clip_grad_norm_(network.parameters(), settings.max_gradient_norm, foreach=True)
            for optimiser in optimisers:
                optimiser.step(rate)
                optimiser.layer.zero_grad()


def learn(
    make_env: Callable[..., Any],
    steps: float,
    seed: int,
    checkpoint: Callable[[Agent, Any], object] | None = None,
    run_folder: Path | None = None,
    **changes: Any,
) -> tuple[Agent, VectorEnv[Any, Any, Any]]:
    """Train an agent, and return it with an environment to score it in.

    Args:
        make_env: what the scorecard gives a learner; `finalphase.agents.env_maker` makes one for any problem.
        steps: the budget. It is rounded down to whole rollouts, but there is at least one.
        seed: fixes the first weights, the exploration and the environment's seeds.
        checkpoint: called now and then with the agent and an environment, for a learning curve.
        run_folder: if given, the trained agent is saved there as ``agent.pt``.
        changes: other values for the fields of `Settings`.
    """
    settings = Settings(**changes)
    steps, seed = _whole("steps", steps, 0), _whole("seed", seed, 0)
    if run_folder is not None:
        Path(run_folder).mkdir(parents=True, exist_ok=True)  # a bad folder fails now, and not after the training
    torch.default_generator.manual_seed(seed)  # the CPU's alone, since it runs there
    copies = steps // (settings.rollouts * settings.rollout_steps)
    copies = min(max(copies, settings.fewest_copies), settings.most_copies)
    copies = max(copies // settings.group, 1) * settings.group
    rollouts = max(steps // (copies * settings.rollout_steps), 1)
    env = make_env(num_envs=copies, action=ACTION_MODE, autoreset_mode="SameStep")
    scoring_env = make_env(num_envs=256, action=ACTION_MODE)

    space = env.single_action_space
    choices = space.nvec.tolist() if hasattr(space, "nvec") else int(space.n)
    agent = Agent(env.single_observation_space.shape[0], choices, settings)
    agent.critic = critic = Network(agent.inputs.size, 1, settings)
    layers = [layer for layer in agent.modules() if isinstance(layer, nn.Linear)]
    optimisers = [RotatedAdam(layer, settings.rotate) for layer in layers]
    collector = Collector(env, agent, critic, seed)

    checkpoints = {round(share * rollouts) for share in CHECKPOINTS}
    for number in range(rollouts):
        progress = number / rollouts
        width = math.exp(np.interp(progress, np.linspace(0, 1, len(settings.widths)), np.log(settings.widths)))
        rollout = collector.collect(width)
        if agent.reward_unit:  # until the first reward, the barrier alone would set every gate to even odds
            update(agent, critic, optimisers, rollout, width, rate=settings.rate * (1 - progress))
        if checkpoint is not None and number + 1 in checkpoints:
            checkpoint(agent, scoring_env)
    if run_folder is not None:
        agent.save(Path(run_folder, "agent.pt"))
    return agent, scoring_env


def _signature_with_settings(function: Callable[..., Any]) -> inspect.Signature:
    """The function's signature, with the fields of `Settings` in place of ``**changes``."""
    own = inspect.signature(function).parameters
    fields = [field for field in inspect.signature(Settings).parameters.values() if field.name not in own]
    named = [parameter for parameter in own.values() if parameter.kind is not parameter.VAR_KEYWORD]
    return inspect.Signature(named + [field.replace(kind=field.KEYWORD_ONLY) for field in fields])


# With this, the scorecard refuses a misspelled option before any run.
learn.__signature__ = _signature_with_settings(learn)  # type: ignore[attr-defined]
