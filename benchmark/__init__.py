"""The benchmark: `experiments` says what is run, `running` runs it, and `reporting` shows the results.

scorecard.py does the three in turn. `__init__.pyi` lists the public names, and each is imported when it is first used.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
