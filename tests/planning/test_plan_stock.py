"""Plans where loads make items and customers use them, come in bunches, or are served to the end."""

import re

import pytest
from helpers import DRIVE
from small_centres import PASSERS_BY, QUICK, VOLUNTEERS, Sheet, centre, exponential, words

import volconv_gym as vc
from volconv_gym.baselines import admit_all

COUNTER = {"name": "counter", "arrival_rate": 10, "uses": 1, "closing_cost": 1}
SORTING = {"name": "sorting", "arrival_rate": 4, "makes": 3, "target_wait": None, "closing_cost": 1}
MANY = VOLUNTEERS | {"arrival_rate": 20}


def drive(sorting=None, at_opening=0, **top):
    settings = {"horizon": 4, "opens": "09:00", "volunteers": MANY, "stock": {"at_opening": at_opening}}
    return centre(COUNTER, SORTING | (sorting or {}), **settings | top)


def on_time(rule, scenario, change):
    report = vc.simulate(rule, vc.load_scenario(scenario, change), replications=4_000, seed=3, jobs=1)
    return report.on_time[0]


@pytest.fixture(scope="module")
def drive_plan():
    return vc.plan(DRIVE, 0.85, **QUICK)


@pytest.mark.slow
def test_the_drive_meets_its_target_with_few_hours():
    scenario = vc.load_scenario(DRIVE, {"tasks.counter.patience": exponential(1)})
    plan = vc.plan(scenario, 0.85)
    truth = vc.simulate(plan.rule, scenario, replications=20_000, seed=100)
    assert plan.meets_target
    assert 8 * truth.volunteers <= 36.5
    assert truth.on_time[0] >= 0.85 - 2 * truth.stderr.on_time[0]


def test_the_sheet_speaks_of_loads_and_items_and_counts_no_load_as_a_customer(drive_plan, tmp_path):
    sheet, report = Sheet(drive_plan, tmp_path), drive_plan.report
    assert re.search(
        rf"For {report.out_of_stock:.1%} ± \S+ of the time, the shelf is empty", sheet.manager_page
    )
    for sentence in (
        "About 192 customers a day come for counter, in bunches of 2 on average.",
        "About 215 loads a day come for sorting, in bunches of 10 on average.",
        "40% of them give 3 items each",
        "Customers need about 192 items a day, and the loads give about 258",
        "About 15 loads are waiting when the doors open.",
        "Everyone finishes the job in hand",
        f"Customers still here at closing {report.left_at_close[0]:.1f} ±",
        f"Customers who leave unserved {report.lost_by_task[0]:.1%} ±",
        "Average wait: counter",
    ):
        assert sentence in sheet.manager_page
    assert not re.search("drop any other task|breaks off", sheet.text)


def test_the_door_is_told_which_task_comes_first(drive_plan, tmp_path):
    assert "First comes counter, then sorting." in Sheet(drive_plan, tmp_path).door_page
    turned_round = vc.plan(drive(at_opening=99, priority=["sorting", "counter"], staff=9), 0.5, **QUICK)
    page = Sheet(turned_round, tmp_path).door_page
    assert (
        "First comes sorting, then counter. If there is work for sorting, drop any other task at once."
        in page
    )


@pytest.mark.parametrize("on_time", [0.8, None])
def test_a_door_that_follows_the_crowd_counts_no_loads_and_has_at_most_eight_rows(on_time, tmp_path):
    rates = {"from_hour": list(range(12)), "rate": [4, 20] * 6}
    costs = {"tasks.counter.waiting_cost": 9, "tasks.counter.lost_cost": 9, "volunteers.holding_cost": 1}
    scenario = vc.load_scenario(
        drive({"arrival_rate": 6}, horizon=12), {"tasks.counter.arrival_rate": rates} | costs
    )
    plan = vc.plan(scenario, on_time, door="crowd", effort=0.02, jobs=1)
    assert len(plan.rule.limit) <= 8
    assert "but not the loads for sorting" in Sheet(plan, tmp_path).door_page
    for here in range(12):
        assert (
            plan.rule.predict([9, 0, here, 1, 0.5, 5])[0] == plan.rule.predict([9, 500, here, 1, 0.5, 5])[0]
        )
    from_python = vc.simulate(lambda row: plan.rule.predict(row)[0], scenario, replications=5)
    assert vc.simulate(plan.rule, scenario, replications=5).cost == from_python.cost


def test_without_bunches_or_finished_services_the_sheet_says_that_too(day_plan, tmp_path):
    page = Sheet(day_plan, tmp_path).text
    assert ("come for desk, one by one" in page, "breaks off the job in hand" in page) == (True, True)
    assert not re.search("loads|item|shelf", page)


@pytest.mark.parametrize(
    ("key", "change"),
    [
        ("more_demand", {"tasks.counter.arrival_rate": 30}),
        ("fewer_loads", {"tasks.sorting.arrival_rate": 18.75, "tasks.sorting.waiting_at_opening": 11.25}),
    ],
)
def test_more_customers_bring_no_more_loads(drive_plan, key, change):
    told = drive_plan.what_if[key]
    truth = on_time(drive_plan.rule, drive_plan.scenario, change)
    assert told.on_time[0] == pytest.approx(truth, abs=4.5 * told.stderr.on_time[0])


