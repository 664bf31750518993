"""Watching a user's own loop, and pricing what happened in it."""

import math
import os
import pickle
import tempfile
import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, Self

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from scipy.special import fdtrc, stdtrit

from finalphase.envs.core.base_policy import modes_of
from finalphase.envs.core.journal import Journal
from finalphase.envs.final_phase_env import Simulated
from finalphase.envs.models import SingleProblem
from finalphase.scoring.layers import AnyEnv, has_subprocesses, layers, on_each_base
from finalphase.scoring.policy_chances import chances_of
from finalphase.scoring.pricing.episodes import (
    Recorded,
    chosen_from,
    count_of,
    loop_steps,
    problems_in,
    rows_of,
    steps_of,
    whole_episodes,
)
from finalphase.scoring.pricing.policy_values import require_policy_values
from finalphase.scoring.pricing.samples import Sample, check_luck, ignoring_underflow, pricer_for, reference_for
from finalphase.scoring.pricing.true_values import decision_table
from finalphase.scoring.result import Score, ScoreWarning
from finalphase.support.arrays import Floats, Observations, standard_error

MAX_STEPS = 20_000_000
# A few resets in mid-episode are normal, as each call of a trainer begins with one. Many select short episodes.
_HARMLESS_CUTS = 2
_HARMLESS_SHARE = 0.01
_SIGNIFICANT = 1e-3


def watch(env: AnyEnv) -> "Watcher":
    """Watch an environment while any code plays or trains in it. It sets no seed, and changes nothing that is seen.

    Args:
        env: a finalphase environment under any wrappers: single, vector or Stable-Baselines3's, in subprocesses
            too. Or a list of them, with one problem and the same modes.

    Example:
        ```python
        with finalphase.watch(env) as watcher:
            model.learn(10_000)
        print(watcher.score())
        ```
    """
    return Watcher(list(env) if isinstance(env, list | tuple) else [env])


