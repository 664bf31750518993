"""The command robustness: what agents lose when their model is wrong."""

import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from finalphase.benchmark import wrong_model
from finalphase.benchmark.reporting.files import write_files
from finalphase.cli.agent_commands import Episodes, Method, Seed
from finalphase.cli.options import Json, ProblemFlags, field_values, with_problem_flags
from finalphase.cli.output import note, print_json, progress_bar
from finalphase.scoring import ScoreWarning
from finalphase.support.checks import one_of
from finalphase.support.files import check_writable, png

_AGENTS_HELP = "Agent files, or names of shipped agents and of simple rules, such as basic or paper-formula."
_VARY_HELP = (
    "A field and its true values, as in demand-rate=2,4,8. Repeat it for more fields. "
    "If a value has commas of its own, put slashes between the values, as in demand-size=2/1:0.95,20:0.05."
)
_FOLDER = Path("finalphase-robustness")


@with_problem_flags
def robustness(
    flags: ProblemFlags,
    agents: Annotated[list[str], typer.Argument(help=_AGENTS_HELP)],
    vary: Annotated[list[str], typer.Option(help=_VARY_HELP)],
    out: Annotated[Path, typer.Option(help="The folder for robustness.csv and robustness.png.")] = _FOLDER,
    method: Method = None,
    episodes: Episodes = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Score agents that assume the problem of the flags, while one field of the true problem varies."""
    assumed = flags.problem()
    fields: dict[str, Any] = {}
    for entry in vary:
        flag, has_values, text = entry.partition("=")
        if not has_values:
            raise ValueError(f"--vary takes a field and its true values, as in demand-rate=2,4,8, not {entry!r}")
        field = one_of("the field of --vary", flag.strip().replace("-", "_"), assumed.field_names())
        fields[field] = [*fields.get(field, []), *field_values(field, text)]
    for name in ("robustness.csv", "robustness.png"):
        check_writable(out / name)

    # The notes hold the scores' warnings too.
    with progress_bar("scoring") as advance, warnings.catch_warnings(action="ignore", category=ScoreWarning):
        study = wrong_model.robustness(
            agents, assumed, method=method, episodes=episodes, seed=seed, progress=advance, **fields
        )
    if as_json:
        print_json(study.rows())
    else:
        print(study)
    # Nothing else holds a study's gaps, so an earlier study's table is kept.
    write_files(out, {"robustness.csv": study.csv(), "robustness.png": png(study.figure())}, only_copy="robustness.csv")
    note(f"Wrote robustness.csv and robustness.png to {out}")
