import pytest

from finalphase import KitProblem, Problem, train


def test_a_setting_that_the_recipe_does_not_read_is_refused():
    for problem, setting in ((KitProblem(), "features"), (Problem(lead_time_cv=1), "smoothing")):
        with pytest.raises(ValueError, match=f"{setting} is not read"):
            train(problem, steps=1, **{setting: False})
