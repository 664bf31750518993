"""Who may import what, as CONTRIBUTING.md lists it, and what a user's import loads."""

import ast
import graphlib
import subprocess
import sys
from functools import cache

import pytest
from helpers import ROOT

MAY_IMPORT = {
    "support": set(),
    "envs": {"support"},
    "baselines": {"support", "envs"},
    "scoring": {"support", "envs", "baselines"},
    "agents": {"support", "envs"},
    "planning": {"support", "envs", "baselines", "scoring"},
    "benchmark": {"support", "envs", "baselines", "scoring", "agents"},
    "cli": {"support", "envs", "baselines", "scoring", "agents", "planning", "benchmark"},
    "api": {"support", "envs", "baselines", "scoring", "agents", "planning", "benchmark", "cli"},
}

TORCH = {"torch", "stable_baselines3", "sb3_contrib"}
JAX = {"jax", "jaxlib"}
JAX_MODULES = (
    "api/jax.py",
    "envs/jax/",
    "scoring/pricing/jax_regret.py",
    "benchmark/running/jax_steps.py",
    "benchmark/speed/jax_speed.py",
)


@cache
def imports(folder):
    """Each import in a folder, even inside a function, as the file and the words of the dotted name."""
    found = []
    for path in (ROOT / folder).rglob("*.py"):
        file = path.relative_to(ROOT).as_posix()
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                found += [(file, alias.name.split(".")) for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{file} has a relative import"
                found += [(file, [*node.module.split("."), alias.name]) for alias in node.names]
    return found


def files_that_import(libraries):
    return {file for folder in MAY_IMPORT for file, name in imports(folder) if name[0] in libraries}


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_a_folder_imports_only_those_below_it(folder):
    allowed = MAY_IMPORT[folder] | {folder}
    if folder == "api":
        allowed |= {file.stem for file in (ROOT / "api").glob("*.py")}
    ours = {(file, name[1]) for file, name in imports(folder) if name[0] == "finalphase" and len(name) > 1}
    assert {(file, imported) for file, imported in ours if imported not in allowed} == set()


def test_no_modules_import_each_other_in_a_cycle():
    def module_of(file):
        return "finalphase." + file.removeprefix("api/").removesuffix(".py").replace("/", ".")

    found = [
        (module_of(file).removesuffix(".__init__"), name) for folder in MAY_IMPORT for file, name in imports(folder)
    ]
    graph = {module: set() for module, _ in found}
    for module, name in found:
        # The last word is a module, or else a name in one.
        imported = ".".join(name) if ".".join(name) in graph else ".".join(name[:-1])
        graph[module] |= {imported} & graph.keys() - {module}
    assert "finalphase.envs" in graph["finalphase"]
    graphlib.TopologicalSorter(graph).prepare()  # raises an error that lists a cycle


def test_only_the_agents_import_torch():
    assert {file.partition("/")[0] for file in files_that_import(TORCH)} == {"agents"}


def test_only_the_jax_modules_import_jax():
    assert {file for file in files_that_import(JAX) if not file.startswith(JAX_MODULES)} == set()


def test_the_environments_the_scores_and_the_command_load_no_heavy_library():
    program = """
import sys
import gymnasium

def print_loaded():
    print(*(name for name in ("numba", "torch", "matplotlib", "jax") if name in sys.modules))

gymnasium.make("finalphase.envs:FinalPhase-v0").reset()
print_loaded()
from finalphase import Problem, score, solve
gymnasium.make("FinalPhaseKits-v0")
print_loaded()
import finalphase.cli
finalphase.cli.app.make_app()
print_loaded()
"""
    printed = subprocess.check_output([sys.executable, "-P", "-c", program], text=True)
    assert printed.splitlines() == ["numba"] * 3
