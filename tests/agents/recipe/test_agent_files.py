"""Agents come back whole from their files. A damaged file names its fault."""

import io
import json
import re
import zipfile

import numpy as np
import pytest
import torch
from helpers import DATA
from recipe_helpers import QUICK, SHORT, weights

from finalphase import KitProblem, ProblemRange, load, score, train
from finalphase.agents import Settings

GRID = np.linspace(0, 2, 41)[:, None], np.arange(-3, 10)


def test_a_saved_agent_comes_back_whole_and_trains_on(ppo_agent, tmp_path):
    ppo_agent.save(tmp_path / "new" / "agent")
    loaded = load(tmp_path / "new" / "agent")
    assert loaded.problem == SHORT
    assert loaded.settings == Settings(steps=70_000, **QUICK)
    assert loaded.steps_trained == ppo_agent.steps_trained
    assert torch.equal(weights(loaded), weights(ppo_agent))
    assert np.array_equal(loaded.order(*GRID), ppo_agent.order(*GRID))

    loaded.model.learn(4_000, reset_num_timesteps=False)
    assert loaded.steps_trained > ppo_agent.steps_trained
    assert not torch.equal(weights(loaded), weights(ppo_agent))
    assert score(loaded).gap < 0.02


@pytest.mark.parametrize("problem", [ProblemRange(demand_rate=(2, 8)), KitProblem(demand_rates=[2, 1], horizon=2)])
def test_the_other_models_agents_come_back_whole(problem, tmp_path):
    agent = train(problem, steps=500, copies=16)
    agent.save(tmp_path / "agent")
    loaded = load(tmp_path / "agent")
    assert type(loaded) is type(agent)
    assert (loaded.problem, loaded.settings, loaded.settling_steps) == (problem, agent.settings, 0)
    assert torch.equal(weights(loaded), weights(agent))


def test_version_3_is_what_is_written(tmp_path):
    load(DATA / "agent-v3.npz").save(tmp_path / "agent")
    assert header_of(tmp_path / "agent") == header_of(DATA / "agent-v3.npz")


def header_of(file):
    with zipfile.ZipFile(file) as archive:
        return json.loads(archive.read("header.json"))


def with_entry(name, content):
    """The bytes of an agent file with one entry replaced."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(DATA / "agent-v3.npz") as source, zipfile.ZipFile(buffer, "w") as target:
        for entry in source.namelist():
            target.writestr(entry, content if entry == name else source.read(entry))
    return buffer.getvalue()


def with_header(change):
    header = header_of(DATA / "agent-v3.npz")
    change(header)
    return with_entry("header.json", json.dumps(header))


def with_first_order(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return with_entry("first_order.npy", buffer.getvalue())


def with_a_flipped_bit():
    content = bytearray((DATA / "agent-v1.npz").read_bytes())
    content[len(content) // 3] ^= 1
    return bytes(content)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: b"", "damaged"),
        (lambda: (DATA / "agent-v1.npz").read_bytes()[:3_000], "damaged"),
        (with_a_flipped_bit, "damaged"),
        (lambda: with_header(lambda header: header.update(version=4)), "version 4.*upgrade"),
        (lambda: with_header(lambda header: header.pop("cutoff")), "has no cutoff"),
        (lambda: with_header(lambda header: header["settings"].pop("settle")), "have no settle"),
        (lambda: with_header(lambda header: header["problem"].update(horizon=-1)), "horizon"),
        (lambda: with_header(lambda header: header["settings"].update(width=9)), "do not fit"),
        (lambda: with_first_order(np.full(4, np.nan, np.float32)), "not finite"),
        (lambda: with_first_order(np.array([print], object)), "damaged.*pickle"),
    ],
)
def test_a_damaged_file_names_the_cause(tmp_path, content, cause):
    file = tmp_path / "agent"
    file.write_bytes(content())
    with pytest.raises(ValueError) as refusal:
        load(file)
    # The temporary folder is named after this test, so its path would match too.
    assert re.search(cause, str(refusal.value).removeprefix(str(file)))


def test_a_failed_save_leaves_the_old_file(ppo_agent, tmp_path, monkeypatch):
    def full_disk(*_, **__):
        raise OSError("disk full")

    (tmp_path / "agent").write_text("old")
    monkeypatch.setattr(np, "save", full_disk)
    with pytest.raises(OSError, match="disk full"):
        ppo_agent.save(tmp_path / "agent")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
