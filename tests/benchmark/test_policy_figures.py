"""The levels and the regret map show what the policies do."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from helpers import keep

from finalphase import Problem, levels_figure, score, solve
from finalphase.benchmark.reporting.policy_figures import regret_figure
from finalphase.scoring import Regret

SHORT = Problem(horizon=2)


def legend_of(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def level_at(line, remaining):
    times, levels = line.get_data()
    return levels[np.searchsorted(times, remaining, side="right") - 1]


def test_levels_of_rules_functions_names_and_stored_runs():
    run = {"problem": SHORT.to_dict(), "staircase": [[0.1, None], [1, 5], [2, 5]], "first_order": 7}
    policies = {
        "rule": keep(2, first_level=9),
        "function": (lambda seen: np.full(seen.shape[:-1], 7), gym.make("FinalPhase-v0", problem=SHORT)),
        "range": (lambda seen: np.where(seen[..., 0] > 0.5, 4, 2), gym.make("FinalPhaseRange-v0")),
        "named": "final-order",
        "run": run,
    }
    figure = levels_figure(policies, SHORT)
    (axes,) = figure.axes
    best = solve(SHORT)
    assert [level_at(line, 1.2) for line in axes.lines] == [best.level(1.2), 2, 6, 3, -1, 5]
    assert [level_at(line, 0.7) for line in axes.lines] == [best.level(0.7), 2, 6, 1, -1, -1]
    assert legend_of(figure)[:2] == [f"optimal (first order {best.first_order})", "rule (first order 9)"]


@pytest.mark.parametrize(
    "problem", [Problem(setup_cost=20, backorder_cost=2), Problem(setup_cost=30, backorder_cost=1)]
)
def test_an_optimum_that_lets_customers_wait_has_its_levels(problem):
    best = solve(problem)
    assert best.reorder_level(8.0) < -1
    (line,) = levels_figure({}, problem).axes[0].lines
    assert level_at(line, 8.0) == pytest.approx(best.level(8.0), abs=1)


def test_a_level_below_zero_is_not_drawn_as_ordering_nothing():
    run = {"problem": SHORT.to_dict(), "staircase": [[0.1, None], [0.5, -1], [1, -4], [2, -4]], "first_order": 0}
    (axes,) = levels_figure({"waits": run}, SHORT).axes
    ticks = dict(zip((label.get_text() for label in axes.get_yticklabels()), axes.get_yticks(), strict=True))
    assert axes.get_ylim()[0] < ticks["none"] == level_at(axes.lines[1], 0.2) < level_at(axes.lines[1], 1.5) == -4


def test_levels_that_depend_on_the_demands_so_far():
    uncertain = SHORT.replace(demand_rate_cv=1)
    counting = gym.make("FinalPhase-v0", problem=uncertain, observation="count")
    figure = levels_figure({"count": (lambda seen: seen[..., 3] + 1, counting)}, uncertain)
    for axes, demands in zip(figure.axes, (2, 4, 8), strict=True):
        reference, count = axes.lines
        assert (level_at(reference, 1.02), level_at(count, 1.02)) == (solve(uncertain).level(1.02, demands), demands)


def test_levels_through_a_normaliser():
    from stable_baselines3.common.vec_env import VecNormalize

    from finalphase.agents import FinalPhaseVecEnv

    env = VecNormalize(FinalPhaseVecEnv(4, SHORT))
    env.obs_rms.mean[0] = 1.0
    env.obs_rms.count = 1_000
    _, line = levels_figure({"scaled": (lambda seen: np.where(seen[..., 0] > 0, 6, 3), env)}, SHORT).axes[0].lines
    assert (level_at(line, 1.2), level_at(line, 0.8)) == (5, 2)


def test_a_policy_without_levels_is_refused():
    env = gym.make("FinalPhase-v0", problem=SHORT, observation="pipeline")
    with pytest.raises(ValueError, match=r"mine has no order-up-to levels .* pipeline"):
        levels_figure({"mine": (lambda _: 3, env)}, SHORT)


def shares_in(regret):
    """What the map shows of each kind of mistake, by the words on its colour bar."""
    images = regret_figure(regret).axes[0].collections
    return {image.colorbar.ax.get_ylabel().split(":")[0]: image.get_array().compressed().tolist() for image in images}


def test_the_regret_map_tells_too_much_from_too_little():
    def shown(regret):
        return {mistake: bool(shares) for mistake, shares in shares_in(regret).items()}

    too_much = score(keep(15), SHORT, "regret", episodes=20).regret
    too_little = score(keep(0, until=1), SHORT, "regret", episodes=20).regret
    assert shown(too_much) == {"ordered too much": True, "ordered too little": False}
    assert shown(too_little) == {"ordered too much": False, "ordered too little": True}
    assert shown(replace(too_much, over_map=[])) == {"too much or too little": True}


def test_a_cell_with_both_mistakes_shows_both():
    regret = Regret(0, 1, 3, [0, 1], [0, 1], [4.0], map=[[4.0]], over_map=[[1.0]])
    assert shares_in(regret) == {"ordered too much": [0.25], "ordered too little": [0.75]}
