"""The lines of a card or a comparison: one for each task, but ``clean`` has one in each dial as its neutral setting."""

from collections.abc import Collection
from typing import Any, NamedTuple

from finalphase.benchmark.experiments.dials import CLEAN, DIALLED_TASKS, DIALS, Setting, settings_of
from finalphase.benchmark.experiments.scorecard import TASKS

_SHARED_NEUTRAL = "Each dial's neutral setting is the task clean. Those are the same runs, and they count once."


class Line(NamedTuple):
    """A task, and the dial's setting that it stands for, if any."""

    task: str
    setting: Setting | None = None

    @property
    def title(self) -> str:
        """Such as "short", "delay=4" or "delay=0 (clean)"."""
        if self.setting is not None and self.task == CLEAN:
            return f"{self.setting} ({CLEAN})"
        return self.task

    def columns(self) -> dict[str, Any]:
        """The entries that begin its row."""
        dial, setting = self.setting or (None, None)
        return {"task": self.task, "dial": dial, "setting": setting}


def lines_of(tasks: Collection[str]) -> list[Line]:
    """The lines of these tasks: first those with no dial, and then each dial's in the order of its settings."""
    turned = {DIALLED_TASKS[task].dial for task in tasks if task in DIALLED_TASKS}
    settings = settings_of(dial for dial in DIALS if dial in turned)
    plain = [task for task in dict.fromkeys([*TASKS, *tasks]) if task in tasks and task not in DIALLED_TASKS]
    if turned and plain == [CLEAN]:
        plain = []
    return [*map(Line, plain), *(Line(setting.task, setting) for setting in settings if setting.task in tasks)]


def about_repeats(lines: Collection[Line]) -> list[str]:
    """A sentence if ``clean`` has several of these lines."""
    return [_SHARED_NEUTRAL] if sum(line.task == CLEAN for line in lines) > 1 else []
