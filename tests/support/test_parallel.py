import math

import pytest

from finalphase.support.parallel import map_on_cores


@pytest.mark.parametrize("jobs", [1, 2])
def test_results_keep_their_order_and_progress_reaches_the_end(jobs):
    reports = []
    results = map_on_cores(math.sqrt, range(300), jobs, lambda done, total: reports.append((done, total)))
    assert results == [math.sqrt(item) for item in range(300)]
    assert reports == sorted(reports)
    assert reports[-1] == (300, 300)


def test_a_workers_error_reaches_the_caller():
    with pytest.raises(ValueError, match=r"math domain error|nonnegative"):
        map_on_cores(math.sqrt, [1, -1], jobs=2)
