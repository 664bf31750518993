"""MOVED: finalphase.agents.recipe.settings"""
