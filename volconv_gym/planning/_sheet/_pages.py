"""Put a plan together: as parts for a terminal or a notebook, and as two pages to print."""

import datetime

import volconv_gym.planning._sheet._layout as layout
from volconv_gym._display import Grid, Part, with_blank_lines
from volconv_gym.planning._plan_data import PlanData
from volconv_gym.planning._sheet._door import Instructions, instructions
from volconv_gym.planning._sheet._evidence import warnings
from volconv_gym.planning._sheet._figure import figures
from volconv_gym.planning._sheet._formats import long_date
from volconv_gym.planning._sheet._manager import sections, small_print
from volconv_gym.planning._sheet._tables import task_table
from volconv_gym.planning._sheet._verdict import notes, verdict, worst_hour


def as_summary(plan: PlanData) -> list[Part]:
    """The verdict, any warnings and the door's limits, for a reader who also has the sheet."""
    return with_blank_lines([[*_verdict_parts(plan), *_note_lines(plan)], _door_parts(instructions(plan))])


def as_parts(plan: PlanData) -> list[Part]:
    door = instructions(plan)
    groups: list[list[Part]] = [
        _verdict_parts(plan),
        [*_door_parts(door), door.remarks],
        [task_table(plan), worst_hour(plan)],
        *([f"{section.title}:", *section.parts] for section in sections(plan)),
        [*_note_lines(plan), small_print(plan)],
    ]
    return with_blank_lines(groups)


def _verdict_parts(plan: PlanData) -> list[Part]:
    headline, backing, _ = verdict(plan)
    return [headline, f"For {long_date(plan.date)}." if plan.date else "", *backing, *warnings(plan)]


def _door_parts(door: Instructions) -> list[Part]:
    return [door.lead, *(f"{label}: {line}" for label, line in door.lines), *door.tables]


def _note_lines(plan: PlanData) -> list[str]:
    return [f"Note: {note}" for note in notes(plan)]


def as_sheet(plan: PlanData) -> str:
    """Both pages bear a date, so that one morning's sheet is not taken for another's."""
    name = plan.scenario.name
    if plan.date:
        date = long_date(plan.date)
    else:
        date = f"Made on {long_date(datetime.date.today())}"
    pages = [
        [layout.title(f"Volunteer plan: {name}", date), *_door_page(plan)],
        [layout.title(f"For the manager: {name}", date), *_manager_page(plan)],
    ]
    return layout.html_document(f"Volunteer plan: {name} ({date})", pages)


def _door_page(plan: PlanData) -> list[layout.Block]:
    door = instructions(plan)
    return [
        layout.boxed(*verdict(plan)),
        *_blocks(*warnings(plan)),
        layout.heading("At the door"),
        *_blocks(door.lead),
        layout.lookup_tables(door.tables) if door.tables else layout.labelled_lines(door.lines),
        *_blocks(door.remarks),
        layout.heading("What to expect"),
        *_blocks(task_table(plan)),
        *figures(plan),
        *_blocks(worst_hour(plan)),
        *map(layout.small_paragraph, _note_lines(plan)),
    ]


def _manager_page(plan: PlanData) -> list[layout.Block]:
    blocks = []
    for section in sections(plan):
        blocks += [layout.heading(section.title), *_blocks(*section.parts)]
    return [*blocks, layout.small_paragraph(small_print(plan))]


def _blocks(*parts: Part) -> list[layout.Block]:
    return [
        layout.table(part) if isinstance(part, Grid) else layout.paragraph(part) for part in parts if part
    ]
