"""The other ways to keep the same facts, and the slips that real records have. Each must give the same numbers."""

import datetime
from functools import cache

import numpy as np
import openpyxl
import pandas as pd
import pytest
import real_centre
from openpyxl.utils.datetime import MAC_EPOCH

import volconv_gym as vc
from volconv_gym._support import InputError
from volconv_gym.fitting._estimating import _check, _laws

BASE = real_centre.BASE
MINUTE = pd.Timedelta(minutes=1)


@pytest.fixture(autouse=True)
def quickly(monkeypatch):
    monkeypatch.setattr(_laws, "_SURVIVAL", {"exponential": _laws._SURVIVAL["exponential"]})
    monkeypatch.setattr(_check, "_MOST_RUNS", 1)


@cache
def _tables():
    sheet, log = real_centre.records(5, seed=1)
    return sheet.assign(name=[f"P{row}" for row in sheet.index]), log


def sheet():
    return _tables()[0].copy()


def log():
    return _tables()[1].copy()


def numbers(volunteers=None, customers=None, **options):
    fitted = vc.fit(volunteers, customers, **{"base": BASE} | options)
    return {name: pytest.approx(number.value, rel=1e-6) for name, number in fitted.estimates.items()}


def note_with(fitted, words):
    return next(note for note in fitted.notes if words in note)


def clock(times):
    return times.dt.strftime("%H:%M:%S")


def by_clock(table, *columns):
    return table.assign(date=table[columns[0]].dt.date, **{name: clock(table[name]) for name in columns})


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
        ("Length", lambda length: f"{length // MINUTE} min"),
    ],
)
def test_a_length_in_place_of_the_sign_out(heading, spelled):
    table = sheet()
    table[heading] = (table.pop("out") - table["in"]).map(spelled, na_action="ignore")
    assert numbers(table) == numbers(sheet())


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
    assert "--column" in note_with(
        vc.fit(customers=tallies.rename(columns={"count": "Footfall"})), "are tallies"
    )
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


@pytest.mark.parametrize(
    ("columns", "shift"),
    [
        (["ended"], "12h"),
        (["ended"], "2h"),
        (["arrived"], "-365D"),
        (["arrived", "started", "ended"], "-365D"),
        (["started", "ended"], "365D"),
    ],
)
def test_a_slip_in_one_row_is_named_and_moves_no_estimate(columns, shift):
    table = log()
    row = table.index[table["started"].notna() & (table["arrived"].dt.hour == 10)][3]
    table.loc[row, columns] += pd.Timedelta(shift)
    fitted = vc.fit(None, table, base=BASE)
    assert note_with(fitted, f"customers, row {row + 2}:")
    right = numbers(None, log())
    assert {name: number.value for name, number in fitted.estimates.items()} == pytest.approx(
        {name: each.expected for name, each in right.items()}, rel=0.01
    )


def test_a_stub_of_a_day_is_no_day():
    late = log() + pd.Timedelta(hours=10)  # open from 19:00 to 01:00
    stub = late[late["arrived"].dt.hour == 0][:3] - pd.Timedelta(days=1)
    base = BASE | {"opens": "19:00"}
    assert numbers(None, pd.concat([stub, late]), base=base) == numbers(None, late, base=base)


def test_one_stay_in_two_rows_is_one_stay():
    table = sheet()
    middle = (table["in"] + (table["out"] - table["in"]) / 2).dt.floor("min")
    is_split = (table["out"] - table["in"] > 10 * MINUTE) & (table.index % 2 == 0)
    second = table.assign(**{"in": middle + MINUTE})[is_split]
    assert numbers(pd.concat([table.assign(out=middle.where(is_split, table["out"])), second])) == numbers(
        table
    )


@pytest.mark.parametrize("closes", [True, False])
def test_a_few_who_sign_out_far_too_late_do_not_lengthen_the_stay(closes):
    draw = np.random.default_rng(0)
    minutes = 1440 * draw.integers(10, size=400) + draw.integers(
        *((540, 780) if closes else (0, 1440)), size=400
    )
    came = pd.Timestamp("2025-06-02") + minutes * MINUTE.to_timedelta64()
    stays = draw.integers(90, 151, 400) + (np.arange(400) % 10 == 0) * draw.integers(600, 4_000, 400)
    fitted = vc.fit(pd.DataFrame({"in": came, "out": came + stays * MINUTE.to_timedelta64()}))
    assert "40 rows" in note_with(fitted, "far from all others")
    assert fitted.estimates["volunteers.stay.mean"].value == pytest.approx(2, rel=0.06)


def test_the_longest_of_many_true_lengths_are_no_slips():
    draw = np.random.default_rng(0)
    came = pd.Timestamp("2025-06-02") + pd.to_timedelta(draw.uniform(0, 30, 5_000), unit="D").round("s")
    for stays in (draw.exponential(2, 5_000), draw.lognormal(0, 0.9, 5_000)):
        table = pd.DataFrame({"in": came, "out": came + pd.to_timedelta(stays, unit="h").round("s")})
        assert not any("far from" in note for note in vc.fit(table).notes)


