import gymnasium as gym

import finalphase  # noqa: F401


def test_rendering_follows_the_episode():
    text, picture, window = (gym.make("FinalPhase-v0", render_mode=mode) for mode in ("ansi", "rgb_array", "human"))
    for env in (text, picture, window):
        env.reset(seed=0)
    empty = picture.render()
    for env in (text, picture, window):
        info = env.step(25)[4]
    assert text.render().splitlines()[-1].split()[:3] == ["24", f"{info['time']:.4g}", "1"]
    assert picture.render().shape == (400, 720, 3)
    assert (picture.render() != empty).any()
    position = window.unwrapped._renderer._window.axes[0].lines[1]
    assert position.get_ydata().tolist() == [0, 24, 23, 23]
    window.close()


def test_rendering_shows_the_depot_and_each_kit():
    text, picture = (gym.make("FinalPhaseKits-v0", render_mode=mode) for mode in ("ansi", "rgb_array"))
    for env in (text, picture):
        env.reset(seed=0)
    empty = picture.render()
    observation, _ = (env.step([9, 1, 1, 0, 1])[0] for env in (text, picture))
    *_, depot, _, _, kits = text.render().split()
    assert (int(depot), kits) == (observation[3], "".join(".#"[int(full)] for full in observation[5:]))
    assert (picture.render() != empty).any()
