"""Writes the manual's tables of results from the stored runs: python docs/tables.py

A page asks for a table with a comment such as `<!-- core_suite -->`, which names a function here. The table below the
comment is replaced.
"""

import json
import re
import runpy
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path
from statistics import median
from typing import Any

from finalphase import Problem
from finalphase.benchmark import Card, read_results
from finalphase.benchmark.reporting.summary import excess_text as percent
from finalphase.benchmark.running.store import Result, name_of
from finalphase.envs import BATCH_SUITE, EXTENDED_SUITE, KIT_SUITE, SUITE, UNCERTAIN_SUITE

DOCS = Path(__file__).parent
RESULTS = DOCS.parent / "results"
MARKED_TABLE = re.compile(r"<!-- (\w+) -->\n\n(?:\|.*\n)+")


def table(header: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 1) -> str:
    """Markdown, with text on the left and numbers on the right."""
    rule = ["---"] * text_columns + ["--:"] * (len(header) - text_columns)
    lines = [f"| {' | '.join(map(str, row))} |\n" for row in (header, *rows)]
    lines.insert(1, f"|{'|'.join(rule)}|\n")
    return "".join(lines)


@cache
def stored(folder: str) -> list[Result]:
    return read_results(RESULTS / folder)


def runs_of(agent: str, problem: str, folder: str = ".") -> list[Result]:
    return [run for run in stored(folder) if (run["agent"], run["problem_name"]) == (agent, problem)]


def gaps_of(runs: Iterable[Result]) -> list[float]:
    return [run["score"]["gap"] for run in runs]


def median_gap(agent: str, problem: str, folder: str = ".") -> str:
    runs = runs_of(agent, problem, folder)
    if any(run.get("unsupported") for run in runs):
        return "cannot take it"
    return percent(median(gaps_of(runs))) if runs else ""


# The recipe. `bench` calls it "ppo", and its first stage "ppo-alone".


def suite_table(problems: Iterable[str], agents: dict[str, str]) -> str:
    rows = []
    for problem in problems:
        cost = runs_of("ppo", problem)[0]["score"]["reference_cost"]
        rows.append([problem, f"{cost:.2f}", *(median_gap(agent, problem) for agent in agents)])
    return table(["problem", "optimal cost", *agents.values()], rows)


def core_suite() -> str:
    return suite_table(SUITE, {"ppo-alone": "PPO alone", "ppo": "recipe"})


def kits() -> str:
    agents = {"ppo": "PPO alone", "busiest-kits": "busiest kits", "full-kits": "full kits", "empty-kits": "empty kits"}
    return suite_table(KIT_SUITE, agents)


def variants() -> str:
    rows = []
    for problem in (*EXTENDED_SUITE, *BATCH_SUITE, *UNCERTAIN_SUITE):
        other_rule = "resolved-formula" if problem in UNCERTAIN_SUITE else "first-order-then-base-stock"
        rows.append([problem, *(median_gap(agent, problem) for agent in ("ppo", "paper-formula", other_rule))])
    return table(["problem", "recipe", "the paper's formula", "other rule"], rows)


def ingredients() -> str:
    switches = ("features", "lookahead", "stock_value", "smoothing", "own_first_order")
    titles = {
        "ppo-alone": "PPO alone",
        **{f"ppo-alone-no-{switch.replace('_', '-')}": f"without `{switch}`" for switch in switches},
        "ppo-alone-none-of-these": "without all five",
        "settling-alone": "settling alone, from an untrained network",
        "ppo-untuned": "Stable-Baselines3's defaults, 200,000 steps",
    }
    rows = []
    for agent, title in titles.items():
        runs = runs_of(agent, "basic")
        first_orders = ", ".join(str(run["first_order"]) for run in runs)
        rows.append([title, ", ".join(map(percent, gaps_of(runs))), first_orders])
    return table(["agent", "gaps", "first orders"], rows)


def drawn_problems() -> str:
    plain = [run for run in stored("drawn") if Problem.from_dict(run["problem"]).is_paper_model]
    groups = {
        "the paper's model": plain,
        "with extensions": [run for run in stored("drawn") if run not in plain],
        "slow movers": stored("slow-movers"),
        "5 to 60 demands, half with initial stock": stored("stocked"),
    }
    rows = []
    for title, runs in groups.items():
        gaps = gaps_of(runs)
        rows.append([title, len(gaps), percent(median(gaps)), percent(max(gaps))])
    return table(["problems", "count", "median", "worst"], rows)


def generalist() -> str:
    rows = []
    for test_set in ("inside", "outside", "core"):
        seeds = [run["test_sets"][test_set] for run in runs_of("ppo", "default-range")]
        cells = [", ".join(percent(seed[key]) for seed in seeds) for key in ("median", "percentile_95", "worst")]
        rows.append([test_set, *cells])
    return table(["test set", "median problem", "95th percentile", "worst problem"], rows)


