"""Reading, validating and changing scenarios."""

import math
import pickle

import pytest
from helpers import exact_scenarios, small, small_day
from hypothesis import given
from pydantic import ValidationError
from scipy import stats

import volconv_gym as vc
from volconv_gym.scenario import Scenario, fingerprint
from volconv_gym.scenario._derived import periods, service_order
from volconv_gym.scenario._fields import TomlTable
from volconv_gym.scenario._load import PRESETS, preset_path
from volconv_gym.scenario._model import FORMAT_VERSION
from volconv_gym.scenario._stays import Stay, shape_and_scale
from volconv_gym.scenario._tables import Stock, Task, Volunteers

TEXT = preset_path("study1").read_text().replace('"slow"', '"café"')
CLEAN = vc.load_scenario("study1", {"tasks.slow.name": "café"})


def load_bytes(tmp_path, raw):
    (tmp_path / "mine.toml").write_bytes(raw)
    return vc.load_scenario(tmp_path / "mine.toml")


@pytest.mark.parametrize("name", PRESETS)
def test_presets_say_why_they_exist_and_round_trip(name):
    scenario = vc.load_scenario(name)
    assert scenario.name == name
    assert scenario.description
    assert vc.load_scenario(scenario.to_dict()) == scenario == pickle.loads(pickle.dumps(scenario))


@given(exact_scenarios())
def test_random_scenarios_round_trip(data):
    scenario = vc.load_scenario(data)
    assert scenario.is_exact
    assert hash(vc.load_scenario(scenario.to_dict())) == hash(scenario)


def test_a_scenario_is_immutable():
    with pytest.raises(ValidationError, match="frozen"):
        vc.load_scenario("study1").tasks[0].arrival_rate = 1


@pytest.mark.parametrize(
    ("field", "value", "message"),
    [
        ("tasks.quick.arival_rate", 3, "tasks.quick: unknown key 'arival_rate'. Did you mean 'arrival_rate'"),
        ("volunteers.collaborative", True, "move it to the top of the file"),
        ("tasks.quick.batch_weights", [1, 1], "set mean_bunch"),
        ("volunteers.mean_bunch", 2, "as batch_weights"),
        ("days", 10, "whose length is the horizon"),
        ("on_time", 0.8, "target_wait"),
        ("task", [], "Did you mean 'tasks'"),
        ("tasks.quick.rate", 3, "Did you mean 'arrival_rate'"),
        ("max_items", 3, r"move it to the \[stock\] table$"),
        ("tasks.qiuck.arrival_rate", 3, "Did you mean 'quick'"),
        ("tasks.quick.arrival_rate", -1, "tasks.quick.arrival_rate: must not be negative"),
        ("tasks.quick.arrival_rate", math.nan, "tasks.quick.arrival_rate: must be a finite number"),
        ("tasks.quick.arrival_rate", "inf", "must be a finite number"),
        ("tasks.quick.arrival_rate", True, "must be a number"),
        ("tasks.quick.arrival_rate", "1,5", "decimal point"),
        ("tasks.quick.arrival_rate", {"from_hour": [0, 1], "rate": [1, 2]}, "needs a horizon"),
        ("tasks.quick.arrival_rate", {"from_hour": [1], "rate": [1]}, "start at 0"),
        ("tasks.quick.arrival_rate", {"from_hour": [0], "rate": [1, 2]}, "same length"),
        ("tasks.quick.arrival_rate", 1e9, "events per step"),
        ("tasks.quick.service_rate", 0, "service_rate: must be above 0"),
        ("tasks.quick.max_queue", 2.5, "whole number"),
        ("tasks.quick.max_queue", "1.000", "thousands or decimals"),
        ("tasks.quick.max_queue", math.inf, "Leave it out for no cap"),
        ("tasks.quick.closing_cost", 1, "add a horizon"),
        ("tasks.quick.name", "SLOW ", "duplicate name"),
        ("tasks.quick.name", "a\x1b[2J", "one line"),
        ("tasks", [], "tasks: needs at least 1"),
        (
            "tasks",
            [{"name": f"t{i}", "arrival_rate": 1, "service_rate": 1} for i in range(17)],
            "limit of 16",
        ),
        (
            "tasks",
            [{"name": "a", "arrival_rate": 1}],
            "^tasks.a: service_rate is missing; add it, or a work law$",
        ),
        ("volunteers.arrival_rate", 0, "unless the scenario has staff or a horizon"),
        ("volunteers.batch_weights", [0, 0], "batch_weights: are all 0"),
        ("volunteers.batch_weights", [1] * 1001, "limit of 1000"),
        ("volunteers.stay.distribution", "weibul", "Did you mean 'weibull'"),
        ("volunteers.stay.distribution", "gamma", "add 'sd'"),
        ("volunteers.stay.sd", 1, "remove 'sd'"),
        ("priority", ["quick"], "every task once"),
        ("priority", ["quick", "slo"], "Did you mean 'slow'"),
        ("version", FORMAT_VERSION + 1, "upgrade volconv-gym"),
    ],
)
def test_a_wrong_value_names_the_field_and_the_fix(field, value, message):
    with pytest.raises(vc.ScenarioError, match=message):
        vc.load_scenario("study1", {field: value})


