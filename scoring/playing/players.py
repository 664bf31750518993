"""Pairing an agent with a problem or an environment, by the interface that it has."""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from finalphase.envs import Policy, Problem
from finalphase.envs.core.columns import observations_of
from finalphase.envs.core.fields import Fields
from finalphase.envs.core.modes import BaseModes
from finalphase.envs.core.policy import BasePolicy, modes_of
from finalphase.envs.models import SingleProblem, model_of, vector_env_for
from finalphase.scoring.layers import layers, simulators_in
from finalphase.scoring.playing.calling import CURES, Caller, Question, Signature, has_method
from finalphase.scoring.playing.copying import copied, reseeded_copy
from finalphase.scoring.playing.driving import Driver, has_masks, journals_of, spaces_of
from finalphase.scoring.playing.environments import is_transparent, playable_copy, prepared
from finalphase.scoring.playing.evidence import check_normalisers, check_spaces, is_plain
from finalphase.scoring.playing.probing import Probe
from finalphase.scoring.playing.rules import Played, Rule, copies_for, played_by_asking, played_on_simulator
from finalphase.scoring.pricing.switching import OrderFunction
from finalphase.support.arrays import Floats, Ints
from finalphase.support.randomness import private_randomness

_SAMPLES, _COUNTS = "it samples its actions", "it reads the demands so far"
_CANNOT_SAMPLE = "deterministic=False changes nothing: this agent cannot be asked to sample"
_WHY_NOT_EXACT = {"count": _COUNTS, "pipeline": "it observes the pipeline", "full": "it observes the pipeline"}
_DEFAULT_COPIES, _BATCH = 256, 8_192


@dataclass(frozen=True)
class Player:
    """An agent on a problem.

    Attributes:
        play: plays at least one episode and at most so many, from consecutive seeds: ``play(first seed, episodes)``.
        order: set if it acts on time and position alone; else ``why_not`` says why.
    """

    problem: SingleProblem
    play: Callable[[int, int], Played]
    order: OrderFunction | None = None
    why_not: str | None = None
    remarks: tuple[str, ...] = ()
    pinned_to: "Callable[[Problem], Player] | None" = None  # the same checked copy, on another problem of a range


def is_agent(agent: Any) -> bool:
    """Whether an object has one of the interfaces that a score takes."""
    return callable(agent) or any(has_method(agent, name) for name in ("order", "predict", "play", "for_problem"))


def needs_no_env(agent: Any) -> bool:
    """Whether an agent thinks in a problem's own terms."""
    return not has_method(agent, "play", 1) and (has_method(agent, "order") or has_method(agent, "for_problem"))


def home_of(agent: Any) -> Any:
    """The agent's own environment or problem."""
    home = agent.get_env() if hasattr(agent, "get_env") else getattr(agent, "problem", None)
    if home is None:
        raise ValueError("give the problem or the environment to score this agent on")
    return home


def problem_of(where: Any) -> Any:
    """A problem itself, or that of an environment."""
    return where if isinstance(where, Fields) else modes_of(where).problem


def player_of(policy: BasePolicy, problem: SingleProblem, deterministic: bool = True) -> Player:
    """One of our own policies, which needs no copy and no probe."""
    noisy = None if deterministic else policy.sampling()
    acting = noisy or policy
    player = Player(
        problem, lambda seed, count: played_on_simulator(acting.decide, problem, seed, copies_for(problem, count))
    )
    if isinstance(policy, Policy):
        why_not = _SAMPLES if noisy else _COUNTS if policy.reads_count else None
        player = replace(player, order=None if why_not else Rule(policy).orders, why_not=why_not)
    return replace(player, remarks=() if deterministic or noisy else (_CANNOT_SAMPLE,))


@contextmanager
def playing(
    agent: Any, where: Any, deterministic: bool = True, seed: int = 0, pinned: Problem | None = None
) -> Iterator[Player]:
    """Pair a copy of an agent with a problem, or with a copy of an environment.

    In the environment of a range, ``pinned`` is the problem to play, in that environment's units.
    """
    if not is_agent(agent):
        raise ValueError(
            f"an agent is a function, or has an .order, a .predict or a .play method; {type(agent).__name__} is neither"
        )
    if not isinstance(pinned or problem_of(where), SingleProblem):
        raise ValueError(
            "a range has many problems: use score_range, or give score one problem (and env=, if the agent needs it)"
        )
    with private_randomness(seed), ExitStack() as stack:
        pairing = _Pairing(stack, deterministic, seed, pinned)
        player = pairing.on_problem(agent, where) if isinstance(where, SingleProblem) else pairing.in_env(agent, where)
        if _CANNOT_SAMPLE in player.remarks:
            warnings.warn(_CANNOT_SAMPLE, stacklevel=4)
        yield player
        if pairing.probe is not None:
            pairing.probe.check_again()


