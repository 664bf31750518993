"""Text and pictures of the depot and each kit over time."""

from typing import TYPE_CHECKING

import numpy as np

from finalphase.envs.core.rendering import TEXT_ROWS, Renderer
from finalphase.envs.kits.records import KitOutcomes

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class KitRenderer(Renderer):
    """Draws an episode of a `KitProblem`."""

    def _text(self) -> str:
        lines = [f"{'ordered':>8}{'time':>10}{'event':>10}{'depot':>7}{'waiting':>9}{'on order':>10}  kits"]
        for step in map(KitOutcomes._make, self._steps[-TEXT_ROWS:]):
            event = f"call {step.caller}" if step.caller else "delivery" if step.delivered else ""
            carried = [step.carries(kit) and step.caller != kit + 1 for kit in range(self.problem.kits)]
            lines.append(
                f"{step.ordered:8d}{step.time:10.4g}{event:>10}{step.on_hand:7d}{step.backorders:9d}"
                f"{step.on_order:10d}  {''.join('#' if full else '.' for full in carried)}"
            )
        return "\n".join(lines) + "\n"

    def _draw(self, figure: "Figure") -> None:
        steps, kits = KitOutcomes._make(column[1:] for column in self.columns), self.problem.kits
        depot, lanes = figure.subplots(2, sharex=True, height_ratios=[3, 2])
        edges = np.append(0.0, steps.time)
        moved = np.bitwise_count(steps.kits_chosen).astype(np.int64) - np.bitwise_count(steps.kits_before)
        at_depot = steps.depot_before + steps.ordered * steps.initial - moved
        depot.stairs(at_depot, edges, baseline=None, label="depot stock - waiting calls")
        depot.stairs(steps.on_order + steps.delivered, edges, baseline=None, linestyle="--", label="on order")
        for kit in range(kits):
            spans = np.column_stack([steps.decided, steps.time - steps.decided])[steps.carries(kit) == 1].tolist()
            lanes.broken_barh(spans, (kit + 0.7, 0.6), color="#9ecae1", label=None if kit else "kit is full")
        served, missed = steps.served_from_kit, (steps.caller > 0) & ~steps.served_from_kit
        lanes.plot(steps.time[served], steps.caller[served], "k|", label="call")
        lanes.plot(steps.time[missed], steps.caller[missed], "x", color="#d55e00", label="second visit")
        depot.axhline(0, color="0.7", linewidth=0.8)
        depot.set(ylabel="parts")
        lanes.set(xlim=(0, self.problem.horizon), xlabel="time", ylabel="kit")
        lanes.set(ylim=(kits + 0.6, 0.4), yticks=range(1, kits + 1))
        figure.legend(loc="upper center", ncols=5, frameon=False, fontsize=9, columnspacing=1.2)
        figure.subplots_adjust(left=0.09, right=0.97, bottom=0.12, top=0.9, hspace=0.08)
