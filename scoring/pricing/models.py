"""The pricer of each model. An episode of a range is priced as the `Problem` that it is."""

from finalphase.envs.models import KITS, PART, Model, model_of
from finalphase.scoring.pricing.kits import KitPricer
from finalphase.scoring.pricing.parts import PartPricer
from finalphase.scoring.pricing.pricer import AnyPricer

_PRICERS: dict[Model, AnyPricer] = {PART: PartPricer(), KITS: KitPricer()}


def pricer_for(problem: object) -> AnyPricer:
    """The pricer of the problem's model."""
    return _PRICERS[model_of(problem, "a score")]
