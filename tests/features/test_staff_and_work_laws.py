"""Staff, briefings, work laws and target waits. tests/engine/test_loops.py holds them to the plain simulator."""

import copy
import math
import pickle

import gymnasium as gym
import numpy as np
import plain_solver
import pytest
import reference_values as reference
from gymnasium.utils.env_checker import check_env
from helpers import (
    ASSIGN_ID,
    IDS,
    REAL_CENTRES,
    assert_reports_agree,
    assert_same,
    assert_within_error,
    small,
    small_assigned,
    small_day,
)

import volconv_gym as vc
from volconv_gym import baselines
from volconv_gym.wrappers import RecordRegret

SHIFTS = {"from_hour": [0, 2], "count": [2, 1]}
every_centre = pytest.mark.parametrize(
    ("env_id", "arguments"), REAL_CENTRES, ids=["day", "steady", "assigned", "real day", "assigned real day"]
)


def staff_alone(staff, *tasks, **top):
    """The report of a site that admits nobody."""
    volunteers = {"arrival_rate": 0.1, "stay": {"distribution": "exponential", "mean": 1}}
    tasks = [{"name": f"t{number}", "waiting_cost": 1, **task} for number, task in enumerate(tasks)]
    scenario = vc.load_scenario({"staff": staff, "tasks": tasks, "volunteers": volunteers, **top})
    return vc.simulate(baselines.reject_all(scenario), scenario, hours=500, replications=50)


def assert_near(report, measure, task, expected):
    value, error = (getattr(part, measure)[task] for part in (report, report.stderr))
    assert abs(value - expected) <= 4 * error <= 0.1 * expected


@pytest.mark.parametrize(
    ("case", "changes"),
    [
        ("as it is", {}),
        ("no briefing", {"volunteers.briefing": None}),
        ("no staff", {"staff": None}),
        ("exponential work", {"tasks.0.service_rate": 10, "tasks.1.service_rate": 2.4}),
    ],
)
def test_the_pantrys_reference_values(case, changes):
    scenario, (cost, cost_error, on_time, left) = vc.load_scenario("pantry", changes), reference.PANTRY[case]
    report = vc.simulate(baselines.Schedule(scenario, range(8), reference.PANTRY_LIMITS), scenario)
    errors = report.stderr
    assert abs(report.cost - cost) <= 4 * math.hypot(errors.cost, cost_error)
    assert abs(8 * report.volunteers - 38.64) <= 4 * math.hypot(8 * errors.volunteers, 0.03)
    # The reference has as many days, so its errors are at most ours; and it is rounded.
    for measure, expected, rounding in (("on_time", on_time, 0.0005), ("left_at_close", left, 0.005)):
        distance = np.abs(np.subtract(getattr(report, measure), expected))
        assert np.all(distance <= 4 * math.sqrt(2) * np.array(getattr(errors, measure)) + rounding)


def test_the_exact_reference_values_with_staff():
    scenario = vc.load_scenario("study1", {"staff": 3, "volunteers.idle_cost": 0.25})
    costs = baselines.solve(scenario).cost, vc.evaluate(baselines.Threshold(scenario, 6), scenario).cost
    assert costs == pytest.approx((reference.STAFFED_OPTIMUM, reference.STAFFED_LIMIT_6), abs=1e-6)


def test_a_centre_to_which_nobody_comes_is_exact_without_a_cap_on_volunteers():
    shared = {"service_rate": 1, "holding_cost": 1}
    tasks = [
        {"name": "urgent", "arrival_rate": 2, "max_queue": 3, **shared},
        {"name": "routine", "arrival_rate": 1, "max_queue": 2, **shared},
    ]
    centre = vc.load_scenario({"staff": 3, "tasks": tasks})
    assert vc.evaluate(baselines.admit_all(centre), centre).cost == pytest.approx(2.620093, abs=1e-6)
    assert baselines.solve(centre).cost == pytest.approx(2.620093, abs=1e-6)
    # With a server for each place, these are Erlang's loss systems.
    apart = vc.load_scenario(
        {"assigned": True, "tasks": [task | {"staff": task["max_queue"]} for task in tasks]}
    )
    assert baselines.solve(apart).cost == pytest.approx(30 / 19 + 4 / 5, abs=1e-6)
    day = vc.load_scenario(centre, {"horizon": 2})
    rule = baselines.admit_all(day)
    assert_reports_agree(vc.simulate(rule, day), vc.evaluate(rule, day))
    assert (
        vc.compare(day, baselines="admit_all", simulate=True, replications=5)["admit all"].report.replications
        == 5
    )


