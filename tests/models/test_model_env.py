"""What a model's env, its reports and its agents owe beyond the contract of every id."""

import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from helpers import assert_within_error
from plain_model import small_model
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO

import volconv_gym as vc
from volconv_gym import baselines, training, wrappers
from volconv_gym.models import MODEL_ID, Model, Option

# A spec of version 1 of the model's format: one count, with a rate and an option that depend on it.
STORED = {
    "format": "volconv-model",
    "version": 1,
    "name": "stored",
    "counts": [["n", 2]],
    "start": {"n": 1},
    "rows": [
        {
            "name": "leave",
            "kind": "event",
            "rate": {"shape": [3], "zlib": "eAFjYEAGH+yhPAcAC+8BcA=="},
            "change": {"n": -1},
            "cost": -1.0,
        },
        {"name": "rent", "kind": "cost", "amount": 2.0},
        {
            "name": "door",
            "kind": "decision",
            "rate": 1.0,
            "options": [
                {"name": "no", "change": {}, "cost": 0.0, "allowed": 1.0},
                {"name": "yes", "change": {"n": 1}, "cost": 0.0, "allowed": 1.0},
            ],
        },
    ],
}


def play(env, steps=60):
    record = [env.reset(seed=0)[0].tolist()]
    for step in range(steps):
        observation, reward, *_ = env.step(step % env.action_space.n)
        record.append((observation.tolist(), reward))
    return record


def test_a_spec_holds_the_whole_model_as_json():
    env = gym.make(MODEL_ID, model=small_model())
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert play(again) == play(env)
    assert str(again.unwrapped.model) == str(small_model())


def test_a_stored_spec_opens_and_a_later_one_is_refused():
    # This is M/M/2/2 with a load of 1, which serves 4 in 5 customers and earns 1 for each.
    assert baselines.solve(gym.make(MODEL_ID, model=STORED).unwrapped.model).cost == pytest.approx(2 - 0.8)
    with pytest.raises(ValueError, match="upgrade"):
        gym.make(MODEL_ID, model=STORED | {"version": 2})


def test_later_rows_and_later_changes_to_an_array_change_nothing():
    model, rates = small_model(), np.ones((7, 1))
    model.event("noise", rates, cost=1)
    env, report = gym.make(MODEL_ID, model=model), vc.evaluate(lambda row: 1, model)
    before, rates[:] = play(env), 50
    model["line"][:] = 0
    assert vc.evaluate(lambda row: 1, model) == report
    model.cost("more", 5)
    env.unwrapped.model.cost("more", 5)
    assert play(env) == before
    assert vc.evaluate(lambda row: 1, model).cost == pytest.approx(report.cost + 5)


def test_masks_mark_the_options_that_do_what_they_say():
    envs = gym.make_vec(MODEL_ID, 200, model=small_model())
    rows, infos = envs.reset(seed=0)
    for step in range(30):
        line, crew, decision = rows.T
        at_door = np.column_stack([line >= 0, (line > 0) & (crew < 3), line < 0])
        expected = np.where(decision[:, None] == 1, at_door, crew[:, None] >= [0, 1, 2])
        assert np.array_equal(infos["action_mask"], expected)
        assert np.array_equal(envs.unwrapped.action_masks(), expected)
        rows, _, _, _, infos = envs.step(np.where(decision == 1, 1, step % 3))


def test_every_policy_meets_the_same_decisions():
    def decisions(action):
        env = gym.make(MODEL_ID, model=small_model())
        return [env.reset(seed=0)[0][-1], *(env.step(action)[0][-1] for _ in range(40))]

    assert decisions(0) == decisions(1)


def test_an_event_with_the_rate_0_never_happens_among_many_moves():
    model = Model({"n": 40})
    for step in (*range(-12, 0), *range(1, 13)):
        model.event(f"by {step}", 5.0 * (step % 2 == 0), {"n": step})
    model.decision("ask", 1, [Option("no"), Option("yes")])
    seen = vc.collect(lambda row: 0, model, 200, max_episode_steps=20).observations[..., 0]
    assert set(seen.ravel()) == set(range(0, 41, 2))


def test_text_rendering(capsys):
    env = gym.make(MODEL_ID, model=small_model(), render_mode="ansi")
    (line, crew, decision), _ = env.reset(seed=1)
    while (decision, crew) != (2, 1):
        line, crew, decision = env.step(1)[0]
    options = "Decision 2, send home:\n  0 wait\n  1 one\n  2 two (not allowed)\n"
    assert env.render() == f"line  {line:.0f} of 6\ncrew  1 of 3\n{options}"
    gym.make(MODEL_ID, model=small_model(), render_mode="human").reset(seed=1)
    assert capsys.readouterr().out.startswith("line  ")


