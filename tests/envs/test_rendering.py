"""The envs' text and pictures."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from helpers import ASSIGN_ID, IDS, small


@pytest.mark.parametrize("env_id", IDS[:4])
def test_text_shows_the_state_and_the_last_decision(env_id):
    env = gym.make(env_id, render_mode="ansi")
    before = env.reset(seed=0)[0]
    assert "none yet" in env.render()
    while not before[3]:
        before = env.step(0)[0]
    quick, slow, crew, _ = env.step(1)[0][:4].astype(int)
    text = env.render()
    assert f"admitted a batch of {before[3]:.0f}" in text
    assert f"{min(quick, crew)} in service, {max(quick - crew, 0)} waiting" in text
    assert f"{min(quick + slow, crew)} busy, {max(crew - quick - slow, 0)} idle" in text


@pytest.mark.parametrize("env_id", IDS)
def test_pictures_change_and_survive_a_copy(env_id):
    env = gym.make(env_id, render_mode="rgb_array")
    env.reset(seed=0)
    first = env.render()
    for _ in range(5):
        env.step(1)
    assert (first.dtype, first.shape) == (np.uint8, (432 if env_id == ASSIGN_ID else 336, 640, 3))
    assert (env.render() != first).any()
    assert (copy.deepcopy(env).render() == env.render()).all()


def test_text_shows_each_crew_and_where_the_batch_went():
    env = gym.make(ASSIGN_ID, render_mode="ansi")
    size = env.reset(seed=0)[0][3]
    _, dock, _, _, _, crew = env.step(2)[0].astype(int)
    lines = env.render().splitlines()
    assert f"{min(dock, crew)} busy, {max(crew - dock, 0)} idle" in lines[4]
    assert lines[-1].endswith(f"admitted a batch of {size:.0f} to dock")


def test_human_mode_prints_where_there_is_no_screen(capsys):
    env = gym.make(IDS[0], render_mode="human")
    env.reset(seed=0)
    env.step(0)
    env.close()
    assert "rejected a batch" in capsys.readouterr().out


def test_names_are_only_names():
    envs = gym.make_vec(
        IDS[0], 2, scenario=small(name="$x^$", tasks__a__name="$x^$"), render_mode="rgb_array"
    )
    envs.reset(seed=0)
    assert [frame.ndim for frame in envs.render()] == [3, 3]


def test_record_video(tmp_path):
    env = gym.wrappers.RecordVideo(
        gym.make(IDS[2], render_mode="rgb_array", max_episode_steps=5), str(tmp_path / "films")
    )
    env.reset(seed=0)
    for _ in range(5):
        env.step(1)
    env.close()
    assert [film.stat().st_size > 1000 for film in tmp_path.glob("films/*.mp4")] == [True]
