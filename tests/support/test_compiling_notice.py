import io
import sys

import numba
import pytest
from numba.core import event

from finalphase.support import compiling


def notice_while_compiling(module, is_terminal, monkeypatch):
    """What a fresh listener prints while two functions of this module are compiled."""
    screen = io.StringIO()
    screen.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(compiling.multiprocessing, "parent_process", lambda: None)
    monkeypatch.setitem(event._registered, "numba:compile", [compiling._CompilingNotice()])
    for function in (lambda: 1, lambda: 2):
        function.__module__ = module
        numba.njit(function)()
    return screen.getvalue()


@pytest.mark.parametrize(
    ("module", "is_terminal", "lines"),
    [("finalphase.support", True, 1), ("finalphase.support", False, 0), (__name__, True, 0)],
)
def test_only_a_terminal_is_told_and_only_of_our_own_code(module, is_terminal, lines, monkeypatch):
    assert notice_while_compiling(module, is_terminal, monkeypatch).count("happens only once") == lines


def test_without_a_cache_the_notice_does_not_promise_once(monkeypatch):
    monkeypatch.setattr(compiling, "cache_folder", lambda package: None)
    assert "set NUMBA_CACHE_DIR" in notice_while_compiling("finalphase.support", True, monkeypatch)
