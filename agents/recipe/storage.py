"""The agent file: a NumPy archive of float32 weights and one JSON header. Nothing in it is pickled."""

import io
import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from finalphase.agents.recipe.settings import Settings
from finalphase.envs import ALL_PROBLEMS
from finalphase.envs.models import problem_from_dict
from finalphase.support.checks import number, suggestion, whole
from finalphase.support.files import StrPath, atomic, to_json

FORMAT = "finalphase-agent"
VERSION = 3
GENERALIST = "generalist"
MAX_BYTES = 64 * 2**20
_HEADER = "header.json"


class _Header(dict[str, Any]):
    def __missing__(self, name: str) -> None:
        raise ValueError(f"its header has no {name}")


def shipped_file(name: str) -> Path:
    """The file of the agent that is shipped for a suite problem."""
    return Path(__file__).parent.parent / "trained" / f"{name}.npz"


def locate(path: StrPath) -> Path:
    """The file itself, or else the shipped agent of that name."""
    if Path(path).is_file():
        return Path(path)
    names = [*ALL_PROBLEMS, GENERALIST]
    if path in names:
        return shipped_file(str(path))
    raise FileNotFoundError(f"{path} is neither an agent file nor a shipped agent{suggestion(str(path), names)}")


def write_agent(path: StrPath, state: dict[str, Any], weights: dict[str, NDArray[np.float32]]) -> None:
    """Write atomically. The same agent always gives the same bytes."""
    header = {"format": FORMAT, "version": VERSION, **state, "weights": list(weights)}
    with atomic(path) as stream, zipfile.ZipFile(stream, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_HEADER), to_json(header, indent=1))
        for name, array in weights.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w") as entry:
                np.save(entry, array, allow_pickle=False)


def read_agent(path: Path) -> dict[str, Any]:
    """The state and the ``weights`` in an agent file of this or any earlier version. All are checked."""
    try:
        with zipfile.ZipFile(path) as archive:
            header = _read_header(archive)
            if header["version"] in range(1, VERSION + 1):
                _migrate(header)
                return _read_contents(header, archive)
    except OSError:
        raise
    except Exception as error:  # a damaged archive, header or array has many kinds of error
        raise ValueError(f"{path} is damaged or is not a finalphase agent file: {error}") from None
    raise ValueError(
        f"{path} has format version {header['version']!r}, and this release reads up to {VERSION}: upgrade"
    )


def _read_header(archive: zipfile.ZipFile) -> _Header:
    if sum(entry.file_size for entry in archive.infolist()) > MAX_BYTES:
        raise ValueError(f"it unpacks to more than the limit of {MAX_BYTES // 2**20} MB")
    header = _Header(json.loads(archive.read(_HEADER)))
    if header["format"] != FORMAT:
        raise ValueError(f"its format is {header['format']!r}")
    return header


def _migrate(header: _Header) -> None:
    """Add what later versions added."""
    if header["version"] < 2:
        steps_trained = whole("steps_trained", header["steps_trained"])
        header["exploration"] = Settings(**header["settings"]).exploration_after(steps_trained)
        header["settling_steps"] = 0
    if header["version"] < 3:
        header.setdefault("cutoff", 0.0)
        # Settling could not be turned off, so default settings stay default. `settling_steps` says whether it ran.
        header["settings"] = {"settle": True, **header["settings"]}


def _read_contents(header: _Header, archive: zipfile.ZipFile) -> dict[str, Any]:
    if "settle" not in header["settings"]:
        raise ValueError("its settings have no settle")
    return {
        "problem": problem_from_dict(header["problem"]),
        "settings": Settings(**header["settings"]),
        "seed": whole("seed", header["seed"]),
        "steps_trained": whole("steps_trained", header["steps_trained"]),
        "interrupted": bool(header["interrupted"]),
        "reward_scale": number("reward_scale", header["reward_scale"], above=0),
        "exploration": number("exploration", header["exploration"], at_least=0),
        "cutoff": number("cutoff", header["cutoff"], at_least=0),
        "settling_steps": whole("settling_steps", header["settling_steps"]),
        "weights": {name: _read_weights(archive, name) for name in header["weights"]},
    }


def _read_weights(archive: zipfile.ZipFile, name: str) -> NDArray[np.float32]:
    content = archive.read(f"{name}.npy")  # reading the entry whole checks its CRC
    weights: NDArray[np.float32] = np.load(io.BytesIO(content), allow_pickle=False)
    if weights.dtype != np.float32 or not np.isfinite(weights).all():
        raise ValueError(f"the weights {name} are not finite float32 numbers")
    return weights
