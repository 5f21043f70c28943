"""Records as people keep and save them give the same scenario, or a message that settles the matter."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import volconv_gym as vc
from volconv_gym import baselines
from volconv_gym._support import InputError
from volconv_gym.fitting._reading import _files

BASE = {"tasks": [{"name": "help", "arrival_rate": 1, "service_rate": 2, "waiting_cost": 1}]}
PEOPLE = {"volunteers": {"arrival_rate": 1, "stay": {"distribution": "exponential", "mean": 1}}}
NAME = "Zoë Müller"


pytestmark = pytest.mark.usefixtures("quick_fits")


@cache
def simulated():
    small = vc.load_scenario("pantry", {"tasks.groceries.arrival_rate": 3})
    return vc.records(baselines.Threshold(small, 8), small, days=9)


def sheet(date="%Y-%m-%d", clock="%H:%M", rows=slice(None)):
    times = simulated()[0][rows]

    def spelled(column, how):
        return times[column].map(how) if callable(how) else times[column].dt.strftime(how)

    columns = {
        "Date": spelled("in", date),
        "Time in": spelled("in", clock),
        "Time out": spelled("out", clock),
    }
    return pd.DataFrame({"Name": [f"{NAME}, {number}" for number in times["id"]], **columns}).astype(object)


@cache
def expected():
    return vc.fit(simulated()[0].drop(columns="group"), base=BASE).scenario


def fit(source, **options):
    return vc.fit(source, **{"base": BASE} | options)


def hours(time):
    return time.hour + time.minute / 60


def refusal(source, **options):
    with pytest.raises(InputError) as caught:
        fit(source, **options)
    assert "Müller" not in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize(
    "clock",
    [
        *(
            "%I:%M %p",
            "%I.%M%p",
            "%H:%M:%S",
            "%H.%M",
            "%H.%M.%S",
            "%I.%M.%S %p",
            "%Y-%m-%d %H.%M.%S",
            "%Hh%M",
            "%H%M",
            "%d %b %Y %H:%M:%S",
            "%m/%d/%y %I:%M %p",
        ),
        lambda time: hours(time) / 24,
        lambda time: round(hours(time) / 24, 4),
        lambda time: time.hour + time.minute / 100,
        lambda time: (time - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1),
        lambda time: time.time(),
        lambda time: time - time.normalize(),
    ],
)
def test_spellings_of_the_clock(clock):
    assert fit(sheet(clock=clock)).scenario == expected()


@pytest.mark.parametrize(
    "date",
    [
        "%d/%m/%Y",
        "%m/%d/%y",
        "%d.%m.%Y",
        "%Y%m%d",
        "%A, %B %d, %Y",
        "%d-%b-%y",
        "%b %d",
        lambda t: t.toordinal() - 693_594,
    ],
)
def test_spellings_of_the_date(date):
    assert fit(sheet(date)).scenario == expected()


@pytest.mark.parametrize(
    ("encoding", "separator", "line_end"),
    [("utf-8-sig", ",", "\r\n"), ("utf-16", "\t", "\r\n"), ("cp1252", ";", "\n"), ("mac-roman", "|", "\r")],
)
def test_files_with_a_title_and_empty_rows(encoding, separator, line_end, tmp_path):
    header, *lines = sheet().to_csv(index=False, sep=separator).splitlines()
    lines = [f"Sign-in sheet kept by {NAME}", "", header.upper(), *lines[:5], separator * 3, "", *lines[5:]]
    (tmp_path / "a.csv").write_bytes(line_end.join(lines).encode(encoding))
    fitted = fit(tmp_path / "a.csv")
    assert fitted.scenario == expected()
    assert "volunteers, 2 rows (the first is row 9): the row is empty, so it was left out." in fitted.notes


def test_workbooks(tmp_path):
    path, cells = tmp_path / "a.xlsx", sheet(lambda time: time.date(), lambda time: time.time())
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": [NAME]}).to_excel(book, sheet_name="Cover")
        cells.to_excel(book, sheet_name="January", index=False, startrow=2)
    assert fit(path).scenario == expected()
    with pd.ExcelWriter(path, mode="a") as book:
        cells[:50].to_excel(book, sheet_name=NAME, index=False)
    assert "worksheets 2 and 3" in refusal(path)
    assert fit(f"{path}#January").scenario == expected()
    path.write_bytes(path.read_bytes()[:500])
    assert "damaged" in refusal(path)


@pytest.mark.parametrize(
    ("table", "message", "options"),
    [
        (lambda: sheet("%d/%m/%Y", rows=slice(100)), "row 2, column 'Date'.*--dates", {"dates": "dmy"}),
        (lambda: sheet(clock=hours), "column 'Time in'.*--numbers", {"numbers": "hours"}),
        (lambda: sheet(clock="%I:%M"), "am or pm.*opens", {"base": BASE | {"opens": "09:00"}}),
        (lambda: sheet(clock="%Y-%m-%dT%H:%M-06:00"), "--timezone", {"timezone": "America/Chicago"}),
        (
            lambda: sheet().assign(Arrived="yes"),
            r"3 \('Time in'\) and 5.*--column",
            {"columns": {"in": "time in"}},
        ),
        (
            lambda: sheet().rename(columns={"Time in": "Von"}),
            "for 'in'.*--column",
            {"columns": {"in": "Von"}},
        ),
        (lambda: sheet().rename(columns={"Date": "Tag"}), "no dates.*--column", {"columns": {"date": "Tag"}}),
    ],
)
def test_what_is_ambiguous_is_asked_and_an_option_settles_it(table, message, options):
    with pytest.raises(InputError, match=message):
        fit(table())
    assert fit(table(), **options).scenario == fit(sheet(rows=slice(len(table())))).scenario


@pytest.mark.parametrize("clock", ["%H:%M-17:00", "%H:%M - 17:00", "%H:%MZ"])
def test_a_time_is_not_read_in_part(clock):
    assert "A range needs a column for each end" in refusal(sheet(clock=clock))


def test_dates_with_points_are_not_taken_for_times():
    assert "no time of arrival" in refusal(sheet(clock="%d.%m.%y"), dates="dmy")


def test_a_code_page_is_asked_for_only_where_it_matters(tmp_path):
    log = simulated()[1].replace("casework", "café")
    log.loc[log.index[log["task"] == "café"][0], "task"] = " CA FÉ "
    log.to_csv(tmp_path / "log.csv", index=False, encoding="cp1252")
    assert "--encoding" in refusal(None, customers=tmp_path / "log.csv", base=PEOPLE)
    fitted = vc.fit(customers=tmp_path / "log.csv", base=PEOPLE, encoding="cp1252")
    assert {task.name for task in fitted.scenario.tasks} == {"groceries", "café"}
    assert not any("left out" in note for note in fitted.notes)


def test_every_row_that_is_left_out_is_counted_and_changes_nothing():
    clean = sheet()
    junk = {
        "no time of arrival": [(NAME, "2025-01-07", blank, "-") for blank in ("NA", "", None, "-")] * 100
        + [(NAME, "", "2025-01-07 00:00:00", "")] * 9,
        "cannot be read": [(NAME, "2025-01-07", NAME, ""), (NAME, "2025-02-31", "10:00", "11:00")],
        "the same person": clean[:3].to_numpy().tolist(),
        "outside the opening hours": [(NAME, "2025-01-07", "02:00", "02:10")],
    }
    dirty = pd.DataFrame([row for rows in junk.values() for row in rows], columns=clean.columns)
    fitted = fit(pd.concat([clean, dirty]))
    assert fitted.scenario == expected()
    left_out = [note for note in fitted.notes if "left out" in note]
    for why, rows in junk.items():
        (note,) = (note for note in left_out if why in note)
        assert note.startswith("volunteers, row " if len(rows) == 1 else f"volunteers, {len(rows)} rows")
    assert len(left_out) == len(junk)


@pytest.mark.parametrize(
    ("out", "why"),
    [("", "is blank"), ("23:59", "like a default"), ("08:00", "backwards"), (NAME, "cannot be read")],
)
def test_an_end_that_cannot_be_true_tells_nothing_of_the_stay(out, why):
    table = sheet()
    wrong = table.index[::80] if why == "backwards" else table.index[::10]
    table.loc[wrong, "Time out"] = out
    fitted, without = fit(table), fit(table.drop(wrong))
    assert fitted.scenario.volunteers.batch_weights == expected().volunteers.batch_weights
    assert fitted.estimates["volunteers.batch_weights.0"].rows == len(table)
    assert fitted.estimates["volunteers.stay.mean"] == without.estimates["volunteers.stay.mean"]
    assert any(f" {len(wrong)} rows" in note and why in note for note in fitted.notes)


def test_a_date_written_once_a_day():
    table = sheet()
    assert fit(table.assign(Date=table["Date"].mask(table["Date"].duplicated()))).scenario == expected()


def test_nights_and_a_change_of_the_clocks():
    # The last night runs from 22:00 on 8 March 2025, and Chicago's clocks skip from 02:00 to 03:00.
    times = simulated()[0][["in", "out"]] + pd.Timedelta(days=53, hours=13)
    table = times.apply(lambda each: each.dt.strftime("%H:%M")).assign(date=times["in"].dt.date)
    fitted = fit(table)
    assert (fitted.scenario.opens, fitted.scenario.volunteers) == (22, expected().volunteers)
    assert any("--timezone" in note for note in fitted.notes)
    night = pd.DataFrame(
        {"date": "2025-03-09", "in": [f"01:{m:02}" for m in range(9)], "out": [f"04:1{m}" for m in range(9)]}
    )
    base = BASE | {"opens": "01:00", "horizon": 8}
    stays = [
        fit(night, base=base, timezone=zone).estimates["volunteers.stay.mean"]
        for zone in (None, "America/Chicago")
    ]
    assert stays[0].value - stays[1].value == pytest.approx(1, abs=0.01)


def test_a_service_may_start_a_second_before_its_arrival():
    log = simulated()[1]
    skewed = log.assign(
        started=log["started"].mask(log["started"] == log["arrived"], log["arrived"] - pd.Timedelta("1s"))
    )
    one, other = (vc.fit(customers=each, base=PEOPLE) for each in (log, skewed))
    assert one.scenario == other.scenario
    assert any("out of order" in note for note in other.notes)


def test_no_name_reaches_an_output(tmp_path):
    sheet().to_csv(tmp_path / "headless.csv", index=False, header=False)
    assert "no header" in refusal(tmp_path / "headless.csv")
    for name in ("in", "out", "date", "size"):
        refusal(sheet(), columns={name: "Name"})
    log = simulated()[1]
    few = np.array([f"{NAME} {letter}" for letter in "ABC"])[log.index % 3]
    for table, base in (
        (log.assign(task=[f"{NAME} {row}" for row in log.index]), PEOPLE),
        (log.assign(task=few, Name=few), PEOPLE),
        (log.assign(task=few), "pantry"),
    ):
        assert "--column" in refusal(None, customers=table, base=base)
    refusal(None, customers=log.assign(Visitor=few), base=PEOPLE, columns={"task": "Visitor"})
    fitted = vc.fit(sheet().assign(Group=NAME), log.assign(task=log["task"].mask(log.index < 3, NAME)))
    assert "Müller" not in repr(fitted) + str(fitted.to_dict())
    assert any("3 rows" in note and "rare" in note for note in fitted.notes)


def test_mistakes_in_the_arguments(tmp_path, monkeypatch):
    assert "Did you mean 'out'" in refusal(sheet(), columns={"outt": "x"})
    assert "no table has the heading 'Job'" in refusal(sheet(), columns={"task": "Job"})
    assert "cannot be read" in refusal(tmp_path / "none.csv")
    assert "no timezone" in refusal(sheet(), timezone="Chicago")
    assert "holding_cost" in refusal(sheet(), base=BASE | {"volunteers": {"holding_costs": 1}})
    (tmp_path / "open.csv").write_text('date,in,out\n2025-01-06,"09:00,10:00\n')
    assert "quotation mark" in refusal(tmp_path / "open.csv")
    monkeypatch.setattr(_files, "MAX_ROWS", 10)
    sheet().to_csv(tmp_path / "long.csv")
    assert "1 to 10 rows" in refusal(tmp_path / "long.csv")