def workbook(table, path, edit=lambda worksheet: None, epoch=None):
    book = openpyxl.Workbook()
    book.epoch = epoch or book.epoch
    for row in (list(table), *table.astype(object).where(table.notna(), None).itertuples(index=False)):
        book.active.append(list(row))
    edit(book.active)
    book.save(path)
    return path


def test_a_library_that_fails_to_import_is_not_blamed_on_the_workbook(tmp_path, monkeypatch):
    path = workbook(sheet(), tmp_path / "a.xlsx")

    def broken(*arguments, **keywords):
        raise ImportError("openpyxl is too old")

    monkeypatch.setattr(openpyxl, "load_workbook", broken)
    with pytest.raises(ImportError, match="too old"):
        vc.fit(path, base=BASE)


def test_merged_cells_hidden_rows_and_a_stray_cell(tmp_path):
    def edit(worksheet):
        for rows in sheet().groupby("group").indices.values():
            for column in "AB" if len(rows) > 1 else "":  # the group, and its time in
                worksheet.merge_cells(f"{column}{rows[0] + 2}:{column}{rows[-1] + 2}")
        worksheet.row_dimensions[5].hidden = worksheet.row_dimensions[6].hidden = True
        worksheet["XFD1048576"] = " "

    path = workbook(sheet(), tmp_path / "a.xlsx", edit)
    assert numbers(path) == numbers(sheet())
    assert "2 rows (the first is row 5)" in note_with(vc.fit(path, base=BASE), "hidden")


@pytest.mark.parametrize("epoch", [None, MAC_EPOCH])
@pytest.mark.parametrize("number_format", ["[h]:mm", "h:mm"])
def test_excel_times_past_midnight(epoch, number_format, tmp_path):
    late, base = sheet().dropna(subset="out"), BASE | {"opens": "19:00"}
    midnight = late["in"].dt.normalize()
    late[["in", "out"]] += pd.Timedelta(hours=10)
    late = late[late["in"].dt.hour > 0]
    days = late.assign(
        date=midnight.dt.date, **{name: (late[name] - midnight) / (1440 * MINUTE) for name in ("in", "out")}
    )

    def edit(worksheet):
        for cell in (*worksheet["B"][1:], *worksheet["C"][1:]):
            cell.number_format = number_format

    assert numbers(
        workbook(days.dropna(subset="group"), tmp_path / "a.xlsx", edit, epoch), base=base
    ) == numbers(late, base=base)


def test_a_formula_without_a_value_is_named(tmp_path):
    with pytest.raises(InputError, match="C2 has a formula with no stored value"):
        numbers(workbook(sheet().assign(out="=B2+0.1"), tmp_path / "a.xlsx"))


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


def test_two_sites_get_a_note_and_only_selects_one():
    both = pd.concat([sheet().assign(Site="North"), sheet().assign(Site="South", name="x")[::2]])
    assert '--only "Site=VALUE"' in vc.fit(both, base=BASE).notes[0]
    assert numbers(both, only={"site": "north"}) == numbers(sheet())
    assert "no column 'Site'" in vc.fit(both, log(), base=BASE, only={"Site": "North"}).notes[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"only": {"Town": "North"}}, "no table has the heading 'Town'"),
        ({"only": {"group": "West"}}, "no row of the volunteers has 'West'"),
        ({"weekdays": ["Caturday"]}, "weekdays must be names such as Sat"),
        ({"weekdays": ["Sunday"]}, "no row is on the days"),
        ({"since": "March"}, "since must be a date"),
    ],
)
def test_a_selection_that_cannot_work(options, message):
    with pytest.raises(InputError, match=message):
        numbers(sheet(), **options)


def test_weekdays_need_dates_with_a_year():
    with pytest.raises(InputError, match="dates with a year"):
        numbers(
            by_clock(sheet(), "in", "out").assign(date=sheet()["in"].dt.strftime("%b %d")), weekdays="Mon"
        )


def test_arrays_in_the_base_and_a_partial_fit_are_saved(tmp_path):
    staff = {"from_hour": np.array([0, 2.5]), "count": np.array([3, 4])}
    fitted = vc.fit(sheet(), log(), base=BASE | {"staff": staff, "collaborative": np.False_})
    fitted.save(tmp_path / "whole.toml")
    assert vc.load_scenario(tmp_path / "whole.toml") == fitted.scenario
    vc.fit(customers=log()).save(tmp_path / "part.toml")
    assert "#   stay = {" in (tmp_path / "part.toml").read_text()
    with pytest.raises(vc.ScenarioError, match="volunteers: is missing"):
        vc.load_scenario(tmp_path / "part.toml")
