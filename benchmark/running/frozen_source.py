"""Making a run use the very files that were hashed, whatever happens to the user's own meanwhile."""

import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType

from finalphase.benchmark.experiments.user_code import Digests, digest, installed_files


class FrozenFinder:
    """Imports from ``root`` as usual, but reads the text from a copy. ``__file__`` stays the user's own path."""

    def __init__(self, root: Path, copy: Path) -> None:
        self._root = root
        self._copy = copy

    def install(self) -> None:
        """Put the user's folder first on the import path."""
        sys.path.insert(0, str(self._root))
        sys.meta_path.insert(sys.meta_path.index(PathFinder), self)

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        """The import system's hook."""
        spec = PathFinder.find_spec(name, path, target)
        if spec is None or spec.origin is None or not Path(spec.origin).is_relative_to(self._root):
            return None
        copy = self._copy / Path(spec.origin).relative_to(self._root)
        if copy.suffix != ".py" or not copy.is_file():
            return None
        spec.loader = _FrozenLoader(name, spec.origin, copy)
        return spec


class _FrozenLoader(SourceFileLoader):
    def __init__(self, name: str, origin: str, copy: Path) -> None:
        super().__init__(name, origin)
        self._copy = copy

    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(self._copy.read_bytes(), self.path)


def check_unchanged(package: str, roots: Sequence[str], home: str, digests: Digests) -> None:
    """Files that the agent reads by itself cannot be frozen, so a run in which one changed is not stored."""
    installed = installed_files(package) if digests["installed"] else {}
    for name, expected in digests["installed"].items():
        _require(name, expected, [installed[name]] if name in installed else [])
    for name, expected in digests["data"].items():
        _require(name, expected, [Path(home, name)])
    for name, expected in digests["files"].items():
        if not name.endswith(".py"):
            _require(name, expected, [Path(root, name) for root in roots])


def _require(name: str, expected: str, places: Sequence[Path]) -> None:
    if not any(file.is_file() and digest(file.read_bytes()) == expected for file in places):
        raise ValueError(f"{name} is not the file that was hashed when the benchmark began: run it again")
