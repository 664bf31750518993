"""The exact cost, the regret and the sampled cost of any agent, and the true values of what any loop played."""

from finalphase.scoring.methods import score, score_range
from finalphase.scoring.result import RangeScore, Regret, Score, ScoreWarning
from finalphase.scoring.watching import Watcher, watch

__all__ = ["RangeScore", "Regret", "Score", "ScoreWarning", "Watcher", "score", "score_range", "watch"]
