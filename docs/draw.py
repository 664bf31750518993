"""Draws the manual's figures into this folder. The others come from their commands, or from an example."""

import subprocess
import sys
from pathlib import Path

import gymnasium as gym
from matplotlib.image import imsave

from finalphase import Problem, levels_figure, robustness, solve
from finalphase.benchmark import Card, read_results
from finalphase.benchmark.reporting.policy_figures import kit_figure
from finalphase.benchmark.reporting.published import published_runs
from finalphase.envs import ALL_PROBLEMS, env_id
from finalphase.support.files import save_figure

HERE = Path(__file__).parent


def draw_episode(name: str, seed: int, file: str) -> None:
    """The environment's own picture of an episode under the optimal policy."""
    env = gym.make(env_id(name), render_mode="rgb_array")
    best = solve(ALL_PROBLEMS[name])
    observation, _ = env.reset(seed=seed)
    ended = False
    while not ended:
        observation, _, ended, _, _ = env.step(best.predict(observation)[0])
    imsave(HERE / file, env.render(), metadata={"Software": None})


def draw_scorecard() -> None:
    """The full card of our learner and the unmodified ones, with the yardsticks."""
    learners = ("one-file-ppo", "stock-ppo", "stock-dqn")
    card = Card([run for run in published_runs(1_000_000) if run["agent"] in learners], baselines=[])
    save_figure(card.figure(), HERE / "scorecard.png")


def draw_dials() -> None:
    """The published curves of the four dials, with the full budget."""
    card = Card(read_results(HERE.parent / "results" / "dials" / "results.json"), baselines=[])
    save_figure(card.figure(), HERE / "dials.png")


def draw_sweeps() -> None:
    """The published sensitivity to the learning rate, and to GAE's λ."""
    for option in ("rate", "gae-lambda"):
        card = Card(read_results(HERE.parent / "results" / "sensitivity" / option))
        save_figure(card.sweep_figure(), HERE / f"sweep-{option}.png")


def draw_ppo_levels() -> None:
    """The levels that PPO alone learned on the basic case, from the published run of seed 0."""
    results = read_results(HERE.parent / "results" / "results.json")
    (run,) = [run for run in results if (run["problem_name"], run["agent"], run["seed"]) == ("basic", "ppo-alone", 0)]
    figure = levels_figure({"PPO alone, seed 0": run}, Problem())
    figure.legends[0].set_loc("outside lower center")
    figure.suptitle(f"PPO alone costs {run['score']['gap']:.3%} more than the optimum", x=0.54, fontweight="bold")
    about = f"the recipe's first stage, modified and told the model, after {run['steps'] / 1e6:.0f} million steps"
    figure.axes[0].set_title(about, fontsize=10, color="0.3")
    save_figure(figure, HERE / "ppo-levels.png")


def draw_learned_and_analytic() -> None:
    """The two figures of that page, as its examples draw them."""
    policies = {
        "formula": "paper-formula",
        "agent, known rate": "basic",
        "Bayes policy": solve(Problem(demand_rate_cv=0.5)),
        "agent, uncertain rate": "uncertain-basic",
    }
    save_figure(levels_figure(policies, Problem()), HERE / "levels.png")
    study = robustness(policies, Problem(), demand_rate=[1, 2, 3, 4, 6, 8, 12])
    save_figure(study.figure(), HERE / "wrong-rate.png")


def draw_animation() -> None:
    """The shipped agent plays the basic case."""
    command = ["play", "--agent", "basic", "--gif", str(HERE / "episode.gif")]
    subprocess.run([sys.executable, "-m", "finalphase", *command], check=True, stdout=subprocess.DEVNULL)


if __name__ == "__main__":
    draw_episode("basic", 0, "episode.png")
    draw_episode("four-kits", 0, "kit-episode.png")
    draw_ppo_levels()
    draw_learned_and_analytic()
    draw_animation()
    save_figure(kit_figure(solve(ALL_PROBLEMS["dear-transfers"])), HERE / "kits.png")
    draw_scorecard()
    draw_dials()
    draw_sweeps()
