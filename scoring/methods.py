"""`score`: prepare the agent, choose among the three methods, and price what it does."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import NamedTuple

from finalphase.envs import Problem
from finalphase.envs.core.fields import Fields
from finalphase.envs.core.streams import derived_seed
from finalphase.scoring.layers import AnyEnv
from finalphase.scoring.libraries import warn
from finalphase.scoring.other_problems import other_problem_note, outside_range_note, own_problem
from finalphase.scoring.playing.chance import seeded_generators
from finalphase.scoring.playing.interfaces import (
    USE_WATCH,
    Agent,
    has_method,
    problem_of,
    whole_agent,
)
from finalphase.scoring.playing.players import ActorPlayer, Player, PolicyPlayer
from finalphase.scoring.playing.preparing import Request, prepare
from finalphase.scoring.playing.stages import Played
from finalphase.scoring.pricing.consistency import disagreement, drift, may_disagree
from finalphase.scoring.pricing.episodes import Recorded, first_episodes
from finalphase.scoring.pricing.models import pricer_for
from finalphase.scoring.pricing.samples import Sample, reference_for
from finalphase.scoring.pricing.switching import NotExactError
from finalphase.scoring.progress import advance, expect_decisions, progress_on_terminal
from finalphase.scoring.result import OutsideRangeWarning, Score
from finalphase.scoring.settings import Setting, setting_for
from finalphase.support.arrays import Floats
from finalphase.support.checks import one_of, whole

METHODS = ("exact", "regret", "sampled")
DEFAULT_EPISODES = 1_000
MAX_DECISIONS = 50_000_000
_SECOND_LOOK = 8  # times as many episodes, which never enter the score


def score(
    agent: Agent,
    problem: AnyEnv | Fields | None = None,
    method: str | None = None,
    *,
    episodes: int | None = None,
    seed: int = 0,
    deterministic: bool = True,
    env: AnyEnv | None = None,
) -> Score:
    """Score an agent against the reference policy. It plays on copies, so the originals stay as they are.

    Args:
        agent: a function from an observation to an action, with no memory or with a ``.reset()`` that clears it; or
            an object with Stable-Baselines3's ``.predict``, with ``.order(remaining, position, initial)``, or with
            ``.play(env)``, which plays one episode by itself.
        problem: the environment that the agent acts in, with all its wrappers; or a problem, for an agent that
            needs no environment. By default, the agent's own.
        method: ``"exact"``, ``"regret"`` or ``"sampled"``. By default, the first of these that is valid.
        episodes: how many to play, unless the method is exact: 1,000, or fewer if they are very long.
        seed: fixes the demands, so that agents scored with one seed meet the same ones, and any sampled actions.
        deterministic: passed to an agent that takes it. If it is false and cannot be passed on, a warning says so.
        env: another name for ``problem``. Give both to score an agent of a range's environment on one problem.

    Example:
        ```python
        result = score(lambda observation: 5, gym.make("FinalPhase-v0"))  # always order up to 4
        print(result.method, result.gap)
        ```
    """
    (result,) = scores_on(agent, [problem], env, Options.checked(method, episodes, seed, deterministic))
    return result


@dataclass(frozen=True)
class Options:
    """The arguments of `score` that say how to score, and whether to warn of a problem outside the agent's range."""

    method: str | None
    episodes: int | None
    seed: int
    deterministic: bool
    warns_outside: bool = True

    @classmethod
    def checked(cls, method: str | None, episodes: int | None, seed: int, deterministic: bool) -> "Options":
        """From what a user gave."""
        if method is not None:
            one_of("method", method, METHODS)
        if episodes is not None:
            episodes = whole("episodes", episodes, at_least=2)
        return cls(method, episodes, whole("seed", seed), deterministic)


class _Scored(NamedTuple):
    """A score in the units that it was played in, with what its note must say and what it must warn of too."""

    result: Score
    remarks: list[str]
    doubts: list[str]


