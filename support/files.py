"""Atomic file writes and strict JSON, for every part that stores something."""

import datetime
import json
import math
import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np

StrPath = str | os.PathLike[str]


def check_writable(path: StrPath) -> None:
    """Fail now, and not after the work is done, if ``path`` cannot become a file."""
    target = Path(path)
    if target.is_dir():
        raise IsADirectoryError(f"cannot write {target}: it is a folder")
    folder = next(parent for parent in target.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise PermissionError(f"cannot write {target}: {folder} is not a writable folder")


@contextmanager
def atomic(path: StrPath) -> Iterator[IO[bytes]]:
    """Write a file that appears whole or not at all. Missing folders are made."""
    check_writable(path)
    target = Path(path).resolve()
    if target.exists() and not target.is_file():  # a device or a pipe must not be replaced
        with target.open("wb") as stream:
            yield stream
        return
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("wb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: StrPath, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic(path) as stream:
        stream.write(text.encode())


def plain(value: object) -> object:
    """``value`` in JSON's own types. Infinities become None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def to_json(value: object, indent: int | None = None) -> str:
    """JSON that any parser reads: it holds no NaN and no infinity."""
    return json.dumps(plain(value), indent=indent, allow_nan=False, default=_date_text)


def _date_text(value: object) -> str:
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):  # from a workbook's other columns
        return str(value)
    raise TypeError(f"JSON cannot hold {value!r}")
