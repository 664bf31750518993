import math
import pickle

import numpy as np
import pytest

from finalphase.support.checks import FieldError, known_keywords, number, one_of, whole


@pytest.mark.parametrize(
    ("check", "cause"),
    [
        (lambda: number("x", True), "x must be a number"),
        (lambda: number("x", math.nan), "x must be finite"),
        (lambda: number("x", 10**400), "x must be finite"),
        (lambda: number("x", 0, above=0), "x must be above 0"),
        (lambda: whole("x", -1), "x must be at least 0"),
        (lambda: whole("x", 1.5), "x must be a whole number"),
        (lambda: whole("x", 2_000, at_most=1_000), "x is 2,000, past the limit of 1,000"),
        (lambda: one_of("x", "levels", ["level", "quantity"]), "did you mean 'level'"),
        (lambda: known_keywords(["sed"], ["seed"], "train"), "keyword argument 'sed'.*did you mean 'seed'"),
    ],
)
def test_bad_input_is_named(check, cause):
    with pytest.raises(ValueError, match=cause):
        check()


def test_numbers_come_back_as_pythons_own_with_all_their_digits():
    assert repr([number("x", np.array(2)), whole("x", np.float32(3)), whole("x", 2**63 + 1)]) == repr(
        [2.0, 3, 2**63 + 1]
    )


def test_an_error_keeps_its_field_between_processes():
    error = pickle.loads(pickle.dumps(FieldError("horizon", "is odd")))
    assert (error.field, str(error)) == ("horizon", "horizon is odd")
