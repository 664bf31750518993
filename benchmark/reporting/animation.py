"""An episode as an animated GIF: the stock, the optimal level, and the cost beside the optimal policy's."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from PIL import Image

from finalphase.baselines import Solution
from finalphase.benchmark.one_episode import Step
from finalphase.benchmark.reporting.figures import AGENT_COLOUR, REFERENCE_COLOUR, plain_legend
from finalphase.support.arrays import Floats

_MOST_FRAMES = 60
_FRAME_MILLISECONDS = 200
_LAST_FRAME_MILLISECONDS = 4_000
_COLOURS = 64
_LEVEL_TIMES = 2_000
_REFERENCE_STYLE: dict[str, Any] = {"color": REFERENCE_COLOUR, "linewidth": 4, "alpha": 0.4}


def episode_gif(player: str, steps: Sequence[Step], best: Solution, best_steps: Sequence[Step]) -> bytes:
    """The steps that a player has made. ``best_steps`` are those of the policy ``best`` on the same demands."""
    figure = Figure(figsize=(7.6, 4.8), dpi=100, layout="constrained")
    canvas = FigureCanvasAgg(figure)
    stock_axes, cost_axes = figure.subplots(2, sharex=True, height_ratios=[3, 2])
    lines = [*_draw_stock(stock_axes, steps, best), *_draw_costs(cost_axes, player, steps, best.kind, best_steps)]
    cost_axes.set(xlim=(-0.01 * best.problem.horizon, best.problem.horizon), xlabel="time")
    for axes in (stock_axes, cost_axes):
        axes.spines[["top", "right"]].set_visible(False)
    title = stock_axes.set_title("time", loc="left", fontsize=10, parse_math=False)
    canvas.draw()  # which settles the layout
    figure.set_layout_engine("none")

    # All that stands still is drawn once.
    title.set_text("")
    for line in lines:
        line.set_animated(True)
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)
    whole_lines = [np.array(line.get_xydata()) for line in lines]

    frames = []
    for place in np.unique(np.linspace(len(steps) - 1, 0, _MOST_FRAMES).round().astype(int)):
        now = steps[place].after
        best_cost = best_steps[place].after.cost
        title.set_text(f"time {now.time:.3g}: cost {now.cost:.4g}, and {best_cost:.4g} for the {best.kind} policy")
        canvas.restore_region(background)
        figure.draw_artist(title)
        for line, points in zip(lines, whole_lines, strict=True):
            times, heights = points[: np.searchsorted(points[:, 0], now.time) + 1].T
            line.set_data(np.minimum(times, now.time), heights)
            figure.draw_artist(line)
        frames.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    return _gif(frames)


def _draw_stock(axes: Axes, steps: Sequence[Step], best: Solution) -> list[Line2D]:
    problem = best.problem
    end = steps[-1].after.time
    taken = [(step.after.time, -step.demand) for step in steps]
    placed = [(step.before.time, step.ordered) for step in steps]
    arrived = [(step.arrival, step.ordered) for step in steps if step.arrival <= end]

    times = np.linspace(0, end, _LEVEL_TIMES)
    under_way = np.searchsorted([step.before.time for step in steps], times, side="right") - 1
    levels = best.level(problem.horizon - times, np.array([step.before.demands for step in steps])[under_way])
    levels[np.isinf(levels)] = np.nan  # it orders nothing
    if best.first_order:
        first_level = f"{best.kind} level at time 0"
        axes.plot(
            0, problem.initial_stock + best.first_order, "o", color=REFERENCE_COLOUR, alpha=0.6, label=first_level
        )
    lines = [
        *axes.plot(times, levels, label=f"{best.kind} level later", **_REFERENCE_STYLE),
        *axes.plot(*_corners(problem.initial_stock, taken + arrived), color="0.25", lw=1, label="on hand - backorders"),
        *axes.plot(*_corners(problem.initial_stock, taken + placed), color=AGENT_COLOUR, label="position"),
    ]
    axes.axhline(0, color="0.8", linewidth=0.8, zorder=0)
    axes.set_ylabel("parts")
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.legend(loc="upper right", frameon=False, fontsize=9)
    return lines


def _corners(start: int, changes: Sequence[tuple[float, int]]) -> tuple[Floats, Floats]:
    """The times and heights of a line that jumps at each change, which is a time and the parts gained at it."""
    times, parts = np.array([(0, start), *sorted(changes)]).T
    return np.repeat(times, 2)[1:], np.repeat(np.cumsum(parts), 2)[:-1]


def _draw_costs(axes: Axes, player: str, steps: Sequence[Step], kind: str, best_steps: Sequence[Step]) -> list[Line2D]:
    def points(of_steps: Sequence[Step]) -> Floats:
        corners = [(0.0, 0.0)]
        for before, _, price, *_, after in of_steps:
            corners += [(before.time, before.cost + price), (after.time, after.cost)]
        return np.array(corners).T

    lines = [*axes.plot(*points(best_steps), **_REFERENCE_STYLE), *axes.plot(*points(steps), color=AGENT_COLOUR)]
    axes.set_ylabel("cost so far")
    plain_legend(axes, lines, [f"{kind} policy, on the same demands", player], loc="best", fontsize=9)
    return lines


def _gif(frames: Sequence[Image.Image]) -> bytes:
    """With one palette for all frames, the file holds only what changes between them."""
    palette = frames[-1].quantize(_COLOURS, Image.Quantize.MAXCOVERAGE)
    first, *others = [frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames]
    durations = [_FRAME_MILLISECONDS] * len(others) + [_LAST_FRAME_MILLISECONDS]
    buffer = io.BytesIO()
    first.save(buffer, "GIF", save_all=True, append_images=others, duration=durations, loop=0)
    return buffer.getvalue()
