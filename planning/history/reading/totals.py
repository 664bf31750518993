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

    def is_given_by(self, counts: Floats, says_total: bool, proof: int) -> bool:
        """Whether a line is this sum."""
        if not np.array_equal(counts, self.counts):
            return False
        if says_total:
            return self.summands > 0
        return self.summands > 1 and int(np.count_nonzero(counts)) >= proof


def total_lines(names: Sequence[str], counts: Floats, wanted: Collection[str]) -> tuple[set[int], list[int]]:
    """The lines that are the sum of all others, or of those since the last total.

    A part that the parts table names is no total. Those that look like one are returned second.
    """
    known = np.nan_to_num(counts, nan=0, posinf=0)
    periods = known.shape[1]
    says_total = [not name or has_word(name, TOTAL_WORDS) for name in names]
    totals: set[int] = set()
    lookalikes: list[int] = []

    def record(line: int) -> None:
        if name_key(names[line]) in wanted:
            lookalikes.append(line)
        else:
            totals.add(line)

    block = _Sum(periods)
    whole = _Sum(periods)
    for line, values in enumerate(known):
        proof = _PROOF_AT_THE_ENDS if line == len(known) - 1 else _PROOF_AMONG_PARTS
        if any(earlier.is_given_by(values, says_total[line], proof) for earlier in (block, whole)):
            record(line)
        if line in totals:
            block = _Sum(periods)
        else:
            block.add(values)
            whole.add(values)
    whole.counts -= known[0]  # a total may also stand on top
    whole.summands -= 1
    if whole.is_given_by(known[0], says_total[0], _PROOF_AT_THE_ENDS):
        record(0)
    return totals, lookalikes
