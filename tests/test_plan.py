"""Plans against brute force, Erlang C and simulations on other seeds; and the sheet as a parser sees it."""

import json
import math
import re
from html.parser import HTMLParser
from itertools import product

import pytest
from typer.testing import CliRunner

import volconv_gym as vc
from volconv_gym.baselines import CrewTargets, Schedule, Threshold
from volconv_gym.cli._app import app

DESK = {"name": "desk", "arrival_rate": 8, "service_rate": 4, "patience": 1, "target_wait": "10 min"}
VOLUNTEERS = {"arrival_rate": 5, "stay": {"distribution": "exponential", "mean": 1.5}}
# Gone before they can help, so that Erlang C holds for the staff.
PASSERS_BY = {"arrival_rate": 2, "stay": {"distribution": "exponential", "mean": 1e-4}}
QUICK = {"effort": 0.05, "jobs": 1}


def centre(*tasks, volunteers=VOLUNTEERS, **top):
    return vc.load_scenario(
        {"tasks": [DESK | task for task in tasks or [{}]], "volunteers": volunteers, **top}
    )


def day(hours=3, **top):
    rate = {"from_hour": [0, 1, 2], "rate": [3, 14, 6]}
    return centre({"arrival_rate": rate, "closing_cost": 1}, horizon=hours, **top)


def erlang_c_on_time(staff, arrivals, speed, wait):
    load = arrivals / speed
    if staff <= load:
        return 0.0
    queued = load**staff / math.factorial(staff) / (1 - load / staff)
    waits = queued / (queued + sum(load**busy / math.factorial(busy) for busy in range(staff)))
    return 1 - waits * math.exp(-(staff * speed - arrivals) * wait)


def least_staff(target, *queue):
    return next(staff for staff in range(50) if erlang_c_on_time(staff, *queue) >= target)


class Sheet(HTMLParser):
    def __init__(self, plan, folder):
        super().__init__()
        self.tags, self.attributes, self.texts = set(), set(), []
        plan.save(folder / "plan.html", overwrite=True)
        self.source = (folder / "plan.html").read_text(encoding="utf-8")
        self.feed(self.source.partition("</style>")[2])
        self.text = " ".join(" ".join(self.texts).split())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes |= {name for name, _ in attributes}

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture(scope="module")
def day_plan():
    return vc.plan(day(opens="09:00", staff=1), "80%", effort=0.25, jobs=1)


def test_a_steady_plan_is_the_least_limit_that_meets_the_target():
    scenario = centre()
    shares = [
        vc.simulate(Threshold(scenario, limit), scenario, hours=1000, replications=20).on_time[0]
        for limit in range(1, 6)
    ]
    for limit in (2, 3, 4, 5):
        plan = vc.plan(scenario, (shares[limit - 2] + shares[limit - 1]) / 2, **QUICK)
        assert (plan.rule, plan.meets_target, plan.more_staff) == (Threshold(scenario, limit), True, ())


def test_no_schedule_meets_the_target_with_clearly_fewer_hours(day_plan):
    scenario = day_plan.scenario
    rules = [Schedule(scenario, range(3), limits) for limits in product(range(4), range(1, 6), range(5))]
    reports = [vc.simulate(rule, scenario, replications=1500, seed=7, jobs=1) for rule in rules]
    fewest = min(
        report.volunteers for report in reports if report.on_time[0] >= 0.8 + 3 * report.stderr.on_time[0]
    )
    own = vc.simulate(day_plan.rule, scenario, replications=1500, seed=7)
    assert own.volunteers <= fewest
    assert own.on_time[0] >= 0.8 - 2 * own.stderr.on_time[0]


def test_crew_targets_are_those_of_brute_force():
    scenario = centre({}, {"name": "dock", "arrival_rate": 2, "target_wait": "30 min"}, assigned=True)
    rules = [CrewTargets(scenario, targets) for targets in product(range(2, 7), range(1, 4))]
    reports = {rule: vc.simulate(rule, scenario, hours=1000, replications=8, jobs=1) for rule in rules}
    meeting = [rule for rule in rules if min(reports[rule].on_time) >= 0.8]
    assert vc.plan(scenario, 0.8, **QUICK).rule == min(meeting, key=lambda rule: reports[rule].volunteers)


@pytest.mark.slow
def test_a_lucky_winner_is_not_taken_for_one_that_meets_the_target():
    """With six limits and few runs, the search alone misses the target on three of these seeds."""
    scenario = day(6)
    for seed in range(8):
        plan = vc.plan(scenario, 0.7, seed=seed, effort=0.02, jobs=1)
        truth = vc.simulate(plan.rule, scenario, replications=5000, seed=99, jobs=1)
        assert truth.on_time[0] >= 0.7 - 2 * truth.stderr.on_time[0]


