"""The settings of the generalist's recipe. This module needs no torch."""

from finalphase.agents.recipe.definition import Recipe

RANGE_RECIPE = Recipe(
    "RangeAgent",
    switches_for=lambda _: ("lookahead", "stock_value", "smoothing"),
    defaults={
        "steps": 40_000_000,
        "copies": 2_048,
        "batch_size": 4_096,
        "epochs": 2,
        "learning_rate": 4e-3,
        "width": 64,
    },
)
