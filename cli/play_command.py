"""The command play: one episode in the terminal, played by a person or watched."""

import io
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from finalphase import baselines
from finalphase.baselines import Solution
from finalphase.benchmark.named_agents import agent_named
from finalphase.benchmark.one_episode import Episode, Situation, Step, Verdict, verdicts_on
from finalphase.cli.options import ProblemFlags, with_problem_flags
from finalphase.cli.output import INTERRUPTED, check_picture_file, note, print_table
from finalphase.envs import Policy, Problem
from finalphase.envs.part.problem import MAX_INITIAL_STOCK
from finalphase.scoring.playing.interfaces import other_problem_note, own_problem
from finalphase.support.checks import whole
from finalphase.support.files import atomic

_AGENT_HELP = "Watch this agent play: a file, or the name of a shipped agent or of a simple rule."
_RULES = """\
At each decision, type the level to order up to. That buys enough parts to raise your position
(on hand + on order - backorders) to the level. Enter repeats your last answer, n orders nothing, and q quits.
The regret of a decision is how much more it costs than the best one, on average."""
_LONGEST_PAUSE = 0.25  # seconds between an agent's decisions, on a terminal
_LONGEST_SHOW = 15


@with_problem_flags
def play(
    flags: ProblemFlags,
    seed: Annotated[int, typer.Option(help="Fixes the demands, as reset(seed=...) does.")] = 0,
    agent: Annotated[str | None, typer.Option(help=_AGENT_HELP)] = None,
    gif: Annotated[Path | None, typer.Option(help="A GIF file to save the episode in, as an animation.")] = None,
) -> None:
    """Play an episode in the terminal, and see the best order and the regret of each decision."""
    problem = flags.single_part("play")
    policy = None
    if agent is not None:
        problem, policy = _watched(agent, flags)
    if gif is not None:
        check_picture_file(gif, "gif")
    episode = Episode(problem, whole("--seed", seed))
    best = baselines.solve(problem)

    _print_problem(problem)
    verdicts: list[Verdict] = []
    interrupted = False
    try:
        if policy is None:
            _ask_and_judge(episode, best, verdicts)
        else:
            _show(episode.played_by(policy), best, verdicts)
    except KeyboardInterrupt:
        interrupted = True

    steps = episode.steps[: len(verdicts)]
    best_steps = Episode(problem, seed).played_by(best).steps
    player = "you" if agent is None else f"agent {Path(agent).stem}"
    _print_outcome(player, steps, verdicts, best, best_steps)
    if gif is not None:
        _save_gif(player, steps, best, best_steps, gif)
    if interrupted:
        raise typer.Exit(INTERRUPTED)


def _watched(name: str, flags: ProblemFlags) -> tuple[Problem, Policy]:
    """As with the command score, a saved agent plays its own problem, as the flags change it."""
    agent = agent_named(name, flags.problem())
    own = own_problem(agent)
    problem = Problem.expect(flags.problem(own if isinstance(own, Problem) else None), "play")
    policy = agent.for_problem(problem)
    if difference := other_problem_note(own, problem):
        note(f"note: {difference}")
    return problem, policy


def _print_problem(problem: Problem) -> None:
    print(
        f"About {problem.total_demand:.4g} customers will come until time {problem.horizon:g}. A part costs "
        f"{problem.initial_price:g} now and {problem.late_price:g} later, and takes {problem.lead_time:g} to arrive.\n"
        f"For each unit of time, a part on hand costs {problem.holding_cost:g}, "
        f"and a backorder (a part that a customer waits for) {problem.backorder_cost:g}."
    )
    mentioned = ("horizon", "initial_price", "late_price", "lead_time", "holding_cost", "backorder_cost")
    usual = Problem().to_dict()
    for name, value in problem.to_dict().items():
        if name not in mentioned and value != usual.get(name):
            print(f"{name} is {value}.")