@dataclass
class _Pairing:
    """The making of one `Player`. Its copies last as long as ``stack``."""

    stack: ExitStack
    deterministic: bool
    seed: int
    pinned: Problem | None
    probe: Probe | None = None

    def on_problem(self, agent: Any, problem: SingleProblem) -> Player:
        if not needs_no_env(agent):
            if has_method(agent, "predict") and not has_method(agent, "play", 1):
                raise ValueError("an agent with only .predict needs the environment that it acts in, not a Problem")
            env = vector_env_for(problem, _DEFAULT_COPIES)
            player = self.in_env(agent, env)
            read_as = "levels" if env.modes.action == "level" else "quantities"
            return replace(player, remarks=(*player.remarks, f"its actions were read as {read_as}, the default"))
        if has_method(agent, "for_problem"):
            agent = agent.for_problem(problem)
        if isinstance(agent, BasePolicy) and (
            type(agent).__module__.startswith("finalphase.") or not has_method(agent, "order")
        ):
            return player_of(agent, problem, self.deterministic)
        if not isinstance(problem, Problem):
            raise ValueError(f"{type(agent).__name__} is no policy for a {type(problem).__name__}")
        return self._rule(agent, problem)

    def _rule(self, agent: Any, problem: Problem) -> Player:
        agent = self.stack.enter_context(copied(None, agent, {}))[1]
        noisy = agent.sampling() if isinstance(agent, Policy) and not self.deterministic else None
        agent, remarks = noisy or agent, () if self.deterministic or noisy else (_CANNOT_SAMPLE,)
        with reseeded_copy(agent) as trial:
            rule_for = partial(Rule, takes_scalars=Rule(trial).takes_scalars(problem))
        self.probe = probe = Probe(agent, rule_for, lambda asker, seed: played_by_asking(asker, problem, seed))
        rule, in_turn = rule_for(agent), _has_memory(agent, probe)

        def play(seed: int, count: int) -> Played:
            if probe.takes_batches and not (probe.uses_chance or in_turn):
                return played_on_simulator(rule.decide, problem, seed, copies_for(problem, count))
            return played_by_asking(rule, problem, seed, 1 if in_turn else copies_for(problem, count))

        why_not = _SAMPLES if noisy else _why_no_function(agent, probe) or (_COUNTS if rule.reads_count else None)
        order = rule.orders if probe.takes_batches else rule.orders_singly
        return Player(problem, play, None if why_not else order, why_not, remarks)

    def in_env(self, agent: Any, env: Any) -> Player:
        modes = modes_of(env)
        problem, is_ours = self.pinned or modes.problem, needs_no_env(agent) and has_method(agent, "for_problem")
        check_spaces(agent, env)
        original = agent
        env, agent = self.stack.enter_context(playable_copy(env, None if is_ours else agent, self.pinned))
        wrapper = next((type(layer).__name__ for layer in layers(env) if not is_transparent(layer)), None)
        if has_method(agent, "play", 1):
            return self._by_itself(agent, env if wrapper or isinstance(env, gym.Env) else self._own_env(modes), problem)
        if is_ours or not (has_method(agent, "predict") or callable(agent)):
            if not wrapper:
                return self.on_problem(original, problem)
            if not is_ours:
                raise ValueError(f"an agent with only .order cannot act through {wrapper}: give the Problem instead")
        driver = Driver(env)
        unscaled = not wrapper or all(is_plain(batch, modes) for batch in driver.look())
        if is_ours:
            if not (unscaled and spaces_of(env)[0].shape == (modes.observation_width,)):
                raise ValueError(
                    f"this policy reads plain observations, but {wrapper} changes them: give the Problem instead"
                )
            agent = self.stack.enter_context(copied(None, original.acting_in(env), {}))[1]
        check_normalisers(original, env, modes, unscaled)
        return self._called(agent, driver, wrapper, problem)

    def _by_itself(self, agent: Any, env: Any, problem: SingleProblem) -> Player:
        def play(seed: int, count: int) -> Played:
            simulators = simulators_in(env)
            for place, simulator in enumerate(simulators):  # its own reset() then starts the episode of this seed
                simulator.seed(range(seed + place, seed + place + simulator.copies), np.random.default_rng(seed))
            with journals_of(env) as journals:
                agent.play(env)
            if not len(journals[0].rows()):
                raise ValueError(".play(env) took no step in the environment that it was given")
            return Played(journals[:1], 1)

        return Player(problem, play, None, "it plays by itself", () if self.deterministic else (_CANNOT_SAMPLE,))

    def _called(self, agent: Any, driver: Driver, wrapper: str | None, problem: SingleProblem) -> Player:
        """An agent that takes observations."""
        modes = modes_of(driver.env)
        self._seed_noise(agent)
        signature = Signature.of(agent, math.prod(spaces_of(driver.env)[1].shape), self.deterministic)
        masked = "action_masks" in signature.keywords and any(map(has_masks, layers(driver.env)))
        if not masked and type(agent).__name__ == "MaskablePPO":
            raise ValueError(
                "a MaskablePPO model needs an environment with action_masks(): add the wrapper that it was trained "
                "with. If it was trained without masks, score a function that calls its predict"
            )
        with reseeded_copy(agent) as trial:
            signature = signature.fitted(trial, driver.reset(0).rows(0), [driver.convert], driver.copies)
        caller_for = partial(Caller, signature=signature)
        self.probe = probe = Probe(agent, caller_for, lambda asker, seed: driver.play_each([asker], seed, 1))
        can_sample = (
            agent.sampling() is not None if isinstance(agent, BasePolicy) else "deterministic" in signature.keywords
        )
        samples = can_sample and not self.deterministic
        in_turn = _has_memory(agent, probe)
        # A batch may share one draw of chance, and then its episodes are not independent.
        together = probe.takes_batches and not (probe.uses_chance or in_turn)
        any_env_will_do = not (wrapper or masked) and signature.least_batch <= 1

        def play(seed: int, count: int) -> Played:
            used = driver
            if any_env_will_do and probe.repeatable and not in_turn:
                used = Driver(self._own_env(modes, copies_for(problem, count)))
            elif any_env_will_do and in_turn and driver.copies > 1:
                used = Driver(self._own_env(modes))
            # A square batch could pass for one observation.
            if together and (signature.least_batch or used.copies not in (1, modes.observation_width)):
                return used.play_together(caller_for(agent), seed, count)
            return used.play_each([caller_for(agent) for _ in range(1 if in_turn else used.copies)], seed, count)

        reasons = (
            wrapper and f"it acts through {wrapper}",
            masked and "it reads action masks",
            _WHY_NOT_EXACT.get(modes.observation),
            samples and _SAMPLES,
            _why_no_function(agent, probe),
            signature.least_batch > 1 and f"it takes batches of {signature.least_batch} alone",
        )
        why_not = next((reason for reason in reasons if reason), None)
        order = None if why_not else _order_function(caller_for(agent), modes, problem, probe.takes_batches)
        player = Player(problem, play, order, why_not, () if samples or self.deterministic else (_CANNOT_SAMPLE,))

        def pinned_to(other: Problem) -> Player:
            nonlocal problem
            problem = self.pinned = other
            prepared(driver.env, other)
            order = None if why_not else _order_function(caller_for(agent), modes, other, probe.takes_batches)
            return replace(player, problem=other, order=order)

        # An agent that changes as it plays starts each problem as a new copy.
        return player if probe.uses_chance or probe.remembers else replace(player, pinned_to=pinned_to)

    def _seed_noise(self, agent: Any) -> None:
        if self.deterministic:
            return
        if getattr(agent, "use_sde", False):
            raise ValueError(f"this model holds its noise between calls (use_sde), so it cannot be sampled. {CURES}")
        if isinstance(space := getattr(agent, "action_space", None), gym.Space):
            space.seed(self.seed)  # DQN explores with that

    def _own_env(self, modes: BaseModes, copies: int | None = None) -> Any:
        """A bare environment with these modes: a single one, or a vector of so many copies."""
        model, options = model_of(modes.problem), {"observation": modes.observation, "action": modes.action}
        if copies is None:
            return prepared(model.env_type(modes.problem, reward=modes.reward, **options), self.pinned)
        return prepared(model.vector_env_type(copies, modes.problem, **options), self.pinned)


def _has_memory(agent: Any, probe: Probe) -> bool:
    """Whether its episodes must be played one after another."""
    return probe.remembers and (has_method(agent, "reset", 0) or not probe.repeatable)


def _why_no_function(agent: Any, probe: Probe) -> str | None:
    return "it has a memory" if probe.remembers and has_method(agent, "reset", 0) else probe.why_not_exact


def _order_function(caller: Caller, modes: Any, problem: Any, takes_batches: bool) -> OrderFunction:
    """An agent that takes the position observation, as a function of the state."""

    def order(remaining: Floats, position: Ints, initial: bool) -> Ints:
        seen = observations_of(remaining, position, initial, *modes.constants_of(problem))
        if takes_batches and len(seen) not in (1, seen.shape[1]):
            batches = np.array_split(seen, math.ceil(len(seen) / _BATCH))
            actions = [caller.many(Question(batch), np.full(len(batch), initial)).ravel() for batch in batches]
        else:
            actions = [caller.one(Question(row), initial) for row in seen]
        return np.asarray(modes.quantities(np.concatenate(actions), position))

    return order
