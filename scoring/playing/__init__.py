"""Playing an agent: how to call it, on which copy of its environment, and what is refused."""
