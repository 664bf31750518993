"""Draws ppo-levels.png: the levels that PPO alone learned on the basic case, from its published run."""

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from finalphase.benchmark import read_results
from finalphase.support.pictures import save_figure

HERE = Path(__file__).parent
NO_ORDER = -1  # where "order nothing" is drawn


def draw_ppo_levels(file: Path = HERE / "ppo-levels.png") -> None:
    """Seed 0's order-up-to levels on the optimal ones, with its exact gap."""
    results = read_results(HERE.parent / "results" / "results.json")
    (run,) = [run for run in results if (run["problem_name"], run["agent"], run["seed"]) == ("basic", "ppo-alone", 0)]

    figure = Figure(figsize=(7.6, 3.7), layout="constrained")
    axes = figure.add_subplot()
    optimal = f"optimal policy (buys {run['reference_first_order']} parts at time 0)"
    learned = f"PPO alone, seed 0 (buys {run['first_order']})"
    lines = [
        (run["reference_staircase"], {"label": optimal, "color": "#0072b2", "linewidth": 6, "alpha": 0.4}),
        (run["staircase"], {"label": learned, "color": "#d55e00", "linewidth": 1.6}),
    ]
    for staircase, style in lines:
        times_left = [time_left for time_left, _ in staircase]
        levels = [NO_ORDER if level is None else level for _, level in staircase]
        axes.step(times_left, levels, where="post", **style)

    # Time runs to the right. The steps crowd together near the end, which a logarithmic scale spreads out.
    axes.set_xscale("log")
    axes.set_xlim(run["problem"]["horizon"], 0.2)
    marks = [10, 5, 2, 1, 0.5, 0.2]
    axes.set_xticks(marks, [f"{mark:g}" for mark in marks])
    axes.minorticks_off()
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_formatter(lambda level, _: "no order" if level == NO_ORDER else f"{level:g}")
    axes.set(xlabel="years left (logarithmic scale)", ylabel="order-up-to level")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="lower left", frameon=False)
    figure.suptitle(f"PPO's expected cost is {run['score']['gap']:.3%} above the optimum", x=0.55, fontweight="bold")
    axes.set_title(
        f"a modified PPO that is told the model, after {run['steps'] / 1e6:.0f} million steps on the basic case",
        fontsize=10,
        color="0.3",
    )
    save_figure(figure, file)
