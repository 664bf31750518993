"""The list of each model's part in the benchmark."""

from finalphase.benchmark.experiments.models.bench import Bench
from finalphase.benchmark.experiments.models.kits import KitBench
from finalphase.benchmark.experiments.models.parts import PartBench
from finalphase.benchmark.experiments.models.ranges import RangeBench
from finalphase.envs.models import KITS, PART, RANGE, model_of

BENCHES = {PART: PartBench(), RANGE: RangeBench(), KITS: KitBench()}


def bench_for(problem: object) -> Bench:
    """The part of the problem's model."""
    return BENCHES[model_of(problem, "the benchmark")]
