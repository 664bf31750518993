"""Writing files that belong together into a folder, all or none, and without losing anything that was there."""

import hashlib
import json
import os
import shutil
import stat
import sys
import tempfile
import time
from collections.abc import Callable, Collection, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO

from filelock import FileLock

from finalphase.support.files import atomic, check_writable

_HASHES = ".finalphase-files"  # of the files as we wrote them
_LOCK = ".finalphase-lock"
_REPLACED = "replaced"


def write_files(
    folder: Path,
    contents: Mapping[str, str | bytes],
    only_copy: str = "",
    outdated: Collection[str] = (),
    first_step: Callable[[], None] = lambda: None,
) -> None:
    """Write all the named files or none, and take turns with other commands that write to the folder.

    An old file that would change is first copied aside, unless it is just as we wrote it and so can be made again.

    Args:
        only_copy: a file that cannot be made again.
        outdated: files to delete, if they are just as we wrote them.
        first_step: called when a draft of each is on the disk. They replace the old files only if it ends well.
    """
    new = {name: content.encode() if isinstance(content, str) else content for name, content in contents.items()}
    hashes = {name: _hash(content) for name, content in new.items()}
    check_writable(folder / _HASHES)
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / _LOCK):
        known = _known_hashes(folder)
        present = {name: _hash((folder / name).read_bytes()) for name in (*new, *outdated) if (folder / name).is_file()}
        ours = {name for name in present if present[name] == known.get(name) and name != only_copy}
        to_keep = [name for name in new if name in present and name not in ours and present[name] != hashes[name]]
        try:
            with ExitStack() as drafts:
                for name, content in {**new, _HASHES: json.dumps(known | hashes).encode()}.items():
                    _write_through(drafts.enter_context(atomic(folder / name)), content)
                if to_keep:
                    keep_copies(folder, to_keep)
                first_step()
        except OSError as error:
            if error.errno is None or error.filename:
                raise
            message = f"{error.strerror}, so the files there were left as they were"
            raise OSError(error.errno, message, str(folder)) from None
        for name in ours.intersection(outdated):
            (folder / name).unlink()


def _write_through(stream: IO[bytes], content: bytes) -> None:
    stream.write(content)
    stream.flush()
    if stat.S_ISREG(os.fstat(stream.fileno()).st_mode):
        os.fsync(stream.fileno())  # some file systems notice only now that they are full


def keep_copies(folder: Path, names: Collection[str]) -> Path:
    """Copy these files into a new folder below ``replaced``, say so, and return that folder."""
    (folder / _REPLACED).mkdir(exist_ok=True)
    place = Path(tempfile.mkdtemp(prefix=time.strftime("%Y-%m-%d_%H-%M-%S_"), dir=folder / _REPLACED))
    for name in names:
        shutil.copy2(folder / name, place / name)
    shutil.copymode(folder, place)  # only now, when each copy is as private as its original
    print(f"Kept the earlier {', '.join(names)} in {folder / _REPLACED / place.name}", file=sys.stderr)
    return place


def _known_hashes(folder: Path) -> dict[str, str]:
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads((folder / _HASHES).read_bytes()))
    return {}


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
