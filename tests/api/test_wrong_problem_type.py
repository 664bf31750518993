import pytest

from finalphase import KitProblem, Problem, ProblemRange, train
from finalphase.baselines import base_stock, busiest_kits, dynamic_program


@pytest.mark.parametrize(
    ("function", "wrong", "takes"),
    [
        (base_stock, KitProblem(), "Problem"),
        (dynamic_program, ProblemRange(), "Problem"),
        (busiest_kits, Problem(), "KitProblem"),
        (train, "basic", "Problem"),
    ],
)
def test_a_function_says_which_problem_it_takes(function, wrong, takes):
    with pytest.raises((TypeError, ValueError), match=f"{function.__name__} takes a finalphase {takes}"):
        function(wrong)
