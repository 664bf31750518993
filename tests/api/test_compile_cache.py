"""Compiled code is kept on disk, and is never used once its source has changed."""

import math
import os
import shutil
import subprocess
import sys

import pytest
from helpers import ROOT


@pytest.mark.slow
def test_compiled_code_follows_a_change_to_what_it_calls_and_needs_no_cache(tmp_path):
    package = tmp_path / "finalphase"
    shutil.copytree(ROOT / "api", package)
    for folder in ("support", "envs"):
        shutil.copytree(ROOT / folder, package / folder, ignore=shutil.ignore_patterns("__pycache__"))

    def first_demand(cache):
        code = "import finalphase.envs as e; v = e.KitEnv(); v.reset(seed=0); print(v.step([0] * 5)[4]['time'])"
        variables = {**os.environ, "XDG_CACHE_HOME": str(cache), "NUMBA_CACHE_DIR": ""}
        return float(subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=variables))

    before = first_demand(tmp_path / "cache")
    assert list((tmp_path / "cache").rglob("*.nbi"))
    streams = package / "envs" / "core" / "streams.py"
    streams.write_text(streams.read_text().replace("2.0**-52", "2.0**-53"))
    after = first_demand(tmp_path / "cache")
    assert after == pytest.approx(before + math.log(2) / 4)
    assert first_demand(streams / "no folder can be here") == after
    assert not list(package.rglob("*.nbi"))
