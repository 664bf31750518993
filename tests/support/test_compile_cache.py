"""Compiled code is kept on disk, and is never used once its source has changed or for another signature."""

import importlib
import io
import shutil
import sys

import numba
import pytest
from helpers import ROOT

from finalphase.support import compiling


def halve(number):
    return number // 2 if isinstance(number, int) else number / 2


@pytest.fixture
def in_a_new_process(tmp_path, monkeypatch):
    """Gives `halve` as each new process finds it: not compiled, and with the one cache of this test."""
    monkeypatch.setattr(compiling, "cache_folder", lambda package: tmp_path)
    return lambda: compiling.compiled(halve)


def test_processes_that_compile_two_signatures_at_once_keep_both(in_a_new_process, tmp_path):
    def files():
        return {file: file.read_bytes() for file in tmp_path.rglob("*") if file.is_file()}

    # The worst timing: neither sees what the other writes.
    in_a_new_process()(3)
    of_the_first = files()
    for file in of_the_first:
        file.unlink()
    in_a_new_process()(3.0)
    assert files().keys().isdisjoint(of_the_first)
    for file, content in of_the_first.items():
        file.write_bytes(content)

    later = in_a_new_process()
    assert (later(3), later(3.0)) == (1, 1.5)
    assert (later.stats.cache_hits.total(), later.stats.cache_misses.total()) == (2, 0)


@pytest.mark.parametrize("damage", ["swapped", "cut short"])
def test_a_file_that_is_not_what_its_name_says_is_compiled_again(in_a_new_process, tmp_path, damage):
    first = in_a_new_process()
    first(3), first(3.0)
    files = list(tmp_path.glob("*.nbc"))
    contents = [file.read_bytes() for file in files]
    for file, other in zip(files, reversed(contents), strict=True):
        file.write_bytes(other if damage == "swapped" else other[:100])
    later = in_a_new_process()
    assert (later(3), later(3.0), later.stats.cache_misses.total()) == (1, 1.5, 2)


@pytest.mark.parametrize("is_terminal", [True, False])
def test_a_terminal_is_told_once_of_the_wait_and_of_a_missing_cache(in_a_new_process, monkeypatch, is_terminal):
    def printed_by(job):
        screen = io.StringIO()
        screen.isatty = lambda: is_terminal
        monkeypatch.setattr(sys, "stderr", screen)
        compiling._explain_the_wait.cache_clear()
        job()
        return screen.getvalue()

    monkeypatch.setattr(compiling.multiprocessing, "parent_process", lambda: None)
    first = in_a_new_process()
    assert printed_by(lambda: (first(3), first(3.0))).count("happens only once") == is_terminal
    assert printed_by(lambda: in_a_new_process()(3)) == ""
    monkeypatch.setattr(compiling, "cache_folder", lambda package: None)
    assert printed_by(in_a_new_process).count("set NUMBA_CACHE_DIR") == is_terminal


def take_our_modules():
    return {name: sys.modules.pop(name) for name in list(sys.modules) if name.partition(".")[0] == "finalphase"}


def test_compiled_code_follows_a_change_to_what_it_calls_and_needs_no_cache(tmp_path, monkeypatch):
    package = tmp_path / "finalphase"
    shutil.copytree(ROOT / "support", package / "support", ignore=shutil.ignore_patterns("__pycache__"))
    (package / "__init__.py").touch()
    (package / "envs").mkdir()
    header = "from finalphase.support.compiling import compiled\n"
    (package / "envs" / "caller.py").write_text(
        f"{header}from finalphase.envs.called import called\n@compiled\ndef caller(): return called()"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)

    def answer(number, cache):
        """That of the copy, imported afresh as in a new process."""
        (package / "envs" / "called.py").write_text(f"{header}@compiled\ndef called(): return {number}")
        monkeypatch.setenv("XDG_CACHE_HOME", str(cache))
        ours = take_our_modules()
        try:
            return importlib.import_module("finalphase.envs.caller").caller()
        finally:
            take_our_modules()
            sys.modules.update(ours)

    assert answer(1, tmp_path / "cache") == 1
    assert len(list((tmp_path / "cache").rglob("*.nbc"))) == 2
    assert answer(2, tmp_path / "cache") == 2
    assert answer(3, package / "__init__.py" / "no folder can be here") == 3
    assert {file.suffix for file in package.rglob("*.*")} <= {".py", ".typed"}