@pytest.mark.parametrize("staff", [5, 7])
def test_the_staff_that_are_missing_are_those_of_erlang_c(staff, tmp_path):
    """Five cannot even keep up."""
    task = {"arrival_rate": 60, "service_rate": 10, "patience": None, "target_wait": "2 min"}
    plan = vc.plan(centre(task, volunteers=PASSERS_BY, staff=staff), 0.9, **QUICK)
    more = least_staff(0.9, 60, 10, 1 / 30) - staff
    assert (plan.meets_target, plan.more_staff, plan.rule.limit) == (False, (more,), None)
    assert repr(plan).startswith("Even admitting everyone falls short of the target of 90%")
    text = Sheet(plan, tmp_path).text
    assert f"{more} more staff" in text
    assert ("The queue keeps growing for desk" in text) == (staff == 5)
    assert not re.search(r"\b(inf|nan)\b", text)
    json.dumps(plan.to_dict(), allow_nan=False)
    if staff == 7:
        assert (
            abs(plan.report.on_time[0] - erlang_c_on_time(7, 60, 10, 1 / 30))
            < 4 * plan.report.stderr.on_time[0]
        )
        assert plan.what_if["more_demand"].unstable
        assert "keeps growing" in text


def test_each_crew_is_told_its_own_shortage(tmp_path):
    tasks = [
        {"patience": None, "staff": 3},
        {"name": "dock", "staff": 8},
        {"name": "hatch", "max_queue": 2, "staff": 1},
    ]
    plan = vc.plan(centre(*tasks, volunteers=PASSERS_BY, assigned=True), 0.9, **QUICK)
    more = least_staff(0.9, 8, 4, 1 / 6) - 3
    assert plan.more_staff == (more, 0, None)
    text = Sheet(plan, tmp_path).text
    assert f"more staff at all hours: {more} for desk. No number of staff would do for hatch" in text


def test_staff_alone_may_do():
    plan = vc.plan(centre({"patience": None}, staff=least_staff(0.9, 8, 4, 1 / 6)), 0.9, **QUICK)
    assert (plan.rule.limit, plan.report.volunteers, plan.meets_target) == (0, 0, True)
    assert repr(plan).startswith("Staff alone meet the target")


def test_a_task_without_a_target_is_named_and_its_queue_is_kept_from_exploding(tmp_path):
    other = {"name": "dock", "arrival_rate": 6, "patience": None, "target_wait": None}
    plan = vc.plan(centre({}, other, assigned=True), 0.7, **QUICK)
    assert plan.report.volunteers_by_task[1] > 6 / 4
    assert "does not protect the waits for dock" in Sheet(plan, tmp_path).text


def test_without_a_target_the_plan_is_the_cheapest_plain_limit():
    task = {"waiting_cost": 3, "lost_cost": 2, "max_queue": 15}
    scenario = centre(task, volunteers=VOLUNTEERS | {"holding_cost": 1, "max_on_site": 10})
    rules = [Threshold(scenario, limit) for limit in range(11)]
    plan = vc.plan(scenario, **QUICK)
    assert plan.rule == min(rules, key=lambda rule: vc.evaluate(rule, scenario).cost)
    assert plan.meets_target is None
    assert 0 < plan.report.on_time[0] < 1


@pytest.mark.parametrize(
    ("key", "change"),
    [
        ("more_demand", {"tasks.desk.arrival_rate.rate": [3.75, 17.5, 7.5]}),
        ("less_demand", {"tasks.desk.arrival_rate.rate": [2.25, 10.5, 4.5]}),
        ("fewer_volunteers", {"volunteers.arrival_rate": 3.75}),
    ],
)
def test_a_what_if_is_the_same_rule_with_other_arrivals(day_plan, key, change):
    told, truth = (
        day_plan.what_if[key],
        vc.simulate(day_plan.rule, vc.load_scenario(day_plan.scenario, change)),
    )
    assert abs(told.on_time[0] - truth.on_time[0]) < 4 * math.hypot(
        told.stderr.on_time[0], truth.stderr.on_time[0]
    )
    assert abs(told.volunteers - truth.volunteers) < 4 * math.hypot(
        told.stderr.volunteers, truth.stderr.volunteers
    )


def test_the_plan_depends_on_the_seed_and_not_on_jobs():
    one, two, other = (
        vc.plan(day(), 0.6, seed=seed, effort=0.02, jobs=jobs) for seed, jobs in [(1, 1), (1, 2), (2, 1)]
    )
    assert one.to_dict() == two.to_dict()
    assert one.report != other.report


