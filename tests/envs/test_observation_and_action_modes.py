from finalphase import KitProblem
from finalphase.envs import FinalPhaseEnv, KitEnv


def test_the_full_observation_is_the_pipeline_and_then_the_count():
    envs = {mode: FinalPhaseEnv(observation=mode) for mode in ("full", "pipeline", "count")}
    for env in envs.values():
        env.reset(seed=0)
    for _ in range(20):
        full, pipeline, count = (env.step(4)[0].tolist() for env in envs.values())
        assert full == [*pipeline, count[-1]]


def test_a_kit_level_orders_the_whole_system_up_to_it():
    problem = KitProblem(demand_rates=[2, 1])
    by_level, by_quantity = KitEnv(problem, action="level"), KitEnv(problem)
    observation, _ = by_level.reset(seed=0)
    by_quantity.reset(seed=0)
    for _ in range(25):
        expected = by_quantity.step([max(5 - int(observation[1]), 0), 1, 0])
        observation, reward, *_ = by_level.step([6, 1, 0])
        assert (observation.tolist(), reward) == (expected[0].tolist(), expected[1])