class Watcher:
    """What `watch` gives. It records within its ``with`` block, and can be read during that or afterwards."""

    def __init__(self, envs: list[AnyEnv]) -> None:
        modes = [modes_of(env) for env in envs]
        if not modes or any(other != modes[0] for other in modes):
            raise ValueError("watch takes one or more environments, which all have the same problem and modes")
        self._modes = modes[0]
        self._name = uuid.uuid4().hex
        self._envs = list({id(env.unwrapped): env for env in envs}.values())
        # For each environment, the files that its subprocesses save their journals in if they are closed.
        self._files: list[list[Path | None]] = []
        self._journals: list[Journal] | None = None
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        if self._files:
            raise ValueError("a watcher serves one with block: call watch again")
        steps_a_copy = MAX_STEPS / sum(getattr(env.unwrapped, "num_envs", 1) for env in self._envs)
        for env in self._envs:
            folder = None
            if has_subprocesses(env.unwrapped):
                folder = self._cleanup.enter_context(tempfile.TemporaryDirectory(prefix="finalphase-"))
            self._files.append(on_each_base(env, _open_journal, self._name, steps_a_copy, folder))
            self._cleanup.enter_context(_restarts_counted(env, self._name))
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        try:
            self._journals = self._fetch(closing=True)
        except Exception:
            if error_type is None:  # else the user's own error, which may have ended a subprocess, says more
                raise
        finally:
            self._cleanup.close()

    @ignoring_underflow()
    def score(self) -> Score:
        """The score of what was played, from the first k whole episodes of every copy.

        Stopping after so many steps favours short episodes, so k is the largest number that all copies reached.
        ``episodes`` says how many that makes. The method is regret or, without optimal values, a plain ``"average"``.
        """
        recorded, copies, note = _equally_many(self._recorded())
        notes = [note]
        problem = self._only_problem(recorded)
        why_no_regret = pricer_for(problem).why_no_regret(problem)
        sample = Sample(problem, steps_of(recorded), not why_no_regret, reference_for(problem))
        if sample.has_repeats():
            raise ValueError("the same episode was played more than once: give each reset and each copy its own seed")

        if why_no_regret:
            result = sample.average_score()
            excess = sample.costs
            notes.append(f"a plain average, with no regret: {why_no_regret}")
        else:
            result, excess = sample.regret_score()
            check_luck(sample, excess)

        widening = _widening(excess.reshape(copies, -1))
        if widening > 1:
            notes.append(
                "the copies rise and fall together, as in learning or with shared noise, so the interval is wider"
            )
            result = replace(
                result, stderr=widening * result.stderr, difference_stderr=widening * result.difference_stderr
            )
        return replace(result, note="; ".join(notes))

    def _only_problem(self, recorded: list[Recorded]) -> SingleProblem:
        distinct, _ = problems_in(recorded)
        if len(distinct) > 1:
            raise ValueError(
                f"these episodes are of {len(distinct):,} problems of a range, but a score is of one problem: "
                'fix it with reset(options={"problem": p}) or a range of one point, or use score_range'
            )
        problem: SingleProblem = self._modes.problem_with(distinct[0].tolist())
        return problem

    @ignoring_underflow()
    def decisions(self, action_values: bool = False, policy: object = None) -> dict[str, np.ndarray]:
        """NumPy columns with a row for each decision of every whole episode, in order of copy and then of time.

        | column | meaning |
        |---|---|
        | `copy`, `episode`, `step` | where the row belongs; `step` counts your calls of ``step`` since watching began |
        | `time`, `observation`, `ordered`, `reward` | as the unwrapped environment had them |
        | `best_order`, `regret` | the best parts to order, and V* - Q* of the action that was taken |
        | `optimal_value` | V*: the best expected return from this state on |
        | `owed` | the part of the values that a reward delay still holds back; 0 without one |
        | `policy_value` | V*, less the regrets from this row to the episode's end: a sample of the agent's value |
        | `value`, `advantage` | with ``policy``: its exact V, and its Q - V of the action that was taken |
        | `optimal_action_values`, `action_values` | with ``action_values``: Q*, and with ``policy`` its Q |

        Values and regrets are in the environment's own reward, and values include what a delay still owes. Each row
        is right by itself. It warns if so many episodes are unfinished that averages over rows mislead.

        Args:
            action_values: add the values of every discrete action, with a column for each. Kits have none.
            policy: a function from a NumPy batch of ``"position"`` observations, as the unwrapped environment has
                them, to a row of the actions' chances for each; or an agent with such a ``.probabilities``. Or an
                on-policy Stable-Baselines3 model, which is asked through its ``VecNormalize`` and taken to sample.
        """
        recorded = self._recorded()
        if not count_of(recorded):
            raise ValueError("too few whole episodes: none was watched from reset() to the horizon")
        chances = None
        if policy is not None:
            sample = _some_observations(recorded)
            chances = chances_of(policy, require_policy_values(self._modes), self._envs[0], sample)
        table = decision_table(self._modes, recorded, action_values, chances)
        _warn_if_only_short_episodes(recorded)
        if self._is_out_of_step(recorded):
            del table["step"]
            message = "the copies took different numbers of steps, so `step` does not count yours and is left out"
            warnings.warn(message, ScoreWarning, stacklevel=3)
        return table

    def _is_out_of_step(self, recorded: list[Recorded]) -> bool:
        """All copies of a vector environment take as many steps, unless a wrapper within it makes steps of its own."""
        steps = (len(journal.rows()) + len(journal.restart_rows) for journal, _ in recorded)
        return any(len(set(islice(steps, len(files)))) > 1 for files in self._files)

    def _recorded(self) -> list[Recorded]:
        if not self._files:
            raise ValueError("nothing was watched: play inside `with finalphase.watch(env) as watcher:`")
        journals = self._journals or self._fetch(closing=False)
        if any(journal.overflowed for journal in journals):
            raise ValueError(f"the journal is past its limit of {MAX_STEPS:,} steps: watch a shorter stretch at a time")
        return [Recorded(journal, whole_episodes(journal)) for journal in journals]

    def _fetch(self, closing: bool) -> list[Journal]:
        journals = []
        for env, files in zip(self._envs, self._files, strict=True):
            if has_subprocesses(env.unwrapped) and env.unwrapped.closed:
                if not all(file and file.exists() for file in files):
                    raise ValueError("the subprocesses ended with their journals: close the environment after watching")
                journals += [pickle.loads(file.read_bytes()) for file in files if file]
            else:
                journals += on_each_base(env, _journal_of, self._name, closing)
        return journals


