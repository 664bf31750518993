"""What `finalphase speed` measures, each beside a peer that is timed in the same run.

A new group is a function that yields measurements, and a line in `GROUPS`. A module is imported only for its own
groups, since `learners.py` and `jax_speed.py` need extras.
"""

GROUPS = {
    "environments": "basics:steps",
    "first-step": "basics:first_step",
    "branching": "basics:branching",
    "jax": "jax_speed:jax_environment",
    "jax-training": "jax_speed:jax_training",
    "quick-card": "learners:quick_card",
    "full-run": "learners:full_run",
    "scoring": "learners:scores",
    "watching": "learners:watching",
    "policy-values": "learners:policy_values",
    "closed-form": "basics:closed_form",
    "uncertain": "basics:uncertain_rates",
    "kits": "basics:kits",
    "tables": "basics:tables",
    "histories": "basics:histories",
}
SLOW_GROUPS = ("jax-training", "quick-card", "full-run", "histories")  # they take minutes
