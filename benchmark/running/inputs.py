"""The user's files that a run's own process reads and writes. That is only a check, and never a reason to reuse a run.

Edits are kept from a benchmark too: its first run to import a module leaves a copy of the text for the later ones.
"""

import json
import math
import os
import platform
import sys
import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from finalphase.benchmark.experiments.user_code import UserFolders, digest, file_digest, is_users
from finalphase.support.files import atomic

_COMPILED_CACHES = (".pyc", ".nbi", ".nbc")  # Python's and numba's
_FILE_EVENTS = frozenset(("open", "os.rename", "import", "ctypes.dlopen"))


@dataclass
class FileUse:
    """What one run did with files, and when. The sets hold absolute paths.

    Attributes:
        inputs: the hash of each module and other input, by its name. None stands for one that it sought in vain.
        fresh: those that it read after they had changed during the run. Compiled code, such as ``torch.save``, writes
            files without Python's knowing, so they may be its own output.
        fresh_inputs: the hashes of those, by name, in case they are inputs after all.
    """

    started: float
    ended: float = math.inf
    machine: str = field(default_factory=platform.node)
    inputs: dict[str, str | None] = field(default_factory=dict)
    fresh_inputs: dict[str, str | None] = field(default_factory=dict)
    read: set[str] = field(default_factory=set)
    written: set[str] = field(default_factory=set)
    fresh: set[str] = field(default_factory=set)

    def shared_with(self, other: "FileUse", seen_written: Collection[str]) -> set[str]:
        """The files that both runs wrote, and either read, if they overlap. ``seen_written`` are those of all runs."""
        if self.machine != other.machine or self.ended < other.started or other.ended < self.started:
            return set()
        written_unseen = {file for file in self.fresh & other.fresh if file not in seen_written}
        return self.written & other.written & (self.read | other.read) | written_unseen


def file_use(notes_file: Path, started: float, ended: float = math.inf) -> FileUse:
    """Sum up what a run's processes have noted so far."""
    try:
        lines = notes_file.read_text().split("\n")[:-1]  # a killed process may leave half a last line
    except FileNotFoundError:
        lines = []
    notes = [json.loads(line) for line in lines]
    use = FileUse(started, ended)
    for kind, files in (("read", use.read), ("written", use.written), ("fresh", use.fresh)):
        files.update(note["file"] for note in notes if note["kind"] == kind)
    for note in notes:
        if note["kind"] != "input" or note["file"] in use.written:
            continue
        if note["is_fresh"]:
            use.fresh_inputs.setdefault(note["name"], note["digest"])
        elif note["digest"] is not None or not os.path.exists(note["file"]):  # or else it was made meanwhile
            use.inputs.setdefault(note["name"], note["digest"])
    return use


def frozen_text(folder: Path, name: str, present_text: bytes) -> bytes:
    """The first text that was given for the file of this name."""
    copy = folder / digest(os.fsencode(name))
    if not copy.exists():
        with atomic(copy) as stream:
            stream.write(present_text)
    return copy.read_bytes()


