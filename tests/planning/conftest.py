import csv

import pytest

from finalphase.planning import read_history


@pytest.fixture
def read(tmp_path):
    """Reads rows as a history."""

    def read(*rows, **options):
        with (tmp_path / "history.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(rows)
        return read_history(tmp_path / "history.csv", **options)

    return read
