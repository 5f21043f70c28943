"""Scenarios and assertions that the tests share."""

from dataclasses import fields
from functools import cache
from pathlib import Path

import gymnasium as gym
import numpy as np
from hypothesis import strategies as st

import volconv_gym as vc
from volconv_gym import baselines

ROOT = Path(__file__).parent.parent
DRIVE = ROOT / "docs/examples/drive.toml"
IDS = [
    f"VolunteerConvergence{kind}-v0" for kind in ("", "Weibull", "Surge", "Uniformized", "Assign", "NewSite")
]
ASSIGN_ID, NEW_SITE_ID = IDS[4:6]
BATCH_IDS = [*IDS[:3], ASSIGN_ID, NEW_SITE_ID]
MODEL_IDS = [f"VolunteerConvergence{kind}-v0" for kind in ("Model", "Donations", "Moves")]
STAYS = [
    {"distribution": "exponential", "mean": 3},
    {"distribution": "weibull", "mean": 3, "sd": 1},
    {"distribution": "gamma", "mean": 3, "sd": 1},
    {"distribution": "gamma", "mean": 3, "sd": 4.5},
    {"distribution": "lognormal", "mean": 3, "sd": 2},
    {"distribution": "observed", "hours": [5.5, 1, 2.5, 1, 5]},
]


def small(tasks=2, **overrides):
    """An exact scenario with every cost term. In an override's name, __ stands for a dot."""
    specs = [("a", 3, 2, 1, 0.5, 5), ("b", 1, 3, 2, 0, 3), ("c", 0.7, 1, 0.4, 1, 2)][:tasks]
    keys = ("name", "arrival_rate", "service_rate", "holding_cost", "waiting_cost", "max_queue")
    volunteers = {
        "arrival_rate": 1.5,
        "batch_weights": [3, 0, 1],
        "stay": {"distribution": "exponential", "mean": 2},
        "holding_cost": 0.8,
        "idle_cost": 0.6,
        "rejection_cost": 0.3,
        "max_on_site": 5,
    }
    data = {
        "name": "small",
        "tasks": [dict(zip(keys, spec, strict=True), lost_cost=0) for spec in specs],
        "volunteers": volunteers,
    }
    return vc.load_scenario(data, {key.replace("__", "."): value for key, value in overrides.items()})


def small_day(**overrides):
    day = {
        "horizon": 4,
        "tasks__a__arrival_rate": {"from_hour": [0, 1, 3], "rate": [0, 6, 2]},
        "tasks__a__closing_cost": 2,
        "volunteers__arrival_rate": {"from_hour": [0, 1.5, 2.5], "rate": [3, 0, 1]},
    }
    return small(**day | overrides)


def small_assigned(**overrides):
    crews = {
        "assigned": True,
        "tasks__a__max_crew": 4,
        "tasks__b__max_crew": 2,
        "volunteers__batch_weights": [3, 0, 1],
    }
    own = {
        "tasks__a__patience": 0.7,
        "tasks__a__lost_cost": 2,
        "tasks__b__stay": {"distribution": "exponential", "mean": 3},
    }
    return small(**crews | own | overrides)


_REAL = {"tasks__a__work": STAYS[4] | {"mean": 0.5, "sd": 0.3}, "volunteers__briefing": 0.4}
_LUNCH = {"breaks": [[0.2, 0.6], [2, 3]]}
_VARYING = {"day_variation": 0.5, "volunteers__day_variation": 0.2}
# An env id and its arguments. The queues of the second outgrow their first room in the middle of a step.
REAL_CENTRES = [
    (IDS[2], {"scenario": "pantry"}),
    (
        IDS[1],
        {
            "scenario": small(tasks__a__arrival_rate=150, tasks__a__max_queue=None, staff=1, **_REAL),
            "low_variance": True,
        },
    ),
    (ASSIGN_ID, {"scenario": small_assigned(horizon=4, tasks__b__staff=1, **_REAL)}),
    # The line at opening outgrows the first room.
    (IDS[2], {"scenario": vc.load_scenario("flood", {"tasks.0.waiting_at_opening": 150, **_LUNCH})}),
    (
        ASSIGN_ID,
        {"scenario": small_assigned(horizon=9, tasks__b__staff=1, **_VARYING, **_LUNCH, **_REAL)},
    ),
]


