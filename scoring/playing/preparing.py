"""From an agent as the user gave it to a `Player`: adapt it, copy it and check it."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import gymnasium as gym

from finalphase.envs import Problem
from finalphase.envs.core.base_policy import BasePolicy
from finalphase.envs.core.fields import Fields
from finalphase.envs.models import SingleProblem, vector_env_for
from finalphase.scoring.layers import AnyEnv, spaces_of
from finalphase.scoring.libraries import is_ours, warn
from finalphase.scoring.playing import mismatches
from finalphase.scoring.playing.adapters import Actor, FunctionActor, PredictActor, RuleActor
from finalphase.scoring.playing.chance import program_runs_meanwhile, seeded_generators
from finalphase.scoring.playing.copying import copy_of
from finalphase.scoring.playing.environments import UsersEnv, bare_env
from finalphase.scoring.playing.interfaces import USE_WATCH, Agent, Interface, has_method, interface_of, problem_of
from finalphase.scoring.playing.players import READS_COUNT, ActorPlayer, Player, PolicyPlayer, SelfPlayer
from finalphase.scoring.playing.probing import probe
from finalphase.scoring.playing.stages import EnvStage, SimulatorStage, Stage
from finalphase.scoring.pricing.switching import OrderFunction

_DEFAULT_COPIES = 256
_CANNOT_SAMPLE = "deterministic=False changes nothing: this agent cannot be asked to sample"
_NOT_SEEDED = "another thread is running, so the seed does not fix what the agent draws from the global generators"
_NAMES_THE_ENV = (
    "one of your classes names the environment, which stands still while a score plays in a copy. "
    "If the actions depend on what it reads there, hold the environment in an attribute of the instance"
)
_WHY_NOT_EXACT = {"count": READS_COUNT, "pipeline": "it observes the pipeline", "full": "it observes the pipeline"}


@dataclass(frozen=True)
class Request:
    """How an agent is to be played.

    Attributes:
        seed: for its sampled actions.
        pinned: in the environment of a range, the problem to play, in that environment's units.
        truth: a problem to play in place of the one that the agent is told, in the same units.
    """

    deterministic: bool = True
    seed: int = 0
    pinned: Problem | None = None
    truth: SingleProblem | None = None


def prepare(agent: Agent, where: AnyEnv | Fields, request: Request) -> Player:
    """A checked copy of the agent, on a problem or in a copy of an environment."""
    interface = interface_of(agent, in_env=not isinstance(where, Fields))
    if interface is None:
        raise ValueError(
            f"an agent is a function, or has an .order, a .predict or a .play method; {type(agent).__name__} is neither"
        )
    problem = request.pinned or problem_of(where)
    if not isinstance(problem, SingleProblem):
        raise ValueError(
            "a range has many problems: use score_range, or give score one problem (and env=, if the agent needs it)"
        )

    if not isinstance(where, Fields):
        given = UsersEnv(where)
        player = _in_env(agent, interface, given, problem, request)
        if given.is_named_by_classes(agent):
            player.remarks.append(_NAMES_THE_ENV)
    elif interface in (Interface.POLICY, Interface.RULE):
        player = _on_simulator(agent, interface, problem, request)
    else:
        player = _in_default_env(agent, interface, problem, request)

    if not (request.deterministic or player.samples):
        warn(_CANNOT_SAMPLE)
        player.remarks.insert(0, _CANNOT_SAMPLE)
    return player


@contextmanager
def order_function(agent: Agent, where: AnyEnv | Fields) -> Iterator[OrderFunction | None]:
    """The agent as ``order(remaining, position, initial)`` on arrays, or None if it is no such function."""
    with seeded_generators(0):
        player = prepare(agent, where, Request())
        yield None if player.why_not_exact or not isinstance(player.problem, Problem) else player.order
        doubt = player.doubt_about_learning()
    if doubt:
        warn(doubt)


def _on_simulator(agent: Agent, interface: Interface, problem: SingleProblem, request: Request) -> Player:
    """For an agent that needs no environment."""
    if not is_ours(agent):  # playing does not change our own policies
        agent = copy_of(agent)
    if interface is Interface.POLICY:
        with warnings.catch_warnings(action="ignore" if is_ours(agent) else None):  # a score says itself what ours do
            agent = agent.for_problem(problem)
    if isinstance(agent, BasePolicy) and (is_ours(agent) or not has_method(agent, "order")):
        return PolicyPlayer(agent, problem, request.deterministic, request.truth)
    if not isinstance(problem, Problem):
        raise ValueError(f"{type(agent).__name__} is no policy for a {type(problem).__name__}")
    return _probed(RuleActor(agent), SimulatorStage(Problem.expect(request.truth or problem, "a rule")), request)


def _in_default_env(agent: Agent, interface: Interface, problem: SingleProblem, request: Request) -> Player:
    if interface is Interface.PREDICT:
        raise ValueError("an agent with only .predict needs the environment that it acts in, not a Problem")
    given = UsersEnv(vector_env_for(problem, _DEFAULT_COPIES))
    player = _in_env(agent, interface, given, problem, request)
    read_as = "levels" if given.modes.action == "level" else "quantities"
    player.remarks.append(f"its actions were read as {read_as}, the default")
    return player


def _in_env(agent: Agent, interface: Interface, given: UsersEnv, problem: SingleProblem, request: Request) -> Player:
    mismatches.check_spaces(agent, given)
    if interface is Interface.PLAY:
        env, agent = given.copy_with(agent, request.pinned, request.truth)
        if not (given.wrapper or isinstance(env, gym.Env)):  # it plays one episode, so it gets a single environment
            env = bare_env(given.modes, request.pinned, request.truth)
        return SelfPlayer(agent, env, request.truth or problem)
    if interface in (Interface.POLICY, Interface.RULE) and not given.wrapper:
        return _on_simulator(agent, interface, problem, request)
    if interface is Interface.RULE or (interface is Interface.POLICY and not has_method(agent, "acting_in")):
        raise ValueError(f"an agent with only .order cannot act through {given.wrapper}: give the Problem instead")
    return _observing(agent, interface, given, request)


def _observing(agent: Agent, interface: Interface, given: UsersEnv, request: Request) -> Player:
    """For an agent that takes observations."""
    env, duplicate = given.copy_with(agent, request.pinned, request.truth)
    stage = EnvStage(env, request.pinned, request.truth)
    if interface is Interface.POLICY:
        mismatches.check_policy(given, mismatches.are_plain([stage.first_view()], given))
        duplicate = duplicate.acting_in(env)

    action_size = math.prod(spaces_of(given.env)[1].shape or ())
    actor: Actor
    if interface is Interface.FUNCTION:
        actor = FunctionActor(duplicate, duplicate, action_size)
    else:
        actor = PredictActor(duplicate, duplicate.predict, action_size)
    masked = actor.reads_masks and stage.has_masks
    mismatches.check_masks(agent, masked)

    why_not_exact = _WHY_NOT_EXACT.get(given.modes.observation)
    if given.modes.distractors:
        why_not_exact = "it observes distractors, which may sway it"
    if masked:
        why_not_exact = "it reads action masks"
    if given.wrapper:
        why_not_exact = f"it acts through {given.wrapper}"
    needs_wrappers = given.wrapper is not None and not given.only_normalises
    player = _probed(actor, stage, request, stage_matters=masked or needs_wrappers, why_not_exact=why_not_exact)

    plain = mismatches.are_plain((decision.view for decision in player.habits.questions), given)
    mismatches.check_normalisers(agent, given, plain)
    if interface is Interface.PREDICT and callable(agent):
        player.remarks.append("it can be called too, but its actions came from .predict")
    return player


def _probed(
    actor: Actor, stage: Stage, request: Request, stage_matters: bool = False, why_not_exact: str | None = None
) -> ActorPlayer:
    if not request.deterministic:
        actor.start_sampling(request.seed)
    actor.form = copy_of(actor).find_form(stage.first_view(), stage.copies)
    habits = probe(actor, stage)

    player = ActorPlayer(actor, stage, habits, stage_matters, why_not_exact)
    if actor.unused_parameters:
        names = ", ".join(actor.unused_parameters)
        player.remarks.append(f"it was called with the default for {names}. If your loop passes more, {USE_WATCH}")
    if habits.uses_chance and not habits.repeatable and program_runs_meanwhile():
        player.remarks.append(_NOT_SEEDED)
    return player
