"""What is run: tracks, suites, the scorecard's tasks, and the plan of runs."""
