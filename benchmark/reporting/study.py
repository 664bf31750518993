"""The result of `robustness`: its rows, its table and its figure."""

from collections.abc import Sequence
from operator import attrgetter
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from finalphase.baselines.schedule import OPTIMAL
from finalphase.benchmark.reporting.summary import excess_text, grouped
from finalphase.benchmark.reporting.tables import Table, as_csv
from finalphase.envs.models import SingleProblem
from finalphase.scoring.result import Score
from finalphase.support.files import picture, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LINEAR_UP_TO = 1  # per cent. A gap may be 0 or a little below, which a logarithmic axis cannot show
_TICKS = (-10, -3, -1, 0, 1, 3, 10, 30, 100, 300, 1_000, 10_000, 100_000)


class StudyRow(NamedTuple):
    """The score of one agent where one field has this true value."""

    agent: str
    field: str
    value: Any
    score: Score
    note: str


class Study:
    """The gaps of agents on problems that they were not made for. Printed, it is a table for each field.

    Attributes:
        assumed: the problem that the agents were told.
    """

    def __init__(self, assumed: SingleProblem, rows: Sequence[StudyRow]) -> None:
        self.assumed = assumed
        self._rows = rows
        by_field = grouped(rows, attrgetter("field"))
        self._by_field = {field: grouped(own, attrgetter("agent")) for field, own in by_field.items()}

    def rows(self) -> list[dict[str, Any]]:
        """A dict for each agent and true problem.

        | key | what it holds |
        |---|---|
        | ``agent``, ``field``, ``value`` | The agent's label, the field that is varied, and its true value |
        | ``gap`` | Against the true problem's reference policy; None if that policy's cost is not positive |
        | ``low``, ``high`` | A 95% interval for the gap. If ``method`` is ``"exact"``, both are the gap |
        | ``method``, ``cost``, ``reference``, ``reference_cost``, ``note`` | As in a `Score` |
        """
        dicts = []
        for agent, field, value, score, note in self._rows:
            low, high = score.gap_interval or (None, None)
            row = {"agent": agent, "field": field, "value": plain(value), "gap": score.gap, "low": low, "high": high}
            row.update({name: getattr(score, name) for name in ("method", "cost", "reference", "reference_cost")})
            dicts.append({**row, "note": note or None})
        return dicts

    def csv(self) -> str:
        """The rows as the text of a CSV file."""
        return as_csv(self.rows())

    def figure(self) -> "Figure":
        """For each field, every agent's gap against the true value, as a Matplotlib figure."""
        from finalphase.benchmark.reporting import figures  # Matplotlib is slow to import

        figure, plots = figures.small_plots(self._by_field, "", f"gap (logarithmic above {_LINEAR_UP_TO}%)", inches=2.9)
        styles = figures.styles_for(next(iter(self._by_field.values())))
        entries = {}
        for axes, (field, agents) in zip(plots, self._by_field.items(), strict=True):
            values = [row.value for row in next(iter(agents.values()))]
            are_numbers = all(isinstance(value, float) for value in values)
            values = sorted(values) if are_numbers else values
            places = figures.value_axis(axes, values if are_numbers else list(map(value_text, values)))
            for agent, rows in agents.items():
                gaps = {row.value: [row.score.gap, *(row.score.gap_interval or (None, None))] for row in rows}
                middles, lows, highs = 100 * np.array([gaps[value] for value in values], float).T
                line = "-" if are_numbers else ""
                (entries[agent],) = axes.plot(places, middles, linestyle=line, fillstyle="none", **styles[agent])
                axes.vlines(places, lows, highs, color=styles[agent]["color"])

            assumed = getattr(self.assumed, field)
            if isinstance(assumed, float) if are_numbers else assumed in values:
                place = assumed if are_numbers else values.index(assumed)
                entries["the assumed value"] = axes.axvline(place, color="0.5", linestyle=":", linewidth=1)
            axes.set(title="", xlabel=f"true {field}")
            _scale_gaps(axes)
        figures.legend_above(figure, entries)
        return figure

    def notes(self) -> list[str]:
        """Sentences that a reader of the table needs."""
        sentences = []
        if any(row.score.episodes for row in self._rows):
            sentences.append("A gap with ± has that 95% interval. The others are exact.")
        if any(row.score.reference != OPTIMAL for row in self._rows):
            sentences.append("Where lead times are random, the gap is against the best known policy.")
        for field, agents in self._by_field.items():
            for agent, rows in agents.items():
                for note, noted in grouped((row for row in rows if row.note), attrgetter("note")).items():
                    values = [value_text(row.value) for row in noted]
                    where = "" if len(values) == len(rows) else f" at {field} = {' / '.join(values)}"
                    sentences.append(f"{agent}{where}: {note}.")
        return list(dict.fromkeys(sentences))

    def __repr__(self) -> str:
        tables = []
        for field, agents in self._by_field.items():
            title = f"true {field} (assumed {value_text(getattr(self.assumed, field))})"
            by_value = zip(*agents.values(), strict=True)
            body = [[value_text(rows[0].value), *(_gap_text(row.score) for row in rows)] for rows in by_value]
            tables.append(Table([title, *agents], body).text() + "\n")
        return "\n".join([*tables, *self.notes()]).rstrip()

    def _repr_png_(self) -> bytes:
        return picture(self.figure())


def value_text(value: object) -> str:
    """A field's value, as its flag takes it."""
    if isinstance(value, tuple):
        return ",".join(":".join(map(value_text, item if isinstance(item, tuple) else [item])) for item in value)
    return "none" if value is None else f"{value:.10g}"


def _gap_text(score: Score) -> str:
    text = excess_text(score.gap, score.difference)
    if not score.episodes:
        return text
    if score.gap is None or score.gap_interval is None:
        return f"{text} ± {score.interval[1] - score.cost:.2g}"
    return f"{text} ± {100 * (score.gap_interval[1] - score.gap):.2g}"


def _scale_gaps(axes: "Axes") -> None:
    axes.set_yscale("symlog", linthresh=_LINEAR_UP_TO, linscale=0.5)
    axes.autoscale_view()
    low, high = axes.get_ylim()
    axes.set_yticks(_TICKS, [f"{tick:,}%" for tick in _TICKS])
    axes.set_ylim(min(low, -0.1), max(high, _LINEAR_UP_TO))
    axes.minorticks_off()
    axes.grid(axis="y", color="0.88")
    axes.spines[["top", "right"]].set_visible(False)
