"""The list of each model's part in the benchmark."""

from finalphase.benchmark.models.bench import Bench
from finalphase.benchmark.models.kits import KitBench
from finalphase.benchmark.models.parts import PartBench
from finalphase.benchmark.models.ranges import RangeBench
from finalphase.envs.models import KITS, PART, RANGE, model_of

BENCHES = {PART: PartBench(), RANGE: RangeBench(), KITS: KitBench()}


def bench_for(problem: object) -> Bench:
    """The part of the problem's model."""
    return BENCHES[model_of(problem, "the benchmark")]
