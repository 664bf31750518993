from .agents import load as load
from .agents import train as train
from .baselines import solve as solve
from .benchmark.reporting.policy_figures import levels_figure as levels_figure
from .benchmark.scorecard import scorecard as scorecard
from .benchmark.wrong_model import robustness as robustness
from .envs import KitProblem as KitProblem
from .envs import Problem as Problem
from .envs import ProblemRange as ProblemRange
from .envs.branching import branch as branch
from .scoring import ScoreWarning as ScoreWarning
from .scoring import score as score
from .scoring import score_range as score_range
from .scoring import watch as watch

__version__: str