def shared_depot():
    crews = {"assigned": False, "tasks.0.max_crew": None, "tasks.1.max_crew": None}
    return vc.load_scenario("depot", crews | {"volunteers.max_on_site": 12})


_LOW_CAPS = {f"tasks.{task}.{cap}": 3 for task in (0, 1) for cap in ("max_queue", "max_crew")}
# An env id and its arguments, with models that are quick to make.
MODEL_ENVS = [
    (MODEL_IDS[0], {}),
    (MODEL_IDS[1], {"scenario": vc.load_scenario("depot", _LOW_CAPS)}),
    (MODEL_IDS[2], {"scenario": vc.load_scenario("warehouse", _LOW_CAPS)}),
]
STOCKED_ENVS = [
    (ASSIGN_ID, {"scenario": "depot"}),
    (IDS[0], {"scenario": shared_depot()}),
    (IDS[2], {"scenario": DRIVE}),
]


def one_task(arrival_rate, max_queue, batch_rate, max_on_site, **volunteers):
    """Service rate 1, holding cost 1, and volunteers who come alone for a mean of 6 hours."""
    task = {
        "name": "a",
        "arrival_rate": arrival_rate,
        "service_rate": 1,
        "holding_cost": 1,
        "max_queue": max_queue,
        "lost_cost": 0,
    }
    stay = {"distribution": "exponential", "mean": 6}
    crew = {"arrival_rate": batch_rate, "stay": stay, "max_on_site": max_on_site, **volunteers}
    return vc.load_scenario({"priority": ["a"], "tasks": [task], "volunteers": crew})


@st.composite
def exact_scenarios(draw, rates=(0.3, 1, 2.5, 7), impatient=False):
    rate, cost = st.sampled_from(rates), st.sampled_from([0, 0.5, 1, 3])
    tasks = [
        {
            "name": f"t{index}",
            "arrival_rate": draw(rate),
            "service_rate": draw(rate),
            "holding_cost": draw(cost),
            "waiting_cost": draw(cost),
            "max_queue": draw(st.integers(1, 3)),
            "lost_cost": 0,
        }
        for index in range(draw(st.integers(1, 3)))
    ]
    volunteers = {
        "arrival_rate": draw(rate),
        "batch_weights": draw(st.lists(st.integers(0, 3), min_size=1, max_size=4).filter(any)),
        "stay": {"distribution": "exponential", "mean": 1 / draw(rate)},
        "holding_cost": draw(cost),
        "idle_cost": draw(cost),
        "rejection_cost": draw(cost),
        "max_on_site": draw(st.integers(1, 4)),
    }
    for task in tasks if impatient else ():
        task |= {"patience": draw(st.none() | rate), "lost_cost": draw(cost)}
    priority = draw(st.permutations([task["name"] for task in tasks]))
    return {
        "tasks": tasks,
        "volunteers": volunteers,
        "collaborative": draw(st.booleans()),
        "priority": priority,
    }


@st.composite
def assigned_scenarios(draw):
    data = draw(exact_scenarios(impatient=True)) | {"assigned": True, "priority": None}
    is_shared_cap = draw(st.booleans())
    for task in data["tasks"]:
        task["max_crew"] = draw(st.integers(1, 2 if len(data["tasks"]) > 2 else 3))
        task["max_queue"] = min(task["max_queue"], 5 - len(data["tasks"]))
        task["stay"] = draw(st.sampled_from([None, {"distribution": "exponential", "mean": 1.5}]))
    data["volunteers"]["max_on_site"] = data["volunteers"]["max_on_site"] if is_shared_cap else None
    return data


