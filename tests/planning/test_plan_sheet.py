"""What a plan's two pages say, and how they are saved."""

import json
import math
import re
from itertools import product

import pytest
from small_centres import QUICK, VOLUNTEERS, Sheet, centre

import volconv_gym as vc
from volconv_gym.baselines import Threshold


def limits_told(plan, folder):
    """The door's table for a day from 09:00 to 12:00, as the words for each hour."""
    rows = re.findall(r">(\d\d):00–(\d\d):00</td><td[^>]*>(.*?)<", Sheet(plan, folder).door_source)
    told = {hour - 9: words for start, end, words in rows for hour in range(int(start), int(end))}
    assert list(told) == [0, 1, 2]
    return told


def test_the_sheet_says_what_the_rule_does(day_plan, tmp_path):
    text, report = Sheet(day_plan, tmp_path).text, day_plan.report
    told = limits_told(day_plan, tmp_path)
    for (hour, words), here in product(told.items(), range(8)):
        limit = 0 if words == "admit nobody" else int(words)
        assert day_plan.rule.predict([0, here, 1, hour + 0.5])[0] == (here < limit)
    by_hour = report.on_time_by_hour[0]
    worst = 9 + by_hour.index(min(by_hour))
    assert f"The worst hour is {worst:02}:00–{worst + 1:02}:00, when {min(by_hour):.1%} ±" in text
    assert f"desk 10 min {report.on_time[0]:.1%} ±" in text
    assert f"{60 * report.waiting_time[0]:.1f} min ±" in text
    assert f"Volunteers turned away {report.rejected_share:.1%} ±" in text
    assert f"Customers still here at closing {report.left_at_close[0]:.1f} ±" in text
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
    assert not re.search('href="[^#]', sheet.source)
    assert not re.search("<script|<img|url\\([^#]|@import", sheet.source + plan._repr_html_())
    assert plan.report.notes
    assert all(note in sheet.text for note in plan.report.notes)


def test_the_doors_page_has_no_error_and_no_chart(day_plan, crowd_plan, tmp_path):
    for sheet in (Sheet(day_plan, tmp_path), Sheet(crowd_plan, tmp_path)):
        assert not re.search("±|<svg", sheet.door_source)
        assert "This plan meets the target of 80% on time. Admit a group" in sheet.door_page
        assert "On time, %, by hour of arrival" in sheet.manager_page


def test_save_overwrites_nothing_unasked(day_plan, tmp_path):
    (path := tmp_path / "plan.html").write_text("mine")
    with pytest.raises(FileExistsError):
        day_plan.save(path)
    with pytest.raises(ValueError, match=r"must end in \.html"):
        day_plan.save(tmp_path / "plan.pdf")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


def test_the_table_at_the_door_is_the_rule_and_has_no_negative_number(crowd_plan, tmp_path):
    sheet, rule = Sheet(crowd_plan, tmp_path), crowd_plan.rule
    for hour, words in limits_told(crowd_plan, tmp_path).items():
        found = re.fullmatch(
            r"(?:(\d+), plus )?1 for every (\d+) customers(?: beyond the first (\d+))?", words
        )
        start, step, first = (int(number or 0) for number in found.groups())
        for customers, here in product(range(60), range(25)):
            limit = start + max(customers - first, 0) // step
            assert rule.predict([customers, here, 1, hour + 0.5])[0] == (here < limit)
    assert not re.search(r"[-−]\d", sheet.door_page)
    customers, limit = map(
        int, re.search(r"with (\d+) customers here at .* limit is (\d+)", sheet.door_page).groups()
    )
    assert [rule.predict([customers, here, 1, 0])[0] for here in (limit - 1, limit)] == [1, 0]


def test_the_managers_page_has_the_plans_own_numbers(crowd_plan, day_plan, tmp_path):
    sheet, today = Sheet(crowd_plan, tmp_path), crowd_plan.today
    truth = vc.simulate(Threshold(crowd_plan.scenario, 12), crowd_plan.scenario)
    assert abs(today.on_time[0] - truth.on_time[0]) < 4 * math.hypot(
        today.stderr.on_time[0], truth.stderr.on_time[0]
    )
    assert f"Today's limit of 12 {3 * today.volunteers:.1f} ±" in sheet.manager_page
    assert f"On about one day in ten, no more than {crowd_plan.bad_day:.1%} ±" in sheet.manager_page
    assert "About 85 customers a day" in sheet.manager_page
    assert "differs from the average by 60%" in sheet.manager_page
    assert "average days" not in sheet.text
    assert "assumes average days" in Sheet(day_plan, tmp_path).manager_page
    assert day_plan.today is None
    json.dumps(crowd_plan.to_dict(), allow_nan=False)


def test_a_plan_that_meets_its_target_names_the_hour_that_only_staff_could_mend(tmp_path):
    scenario = centre(volunteers=VOLUNTEERS | {"briefing": 0.7, "arrival_rate": 30}, horizon=8, opens="09:00")
    plan = vc.plan(scenario, 0.7, **QUICK)
    assert plan.meets_target
    assert "of the customers who come during 09:00–10:00 are on time" in Sheet(plan, tmp_path).manager_page


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"batch_weights": [0, 0, 0, 1], "max_on_site": 3}, "No group fits: the smallest has 4 people"),
        (
            {"batch_weights": [1, 0, 0, 1], "max_on_site": 1},
            "80% of volunteers come in groups that do not fit",
        ),
        ({"briefing": "4 h"}, "The briefing of 4 h takes up the whole of an average stay"),
    ],
)
def test_a_plan_says_why_volunteers_cannot_help(change, reason):
    plan = vc.plan(centre(volunteers=VOLUNTEERS | change, staff=1), 0.9, effort=0.01, jobs=1)
    assert reason in " ".join(repr(plan).split())
