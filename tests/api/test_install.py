"""The package builds, installs and runs outside the checkout."""

import os
import shutil
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

import pytest
from helpers import ROOT, finalphase, strict_json

from finalphase import __version__

PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
FOLDERS = PYPROJECT["tool"]["setuptools"]["package-dir"]  # each package's folder in the checkout
OFFLINE = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation"]
PIP = [sys.executable, "-m", "pip"]


def test_every_subfolder_is_packaged():
    found = set()
    for package, folder in FOLDERS.items():
        for file in (ROOT / folder).rglob("*.py"):
            found.add(".".join([package, *file.parent.relative_to(ROOT / folder).parts]))
    assert set(PYPROJECT["tool"]["setuptools"]["packages"]) == found


def test_the_package_and_the_command_know_the_version():
    assert __version__ == finalphase("--version").stdout.strip() == PYPROJECT["project"]["version"]


def run(*command, cwd):
    clean = {name: value for name, value in os.environ.items() if not name.startswith(("GIT_", "PYTHONPATH"))}
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, env=clean)
    assert done.returncode == 0, done.stderr
    return done.stdout


def commit_a_copy_of_the_source(source):
    for folder in FOLDERS.values():
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for file in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / file, source)
    run("git", "init", "--quiet", cwd=source)
    run("git", "add", ".", cwd=source)
    run("git", "-c", "user.name=test", "-c", "user.email=test@example.invalid", "commit", "-qm", "test", cwd=source)


@pytest.mark.slow
def test_a_wheel_built_from_git_runs_the_main_job_beside_a_users_own_folders(tmp_path):
    source = tmp_path / "source"
    commit_a_copy_of_the_source(source)
    run(*PIP, "wheel", *OFFLINE, f"git+{source.as_uri()}", cwd=tmp_path)  # as an install from git does first
    (wheel,) = tmp_path.glob("*.whl")
    shutil.rmtree(source)

    # The new environment borrows our dependencies by path, which leaves our editable install inactive.
    venv.create(tmp_path / "venv")
    (site,) = tmp_path.glob("venv/lib/*/site-packages")
    (site / "dependencies.pth").write_text(str(Path(pytest.__file__).parents[1]))
    python = tmp_path / "venv" / "bin" / "python"
    run(python, "-m", "pip", "install", "--ignore-installed", "--no-compile", *OFFLINE, wheel, cwd=tmp_path)
    assert {path.name for path in site.iterdir()}.isdisjoint(FOLDERS.values())

    home = tmp_path / "home"
    for folder in ("envs", "agents", "baselines"):
        (home / folder).mkdir(parents=True)
        (home / folder / "__init__.py").write_text("OWNER = 'user'")
    printed = run(python.with_name("finalphase"), "run", "--horizon", "1", "--steps", "1", "--json", cwd=home)
    assert strict_json(printed)["optimal_cost"] == pytest.approx(9.13520101)
    assert not list(site.rglob("*.nbc"))  # compiled code stays out of the install

    # Each of these calls reads a data file that must have been packaged.
    program = """
import agents, envs, finalphase, finalphase.benchmark
finalphase.benchmark.write_report([], "out")
finalphase.envs.frozen_problems()
print(envs.OWNER, agents.OWNER, finalphase.load("basic").order(10, 0, True), finalphase.__file__)
"""
    expected = ["user", "user", "24", str(site / "finalphase" / "__init__.py")]
    assert run(python, "-c", program, cwd=home).split() == expected
