import gymnasium as gym
import numpy as np
import pytest
import torch

from finalphase.agents.model_free.actor_critic import DiscretisedLogistic


@pytest.mark.parametrize(
    ("space", "sizes"), [(gym.spaces.Discrete(9), [9]), (gym.spaces.MultiDiscrete([7, 2, 3]), [7, 2, 3])]
)
def test_each_action_is_sampled_as_often_as_its_probability_says(space, sizes):
    torch.manual_seed(0)
    every_action = torch.tensor(list(np.ndindex(*sizes))).reshape(-1, *space.shape)
    distribution = DiscretisedLogistic(space, gain=0.5, width=0.3)
    outputs = torch.randn(1, 2 * len(sizes))
    outputs[0, len(sizes)] = 4  # the first entry's gate is then open about a quarter of the time

    log_chances = distribution.proba_distribution(outputs.expand(len(every_action), -1)).log_prob(every_action)
    chances = log_chances.exp().numpy()
    drawn = distribution.proba_distribution(outputs.expand(100_000, -1)).sample().reshape(100_000, -1).numpy()
    counts = np.bincount(np.ravel_multi_index(drawn.T, sizes), minlength=len(every_action))
    assert chances.sum() == pytest.approx(1, abs=1e-5)
    assert counts / 100_000 == pytest.approx(chances, abs=0.005)


def test_a_narrow_distribution_reaches_every_action_and_no_other():
    distribution = DiscretisedLogistic(gym.spaces.Discrete(50), gain=1, width=0.03)
    shifts = torch.linspace(-300, 300, 60_001)
    actions = distribution.proba_distribution(torch.stack([shifts, 0 * shifts], dim=1)).mode()
    assert actions.unique().tolist() == list(range(50))
    assert distribution.log_prob(actions.flip(0)).isfinite().all()