def scores_on(
    agent: Agent,
    problems: Sequence[AnyEnv | Fields | None],
    env: AnyEnv | None,
    options: Options,
    progress: Callable[[int, int], object] | None = None,
) -> list[Score]:
    """The score on each problem. ``progress`` is called with (done, total), in place of the line on a terminal."""
    agent = whole_agent(agent)
    settings = [setting_for(agent, problem, env) for problem in problems]
    # Problems that share a batch should have episodes of a like length.
    order = sorted(range(len(settings)), key=lambda place: -getattr(settings[place].problem, "mean_steps", 0))
    found: dict[int, _Scored] = {}
    with nullcontext() if progress else progress_on_terminal(len(settings)):
        for place, scored in zip(
            order, _each_scored(agent, [settings[place] for place in order], options), strict=True
        ):
            found[place] = scored
            advance(problems=1)
            if progress:
                progress(len(found), len(settings))
    return [_reported(agent, setting, found[place], options) for place, setting in enumerate(settings)]


def score_in(agent: Agent, setting: Setting, options: Options) -> Score:
    """The score in one setting, which may hold a truth that the agent is not told."""
    with progress_on_terminal(1):
        (scored,) = _each_scored(agent, [setting], options)
    return _reported(agent, setting, scored, options)


def _each_scored(agent: Agent, settings: Sequence[Setting], options: Options) -> Iterator[_Scored]:
    """One checked copy of the agent serves for all the problems, if it can."""
    action_seed = derived_seed(options.seed, "actions")
    as_played = [setting.pinned or setting.where for setting in settings]
    # An agent with for_problem makes a policy of its own for each.
    may_move = all(isinstance(problem, Problem) for problem in as_played) and not has_method(agent, "for_problem")
    moving: ActorPlayer | None = None  # the last problem's player, if it serves this one too
    played_ahead: list[Played] = []
    for place, setting in enumerate(settings):
        with seeded_generators(action_seed):
            if moving is not None:
                moving.move_to(Problem.expect(as_played[place], "a range of problems"))
            request = Request(options.deterministic, action_seed, setting.pinned, setting.truth)
            player = moving or prepare(agent, setting.where, request)
            moving = _movable(player) if may_move and place + 1 < len(settings) else None
            if moving is not None and not played_ahead:
                played_ahead = _played_together(moving, as_played[place:], options)
            result, doubts = _priced(player, options, played_ahead.pop(0) if played_ahead else None)
            if moving is None and (learning := player.doubt_about_learning()):
                doubts.append(learning)
        yield _Scored(result, player.remarks, doubts)


def _movable(player: Player) -> ActorPlayer | None:
    """The player, if it would get the score on another problem that a new one does. Generators must start afresh."""
    return player if isinstance(player, ActorPlayer) and not player.habits.uses_chance else None


def _played_together(player: ActorPlayer, problems: Sequence[AnyEnv | Fields], options: Options) -> list[Played]:
    """The episodes of the first few problems, if their scores need episodes and those fit in one batch."""
    if options.method == "exact" or (options.method is None and not player.why_not_exact):
        return []
    parts = [Problem.expect(problem, "a range of problems") for problem in problems]
    return player.play_on(parts, derived_seed(options.seed, "scoring"), options.episodes or DEFAULT_EPISODES)


def _reported(agent: Agent, setting: Setting, scored: _Scored, options: Options) -> Score:
    """Give the warnings, and return the score with its whole note, in its problem's own units."""
    result, remarks, doubts = scored
    own = own_problem(agent)
    if own is None and setting.pinned:
        own = problem_of(setting.where)
    outside = outside_range_note(own, setting.problem)
    if outside and options.warns_outside:
        warn(outside, OutsideRangeWarning)
    for doubt in doubts:
        warn(doubt)

    notes = [result.note, *remarks, other_problem_note(own, setting.problem), outside, *doubts]
    result = replace(result, note="; ".join(filter(None, notes)) or None)
    if setting.pinned and isinstance(setting.problem, Problem):
        return result.in_units(setting.problem.initial_price, setting.problem.horizon)
    return result


