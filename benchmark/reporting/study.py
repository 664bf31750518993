"""The result of `robustness`: its rows, its table and its figure."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from finalphase.baselines.schedule import OPTIMAL
from finalphase.benchmark.reporting.csv_files import as_csv
from finalphase.benchmark.reporting.summary import excess_text
from finalphase.benchmark.reporting.tables import aligned, with_notes
from finalphase.envs.models import SingleProblem
from finalphase.scoring.result import Score
from finalphase.support.files import plain
from finalphase.support.pictures import png

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
        from finalphase.benchmark.reporting.study_figure import study_figure  # Matplotlib is slow to import

        return study_figure(self.assumed, self._by_field)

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
            lines = [[title, *agents]]
            for rows in zip(*agents.values(), strict=True):
                lines.append([value_text(rows[0].value), *(_gap_text(row.score) for row in rows)])
            tables.append(aligned(lines))
        return with_notes("\n\n".join(tables), self.notes()).rstrip()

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