def test_erlang_c():
    servers, load, rate = 8, 6, 10
    all_busy = load**servers / math.factorial(servers) / (1 - load / servers)
    waits = all_busy / (all_busy + sum(load**count / math.factorial(count) for count in range(servers)))
    on_time = 1 - waits * math.exp(-(servers - load) * rate / 30)
    assert on_time == pytest.approx(0.81672, abs=1e-5)
    report = staff_alone(servers, {"arrival_rate": 60, "service_rate": rate, "target_wait": "2 min"})
    assert_near(report, "on_time", 0, on_time)
    assert_near(report, "waiting_time", 0, waits / (servers - load) / rate)


@pytest.mark.parametrize(
    ("work", "variance"),
    [
        ({"distribution": "observed", "hours": ["3 min"]}, 0),
        ({"distribution": "lognormal", "mean": 0.05, "sd": 0.03}, 0.03**2),
        ({"distribution": "weibull", "mean": 0.05, "sd": 0.08}, 0.08**2),
    ],
)
def test_pollaczek_khinchine(work, variance):
    report = staff_alone(1, {"arrival_rate": 12, "work": work, "target_wait": 0})
    assert_near(report, "waiting_time", 0, 12 * (0.05**2 + variance) / (2 * (1 - 0.6)))
    assert_near(report, "on_time", 0, 1 - 0.6)


@pytest.mark.slow
def test_lognormal_work_with_priorities_agrees_with_ciw():
    import ciw

    rates, means, spread, target = (12, 3), (0.1, 0.3), 0.5, 0.1
    works = [{"distribution": "lognormal", "mean": mean, "sd": spread * mean} for mean in means]
    tasks = [
        {"arrival_rate": rate, "work": work, "target_wait": target}
        for rate, work in zip(rates, works, strict=True)
    ]
    ours, sigma, runs = staff_alone(3, *tasks), math.sqrt(math.log1p(spread**2)), []
    for seed in range(20):
        ciw.seed(seed)
        network = ciw.create_network(
            arrival_distributions={
                name: [ciw.dists.Exponential(rate)] for name, rate in zip("ab", rates, strict=True)
            },
            service_distributions={
                name: [ciw.dists.Lognormal(math.log(mean) - sigma**2 / 2, sigma)]
                for name, mean in zip("ab", means, strict=True)
            },
            number_of_servers=[3],
            priority_classes=({"a": 0, "b": 1}, ["resume"]),
        )
        run = ciw.Simulation(network)
        run.simulate_until_max_time(400)
        waits = {"a": [], "b": []}
        for customer in run.nodes[-1].all_individuals:
            visits = customer.data_records
            served = sum(visit.exit_date - visit.service_start_date for visit in visits)
            waits[customer.customer_class].append(visits[-1].exit_date - visits[0].arrival_date - served)
        runs.append([(np.mean(waits[name]), np.mean(np.less_equal(waits[name], target))) for name in "ab"])
    theirs, errors = np.mean(runs, axis=0).T, np.std(runs, axis=0, ddof=1).T / math.sqrt(len(runs))
    errors = np.hypot(errors, [ours.stderr.waiting_time, ours.stderr.on_time])
    assert np.all(np.abs([ours.waiting_time, ours.on_time] - theirs) <= 4 * errors)
    assert np.all(errors <= 0.05 * theirs)


def test_a_day_whose_staff_change_is_solved_scored_and_tuned():
    scenario = small_day(staff=SHIFTS, priority=["a", "b"])
    assert baselines.solve(scenario).cost == pytest.approx(plain_solver.optimum(scenario)[0], rel=2e-6)
    rule = baselines.tune(scenario, "schedule")
    expected = plain_solver.cost(scenario, lambda row: rule.predict(row)[0], changes=rule.from_hour)
    assert rule.report.cost == pytest.approx(expected, rel=1e-9)
    assert_reports_agree(vc.simulate(rule, scenario), rule.report)
    assert baselines.tune_per_period(scenario).from_hour == (0, 1, 1.5, 2, 2.5, 3)


