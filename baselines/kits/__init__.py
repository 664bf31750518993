"""The optimum and the heuristics of a depot with repair kits."""
