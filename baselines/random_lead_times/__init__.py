"""With random lead times, orders overtake each other and no optimum is known. Schedules are improved by simulation.

`rollouts.py` simulates a schedule, `search.py` improves one, and `best_known.py` is the search that `solve` runs.
"""
