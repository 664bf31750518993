"""The classical Runge-Kutta method of fourth order, which both dynamic programs step backwards in time with."""

from finalphase.support.arrays import Floats
from finalphase.support.compiling import compiled_inline

RK4_STAGES = 4
# Each stage takes the slope at this share of the step, reached along the slope of the stage before.
RK4_NODES = (0.0, 0.5, 0.5, 1.0)
# The step adds up the stages' slopes, each divided by this: the weights are 1/6, 1/3, 1/3 and 1/6.
RK4_DIVISORS = (6.0, 3.0, 3.0, 6.0)

# With more than 1.39 expected events in a step, the method is unstable on our equations.
STABLE_EVENTS_PER_STEP = 1.3


@compiled_inline
def add_multiple(base: Floats, factor: float, change: Floats, result: Floats) -> None:
    """Fill ``result``, which may be ``base`` itself, with ``base + factor * change``."""
    for place in range(len(result)):
        result[place] = base[place] + factor * change[place]
