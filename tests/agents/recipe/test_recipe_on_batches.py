from finalphase import Problem, score, train


def test_the_recipe_learns_batches():
    problem = Problem(demand_size=3, demand_rate=2, horizon=2)
    assert score(train(problem, steps=60_000, copies=64)).gap < 0.03
