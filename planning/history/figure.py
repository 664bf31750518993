"""The figure of a backtest."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from finalphase.planning.history.backtesting import Estimate, PolicySummary

_PROMISED = "#0072b2"
_REALIZED = "#d55e00"
_APART = 0.15  # of a row's height, so that two intervals do not hide each other


def backtest_figure(rows: list[PolicySummary], replay_periods: int) -> Figure:
    """Each policy's promised cost above its realized cost, with 95% intervals."""
    figure = Figure(figsize=(7.6, 3.5), layout="constrained")
    axes = figure.add_subplot()
    for place, row in enumerate(rows):
        if row["promised"] is not None:
            promise = row["promised_interval"] or Estimate(row["promised"], None, None)
            _draw(axes, promise, place - _APART, "D", _PROMISED, "promised" if place == 0 else None)
        _draw(axes, row["realized"], place + _APART, "o", _REALIZED, "realized" if place == 0 else None)
    axes.set_yticks(range(len(rows)), [row["policy"] for row in rows])
    axes.set(ylim=(len(rows) - 0.5, -0.5), xlim=(min(0, axes.get_xlim()[0]), None))
    axes.set_xlabel(f"mean cost of a part, over {rows[0]['parts']:,} parts and {replay_periods} periods")
    axes.grid(axis="x", color="0.9")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper right", ncols=2, frameon=False)
    return figure


def _draw(axes: Axes, cost: Estimate, height: float, marker: str, colour: str, label: str | None) -> None:
    reach = None if cost.low is None or cost.high is None else [[cost.mean - cost.low], [cost.high - cost.mean]]
    axes.errorbar(cost.mean, height, xerr=reach, fmt=marker, color=colour, capsize=3, label=label)