def test_the_sheet_says_what_the_rule_does(day_plan, tmp_path):
    text, report = Sheet(day_plan, tmp_path).text, day_plan.report
    told = {}
    for start, end, words in re.findall(r"(\d\d):00–(\d\d):00: admit (nobody|a group .*? here)", text):
        limit = (
            0 if words == "nobody" else 1 if "no volunteers" in words else int(re.search(r"\d+", words)[0])
        )
        told |= dict.fromkeys(range(int(start) - 9, int(end) - 9), limit)
    assert list(told) == [0, 1, 2]
    for (hour, limit), here in product(told.items(), range(8)):
        assert day_plan.rule.predict([0, here, 1, hour + 0.5])[0] == (here < limit)
    by_hour = report.on_time_by_hour[0]
    worst = 9 + by_hour.index(min(by_hour))
    assert f"The worst hour is {worst:02}:00–{worst + 1:02}:00, when {min(by_hour):.1%} ±" in text
    assert f"desk 10 min {report.on_time[0]:.1%} ±" in text
    assert f"{60 * report.waiting_time[0]:.1f} min ±" in text
    assert f"Volunteers turned away {report.rejected_share:.1%} ±" in text
    assert f"Customers left at closing {report.left_at_close[0]:.1f} ±" in text
    assert f"Volunteer-hours {3 * report.volunteers:.1f} ±" in text
    assert all(f"{other.on_time[0]:.1%} ±" in text for other in day_plan.what_if.values())


@pytest.mark.parametrize("top", [{}, {"horizon": 2}, {"horizon": 2, "assigned": True}], ids=str)
def test_names_stay_text_and_notes_reach_the_sheet(top, tmp_path):
    name = '<script>"$a$"&amp;'
    late = VOLUNTEERS | {"briefing": 20}
    with pytest.warns(vc.ResultWarning, match="Was that minutes|still there at closing"):
        plan = vc.plan(
            centre({"name": name}, volunteers=late, name="</title><img src=x>", **top), 0.5, effort=0.01
        )
    sheet = Sheet(plan, tmp_path)
    assert name in sheet.texts
    assert "svg" in sheet.tags
    assert not {"script", "img", "link"} & sheet.tags
    assert not {"src", "href"} & sheet.attributes
    assert not re.search("<script|<img|url\\(|@import", sheet.source + plan._repr_html_())
    assert plan.report.notes
    assert all(note in sheet.text for note in plan.report.notes)


def test_a_longer_plan_is_printed_smaller(day_plan, tmp_path):
    tasks = [{"name": f"{'A very long name ' * 5}{number}", "arrival_rate": 1} for number in range(12)]
    sheets = [
        Sheet(plan, tmp_path)
        for plan in (day_plan, vc.plan(centre(*tasks, horizon=2, staff=9), 0.5, **QUICK))
    ]
    short, long = (
        float(re.search(r"print { body { font-size: ([\d.]+)pt", sheet.source)[1]) for sheet in sheets
    )
    assert short >= 10 > 8 > long >= 6
    assert all(task["name"] in sheets[1].text for task in tasks)


@pytest.mark.parametrize("on_time", [80, 0, 1, "100%", -0.1, math.nan, True, "most", [0.8]], ids=str)
def test_a_target_that_is_no_share_is_refused(on_time):
    with pytest.raises(ValueError, match=r"on_time must be a share .* 0\.8 or '80%'"):
        vc.plan("pantry", on_time)


def test_a_plan_needs_something_to_aim_at():
    with pytest.raises(vc.ScenarioError, match=r"'study1' has none.*tasks\.quick\.target_wait"):
        vc.plan("study1", 0.8)
    with pytest.raises(vc.ScenarioError, match=r"costs anything.*on_time"):
        vc.plan(centre())


def test_save_overwrites_nothing_unasked(day_plan, tmp_path):
    (path := tmp_path / "plan.html").write_text("mine")
    with pytest.raises(FileExistsError):
        day_plan.save(path)
    with pytest.raises(ValueError, match=r"must end in \.html"):
        day_plan.save(tmp_path / "plan.pdf")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


@pytest.mark.slow
def test_the_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        return CliRunner().invoke(app, ["plan", "pantry", "--effort", "0.005", *arguments])

    documents = [json.loads(run("--on-time", share, "--json").stdout) for share in ("80%", "0.8", "80")]
    assert {(one["format"], one["version"], one["on_time"]) for one in documents} == {
        ("volconv-plan", 1, 0.8)
    }
    assert len({(tmp_path / one["path"]).stat().st_ino for one in documents}) == 3
    rule = documents[0]["rule"]
    assert rule.pop("kind") == "Schedule"
    assert Schedule(documents[0]["scenario"], **rule).to_dict() == rule
    refused = run("--on-time", "80%", "--out", documents[0]["path"])
    assert (refused.exit_code, "already exists" in refused.stderr) == (2, True)
    assert "meets the target" in run("--on-time", "80%", "--out", documents[0]["path"], "--overwrite").stdout


@pytest.mark.slow
def test_the_pantry_meets_its_target_with_few_hours():
    plan = vc.plan("pantry", 0.8)
    truth = vc.simulate(plan.rule, "pantry", replications=20_000, seed=100)
    assert plan.meets_target
    assert 8 * truth.volunteers <= 37.5
    assert all(
        share >= 0.8 - 2 * error for share, error in zip(truth.on_time, truth.stderr.on_time, strict=True)
    )