def _open_journal(base: Simulated, name: str, steps_a_copy: float, folder: str | None) -> Path | None:
    flush_to = Path(folder, str(os.getpid())) if folder else None
    base.simulator.open_journal(name, most_steps=steps_a_copy * base.simulator.copies, flush_to=flush_to)
    return flush_to


def _journal_of(base: Simulated, name: str, closing: bool) -> Journal:
    return base.simulator.journals.pop(name) if closing else base.simulator.journals[name]


def _some_observations(recorded: list[Recorded]) -> Observations:
    """Those of the first whole episode's decisions."""
    journal, episodes = next(part for part in recorded if len(part.episodes.copy))
    return np.asarray(journal.rows()["observations"][rows_of(episodes, slice(1)).places()])


def _equally_many(recorded: list[Recorded]) -> tuple[list[Recorded], int, str]:
    """As many episodes of each copy as of any other, with the number of copies and a note.

    A reset of all copies cuts long episodes more often than short ones, as the end of the loop does. So each stretch
    between such resets gives the first k episodes of every copy, with a k of its own.
    """
    if any(journal.replayed for journal, _ in recorded):
        raise ValueError("recorded demand was replayed, and that is no sample of the problem's own demand")
    first_copies = np.cumsum([0, *(journal.copies for journal, _ in recorded)])
    copies = int(first_copies[-1])
    copy = np.concatenate([part.episodes.copy + first for part, first in zip(recorded, first_copies, strict=False)])
    start = np.concatenate([loop_steps(journal, episodes.first_step) for journal, episodes in recorded])
    cuts = np.concatenate([episodes.cut_before for _, episodes in recorded])
    cuts -= np.where(np.diff(copy, prepend=-1), 0, np.roll(cuts, 1))  # just before each episode

    begun = [loop_steps(journal, np.nonzero(journal.rows()["outcomes"]["initial"])[0]) for journal, _ in recorded]
    common_starts = np.flatnonzero(np.bincount(np.concatenate(begun)) == copies)
    resets = np.intersect1d(common_starts, start[cuts > 0])
    stretch = np.searchsorted(resets, start, side="right")
    counts = np.zeros((copies, len(resets) + 1), np.int64)
    np.add.at(counts, (copy, stretch), 1)
    group = copy * counts.shape[1] + stretch
    chosen = np.arange(len(group)) - np.searchsorted(group, group) < counts.min(axis=0)[stretch]
    each = int(counts.min(axis=0).sum())
    if each * copies < 2:
        raise ValueError(
            f"too few whole episodes: a score needs two, and one in every copy, but some copy of {copies:,} "
            f"has {each}. Play longer, from reset() to the horizon, and with no time limit"
        )

    # The bias grows as the cuts over the episodes, and the standard error as one over the root of the episodes.
    of_one_copy = np.bincount(copy, cuts * chosen).max()
    at_other_times = (cuts * chosen)[~np.isin(start, resets)].sum()
    most = max(_HARMLESS_CUTS, math.sqrt(each * copies) / 2)
    if of_one_copy > max(_HARMLESS_CUTS, _HARMLESS_SHARE * each) or max(of_one_copy, at_other_times) > most:
        raise ValueError(
            f"{cuts.sum():,} episodes were cut off before the horizon, so the whole ones are the short ones: "
            "remove any time limit, and reset only when an episode has ended"
        )
    note = f"it used the first {each:,} of each copy's whole episodes"
    if cuts.any():
        note = f"it used {each:,} whole episodes of each copy, and none of the {cuts.sum():,} that a reset cut off"
    return chosen_from(recorded, chosen), copies, note


