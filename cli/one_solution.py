"""How the command solve shows the optimal policy of one problem."""

from pathlib import Path

import numpy as np

from finalphase import baselines
from finalphase.baselines.kits.optimum import OptimalKitPolicy
from finalphase.cli.output import check_picture_file, note, print_json, print_table, shown
from finalphase.envs import KitProblem, Problem
from finalphase.envs.demand.law import DemandLaw, count_quantile
from finalphase.support.files import save_figure

_MOST_ROWS = 30

# The table of a policy that learns the rate.
_SHARES_OF_HORIZON = (0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95)
_COUNTS_SHOWN = 14
_UNLIKELY = 1e-3


def show_solution(problem: Problem | KitProblem, figure: Path | None, as_json: bool) -> None:
    """Solve the problem, print the solution, and draw it if a file is given."""
    if figure is not None:
        check_picture_file(figure)
    best = baselines.solve(problem)
    bound = {}
    if isinstance(problem, Problem) and problem.demand_rate_cv:
        bound["told_the_rate_bound"] = baselines.told_the_rate_bound(problem)

    if as_json:
        print_json({**best.to_dict(), **bound, "problem": problem.to_dict()})
    elif isinstance(best, OptimalKitPolicy):
        _print_kits(best)
    elif bound:
        _print_bayes_facts(best, bound["told_the_rate_bound"])
        _print_levels_by_count(best)
    else:
        _print_facts(best)
        _print_schedule(best)

    if figure is not None:
        from finalphase.benchmark.reporting.policy_figures import kit_figure, levels_figure  # slow to import

        save_figure(kit_figure(best) if isinstance(best, OptimalKitPolicy) else levels_figure({}, best.problem), figure)
        note(f"Wrote {figure}")


def _print_facts(best: baselines.Solution) -> None:
    cost = f"{best.expected_cost:.8g}"
    if best.stderr:
        cost += f" ± {best.stderr:.2g} (standard error)"
    rows = [
        ("initial level", best.initial_level),
        ("first order", best.first_order),
        ("maximum level", best.max_level),
        ("expected cost", cost),
    ]
    print_table([f"{best.kind} policy", ""], rows)


def _print_schedule(best: baselines.Solution) -> None:
    rows = []
    for entry in best.schedule.rows(best.problem.horizon):
        span = f"{shown(entry['remaining_from'])} to {shown(entry['remaining_to'])}"
        rows.append([span, shown(entry["reorder_level"]), shown(entry["level"])])
    if len(rows) > _MOST_ROWS:
        first_rows = rows[: _MOST_ROWS - 2]
        left_out = len(rows) - len(first_rows) - 1
        rows = [*first_rows, [f"({left_out} more: see --json)", "", ""], rows[-1]]
    print()
    print_table(["remaining time", "order at or below", "order up to"], rows)


def _print_bayes_facts(best: baselines.Solution, bound: float) -> None:
    rows = [
        ("first order", best.first_order),
        ("expected cost", f"{best.expected_cost:.7g}"),
        ("lower bound, if told the rate", f"{bound:.4g}"),
    ]
    print_table(["Bayes-optimal policy", ""], rows)


def _print_levels_by_count(best: baselines.Solution) -> None:
    problem = best.problem
    print("\nThe level to order up to, by time and demands so far. Unlikely cells are empty.")
    if problem.setup_cost:
        print("3>9 means: wait until the position is 3 or less, then order up to 9.")
    print()

    times = problem.horizon * np.array(_SHARES_OF_HORIZON)
    likely_up_to = [count_quantile(_UNLIKELY, mean, problem.demand_rate_cv) for mean in DemandLaw(problem).until(times)]
    spread_out = np.geomspace(1, max(likely_up_to[-1], 1), _COUNTS_SHOWN).round()
    rows = []
    for count in sorted({0, *map(int, spread_out)}):
        cells = [
            _rule_at(best, time, count) if count <= most else "" for time, most in zip(times, likely_up_to, strict=True)
        ]
        rows.append([count, *cells])
    print_table(["demands so far", *(f"t = {time:.3g}" for time in times)], rows)


def _rule_at(best: baselines.Solution, time: float, count: int) -> str:
    remaining = best.problem.horizon - time
    level = best.level(remaining, count)
    reorder_level = best.reorder_level(remaining, count)
    return f"{reorder_level}>{level}" if reorder_level < level - 1 else shown(level)


def _print_kits(best: baselines.KitSolution) -> None:
    filled = [str(kit) for kit, carries in enumerate(best.first_action[1:], start=1) if carries]
    rows = [
        ("first order", best.first_order),
        ("kits filled at time 0", ", ".join(filled) or "none"),
        ("expected cost", f"{best.expected_cost:.7g}"),
    ]
    print_table(["optimal policy", ""], rows)
