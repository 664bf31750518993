"""The phrases and notes that a card's tables, figure and page share."""

from collections.abc import Sequence

from finalphase.benchmark.experiments.dials import DIALLED_TASKS, DIALS, settings_of
from finalphase.benchmark.experiments.labels import is_modified
from finalphase.benchmark.experiments.scorecard import TASKS
from finalphase.benchmark.experiments.tracks import YARDSTICK
from finalphase.benchmark.reporting.card_data import CardData, listed
from finalphase.benchmark.reporting.caveats import about_shared_episodes, caveats
from finalphase.benchmark.reporting.intervals import LEVEL, SMALLEST_GAP
from finalphase.benchmark.reporting.lines import about_repeats
from finalphase.benchmark.reporting.published import shipped_runs
from finalphase.benchmark.reporting.summary import excess_text
from finalphase.benchmark.running.store import Result

_MODIFIED = (
    "Learners marked modified have our own policy heads, input scaling and other changes, tuned for this kind of "
    "problem. Their gaps are not those of the usual algorithms, nor of any library's."
)
_HARDEST = (
    "A learner beats the yardstick up to a dial's setting if it does so there and at every setting on the way from "
    "the neutral one."
)
_FEW_SEEDS = (
    "Few seeds show roughly where a learner lands: one gives no interval, three cover the true median three times in "
    "four, and six 96.9% of the time. To call one learner better, use finalphase compare. Three seeds of each can "
    "show that over several tasks, but never on one."
)


def seeds_text(card: CardData, learner: str) -> str:
    """How many seeds it ran."""
    counts = {len(cell.runs) for cell in card.cells_of(learner)} - {0}
    if min(counts) < max(counts):
        return f"{min(counts)} to {max(counts)} seeds"
    return "1 seed" if counts == {1} else f"{max(counts)} seeds"


def beaten_text(card: CardData, learner: str) -> str:
    """How many yardsticks it beats, of how many."""
    beaten = sum(card.beats_yardstick(task, learner) for task in card.tasks)
    return f"{beaten} of {len(card.taken_by(learner))}"


def hardest_text(card: CardData, dial: str, learner: str) -> str:
    """How far a dial can be turned while the learner beats the yardstick, such as "up to 16"."""
    if not card.took_dial(dial, learner):
        return "not run"
    neutral = DIALS[dial].neutral
    not_run = [setting.value for setting in settings_of([dial]) if not card.cell(setting.task, learner).runs]
    if neutral in not_run:
        return f"not run at {neutral:g}"
    hardest = card.hardest_settings(dial, learner)
    if hardest is None:
        return f"not at {neutral:g}"
    lowest, highest = hardest
    if lowest == highest:
        text = f"at {neutral:g}, no further"
    elif neutral == DIALS[dial].settings[0]:
        text = f"up to {highest:g}"
    else:
        text = f"from {lowest:g} to {highest:g}"
    return f"{text} ({len(not_run)} not run)" if not_run else text


def tasks_text(card: CardData, tasks: Sequence[str]) -> str:
    """A set of tasks in few words."""
    left_out = [task for task in card.tasks if task not in tasks]
    if not left_out:
        return f"all {len(tasks)} tasks"
    return f"all but {', '.join(left_out)}" if len(left_out) < len(tasks) else ", ".join(tasks)


def question_of(task: str) -> str:
    """The difficulty that a task is about, if the scorecard names one."""
    if task in DIALLED_TASKS:
        dial, value = DIALLED_TASKS[task]
        return f"clean, with {DIALS[dial].keyword}={value:g}"
    return TASKS[task].question if task in TASKS else ""


def notes(card: CardData) -> list[str]:
    """Sentences that a reader of the table needs."""
    cells = [cell for learner in card.learners for cell in card.cells_of(learner)]
    runs = [run for cell in cells for run in cell.runs]
    medians = [cell.summary for cell in cells if cell.summary]
    sentences = about_the_terms(card, runs) + about_repeats(card.lines)
    if card.dials:
        sentences.append(_HARDEST)
    if any(median.coverage < LEVEL for median in medians):
        sentences.append(_FEW_SEEDS)
    if any(cell.failed for cell in cells):
        sentences.append("A cell with a failed run describes the others, beats no yardstick, and is in no mean.")
    medians += [cell.summary for cell in card.cells_of(YARDSTICK) if cell.summary]
    if card.task_sets() and min(median.value for median in medians) < SMALLEST_GAP:
        sentences.append(f"In a geometric mean, a gap counts as at least {excess_text(SMALLEST_GAP)}.")
    if remark(card):
        sentences.append(remark(card))
    return sentences + caveats(card.given_runs) + about_shared_episodes(runs)


def about_the_terms(card: CardData, runs: Sequence[Result]) -> list[str]:
    """The budget, and what "modified" means if one of these runs is."""
    sentences = []
    if card.budget is not None:
        sentences.append(f"Every learner had a budget of {card.budget:,} steps.")
    if any(is_modified(run["agent"]) for run in runs):
        sentences.append(_MODIFIED)
    return sentences


def remark(card: CardData) -> str:
    """Why the published baselines are absent, if they are."""
    if card.practice:
        return "These are the practice problems, for tuning. They have no published baselines."
    if card.available or not card.other_budgets() or card.budget is None:
        return ""
    with_this_budget = [run for run in shipped_runs(False) if run["settings"]["steps"] == card.budget]
    which = "other published" if any(run["agent"] in card.learners for run in with_this_budget) else "published"
    return f"The {which} baselines are left out: they had {listed(card.other_budgets(), 'or')} steps."
