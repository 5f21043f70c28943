"""What a fit prints: first the check, then the estimates, and then the most important notes."""

from collections.abc import Mapping, Sequence
from typing import Any

from volconv_gym._display import Grid, Part, with_blank_lines
from volconv_gym.fitting._measured import Measured, WithRemark
from volconv_gym.fitting._notes import counted
from volconv_gym.fitting._toml import shown
from volconv_gym.scenario import Check, Waits

_MOST_NOTES = 5
_ANSWERS = {True: "yes", False: "NO", None: "cannot tell"}
_HEADLINES = {
    True: "The model reproduces the recorded waits.",
    False: "The model does not reproduce the recorded waits, so a plan made on it may not hold.",
    None: "The check cannot tell whether the model is right. Its waits differ from the recorded ones, but with so "
    "few days that may be chance.",
}
# For the keys whose own names would not tell a reader what they are.
_LABELS = {
    "day_variation": "variation between days, as a share",
    "availability": "share of workers serving while customers wait",
    "patience": "wait before giving up",
    "mean_bunch": "mean number who come together",
    "batch_stay": "stay of a group",
    "work": "service time",
}


def printout(
    check: Check,
    tree: Mapping[str, Any],
    summary: Sequence[str],
    notes: Sequence[str],
    missing: Sequence[str],
) -> list[Part]:
    # Days that are not alike make all the rest doubtful, so that note comes before the check.
    lead = 0 if check.days_are_alike else 1
    groups: list[Sequence[Part]] = [
        [f"Warning: {note}" for note in notes[:lead]],
        _check(check),
        summary,
        _rates(tree),
        _numbers(tree),
        [f"Note: {note}" for note in notes[lead:_MOST_NOTES]],
    ]
    if len(notes) > _MOST_NOTES:
        groups.append(
            [
                f"The end of the saved .toml file has {counted(len(notes) - _MOST_NOTES, 'more note')}, "
                "with any rows that were left out."
            ]
        )
    return with_blank_lines([*groups, missing])


def _check(check: Check) -> list[Part]:
    if not check.tasks:
        return [
            "The fit could not be checked, so we cannot tell whether the model is right. A check needs a complete "
            "scenario and a log with waits."
        ]
    rows = []
    for task in check.tasks:
        rows.append([task.task, "records", *_cells(task.recorded), ""])
        rows.append(["", "model", *_cells(task.modelled), _ANSWERS[task.agrees]])
    return [
        _HEADLINES[check.agrees],
        Grid(["task", "", "on time, %", "mean wait, min", "gave up, %", "agree?"], rows, labels=2),
        "For a task with a target wait, only the shares on time decide whether the two agree.",
    ]


def _cells(waits: Waits) -> list[str]:
    def cell(name: str, factor: int) -> str:
        value, error = getattr(waits, name), getattr(waits.stderr, name)
        if value is None:
            return "no target"
        digits = 2 if factor * error < 0.095 else 1
        return f"{factor * value:.{digits}f} ± {max(factor * error, 0.01):.{digits}f}"

    return [cell("on_time", 100), cell("waiting_time", 60), cell("gave_up_share", 100)]


def _tables(tree: Mapping[str, Any]) -> list[tuple[str, Mapping[str, Any]]]:
    """Each table of the scenario with its label. A task's name is shown as it is."""
    return [("volunteers", tree["volunteers"]), *((task["name"], task) for task in tree["tasks"])]


def _rates(tree: Mapping[str, Any]) -> list[Part]:
    """The table of arrival rates. Where only another column's rate changes, a cell says "as above"."""
    headers, columns = [], []
    for label, table in _tables(tree):
        rate = table.get("arrival_rate")
        if isinstance(rate, Mapping) and isinstance(rate.get("from_hour"), WithRemark):
            headers.append("volunteer batches" if table is tree["volunteers"] else label)
            columns.append({number.label: " ".join(shown(number)) for number in rate["rate"]})
    if not columns:
        return []
    opens = next(iter(columns[0]))
    starts = sorted(
        {start for column in columns for start in column}, key=lambda start: (start < opens, start)
    )
    rows = [[start, *(column.get(start, "as above") for column in columns)] for start in starts]
    return [Grid(["arrivals per hour", *headers], rows)]


def _numbers(tree: Mapping[str, Any]) -> list[Part]:
    rows = []

    def add(label: str, number: Any) -> None:
        if isinstance(number, Measured):
            rows.append([label, *shown(number), f"{number.rows:,}"])

    for prefix, table in [("", tree), *((f"{label}: ", table) for label, table in _tables(tree))]:
        for key, value in table.items():
            label = prefix + _LABELS.get(key, key.replace("_", " "))
            if key == "batch_weights":
                for share in value:
                    if isinstance(share, Measured) and share.value:
                        add(f"share of batches, {share.label}", share)
            elif isinstance(value, Mapping) and isinstance(value.get("distribution"), WithRemark):
                add(f"{label}, mean", value["mean"])
                add(f"{label}, standard deviation", value.get("sd"))
            else:
                add(label, value)
    parts: list[Part] = [Grid(["", "estimate", "standard error", "rows"], rows)] if rows else []
    if isinstance(breaks := tree.get("breaks"), WithRemark):
        parts += [f"No service starts from {start} to {end}." for start, end in breaks.value]
    return parts