@pytest.mark.parametrize("env_id", [IDS[0], ASSIGN_ID])
def test_regret_and_both_rewards_with_staff(env_id):
    scenario = small_assigned(tasks__a__staff=1) if env_id == ASSIGN_ID else small(staff=2)
    envs = RecordRegret(gym.make_vec(env_id, 200, scenario=scenario, low_variance=True, max_episode_steps=-1))
    envs.reset(seed=0)
    steps = [envs.step(np.ones(200, int)) for _ in range(400)][40:]
    cost = plain_solver.cost(scenario, lambda _: 1)
    assert_within_error(-1.5 * np.mean([step[1] for step in steps], axis=0), cost)
    regrets = np.mean([step[4]["regret"] for step in steps], axis=0)
    assert_within_error(1.5 * regrets, cost - plain_solver.optimum(scenario)[0])


def test_the_lower_bound_with_staff():
    scenario = small_assigned(tasks__a__staff=1, tasks__b__staff=2)
    bound, best = baselines.lower_bound(scenario).cost, plain_solver.optimum(scenario)[0]
    assert 0.9 * best < bound <= best * (1 + 1e-7)
    alone = small(1, assigned=True, tasks__a__staff=2)
    assert baselines.lower_bound(alone).cost == pytest.approx(plain_solver.optimum(alone)[0], rel=1e-6)


def test_the_uniformized_env_and_the_free_allocation_with_staff():
    scenario = small(staff=2)
    envs, ticks = [gym.make(IDS[3], scenario=scenario) for _ in range(12)], []
    for seed, env in enumerate(envs):
        env.reset(seed=seed)
        infos = [env.step(1)[4] for _ in range(8_000)]
        ticks.append(sum(info["cost"] for info in infos[500:]) / sum(info["hours"] for info in infos[500:]))
    assert_within_error(ticks, plain_solver.cost(scenario, lambda _: 1))
    free = baselines.solve(scenario, allocation="optimal")
    table = free.policy.allocation
    expected = plain_solver.cost(
        scenario,
        lambda row: free.policy.predict(row)[0],
        lambda queues, servers: table[(*queues, servers - 2)],
    )
    assert free.cost == pytest.approx(expected, rel=1e-6) == free.report.cost


@every_centre
def test_the_envs_keep_their_contracts(env_id, arguments):
    env = gym.make(env_id, render_mode="ansi", **arguments).unwrapped
    check_env(env, skip_render_check=True)
    row, in_briefing = env.reset(seed=0)[0], set()
    for _ in range(5):
        row = env.step(1)[0]
        in_briefing.add(row[-1])
    assert len(in_briefing) > 1
    assert f"{row[-1]:.0f} in briefing" in env.render()
    assert "staff" in env.render()
    twins = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    for _ in range(30):
        result = env.step(1)
        for twin in twins:
            assert_same(twin.step(1), result)
        customers = {key: np.array(value) for key, value in env.counts["customers"].items()}
        assert result[0] in env.observation_space
        assert not (customers.pop("arrived") - sum(customers.values())).any()
        if result[2]:
            break


def test_making_room_for_customers_changes_nothing(monkeypatch):
    def results():
        envs = gym.make_vec(IDS[2], 3, scenario="pantry")
        steps = envs.reset(seed=0), *(envs.step(np.arange(3) % 2) for _ in range(40))
        rule = baselines.Threshold("pantry", 3)
        reports = [vc.simulate(one, "pantry", replications=20) for one in (rule, lambda row: row[2] < 3)]
        assert reports[0].to_dict() == reports[1].to_dict()
        return steps, reports[0].cost

    roomy = results()
    monkeypatch.setattr("volconv_gym.engine._sites._FIRST_CROWD_SIZE", 1)
    assert_same(results(), roomy)


def test_a_queue_too_long_to_follow_is_refused(monkeypatch):
    monkeypatch.setattr("volconv_gym.engine._sites.usable_memory", lambda: 10**6)
    monkeypatch.setattr("volconv_gym.engine._sites._SURELY_FREE_BYTES", 0)
    scenario = vc.load_scenario("study2", {"tasks.quick.target_wait": 0.1})
    with pytest.raises(vc.ScenarioError, match="too many to follow"):
        vc.simulate(baselines.reject_all(scenario), scenario, replications=2)


