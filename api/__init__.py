"""A reinforcement-learning benchmark for spare-part inventory whose right answer is known.

Importing this package registers the environment ids. Torch is imported only when `train` or `load` is first used.
"""

from importlib.metadata import version
from typing import TYPE_CHECKING

from finalphase.envs import KitProblem, Problem, ProblemRange
from finalphase.moved_modules import serve_released_paths
from finalphase.support.lazy import lazy_names

serve_released_paths()

__version__ = version("finalphase")
__all__ = [
    "KitProblem",
    "Problem",
    "ProblemRange",
    "ScoreWarning",
    "__version__",
    "levels_figure",
    "load",
    "robustness",
    "score",
    "score_range",
    "scorecard",
    "solve",
    "train",
    "watch",
]

if TYPE_CHECKING:
    from finalphase.agents import load, train
    from finalphase.baselines import solve
    from finalphase.benchmark.front_door import scorecard
    from finalphase.benchmark.reporting.policy_figures import levels_figure
    from finalphase.benchmark.wrong_model import robustness
    from finalphase.scoring import ScoreWarning, score, score_range, watch
else:
    __getattr__ = lazy_names(
        __name__,
        {
            "agents": "load train",
            "baselines": "solve",
            "benchmark.front_door": "scorecard",
            "benchmark.reporting.policy_figures": "levels_figure",
            "benchmark.wrong_model": "robustness",
            "scoring": "ScoreWarning score score_range watch",
        },
    )
