"""The card that a user holds: its data, with a method for each way to show it."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from finalphase.benchmark.experiments.dials import settings_of
from finalphase.benchmark.reporting import card_tables, card_words
from finalphase.benchmark.reporting.card_data import CardData
from finalphase.benchmark.reporting.comparison import Comparison
from finalphase.benchmark.reporting.published import published_runs, slimmed
from finalphase.benchmark.reporting.summary import CANNOT, Cell, task_of
from finalphase.support.pictures import png

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["CANNOT", "Card", "Cell", "published_runs", "slimmed", "task_of"]  # all were released here


class Card(CardData):
    """The scorecard of some results. Printed, it is a table; in a notebook it shows its figure.

    A gap is a learner's expected cost above the optimum, as a fraction of the optimum.

    Args:
        results: runs, as `read_results` gives them. Those that are not of the scorecard are ignored.
        labels: what to call some of their learners, as in ``{"mine:learn": "Ours"}``.
        baselines: the names of the published baselines to show, or ``"all"``. By default, at most four.

    Attributes:
        tasks: the names of its tasks. A dial's setting is one, such as ``"delay=16"``.
        dials: the names of its dials.
        learners: the name of each learner that is shown, with its options; `label` gives what a reader is told.
        published: those of them whose runs came with the package, and were not in the results.
        available: all such baselines for this budget, shown or not.
        budget: the steps that every learner had.
        practice: whether its tasks have the practice problems.
        warnings: what is suspect about any run.

    Example:
        ```python
        card = Card(read_results("finalphase-card/results.json"), baselines=["stock-ppo"])
        ```
    """

    def compare(self, first: str, second: str, tasks: Iterable[str] = (), *, dials: Iterable[str] = ()) -> Comparison:
        """Whether one learner is better than another, on each task and over all.

        Args:
            first: a learner's name or label. A published baseline will do, shown or not.
            second: likewise. A verdict says what the first is, against this one.
            tasks: by default, all that both took. Choose them before you see the results.
            dials: the settings of these are compared, as if ``tasks`` named them.
        """
        named = [tasks] if isinstance(tasks, str) else list(tasks)
        return Comparison(self, first, second, named + [setting.task for setting in settings_of(dials)])

    def latex(self) -> str:
        """The table with its notes in LaTeX, which needs no package and fits the text of a plain article."""
        return card_tables.as_latex(self)

    def figure(self) -> "Figure":
        """Each learner's gap on each task or against each dial, beside the yardstick, as a Matplotlib figure."""
        from finalphase.benchmark.reporting.card_figures import card_figure  # Matplotlib is slow to import

        return card_figure(self)

    def curves_figure(self) -> "Figure":
        """The learning curves on each task, as a Matplotlib figure."""
        from finalphase.benchmark.reporting.card_figures import curves_figure

        return curves_figure(self)

    def notes(self) -> list[str]:
        """Sentences that a reader of the table needs."""
        return card_words.notes(self)

    @property
    def remark(self) -> str:
        """Why the published baselines are absent, if they are."""
        return card_words.remark(self)

    def seeds_text(self, learner: str) -> str:
        """How many seeds it ran."""
        return card_words.seeds_text(self, learner)

    def beaten_text(self, learner: str) -> str:
        """How many yardsticks it beats, of how many."""
        return card_words.beaten_text(self, learner)

    def tasks_text(self, tasks: Sequence[str]) -> str:
        """A set of tasks in few words."""
        return card_words.tasks_text(self, tasks)

    def __repr__(self) -> str:
        return card_tables.as_text(self)

    def _repr_png_(self) -> bytes:
        return png(self.figure())
