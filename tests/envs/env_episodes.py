"""Playing a whole episode, for the tests of this folder."""


def play(env, act, seed=None):
    observation, steps, done = env.reset(seed=seed)[0], [], False
    while not done:
        observation, reward, done, truncated, info = env.step(act(observation))
        assert truncated is False
        steps.append((observation, reward, info))
    return steps


def demand_times(steps):
    return [info["time"] for _, _, info in steps if info["demand"]]
