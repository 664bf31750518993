import ast
import importlib
import math
import os
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv

import pytest
from helpers import ROOT, strict_json

BELOW = ["support", "envs", "baselines", "scoring", "agents", "planning", "benchmark", "cli"]
MAY_IMPORT = {
    "support": set(),
    "envs": {"support"},
    "baselines": {"support", "envs"},
    "scoring": {"support", "envs", "baselines"},
    "agents": {"support", "envs"},
    "planning": {"support", "envs", "baselines", "scoring"},
    "benchmark": set(BELOW[:6]),
    "cli": set(BELOW[:7]),
    "api": set(BELOW),
}


def imports(folder):
    for file in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name.split(".") for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0
                yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_the_import_table(folder):
    names = list(imports(folder))
    assert {name[1] for name in names if name[0] == "finalphase"} - {folder} <= MAY_IMPORT[folder]
    assert any(name[0] in ("torch", "stable_baselines3", "sb3_contrib") for name in names) == (folder == "agents")


def test_the_environment_and_the_scores_load_neither_torch_nor_matplotlib():
    code = (
        "import sys, gymnasium; gymnasium.make('finalphase.envs:FinalPhase-v0').reset(); import finalphase.scoring;"
        "print([name for name in ('numba', 'torch', 'matplotlib') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-P", "-c", code], text=True).strip() == "['numba']"


def test_an_install_from_a_wheel_or_from_git_runs_the_main_job_beside_a_users_own_folders(tmp_path):
    def run(*command, cwd=tmp_path):
        clean = {name: value for name, value in os.environ.items() if not name.startswith(("GIT_", "PYTHONPATH"))}
        done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, env=clean)
        assert done.returncode == 0, done.stderr
        return done.stdout

    source = tmp_path / "source"
    for folder in MAY_IMPORT:
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for file in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / file, source)
    pip, offline = [sys.executable, "-m", "pip"], ["--quiet", "--no-deps", "--no-index", "--no-build-isolation"]
    run("git", "init", "--quiet", cwd=source)
    run("git", "add", ".", cwd=source)
    run("git", "-c", "user.name=test", "-c", "user.email=test@example.invalid", "commit", "-qm", "test", cwd=source)
    run(*pip, "install", *offline, "--no-compile", "--target", "from-git", f"git+{source.as_uri()}")
    run(*pip, "wheel", *offline, source)
    (package,) = tmp_path.glob("*.whl")

    # The new environment borrows our dependencies by path, which leaves our editable install inactive.
    venv.create(tmp_path / "venv")
    (site,) = tmp_path.glob("venv/lib/*/site-packages")
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    python = tmp_path / "venv" / "bin" / "python"
    run(python, "-m", "pip", "install", "--ignore-installed", "--no-compile", *offline, package)
    of_wheel, of_git = (
        {file.relative_to(home): file.read_bytes() for file in home.glob("finalphase/**/*.*")}
        for home in (site, tmp_path / "from-git")
    )
    assert of_wheel == of_git != {}
    shutil.rmtree(source)
    assert {path.name for path in site.iterdir()} & set(MAY_IMPORT) == set()

    home = tmp_path / "home"
    for folder in ("envs", "agents", "baselines"):
        (home / folder).mkdir(parents=True)
        (home / folder / "__init__.py").write_text("OWNER = 'user'")
    printed = run(python.with_name("finalphase"), "run", "--horizon", "1", "--steps", "9000", "--json", cwd=home)
    assert not list(site.rglob("*.nbi"))  # compiled code stays out of the install
    assert strict_json(printed)["optimal_cost"] == pytest.approx(9.13520101)
    code = (
        "import envs, agents, finalphase.benchmark.reporting.report as report; from finalphase.agents import load;"
        "report.write_report([], 'out'); import finalphase.envs as e; e.frozen_problems();"
        "print(envs.OWNER, agents.OWNER, load('basic').order(10, 0, True), report.__file__)"
    )
    assert run(python, "-c", code, cwd=home).split() == [
        "user",
        "user",
        "24",
        str(site / "finalphase/benchmark/reporting/report.py"),
    ]


def test_the_root_package_registers_the_ids_and_loads_no_torch():
    code = (
        "import sys, gymnasium, finalphase; from finalphase import Problem, solve, score;"
        "gymnasium.make('FinalPhaseKits-v0'); print(finalphase.__version__, 'torch' in sys.modules);"
        "from finalphase import train, load"
    )
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert subprocess.check_output([sys.executable, "-P", "-c", code], text=True).split() == [version, "False"]
    assert subprocess.check_output([sys.executable, "-m", "finalphase.cli", "--version"], text=True).split() == [
        version
    ]


def test_every_subfolder_is_packaged():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = {file.parent.relative_to(ROOT) for folder in BELOW for file in (ROOT / folder).rglob("*.py")}
    assert set(listed) == {"finalphase", *(".".join(("finalphase", *folder.parts)) for folder in folders)}


@pytest.mark.parametrize(
    ("module", "names"),
    [
        ("envs", "EXTENDED_SUITE PROBLEMS SUITE FinalPhaseEnv FinalPhaseVectorEnv Policy Problem env_id"),
        ("envs.suite", "SuiteEnv SuiteVectorEnv"),
        ("baselines", "BASELINES ClosedFormPolicy Schedule SchedulePolicy Solution base_stock dynamic_program"),
        ("baselines", "final_order first_order_then_base_stock paper_formula solve"),
        ("scoring", "Regret Score score"),
        ("agents", "Agent FinalPhaseVecEnv Settings load train train_untuned"),
        ("benchmark", "plan_part plan_runs read_parts read_results run_benchmark sensitivity write_report"),
        ("cli", "main"),
    ],
)
def test_the_names_of_release_0_1_are_still_there(module, names):
    found = importlib.import_module(f"finalphase.{module}")
    assert [name for name in names.split() if not hasattr(found, name)] == []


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
