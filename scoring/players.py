"""Turning any agent into something that can be scored, and finding out whether it can be scored exactly."""

import math
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any

from finalphase.envs import KitProblem, Policy, Problem, ProblemRange
from finalphase.envs.kits.policy import KitPolicy
from finalphase.envs.models import AnyProblem
from finalphase.envs.modes import BaseModes, Modes
from finalphase.envs.policy import modes_of
from finalphase.envs.vector import vector_env_for
from finalphase.scoring.borrowing import borrowed, restored
from finalphase.scoring.calling import Caller, row_of
from finalphase.scoring.driving import Driver, spaces_of
from finalphase.scoring.episodes import Round, rounds_of_kit_policy, rounds_of_orders
from finalphase.scoring.evidence import check_normalisers, check_spaces, is_plain
from finalphase.scoring.order_functions import called_orders, policy_orders, policy_orders_singly, probed, reads_count
from finalphase.scoring.switching import NotExactError, OrderFunction
from finalphase.scoring.wrappers import Layer, inspect_layers, layers
from finalphase.support.randomness import private_randomness

_SAMPLES, _COUNTS = "it samples its actions", "it reads the demands so far"
_CANNOT_SAMPLE = "deterministic=False changes nothing: this agent cannot be asked to sample"


@dataclass(frozen=True)
class Player:
    """An agent on a problem. ``order`` is set if it acts on time and position alone; else ``why_not`` says why."""

    problem: Problem | KitProblem
    play_round: Round
    order: OrderFunction | None = None
    why_not: str | None = None
    remarks: tuple[str, ...] = ()


def home_of(agent: Any) -> Any:
    """The agent's own environment or problem."""
    home = agent.get_env() if hasattr(agent, "get_env") else getattr(agent, "problem", None)
    if home is None:
        raise ValueError("give the problem or the environment to score this agent on")
    return home


def problem_of(where: Any) -> AnyProblem:
    """A problem itself, or that of an environment."""
    return where if isinstance(where, AnyProblem) else modes_of(where).problem


@contextmanager
def playing(
    agent: Any, where: Any, deterministic: bool = True, seed: int = 0, pinned: Problem | None = None
) -> Iterator[Player]:
    """Pair an agent with a problem or an environment, and leave both as they were afterwards.

    In the environment of a range, ``pinned`` is the problem to play, in that environment's units.
    """
    if not (callable(agent) or hasattr(agent, "order") or hasattr(agent, "predict") or hasattr(agent, "for_problem")):
        raise ValueError(
            f"an agent is a function, or has an .order or a .predict method; {type(agent).__name__} is neither"
        )
    if isinstance(problem_of(where), ProblemRange) and pinned is None:
        raise ValueError(
            "a range has many problems: use score_range, or give score one problem (and env=, if the agent needs it)"
        )
    with ExitStack() as stack:
        stack.enter_context(private_randomness(seed))
        if not deterministic and hasattr(agent, "set_random_seed"):
            own_env = agent.get_env() if hasattr(agent, "get_env") else None  # which that method seeds too
            stack.enter_context(restored([getattr(agent, "action_space", None), *(layers(own_env) if own_env else ())]))
            agent.set_random_seed(seed)
        if isinstance(where, AnyProblem):
            player = _on_problem(agent, where, deterministic, stack)
        else:
            player = _in_env(agent, where, pinned, deterministic, stack)
        if _CANNOT_SAMPLE in player.remarks:
            warnings.warn(_CANNOT_SAMPLE, stacklevel=4)
        yield player


def _on_problem(agent: Any, problem: Any, deterministic: bool, stack: ExitStack) -> Player:
    if hasattr(agent, "for_problem"):
        agent = agent.for_problem(problem)
    if isinstance(agent, KitPolicy) or hasattr(agent, "order"):
        return _rule_player(agent, problem, deterministic)
    if hasattr(agent, "predict"):
        raise ValueError("an agent with only .predict needs the environment that it acts in, not a Problem")
    player = _in_env(agent, vector_env_for(problem, 256), None, deterministic, stack)
    remarks = ["its actions were read as levels, the default"] * isinstance(problem, Problem)
    return replace(player, remarks=(*player.remarks, *remarks))