def _priced(player: Player, options: Options, played: Played | None) -> tuple[Score, list[str]]:
    """The score by the chosen method or the first valid one, and any doubts. ``played`` may hold its episodes."""
    if options.method not in (None, "exact"):
        return _from_episodes(player, options, played)
    try:
        return _exact(player), []
    except NotExactError as error:
        if options.method == "exact":
            raise NotExactError(f"no exact score for this agent: {error}. Leave method out to get one") from None
        note = f"not exact: {error}"
    method = "sampled" if pricer_for(player.problem).why_no_regret(player.problem) else "regret"
    result, doubts = _from_episodes(player, replace(options, method=method), played)
    return replace(result, note=note), doubts


def _exact(player: Player) -> Score:
    problem = player.problem
    pricer = pricer_for(problem)
    reason = pricer.why_not_exact(problem) or player.why_not_exact
    if reason:
        raise NotExactError(reason)
    service = pricer.exact(player.order, problem)
    player.confirm_exact()
    reference = reference_for(problem)
    return Score("exact", sum(service.cost_by_kind.values()), reference.kind, reference.expected_cost, **vars(service))


def _from_episodes(player: Player, options: Options, played: Played | None) -> tuple[Score, list[str]]:
    problem = player.problem
    episodes = _episodes_to_play(options.episodes, problem.mean_steps)
    by_regret = options.method == "regret"
    why_no_regret = pricer_for(problem).why_no_regret(problem)
    if by_regret and why_no_regret:
        raise ValueError(f'no regret score: {why_no_regret}. Use method="sampled"')

    reference = reference_for(problem)
    first_seed = derived_seed(options.seed, "scoring")
    recorded = _played(player, first_seed, episodes) if played is None else _counted(played)
    sample = Sample(problem, recorded, by_regret, reference)
    if sample.has_repeats():
        raise ValueError(
            "the same episode was played more than once: a wrapper replaces the seed of reset(), or .play sets one"
        )
    if by_regret:
        result, excess = sample.regret_score()
    else:
        of_reference = _played(PolicyPlayer(reference, problem), first_seed, episodes)
        result, excess = sample.paired_score(Sample(problem, of_reference, False, reference))

    change = drift(excess)
    if change:
        raise ValueError(
            f"this agent or one of its wrappers changes while it is scored: {change}. "
            f"Switch all learning off, or {USE_WATCH}"
        )
    doubt = _doubt_about(sample, excess, player, first_seed + episodes) if by_regret else None
    doubts = [f"{doubt}. To see its decisions, {USE_WATCH}"] if doubt else []
    return replace(result, seed=options.seed), doubts


def _doubt_about(sample: Sample, regrets: Floats, player: Player, next_seed: int) -> str | None:
    """How the regret estimate disagrees with the plain average. If a small sample cannot tell, a larger one does."""
    doubt = disagreement(sample, regrets)
    more = min(_SECOND_LOOK * len(regrets), DEFAULT_EPISODES)
    if doubt or more <= len(regrets) or not may_disagree(sample, regrets):
        return doubt
    larger = Sample(sample.problem, _played(player, next_seed, more), True, sample.reference)
    return disagreement(larger, larger.regrets()[1])


def _episodes_to_play(asked_for: int | None, mean_steps: float) -> int:
    episodes = asked_for or min(DEFAULT_EPISODES, int(MAX_DECISIONS / 10 / mean_steps))
    decisions = episodes * mean_steps
    if decisions > MAX_DECISIONS:
        raise ValueError(f"{episodes:,} episodes make {decisions:,.0f} decisions, past the limit of {MAX_DECISIONS:,}")
    return episodes


def _played(player: Player, first_seed: int, count: int) -> Iterator[Recorded]:
    """Play ``count`` episodes; episode i has the seed ``first_seed + i``."""
    expect_decisions(count * player.problem.mean_steps)
    done = 0
    while done < count:
        played = player.play(first_seed + done, count - done)
        done += played.episodes
        yield from _counted(played)


def _counted(played: Played) -> Iterator[Recorded]:
    journals, left = played
    for journal in journals:
        if left > 0:
            yield Recorded(journal, first_episodes(journal, min(left, journal.copies)))
        left -= journal.copies
