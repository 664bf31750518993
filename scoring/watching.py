"""Watching a user's own loop, and pricing what happened in it."""

import math
import os
import pickle
import tempfile
import uuid
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from scipy.special import fdtrc, stdtrit

from finalphase.envs.core.env_base import Simulated
from finalphase.envs.core.journal import Journal
from finalphase.envs.core.policy import modes_of
from finalphase.scoring.layers import has_subprocesses, on_each_base
from finalphase.scoring.pricing.episodes import Episodes, rows_of, whole_episodes
from finalphase.scoring.pricing.models import pricer_for
from finalphase.scoring.pricing.samples import Sample, reference_for, standard_error
from finalphase.scoring.pricing.true_values import decision_table, problems_in
from finalphase.scoring.result import Score
from finalphase.support.arrays import Floats

MAX_STEPS = 20_000_000
# A few resets in mid-episode are normal, as each call of a trainer begins with one. Many select short episodes.
_HARMLESS_CUTS, _HARMLESS_SHARE = 2, 0.01
_SIGNIFICANT = 1e-3


def watch(env: Any) -> "Watcher":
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

    def __init__(self, envs: list[Any]) -> None:
        modes = [modes_of(env) for env in envs]
        if not modes or any(other != modes[0] for other in modes):
            raise ValueError("watch takes one or more environments, which all have the same problem and modes")
        self._modes, self._name = modes[0], uuid.uuid4().hex
        self._envs = list({id(env.unwrapped): env for env in envs}.values())
        self._bequests: list[list[Path | None]] = []
        self._journals: list[Journal] | None = None
        self._folder: tempfile.TemporaryDirectory[str] | None = None

    def __enter__(self) -> Self:
        if self._bequests:
            raise ValueError("a watcher serves one with block: call watch again")
        if any(has_subprocesses(env.unwrapped) for env in self._envs):
            self._folder = tempfile.TemporaryDirectory(prefix="finalphase-")
        share = MAX_STEPS / sum(getattr(env.unwrapped, "num_envs", 1) for env in self._envs)
        for env in self._envs:
            folder = self._folder.name if self._folder and has_subprocesses(env.unwrapped) else None
            self._bequests.append(on_each_base(env, _open_journal, self._name, share, folder))
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        try:
            self._journals = self._fetch(closing=True)
        except Exception:
            if error_type is None:  # else the user's own error, which may have ended a subprocess, says more
                raise
        finally:
            if self._folder is not None:
                self._folder.cleanup()

    def score(self) -> Score:
        """The score of what was played, from the first k whole episodes of every copy.

        Stopping after so many steps favours short episodes, so k is the largest number that all copies reached.
        ``episodes`` says how many that makes. The method is regret or, without optimal values, a plain ``"average"``.
        """
        found = self._episodes()
        if any(journal.replayed for journal, _ in found):
            raise ValueError("recorded demand was replayed, and that is no sample of the problem's own demand")
        counts = np.concatenate([np.bincount(episodes.copy, minlength=journal.copies) for journal, episodes in found])
        each = int(counts.min())
        if each * len(counts) < 2:
            raise ValueError(
                f"too few whole episodes: a score needs two, and one in every copy, but some copy of {len(counts):,} "
                f"has {each}. Play longer, from reset() to the horizon, and with no time limit"
            )
        found = [(journal, rows_of(episodes, episodes.number < each)) for journal, episodes in found]
        notes = [f"it used the first {each:,} of each copy's whole episodes", *_cuts_in(found, each)]
        distinct, _ = problems_in(found)
        if len(distinct) > 1:
            raise ValueError(
                f"these episodes are of {len(distinct):,} problems of a range, but a score is of one problem: "
                'fix it with reset(options={"problem": p}) or a range of one point, or use score_range'
            )
        problem = self._modes.problem_with(distinct[0].tolist())
        why_no_regret = pricer_for(problem).why_no_regret(problem)
        sample = Sample(problem, found, not why_no_regret, reference_for(problem))
        if sample.has_repeats():
            raise ValueError("the same episode was played more than once: give each reset and each copy its own seed")
        if why_no_regret:
            result, excess = sample.average_score(), sample.costs
            notes.append(f"a plain average, with no regret: {why_no_regret}")
        else:
            result, excess = sample.regret_score()
        if (widening := _widening(excess.reshape(len(counts), each))) > 1:
            notes.append(
                "the copies rise and fall together, as in learning or with shared noise, so the interval is wider"
            )
            result = replace(
                result, stderr=widening * result.stderr, difference_stderr=widening * result.difference_stderr
            )
        return replace(result, note="; ".join(notes))

    def decisions(self, action_values: bool = False) -> dict[str, np.ndarray]:
        """NumPy columns with a row for each decision of every whole episode, in order of copy and then of time.

        | column | meaning |
        |---|---|
        | `copy`, `episode`, `step` | where the row belongs; `step` counts the copy's steps since watching began |
        | `time`, `observation`, `ordered`, `reward` | as the unwrapped environment had them |
        | `best_order`, `regret` | the best parts to order, and what the decision cost more than the best one |
        | `optimal_value` | V*: the best expected return from this state on, in the environment's own reward |
        | `policy_value` | that, less the regrets from this row to the episode's end |
        | `optimal_action_values` | Q*, a column for each discrete action; only with ``action_values``; not for kits |
        """
        found = self._episodes()
        if not any(len(episodes.copy) for _, episodes in found):
            raise ValueError("too few whole episodes: none was watched from reset() to the horizon")
        return decision_table(self._modes, found, action_values)

    def _episodes(self) -> list[tuple[Journal, Episodes]]:
        if not self._bequests:
            raise ValueError("nothing was watched: play inside `with finalphase.watch(env) as watcher:`")
        journals = self._journals or self._fetch(closing=False)
        if any(journal.overflowed for journal in journals):
            raise ValueError(f"the journal is past its limit of {MAX_STEPS:,} steps: watch a shorter stretch at a time")
        return [(journal, whole_episodes(journal)) for journal in journals]

    def _fetch(self, closing: bool) -> list[Journal]:
        journals = []
        for env, bequests in zip(self._envs, self._bequests, strict=True):
            if has_subprocesses(env.unwrapped) and env.unwrapped.closed:
                if not all(file and file.exists() for file in bequests):
                    raise ValueError("the subprocesses ended with their journals: close the environment after watching")
                journals += [pickle.loads(file.read_bytes()) for file in bequests if file]
            else:
                journals += on_each_base(env, _journal_of, self._name, closing)
        return journals


