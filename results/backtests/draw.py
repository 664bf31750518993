"""Draws the manual's figure of a backtest from its stored summary, since the data are not shipped."""

import json
from pathlib import Path

from finalphase.planning.history.backtesting import Estimate
from finalphase.planning.history.figure import backtest_figure
from finalphase.support.files import save_figure

HERE = Path(__file__).parent

if __name__ == "__main__":
    stored = json.loads((HERE / "raf-42.json").read_text())
    *_, rows = stored["groups"].values()
    for row in rows:
        corrected = row["corrected_promise"]
        row["promised_interval"] = Estimate(**corrected).moved_to(row["promised"]) if corrected else None
        row["realized"] = Estimate(**row["realized"])
    save_figure(backtest_figure(rows, stored["replay_periods"]), HERE.parent.parent / "docs" / "backtest.png")
