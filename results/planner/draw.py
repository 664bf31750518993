"""Draws docs/planner.png from the gaps that run.py has stored."""

import csv
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

HERE = Path(__file__).parent
STYLES = {"shared": ("#0072b2", "o-"), "separate": ("#d55e00", "s--")}

if __name__ == "__main__":
    rule, *planners = csv.DictReader((HERE / "gaps.csv").read_text().splitlines())
    figure = Figure(figsize=(6.4, 3.6), layout="constrained")
    axes = figure.subplots()
    for futures, (colour, style) in STYLES.items():
        rows = [row for row in planners if row["futures"] == futures]
        rollouts = [int(row["rollouts"]) for row in rows]
        gap, low, high = (np.array([100 * float(row[name]) for row in rows]) for name in ("gap", "low", "high"))
        axes.loglog(rollouts, gap, style, color=colour, label=f"planner, {futures} futures")
        axes.fill_between(rollouts, low, high, color=colour, alpha=0.2, linewidth=0)
    axes.axhline(100 * float(rule["gap"]), color="black", linestyle=":", label="the rule that it improves")
    axes.set(xlabel="rollouts of each action, at each decision", ylabel="gap to the optimum")
    axes.set_xticks(rollouts, labels=map(str, rollouts))
    axes.set_yticks([0.3, 1, 3, 10, 30])
    axes.yaxis.set_major_formatter("{x:g}%")
    axes.minorticks_off()
    axes.legend(frameon=False)
    figure.savefig(HERE.parent.parent / "docs" / "planner.png", dpi=110, metadata={"Software": None})
