"""A user's ``module:callable``: finding its source, so that it can be fingerprinted and sent to other machines."""

import ast
import hashlib
import importlib
import inspect
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from finalphase.envs import Problem
from finalphase.support.files import to_json

MAX_SOURCE_BYTES = 20 * 2**20


def find_sources(reference: str) -> tuple[str | None, dict[str, str]]:
    """The folder of the user's module, and the text of it and of its neighbours that it imports.

    An installed module has no folder here; its own text still serves as a fingerprint.
    """
    module, _, name = reference.partition(":")
    if not all(part.isidentifier() for part in (*module.split("."), *name.split("."))):
        raise ValueError(f"agent {reference!r} must have the form module:callable, as in my_agent:build")
    path = module.replace(".", "/")
    roots = [Path.cwd(), *(Path(entry).absolute() for entry in sys.path)]
    root = next((root for root in roots for end in (".py", "/__init__.py") if (root / (path + end)).is_file()), None)
    if root is None or {"site-packages", "dist-packages"} & set(root.parts):
        try:
            origin = importlib.import_module(module).__file__
        except Exception as error:  # the module's own code may raise anything
            raise ValueError(f"cannot import agent {reference!r}: {error}") from None
        return None, {module: hashlib.sha256(Path(origin).read_bytes()).hexdigest() if origin else ""}
    sources: dict[str, str] = {}
    waiting = [module.partition(".")[0]]
    while waiting:
        for file in _files_of(root / waiting.pop()):
            if (relative := file.relative_to(root).as_posix()) not in sources:
                sources[relative] = _text_of(file)
                if sum(map(len, sources.values())) > MAX_SOURCE_BYTES:
                    raise ValueError(f"the source of {reference!r} is past the limit of 20 MB: install it instead")
                waiting += (name for name in _imported_names(sources[relative]) if name != "finalphase")
    return str(root), sources


def _files_of(base: Path) -> list[Path]:
    """The source files of a module or a package."""
    files = [base.with_suffix(".py"), *(sorted(base.rglob("*.py")) if base.is_dir() else ())]
    importable = (file for file in files if all(map(str.isidentifier, file.relative_to(base.parent).parent.parts)))
    return [file for file in importable if file.is_file()]


def _text_of(file: Path) -> str:
    """Latin-1 maps bytes to characters one to one, so any source survives the trip unchanged."""
    return file.read_bytes().decode("latin-1")


def fingerprint(value: Any) -> str:
    """A short hash of anything that JSON can hold."""
    return hashlib.sha256(to_json(value).encode()).hexdigest()[:20]


def call(reference: str, problem: Problem, seed: int) -> tuple[Any, Any]:
    """Call the user's function, and return the agent and where to score it."""
    module, _, name = reference.partition(":")
    function: Any = importlib.import_module(module)
    for attribute in name.split("."):
        function = getattr(function, attribute)
    parameters = inspect.signature(function).parameters
    if "seed" in parameters:
        made = function(problem, seed=seed)
    else:
        required = [p for p in parameters.values() if p.default is p.empty and p.kind is not p.VAR_KEYWORD]
        made = function(problem, seed) if len(required) > 1 else function(problem)
    if isinstance(made, tuple) and len(made) == 2:
        return made
    if hasattr(made, "order"):
        return made, problem
    if hasattr(made, "get_env") and made.get_env() is not None:
        return made, made.get_env()
    raise ValueError(f"{reference} must return a policy with .order, a model with its environment, or (model, env)")


def _imported_names(source: str) -> Iterator[str]:
    try:
        tree = ast.parse(source.encode("latin-1"))
    except (SyntaxError, ValueError):  # the run itself will report it
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]
