"""The exact cost, the regret and the sampled cost of any policy."""

from finalphase.scoring.methods import score
from finalphase.scoring.result import Regret, Score

__all__ = ["Regret", "Score", "score"]
