"""What every model reports of a step."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from finalphase.support.arrays import Bools, Floats, Ints


class Outcomes(Protocol):
    """Columns with an entry for each copy. Each model's outcomes are a named tuple of these and its own."""

    @property
    def decided(self) -> Floats:
        """The time at which the step began."""

    @property
    def time(self) -> Floats:
        """The time at which it ended."""

    @property
    def reward(self) -> Floats:
        """Its reward."""

    @property
    def ordered(self) -> Ints:
        """The parts that it bought."""

    @property
    def demand(self) -> Ints:
        """The parts that were asked for at its end."""

    @property
    def initial(self) -> Bools:
        """Whether it was its episode's first."""

    @property
    def done(self) -> Bools:
        """Whether it was its episode's last."""

    def __iter__(self) -> Iterator[np.ndarray]: ...
