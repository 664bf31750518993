"""What the report's page shows of runs that are not on the scorecard: a section for each suite."""

import base64
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import NamedTuple, TypeVar

from matplotlib.figure import Figure

from finalphase.benchmark.experiments.suites import MAIN_SUITES
from finalphase.benchmark.experiments.tracks import PPO_ALONE, RECIPE, RECIPES
from finalphase.benchmark.reporting import figures
from finalphase.benchmark.reporting.intervals import Aggregate, interquartile_mean
from finalphase.benchmark.reporting.summary import (
    Cell,
    Grouped,
    having,
    label_of,
    labels_in,
    median_gap,
)
from finalphase.benchmark.running.store import Result
from finalphase.envs.models import problem_from_dict
from finalphase.support.pictures import png

Panel = TypeVar("Panel")

_MOST_PANELS = 24
_MOST_OVERVIEW_ROWS = 40
_NEGLIGIBLE_GAP = 0.01


class Picture(NamedTuple):
    """A figure as a PNG image in base 64, with its caption."""

    caption: str
    image: str

    @classmethod
    def of(cls, caption: str, figure: Figure) -> "Picture":
        """Draw a figure."""
        return cls(caption, base64.b64encode(png(figure)).decode())


class GapTable(NamedTuple):
    """Some problems, and the interquartile mean of each agent that ran on all of them."""

    problems: list[str]
    aggregates: dict[str, Aggregate | None]


class WonBack(NamedTuple):
    """The gaps of the paper's formula and of the recipe, and the share of the first that the recipe wins back."""

    problem: str
    formula: float
    learned: float
    share: float | None


@dataclass(frozen=True)
class Section:
    """The runs on one suite, with its tables and pictures. ``references`` has a score on each problem that has any."""

    title: str
    cells: dict[str, dict[str, Cell]]
    labels: dict[str, str]
    references: dict[str, Mapping[str, object]]
    tables: list[GapTable]
    ranges: list[list[Result]]
    won_back: list[WonBack]
    pictures: list[Picture]
    folded_pictures: list[Picture]


def opening_pictures(grouped: Grouped) -> list[Picture]:
    """The pictures that the page opens with. They leave out the recipe's variants, unless there is nothing else."""
    main = having(grouped, _is_no_variant) or grouped
    with_gaps = having(main, lambda run: not run["score"] or run["score"]["gap"] is not None)
    if not _scored(with_gaps):
        return []
    caption = "Gap by agent and problem: the median, its interval and every seed. Gaps below 0.001% are drawn there"
    pictures = [_picture(caption, figures.overview_figure, with_gaps, _MOST_OVERVIEW_ROWS)]
    with_curves = having(_scored(with_gaps), lambda run: run["curve"])
    if with_curves:
        draw = partial(figures.curve_panels, agents=with_gaps)
        pictures.append(
            _picture(
                "Gap against steps during training: the median and its interval", draw, with_curves, _MOST_OVERVIEW_ROWS
            )
        )
    return pictures


def sections_of(grouped: Grouped) -> list[Section]:
    """A section for each suite that has runs, and one for all other problems."""
    rest = dict(grouped)
    parts = {}
    for suite in MAIN_SUITES.values():
        names = [
            name for name in rest if suite.problems.get(name) == problem_from_dict(_any_run(rest[name])["problem"])
        ]
        parts[suite.title] = {name: rest.pop(name) for name in names}
    parts["Other problems"] = rest
    return [_section(title, problems) for title, problems in parts.items() if problems]


def _section(title: str, problems: Grouped) -> Section:
    cells = {name: {agent: Cell(runs) for agent, runs in agents.items()} for name, agents in problems.items()}
    scored = _scored(problems)
    on_ranges = having(scored, lambda run: "test_sets" in run)
    ranges = [runs for agents in on_ranges.values() for runs in agents.values()]

    pictures = []
    explained = having(scored, lambda run: run["score"]["regret"] and run["score"]["gap"] is not None)
    if explained:
        pictures.append(_picture("Where the regret arises", figures.regret_shares_figure, explained))
    for runs in ranges:
        caption = f"{label_of(runs[0])} on {runs[0]['problem_name']}: gap against each quantity, median of the seeds"
        pictures.append(Picture.of(caption, figures.range_figure(runs)))

    learners = having(scored, lambda run: run["seed"] is not None and _is_no_variant(run))
    return Section(
        title=title,
        cells=cells,
        labels=labels_in(problems),
        references={name: _any_run(agents)["score"] for name, agents in scored.items()},
        tables=_gap_tables(cells),
        ranges=ranges,
        won_back=_won_back(having(problems, lambda run: run["score"])),
        pictures=pictures,
        folded_pictures=[*_level_pictures(scored), *_regret_pictures(learners or scored)],
    )


