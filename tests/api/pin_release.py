"""Writes down the interface of the installed finalphase, which test_released_interface.py holds later releases to.

At a release, run this from the checkout and commit the data file:

    python tests/api/pin_release.py 0.5

It adds a section with the facts that no earlier section has. Each fact is one line of text. Never remove one.
"""

import argparse
import ast
import base64
import importlib
import inspect
import io
import json
import pickle
import pkgutil
import re
import tempfile
import textwrap
import typing
import zipfile
from collections.abc import Mapping
from contextlib import chdir, redirect_stdout, suppress
from functools import cache
from pathlib import Path

import gymnasium as gym
import typer

import finalphase.envs
from finalphase.cli.app import app

ROOT = Path(__file__).parents[2]
PIN_FILE = ROOT / "tests" / "data" / "released-interface.json"

# Programs are known to import these, though the manual does not show them.
ALSO_PROMISED = [
    "finalphase.benchmark.measure.measure",
    "finalphase.benchmark.model_free.EnvMaker",
    "finalphase.benchmark.model_free.StepMeter",
]

# Commands whose JSON is pinned, each with the JSON files that it stores. The slow ones train or start processes.
QUICK_COMMANDS = {
    "solve": [],
    "solve --setup-cost 1 --horizon 1": [],
    "solve --demand-rate-cv 0.5 --horizon 0.5": [],
    "solve --demand-rates 2,1 --horizon 0.5": [],
    "solve --table {examples}/made-up-parts.csv --jobs 1": [],
    "sensitivity --horizon 1": [],
    "score one-year": [],
    "score one-year --method regret --episodes 20": [],
    "report {data}/results-v1.json --out out": ["out/results.json"],
    "compare ppo stock-ppo --task short": [],
    "robustness paper-formula --horizon 1 --vary demand-rate=2,4": [],
}
SLOW_COMMANDS = {
    "run --horizon 0.5 --steps 8192": [],
    "train --horizon 0.5 --steps 8192 --out agent": [],
    "score two-kits --episodes 20": [],
    "score generalist": [],
    "solve --table {examples}/made-up-costs.csv --history {examples}/made-up-history.csv --period 1/12 --jobs 1": [],
    "backtest {examples}/made-up-history.csv --period 1/12 --jobs 1 --out out": ["out/backtest.json"],
    "bench --horizon 0.5 --agent ppo,base-stock --seeds 1 --steps 8192 --jobs 1 --out out": ["out/results.json"],
    "bench --task short --agent ppo --seeds 1 --steps 4096 --episodes 20 --jobs 1 --out out": ["out/results.json"],
    "scorecard stock-ppo --task short --seeds 1 --steps 4096 --episodes 20 --out out": ["out/results.json"],
    "speed --only closed-form": [],
}


# Modules and names


def find(path):
    """The object at a dotted path, or None."""
    try:
        return pkgutil.resolve_name(path)
    except (ImportError, AttributeError):
        return None


def is_ours(thing):
    return (getattr(thing, "__module__", None) or "").startswith("finalphase")


def module_paths():
    home = Path(finalphase.envs.__file__).parent.parent
    files = list(home.glob("*.py"))
    for package in home.iterdir():
        files += package.glob("**/*.py")
    paths = set()
    for file in files:
        if file.stem != "__main__":
            parts = file.relative_to(home).with_suffix("").parts
            paths.add(".".join(["finalphase", *parts]).removesuffix(".__init__"))
    return paths


def exported_names():
    """What the root package and its subpackages have in ``__all__``."""
    names = set()
    for path in module_paths():
        if path.count(".") <= 1:
            names.update(f"{path}.{name}" for name in getattr(importlib.import_module(path), "__all__", ()))
    return names


def documented_names(checkout):
    """What the API page lists, and what the examples import."""
    names = set()
    for file in [checkout / "README.md", *checkout.glob("docs/**/*.md"), *checkout.glob("examples/*.py")]:
        text = file.read_text()
        names.update(re.findall(r"^::: (\S+)", text, re.M))
        for module, imported in re.findall(r"from (finalphase[\w.]*) import ([\w, ]+)", text):
            names.update(f"{module}.{name.split()[0]}" for name in imported.split(","))
    return names


def home_of(thing):
    """The path that a pickle holds for a class or function."""
    return f"{thing.__module__}.{thing.__qualname__}"


def returned_classes(names):
    """The classes of ours that these functions return, since programs read their attributes."""
    returned = [getattr(find(name), "__annotations__", {}).get("return") for name in names]
    returned += [inner for hint in returned for inner in typing.get_args(hint)]
    return {home_of(hint) for hint in returned if inspect.isclass(hint) and is_ours(hint)}


@cache
def members_of(cls):
    """The public methods, properties, fields and attributes that our code gives a class."""
    members = set()
    for base in filter(is_ours, cls.__mro__):
        members.update(vars(base))
        members.update(inspect.get_annotations(base))
        for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(base)))):
            is_assigned = isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
            if is_assigned and ast.unparse(node.value) == "self":
                members.add(node.attr)
    return {member for member in members if not member.startswith("_")}


def signature_of(function):
    """The parameters as source text, without types. A default that has no source text is written ``...``."""
    parameters = []
    for parameter in inspect.signature(function).parameters.values():
        default = parameter.default
        if default is not parameter.empty:
            default = _Text("..." if "<" in repr(default) else repr(default).replace("PosixPath", "Path"))
        parameters.append(parameter.replace(annotation=parameter.empty, default=default))
    return str(inspect.Signature(parameters))


class _Text(str):
    """Text that a signature shows without quotes."""

    __repr__ = str.__str__