def test_every_policy_meets_the_same_customers():
    def arrivals(action):
        env = gym.make(IDS[2], scenario="pantry").unwrapped
        env.reset(seed=1)
        while not env.step(action)[2]:
            pass
        return env.counts["customers"]

    assert arrivals(0)["arrived"] == arrivals(1)["arrived"]
    assert arrivals(0)["served"] != arrivals(1)["served"]


def test_on_time_is_unknown_without_a_target_or_a_simulation():
    scenario = small_day(tasks__a__target_wait=0.2)
    rule = baselines.Threshold(scenario, 2)
    simulated, exact = vc.simulate(rule, scenario, replications=500), vc.evaluate(rule, scenario)
    assert np.isnan([*exact.on_time, simulated.on_time[1], simulated.on_time_by_hour[0][0]]).all()
    # Customers come at the rates 0, 6, 6 and 2.
    by_hour = np.average(simulated.on_time_by_hour[0][1:], weights=[6, 6, 2])
    assert simulated.on_time[0] == pytest.approx(by_hour, abs=0.01)
    assert "To see how many are on time" in str(vc.compare(scenario, baselines=["admit_all"]))


@pytest.mark.slow
def test_compare_shows_clock_times_and_who_is_on_time(tmp_path):
    table = vc.compare("pantry", baselines=["schedule", "per_period"], effort=0.02, replications=200)
    assert all(text in str(table) for text in ("% on time", "from 09:00, ", "From 12:00, "))
    table.save(tmp_path)
    assert "stderr_on_time[casework]" in (tmp_path / "results.csv").read_text()


@pytest.mark.parametrize(
    ("scenario", "families"),
    [
        (REAL_CENTRES[2][1]["scenario"], ["targets"]),
        (small(staff=1, volunteers__briefing=0.3), ["single", "outlook"]),
    ],
)
@pytest.mark.slow
def test_steady_and_assigned_centres_are_tuned(scenario, families):
    table = vc.compare(scenario, baselines=[*families, "admit_all"], effort=0.05, replications=100)
    assert all(row.cost <= table["admit all"].cost for row in table.values())


def test_staff_can_carry_a_load_that_volunteers_cannot():
    scenario = vc.load_scenario("study2", {"volunteers.arrival_rate": 0.1})
    with pytest.raises(vc.ScenarioError, match="unstable under every policy"):
        vc.simulate(baselines.admit_all(scenario), scenario)
    scenario = vc.load_scenario(scenario, {"staff": 8})
    assert not vc.simulate(baselines.admit_all(scenario), scenario, replications=4).unstable


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: baselines.solve(small(volunteers__briefing=0.2)), "remove volunteers.briefing"),
        (lambda: vc.evaluate(lambda _: 1, "pantry"), "make tasks.groceries.work exponential"),
        (lambda: gym.make(IDS[3], scenario=small(volunteers__briefing=0.2)), "remove volunteers.briefing"),
        (
            lambda: baselines.solve(small_day(staff=SHIFTS), allocation=lambda *_: [0, 0]),
            "same staff all day",
        ),
    ],
)
def test_what_cannot_work_is_refused_by_name(call, message):
    with pytest.raises(vc.ScenarioError, match=message):
        call()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::volconv_gym.ResultWarning")
@pytest.mark.parametrize(
    "scenario", ["pantry", small(volunteers__briefing=0.3), REAL_CENTRES[2][1]["scenario"]]
)
def test_an_agent_that_reads_the_briefing_is_trained_exported_and_simulated(scenario, tmp_path):
    model = vc.training.train("ppo", scenario, steps=500, outlook=False)
    vc.training.export(model, scenario, tmp_path / "agent.npz")
    agent, runs = baselines.load_agent(tmp_path / "agent.npz"), {"replications": 20}
    runs |= {} if vc.load_scenario(scenario).horizon else {"hours": 50}
    assert vc.simulate(agent, scenario, **runs).cost == vc.simulate(model, scenario, **runs).cost
    with pytest.raises(ValueError, match=r"policy (reads|has)"):
        vc.simulate(agent, "surge")
