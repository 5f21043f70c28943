"""What a plan's two pages say, and how they are saved."""

import json
import math
import re
from itertools import product

import pytest
from small_centres import QUICK, VOLUNTEERS, Sheet, centre

import volconv_gym as vc
from volconv_gym.baselines import Threshold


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
    assert not re.search("<script|<img|url\\(|@import", sheet.source + plan._repr_html_())
    assert plan.report.notes
    assert all(note in sheet.text for note in plan.report.notes)


def test_a_longer_plan_is_printed_smaller(day_plan, tmp_path):
    tasks = [{"name": f"{'A very long name ' * 5}{number}", "arrival_rate": 1} for number in range(12)]
    sheets = [
        Sheet(plan, tmp_path)
        for plan in (day_plan, vc.plan(centre(*tasks, horizon=2, staff=9), 0.5, **QUICK))
    ]
    short, long = (float(re.search(r"#page-1 { font-size: ([\d.]+)pt", sheet.source)[1]) for sheet in sheets)
    assert short >= 10 > 8 > long >= 6
    assert all(task["name"] in sheets[1].text for task in tasks)


def test_save_overwrites_nothing_unasked(day_plan, tmp_path):
    (path := tmp_path / "plan.html").write_text("mine")
    with pytest.raises(FileExistsError):
        day_plan.save(path)
    with pytest.raises(ValueError, match=r"must end in \.html"):
        day_plan.save(tmp_path / "plan.pdf")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


def test_the_table_at_the_door_is_the_rule_and_has_no_negative_number(crowd_plan, tmp_path):
    sheet, rule = Sheet(crowd_plan, tmp_path), crowd_plan.rule
    table = re.search(r'class="lookup".*?</table>', sheet.source, re.DOTALL)[0]
    starts = [int(hour) - 9 for hour in re.findall(r"<th>(\d\d):00–", table)]
    rows = [re.findall(r">([\w ]+)<", row) for row in table.split("<tr>")[2:]]
    assert starts == list(rule.from_hour)
    told = []
    for crowd, *cells in rows:
        fewest, most = map(int, crowd.split(" to "))
        told += range(fewest, most + 1)
        for customers, (hour, cell), here in product(
            (fewest, most), zip(starts, cells, strict=True), range(40)
        ):
            limit = 0 if cell == "none" else int(cell)
            assert rule.predict([customers, here, 1, hour + 0.5])[0] == (here < limit)
    assert told == list(range(len(told)))
    assert len(told) > 20
    assert not re.search(r"[-−]\d", sheet.door_page)
    example = (
        r"(\d\d):00–\S+ as an example\. With (\d+) to \d+ customers here, "
        r"admit a group while fewer than (\d+) volunteers"
    )
    hour, customers, limit = map(int, re.search(example, sheet.text).groups())
    assert [rule.predict([customers, here, 1, hour - 9])[0] for here in (limit - 1, limit)] == [1, 0]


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
    assert "assumes average days" in Sheet(day_plan, tmp_path).door_page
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
