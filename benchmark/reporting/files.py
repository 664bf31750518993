"""Writing files that belong together into a folder, all or none, and without losing anything that was there."""

import hashlib
import json
import os
import shutil
import stat
import sys
import tempfile
import time
from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from finalphase.support.files import atomic, check_writable

_HASHES = ".finalphase-files"  # of the files as we wrote them
_LOCK = ".finalphase-lock"
_REPLACED = "replaced"

Contents = Mapping[str, str | bytes]


def write_files(folder: Path, contents: Contents, only_copy: str = "") -> None:
    """Write the named files, as `written_together` does, in a folder that is `locked` meanwhile."""
    with locked(folder), written_together(folder, contents, only_copy=only_copy):
        pass


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make the folder, and take turns with other commands that write to it."""
    check_writable(folder / _HASHES)
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / _LOCK):
        yield


@contextmanager
def written_together(
    folder: Path, contents: Contents, outdated: Collection[str] = (), only_copy: str = ""
) -> Iterator[None]:
    """Put a draft of each named file on the disk. They replace the old files only if the block ends well too.

    An old file that would change is first copied aside, unless it is just as we wrote it and so can be made again.

    Args:
        folder: which must be `locked`.
        contents: by the names of the files.
        outdated: files to delete, if they are just as we wrote them.
        only_copy: a file that cannot be made again.
    """
    new = {name: content.encode() if isinstance(content, str) else content for name, content in contents.items()}
    known = _known_hashes(folder)
    present = {name: _hash((folder / name).read_bytes()) for name in (*new, *outdated) if (folder / name).is_file()}
    hashes = {name: _hash(content) for name, content in new.items()}
    changing = [name for name in new if present.get(name, hashes[name]) != hashes[name]]
    to_keep = [name for name in changing if present[name] != known.get(name) or name == only_copy]
    try:
        with ExitStack() as drafts:
            for name, content in {**new, _HASHES: json.dumps(known | hashes).encode()}.items():
                stream = drafts.enter_context(atomic(folder / name))
                stream.write(content)
                stream.flush()
                if stat.S_ISREG(os.fstat(stream.fileno()).st_mode):
                    os.fsync(stream.fileno())  # some file systems notice only now that they are full
            if to_keep:
                keep_copies(folder, to_keep)
            yield
    except OSError as error:
        if error.errno is None or error.filename:
            raise
        message = f"{error.strerror}, so the files there were left as they were"
        raise OSError(error.errno, message, str(folder)) from None
    for name in outdated:
        if name in present and present[name] == known.get(name):
            (folder / name).unlink()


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
