"""The results of a benchmark as JSON, CSV and one self-contained page."""

import base64
from collections.abc import Callable, Iterator, Sequence
from importlib.resources import files
from itertools import islice
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from finalphase.benchmark.experiments.scorecard import TASKS
from finalphase.benchmark.experiments.suites import SUITES
from finalphase.benchmark.experiments.tracks import MODEL_AWARE, MODEL_FREE, RECIPES, YARDSTICK
from finalphase.benchmark.reporting import figures
from finalphase.benchmark.reporting.card import Card, task_of
from finalphase.benchmark.reporting.card_figures import card_figure, task_figure
from finalphase.benchmark.reporting.summary import (
    by_problem_and_agent,
    excess_text,
    interquartile_mean,
    median_excess,
    median_gap,
)
from finalphase.benchmark.running.store import Result, check_one_track, write_results
from finalphase.envs.models import problem_from_dict
from finalphase.envs.part.records import COST_KINDS
from finalphase.planning.tables.sheets import write_sheet
from finalphase.support.files import StrPath, write_text
from finalphase.support.pictures import png

REPORT_FILES = ("results.json", "results.csv", "report.html")
_MOST_PANELS = 24
_SCORE_COLUMNS = ("method", "cost", "stderr", "reference", "reference_cost", "difference", "gap")
_MOST_OVERVIEW_ROWS = 40
Grouped = dict[str, dict[str, list[Result]]]


def write_report(results: Sequence[Result], folder: StrPath) -> None:
    """Write ``results.json``, ``results.csv`` and ``report.html`` into ``folder``. All results are of one track."""
    json_file, csv_file, page_file = (Path(folder) / name for name in REPORT_FILES)
    results = [{"track": MODEL_AWARE, **result} for result in results]
    check_one_track([result["track"] for result in results], folder)
    by_problem_and_agent(results)  # refuses runs that do not belong together, before anything is written
    card = Card(results) if any(map(task_of, results)) else None
    write_results(json_file, results)
    rows = [_flat(result) for result in results]
    titles = list(dict.fromkeys(title for row in rows for title in row))
    write_sheet(csv_file, [titles, *([row.get(title) for title in titles] for row in rows)] if rows else [])
    write_text(page_file, _page(results, card))


def _flat(result: Result) -> dict[str, Any]:
    score, sets = result["score"] or {}, result.get("test_sets", {})
    low, high = score.get("gap_interval") or (None, None)
    regret, costs = score.get("regret") or {}, score.get("cost_by_kind", {})
    return {
        "problem": result["problem_name"],
        **{name: result[name] for name in ("agent", "seed")},
        **{name: score.get(name) for name in _SCORE_COLUMNS},
        "gap_low": low,
        "gap_high": high,
        "first_order": result["first_order"],
        **{f"regret_{part}": regret.get(part) for part in figures.REGRET_PARTS[:3]},
        **{f"{kind}_cost": costs.get(kind) for kind in COST_KINDS},
        **{name: score.get(name) for name in ("fill_rate", "parts_scrapped")},
        **{name: result.get(name) for name in ("cpu_seconds", "key", "track", "steps")},
        **{name: result[name] for name in ("unsupported",) if name in result},
        **({"learning_gap": paid["gap"]} if (paid := result.get("learning_regret")) else {}),
        "regret_kit_decisions": regret.get("kit_decisions"),
        **{f"{kind}_cost": cost for kind, cost in costs.items()},
        **{
            f"{name}_{figure}": summary[figure]
            for name, summary in sets.items()
            for figure in ("median", "percentile_95", "worst")
        },
    }


def _page(results: Sequence[Result], card: Card | None) -> str:
    others = [result for result in results if not task_of(result)]
    grouped = by_problem_and_agent([result for result in others if result["score"]])
    budgets = {result["settings"].get("steps") for result in results if result["track"] == MODEL_FREE}
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    template = environment.from_string(files(__package__).joinpath("report.jinja").read_text("utf-8"))
    versions = dict.fromkeys(f"{name} {number}" for result in results for name, number in result["versions"].items())
    return template.render(
        sections=[_section(title, problems) for title, problems in _split(grouped) if problems],
        track=results[0]["track"] if results else MODEL_AWARE,
        card=card,
        card_picture=card and _image("Each learner's gap on each task, beside the yardstick", card_figure(card)),
        task_pictures={task: _image(f"The runs on {task}", task_figure(card, task)) for task in card.tasks}
        if card
        else {},
        tasks=TASKS,
        yardstick=YARDSTICK,
        budgets=", ".join(f"{steps:,}" for steps in sorted(filter(None, budgets))),
        unsupported=[result for result in others if not result["score"]],
        opening=list(_opening(grouped)),
        run_count=len(others),
        versions=", ".join(sorted(versions)),
        excess_text=excess_text,
        median_excess=median_excess,
    )


