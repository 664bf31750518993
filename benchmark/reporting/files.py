"""Writing files that belong together, so that a full disk leaves none of them newer than the others."""

import io
import os
import stat
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from finalphase.support.files import atomic


def pdf(figure: Figure) -> bytes:
    """The figure as a PDF file."""
    buffer = io.BytesIO()
    # Many publishers refuse Matplotlib's usual Type 3 fonts, and take these TrueType ones.
    with matplotlib.rc_context({"pdf.fonttype": 42}):
        figure.savefig(buffer, format="pdf", metadata={"CreationDate": None})
    return buffer.getvalue()


@contextmanager
def written_together(folder: Path, contents: Mapping[str, str | bytes]) -> Iterator[None]:
    """Put a draft of each named file on the disk. They replace the old files only if the block ends well too."""
    try:
        with ExitStack() as drafts:
            for name, content in contents.items():
                stream = drafts.enter_context(atomic(folder / name))
                stream.write(content.encode() if isinstance(content, str) else content)
                stream.flush()
                if stat.S_ISREG(os.fstat(stream.fileno()).st_mode):
                    os.fsync(stream.fileno())  # some file systems notice only now that they are full
            yield
    except OSError as error:
        if error.errno is None or error.filename:
            raise
        raise OSError(
            error.errno, f"{error.strerror}, so the files there were left as they were", str(folder)
        ) from None
