"""Put a plan together: as parts for a terminal or a notebook, and as two pages to print."""

import datetime

import volconv_gym.planning._sheet._layout as layout
from volconv_gym._display import Part, with_blank_lines
from volconv_gym.planning._plan_data import PlanData
from volconv_gym.planning._sheet._door import instructions
from volconv_gym.planning._sheet._evidence import warnings
from volconv_gym.planning._sheet._figure import figure
from volconv_gym.planning._sheet._formats import long_date
from volconv_gym.planning._sheet._manager import sections, small_print
from volconv_gym.planning._sheet._tables import task_table
from volconv_gym.planning._sheet._verdict import verdict, worst_hour


def as_summary(plan: PlanData) -> list[Part]:
    """The verdict, any warnings and the door's limits, for a reader who also has the sheet."""
    return with_blank_lines([[*_verdict_parts(plan), *_note_lines(plan)], _door_parts(plan)])


def as_parts(plan: PlanData) -> list[Part]:
    groups: list[list[Part]] = [
        _verdict_parts(plan),
        [*_door_parts(plan), " ".join(instructions(plan).remarks)],
        [task_table(plan), worst_hour(plan)],
        *([f"{section.title}:", *section.parts] for section in sections(plan)),
        [*_note_lines(plan), small_print(plan)],
    ]
    return with_blank_lines(groups)


def _verdict_parts(plan: PlanData) -> list[Part]:
    headline, backing, _ = verdict(plan)
    return [headline, f"For {long_date(plan.date)}." if plan.date else "", *backing, *warnings(plan)]


def _door_parts(plan: PlanData) -> list[Part]:
    door = instructions(plan)
    return [door.rule, door.table or "", door.order]


def _note_lines(plan: PlanData) -> list[str]:
    return [f"Note: {note}" for note in plan.report.notes]


def as_sheet(plan: PlanData) -> str:
    """Both pages bear a date, so that one morning's sheet is not taken for another's."""
    name = plan.scenario.name
    if plan.date:
        date = long_date(plan.date)
    else:
        date = f"Made on {long_date(datetime.date.today())}"
    return layout.html_document(
        f"Volunteer plan: {name} ({date})",
        door=[layout.title(f"Volunteer plan: {name}", date), *_door_page(plan)],
        manager=[layout.title(f"For the manager: {name}", date), *_manager_page(plan)],
    )


def _door_page(plan: PlanData) -> list[str]:
    door, (headline, _, colour) = instructions(plan), verdict(plan)
    return [
        layout.boxed(headline, [], colour),
        layout.paragraph(door.rule, "rule"),
        layout.limits(door.table) if door.table else "",
        layout.paragraph(door.order, "order"),
        *map(layout.paragraph, door.remarks),
    ]


def _manager_page(plan: PlanData) -> list[str]:
    details = []
    for section in sections(plan):
        details += [layout.heading(section.title), *map(layout.block, section.parts)]
    return [
        layout.boxed(*verdict(plan)),
        *map(layout.paragraph, [*warnings(plan), *_note_lines(plan)]),
        layout.heading("What to expect"),
        layout.block(task_table(plan)),
        f"<figure>{figure(plan)}</figure>",
        layout.paragraph(worst_hour(plan)),
        *details,
        layout.paragraph(small_print(plan), "small"),
    ]
