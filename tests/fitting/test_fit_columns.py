"""The other columns and headings that can hold the same facts. Each must give the same numbers."""

import datetime

import numpy as np
import pandas as pd
import pytest
from sample_records import BASE, MINUTE, by_clock, log, note_with, numbers, sheet

import volconv_gym as vc
from volconv_gym._support import InputError

pytestmark = pytest.mark.usefixtures("quick_fits")


def test_those_turned_away_are_arrivals_but_have_no_stay():
    marked = sheet()
    was_turned_away = marked["turned away"] == "yes"
    admitted = numbers(marked[~was_turned_away])
    assert numbers(marked)["volunteers.stay.mean"] == admitted["volunteers.stay.mean"].expected
    rates = [number.expected for name, number in numbers(marked).items() if ".rate." in name]
    assert 5 * sum(rates) == pytest.approx(marked["group"].nunique())
    same_times = marked.assign(out=marked["out"].fillna(marked["in"])).drop(columns="turned away")
    for form in (same_times, marked.assign(**{"turned away": was_turned_away}), marked.replace("yes", "X")):
        assert numbers(form) == numbers(marked)


@pytest.mark.parametrize(("heading", "yes", "no"), [("Booked", "yes", "no"), ("Type", "Booked", "walk-in")])
def test_booked_shifts_join_the_staff_and_not_the_door(heading, yes, no):
    days = sheet()["in"].dt.normalize().unique().repeat(2)
    shifts = pd.DataFrame(
        {"in": days + 530 * MINUTE, "out": days + 722 * MINUTE, "name": list("ab" * 5), heading: yes}
    )
    both = pd.concat([sheet().assign(**{heading: no}), shifts])
    fitted = vc.fit(both, log(), base=BASE | {"staff": 1})
    assert fitted.scenario.to_dict()["staff"] == {"from_hour": [0, 3], "count": [3, 1]}
    assert numbers(both) == numbers(sheet())
    assert vc.fit(shifts, log(), base=BASE).scenario.volunteers.arrival_rate == 0