def _warn_if_only_short_episodes(recorded: list[Recorded]) -> None:
    """The episodes that are left out are longer than most, and so an average over the rest is biased.

    Over n episodes, that bias grows as the number left out over n, and the standard error as one over the root of n.
    """
    whole = count_of(recorded)
    begun = sum(int(journal.rows()["outcomes"]["initial"].sum()) for journal, _ in recorded)
    left_out = begun - whole
    cut_often = any(
        (episodes.cut_before > max(_HARMLESS_CUTS, _HARMLESS_SHARE * episodes.number.max(initial=0))).any()
        for _, episodes in recorded
    )
    if cut_often or left_out > 2 * math.sqrt(whole):
        warnings.warn(
            f"{left_out:,} of {begun:,} episodes did not reach the horizon and are left out, so these rows favour "
            "short episodes, and averages over them are biased. Play more steps in each copy, with no time limit; "
            "or keep the same number of episodes from every copy, as score() does",
            ScoreWarning,
            stacklevel=4,
        )


def _widening(excess: Floats) -> float:
    """The factor on the error, if the copies' n-th episodes are clearly alike. Then each n counts as one sample."""
    copies, each = excess.shape
    if min(copies, each) < 2:
        return 1.0
    within = excess.var(axis=0, ddof=1).mean()
    if not within:
        return 1.0
    means = excess.mean(axis=0)
    between = copies * means.var(ddof=1)
    if fdtrc(each - 1, each * (copies - 1), between / within) > _SIGNIFICANT:  # an F-test
        return 1.0
    fewer_samples = stdtrit(each - 1, 0.975) / stdtrit(excess.size - 1, 0.975)
    return float(fewer_samples * standard_error(means) / standard_error(excess.ravel()))


@contextmanager
def _restarts_counted(env: AnyEnv, journal_name: str) -> Iterator[None]:
    """For a while, let the journals of this name within ``env`` note each step that only restarts their episode.

    Gymnasium's next-step autoreset spends a call of ``step`` on a ``reset`` of the environment within. That one cannot
    tell such a reset from the user's own, so the user's are marked as they pass the layer that does the autoreset.
    """
    layer = next(filter(_resets_in_a_step, layers(env)), None)
    if layer is None:
        yield
        return
    on_each_base(layer, _count_resets, journal_name, True)
    earlier = vars(layer).get("reset")  # of another watcher
    layer.reset = partial(_users_reset, layer, layer.reset, journal_name)  # a closure would tie a copy to this layer
    try:
        yield
    finally:
        vars(layer).pop("reset", None)
        if earlier is not None:
            layer.reset = earlier


def _users_reset(layer: AnyEnv, reset: Callable[..., Any], journal_name: str, /, *given: Any, **keywords: Any) -> Any:
    """A layer's ``reset``, which counts as no step."""
    on_each_base(layer, _count_resets, journal_name, False)
    result = reset(*given, **keywords)
    on_each_base(layer, _count_resets, journal_name, True)
    return result


def _resets_in_a_step(layer: AnyEnv) -> bool:
    if isinstance(layer, gym.vector.SyncVectorEnv | gym.vector.AsyncVectorEnv):
        return AutoresetMode(layer.autoreset_mode) is AutoresetMode.NEXT_STEP
    return isinstance(layer, gym.wrappers.Autoreset)


def _count_resets(base: Simulated, journal_name: str, as_steps: bool) -> None:
    journal = base.simulator.journals.get(journal_name)
    if journal is not None:  # a copy of the environment has none
        journal.resets_are_steps = as_steps
