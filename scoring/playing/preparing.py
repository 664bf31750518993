"""The three steps from an agent as the user gave it to a `Player`: adapt it, copy it and check it."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

import gymnasium as gym

from finalphase.envs import Problem
from finalphase.envs.core.base_policy import BasePolicy
from finalphase.envs.core.fields import Fields
from finalphase.envs.models import SingleProblem, vector_env_for
from finalphase.scoring.layers import is_env, is_ours, spaces_of
from finalphase.scoring.playing import mismatches
from finalphase.scoring.playing.adapters import Actor, EnvActor, RuleActor
from finalphase.scoring.playing.chance import program_runs_meanwhile, seeded_generators
from finalphase.scoring.playing.copying import copy_of, state_of
from finalphase.scoring.playing.environments import Copied, Simulation, UsersEnv
from finalphase.scoring.playing.interfaces import (
    USE_WATCH,
    Agent,
    Interface,
    Setting,
    has_method,
    interface_of,
    problem_of,
)
from finalphase.scoring.playing.players import ActorPlayer, Player, PolicyPlayer, SelfPlayer, play_by_itself, play_once
from finalphase.scoring.playing.probing import check_reads, check_rule_reads
from finalphase.scoring.playing.rollouts import EnvRunner, Rollout, RuleRunner, Runner
from finalphase.scoring.pricing.samples import ignoring_underflow

_DEFAULT_COPIES = 256
_NOT_SEEDED = "another thread is running, so the seed does not fix what the agent draws from the global generators"


class Adapted(NamedTuple):
    """How an agent is to be played. Nothing has asked it for an action yet.

    Attributes:
        actor: the agent behind the one protocol of a score. None if it plays by itself, or is a `BasePolicy`.
        simulation: what it is told and what is played, in the units that it is played in.
        env: the environment that it acts in. None if it needs none.
        notes: what the score's note must say.
    """

    agent: Agent
    actor: Actor | None
    simulation: Simulation
    env: UsersEnv | None = None
    notes: Sequence[str] = ()


def prepare(agent: Agent, setting: Setting, deterministic: bool = True, seed: int = 0) -> Player:
    """A checked copy of the agent. The ``seed`` is for its sampled actions."""
    adapted = adapt(agent, setting)
    copied = copy(adapted)
    if isinstance(adapted.actor, RuleActor) and is_env(setting.where) and not setting.pinned:
        _check_rule(agent, UsersEnv(setting.where))
    return check(adapted, copied, deterministic, seed)


@contextmanager
def checked_player(agent: Agent, setting: Setting) -> Iterator[Player]:
    """A checked copy of the agent, for questions outside a score. It is refused afterwards if it has learned."""
    with seeded_generators(0), ignoring_underflow():
        player = prepare(agent, setting)
        yield player
        player.check_learning()


def adapt(agent: Agent, setting: Setting) -> Adapted:
    """Step 1: find the agent's interface, and the environment that it needs."""
    env = None if isinstance(setting.where, Fields) else UsersEnv(setting.where)
    interface = interface_of(agent, in_env=env is not None)
    if interface is None:
        raise ValueError(
            f"an agent is a function, or has an .order, a .predict or a .play method; {type(agent).__name__} is neither"
        )
    problem = setting.pinned or problem_of(setting.where)
    if not isinstance(problem, SingleProblem):
        raise ValueError(
            "a range has many problems: use score_range, or give score one problem (and env=, if the agent needs it)"
        )

    if interface in (Interface.POLICY, Interface.RULE):
        if env is None or not env.wrapper:
            return _adapt_rule(agent, interface, problem, setting.truth)
        if interface is Interface.RULE or not has_method(agent, "acting_in"):
            raise ValueError(f"an agent with only .order cannot act through {env.wrapper}: give the Problem instead")
        agent = agent.acting_in(env.env)

    notes = []
    if env is None:
        if interface is Interface.PREDICT:
            raise ValueError("an agent with only .predict needs the environment that it acts in, not a Problem")
        env = UsersEnv(vector_env_for(problem, _DEFAULT_COPIES))
        notes.append(
            f"its actions were read as {'levels' if env.modes.action == 'level' else 'quantities'}, the default"
        )
    simulation = Simulation(env.modes, setting.pinned, setting.truth)
    if interface is Interface.PLAY:
        return Adapted(agent, None, simulation, env, notes)

    action_size = math.prod(spaces_of(env.env)[1].shape or ())
    actor = EnvActor(agent, action_size, predicts=interface is not Interface.FUNCTION)
    if actor.unused_parameters:
        names = ", ".join(actor.unused_parameters)
        notes.append(f"it was called with the default for {names}. If your loop passes more, {USE_WATCH}")
    if interface is Interface.PREDICT and callable(agent):
        notes.append("it can be called too, but its actions came from .predict")
    return Adapted(agent, actor, simulation, env, notes)


