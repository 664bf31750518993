"""Part of step 3: the lines that only add up other parts."""

from collections.abc import Collection, Sequence

import numpy as np

from finalphase.planning.history.reading.words import TOTAL_WORDS, has_word
from finalphase.planning.tables.rows import name_key
from finalphase.support.arrays import Floats

# The periods with demand that prove a total which is not called one. With fewer, the sums may agree by chance.
_PROOF_AT_THE_ENDS = 4
_PROOF_AMONG_PARTS = 8


class _Sum:
    """The sum of some lines, and how many of them have any demand."""

    def __init__(self, periods: int) -> None:
        self.counts = np.zeros(periods)
        self.summands = 0

    def add(self, counts: Floats) -> None:
        """Take in one more line."""
        self.counts += counts
        self.summands += bool(counts.any())

    def is_given_by(self, name: str, counts: Floats, proof: int) -> bool:
        """Whether a line is this sum."""
        if not np.array_equal(counts, self.counts):
            return False
        if says_total(name):
            return self.summands > 0
        return self.summands > 1 and int(np.count_nonzero(counts)) >= proof


def says_total(name: str) -> bool:
    """Whether a line is called a total, or has no name."""
    return not name or has_word(name, TOTAL_WORDS)


def total_lines(names: Sequence[str], counts: Floats, wanted: Collection[str]) -> list[int]:
    """The lines that are the sum of all others, or of those since the last total.

    One that the parts table names is among them, but later sums count it as a part.
    """
    known = np.nan_to_num(counts, nan=0, posinf=0)
    periods = known.shape[1]
    totals = []
    block = _Sum(periods)
    whole = _Sum(periods)
    for line, (name, values) in enumerate(zip(names, known, strict=True)):
        proof = _PROOF_AT_THE_ENDS if line == len(known) - 1 else _PROOF_AMONG_PARTS
        if block.is_given_by(name, values, proof) or whole.is_given_by(name, values, proof):
            totals.append(line)
            if name_key(name) not in wanted:
                block = _Sum(periods)
                continue
        block.add(values)
        whole.add(values)
    whole.counts -= known[0]  # a total may also stand on top
    whole.summands -= 1
    if whole.is_given_by(names[0], known[0], _PROOF_AT_THE_ENDS):
        totals.insert(0, 0)
    return totals
