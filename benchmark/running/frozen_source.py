"""Within a run's process: noting each file of the user's that it loads, and keeping edits from reaching it.

The first run of a benchmark to import a module leaves a copy of its text, and the later ones import that copy.
"""

import json
import os
import sys
import time
from collections.abc import Sequence
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from finalphase.benchmark.experiments.user_code import Digests, installed_files
from finalphase.benchmark.experiments.user_files import UserFolders, digest, file_digest, is_users
from finalphase.benchmark.experiments.value_hashes import module_values
from finalphase.benchmark.running.scratch import Scratch
from finalphase.support.files import atomic

_COMPILED_CACHES = (".pyc", ".nbi", ".nbc")  # Python's and numba's


def frozen_text(folder: Path, name: str, present_text: bytes) -> bytes:
    """The first text that was given for the file of this name."""
    copy = folder / digest(os.fsencode(name))
    if not copy.exists():
        with atomic(copy) as stream:
            stream.write(present_text)
    return copy.read_bytes()


def loaded_by_run(scratch: Scratch) -> dict[str, Any]:
    """The hashes of the ``files`` that a run's processes loaded, and of the ``values`` that its modules began with."""
    files: dict[str, str] = {}
    values: dict[str, dict[str, str]] = {}
    written = _written_by_run(scratch)
    for note in _notes(scratch):
        if "module" in note:
            values.setdefault(note["module"], note["values"])
        elif "read" in note and note["read"] not in written:
            files.setdefault(note["name"], note["digest"])
    return {"files": dict(sorted(files.items())), "values": values}


def _written_by_run(scratch: Scratch) -> set[str]:
    return {note["written"] for note in _notes(scratch) if "written" in note}


def _notes(scratch: Scratch) -> list[dict[str, Any]]:
    text = scratch.loaded.read_text() if scratch.loaded.exists() else ""
    return [json.loads(line) for line in text.split("\n")[:-1]]  # a killed process may leave half a last line


class LoadRecorder:
    """Watches one process of a run, for the rest of its life.

    Args:
        scratch: the run's folder, where all its processes write their notes.
        import_path: the folders that the run imports from.
        frozen: the folder of the copies that a benchmark's runs share.
    """

    def __init__(self, scratch: Scratch, import_path: Sequence[str], frozen: Path) -> None:
        self._user_folders = UserFolders(import_path)
        self._frozen = frozen
        self._started = scratch.job.stat().st_mtime
        self._written = _written_by_run(scratch)
        self._seen: set[str] = set()
        self._data_folders = set(self._user_folders.folders)
        self._open_imports = 0
        self._new_modules: list[ModuleType] = []
        self._notes_file = scratch.loaded
        self._written.add(str(scratch.loaded))

    def install(self) -> None:
        """Every import of source goes through these two methods, however its file was found."""
        usual_get_code = SourceFileLoader.get_code
        usual_exec_module = SourceFileLoader.exec_module

        def get_code(loader: SourceFileLoader, name: str) -> CodeType | None:
            if not self._is_users_source(loader):
                return usual_get_code(loader, name)
            return loader.source_to_code(self._source(Path(os.path.abspath(loader.path))), loader.path)

        def exec_module(loader: SourceFileLoader, module: ModuleType) -> None:
            if not self._is_users_source(loader):
                return usual_exec_module(loader, module)
            self._open_imports += 1
            try:
                usual_exec_module(loader, module)
            finally:
                self._open_imports -= 1
            self._new_modules.append(module)
            if not self._open_imports:  # until then, one module may still be filling in another
                self._note_values()

        SourceFileLoader.get_code = get_code  # type: ignore[assignment]
        SourceFileLoader.exec_module = exec_module  # type: ignore[assignment]
        sys.addaudithook(self._on_event)

    def _is_users_source(self, loader: SourceFileLoader) -> bool:
        path = os.path.abspath(loader.path)
        return path not in self._written and is_users(Path(path))

    def _source(self, file: Path) -> bytes:
        self._seen.add(str(file))
        self._data_folders.add(file.parent)
        name = self._user_folders.name_of(file)
        text = frozen_text(self._frozen, name, file.read_bytes())
        self._note(read=str(file), name=name, digest=digest(text))
        return text

    def _note_values(self) -> None:
        while self._new_modules:
            module = self._new_modules.pop()
            self._note(module=module.__name__, values=module_values(module))

    def _on_event(self, event: str, arguments: tuple[Any, ...]) -> None:
        """Python reports each file that is opened, renamed, or loaded as compiled code."""
        if event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR):
            self._on_write(arguments[0])
        elif event == "os.rename":
            self._on_write(arguments[1])
        elif event == "import":
            self._on_read(arguments[1], is_module=True)
        elif event in ("open", "ctypes.dlopen"):
            # The line of a warning or a traceback is read by tokenize, from a script that the run never loaded.
            caller = sys._getframe().f_back
            if caller is None or caller.f_globals.get("__name__") != "tokenize":
                self._on_read(arguments[0], is_module=False)

    def _on_write(self, given: object) -> None:
        file = self._users_file(given)
        if file is not None and str(file) not in self._written:
            self._written.add(str(file))
            self._note(written=str(file))

    def _on_read(self, given: object, is_module: bool) -> None:
        file = self._users_file(given)
        if file is None or str(file) in self._seen or str(file) in self._written or not os.path.isfile(file):
            return
        self._seen.add(str(file))
        if is_module or file.suffix == ".py" or self._is_input(file):
            hashed = file_digest(file)
            if hashed is not None:
                self._note(read=str(file), name=self._user_folders.name_of(file), digest=hashed)

    def _users_file(self, given: object) -> Path | None:
        if not isinstance(given, str | bytes | os.PathLike):
            return None
        file = Path(os.path.abspath(os.fsdecode(given)))
        return file if is_users(file) and file.parent != self._frozen else None

    def _is_input(self, file: Path) -> bool:
        """Whether a file that is no code lies with the user's code, and is neither a cache nor this run's output."""
        # Compiled code, such as torch.save, writes files without Python's knowing.
        if file.suffix in _COMPILED_CACHES or self._started < file.stat().st_mtime <= time.time():
            return False
        for path in (file, *file.parents):
            if path in self._data_folders:
                return True
            if path.name.startswith(".") or path.suffix in (".egg-info", ".dist-info"):
                return False
        return False

    def _note(self, **note: object) -> None:
        with self._notes_file.open("ab", buffering=0) as notes:  # one write, so that processes' lines never mix
            notes.write(json.dumps(note).encode() + b"\n")


def check_unchanged(package: str, home: str, digests: Digests) -> None:
    """Installed files and named data cannot be frozen, so a run in which one changed is not stored."""
    installed = installed_files(package) if digests["installed"] else {}
    for name, expected in digests["installed"].items():
        _require(name, expected, installed.get(name))
    for name, expected in digests["data"].items():
        _require(name, expected, Path(home, name))


def _require(name: str, expected: str, file: Path | None) -> None:
    if file is None or file_digest(file) != expected:
        raise ValueError(f"{name} is not the file that was hashed when the benchmark began: run it again")
