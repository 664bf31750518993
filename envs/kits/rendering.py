"""Text and pictures of the depot and each kit over time."""

from typing import TYPE_CHECKING

import numpy as np

from finalphase.envs.core.rendering import TEXT_ROWS, Renderer
from finalphase.envs.kits.problem import KitProblem
from finalphase.envs.kits.records import KitOutcomes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class KitRenderer(Renderer):
    """Draws an episode of a `KitProblem`."""

    problem: KitProblem

    def _text(self) -> str:
        lines = [f"{'ordered':>8}{'time':>10}{'event':>10}{'depot':>7}{'waiting':>9}{'on order':>10}  kits"]
        for step in map(KitOutcomes._make, self._steps[-TEXT_ROWS:]):
            event = "delivery" if step.delivered else ""
            if step.caller:
                event = f"call {step.caller}"
            still_full = [step.carries(kit) and step.caller != kit + 1 for kit in range(self.problem.kits)]
            kits = "".join("#" if full else "." for full in still_full)
            lines.append(
                f"{step.ordered:8d}{step.time:10.4g}{event:>10}{step.on_hand:7d}{step.backorders:9d}"
                f"{step.on_order:10d}  {kits}"
            )
        return "\n".join(lines) + "\n"

    def _draw(self, figure: "Figure") -> None:
        records = self.steps[1:]
        steps = KitOutcomes._make(records[name] for name in KitOutcomes._fields)
        depot_axes, kit_axes = figure.subplots(2, sharex=True, height_ratios=[3, 2])
        self._draw_depot(depot_axes, steps)
        self._draw_kits(kit_axes, steps)
        figure.legend(loc="upper center", ncols=5, frameon=False, fontsize=9, columnspacing=1.2)
        figure.subplots_adjust(left=0.09, right=0.97, bottom=0.12, top=0.9, hspace=0.08)

    def _draw_depot(self, axes: "Axes", steps: KitOutcomes) -> None:
        edges = np.append(0.0, steps.time)
        moved = np.bitwise_count(steps.kits_chosen).astype(np.int64) - np.bitwise_count(steps.kits_before)
        at_depot = steps.depot_before + steps.ordered * steps.initial - moved
        axes.stairs(at_depot, edges, baseline=None, label="depot stock - waiting calls")
        axes.stairs(steps.on_order + steps.delivered, edges, baseline=None, linestyle="--", label="on order")
        axes.axhline(0, color="0.7", linewidth=0.8)
        axes.set(ylabel="parts")

    def _draw_kits(self, axes: "Axes", steps: KitOutcomes) -> None:
        kits = self.problem.kits
        spans = np.column_stack([steps.decided, steps.time - steps.decided])
        for kit in range(kits):
            full_spans = spans[steps.carries(kit) == 1].tolist()
            axes.broken_barh(full_spans, (kit + 0.7, 0.6), color="#9ecae1", label=None if kit else "kit is full")
        served = steps.served_from_kit
        missed = (steps.caller > 0) & ~served
        axes.plot(steps.time[served], steps.caller[served], "k|", label="call")
        axes.plot(steps.time[missed], steps.caller[missed], "x", color="#d55e00", label="second visit")
        axes.set(xlim=(0, self.problem.horizon), xlabel="time", ylabel="kit")
        axes.set(ylim=(kits + 0.6, 0.4), yticks=range(1, kits + 1))
