"""Select rows by a column's value, by weekday and by date."""

from collections.abc import Mapping

import numpy as np

from volconv_gym._support import Array, InputError
from volconv_gym.fitting._notes import MAJOR, Notes, column_option
from volconv_gym.fitting._reading._headings import SELECTOR
from volconv_gym.fitting._reading._hours import day_of, find_hours
from volconv_gym.fitting._reading._labels import label_numbers
from volconv_gym.fitting._reading._options import Options
from volconv_gym.fitting._reading._table import Table, distinct, label_key, tidy
from volconv_gym.fitting._reading._times import Entries
from volconv_gym.fitting._records import DAY, Rows, has_calendar, weekday_of


def select(
    tables: Mapping[str, Table], entries: Mapping[str, Entries], options: Options, notes: Notes
) -> dict[str, Entries]:
    """Select by date the rows that were already selected by value, and make sure that they are of one site."""
    for heading in options.only:
        _check_selector(heading, tables, notes)
    selected = dict(entries)
    if options.weekdays is not None or options.since is not None:
        # The hours after midnight belong to the day on which the doors opened.
        hours = find_hours(list(selected.values()), None, None)
        selected = {
            kind: _by_date(rows, day_of(rows.came, hours), options) for kind, rows in selected.items()
        }
    for kind, rows in selected.items():
        _refuse_several_sites(tables[kind], rows)
    return selected


def _check_selector(heading: str, tables: Mapping[str, Table], notes: Notes) -> None:
    having = [table for table in tables.values() if SELECTOR + heading in table]
    if not having:
        raise InputError(f"only: no table has the heading {heading!r}.")
    if len(having) == len(tables) or heading.startswith(f"{having[0].kind}."):
        return
    (table,), (other,) = having, tables.keys() - {having[0].kind}
    if table.headings.get("site") == table.headings[SELECTOR + heading]:
        raise InputError(
            f"{other}: there is no column {heading!r}. Are all of these rows of the site that you selected? If so, "
            f'write --only "{table.kind}.{heading}=VALUE". If not, add that column.'
        )
    notes.add(f"{other}: there is no column {heading!r} to select by, so all rows were used.", 2 * MAJOR)


def selected_by_value(table: Table, rows: Rows, options: Options) -> Array:
    """Which rows have a wanted value under every heading of ``only`` that the table has."""
    is_selected = np.ones(len(rows), bool)
    for heading, values in options.only.items():
        if SELECTOR + heading in table:
            codes, texts = distinct(table.column(SELECTOR + heading, rows))
            wanted = {_value_key(tidy(value)) for value in values}
            is_selected &= np.array([_value_key(text) in wanted for text in texts])[codes]
            if not is_selected.any():
                raise InputError(
                    f"only: no row of the {table.kind} has {' or '.join(map(repr, values))} as {heading!r}."
                )
    return is_selected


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


def _refuse_several_sites(table: Table, entries: Entries) -> None:
    """Unless the user has selected them."""
    if "site" not in table:
        return
    heading, sites = table.headings["site"], label_numbers(table.column("site", entries)).max() + 1
    is_selected = any(name.startswith(SELECTOR) and its == heading for name, its in table.headings.items())
    if sites > 1 and not is_selected:
        raise InputError(
            f"{table.kind}: the column {heading!r} has {sites} values. Are they separate centres? If so, fit one at "
            f'a time with --only "{heading}=VALUE" (only={{{heading!r}: ...}} in Python). If they share one line '
            f"and one door, use {column_option('site', None)}."
        )