def _rule_player(agent: Any, problem: Any, deterministic: bool) -> Player:
    """A policy that needs no environment: one of ours, or anything with ``.order``."""
    if isinstance(agent, KitPolicy) != isinstance(problem, KitProblem):
        raise ValueError(f"{type(agent).__name__} is no policy for a {type(problem).__name__}")
    noisy: Any = agent.sampling() if not deterministic and isinstance(agent, Policy | KitPolicy) else None
    remarks = (_CANNOT_SAMPLE,) * (not deterministic and noisy is None)
    if isinstance(agent, KitPolicy):
        if agent.problem.kits != problem.kits:
            raise ValueError(f"this policy is for {agent.problem.kits} kits, but the problem has {problem.kits}")
        return Player(problem, rounds_of_kit_policy(noisy or agent, problem), remarks=remarks)
    if noisy is not None:
        return Player(problem, rounds_of_orders(policy_orders(noisy), problem), why_not=_SAMPLES)
    singly = policy_orders_singly(agent, problem)
    try:
        order = probed(singly, policy_orders(agent), problem)
    except NotExactError as error:
        return Player(problem, rounds_of_orders(singly, problem, together=False), None, str(error), remarks)
    return replace(_order_player(order, problem, reads_count(agent)), remarks=remarks)


def _order_player(order: OrderFunction, problem: Problem, counting: bool) -> Player:
    return Player(problem, rounds_of_orders(order, problem), None if counting else order, _COUNTS if counting else None)


def _in_env(agent: Any, env: Any, pinned: Problem | None, deterministic: bool, stack: ExitStack) -> Player:
    modes, found = modes_of(env), inspect_layers(env)
    problem, wrapper = pinned or modes.problem, next((layer.name for layer in found if not layer.transparent), None)
    ours = isinstance(agent, Policy | KitPolicy) or hasattr(agent, "for_problem")
    if ours or not (hasattr(agent, "predict") or callable(agent)):
        if not wrapper:
            return _on_problem(agent, problem, deterministic, stack)
        if not ours:
            raise ValueError(f"an agent with only .order cannot act through {wrapper}: give the Problem instead")
    check_spaces(agent, env)
    stack.enter_context(borrowed(env, pinned))
    driver = Driver(env, any(layer.has_masks for layer in found))
    seen = driver.look() if wrapper else []
    same_shape = spaces_of(env)[0].shape == modes.observation_space().shape
    unscaled = all(is_plain(batch, modes) for batch in seen)
    if ours:
        if not (same_shape and unscaled):
            raise ValueError(
                f"this policy reads plain observations, but {wrapper} changes them: give the Problem instead"
            )
        agent = agent if isinstance(agent, KitPolicy) else agent.acting_in(env)
    check_normalisers(agent, found, modes, unscaled)

    caller = Caller(agent, math.prod(spaces_of(env)[1].shape), deterministic)
    masked = _uses_masks(agent, caller, found)
    can_sample = agent.sampling() is not None if ours else caller.can_sample
    remarks = (_CANNOT_SAMPLE,) * (not deterministic and not can_sample)
    why_not = _why_not_exact(modes, wrapper, masked, samples=not deterministic and can_sample)
    if why_not is None:
        assert isinstance(modes, Modes)
        try:
            caller.learn_single(row_of(driver.reset(0), 0))
            order = probed(*called_orders(caller, modes, problem), problem)
            return replace(_order_player(order, problem, modes.observation == "count"), remarks=remarks)
        except NotExactError as error:
            why_not = str(error)
        except ValueError:
            if driver.is_single or not caller.learn_batch(driver.look(), driver.copies):
                raise
            why_not = f"it takes batches of {driver.copies} alone"
    return Player(problem, driver.rounds(caller, seen or driver.look()), None, why_not, remarks)


def _uses_masks(agent: Any, caller: Caller, found: list[Layer]) -> bool:
    available = any(layer.has_masks for layer in found)
    if caller.takes_masks and not available and type(agent).__name__ == "MaskablePPO":
        raise ValueError(
            "a MaskablePPO model needs an environment with action_masks(): add the wrapper that it was trained with. "
            "If it was trained without masks, score a function that calls its predict"
        )
    return caller.takes_masks and available


def _why_not_exact(modes: BaseModes, wrapper: str | None, masked: bool, samples: bool) -> str | None:
    for applies, reason in (
        (wrapper, f"it acts through {wrapper}"),
        (masked, "it reads action masks"),
        (not isinstance(modes, Modes), "it acts on kits"),
        (modes.observation == "pipeline", "it observes the pipeline"),
        (samples, _SAMPLES),
    ):
        if applies:
            return reason
    return None
