"""MOVED: finalphase.baselines.by_name finalphase.baselines.reference"""

from finalphase.baselines.by_name import BASELINES, BASELINES_OF, KIT_BASELINES
from finalphase.baselines.reference import solve

__all__ = ["BASELINES", "BASELINES_OF", "KIT_BASELINES", "solve"]
