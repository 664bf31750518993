"""The discretised logistic distribution: the chance of each whole number, when logistic noise is added and rounded."""

import torch
from torch import Tensor
from torch.nn.functional import logsigmoid


def log_mass_between(
    upper: Tensor, minus_lower: Tensor, width: Tensor, has_upper: Tensor | bool = True, has_lower: Tensor | bool = True
) -> Tensor:
    """The log of the chance that standard logistic noise falls between two edges.

    That chance is sigmoid(upper) - sigmoid(lower), which loses its digits in the tails. So it is computed as the
    equal product sigmoid(upper) × sigmoid(-lower) × (1 - exp(-width)).

    Args:
        upper: the upper edge.
        minus_lower: the lower edge, negated.
        width: ``upper - lower``, which the caller knows with more digits than that difference has.
        has_upper: false where the interval is open above.
        has_lower: false where it is open below.
    """
    below_upper = logsigmoid(upper) * has_upper
    above_lower = logsigmoid(minus_lower) * has_lower
    for_width = torch.log(-torch.expm1(-width)) * (has_upper & has_lower)
    return below_upper + above_lower + for_width