def _split(grouped: Grouped) -> Iterator[tuple[str, Grouped]]:
    rest = dict(grouped)
    for suite in SUITES[MODEL_AWARE].values():
        problems = suite.problems
        names = [name for name in rest if problems.get(name) == problem_from_dict(_any_run(rest[name])["problem"])]
        yield suite.title, {name: rest.pop(name) for name in names}
    yield "Other problems", rest


def _opening(grouped: Grouped) -> Iterator[dict[str, str]]:
    """The pictures that the page opens with. They leave out the recipe's variants, unless there is nothing else."""
    main = _having(grouped, lambda run: run["agent"] == "ppo" or run["agent"] not in RECIPES) or grouped
    if gaps := _having(main, lambda run: run["score"]["gap"] is not None):
        caption = (
            "Gap by agent and problem: the median of the seeds, and a tick for each. Gaps below 0.001% are drawn there"
        )
        yield _picture(caption, figures.overview_figure, gaps, _MOST_OVERVIEW_ROWS)
    if curves := _having(gaps, lambda run: run["curve"]):
        yield _picture(
            "Gap against steps during training, every seed",
            lambda panels: figures.curve_panels(panels, gaps),
            curves,
            _MOST_OVERVIEW_ROWS,
        )


def _having(grouped: Grouped, wanted: Callable[[Result], object]) -> Grouped:
    """The agents whose every run has what is wanted."""
    kept = {
        name: {agent: runs for agent, runs in agents.items() if all(map(wanted, runs))}
        for name, agents in grouped.items()
    }
    return {name: agents for name, agents in kept.items() if agents}


def _picture(
    caption: str, draw: Callable[[Any], Figure], panels: dict[str, Any], most: int = _MOST_PANELS
) -> dict[str, str]:
    cut = f" (the first {most} of {len(panels)} problems)" if len(panels) > most else ""
    return _image(caption + cut, draw(dict(islice(panels.items(), most))))


def _image(caption: str, figure: Figure) -> dict[str, str]:
    return {"caption": caption, "image": base64.b64encode(png(figure)).decode()}


def _any_run(agents: dict[str, list[Result]]) -> Result:
    return next(iter(agents.values()))[0]


def _section(title: str, problems: Grouped) -> dict[str, Any]:
    covered: dict[str, list[str]] = {}
    for name, agents in problems.items():
        for agent in agents:
            covered.setdefault(agent, []).append(name)
    # Only agents that ran on the same problems can share an aggregate.
    tables = []
    for names in sorted(dict.fromkeys(map(tuple, covered.values())), key=len, reverse=True):
        rivals = [agent for agent, ran_on in covered.items() if set(names) <= set(ran_on)]
        aggregates = {agent: _aggregate([problems[name][agent] for name in names]) for agent in rivals}
        tables.append({"problems": names, "agents": rivals, "aggregates": aggregates})
    learners = _having(
        problems, lambda run: run["seed"] is not None and (run["agent"] == "ppo" or run["agent"] not in RECIPES)
    )
    explained = _having(problems, lambda run: run["score"]["regret"])
    ranges = [
        (name, agent, runs)
        for name, agents in _having(problems, lambda run: "test_sets" in run).items()
        for agent, runs in agents.items()
    ]
    shown = [_picture("Where the regret arises", figures.regret_shares_figure, explained)] if explained else []
    shown += [
        _picture(
            f"{agent} on {name}: gap against each quantity, median of the seeds",
            lambda panels: figures.range_figure(*panels.values()),
            {name: runs},
        )
        for name, agent, runs in ranges
    ]
    return {
        "title": title,
        "runs": problems,
        "references": {name: _any_run(agents)["score"] for name, agents in problems.items()},
        "tables": tables,
        "ranges": ranges,
        "won_back": list(_won_back(problems)),
        "figures": shown,
        "folded_figures": list(_policy_pictures(learners or problems)),
    }


def _aggregate(runs_by_problem: list[list[Result]]) -> Any:
    gaps = [[run["score"]["gap"] for run in runs] for runs in runs_by_problem if median_gap(runs) is not None]
    return interquartile_mean(gaps) if gaps else None


def _won_back(problems: Grouped) -> Iterator[tuple[str, float, float, float | None]]:
    for name, agents in problems.items():
        if "ppo" in agents and "paper-formula" in agents:
            formula, learned = median_gap(agents["paper-formula"]), median_gap(agents["ppo"])
            if formula is not None and learned is not None:
                yield name, formula, learned, 1 - learned / formula if formula > 0.01 else None


def _policy_pictures(problems: Grouped) -> Iterator[dict[str, str]]:
    for agent in dict.fromkeys(agent for agents in problems.values() for agent in agents):
        for caption, draw, available in (
            (
                "order-up-to levels of every seed (orange) over the reference policy (blue)",
                figures.staircase_panels,
                lambda run: run["staircase"],
            ),
            (
                "regret by remaining time and position, first seed",
                figures.regret_panels,
                lambda run: run["score"]["regret"],
            ),
        ):
            if panels := {
                name: agents[agent] for name, agents in _having(problems, available).items() if agent in agents
            }:
                yield _picture(f"{agent}: {caption}", draw, panels)
