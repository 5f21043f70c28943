"""Put a plan together: as parts for a terminal or a notebook, and as two pages to print."""

import volconv_gym.planning._sheet._layout as layout
from volconv_gym._display import Grid, Part, with_blank_lines
from volconv_gym.planning._plan_data import PlanData
from volconv_gym.planning._sheet._door import instructions
from volconv_gym.planning._sheet._evidence import warnings
from volconv_gym.planning._sheet._figure import figures
from volconv_gym.planning._sheet._manager import sections, small_print
from volconv_gym.planning._sheet._tables import task_table
from volconv_gym.planning._sheet._verdict import notes, verdict, worst_hour


def as_parts(plan: PlanData) -> list[Part]:
    door, (headline, backing, _) = instructions(plan), verdict(plan)
    groups: list[list[Part]] = [
        [headline, backing, *warnings(plan.scenario.check)],
        [door.lead, *(f"{label}: {line}" for label, line in door.lines), *door.tables, door.remarks],
        [task_table(plan), worst_hour(plan)],
        *([f"{section.title}:", *section.parts] for section in sections(plan)),
        [*(f"Note: {note}" for note in notes(plan)), small_print(plan)],
    ]
    return with_blank_lines(groups)


def as_sheet(plan: PlanData) -> str:
    title = f"Volunteer plan: {plan.scenario.name}"
    return layout.html_document(title, [[layout.title(title), *_door_page(plan)], _manager_page(plan)])


def _door_page(plan: PlanData) -> list[layout.Block]:
    door = instructions(plan)
    return [
        layout.boxed(*verdict(plan)),
        *_blocks(*warnings(plan.scenario.check)),
        layout.heading("At the door"),
        *_blocks(door.lead),
        layout.lookup_tables(door.tables) if door.tables else layout.labelled_lines(door.lines),
        *_blocks(door.remarks),
        layout.heading("What customers can expect"),
        *_blocks(task_table(plan)),
        *figures(plan),
        *_blocks(worst_hour(plan)),
        *(layout.small_paragraph(f"Note: {note}") for note in notes(plan)),
    ]


def _manager_page(plan: PlanData) -> list[layout.Block]:
    blocks = [layout.title(f"For the manager: {plan.scenario.name}")]
    for section in sections(plan):
        blocks += [layout.heading(section.title), *_blocks(*section.parts)]
    return [*blocks, layout.small_paragraph(small_print(plan))]


def _blocks(*parts: Part) -> list[layout.Block]:
    return [
        layout.table(part) if isinstance(part, Grid) else layout.paragraph(part) for part in parts if part
    ]