def _gap_tables(cells: dict[str, dict[str, Cell]]) -> list[GapTable]:
    """A table for each set of problems that some agent ran on, since only the same problems can share an aggregate."""
    problems_of: dict[str, list[str]] = {}
    for name, agents in cells.items():
        for agent in agents:
            problems_of.setdefault(agent, []).append(name)
    tables: list[GapTable] = []
    for names in sorted(problems_of.values(), key=len, reverse=True):
        if any(table.problems == names for table in tables):
            continue
        rivals = [agent for agent, ran_on in problems_of.items() if set(names) <= set(ran_on)]
        tables.append(GapTable(names, {agent: _aggregate([cells[name][agent] for name in names]) for agent in rivals}))
    return tables


def _aggregate(cells: list[Cell]) -> Aggregate | None:
    if not all(cell.is_whole for cell in cells):
        return None
    by_seed = [Cell(sorted(cell.runs, key=lambda run: run["seed"] or 0)) for cell in cells]
    gaps = [cell.gaps for cell in by_seed if None not in cell.gaps]
    return interquartile_mean(gaps) if gaps else None


def _won_back(problems: Grouped) -> list[WonBack]:
    rows = []
    for name, agents in problems.items():
        if RECIPE not in agents or "paper-formula" not in agents:
            continue
        formula = median_gap(agents["paper-formula"])
        learned = median_gap(agents[RECIPE])
        if formula is not None and learned is not None:
            rows.append(WonBack(name, formula, learned, 1 - learned / formula if formula > _NEGLIGIBLE_GAP else None))
    return rows


def _level_pictures(problems: Grouped) -> list[Picture]:
    """A picture for each learner that has levels, and one for all the rules, which have no seeds."""
    with_levels = having(problems, lambda run: run["staircase"])
    with_levels = having(with_levels, _is_no_variant) or with_levels
    learners = having(with_levels, lambda run: run["seed"] is not None)
    groups = {
        f"{label}: order-up-to levels of every seed": {
            name: {agent: runs} for name, runs in _runs_of(agent, learners).items()
        }
        for agent, label in labels_in(learners).items()
    }
    groups["Order-up-to levels of the fixed policies"] = having(with_levels, lambda run: run["seed"] is None)
    return [_picture(caption, figures.staircase_panels, group) for caption, group in groups.items() if group]


def _regret_pictures(problems: Grouped) -> list[Picture]:
    with_regret = having(problems, lambda run: run["score"]["regret"])
    pictures = []
    for agent, label in labels_in(problems).items():
        panels = _runs_of(agent, with_regret)
        if panels:
            caption = f"{label}: regret by remaining time and position, first seed"
            pictures.append(_picture(caption, figures.regret_panels, panels))
    return pictures


def _picture(
    caption: str, draw: Callable[[dict[str, Panel]], Figure], panels: dict[str, Panel], most: int = _MOST_PANELS
) -> Picture:
    if len(panels) > most:
        caption += f" (the first {most} of {len(panels)} problems)"
    return Picture.of(caption, draw(dict(islice(panels.items(), most))))


def _scored(grouped: Grouped) -> Grouped:
    """The runs that have a score."""
    kept: Grouped = {}
    for name, agents in grouped.items():
        for agent, runs in agents.items():
            scored = Cell(runs).scored
            if scored:
                kept.setdefault(name, {})[agent] = scored
    return kept


def _is_no_variant(run: Result) -> bool:
    return run["agent"] in (RECIPE, PPO_ALONE) or run["agent"] not in RECIPES


def _runs_of(agent: str, problems: Grouped) -> dict[str, list[Result]]:
    return {name: agents[agent] for name, agents in problems.items() if agent in agents}


def _any_run(agents: dict[str, list[Result]]) -> Result:
    return next(iter(agents.values()))[0]