def _ask_and_judge(episode: Episode, best: Solution, verdicts: list[Verdict]) -> None:
    """Let a person play until the horizon, or until they stop."""
    print(_RULES)
    if isinstance(sys.stdin, io.TextIOWrapper):
        sys.stdin.reconfigure(errors="replace")  # a stray byte is a typo like any other
    answer = ""
    with suppress(EOFError):
        while not episode.has_ended:
            print(f"\n{_state_text(episode.now)}")
            answer = _ask(answer)
            parts = 0 if answer == "n" else max(int(answer) - episode.now.position, 0)
            step = episode.order(parts)
            verdicts += verdicts_on([step], best)
            print(_verdict_text(step, verdicts[-1], best))


def _ask(last_answer: str) -> str:
    """A level, or "n". To quit is the end of the input."""
    prompt = f"order up to [{last_answer}]: " if last_answer else "order up to: "
    while True:
        answer = input(prompt).strip().lower() or last_answer
        if not sys.stdin.isatty():  # nothing has echoed the end of the line
            print()
        if answer in ("q", "quit"):
            raise EOFError
        with suppress(ValueError):  # it is no number
            if answer == "n" or 0 <= int(answer) <= MAX_INITIAL_STOCK:
                return answer
        print(f"Type a whole number from 0 to {MAX_INITIAL_STOCK:,}, or n to order nothing, or q to quit.")


def _show(episode: Episode, best: Solution, verdicts: list[Verdict]) -> None:
    """Print an agent's steps; on a terminal, slowly enough to follow."""
    pause = min(_LONGEST_PAUSE, _LONGEST_SHOW / len(episode.steps))
    for step, verdict in zip(episode.steps, verdicts_on(episode.steps, best), strict=True):
        print(f"\n{_state_text(step.before)}\n{_verdict_text(step, verdict, best)}")
        verdicts.append(verdict)
        if sys.stdout.isatty():
            time.sleep(pause)


def _state_text(now: Situation) -> str:
    return (
        f"time {now.time:.4g}: position {now.position} ({now.on_hand} on hand, {now.on_order} on order, "
        f"{now.backorders} backordered), demands {now.demands}, cost {now.cost:.5g}"
    )


def _verdict_text(step: Step, verdict: Verdict, best: Solution) -> str:
    def order_text(parts: int) -> str:
        return f"{parts} (up to {step.before.position + parts})" if parts else "nothing"

    ordered = f"  ordered {order_text(step.ordered)}"
    if verdict.regret is None:
        return f"{ordered}; the {best.kind} policy orders {order_text(verdict.best_order)}"
    return f"{ordered}; best order {order_text(verdict.best_order)}; regret {verdict.regret:.4g}"


def _print_outcome(
    player: str, steps: list[Step], verdicts: list[Verdict], best: Solution, best_steps: list[Step]
) -> None:
    print()
    if len(steps) < len(best_steps):
        print(f"Stopped before decision {len(steps) + 1}. The episode is not over.")
    if not steps:
        return
    best_steps = best_steps[: len(steps)]
    rows: list[list[object]] = [
        [f"cost until time {steps[-1].after.time:.4g}", steps[-1].after.cost, best_steps[-1].after.cost],
        ["parts bought", sum(step.ordered for step in steps), sum(step.ordered for step in best_steps)],
    ]
    regrets = [verdict.regret for verdict in verdicts if verdict.regret is not None]
    if regrets:
        rows.append(["total regret", sum(regrets), 0])
    print_table(["on the same demands", player, f"{best.kind} policy"], rows)
    print(f"One episode's cost is partly luck. On average, the {best.kind} policy costs {best.expected_cost:.6g}.")


def _save_gif(player: str, steps: list[Step], best: Solution, best_steps: list[Step], file: Path) -> None:
    from finalphase.benchmark.reporting.animation import episode_gif  # Matplotlib is slow to import

    if not steps:
        note(f"note: nothing was played, so {file} is not written")
        return
    with atomic(file) as stream:
        stream.write(episode_gif(player, steps, best, best_steps[: len(steps)]))
    note(f"Wrote {file}")
