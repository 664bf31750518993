"""The result of `robustness`: its rows, its table and its figure."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from finalphase.baselines.schedule import OPTIMAL
from finalphase.benchmark.reporting.summary import excess_text
from finalphase.benchmark.reporting.tables import Table, as_csv
from finalphase.envs.models import SingleProblem
from finalphase.scoring.result import Score
from finalphase.support.files import plain, png

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LINEAR_UP_TO = 1  # per cent. A gap may be 0 or a little below, which a logarithmic axis cannot show
_TICKS = (-10, -3, -1, 0, 1, 3, 10, 30, 100, 300, 1_000, 10_000, 100_000)
_MOST_LABELLED_VALUES = 10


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
        self._by_field: dict[str, dict[str, list[StudyRow]]] = {}
        for row in rows:
            self._by_field.setdefault(row.field, {}).setdefault(row.agent, []).append(row)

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
        from finalphase.benchmark.reporting.drawing import legend_above, panels, styles_for  # slow to import

        figure, plots = panels(self._by_field, "", f"gap (logarithmic above {_LINEAR_UP_TO}%)", inches=2.9)
        styles = styles_for(next(iter(self._by_field.values())))
        entries = {agent: style.mark(hollow=True) for agent, style in styles.items()}
        for axes, (field, agents) in zip(plots, self._by_field.items(), strict=True):
            values = [row.value for row in next(iter(agents.values()))]
            are_numbers = all(isinstance(value, float) for value in values)
            places = np.array(values if are_numbers else range(len(values)))
            in_order = np.argsort(places)
            for agent, rows in agents.items():
                gaps = np.array([[row.score.gap, *(row.score.gap_interval or (None, None))] for row in rows], float)
                middles, lows, highs = 100 * gaps[in_order].T
                look = ("-" if are_numbers else "") + styles[agent].marker
                axes.plot(places[in_order], middles, look, color=styles[agent].colour, lw=1.2, fillstyle="none")
                axes.vlines(places[in_order], lows, highs, color=styles[agent].colour)

            assumed = getattr(self.assumed, field)
            if isinstance(assumed, float) if are_numbers else assumed in values:
                place = assumed if are_numbers else values.index(assumed)
                entries["the assumed value"] = axes.axvline(place, color="0.5", linestyle=":", linewidth=1)
            if are_numbers and 0 < 10 * places.min() <= places.max():
                axes.set_xscale("log")
            if len(values) <= _MOST_LABELLED_VALUES or not are_numbers:
                axes.set_xticks(places, list(map(value_text, values)))
            axes.set(title="", xlabel=f"true {field}")
            _scale_gaps(axes)
        legend_above(figure, entries)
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
                for note in dict.fromkeys(row.note for row in rows if row.note):
                    values = [value_text(row.value) for row in rows if row.note == note]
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
        return png(self.figure())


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
