"""Atomic file writes, pictures, strict JSON and safe CSV cells, for every part that stores something."""

import datetime
import io
import json
import math
import os
import re
import shutil
import stat
import sys
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.figure import Figure

StrPath = str | os.PathLike[str]

_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@＝＋－＠]")  # how a cell begins that a spreadsheet would run
_PLAIN_NUMBER = re.compile(r"[+-]?\d+([.,]\d+)?([eE][+-]?\d+)?")

# The date and the software are left out, since they are no part of the picture.
_PICTURE_OPTIONS: dict[str, dict[str, Any]] = {
    "png": {"metadata": {"Software": None}, "dpi": 110},
    "pdf": {"metadata": {"CreationDate": None}},
    "svg": {"metadata": {"Date": None}},
}


def check_writable(path: StrPath) -> None:
    """Fail now, and not after the work is done, if ``path`` cannot become a file."""
    target = Path(path)
    if target.is_dir():
        raise IsADirectoryError(f"cannot write {target}: it is a folder")
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(f"cannot write {target}: it is write-protected")
    folder = next(parent for parent in target.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise PermissionError(f"cannot write {target}: {folder} is not a writable folder")


@contextmanager
def atomic(path: StrPath, keep_old_as: Path | None = None) -> Iterator[IO[bytes]]:
    """Write a file that appears whole or not at all. Missing folders are made.

    Nobody can read it, or its draft, who could not read the file that it replaces. That file is moved to
    ``keep_old_as``, if that is given.
    """
    check_writable(path)
    target = Path(path).resolve()
    if target.exists() and not target.is_file():  # a device or a pipe must not be replaced
        with target.open("wb") as stream:
            yield stream
        return
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        draft.touch(mode=0o600 if target.exists() else 0o666, exist_ok=False)
        with draft.open("wb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        with suppress(FileNotFoundError):
            _copy_permissions(target, draft)
        if keep_old_as is not None:
            shutil.move(target, keep_old_as)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _copy_permissions(original: Path, draft: Path) -> None:
    """Give the draft the owner, group, mode and access control list of the original, as far as we may."""
    status = original.stat()
    if sys.platform == "linux":
        with suppress(OSError):
            os.removexattr(draft, "system.posix_acl_access")  # the list that it inherited from its folder
    if sys.platform != "win32":
        with suppress(OSError):
            os.chown(draft, -1, status.st_gid)
            os.chown(draft, status.st_uid, -1)  # only root may
    with suppress(OSError):  # some file systems have no permissions
        if draft.stat().st_gid == status.st_gid:
            shutil.copystat(original, draft)
            os.utime(draft)
        else:
            draft.chmod(stat.S_IMODE(status.st_mode) & stat.S_IRWXU)  # the other rights were meant for another group


def write_text(path: StrPath, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic(path) as stream:
        stream.write(text.encode())


def picture(figure: "Figure", kind: str = "png") -> bytes:
    """The figure as the content of a PNG, PDF or SVG file."""
    import matplotlib

    buffer = io.BytesIO()
    # Many publishers refuse Matplotlib's usual Type 3 fonts, and take these TrueType ones. Each font that a
    # figure uses, as a bold one would be, takes a tenth of a second to embed.
    with matplotlib.rc_context({"pdf.fonttype": 42}):
        figure.savefig(buffer, format=kind, **_PICTURE_OPTIONS[kind])
    return buffer.getvalue()


def picture_kind(path: StrPath) -> str:
    """The kind of picture that a file's name asks for; by default PNG."""
    suffix = Path(path).suffix.lower().removeprefix(".")
    return suffix if suffix in _PICTURE_OPTIONS else "png"


def save_figure(figure: "Figure", path: StrPath) -> None:
    """Write a picture of that kind atomically."""
    with atomic(path) as stream:
        stream.write(picture(figure, picture_kind(path)))


def plain(value: object) -> object:
    """``value`` in JSON's own types. Infinities become None, and dates text."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):  # from a workbook's other columns
        return str(value)
    return value


def to_json(value: object, indent: int | None = None) -> str:
    """JSON that any parser reads: it holds no NaN and no infinity."""
    return json.dumps(plain(value), indent=indent, allow_nan=False)


def never_a_formula(cell: object) -> object:
    """The cell, with an apostrophe before it if it is text that a spreadsheet would run."""
    if isinstance(cell, str) and _FORMULA.match(cell) and not _PLAIN_NUMBER.fullmatch(cell):
        return f"'{cell}"
    return cell
