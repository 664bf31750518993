"""docs/reference/speed.md quotes the stored measurements."""

import json

import pytest
from helpers import ROOT
from markdown_tables import table

MEASURED = json.loads((ROOT / "results" / "speed.json").read_text())
SIZES = ("single", "128 copies", "1,024 copies", "8,192 copies")
BY_NAME = {entry["name"]: entry for entry in MEASURED}
METHODS = ("regret", "sampled")
WAITS = {
    "first step after an install": ("The first step after an install, which compiles", "a later start"),
    "a quick card of one-file-ppo on 2 cores, report included": (
        "A quick card of `one-file-ppo`",
        "its training alone",
    ),
    "a run of one-file-ppo on late-rewards, 1,000,000 steps": ("One full run of `one-file-ppo`", "unmodified PPO"),
    "scoring a run and its checkpoints on many-problems": (
        "Scoring a run and its checkpoints on `many-problems`, the slowest task",
        "100,000 steps of its training",
    ),
    "exact score, MlpPolicy after 4,096 steps": ("The exact score of an `MlpPolicy`", "playing 10,000 episodes"),
    "watching and pricing 1,000,000 steps": ("What `watch` adds to 1,000,000 steps", "PPO on a single environment"),
    "exact values of a 64 × 64 network": ("A 64 × 64 network's own values", "100,000 steps of its training"),
    "JAX example PPO, 1,000,000 steps": ("1,000,000 steps of the JAX example's PPO", "unmodified PPO"),
    "solve, basic case": ("Solving the basic case by the formula", "the dynamic program"),
    "solve, uncertain-basic": ("Solving `uncertain-basic`", "the dynamic program on the basic case"),
    "solve, 100 demands, cv 0.7": ("Solving an uncertain rate with 100 customers", "the same with 10"),
    "solve, eight-kits": ("Solving `eight-kits`", "the dynamic program on the basic case"),
    "solve --table, 10,000 parts": ("Planning a table of 10,000 made-up parts", "planning one"),
    "solve --history, 2,500 parts": ("Planning 2,500 made-up parts from their sales", "planning 250"),
}


def figure(number):
    return f"{number:,.0f}" if number >= 100 else f"{number:.3g}"


def environments():
    rows = []
    for env_id in ("FinalPhase-v0", "FinalPhaseRange-v0", "FinalPhaseKits-v0"):
        entries = [BY_NAME[f"{env_id}, {size}, base stock"] for size in SIZES]
        rows.append([f"`{env_id}`", *(f"{figure(entry['value'])} (×{entry['ratio']:.1f})" for entry in entries)])
    return table(["environment", *SIZES], rows)


def waits():
    rows = []
    for name, (what, peer) in WAITS.items():
        entry = BY_NAME[name]
        rows.append([what, peer, f"{figure(entry['value'])} {entry['unit']}", figure(entry["ratio"])])
    return table(["what you wait for", "its peer", "time", "over the peer's"], rows, text_columns=2)


def savings():
    rows = []
    for agent in ("shipped agent", "base stock"):
        names = [f"variance of a plain average over that of a {method} score, {agent}" for method in METHODS]
        rows.append([agent, *(f"{float(format(BY_NAME[name]['value'], '.2g')):,.0f}" for name in names)])
    return table(["agent", *METHODS], rows)


TABLES = [("docs/reference/speed.md", make_table) for make_table in (waits, environments, savings)]


@pytest.mark.parametrize(("page", "make_table"), TABLES)
def test_the_manual_quotes_the_measurements(page, make_table):
    expected = make_table()
    assert expected in (ROOT / page).read_text(), f"{page} should hold:\n{expected}"


def test_the_manual_quotes_the_speed_of_jax():
    page = " ".join((ROOT / "docs" / "reference" / "speed.md").read_text().split())
    for modes in ("position, expected reward", "pipeline, realized reward"):
        assert f"{BY_NAME[f'JAX environment, {modes}, 1,024 copies']['ratio']:.1f} times as many" in page
