"""The groups of measurements that `finalphase speed` takes. A new group is a function and a line in `GROUPS`."""

import importlib
import importlib.util
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from finalphase.benchmark.speed.timing import Measurement
from finalphase.support.checks import one_of
from finalphase.support.parallel import Progress

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"  # only a clone has them


@dataclass(frozen=True)
class Group:
    """Where to find a function that yields measurements. Its module is imported only if the group is measured.

    Attributes:
        function: ``module:function``, in this folder.
        needs: the optional packages without which the group is left out, with spaces between them.
        example: a file in `EXAMPLES`, likewise.
        slow: it takes minutes, and is left out unless ``--full`` is given.
        takes_full: the function is told whether ``--full`` was given.
    """

    function: str
    needs: str = ""
    example: str | None = None
    slow: bool = False
    takes_full: bool = False

    @property
    def lacks(self) -> str | None:
        """What it needs, if this install does not have it."""
        for package in self.needs.split():
            if importlib.util.find_spec(package) is None:
                return f"the package {package}, which is not installed"
        if self.example is not None and not (EXAMPLES / self.example).exists():
            return f"examples/{self.example}, which only an install from a clone has (pip install -e)"
        return None

    def measure(self, full: bool) -> list[Measurement]:
        """Take its measurements."""
        module, name = self.function.split(":")
        function = getattr(importlib.import_module(f"{__package__}.{module}"), name)
        return list(function(full) if self.takes_full else function())


GROUPS = {
    "environments": Group("environments:steps"),
    "first-step": Group("environments:first_step"),
    "closed-form": Group("solvers:closed_form"),
    "dynamic": Group("solvers:dynamic_programs"),
    "uncertain": Group("solvers:uncertain_rates"),
    "batches": Group("solvers:batches"),
    "kits": Group("solvers:kits"),
    "tables": Group("commands:tables", takes_full=True),
    "histories": Group("commands:histories", slow=True),
    "sales-lines": Group("commands:sales_lines", slow=True),
    "jax": Group("jax_speed:jax_environment", needs="jax"),
    "jax-training": Group("jax_speed:jax_training", needs="jax stable_baselines3", example="jax_ppo.py", slow=True),
    "quick-card": Group("quick_card:quick_card", needs="stable_baselines3", slow=True),
    "full-run": Group("quick_card:full_run", needs="stable_baselines3", slow=True),
    "scoring": Group("learning:scoring", needs="stable_baselines3"),
    "watching": Group("learning:watching", needs="stable_baselines3"),
    "policy-values": Group("policy_values:policy_values", needs="stable_baselines3"),
    "training": Group("learning:training", needs="stable_baselines3", slow=True),
}


def left_out(full: bool) -> list[str]:
    """A sentence for each group that `measure_speed` skips because this install cannot measure it."""
    lacking = {name: GROUPS[name].lacks for name in _usual_groups(full)}
    return [f"the group {name} is skipped, since it needs {what}" for name, what in lacking.items() if what]


def _usual_groups(full: bool) -> list[str]:
    return [name for name, group in GROUPS.items() if full or not group.slow]


def measure_speed(full: bool = False, progress: Progress | None = None, only: Sequence[str] = ()) -> list[Measurement]:
    """Take the measurements of all groups that can run here, or ``only`` those of some."""
    names = [one_of("--only", name, GROUPS) for name in only]
    for name in names:
        if GROUPS[name].lacks:
            raise ValueError(f"the group {name} needs {GROUPS[name].lacks}")
    if not names:
        names = [name for name in _usual_groups(full) if not GROUPS[name].lacks]
    measurements = []
    for done, name in enumerate(names, 1):
        measurements += GROUPS[name].measure(full)
        if progress:
            progress(done, len(names))
    return measurements
