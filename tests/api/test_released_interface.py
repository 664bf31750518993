"""A program written against any release keeps working. tests/data/released-interface.json says what each offered.

pin_release.py wrote that file from the releases themselves, and extends it at the next.
"""

import ast
import importlib
import json

import gymnasium as gym
import pytest
from pin_release import (
    PIN_FILE,
    QUICK_COMMANDS,
    SLOW_COMMANDS,
    find,
    flag_facts,
    json_keys,
    members_of,
    signature_of,
)

PIN = json.loads(PIN_FILE.read_text())

# These defaults became None in release 0.3, and None chooses what they said.
NOW_CHOSEN_BY_NONE = (
    "finalphase.envs.FinalPhaseEnv(problem=None, *, observation='position'",
    "finalphase.envs.FinalPhaseVectorEnv(num_envs=1, problem=None, *, observation='position'",
    "finalphase bench --out defaults",
    "finalphase bench --track defaults",
    "finalphase report --out defaults",
    "finalphase run --steps defaults",
    "finalphase train --steps defaults",
)
# Attributes that no page of the manual named, and that release 0.3 had dropped.
DROPPED_INTERNALS = (".inventory_model", ".Run.source_root", ".Run.sources")


def pinned(kind):
    facts = [fact for release in PIN.values() for fact in release.get(kind, ())]
    assert facts, f"nothing is pinned as {kind}"
    return [fact for fact in facts if not fact.startswith(NOW_CHOSEN_BY_NONE) and not fact.endswith(DROPPED_INTERNALS)]


def assert_none(faults):
    assert not faults, "\n".join(["This breaks what was released:", *sorted(faults)])


def test_every_module_path_imports():
    assert_none([path for path in pinned("modules") if find(f"{path}:") is None])


def test_every_exported_name_is_still_exported():
    faults = []
    for path in pinned("exported"):
        package, _, name = path.rpartition(".")
        if name not in importlib.import_module(package).__all__ or find(path) is None:
            faults.append(path)
    assert_none(faults)


@pytest.mark.parametrize("kind", ["names", "saved models"])
def test_what_the_manual_and_users_files_point_at_is_there(kind):
    assert_none([path for path in pinned(kind) if find(path) is None])


def test_suites_and_tables_keep_their_entries():
    entries = [fact.split() for fact in pinned("keys")]
    assert_none([f"{table}[{key!r}]" for table, key in entries if key not in find(table)])


def test_classes_keep_their_methods_and_attributes():
    faults = []
    for path in pinned("members"):
        class_path, _, member = path.rpartition(".")
        cls = find(class_path)
        if cls is None or not (hasattr(cls, member) or member in members_of(cls)):
            faults.append(path)
    assert_none(faults)


class Parameters:
    """A signature such as ``(a, b=1, *, c=2)``, taken apart. ``defaults`` has None for a required parameter."""

    def __init__(self, signature):
        parsed = ast.parse(f"def function{signature}: pass").body[0].args
        self.by_position = [parameter.arg for parameter in (*parsed.posonlyargs, *parsed.args)]
        self.by_keyword = [parameter.arg for parameter in (*parsed.args, *parsed.kwonlyargs)]
        self.takes_more_positions = parsed.vararg is not None
        self.takes_more_keywords = parsed.kwarg is not None
        required = [None] * (len(self.by_position) - len(parsed.defaults))
        names = [*self.by_position, *(parameter.arg for parameter in parsed.kwonlyargs)]
        defaults = [*required, *parsed.defaults, *parsed.kw_defaults]
        self.defaults = {name: node and ast.unparse(node) for name, node in zip(names, defaults, strict=True)}


def broken_calls(released_signature, signature):
    """The ways in which a call that suited the released signature fails now, or means something else."""
    old = Parameters(released_signature)
    new = Parameters(signature)
    faults = []
    if new.by_position[: len(old.by_position)] != old.by_position:
        faults.append("the positional parameters changed")
    if old.takes_more_positions and not new.takes_more_positions:
        faults.append("*args is gone")
    if old.takes_more_keywords and not new.takes_more_keywords:
        faults.append("**kwargs is gone")
    for name in old.by_keyword:
        if name not in new.by_keyword and not new.takes_more_keywords:
            faults.append(f"{name} is no keyword")
    for name, default in new.defaults.items():
        if name not in old.defaults and default is None:
            faults.append(f"{name} is new and required")
        if old.defaults.get(name) not in (None, default):
            faults.append(f"the default of {name} changed")
    return faults


@pytest.mark.parametrize(
    ("signature", "breaks"),
    [
        ("(a, b=1, *, c=2)", False),
        ("(a=0, b=1, c=2, d=3, *, e=4)", False),
        ("(a, b=1, **options)", False),
        ("(a, d=3, b=1, *, c=2)", True),
        ("(x, b=1, *, c=2)", True),
        ("(a, /, b=1, *, c=2)", True),
        ("(a, *, b=1, c=2)", True),
        ("(a, b, *, c=2)", True),
        ("(a, b=1, *, c=3)", True),
        ("(a, b=1)", True),
        ("(a, b=1, *, c=2, d)", True),
    ],
)
def test_which_changes_to_a_signature_count_as_breaks(signature, breaks):
    assert bool(broken_calls("(a, b=1, *, c=2)", signature)) == breaks


def test_every_call_still_means_the_same():
    faults = []
    for fact in pinned("signatures"):
        path, bracket, parameters = fact.partition("(")
        function = find(path)
        if function is None:
            faults.append(f"{path} is gone")
        else:
            faults += [f"{fact}: {fault}" for fault in broken_calls(bracket + parameters, signature_of(function))]
    assert_none(faults)


def test_every_id_and_every_saved_spec_leads_to_the_same_environment():
    for fact in pinned("ids"):
        env_id, entry_point, vector_entry_point, keywords = fact.split(maxsplit=3)
        spec = gym.spec(env_id)
        assert find(entry_point) is find(spec.entry_point) is not None, fact
        assert find(vector_entry_point) is find(spec.vector_entry_point) is not None, fact
        assert spec.kwargs == ast.literal_eval(keywords), fact


def test_every_command_keeps_its_flags_and_their_defaults():
    assert_none(set(pinned("flags")) - flag_facts())


@pytest.mark.parametrize(
    "command", [*QUICK_COMMANDS, *(pytest.param(command, marks=pytest.mark.slow) for command in SLOW_COMMANDS)]
)
def test_printed_and_stored_json_keeps_its_keys(command):
    assert_none(set(pinned(f"json of {command}")) - json_keys(command))
