"""Turning a Matplotlib figure into a PNG image."""

import io
from typing import TYPE_CHECKING

from finalphase.support.files import StrPath, atomic

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def png(figure: "Figure") -> bytes:
    """The figure as a PNG image."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110, metadata={"Software": None})
    return buffer.getvalue()


def save_figure(figure: "Figure", path: StrPath) -> None:
    """Write a PNG file."""
    with atomic(path) as stream:
        stream.write(png(figure))
