"""What to compare with when the demand rate is uncertain. The optimum itself comes from `dynamic/`.

`resolved.py` has a heuristic that learns the rate, `memoryless.py` one that cannot, and `bound.py` the cost of an
agent that is told it.
"""

from finalphase.baselines.uncertain.bound import told_the_rate_bound
from finalphase.baselines.uncertain.memoryless import best_memoryless_rule
from finalphase.baselines.uncertain.resolved import ResolvedFormula, resolved_formula

__all__ = ["ResolvedFormula", "best_memoryless_rule", "resolved_formula", "told_the_rate_bound"]
