"""A reinforcement-learning benchmark for spare-part inventory whose right answer is known.

Importing this package registers the environment ids. `__init__.pyi` lists the public names. Each is imported when it
is first used, so that no one waits for torch or Matplotlib in vain.
"""

import sys
from importlib.metadata import version

import lazy_loader

from finalphase import envs  # noqa: F401
from finalphase.moved_modules import MovedModules

__version__ = version("finalphase")
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

sys.meta_path.insert(0, MovedModules())
