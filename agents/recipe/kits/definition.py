"""The settings of the recipe for kits. This module needs no torch."""

from finalphase.agents.recipe.definition import Recipe

KIT_RECIPE = Recipe(
    "KitAgent",
    switches_for=lambda _: ("lookahead", "stock_value", "smoothing", "own_first_order"),
    defaults={"steps": 3_000_000, "copies": 512, "gae_lambda": 0.6, "width": 64},
)
