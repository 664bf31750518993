"""Which files are the user's own, and what they are called on any machine."""

import hashlib
import os
import sys
import sysconfig
from collections.abc import Iterable
from pathlib import Path

from finalphase.support.compiling import PACKAGE_ROOT

SHORT_HASH = 20  # hexadecimal digits

# In a clone, our own folders lie beside others, such as the examples, which count as a user's.
_OUR_FOLDERS = ("api", "support", "envs", "baselines", "scoring", "agents", "planning", "benchmark", "cli")
_NOT_THE_USERS: tuple[str | Path, ...] = (
    *(sysconfig.get_path(name) for name in ("stdlib", "platstdlib")),
    os.path.join(sys.base_prefix, "DLLs"),
    *([PACKAGE_ROOT] if (PACKAGE_ROOT / "__init__.py").exists() else [PACKAGE_ROOT / name for name in _OUR_FOLDERS]),
    "/proc",
    "/sys",
)
_PREFIXES = tuple(os.path.join(os.path.abspath(folder), "") for folder in _NOT_THE_USERS)


def is_installed(path: Path) -> bool:
    """Whether a file or folder lies among the installed packages."""
    return "site-packages" in path.parts or "dist-packages" in path.parts


def is_users(path: Path) -> bool:
    """Whether an absolute path is neither installed, nor Python's, nor ours."""
    return not is_installed(path) and not os.path.join(path, "").startswith(_PREFIXES)


def digest(content: bytes) -> str:
    """The hash of one file's content."""
    return hashlib.sha256(content).hexdigest()[:SHORT_HASH]


def file_digest(file: Path) -> str | None:
    """The same for a file of any size, or None if it cannot be read."""
    try:
        with file.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()[:SHORT_HASH]
    except OSError:
        return None


class UserFolders:
    """The user's folders on an import path, and then the current one.

    A file is named by its path from one of them, and found again as Python finds a module: in the first that has it.
    So a name outlives a move of the project, and leads to another file once another would be imported in its place.
    """

    def __init__(self, import_path: Iterable[str]) -> None:
        folders = [*filter(is_users, map(Path, import_path)), Path.cwd()]
        self.folders = list(dict.fromkeys(folders))

    def find(self, name: str) -> Path | None:
        """The file that has this name now."""
        places = (Path(os.path.abspath(folder / name)) for folder in self.folders)
        return next(filter(os.path.isfile, places), None)

    def name_of(self, file: Path) -> str:
        """The shortest name that leads to a file."""
        paths = [Path(os.path.relpath(file, folder)) for folder in self.folders if folder.drive == file.drive]
        paths.sort(key=lambda path: (path.parts.count(".."), len(path.parts)))
        return next((path for path in paths if self.find(str(path)) == file), file).as_posix()

    def changed(self, digests: dict[str, str]) -> list[str]:
        """The names of those files that are gone, or no longer have these hashes."""
        found = {name: self.find(name) for name in digests}
        return [name for name, file in found.items() if file is None or file_digest(file) != digests[name]]
