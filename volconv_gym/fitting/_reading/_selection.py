"""Select rows by a column's value, by weekday and by date."""

from collections.abc import Mapping

import numpy as np

from volconv_gym._support import Array, InputError
from volconv_gym.fitting._notes import MAJOR, Notes
from volconv_gym.fitting._reading._headings import SELECTOR
from volconv_gym.fitting._reading._hours import day_of, find_hours
from volconv_gym.fitting._reading._labels import label_numbers
from volconv_gym.fitting._reading._options import Options
from volconv_gym.fitting._reading._table import Table, distinct, label_key, tidy
from volconv_gym.fitting._reading._times import Entries
from volconv_gym.fitting._records import DAY, has_calendar, weekday_of


def select(
    tables: Mapping[str, Table], entries: Mapping[str, Entries], options: Options, notes: Notes
) -> dict[str, Entries]:
    for heading in options.only:
        lacking = [kind for kind, table in tables.items() if SELECTOR + heading not in table]
        if len(lacking) == len(tables):
            raise InputError(f"only: no table has the heading {heading!r}.")
        for kind in lacking:
            notes.add(
                f"{kind}: there is no column {heading!r} to select by, so all rows were used.", 2 * MAJOR
            )
    selected = {kind: _by_value(tables[kind], rows, options) for kind, rows in entries.items()}
    if options.weekdays is not None or options.since is not None:
        # The hours after midnight belong to the day on which the doors opened.
        hours = find_hours(list(selected.values()), None, None)
        selected = {
            kind: _by_date(rows, day_of(rows.came, hours), options) for kind, rows in selected.items()
        }
    for kind, rows in selected.items():
        _note_several_sites(tables[kind], rows, notes)
    return selected


def _by_value(table: Table, entries: Entries, options: Options) -> Entries:
    for heading, values in options.only.items():
        if SELECTOR + heading in table:
            codes, texts = distinct(table.column(SELECTOR + heading, entries))
            wanted = {_value_key(tidy(value)) for value in values}
            entries = entries.where(np.array([_value_key(text) in wanted for text in texts])[codes])
            if not len(entries):
                raise InputError(
                    f"only: no row of the {table.kind} has {' or '.join(map(repr, values))} as {heading!r}."
                )
    return entries


def _value_key(text: str) -> str:
    """A label's key without ".0", since whole numbers in a column with blanks may have been saved as decimals."""
    return label_key(text).removesuffix(".0")


def _by_date(entries: Entries, day: Array, options: Options) -> Entries:
    if not has_calendar(entries.came // DAY):
        raise InputError(f"{entries.kind}: to select by weekday or by date, the rows need dates with a year.")
    is_wanted = np.ones(len(entries), bool)
    if options.weekdays is not None:
        is_wanted &= np.isin(weekday_of(day), options.weekdays)
    if options.since is not None:
        is_wanted &= day >= options.since
    if not is_wanted.any():
        raise InputError(f"{entries.kind}: no row is on the days that --weekdays and --since select.")
    return entries.where(is_wanted)


def _note_several_sites(table: Table, entries: Entries, notes: Notes) -> None:
    if "site" in table and (sites := label_numbers(table.column("site", entries)).max() + 1) > 1:
        heading = table.headings["site"]
        notes.add(
            f"{table.kind}: the column {heading!r} has {sites} values, and their rows were pooled as one centre. "
            f'To fit one of them, use --only "{heading}=VALUE" (only={{{heading!r}: ...}} in Python).',
            1.0,
        )
