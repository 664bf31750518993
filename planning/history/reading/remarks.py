"""What the reader has to say about a file."""

from collections.abc import Sequence
from dataclasses import dataclass, field


@dataclass
class Remarks:
    """``notes`` has every remark in its order. ``warnings`` has those that mean that the counts may be wrong."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        """Say what was done."""
        self.notes.append(text)

    def warn(self, text: str) -> None:
        """Say what may be wrong, and how to mend it."""
        self.notes.append(text)
        self.warnings.append(text)

    def not_read(self, what: str, things: Sequence[object]) -> None:
        """Name what is left out, if anything is."""
        if things:
            self.warn(f"{what} are not read: {listed(things, most=60)}")


def listed(things: Sequence[object], most: int = 5) -> str:
    """The first few, with commas between them."""
    shown = ", ".join(map(str, things[:most]))
    return f"{shown} and {len(things) - most:,} more" if len(things) > most else shown
