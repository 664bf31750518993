"""MOVED: finalphase.baselines.uncertain.memoryless"""

from finalphase.baselines.uncertain.memoryless import MemorylessRule, best_memoryless_rule

__all__ = ["MemorylessRule", "best_memoryless_rule"]