def python_facts(checkout):
    exported = exported_names()
    called = exported | documented_names(checkout) | set(filter(find, ALSO_PROMISED))
    named = called | returned_classes(called)
    facts = {"exported": exported, "names": named - exported, "keys": set(), "members": set(), "signatures": set()}
    for name in named:
        thing = find(name)
        if isinstance(thing, Mapping):
            facts["keys"].update(f"{name} {key}" for key in thing)
        if not (callable(thing) and is_ours(thing)):
            continue
        facts["names"].add(home_of(thing))
        is_warning = inspect.isclass(thing) and issubclass(thing, Warning)  # these have no signature
        if name in called and not is_warning:
            facts["signatures"].add(name + signature_of(thing))
        if inspect.isclass(thing):
            for member in members_of(thing):
                facts["members"].add(f"{name}.{member}")
                if inspect.isroutine(getattr(thing, member, None)) and callable(getattr(thing, member)):
                    facts["signatures"].add(f"{name}.{member}{signature_of(getattr(thing, member))}")
    return facts


# Environment ids, and what saved models point at


def id_facts():
    specs = [spec for spec in gym.registry.values() if spec.id.startswith("FinalPhase")]
    return {f"{spec.id} {spec.entry_point} {spec.vector_entry_point} {spec.kwargs}" for spec in specs}


class _RecordingUnpickler(pickle.Unpickler):
    def __init__(self, data, names):
        super().__init__(io.BytesIO(data))
        self.names = names

    def find_class(self, module, name):
        if module.startswith("finalphase"):
            self.names.add(f"{module}.{name}")
        return super().find_class(module, name)


def names_in_saved_model(model):
    """The classes and functions of ours that Stable-Baselines3 pickles when it saves this model."""
    file = io.BytesIO()
    model.save(file)
    names = set()
    for entry in json.loads(zipfile.ZipFile(file).read("data")).values():
        if isinstance(entry, dict) and ":serialized:" in entry:
            _RecordingUnpickler(base64.b64decode(entry[":serialized:"]), names).load()
    return names


class _Stop(Exception):
    """Ends a training run."""


def saved_model_facts():
    from finalphase import agents

    problems = [getattr(finalphase.envs, name, None) for name in ("Problem", "ProblemRange", "KitProblem")]
    models = []

    def keep_and_stop(agent):
        models.append(agent.model)  # at its first rollout, a model holds all that it ever points at
        raise _Stop

    for problem_type in filter(None, problems):
        with suppress(_Stop):
            agents.train(problem_type(), progress=keep_and_stop)
    if hasattr(agents, "env_maker"):
        make_env = agents.env_maker(finalphase.envs.Problem(horizon=1))
        for baseline in ("ppo", "a2c", "dqn", "sac", "recurrent-ppo"):
            agent, _ = agents.learn_model_free(baseline, make_env, steps=256, seed=0)
            models.append(agent.model)
    return {name for model in models for name in names_in_saved_model(model)}


# The command line


def flag_facts():
    root = typer.main.get_command(app)
    commands = {"finalphase": root, **{f"finalphase {name}": command for name, command in root.commands.items()}}
    facts = set()
    for name, command in commands.items():
        required = [parameter for parameter in command.params if parameter.required]
        needs = [word if word.startswith("-") else "ARGUMENT" for word in (each.opts[0] for each in required)]
        facts.add(f"{name} needs {' '.join(needs) or 'nothing'}")
        for parameter in command.params:
            for flag in (*parameter.opts, *parameter.secondary_opts):
                if flag.startswith("-"):
                    facts.add(f"{name} {flag}")
            if parameter.default is not None and parameter.default is not False:
                facts.add(f"{name} {parameter.opts[0]} defaults to {parameter.default}")
    return facts


def key_paths(value, path=""):
    """Every key in a JSON value, as a path such as ``.schedule[].level``."""
    paths = set()
    if isinstance(value, list):
        for item in value:
            paths |= key_paths(item, f"{path}[]")
    if isinstance(value, dict):
        for key, item in value.items():
            paths |= {f"{path}.{key}"} | key_paths(item, f"{path}.{key}")
    return paths


def json_keys(command):
    """Run one of the commands above, and list the keys that it prints and those that it stores."""
    folders = {"examples": ROOT / "examples", "data": PIN_FILE.parent}
    arguments = [word.format(**folders) for word in command.split()]
    with tempfile.TemporaryDirectory() as folder, chdir(folder), redirect_stdout(io.StringIO()) as printed:
        app([*arguments, "--json"], standalone_mode=False)
        keys = key_paths(json.loads(printed.getvalue()))
        for file in {**QUICK_COMMANDS, **SLOW_COMMANDS}[command]:
            keys |= key_paths(json.loads(Path(file).read_text()), Path(file).name)
    return keys


# The data file


def add_release(version, facts):
    pin = json.loads(PIN_FILE.read_text()) if PIN_FILE.exists() else {}
    section = pin.setdefault(version, {})
    for kind, found in facts.items():
        known = {fact for release in pin.values() for fact in release.get(kind, ())}
        if found - known:
            section[kind] = sorted({*section.get(kind, ()), *(found - known)})
    PIN_FILE.write_text(json.dumps(pin, indent=1, ensure_ascii=False) + "\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("version")
    parser.add_argument("--checkout", type=Path, default=ROOT, help="where the installed release's manual is")
    parser.add_argument("--no-json", action="store_true", help="run no command")
    arguments = parser.parse_args()
    facts = {
        "modules": module_paths(),
        **python_facts(arguments.checkout),
        "ids": id_facts(),
        "saved models": saved_model_facts(),
        "flags": flag_facts(),
    }
    if not arguments.no_json:
        for command in (*QUICK_COMMANDS, *SLOW_COMMANDS):
            facts[f"json of {command}"] = json_keys(command)
    add_release(arguments.version, facts)


if __name__ == "__main__":
    main()