def test_regret_per_hour_is_the_cost_above_the_optimum():
    def policy(rows):
        return (rows[..., 2] == 1).astype(int)

    model = small_model()
    envs = wrappers.RecordRegret(gym.make_vec(MODEL_ID, 200, model=model))
    rows, totals = envs.reset(seed=0)[0], np.zeros((3, 200))
    for step in range(600):
        rows, _, _, _, infos = envs.step(policy(rows))
        totals += (step >= 100) * np.array([infos["regret"], infos["cost"], infos["hours"]]) / 500
    cost = vc.evaluate(policy, model).cost
    assert_within_error(3 * totals[0], cost - baselines.solve(model).cost)
    assert_within_error(3 * totals[1], cost)
    assert_within_error(3 * totals[2], 1)
    single = wrappers.RecordRegret(gym.make(MODEL_ID, model=model))
    row, best = single.reset(seed=0)[0], baselines.solve(model).policy
    assert single.step(best.predict(row)[0])[4]["regret"] == 0


def test_a_policy_with_memory_can_be_simulated():
    class EveryOtherTime:
        def predict(self, rows, state=None):
            asked = (rows[:, 2] == 1) + (0 if state is None else state)
            return (rows[:, 2] == 1) * (asked % 2), asked

    twin = Model({"line": 6, "crew": 3, "turn": 1}, {"crew": 2})
    line, crew, turn = twin["line"], twin["crew"], twin["turn"]
    admits = (turn == 0) & (line > 0) & (crew < 3)
    twin.event("arrive", 6, {"line": 1})
    twin.event("serve", 4 * np.minimum(line, crew), {"line": -1}, cost=0.1)
    twin.event("leave", crew / 3, {"crew": -1})
    twin.event("admit", 2 * admits, {"crew": 1, "turn": 1})
    twin.event("cannot admit", 2 * ~admits, {"turn": 1}, cost=0.5)
    twin.event("reject", 2, {"turn": -1}, cost=0.5)
    twin.cost("the rest", line**2 / 4 + 2 * crew)
    report = vc.simulate(EveryOtherTime(), small_model(), hours=300)
    assert abs(report.cost - baselines.solve(twin).cost) < 4 * report.stderr.cost < 0.2


def test_a_report_prints_saves_and_pickles():
    best = baselines.solve(small_model())
    report = pickle.loads(pickle.dumps(best.report))
    assert report.gap(best) == pytest.approx(0, abs=1e-4)
    assert list(report.costs) == ["waiting", "wages", "serve", "door", "send home"]
    assert f"crew {report.means['crew']:.5g} {report.at_cap['crew']:.2%}" in " ".join(str(report).split())
    one_run = vc.simulate(best.policy, small_model(), hours=5, replications=1).to_dict()
    assert json.loads(json.dumps(one_run, allow_nan=False))["stderr"]["means"] == {"line": None, "crew": None}


@pytest.mark.slow
def test_an_agent_is_trained_exported_and_trained_further(tmp_path):
    model, watched = small_model(), []
    best = baselines.solve(model)
    agent = training.train("ppo", model, steps=40_000, watch=lambda _, network: watched.append(network))
    report = vc.evaluate(agent, model)
    assert report.gap(best) < 3 < vc.evaluate(lambda row: 1, model).gap(best)
    assert vc.evaluate(watched[-1], model).gap(best) < 5
    training.export(agent, model, tmp_path / "weights.npz")
    assert vc.evaluate(baselines.load_agent(tmp_path / "weights.npz"), model).cost == pytest.approx(
        report.cost
    )
    with pytest.raises(ValueError, match="the model shows"):
        vc.evaluate(baselines.load_agent(tmp_path / "weights.npz"), Model.from_scenario("study1"))
    agent.save(tmp_path / "agent.zip")
    assert vc.evaluate(training.load(tmp_path / "agent.zip", model).learn(500), model).gap(best) < 5


def test_an_agent_from_other_observations_is_refused_or_gets_a_note():
    def with_line_of(cap, decisions=("door", "round")):
        model = Model({"line": cap, "crew": 3})
        for name in decisions:
            model.decision(name, 1, [Option("a"), Option("b"), Option("c")])
        return gym.make(MODEL_ID, model=model)

    with pytest.warns(vc.ResultWarning, match="on a model with other caps"):
        vc.evaluate(PPO("MlpPolicy", with_line_of(9), seed=0), small_model(), discount_rate=1)
    with pytest.raises(ValueError, match="the model shows the raw counts"):
        vc.evaluate(PPO("MlpPolicy", with_line_of(9, ["door"])), small_model())
    with pytest.raises(ValueError, match="has 2 actions"):
        vc.evaluate(PPO("MlpPolicy", gym.make(MODEL_ID)), small_model())
    scaled = gym.wrappers.NormalizeObservation(gym.make(MODEL_ID, model=small_model()))
    agent = PPO("MlpPolicy", scaled, n_steps=8, batch_size=8).learn(8)
    with pytest.raises(ValueError, match="its inputs were scaled"):
        vc.evaluate(agent, small_model())
    agent.set_env(scaled)
    with pytest.raises(ValueError, match="normalized or rescaled"):
        vc.evaluate(agent, small_model())


def test_maskable_ppo_is_scored_with_the_masks():
    agent = MaskablePPO(
        "MlpPolicy", training.make_vec_env(small_model(), 4), n_steps=8, batch_size=32, seed=0
    ).learn(32)
    data = vc.collect(agent, small_model(), 20, deterministic=False, max_episode_steps=50)
    at_door = data.observations[..., 2] == 1
    assert set(data.actions[at_door]) == {0, 1}
    assert set(data.actions[~at_door]) == {0, 1, 2}