# The scorecard.

BASELINES = {"one-file-ppo": "`one-file-ppo`", "stock-ppo": "unmodified PPO", "stock-dqn": "unmodified DQN"}
MODIFIED = {learner: f"`{learner}`" for learner in ("ppo", "a2c", "dqn", "sac", "recurrent-ppo")}


def tasks_in(folder: str) -> list[str]:
    return list(dict.fromkeys(run["problem_name"] for run in stored(folder)))


def task_title(task: str, learners: Iterable[str]) -> str:
    has_two_action_modes = task == "kits" and "stock-ppo" in learners
    return "`kits`, where only `one-file-ppo` chooses levels" if has_two_action_modes else f"`{task}`"


def verdict(row: dict[str, Any]) -> str:
    return f"{row['ratio']:#.3g}, {row['verdict']}"


def full_card() -> str:
    card = Card(stored("scorecard"))
    verdicts = {row["task"]: verdict(row) for row in card.compare("one-file-ppo", "stock-ppo").rows()}
    tasks = tasks_in("scorecard")

    def text(task: str, learner: str) -> str:
        gap = median_gap(learner, task, "scorecard")
        seeds = len(card.cell(task, learner).gaps)
        if learner == "yardstick" or not seeds:
            return gap
        return f"{gap} ({card.seeds_beating_yardstick(task, learner)} of {seeds})"

    def mean(learner: str) -> str:
        found = card.geometric_mean(learner, tasks)
        return percent(found.value) if found else ""

    learners = {"yardstick": "yardstick", **BASELINES}
    rows = []
    for task in tasks:
        rows.append([task_title(task, learners), *(text(task, learner) for learner in learners), verdicts[task]])
    rows.append(["[geometric mean](compare.md)", *map(mean, learners), verdicts["all"]])
    return table(["task", *learners.values(), "ratio"], rows)


def median_table(folder: str, learners: dict[str, str]) -> str:
    rows = []
    for task in tasks_in(folder):
        rows.append([task_title(task, learners), *(median_gap(learner, task, folder) for learner in learners)])
    return table(["task", *learners.values()], rows)


def quick_card() -> str:
    return median_table("quick", BASELINES)


def modified_learners() -> str:
    return median_table("scorecard", MODIFIED)


def jax_gaps() -> str:
    gaps = {f"`{task}`": median_gap("jax_ppo:learn", task, "jax") for task in tasks_in("jax")}
    taken = {task: gap for task, gap in gaps.items() if gap.endswith("%")}
    return table(list(taken), [list(taken.values())], text_columns=0)


def tuning_effort() -> str:
    trials = [json.loads(line) for line in (RESULTS / "scorecard" / "tuning.jsonl").read_text().splitlines()]
    learners = BASELINES | MODIFIED
    settings = [
        [json.dumps(trial["settings"], sort_keys=True) for trial in trials if trial["learner"] == learner]
        for learner in learners
    ]
    rows = [["settings", *(len(set(tried)) for tried in settings)], ["trials", *map(len, settings)]]
    return table(["tried", *learners.values()], rows)


PARTS = {
    "logistic policy": "A distribution over the action's logarithm, in place of a softmax. It narrows in training",
    "gate": "Action 0 has a logit of its own",
    "memory": "A gated running mean of 16 units, in the actor and the critic",
    "shared seeds": "The common random numbers",
    "loss on differences": "The critic also fits the differences of value within a group",
    "log inputs": "Inputs pass through sign(x) log(1 + \\|x\\|)",
    "ramps": "Each input also enters through eight clipped linear features",
    "episode scale": "Advantages and the critic's errors are divided by the episode's first value",
    "rotated Adam": "Adam works along the main axes of each layer's gradients. It gets slow with hundreds of inputs",
    "barrier": "A log barrier keeps the gate open, in place of an entropy bonus",
    "fitted sharing": "The weight of the other three advantages is fitted",
    "the critic's own λ": "Its targets have a longer trace than the advantages",
    "the last three together": "",
}


def parts() -> str:
    script = runpy.run_path(str(RESULTS / "scorecard" / "parts.py"))
    runs = read_results(script["RESULTS"])
    trials = script["TRIALS"]
    rows = []
    for name, part in trials[min(trials)].items():
        switches = [f"`{option}={value}`" for option, value in part.options.items()]
        switch = switches[0] if len(switches) == 1 else ""  # the last row has those of the three above it
        tasks = ", ".join(f"`{task}`" for task in part.tasks)
        verdicts = [
            verdict(script["compared"](tried[name], steps, runs)) if name in tried else ""
            for steps, tried in trials.items()
        ]
        rows.append([name, PARTS[name], switch, tasks, *verdicts])
    header = ["part", "what it is", "to switch it off", "tried on", *(f"{steps:,} steps" for steps in trials)]
    return table(header, rows, text_columns=4)