def test_where_only_loads_come_no_customer_is_named(tmp_path):
    scenario = centre(SORTING | {"target_wait": "20 min"}, horizon=3, stock={}, day_variation=0.3)
    sheet = Sheet(vc.plan(scenario, 0.7, door="crowd", **QUICK), tmp_path)
    assert "25% more loads" in sheet.text
    assert "customer" not in sheet.text.lower()


def test_when_items_run_out_the_plan_asks_for_items_and_not_for_staff(tmp_path):
    """The loads hold 12 items, and 40 customers come."""
    scenario = drive({"arrival_rate": 1}, staff=4)
    plan = vc.plan(scenario, 0.8, **QUICK)
    text = Sheet(plan, tmp_path).text
    assert (plan.meets_target, plan.more_staff) == (False, (None,))
    assert repr(plan).startswith(
        "More volunteers cannot meet the target of 80% on time, because items run out."
    )
    assert not re.search(r"\d more staff|number of staff|more hands", text)
    more = int(re.search(r"would take (\d+) more items at opening", text)[1])
    assert on_time(plan.rule, scenario, {"stock.at_opening": more}) > 0.8
    assert on_time(plan.rule, scenario, {"stock.at_opening": more - 3}) < 0.8


def test_a_centre_that_lacks_hands_too_is_not_told_that_items_would_do():
    plan = vc.plan(drive({"arrival_rate": 1}, volunteers=PASSERS_BY, staff=1), 0.8, **QUICK)
    assert "would take more items and more hands" in words(plan)


def test_items_are_not_blamed_for_a_full_queue():
    scenario = vc.load_scenario(drive(at_opening=5), {"tasks.counter.max_queue": 1})
    text = words(vc.plan(scenario, 0.8, **QUICK))
    assert ("find the queue full" in text, "items run out" in text) == (True, False)


def test_a_shelf_that_is_empty_for_want_of_sorters_asks_for_sorters():
    tasks = COUNTER | {"staff": 6}, SORTING | {"arrival_rate": 8}
    scenario = centre(*tasks, assigned=True, horizon=4, stock={"at_opening": 10}, volunteers=PASSERS_BY)
    plan = vc.plan(scenario, 0.8, **QUICK)
    at_counter, sorters = plan.more_staff
    assert at_counter == 0
    assert f"{sorters} more staff for sorting at all hours, or else" in words(plan)
    assert on_time(plan.rule, scenario, {"tasks.sorting.staff": sorters}) > 0.8
    assert on_time(plan.rule, scenario, {"tasks.sorting.staff": sorters - 1}) < 0.8


def test_an_hour_that_lacks_items_is_not_said_to_lack_staff(tmp_path):
    page = Sheet(vc.plan(drive({"arrival_rate": 6}, staff=5), 0.75, **QUICK), tmp_path).manager_page
    assert "come during 09:00–10:00 are on time. The cause is that items run out." in page
    assert "would take more staff" not in page


@pytest.mark.parametrize(
    ("loads", "at_opening", "staff", "sentence", "items_do", "staff_do"),
    [
        (7, 0, 2, "It would take more items and more staff to change that.", False, False),
        (12, 0, 3, "Either more items or more staff would change that.", True, True),
        (12, 2, 2, "It would take more staff to change that.", False, True),
    ],
)
def test_an_hour_is_said_to_lack_what_would_help_it(loads, at_opening, staff, sentence, items_do, staff_do):
    late_helpers = MANY | {"briefing": "50 min"}
    scenario = drive({"arrival_rate": loads}, at_opening, staff=staff, volunteers=late_helpers)
    assert sentence in words(vc.plan(scenario, 0.75, **QUICK))

    def first_hour_is_on_target(change):
        changed = vc.load_scenario(scenario, change)
        return vc.simulate(admit_all(changed), changed, replications=2_000).on_time_by_hour[0][0] > 0.75

    assert first_hour_is_on_target({"stock.at_opening": 1_000}) == items_do
    assert first_hour_is_on_target({"staff": 50}) == staff_do
    assert first_hour_is_on_target({"stock.at_opening": 1_000, "staff": 50})


def test_a_plan_that_only_just_meets_its_target_says_why_it_admits_everyone(monkeypatch):
    monkeypatch.setattr("volconv_gym.planning._search._choice.confirms", lambda *_: False)
    plan = vc.plan(drive(at_opening=50), 0.5, **QUICK)
    assert plan.meets_target
    assert "It admits all who fit, since the target is too close" in words(plan)


def test_with_a_small_shelf_fewer_volunteers_may_do_what_all_of_them_cannot():
    """Many hands sort the whole pile at once, and most of its items find no room."""
    pile = {"arrival_rate": 0, "waiting_at_opening": 30, "patience": None}
    scenario = drive(pile, stock={"at_opening": 5, "max_items": 5}, staff=1, priority=["counter", "sorting"])
    plan = vc.plan(scenario, 0.6, **QUICK)
    assert on_time(admit_all(scenario), scenario, {}) < 0.6 < on_time(plan.rule, scenario, {})
