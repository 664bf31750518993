"""Made-up histories that the reader's tests share."""

import datetime

MONTHS = [f"2024-{month:02}" for month in range(1, 7)]
PARTS = {"pump": [1, 0, 0, 2, 0, 1], "seal": [0, 3, 1, 0, 4, 0]}
WIDE = [["name", *MONTHS], *([name, *counts] for name, counts in PARTS.items())]

# Two years of sales. Each part has one in every month, on days that only one order of day and month fits.
DAYS = [datetime.date(2023 + month // 12, month % 12 + 1, 3 + 7 * month % 25) for month in range(24)]
SOLD = {"pump": [1, 2, 3] * 8, "seal": [4, 1] * 12}
SALES = [(name, day, SOLD[name][month]) for month, day in enumerate(DAYS) for name in SOLD]
ONE_EACH = {name: [1] * 24 for name in SOLD}


def parts_in(history):
    assert not history.bad_rows
    return dict(zip(history.names, history.counts.tolist(), strict=True))