@pytest.mark.parametrize("table", TomlTable.__subclasses__(), ids=lambda table: table.__name__)
@pytest.mark.parametrize("place", ["", "tasks.0.", "volunteers.", "stock."])
def test_a_key_is_never_sent_to_a_table_that_users_do_not_write(table, place):
    def advice(key):
        try:
            vc.load_scenario("depot", {place + key: 1})
        except vc.ScenarioError as failure:
            return str(failure).partition("move it to ")[2]
        return ""

    homes = {home for key in table.model_fields for home in advice(key).split(" or ")}
    assert homes <= {"", *(part.model_config["title"] for part in (Scenario, Task, Volunteers, Stock))}


@pytest.mark.parametrize(
    ("opens", "horizon", "times", "hours"),
    [
        ("10:00", "4 h", ["12:30", "1:00"], (2.5, 3)),
        ("10:00", 4, ["12:30", "01:00"], (2.5, 3)),
        ("10:00", 4, ["1:30", "2:30"], (3.5, 4.5)),
        ("1 pm", 6, ["3:00", "3:15"], (2, 2.25)),
        ("22:00", 8, ["12:30", "1:00"], (2.5, 3)),
        ("08:00", 14, ["18:00", "7:00"], (10, 23)),
        ("08:00", 14, ["6 pm", "7:00 am"], (10, 23)),
        ("08:00", 24, ["1:00", "1:30"], (17, 17.5)),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:.*never used")
def test_times_on_a_12_hour_clock(opens, horizon, times, hours):
    staff = {"from_hour": [0, *times], "count": [2, 1, 2]}
    day = small(opens=opens, horizon=horizon, breaks=[times], staff=staff)
    schedule = vc.baselines.Schedule(day, from_hour=[0, *times], limit=[1, 2, 3])
    assert day.breaks[0] == day.staff.from_hour[1:] == schedule.from_hour[1:] == hours


@pytest.mark.parametrize(("horizon", "start"), [(24, "12:30"), (8, "13:00")])
def test_a_lunch_that_can_only_be_read_as_ending_at_night_is_questioned(horizon, start):
    with pytest.warns(vc.ResultWarning, match='until 01:30. If it ends in the afternoon, write "13:30"'):
        small(opens="09:00", horizon=horizon, breaks=[[start, "1:30"]])


def test_a_fingerprint_tells_scenarios_apart():
    assert fingerprint(small(tasks__a__mean_bunch=2)) != fingerprint(small(tasks__a__mean_bunch=3))


def test_a_newer_version_is_reported_before_its_new_keys():
    with pytest.raises(ValueError, match=r"^version"):
        vc.load_scenario({"version": FORMAT_VERSION + 1, "shifts": 3})


@pytest.mark.parametrize(
    ("source", "message"), [("stdy1", "Did you mean 'study1'"), (3, "got int"), (".", "read")]
)
def test_a_wrong_source(source, message):
    with pytest.raises(vc.ScenarioError, match=message):
        vc.load_scenario(source)


@pytest.mark.parametrize(
    "raw",
    [
        *(
            TEXT.encode(encoding)
            for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace("é", "e\u0301").encode(),
        TEXT.replace("= 90", '= " 90 "')
        .replace("= 20", '= "20"')
        .replace("version = 6", 'version = "6"')
        .encode(),
        TEXT.replace("arrival_rate", "Arrival-Rate")
        .replace("[tasks]", "[TASKS]")
        .replace("expo", "Expo")
        .encode(),
        "# Zürich\n".encode("cp1252") + TEXT.encode(),
        TEXT.replace("= ", "=\u00a0").replace("\nname", "\n\u00a0name").encode(),
        "# 表\n".encode("cp932") + TEXT.encode(),
    ],
    ids=range(14),
)
def test_files_as_people_save_them(tmp_path, raw):
    assert load_bytes(tmp_path, raw) == CLEAN


@pytest.mark.parametrize(
    ("raw", "message"),
    [
        (TEXT.encode("cp1252"), "line 15 .* code page"),
        (TEXT.replace("3.42", "3,42").encode(), "line 23.*decimal point"),
        (TEXT.replace('"quick"', "\u201cquick\u201d").encode(), "line 7.*straight quotes"),
        (TEXT.replace("max_on_site", "MAX_ON_SITE = 3\nmax_on_site").encode(), "given twice"),
        (b"#" * 2_000_001, "size limit"),
        (b"a = " + b"[" * 5_000, "too deep"),
        (b"", "tasks: is missing"),
        (b"[tasks]\nname = 'a'", "double brackets"),
        (TEXT.replace("café", "受付表").encode("cp932", "ignore"), "line 15.*code page"),
        (TEXT.replace("café", "ソート").encode("cp932", "ignore"), "line 15.*code page"),
        (TEXT.replace("= 90", "= 1\u202f200").encode(), "without spaces"),
        (TEXT.replace("\nname", "\n\u200bname").encode(), "unusual space"),
    ],
    ids=range(12),
)
def test_ambiguous_files_are_refused_with_the_cause(tmp_path, raw, message):
    with pytest.raises(vc.ScenarioError, match=f"mine.toml: .*{message}"):
        load_bytes(tmp_path, raw)


def test_an_odd_space_in_a_name_stays(tmp_path):
    assert load_bytes(tmp_path, TEXT.replace("café", "a\u00a0b").encode()).tasks[1].name == "a\u00a0b"


def test_overrides_find_tasks_by_name_or_position():
    scenario = vc.load_scenario("study1", {"tasks.0.name": "St. Mary", "tasks.1.max_queue": None})
    scenario = vc.load_scenario(scenario, {"tasks.st. mary.arrival_rate": 5})
    assert (scenario.tasks[0].arrival_rate, scenario.tasks[1].max_queue, scenario.is_exact) == (
        5,
        None,
        False,
    )


def test_the_serving_order():
    assert service_order(small(3)) == [1, 0, 2]
    assert service_order(small(3, priority=["C", "a", "b"])) == [2, 0, 1]
    tied = small(tasks__a__holding_cost=0.15, tasks__a__waiting_cost=0, tasks__b__holding_cost=0.1)
    assert service_order(tied) == [0, 1]


def test_periods_merge_all_rate_changes_before_the_horizon():
    with pytest.warns(vc.ResultWarning):
        day = small_day(horizon=2.75)
    found = [(p.start, p.end, p.batch_rate, p.arrival_rates[0]) for p in periods(day)]
    assert found == [(0, 1, 3, 0), (1, 1.5, 3, 6), (1.5, 2.5, 0, 6), (2.5, 2.75, 1, 6)]


@pytest.mark.parametrize("sd", [0.007, 2.47, 30])
@pytest.mark.parametrize(
    ("name", "law"), [("weibull", stats.weibull_min), ("gamma", stats.gamma), ("lognormal", stats.lognorm)]
)
def test_stay_laws_have_the_asked_moments(name, law, sd):
    shape, scale = shape_and_scale(Stay(distribution=name, mean=6.134, sd=sd))
    assert (law.mean(shape, scale=scale), law.std(shape, scale=scale)) == pytest.approx((6.134, sd), rel=1e-6)


@pytest.mark.parametrize("preset", ["study2", "surge", "warehouse", "depot"])
def test_any_field_of_the_wrong_kind_is_named(preset):
    def fields(value, name):
        yield name
        if isinstance(value, dict):
            for key, inner in value.items():
                yield from fields(inner, f"{name}.{key}")

    data = vc.load_scenario(preset).to_dict()
    task = data["tasks"][-1]
    for field in (*fields(data["volunteers"], "volunteers"), *fields(task, f"tasks.{task['name']}")):
        for wrong in (-4, [[]], {"a": 1}):
            with pytest.raises(vc.ScenarioError, match=field.partition(".")[0]):
                vc.load_scenario(preset, {field: wrong})
    with pytest.raises(vc.ScenarioError, match=r'volunteers.stay: .*\{ distribution = "exponential"'):
        vc.load_scenario(preset, {"volunteers.stay": 4})
