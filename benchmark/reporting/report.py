"""The results of a benchmark as JSON, CSV and one self-contained page."""

import base64
from collections.abc import Iterator, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2

from finalphase.benchmark.reporting import figures
from finalphase.benchmark.reporting.summary import (
    by_problem_and_agent,
    excess_text,
    interquartile_mean,
    median_excess,
    median_gap,
)
from finalphase.benchmark.runs import RECIPES
from finalphase.benchmark.store import Result, write_results
from finalphase.envs import EXTENDED_SUITE, SUITE, Problem
from finalphase.envs.records import COST_KINDS
from finalphase.planning.sheets import write_sheet
from finalphase.support.files import StrPath, write_text
from finalphase.support.pictures import png

REPORT_FILES = ("results.json", "results.csv", "report.html")
_MOST_PANELS = 24
_SCORE_COLUMNS = ("method", "cost", "stderr", "reference", "reference_cost", "difference", "gap")
_REGRET_PARTS = ("first_order", "over_ordering", "under_ordering")
Grouped = dict[str, dict[str, list[Result]]]


def write_report(results: Sequence[Result], folder: StrPath) -> None:
    """Write the three files of `REPORT_FILES` into ``folder``."""
    json_file, csv_file, page_file = (Path(folder) / name for name in REPORT_FILES)
    grouped = by_problem_and_agent(results)
    write_results(json_file, results)
    rows = [_flat(result) for result in results]
    write_sheet(csv_file, [list(rows[0]), *(list(row.values()) for row in rows)] if rows else [])
    write_text(page_file, _page(results, grouped))


def _flat(result: Result) -> dict[str, Any]:
    score = result["score"]
    low, high = score["gap_interval"] or (None, None)
    return {
        "problem": result["problem_name"],
        **{name: result[name] for name in ("agent", "seed")},
        **{name: score[name] for name in _SCORE_COLUMNS},
        "gap_low": low,
        "gap_high": high,
        "first_order": result["first_order"],
        **{f"regret_{part}": score["regret"] and score["regret"][part] for part in _REGRET_PARTS},
        **{f"{kind}_cost": score["cost_by_kind"][kind] for kind in COST_KINDS},
        **{name: score[name] for name in ("fill_rate", "parts_scrapped")},
        **{name: result[name] for name in ("cpu_seconds", "key")},
    }


def _page(results: Sequence[Result], grouped: Grouped) -> str:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    template = environment.from_string(files(__package__).joinpath("report.jinja").read_text("utf-8"))
    versions = {", ".join(f"{name} {number}" for name, number in result["versions"].items()) for result in results}
    return template.render(
        sections=[_section(title, problems) for title, problems in _split(grouped) if problems],
        run_count=len(results),
        versions=sorted(versions),
        any_exact=any(result["score"]["method"] == "exact" for result in results),
        excess_text=excess_text,
        median_excess=median_excess,
    )


def _split(grouped: Grouped) -> Iterator[tuple[str, Grouped]]:
    rest = dict(grouped)
    for title, suite in (("Core suite", SUITE), ("Extended suite", EXTENDED_SUITE)):
        names = [name for name in rest if suite.get(name) == Problem.from_dict(_any_run(rest[name])["problem"])]
        yield title, {name: rest.pop(name) for name in names}
    yield "Other problems", rest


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
        rivals = [agent for agent, own in covered.items() if set(names) <= set(own)]
        aggregates = {agent: _aggregate([problems[name][agent] for name in names]) for agent in rivals}
        tables.append({"problems": names, "agents": rivals, "aggregates": aggregates})
    pictured = [agent for agent in covered if agent not in RECIPES or agent == "ppo"]
    pictured = [agent for agent in pictured if problems[covered[agent][0]][agent][0]["seed"] is not None]
    return {
        "title": title,
        "runs": problems,
        "references": {name: _any_run(agents)["score"] for name, agents in problems.items()},
        "tables": tables,
        "won_back": list(_won_back(problems)),
        "figures": [
            picture
            for agent in pictured or list(covered)[:1]
            for picture in _pictures(agent, {name: problems[name][agent] for name in covered[agent]})
        ],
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


def _pictures(agent: str, runs_by_problem: dict[str, list[Result]]) -> Iterator[dict[str, str]]:
    for caption, draw, available in (
        (
            "gap during training, every seed; the dotted line is 0.2%, and the floor is 0.001%",
            figures.curve_panels,
            lambda run: run["curve"] and run["score"]["gap"] is not None,
        ),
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
        panels = [(name, runs) for name, runs in runs_by_problem.items() if all(map(available, runs))]
        if panels:
            cut = f" (the first {_MOST_PANELS} of {len(panels)} problems)" * (len(panels) > _MOST_PANELS)
            image = base64.b64encode(png(draw(dict(panels[:_MOST_PANELS])))).decode()
            yield {"caption": f"{agent}: {caption}{cut}", "image": image}