def _adapt_rule(agent: Agent, interface: Interface, problem: SingleProblem, truth: SingleProblem | None) -> Adapted:
    """For an agent that needs no environment."""
    if interface is Interface.POLICY and is_ours(agent):
        with warnings.catch_warnings(action="ignore"):  # a score says itself what ours would
            agent = agent.for_problem(problem)
    elif interface is Interface.POLICY:
        agent = copy_of(agent).for_problem(problem)  # that call may change it
    if isinstance(agent, BasePolicy) and (is_ours(agent) or not has_method(agent, "order")):
        return Adapted(agent, None, Simulation.of_orders(problem, truth))
    if not isinstance(problem, Problem):
        raise ValueError(f"{type(agent).__name__} is no policy for a {type(problem).__name__}")
    return Adapted(agent, RuleActor(agent), Simulation.of_orders(truth or problem))


def copy(adapted: Adapted) -> Copied:
    """Step 2: copy the agent together with its environment, which it may hold."""
    agent, actor, simulation, given, _ = adapted
    if given is None:
        if not is_ours(agent):  # playing does not change our own policies
            agent, actor = copy_of((agent, actor))
        return Copied(agent, actor)
    copied = given.copy_with(agent, actor, simulation)
    if actor is None and not (given.wrapper or isinstance(copied.env, gym.Env)):  # it plays one episode at a time
        return copied._replace(env=simulation.single_env())
    return copied


def check(adapted: Adapted, copied: Copied, deterministic: bool, seed: int) -> Player:
    """Step 3: refuse an agent that would not be scored as it was trained, and find out how it may be played."""
    if adapted.env is not None:
        mismatches.check_spaces(adapted.agent, adapted.env)
    player: Player
    if copied.actor is not None:
        if not deterministic:
            copied.actor.start_sampling(seed)
        player = _check_actor(adapted, copied)
    elif adapted.env is not None:
        check_reads(partial(play_by_itself, copied.agent, copied.env), copied)
        player = SelfPlayer(copied.agent, copied.env, adapted.simulation.problem)
    else:
        player = PolicyPlayer(copied.agent, adapted.simulation, deterministic)
    player.notes += adapted.notes
    return player


def _check_actor(adapted: Adapted, copied: Copied) -> ActorPlayer:
    agent, _, simulation, given, _ = adapted
    actor = copied.actor
    runner = RuleRunner(simulation.problem) if given is None else EnvRunner(copied.env, simulation)
    if given is not None:
        mismatches.check_masks(agent, actor.reads_masks and runner.has_masks)
        if has_method(agent, "for_problem"):
            mismatches.check_policy(given, runner.first_view())

    check_reads(partial(_find_form_and_play, actor, runner), copied)
    spare_actor, spare_runner = copy_of((actor, runner))
    actor.form = spare_actor.find_form(spare_runner.first_view(), runner.copies)
    player = ActorPlayer(actor, runner, given)
    found = player.found
    if given is not None:
        mismatches.check_normalisers(agent, given, [decision.view for decision in found.questions])
    if found.uses_chance and not found.repeatable and program_runs_meanwhile():
        player.notes.append(_NOT_SEEDED)
    return player


def _check_rule(agent: Agent, given: UsersEnv) -> None:
    """A rule is played in no environment. So if it can reach one, it must not read the episode there."""
    simulation = Simulation(given.modes)
    copied = given.copy_with(agent, None, simulation)
    if not (copied.originals or state_of(agent).holds_env):
        return
    problem = simulation.problem
    rule = RuleActor(copied.agent.for_problem(problem) if has_method(agent, "for_problem") else copied.agent)
    rule.form = rule.find_form(RuleRunner(problem).first_view(), 1)
    check_rule_reads(rule, EnvRunner(copied.env, simulation), copied)


def _find_form_and_play(actor: Actor, runner: Runner, seed: int) -> Rollout:
    actor.form = actor.find_form(runner.first_view(), runner.copies)
    return play_once(actor, runner, seed)
