"""Playing an agent: how to call it, on which copy of its environment, and what is refused."""

from collections.abc import Iterator
from contextlib import contextmanager

from finalphase.scoring.playing.players import is_agent, needs_no_env, playing, problem_of
from finalphase.scoring.pricing.switching import OrderFunction

__all__ = ["is_agent", "needs_no_env", "order_function", "problem_of"]


@contextmanager
def order_function(agent: object, where: object) -> Iterator[OrderFunction | None]:
    """The agent as ``order(remaining, position, initial)`` on arrays, or None if it is no such function."""
    with playing(agent, where) as player:
        yield player.order
