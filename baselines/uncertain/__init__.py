"""What to compare with when the demand rate is uncertain. The optimum itself comes from `dynamic/`.

`resolved.py` has a heuristic that learns the rate, `memoryless.py` one that cannot, and `bound.py` the cost of an
agent that is told it.
"""

from finalphase.baselines.uncertain.bound import told_the_rate_bound
from finalphase.baselines.uncertain.resolved import PaperLevels, ResolvedFormula, resolved_formula

__all__ = ["PaperLevels", "ResolvedFormula", "resolved_formula", "told_the_rate_bound"]
