"""How `solve` shows each model's optimal policy."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from finalphase import baselines
from finalphase.cli.output import print_table, shown
from finalphase.envs import Problem
from finalphase.envs.demand.law import DemandLaw, count_quantile
from finalphase.envs.models import KITS, PART, model_of

_MOST_ROWS = 30
_SHARES_OF_HORIZON = (0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95)


@dataclass(frozen=True)
class View:
    """``show`` prints a policy with its problem's ``extras``, and ``draw`` gives its figure."""

    show: Callable[..., None]
    extras: Callable[[Any], dict[str, float]] = lambda _: {}
    draw: Callable[[Any], Any] | None = None


def _bound_for(problem: Problem) -> dict[str, float]:
    return {"told_the_rate_bound": baselines.told_the_rate_bound(problem)} if problem.demand_rate_cv else {}


def _show_part(best: baselines.Solution, told_the_rate_bound: float | None = None) -> None:
    if told_the_rate_bound is None:
        _print_solution(best)
    else:
        _print_bayes(best, told_the_rate_bound)


def _print_solution(best: baselines.Solution) -> None:
    cost = f"{best.expected_cost:.8g}" + (f" ± {best.stderr:.2g} (standard error)" if best.stderr else "")
    facts = [
        ["initial level", best.initial_level],
        ["first order", best.first_order],
        ["maximum level", best.max_level],
    ]
    print_table([f"{best.kind} policy", ""], [*facts, ["expected cost", cost]])
    print()
    rows = [
        [f"{shown(entry['remaining_from'])} to {shown(entry['remaining_to'])}", entry["reorder_level"], entry["level"]]
        for entry in best.schedule.rows(best.problem.horizon)
    ]
    if len(rows) > _MOST_ROWS:
        rows[_MOST_ROWS - 2 : -1] = [[f"({len(rows) - _MOST_ROWS + 1} more: see --json)", "", ""]]
    print_table(["remaining time", "order at or below", "order up to"], rows)


def _print_bayes(best: baselines.Solution, bound: float) -> None:
    problem, cv = best.problem, best.problem.demand_rate_cv
    facts: list[Any] = [["first order", best.first_order], ["expected cost", f"{best.expected_cost:.7g}"]]
    print_table(["Bayes-optimal policy", ""], [*facts, ["lower bound, if told the rate", f"{bound:.4g}"]])
    times = problem.horizon * np.array(_SHARES_OF_HORIZON)
    highest = [count_quantile(1e-3, mean, cv) for mean in DemandLaw(problem).until(times)]

    def rule(time: float, count: int) -> str:
        level, reorder_level = (look_up(problem.horizon - time, count) for look_up in (best.level, best.reorder_level))
        return f"{reorder_level}>{level}" if reorder_level < level - 1 else shown(level)

    print("\nThe level to order up to, by time and demands so far. Unlikely cells are empty.")
    print("3>9 means: wait until the position is 3 or less, then order up to 9.\n" if problem.setup_cost else "")
    counts = np.unique(np.append(np.geomspace(1, highest[-1] or 1, 14).round(), 0)).astype(int).tolist()
    rows = [
        [count, *(rule(time, count) if count <= most else "" for time, most in zip(times, highest, strict=True))]
        for count in counts
    ]
    print_table(["demands so far", *(f"t = {time:.3g}" for time in times)], rows)


def _show_kits(best: baselines.KitSolution) -> None:
    filled = ", ".join(map(str, np.flatnonzero(best.first_action[1:]) + 1)) or "none"
    facts = [["first order", str(best.first_order)], ["kits filled at time 0", filled]]
    print_table(["optimal policy", ""], [*facts, ["expected cost", f"{best.expected_cost:.7g}"]])


def _draw_kits(best: Any) -> Any:
    from finalphase.benchmark.reporting.policy_figures import kit_figure  # Matplotlib is slow to import

    return kit_figure(best)


_VIEWS = {PART: View(_show_part, _bound_for), KITS: View(_show_kits, draw=_draw_kits)}


def view_for(problem: object) -> View:
    """The view of the problem's model. One without an optimum gets any, as `solve` refuses it."""
    return _VIEWS.get(model_of(problem), _VIEWS[PART])