OWN_SETTINGS = {"one-file-ppo": {"rate": 7e-3, "gae_lambda": 0.6}, "stock-ppo": {"rate": 4e-3, "gae_lambda": 0.9}}


def sensitivity() -> str:
    rows = []
    for learner, own in OWN_SETTINGS.items():
        for option, own_value in own.items():
            runs = stored(f"sensitivity/{option.replace('_', '-')}")
            card = Card(runs)
            names = {run["settings"]["options"][option]: name_of(run) for run in runs if run["agent"] == learner}
            cells = []
            for value, name in sorted(names.items()):
                text = f"{value:g}: {percent(card.geometric_mean(name).value)}"
                if value == own_value:
                    cells.append(f"**{text}**")
                    continue
                found = card.compare(name, names[own_value]).rows()[-1]["verdict"]
                cells.append(text if found == "undecided" else f"{text}, {found}")
            rows.append([f"{BASELINES[learner]}, `{option}`", *cells])
    return table(["option", "lowest", "", "", "", "highest"], rows)


# Speed.

# How the names of the measurements begin, with what the page says of each and of its peer.
WAITS = {
    "first step after an install": ("The first step after an install, which compiles", "a later start"),
    "a quick card of one-file-ppo on 2": ("A quick card of `one-file-ppo`", "its training alone"),
    "a quick card of one-file-ppo, one task": ("The same for one task and four seeds", "its training alone"),
    "a run of one-file-ppo": ("One full run of `one-file-ppo`", "unmodified PPO"),
    "scoring a run": ("Scoring a run and its checkpoints, on the slowest task", "100,000 steps of its training"),
    "exact score, MlpPolicy": ("The exact score of an `MlpPolicy`", "playing 10,000 episodes"),
    "watching and pricing": ("What `watch` adds to 1,000,000 steps", "PPO on a single environment"),
    "exact values of a 64": ("A 64 × 64 network's own values", "100,000 steps of its training"),
    "making 1,024 branches": ("Making 1,024 branches", "ten steps of them"),
    "JAX example PPO": ("1,000,000 steps of the JAX example", "unmodified PPO"),
    "solve, basic case": ("Solving the basic case by the formula", "the dynamic program"),
    "solve, uncertain-basic": ("Solving `uncertain-basic`", "the dynamic program on the basic case"),
    "solve, 100 demands": ("Solving an uncertain rate with 100 customers", "the same with 10"),
    "solve, eight-kits": ("Solving `eight-kits`", "the dynamic program on the basic case"),
    "solve --table, 10,000": ("Planning a table of 10,000 made-up parts", "planning one"),
    "solve --history, 2,500": ("Planning 2,500 made-up parts from their sales", "planning 250"),
}


def measured(beginning: str) -> dict[str, Any]:
    entries = json.loads((RESULTS / "speed.json").read_text(encoding="utf-8"))
    (entry,) = [entry for entry in entries if entry["name"].startswith(beginning)]
    return entry


def rounded(number: float) -> str:
    return f"{number:,.0f}" if number >= 100 else f"{number:.3g}"


def waits() -> str:
    rows = []
    for name, (what, peer) in WAITS.items():
        entry = measured(name)
        rows.append([what, peer, f"{rounded(entry['value'])} {entry['unit']}", rounded(entry["ratio"])])
    return table(["what you wait for", "its peer", "time", "over the peer's"], rows, text_columns=2)


def environments() -> str:
    sizes = ("single", "128 copies", "1,024 copies", "8,192 copies")
    rows = []
    for env_id in ("FinalPhase-v0", "FinalPhaseRange-v0", "FinalPhaseKits-v0"):
        entries = [measured(f"{env_id}, {size}, base stock") for size in sizes]
        rows.append([f"`{env_id}`", *(f"{rounded(entry['value'])} (×{entry['ratio']:.1f})" for entry in entries)])
    return table(["environment", *sizes], rows)


def savings() -> str:
    methods = ("regret", "sampled")
    rows = []
    for agent in ("shipped agent", "base stock"):
        entries = [measured(f"variance of a plain average over that of a {way} score, {agent}") for way in methods]
        two_digits = [float(f"{entry['value']:.2g}") for entry in entries]
        rows.append([agent, *(f"{number:,.0f}" for number in two_digits)])
    return table(["agent", *methods], rows)


def renewed(page: Path) -> str:
    """The page's text, with each marked table made anew."""

    def replacement(marked: re.Match[str]) -> str:
        name = marked[1]
        return f"<!-- {name} -->\n\n{globals()[name]()}"

    return MARKED_TABLE.sub(replacement, page.read_text(encoding="utf-8"))


if __name__ == "__main__":
    for page in DOCS.rglob("*.md"):
        page.write_text(renewed(page), encoding="utf-8")
