"""Patience with a spread: in the format, the engine, a plan and a fit."""

import math
import pickle

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import volconv_gym as vc
from volconv_gym.baselines import admit_all


def hall(patience):
    """Six staff, and work for seven and a half."""
    work = {"distribution": "lognormal", "mean": "8 min", "sd": "3 min"}
    task = {
        "name": "parcels",
        "arrival_rate": 56,
        "work": work,
        "patience": patience,
        "target_wait": "20 min",
    }
    return vc.load_scenario(
        {"opens": "10:00", "horizon": 4, "staff": 6, "tasks": [task | {"closing_cost": 1}]}
    )


def gamma(sd):
    return {"distribution": "gamma", "mean": "40 min", "sd": f"{sd} min"}


EXPONENTIAL = {"distribution": "exponential", "mean": "40 min"}


# Each share and its standard error are from 20,000 days of an independent simulator.
@pytest.mark.parametrize(
    ("patience", "on_time", "gave_up"),
    [
        ("40 min", (0.7837, 0.0005), (0.1725, 0.0003)),
        (gamma(20), (0.5424, 0.0013), (0.1147, 0.0003)),
        (gamma(10), (0.3854, 0.0012), (0.0802, 0.0003)),
    ],
)
def test_the_reference_values(patience, on_time, gave_up):
    report = vc.simulate(admit_all(hall(patience)), hall(patience), replications=10_000)
    for measure, (share, error) in (("on_time", on_time), ("lost_by_task", gave_up)):
        own, own_error = getattr(report, measure)[0], getattr(report.stderr, measure)[0]
        assert abs(own - share) < 4 * math.hypot(error, own_error)


def test_an_exponential_law_is_its_mean_and_is_saved_as_a_law():
    stated = hall(EXPONENTIAL)
    assert (stated, stated.tasks[0].patience) == (hall("40 min"), pytest.approx(2 / 3))
    for again in (pickle.loads(pickle.dumps(stated)), vc.load_scenario(stated, {"staff": 7})):
        assert again.to_dict()["tasks"][0]["patience"]["distribution"] == "exponential"
    assert hall("40 min").to_dict()["tasks"][0]["patience"] == pytest.approx(2 / 3)


def test_any_other_law_is_not_solved():
    with pytest.raises(vc.ScenarioError, match=r"make tasks\.quick\.patience exponential"):
        vc.baselines.solve(vc.load_scenario("study1", {"tasks.quick.patience": gamma(10)}))


def test_the_reward_with_less_noise_has_the_same_mean():
    changes = {"tasks.slow.patience": gamma(10), "tasks.slow.lost_cost": 20, "tasks.quick.patience": 0.5}
    scenario = vc.load_scenario("study1", changes | {"tasks.quick.lost_cost": 1})
    envs = gym.make_vec("VolunteerConvergenceWeibull-v0", 64, scenario=scenario, low_variance=True)
    observations, gaps = envs.reset(seed=0)[0], []
    for _ in range(500):
        observations, rewards, _, _, infos = envs.step((observations[:, 2] < 6).astype(int))
        gaps.append(rewards + infos["cost"])
    by_env = np.mean(gaps, axis=0)
    assert abs(by_env.mean()) < 4 * by_env.std() / 8 < 0.5


def test_a_plan_does_not_count_on_people_leaving_early():
    guessed, stated = (vc.plan(hall(patience), 0.75, effort=0.1) for patience in ("40 min", EXPONENTIAL))
    assert (guessed.meets_target, stated.meets_target) == (False, True)
    assert guessed.report.on_time[0] == pytest.approx(0.5424, abs=4 * guessed.report.stderr.on_time[0])
    assert ["only a mean patience" in " ".join(repr(plan).split()) for plan in (guessed, stated)] == [
        True,
        False,
    ]


@pytest.mark.slow
@pytest.mark.parametrize(("patience", "sd"), [(gamma(10), 10), (gamma(20), 20), (EXPONENTIAL, None)])
@pytest.mark.parametrize("has_leaving_times", [True, False])
def test_a_fit_finds_the_law_to_the_minute_and_writes_it_out(patience, sd, has_leaving_times):
    true = hall(patience)
    log = vc.records(admit_all(true), true, days=60)[1]
    log = log.assign(**{name: log[name].dt.floor("min") for name in ("arrived", "started", "ended")})
    if not has_leaving_times:
        log["ended"] = log["ended"].mask(log["started"].isna(), pd.NaT)
    fitted = vc.fit(customers=log, base={"staff": 6, "tasks": [{"name": "parcels", "target_wait": "20 min"}]})
    law = fitted.scenario.to_dict()["tasks"][0]["patience"]
    assert fitted.agrees
    if has_leaving_times:
        mean = fitted.estimates["tasks.parcels.patience.mean"]
        assert abs(mean.value - 2 / 3) < 3 * mean.stderr
        assert law.get("sd") == (sd and pytest.approx(sd / 60, rel=0.2))
    on_time = [
        vc.simulate(admit_all(true), each, replications=2_000).on_time[0] for each in (true, hall(law))
    ]
    assert on_time[1] == pytest.approx(on_time[0], abs=0.04)
