"""The exact cost, the regret and the sampled cost of any agent."""

from finalphase.scoring.methods import score
from finalphase.scoring.ranges import RangeScore, score_range
from finalphase.scoring.result import Regret, Score

__all__ = ["RangeScore", "Regret", "Score", "score", "score_range"]
