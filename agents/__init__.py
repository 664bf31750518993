"""PPO agents: train, save and load. `__init__.pyi` lists the names, and each is imported when it is first used."""

import lazy_loader

_import_name, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    try:
        return _import_name(name)
    except ModuleNotFoundError as error:
        missing_package = (error.name or "").partition(".")[0]
        if missing_package not in ("torch", "stable_baselines3"):
            raise
        raise ModuleNotFoundError(
            "PPO agents need Stable-Baselines3: install the train extra, finalphase[train]. "
            'In a clone, run pip install ".[train]"',
            name=error.name,
        ) from None
