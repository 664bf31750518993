import numpy as np
import pytest
import torch
from scipy.stats import logistic

from finalphase.agents.logistic import log_mass_between
from finalphase.agents.recipe.actor_critic import OrderDistribution


@pytest.mark.parametrize("position", [-3.0, 0.0, 4.0])
@pytest.mark.parametrize("gated", [None, False, True])
def test_orders_are_sampled_as_their_probabilities_say(position, gated):
    def distribution(count):
        ones = torch.ones(count)
        gate = {} if gated is None else {"gate": 0.4 * ones, "gated": ones == gated}
        return OrderDistribution(2.3 * ones, 1.5 * ones, position * ones, can_arrive=ones > 0, most=7, **gate)

    torch.manual_seed(0)
    shares = np.bincount(distribution(100_000).get_actions(), minlength=8) / 100_000
    possible = [quantity for quantity in range(8) if not 0 < quantity < -position]
    chances = distribution(len(possible)).log_prob(torch.tensor(possible)).exp().numpy()
    assert chances.sum() == pytest.approx(1, abs=1e-5)
    assert shares[possible] == pytest.approx(chances, abs=0.005)


def test_the_logistic_mass_keeps_its_digits_in_the_tails():
    lower = np.array([-0.5, 2.0, 60.0])
    upper = lower + 0.25
    edges = [torch.tensor(values, dtype=torch.float32) for values in (upper, -lower, upper - lower)]
    assert log_mass_between(*edges).numpy() == pytest.approx(np.log(logistic.sf(lower) - logistic.sf(upper)))
    assert log_mass_between(*edges, has_upper=False).numpy() == pytest.approx(logistic.logsf(lower))
    assert log_mass_between(*edges, has_lower=False).numpy() == pytest.approx(logistic.logcdf(upper))
