import pytest

from finalphase import KitProblem, Problem, ProblemRange, train
from finalphase.agents import Settings


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"steps": 0}, "steps"),
        ({"stepz": 9}, "did you mean 'steps'"),
        ({"seed": -1}, "seed"),
        ({"learning_rate": 0}, "learning_rate must be above 0"),
        ({"gae_lambda": 1.5}, "gae_lambda must be at most 1"),
        ({"settle": "no"}, "settle must be True or False"),
    ],
)
def test_bad_settings_are_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        train(Problem(), **options)


@pytest.mark.parametrize(
    ("problem", "switch"),
    [(KitProblem(), "features"), (Problem(lead_time_cv=1), "smoothing"), (ProblemRange(), "own_first_order")],
)
def test_a_switch_that_the_recipe_does_not_read_is_refused(problem, switch):
    with pytest.raises(ValueError, match=f"{switch} is not read"):
        train(problem, steps=1, **{switch: False})


@pytest.mark.parametrize(
    ("demands", "copies", "rollout_steps"), [(150, 256, 32), (151, 128, 64), (500, 64, 128), (9_000, 32, 256)]
)
def test_long_episodes_get_longer_rollouts_of_fewer_copies(demands, copies, rollout_steps):
    stretched = Settings().stretched_for(Problem(demand_rate=demands, horizon=1))
    assert (stretched.copies, stretched.rollout_steps) == (copies, rollout_steps)