class FileRecorder:
    """Watches one process of a run, for the rest of its life.

    Args:
        notes_file: where all processes of the run write their notes.
        import_path: the folders that the run imports from.
        frozen: the folder of the copies that a benchmark's runs share.
        started: when the run began, by the clock of the file system.
        ignored: files and folders that are no input, such as the run's own.
        on_import: called with each of the user's modules, once it and those that import it are complete.
    """

    def __init__(
        self,
        notes_file: Path,
        import_path: Sequence[str],
        frozen: Path,
        started: float,
        ignored: Sequence[str],
        on_import: Callable[[ModuleType], None] | None,
    ) -> None:
        self._notes_file = notes_file
        self._user_folders = UserFolders(import_path)
        self._frozen = frozen
        self._started = started
        self._ignored = tuple(os.path.join(path, "") for path in ignored)
        self._on_import = on_import
        self._noted = {("written", file) for file in file_use(notes_file, started).written}
        self._input_folders = set(self._user_folders.folders)
        self._open_imports = 0
        self._new_modules: list[ModuleType] = []

    def install(self) -> None:
        """Every import of source goes through these two methods, however its file was found."""
        usual_get_code = SourceFileLoader.get_code
        usual_exec_module = SourceFileLoader.exec_module

        def get_code(loader: SourceFileLoader, name: str) -> CodeType | None:
            file = self._users_file(loader.path)
            if file is None or ("written", str(file)) in self._noted:
                return usual_get_code(loader, name)
            return loader.source_to_code(self._source(file), loader.path)

        def exec_module(loader: SourceFileLoader, module: ModuleType) -> None:
            if self._on_import is None or not is_users(loader.path):
                return usual_exec_module(loader, module)
            self._open_imports += 1
            try:
                usual_exec_module(loader, module)
            finally:
                self._open_imports -= 1
            self._new_modules.append(module)
            while self._new_modules and not self._open_imports:  # until then, one module may still fill in another
                self._on_import(self._new_modules.pop(0))

        def on_event(event: str, arguments: tuple[Any, ...]) -> None:
            if event in _FILE_EVENTS:  # Python reports each call of id() too, so this must be quick
                self._on_event(event, arguments)

        SourceFileLoader.get_code = get_code  # type: ignore[assignment]
        SourceFileLoader.exec_module = exec_module  # type: ignore[assignment]
        sys.addaudithook(on_event)

    def _source(self, file: Path) -> bytes:
        self._noted.add(("input", str(file)))
        self._input_folders.add(file.parent)
        name = self._user_folders.name_of(file)
        text = frozen_text(self._frozen, name, file.read_bytes())
        self._write(kind="input", file=str(file), name=name, digest=digest(text), is_fresh=False)
        return text

    def _on_event(self, event: str, arguments: tuple[Any, ...]) -> None:
        """Python reports each file that is opened, renamed, or loaded as compiled code."""
        if event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR):
            self._on_write(arguments[0])
        elif event == "os.rename":
            self._on_write(arguments[1])
        elif event == "import":
            self._on_read(arguments[1], is_module=True)
        else:
            self._on_read(arguments[0], is_module=False)

    def _on_write(self, given: object) -> None:
        file = self._users_file(given)
        if file is not None and not self._is_cache(file):
            self._note("written", file)

    def _on_read(self, given: object, is_module: bool) -> None:
        file = self._users_file(given)
        if file is None or (os.path.exists(file) and not os.path.isfile(file)):
            return
        is_code = is_module or (file.suffix == ".py" and os.path.exists(file))
        is_fresh = not is_code and os.path.exists(file) and self._started < file.stat().st_mtime <= time.time()
        if not is_code:
            if self._is_cache(file):
                return
            self._note("read", file)
            if is_fresh:
                self._note("fresh", file)
        if ("input", str(file)) not in self._noted and (is_code or self._is_beside_the_code(file)):
            self._noted.add(("input", str(file)))  # before the hash opens it again
            name = self._user_folders.name_of(file)
            self._write(kind="input", file=str(file), name=name, digest=file_digest(file), is_fresh=is_fresh)

    def _users_file(self, given: object) -> Path | None:
        if not isinstance(given, str | bytes | os.PathLike):
            return None
        path = os.path.abspath(os.fsdecode(given))
        return Path(path) if is_users(path) and not os.path.join(path, "").startswith(self._ignored) else None

    def _is_cache(self, file: Path) -> bool:
        """Libraries keep such files outside the project, and know how to share them."""
        is_hidden = any(part.startswith(".") for part in file.parts)
        is_in_cache = is_hidden or file.is_relative_to(os.environ.get("XDG_CACHE_HOME") or os.devnull)
        is_compiled = not set(file.suffixes).isdisjoint(_COMPILED_CACHES)
        return is_compiled or (is_in_cache and self._input_folders.isdisjoint(file.parents))

    def _is_beside_the_code(self, file: Path) -> bool:
        for path in (file, *file.parents):
            if path in self._input_folders:
                return True
            if path.name.startswith(".") or path.suffix in (".egg-info", ".dist-info"):
                return False
        return False

    def _note(self, kind: str, file: Path) -> None:
        if (kind, str(file)) not in self._noted:
            self._noted.add((kind, str(file)))
            self._write(kind=kind, file=str(file))

    def _write(self, **note: object) -> None:
        with self._notes_file.open("ab", buffering=0) as notes:  # one write, so that processes' lines never mix
            notes.write(json.dumps(note).encode() + b"\n")
