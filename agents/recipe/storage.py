"""The agent file: a NumPy archive of float32 weights and one JSON header. Nothing in it is pickled."""

import io
import json
import zipfile
import zlib
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from finalphase.agents.recipe.settings import Settings
from finalphase.envs import ALL_PROBLEMS
from finalphase.envs.models import AnyProblem, problem_from_dict
from finalphase.support.checks import number, suggestion, whole
from finalphase.support.files import StrPath, atomic, to_json

FORMAT, VERSION = "finalphase-agent", 2
GENERALIST = "generalist"
MAX_BYTES = 64 * 2**20
_HEADER = "header.json"


@dataclass(frozen=True)
class StoredAgent:
    """All that an agent file holds."""

    problem: AnyProblem
    settings: Settings
    seed: int
    steps_trained: int
    interrupted: bool
    reward_scale: float
    exploration: float
    cutoff: float
    settling_steps: int
    weights: dict[str, NDArray[np.float32]]


def shipped_file(name: str) -> Path:
    """The file of the agent that is shipped for a suite problem."""
    return Path(__file__).parent.parent / "trained" / f"{name}.npz"


def locate(path: StrPath) -> Path:
    """The file itself, or else the shipped agent of that name."""
    if Path(path).is_file():
        return Path(path)
    if path in (names := [*ALL_PROBLEMS, GENERALIST]):
        return shipped_file(str(path))
    raise FileNotFoundError(f"{path} is neither an agent file nor a shipped agent{suggestion(str(path), names)}")


def write_agent(path: StrPath, agent: StoredAgent) -> None:
    """Write atomically. The same agent always gives the same bytes."""
    header = {"format": FORMAT, "version": VERSION, **vars(agent)}
    header.update(problem=agent.problem.to_dict(), settings=asdict(agent.settings), weights=list(agent.weights))
    with atomic(path) as stream, zipfile.ZipFile(stream, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_HEADER), to_json(header, indent=1))
        for name, array in agent.weights.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w") as entry:
                np.save(entry, array, allow_pickle=False)


def read_agent(path: Path) -> StoredAgent:
    """Read and check an agent file."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_BYTES:
                raise ValueError(f"it unpacks to more than the limit of {MAX_BYTES // 2**20} MB")
            header = json.loads(archive.read(_HEADER))
            if header["format"] != FORMAT:
                raise ValueError(f"its format is {header['format']!r}")
            if header["version"] in (1, VERSION):
                return _parse(header, archive)
    except (
        zipfile.BadZipFile,
        zlib.error,
        ValueError,
        KeyError,
        TypeError,
        EOFError,
        RuntimeError,
        MemoryError,
    ) as error:
        raise ValueError(f"{path} is damaged or is not a finalphase agent file: {error}") from None
    raise ValueError(
        f"{path} has format version {header['version']!r}, and this release reads up to {VERSION}: upgrade"
    )


def _parse(header: dict[str, Any], archive: zipfile.ZipFile) -> StoredAgent:
    weights = {}
    for name in header["weights"]:
        # Reading the entry whole checks its CRC.
        weights[name] = np.load(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False)
        if weights[name].dtype != np.float32 or not np.isfinite(weights[name]).all():
            raise ValueError(f"the weights {name} are not finite float32 numbers")
    settings, steps_trained = Settings(**header["settings"]), whole("steps_trained", header["steps_trained"])
    if header["version"] == 1:
        header = {**header, "exploration": settings.exploration_after(steps_trained), "settling_steps": 0}
    if missing := sorted({"exploration", "settling_steps"} - set(header)):
        raise ValueError(f"version {VERSION} has {missing[0]} in its header")
    return StoredAgent(
        problem_from_dict(header["problem"]),
        settings,
        whole("seed", header["seed"]),
        steps_trained,
        bool(header["interrupted"]),
        number("reward_scale", header["reward_scale"], above=0),
        number("exploration", header["exploration"], at_least=0),
        number("cutoff", header.get("cutoff", 0.0), at_least=0),
        whole("settling_steps", header["settling_steps"]),
        weights,
    )
