"""The figure of a backtest."""

from matplotlib.figure import Figure

from finalphase.planning.history.backtesting import Backtest


def backtest_figure(result: Backtest) -> Figure:
    """Each policy's promised cost beside its realized cost and that cost's 95% interval."""
    figure, rows = Figure(figsize=(7.6, 3.5), layout="constrained"), result.summary()
    axes = figure.add_subplot()
    for place, row in enumerate(rows):
        cost, once = row["realized"], "_" if place else ""  # such a label stays out of the legend
        reach = None if cost.low is None else cost.mean - cost.low
        axes.errorbar(cost.mean, place, xerr=reach, fmt="o", color="#d55e00", capsize=3, label=f"{once}realized")
        if row["promised"] is not None:
            axes.plot(row["promised"], place, "D", color="#0072b2", fillstyle="none", label=f"{once}promised")
        if corrected := row["corrected_promise"]:
            axes.plot(corrected.mean, place, "D", color="#0072b2", label="promised, then corrected")
    axes.set_yticks(range(len(rows)), [row["policy"] for row in rows])
    axes.set(ylim=(len(rows) - 0.5, -0.5), xlim=(min(0, axes.get_xlim()[0]), None))
    axes.set_xlabel(f"mean cost of a part, over {len(result.names):,} parts and {result.replay_periods} periods")
    axes.grid(axis="x", color="0.9")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper right", ncols=3, frameon=False)
    return figure
