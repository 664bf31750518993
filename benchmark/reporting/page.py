"""The report's page: one self-contained file that starts with a figure and a table, and folds the rest away."""

import base64
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from finalphase.benchmark.experiments.scorecard import TASKS, undialled
from finalphase.benchmark.experiments.suites import MAIN_SUITES
from finalphase.benchmark.experiments.tracks import MODEL_AWARE, MODEL_FREE, PPO_ALONE, RECIPE, RECIPES, YARDSTICK
from finalphase.benchmark.reporting.card import Card, question_of
from finalphase.benchmark.reporting.figures import curves_figure, gaps_figure, problem_title
from finalphase.benchmark.reporting.grid import Grid, messages_by_kind, notes_on
from finalphase.benchmark.reporting.summary import (
    CANNOT,
    Aggregate,
    Cell,
    coverages_text,
    excess_text,
    interquartile_mean,
    interval_text,
)
from finalphase.benchmark.reporting.tables import Entry, Row, Table, template
from finalphase.benchmark.running.store import Result, has_failed
from finalphase.envs.models import problem_from_dict
from finalphase.scoring.pricing import kits
from finalphase.support.files import picture

REGRET_KINDS = kits.REGRET_PARTS  # those of one part, and one more

_MOST_PROBLEMS_DRAWN = 40
_MEAN = "interquartile mean"


class Block(NamedTuple):
    """A table, or a PNG image in base 64, above a caption. If it has a title, it is folded away under that."""

    caption: str
    table: Table | None = None
    image: str = ""
    title: str = ""


def page_of(runs: Sequence[Result], card: Card | None, drawn: Mapping[str, Figure], suites: Grid) -> str:
    """The page of a card, whose figures are ``drawn`` already, and of the runs on any other problems."""
    sections = [("", blocks) for blocks in _card_sections(card, drawn)] if card else []
    sections += [(title, _suite_section(grid)) for title, grid in suites_in(suites).items()]
    notes = card.notes() if card else []
    notes += notes_on([run for run in suites.runs if run["track"] == MODEL_FREE])
    return template("report.jinja").render(
        track=runs[0]["track"] if runs else MODEL_AWARE,
        card=card,
        has_suites=bool(suites.runs),
        sections=sections,
        failed_count=sum(map(has_failed, runs)),
        errors=messages_by_kind(runs, "error"),
        warnings=messages_by_kind(runs, "warning"),
        notes=notes,
        versions=sorted({f"{name} {number}" for run in runs for name, number in run["versions"].items()}),
    )


def mean_regrets(runs: Sequence[Result]) -> dict[str, float]:
    """Each kind of regret as a share of the optimal cost, averaged over the runs. Nothing, unless all have it."""
    shares = []
    for run in runs:
        score = run["score"]
        if run.get("regret_shares"):
            shares.append(run["regret_shares"])
        elif score["regret"] and score["gap"] is not None:
            shares.append({kind: score["regret"].get(kind, 0.0) / score["reference_cost"] for kind in REGRET_KINDS})
        else:
            return {}
    return {kind: sum(share.get(kind, 0.0) for share in shares) / len(shares) for kind in REGRET_KINDS if shares}


def _picture(caption: str, figure: Figure) -> Block:
    return Block(caption, image=base64.b64encode(picture(figure)).decode())


def _card_sections(card: Card, drawn: Mapping[str, Figure]) -> list[list[Block]]:
    opening = [_picture("Each learner's gap, beside the yardstick", drawn["card"]), Block(card.key(), card.table())]
    further = [_picture("The gap against each option", drawn["sweep"])] if "sweep" in drawn else []
    further.append(_picture("The gap during learning", drawn["curves"]))
    return [opening, [*further, *_details(card), Block("", _task_table(card), title="The tasks")]]


def _task_table(card: Card) -> Table:
    rows = []
    for task in card.tasks:
        facts = TASKS.get(undialled(task))
        if facts:
            problem = "for practice" if card.practice else facts.problem
            rules = [run.get("rule", "") for run in card.cell(task, YARDSTICK).scored]
            rows.append([task, question_of(task), problem, facts.observation, facts.reward, facts.against or ""])
            rows[-1].append(f"The yardstick is {rules[0]}" if rules else "")
    return Table(["task", "difficulty", "problem", "observation", "reward", "read it against", ""], rows)


def _details(grid: Grid) -> list[Block]:
    """The tables that a card and a suite both fold away."""
    regrets: list[Row] = []
    test_sets: list[Row] = []
    runs: list[Row] = []
    for (problem, agent), cell in grid.cells().items():
        if shares := mean_regrets(cell.scored):
            texts = [excess_text(share) if share else "" for share in shares.values()]
            regrets.append([problem, grid.label(agent), *texts, excess_text(sum(shares.values()))])
        for run in cell.runs:
            names = [problem, grid.label(agent), "" if run["seed"] is None else str(run["seed"])]
            runs.append([*names, *_run_entries(run)])
            for name, tested in run.get("test_sets", {}).items():
                gaps = [excess_text(tested[figure]) for figure in ("median", "percentile_95", "worst")]
                test_sets.append([*names, f"{name} ({len(tested['rows'])})", *gaps, tested["method"]])

    folded = []
    if regrets:
        table = Table(["problem", "agent", *(kind.replace("_", " ") for kind in REGRET_KINDS), "total"], regrets)
        caption = "Regret as a share of the optimal cost, mean over seeds"
        folded.append(Block(caption, table, title="What each kind of mistake costs"))
    if test_sets:
        header = ["problem", "agent", "seed", "test set", "median", "95th percentile", "worst", "method"]
        caption = "Gaps over the problems of each set"
        folded.append(Block(caption, Table(header, test_sets), title="The test problems of a range"))
    table = Table(["problem", "agent", "seed", "gap", "method", "gap while learning", "steps", "seconds"], runs)
    return [*folded, Block("An estimated gap has its own 95% interval", table, title="Every run")]