def _open_journal(base: Simulated, name: str, steps_a_copy: float, folder: str | None) -> Path | None:
    bequest = Path(folder, str(os.getpid())) if folder else None
    base.simulator.open_journal(name, most_steps=steps_a_copy * base.simulator.copies, bequest=bequest)
    return bequest


def _journal_of(base: Simulated, name: str, closing: bool) -> Journal:
    return base.simulator.journals.pop(name) if closing else base.simulator.journals[name]


def _cuts_in(found: list[tuple[Journal, Episodes]], each: int) -> list[str]:
    """A note on the episodes that a reset cut short. Long ones are cut more often, so many cuts are refused."""
    cuts = np.concatenate([episodes.cut_before[episodes.number == each - 1] for _, episodes in found])
    if cuts.max() > max(_HARMLESS_CUTS, _HARMLESS_SHARE * each):
        raise ValueError(
            f"{cuts.sum():,} episodes were cut off before the horizon, so the whole ones are the short ones: "
            "remove any time limit, and reset only when an episode has ended"
        )
    if not cuts.any():
        return []
    note = f"{cuts.sum():,} episode(s) were cut off by a reset and are left out, which may favour short ones"
    warnings.warn(note, stacklevel=3)
    return [note]


def _widening(excess: Floats) -> float:
    """The factor on the error, if the copies' n-th episodes are clearly alike. Then each n counts as one sample."""
    copies, each = excess.shape
    if min(copies, each) < 2 or not (within := excess.var(axis=0, ddof=1).mean()):
        return 1.0
    means = excess.mean(axis=0)
    if fdtrc(each - 1, each * (copies - 1), copies * means.var(ddof=1) / within) > _SIGNIFICANT:
        return 1.0
    fewer_samples = stdtrit(each - 1, 0.975) / stdtrit(math.prod(excess.shape) - 1, 0.975)
    return float(fewer_samples * standard_error(means) / standard_error(excess.ravel()))
