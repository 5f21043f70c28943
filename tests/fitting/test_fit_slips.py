"""The slips that real records have are named, and move no estimate."""

import numpy as np
import pandas as pd
import pytest
from sample_records import BASE, MINUTE, log, note_with, numbers, sheet

import volconv_gym as vc

pytestmark = pytest.mark.usefixtures("quick_fits")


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