@pytest.mark.parametrize(
    ("heading", "spelled"),
    [
        ("Hours", lambda length: length / (60 * MINUTE)),
        ("Duration", lambda length: length),
        ("Duration", lambda length: f"{length // (60 * MINUTE)}:{length // MINUTE % 60:02}"),
        ("Duration (min)", lambda length: length // MINUTE),
        ("Duration (h:min)", lambda length: f"{length // (60 * MINUTE)}:{length // MINUTE % 60:02}"),
        ("Length [mm:ss]", lambda length: f"{length // MINUTE}:00"),
        ("Hour(s)", lambda length: length / (60 * MINUTE)),
        ("Stay minute(s)", lambda length: length // MINUTE),
        ("Duration(s)", lambda length: 60 * (length // MINUTE)),
        ("Duration (in days)", lambda length: length / (1440 * MINUTE)),
        ("Length", lambda length: f"{length // MINUTE} min"),
    ],
)
def test_a_length_in_place_of_the_sign_out(heading, spelled):
    table = sheet()
    table[heading] = (table.pop("out") - table["in"]).map(spelled, na_action="ignore")
    assert numbers(table) == numbers(sheet())


@pytest.mark.parametrize(
    ("heading", "minutes_in_unit", "unit", "doubt"),
    [
        ("Duration", 1440, "days", "fractions of a day"),
        ("Hours", 1440, "days", "fractions of a day"),
        ("Duration (h:mm)", 60, "h", "calls for a colon"),
        ("Duration (not in hours)", 1, "min", "does not plainly name"),
        ("Duration (min or h)", 1, "min", "does not plainly name"),
    ],
)
def test_a_unit_that_is_in_doubt_is_asked_for(heading, minutes_in_unit, unit, doubt):
    table = sheet()
    table[heading] = (table.pop("out") - table["in"]) / (minutes_in_unit * MINUTE)
    with pytest.raises(InputError, match=f"{doubt}.*--column"):
        numbers(table)
    assert numbers(table, columns={"hours": f"{heading} ({unit})"}) == numbers(sheet())


def test_without_any_end_the_stay_comes_from_the_base():
    fitted = vc.fit(sheet().drop(columns="out"), base="flood")
    assert fitted.scenario.volunteers.stay == vc.load_scenario("flood").volunteers.stay
    assert "--column" in note_with(fitted, "nothing of the stay")


def test_lengths_in_place_of_the_start_and_the_end():
    times = log()
    wait = (times["started"].fillna(times["ended"]) - times["arrived"]) / MINUTE
    table = pd.DataFrame(
        {"arrived": times["arrived"], "Wait": wait, "Work": (times["ended"] - times["started"]) / MINUTE}
    )
    with pytest.raises(InputError, match=r"column 'Wait'.*no unit.*wait=Wait \(min\)"):
        numbers(None, table)
    expected = numbers(None, times)
    assert numbers(None, table, columns={"wait": "Wait (min)", "work": "Work (min)"}) == expected
    assert (
        numbers(None, table.assign(wait_sec=60 * wait, Work=table["Work"] / 60).drop(columns="Wait"))
        == expected
    )
    assert (
        numbers(
            None,
            times.drop(columns="ended").assign(
                **{"Talk time (min)": table["Work"], "Gave up": times["ended"]}
            ),
        )
        == expected
    )


def test_a_column_for_giving_up_and_zeros_for_never():
    times = log()
    is_served = times["started"].notna()
    columns = {"ended": times["ended"].where(is_served), "Drop time": times["ended"].where(~is_served)}
    apart = times.assign(**columns)
    assert numbers(None, apart) == numbers(None, times)
    # A switchboard writes the end of every wait there, and 0:00:00 for what never happened.
    switchboard = by_clock(
        apart.assign(**{"Drop time": times["started"].fillna(times["ended"])}), "arrived", "started", *columns
    )
    assert numbers(None, switchboard.fillna("0:00:00")) == numbers(None, times)
    untimed = vc.fit(
        None, switchboard.drop(columns="Drop time").fillna("0:00:00"), base=BASE | {"volunteers": {}}
    )
    # Those who came after the day's last served customer may still have been waiting at closing.
    last_served = times["arrived"].where(is_served).groupby(times["arrived"].dt.date).transform("max")
    passed_over = ~is_served & (times["arrived"] < last_served)
    assert f"{passed_over.sum()} rows" in note_with(untimed, "counts as giving up")
    assert untimed.check["parcels"].recorded.gave_up_share == pytest.approx(passed_over.mean(), abs=1e-6)
    assert numbers(None, times.assign(Abandoned=np.where(is_served, "no", "yes"))) == numbers(None, times)


def test_a_line_at_a_midnight_opening_is_not_read_as_never():
    def fitted(opens):
        true = vc.load_scenario("flood", {"opens": opens, "tasks.0.patience": 0.2})
        estimates = vc.fit(*vc.records(vc.baselines.admit_all(true), true, days=8), base=true).estimates
        return {name: number.value for name, number in estimates.items()}

    assert fitted("00:00") == pytest.approx(fitted("09:00"))


def test_tallies_give_the_rates_of_their_intervals():
    arrivals = log()["arrived"][lambda times: times.dt.hour >= 9]
    tallies = arrivals.dt.floor("30min").value_counts().sort_index().rename_axis("Interval").reset_index()
    fitted = vc.fit(customers=tallies, base=vc.load_scenario("flood", {"opens": "09:00", "horizon": 6}))
    assert fitted.scenario.tasks[0].arrival_rate.rate == pytest.approx(
        arrivals.groupby(arrivals.dt.hour).size() / 5, abs=0.5
    )
    assert fitted.agrees is None
    unnamed = tallies.rename(columns={"count": "Footfall"})
    with pytest.raises(InputError, match="Are the rows tallies"):
        vc.fit(customers=unnamed)
    as_customers = vc.fit(customers=unnamed, columns={"count": None}, steady=True)
    assert as_customers.estimates["tasks.customers.arrival_rate"].rows == len(tallies)
    # Beside times of service, a count is the size of a household.
    assert numbers(None, log().assign(Count=3)) == numbers(None, log())


@pytest.mark.parametrize(
    "labels", [("<18", ">18"), ("Tier 1", "Tier 1+"), ("दाल", "दिल"), ("volunteers", "sign up volunteers")]
)
def test_labels_stay_apart_and_as_they_are(labels):
    table = log().assign(
        task=np.resize([labels[0], f" {labels[0].upper()}", labels[0], labels[1]], len(log()))
    )
    fitted = vc.fit(sheet(), table, base={"staff": 3, "tasks": [{"name": name} for name in labels]})
    assert [task.name for task in fitted.scenario.tasks] == list(fitted.check) == list(labels)
    assert not any("left out" in note for note in fitted.notes)
    (rates,) = (part for part in fitted._parts() if getattr(part, "headers", [""])[0] == "arrivals per hour")
    assert rates.headers[1:] == ["volunteer batches", *labels]


def test_a_line_break_in_a_heading_and_ditto_marks(tmp_path):
    table, path = by_clock(sheet(), "in", "out"), tmp_path / "a.csv"
    table.assign(**{"Remarks,\nif any": ""})[["Remarks,\nif any", *table]].to_csv(path, index=False)
    assert numbers(path) == numbers(sheet())
    for column in ("date", "group", "in"):
        table[column] = table[column].mask(table[column] == table[column].shift(), "DITTO")
    for mark in ('"', '""""'):
        path.write_text(table.to_csv(index=False).replace("DITTO", mark))
        assert numbers(path) == numbers(sheet())


@pytest.mark.parametrize(
    ("spelling", "options"), [("%y%m%d", {}), ("%d%m%Y", {"dates": "dmy"}), ("%y/%m/%d", {})]
)
def test_dates_without_separators_or_with_a_short_year_first(spelling, options):
    table = by_clock(sheet(), "in", "out").assign(date=sheet()["in"].dt.strftime(spelling))
    assert numbers(table, since=datetime.date(2025, 3, 4), **options) == numbers(sheet(), since="2025-03-04")


def test_a_zone_of_whole_hours():
    table = sheet().assign(
        **{name: sheet()[name].dt.strftime("%Y-%m-%d %H:%M:%S+00") for name in ("in", "out")}
    )
    assert numbers(table, timezone="UTC") == numbers(sheet())


def test_headings_of_other_programs(tmp_path):
    apart = by_clock(sheet(), "in", "out").rename(
        columns={"date": "Start Date", "in": "Start Time", "out": "End Time"}
    )
    for table in (apart, sheet().rename(columns={"in": "From.date", "out": "To.date"})):
        assert numbers(table) == numbers(sheet())
    assert numbers(
        None, log().rename(columns={"arrived": "EntryTime", "ended": "CompletionTime"})
    ) == numbers(None, log())
    with pytest.raises(InputError, match=r"no dates, but there is a column 'Duty date'"):
        numbers(apart.rename(columns={"Start Date": "Duty date"}).sort_values("Start Time"))
    log().rename(columns={"arrived": "Arrivée"}).to_csv(tmp_path / "a.csv", encoding="cp1252")
    with pytest.raises(InputError, match="--encoding"):
        numbers(None, tmp_path / "a.csv", columns={"arrived": "Arrivée"})
    assert numbers(None, tmp_path / "a.csv", columns={"arrived": "Arrivée"}, encoding="cp1252") == numbers(
        None, log()
    )


def test_a_table_of_another_shape_is_told_the_shape_that_we_need():
    side_by_side = pd.concat([log(), log()], axis=1)
    for options in ({}, {"columns": {"arrived": "arrived"}}):
        with pytest.raises(InputError, match=r"side by side.*one row for each visit") as caught:
            numbers(None, side_by_side, **options)
        assert "--column" not in str(caught.value)
    with pytest.raises(InputError, match="could each be 'arrived'"):
        numbers(None, log().assign(**{"arrived.1": log()["arrived"]}))
    households = log().rename(columns={"started": "Intake start", "ended": "Food start"})
    with pytest.raises(InputError, match=r"separate columns for intake and food.*one row for each visit"):
        vc.fit(customers=households, base={"tasks": [{"name": "intake"}, {"name": "food"}]})


@pytest.mark.parametrize("letter", ["\x7f", "\x01", "\x1b"])
def test_a_control_character_in_a_heading_leaves_a_file_that_loads(letter, tmp_path):
    table = log().assign(**{f"Gave up{letter}": "no"})
    fitted = vc.fit(customers=table, base=BASE | {"volunteers": {}})
    assert note_with(fitted, "'Gave up' holds no times")
    fitted.save(tmp_path / "a.toml")
    assert vc.load_scenario(tmp_path / "a.toml") == fitted.scenario


def test_arrays_in_the_base_and_a_partial_fit_are_saved(tmp_path):
    staff = {"from_hour": np.array([0, 2.5]), "count": np.array([3, 4])}
    fitted = vc.fit(sheet(), log(), base=BASE | {"staff": staff, "collaborative": np.False_})
    fitted.save(tmp_path / "whole.toml")
    assert vc.load_scenario(tmp_path / "whole.toml") == fitted.scenario
    vc.fit(customers=log()).save(tmp_path / "part.toml")
    assert "#   stay = {" in (tmp_path / "part.toml").read_text()
    with pytest.raises(vc.ScenarioError, match="volunteers: is missing"):
        vc.load_scenario(tmp_path / "part.toml")