def _run_entries(run: Result) -> list[Entry | str]:
    score = run["score"]
    steps = "" if run.get("steps") is None else f"{run['steps']:,}"
    if not score:
        why = Entry(alarm=run["error"]) if has_failed(run) else Entry(CANNOT, hint=run.get("unsupported", ""))
        return [why, "", "", steps, ""]
    learning = excess_text(run["learning_regret"]["gap"]) if run.get("learning_regret") else ""
    gap = Entry(excess_text(score["gap"], score["difference"]), _own_interval_text(score))
    return [gap, score["method"], learning, steps, f"{run['cpu_seconds']:.0f}"]


def _own_interval_text(score: Mapping[str, Any]) -> str:
    if score["method"] == "exact":
        return ""
    if score.get("gap_interval"):
        low, high = score["gap_interval"]
        return interval_text(Aggregate(score["gap"], low, high, coverage=0.95))
    return f"standard error {score['difference_stderr']:.2g}" if "difference_stderr" in score else ""


def suites_in(grid: Grid) -> dict[str, Grid]:
    """The grid of each suite that has runs, by its title, and one of all other problems."""
    by_suite: dict[str, list[Result]] = {suite.title: [] for suite in MAIN_SUITES.values()}
    for (name, _), cell in grid.cells().items():
        problem = problem_from_dict(cell.runs[0]["problem"])
        titles = [suite.title for suite in MAIN_SUITES.values() if suite.problems.get(name) == problem]
        by_suite.setdefault(titles[0] if titles else "Other problems", []).extend(cell.runs)
    return {title: Grid(runs) for title, runs in by_suite.items() if runs}


def _suite_section(grid: Grid) -> list[Block]:
    main = grid.having(_is_no_variant)
    drawn = (main if main.runs else grid).having(lambda run: not run["score"] or run["score"]["gap"] is not None)
    scored = Grid(run for run in drawn.runs if run["score"])
    problems = scored.problems[:_MOST_PROBLEMS_DRAWN]
    which = "" if problems == scored.problems else f" (the first {len(problems)} of {len(scored.problems)} problems)"

    blocks = []
    if problems:
        titles = {name: problem_title(name) for name in problems}
        figure = gaps_figure(drawn, titles, [], "gap, at least 0.001%")
        blocks.append(_picture(f"The gap to the reference policy{which}", figure))
    blocks += [Block("Median gap [interval]", _turned_if_one_row(table)) for table in gap_tables(grid)]
    with_curves = scored.having(lambda run: run["curve"] and run["problem_name"] in problems).problems
    if with_curves:
        blocks.append(_picture(f"The gap during training{which}", curves_figure(drawn, with_curves)))
    return blocks + _details(grid)


def gap_tables(grid: Grid) -> list[Table]:
    """A table for each set of problems that some agent ran on, since only the same problems can share a mean."""
    ran_on = {agent: [name for name in grid.problems if grid.cell(name, agent).runs] for agent in grid.agents}
    tables = []
    for problems in sorted(dict.fromkeys(map(tuple, ran_on.values())), key=len, reverse=True):
        columns = {
            grid.label(agent): [grid.cell(name, agent) for name in problems]
            for agent in grid.agents
            if set(problems) <= set(ran_on[agent])
        }
        rows: list[Row] = []
        for name, *cells in zip(problems, *columns.values(), strict=True):
            rows.append([Entry(name, hint=_reference_text(cells)), *map(_entry_with_methods, cells)])
        means = [_interquartile_mean(cells) for cells in columns.values()]
        mean_row = [Entry(excess_text(mean.value), interval_text(mean)) if mean else "" for mean in means]
        estimates = ([mean, *(cell.summary for cell in own)] for mean, own in zip(means, columns.values(), strict=True))
        totals: list[Row] = [[_MEAN, *mean_row], ["coverage", *map(coverages_text, estimates)]]
        tables.append(Table(["problem", *columns], rows, totals))
    return tables


def _turned_if_one_row(table: Table) -> Table:
    """One problem needs no mean, and may have many agents."""
    if len(table.body) > 1:
        return table
    return Table(table.header, table.body, [row for row in table.totals if row[0].text != _MEAN]).transposed("agent")


def _entry_with_methods(cell: Cell) -> Entry:
    methods = list(dict.fromkeys(run["score"]["method"] for run in cell.scored))
    return cell.entry()._replace(hint="" if methods == ["exact"] else ", ".join(methods))


def _reference_text(cells: Sequence[Cell]) -> str:
    scores = [run["score"] for cell in cells for run in cell.scored]
    if not scores:
        return ""
    if scores[0]["reference_cost"] is None:
        return "median over the test problems"
    return f"{scores[0]['reference']} cost {scores[0]['reference_cost']:.6g}"


def _interquartile_mean(cells: Sequence[Cell]) -> Aggregate | None:
    gaps = [cell.gaps for cell in cells if None not in cell.gaps]
    return interquartile_mean(gaps) if gaps and all(cell.is_whole for cell in cells) else None


def _is_no_variant(run: Result) -> bool:
    return run["agent"] in (RECIPE, PPO_ALONE) or run["agent"] not in RECIPES
