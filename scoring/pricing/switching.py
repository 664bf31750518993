"""Finding the times at which a black-box policy changes its order."""

from typing import NamedTuple, Protocol

import numpy as np

from finalphase.support.arrays import Floats, Ints


class OrderFunction(Protocol):
    """The parts to order, from flat arrays of remaining time and position, and whether it is time 0."""

    def __call__(self, remaining: Floats, position: Ints, initial: bool) -> Ints: ...


_SPLITS = 8
_REFINEMENTS = 5
_MAX_SWITCHES = 1_000_000


class NotExactError(ValueError):
    """The exact method does not apply to this agent."""


class OrderTable(NamedTuple):
    """A policy over a span of time: each position's order at the start, and every later change."""

    first: Ints
    times: Floats
    positions: Ints
    quantities: Ints

    def joined(self, above: "OrderTable") -> "OrderTable":
        """This table, followed by that of the next higher positions."""
        return OrderTable(
            np.concatenate([self.first, above.first]),
            np.concatenate([self.times, above.times]),
            np.concatenate([self.positions, above.positions]),
            np.concatenate([self.quantities, above.quantities]),
        )


def tabulate(order: OrderFunction, horizon: float, grid: Floats, positions: Ints) -> OrderTable:
    """Ask for the order at every grid time, then narrow down each cell whose two ends differ."""

    def ask(times: Floats, rows: Ints) -> Ints:
        return order(horizon - times.ravel(), np.repeat(rows, times.shape[1]), False).reshape(times.shape)

    whole_grid = np.broadcast_to(grid, (len(positions), len(grid)))
    on_grid = ask(whole_grid, positions)
    cells = _cells_with_a_change(positions, whole_grid, on_grid)
    for depth in range(_REFINEMENTS):
        if not len(cells.position):
            break
        times = np.linspace(cells.start, cells.end, _SPLITS + 1, axis=1)
        orders = ask(times, cells.position)
        # A network may round a tie differently in another batch; only an identical batch proves randomness.
        repeated = np.array_equal(orders[:, 0], cells.before) and np.array_equal(orders[:, -1], cells.after)
        if depth == 0 and not repeated and not np.array_equal(ask(whole_grid, positions), on_grid):
            raise NotExactError("the agent gives different orders for the same observation")
        orders[:, 0] = cells.before
        orders[:, -1] = cells.after
        cells = _cells_with_a_change(cells.position, times, orders)
    return OrderTable(on_grid[:, 0].copy(), (cells.start + cells.end) / 2, cells.position, cells.after)


class _Cells(NamedTuple):
    """Spans of time within which a position's order changes."""

    position: Ints
    start: Floats
    end: Floats
    before: Ints
    after: Ints


def _cells_with_a_change(positions: Ints, times: Floats, orders: Ints) -> _Cells:
    row, cell = np.nonzero(orders[:, 1:] != orders[:, :-1])
    if len(row) > _MAX_SWITCHES:
        raise NotExactError("the policy changes its order too often to follow")
    return _Cells(positions[row], times[row, cell], times[row, cell + 1], orders[row, cell], orders[row, cell + 1])
