"""Public names that are imported when first used, so that no one waits for torch or Matplotlib in vain."""

import importlib
from collections.abc import Callable, Mapping


def lazy_names(package: str, homes: Mapping[str, str]) -> Callable[[str], object]:
    """A module's ``__getattr__``. ``homes`` maps each module below ``finalphase`` to the names that it provides."""
    home_of = {name: home for home, names in homes.items() for name in names.split()}

    def find(name: str) -> object:
        if name not in home_of:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        try:
            return getattr(importlib.import_module(f"finalphase.{home_of[name]}"), name)
        except ModuleNotFoundError as error:
            missing_package = (error.name or "").partition(".")[0]
            if missing_package not in ("torch", "stable_baselines3"):
                raise
            raise ModuleNotFoundError(
                "PPO agents need Stable-Baselines3: install the train extra, finalphase[train]. "
                'In a clone, run pip install ".[train]"',
                name=error.name,
            ) from None

    return find
