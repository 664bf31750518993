from finalphase import Problem, score, train
from finalphase.baselines import resolved_formula

WIDE = Problem(demand_rate_cv=1, horizon=2)


def test_the_recipe_learns_to_read_the_count():
    agent = train(WIDE, steps=300_000)
    assert score(agent).gap < 0.01 < score(resolved_formula(WIDE)).gap
    assert agent.order(1, 0, demands=20) > agent.order(1, 0, demands=0)