@st.composite
def staffed_scenarios(draw):
    data = draw(exact_scenarios(impatient=True) | assigned_scenarios())
    for part in data["tasks"] if data.get("assigned") else [data]:
        part["staff"] = draw(st.sampled_from([1, 2, 0]))
    return data | {"availability": draw(st.sampled_from([0.6, None]))}


@st.composite
def stocked_scenarios(draw):
    """With bunches too. The last task makes the items that the others may use."""
    data = draw(exact_scenarios(impatient=True) | assigned_scenarios() | staffed_scenarios())
    *others, last = data["tasks"]
    last |= {"makes": draw(st.integers(1, 3)), "usable": draw(st.sampled_from([0.5, None]))}
    for task in others:
        task["uses"] = draw(st.sampled_from([1, 2, None]))
    for task in data["tasks"]:
        task["mean_bunch"] = draw(st.sampled_from([None, 1.5, 3]))
    stock = {"max_items": draw(st.integers(2, 3)), "at_opening": draw(st.integers(0, 2))}
    return data | {"stock": stock | {"holding_cost": draw(st.sampled_from([0.5, 0]))}}


def any_exact_scenario():
    return exact_scenarios() | exact_scenarios(impatient=True) | assigned_scenarios() | staffed_scenarios()


@cache
def solved(scenario):
    """A preset's or a scenario's solution, found once in each process."""
    return baselines.solve(scenario)


def action_of(policy):
    return lambda observation: policy.predict(observation)[0]


def assert_within_error(samples, expected):
    """The mean of independent samples is within four standard errors, and those errors are informative."""
    samples = np.asarray(samples, float)
    error = samples.std(ddof=1) / np.sqrt(len(samples))
    assert abs(samples.mean() - expected) <= 4 * error + 1e-12, (samples.mean(), error, expected)
    assert error <= 0.05 * abs(expected) + 1e-3


def assert_near_reference(value, error, reference, reference_error=0.0):
    """Within four standard errors, where the reference may have an error of its own."""
    assert abs(value - reference) <= 4 * np.hypot(error, reference_error) <= 0.1 * abs(reference)


def assert_reports_agree(simulated, exact):
    for name in (measure.name for measure in fields(simulated.stderr) if measure.compare):
        distance = np.abs(np.subtract(getattr(simulated, name), getattr(exact, name)))
        if name == "lost_by_task":  # a loss too rare for the runs to see has no standard error
            distance[np.less(exact.lost_by_task, 1e-5)] = 0
        assert np.all(distance <= 4 * np.asarray(getattr(simulated.stderr, name)) + 1e-9), name


def assert_same(ours, theirs):
    if isinstance(theirs, dict):
        assert ours.keys() == theirs.keys()
        for key in theirs:
            assert_same(ours[key], theirs[key])
    elif isinstance(theirs, tuple) or (isinstance(theirs, np.ndarray) and theirs.dtype == object):
        for one, other in zip(ours, theirs, strict=True):
            assert_same(one, other)
    else:
        np.testing.assert_array_equal(ours, theirs, strict=True)


class AppendStep(gym.Wrapper):
    """Shows the last reward, as RL² does, and the last ``info``, without complaint if it lacks a key."""

    def __init__(self, env):
        super().__init__(env)
        self.observation_space = gym.spaces.Box(-np.inf, np.inf, (env.observation_space.shape[0] + 3,))

    def reset(self, **arguments):
        row, info = self.env.reset(**arguments)
        return self.shown(row, 0, info), info

    def step(self, action):
        row, reward, terminated, truncated, info = self.env.step(action)
        return self.shown(row, reward, info), reward, terminated, truncated, info

    def shown(self, row, reward, info):
        return np.append(row, [reward, info.get("cost", 0), info.get("hours", 0)]).astype(np.float32)


class StandardizesWithState:
    def predict(self, rows, state=None):
        return rows[:, 2] <= rows[:, 2].mean(), np.zeros(len(rows))
