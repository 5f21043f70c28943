"""The public face of a table of events."""

import json
import zlib
from collections.abc import Mapping
from typing import Self

import numpy as np

from volconv_gym._display import Grid, as_text, with_blank_lines
from volconv_gym._support import Array, InputError, PathLike, user_path, warn
from volconv_gym._support.files import check_destination, write_atomically
from volconv_gym.exact import (
    EventTable,
    ScenarioRows,
    copies_that_fit,
    count_caps,
    count_names,
    option_label,
    start_counts,
)
from volconv_gym.models._counts import Counts
from volconv_gym.models._plain import FORMAT, from_plain, to_plain
from volconv_gym.scenario import (
    Scenario,
    ScenarioLike,
    is_model_file,
    load_scenario,
    periods,
    require,
    suggest,
)


class Model(EventTable):
    """A controlled Markov chain on a grid, written as a table of events, costs and decisions. Time is in hours.

    ``model["line"]`` is a count's value in every state, from which NumPy makes rates and costs. Printed, a model is its
    table. Whatever takes a model keeps it as it stood, so later rows change no result and no env.

    Args:
        counts: Each count's name and cap. A count runs from 0 to its cap, and a state is all the counts.
        start: The counts that a run does not start at 0.
        name: For messages.
    """

    @classmethod
    def from_scenario(
        cls,
        scenario: ScenarioLike,
        counts: Mapping[str, int] | None = None,
        away: Mapping[str, str] | None = None,
    ) -> Self:
        """An exact scenario without a horizon, as a table that you can change.

        Its counts are the tasks by name, then ``"volunteers"`` or each ``"<task> crew"``, and then any ``"stock"``. Its
        decisions are the batch sizes in order.

        Args:
            scenario: Whatever ``load_scenario`` takes.
            counts: More counts, which come after those.
            away: For a crew, the one of those counts that says how many of it are neither at work nor idle, as in
                ``{"volunteers": "resting"}``.
        """
        scenario = load_scenario(scenario)
        require(
            scenario, "steady", "exact", by="Model.from_scenario", otherwise="write the model's rows yourself"
        )
        caps, counts, crews = count_caps(scenario), counts or {}, count_names(scenario).crews
        for count in counts:
            if count in caps:
                raise InputError(
                    f"counts: {scenario.name!r} has a count named {count!r} already; choose another name"
                )
        for crew, count in (away or {}).items():
            if crew not in crews:
                raise InputError(f"away: there is no crew named {crew!r}. {suggest(crew, crews)}")
            if count not in counts:
                raise InputError(f"away: {count!r} is not among the new counts; add it to counts")
        # Bunches and loads take many rows, which may not fit although the grid does.
        copies_that_fit(scenario)
        table = EventTable({**caps, **counts}, start_counts(scenario), name=scenario.name)
        ScenarioRows(table, scenario, periods(scenario)[0], away=away).write()
        return cls._of(table)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the model to a ``.json`` file, which holds its numbers and no code."""
        file = user_path(path)
        if not is_model_file(file):
            raise InputError(f"a model's file ends in .json; got {path}")
        check_destination([file], overwrite)
        write_atomically(file, json.dumps(to_plain(self), indent=1) + "\n")

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a file that ``save`` wrote. Every row is checked again."""
        try:
            data = json.loads(user_path(path).read_bytes())
            if data["format"] != FORMAT:
                raise InputError(f"its format is {data['format']!r}, and a model's is {FORMAT!r}")
            return cls._of(from_plain(data))
        except OSError as failure:
            raise InputError(f"{path} cannot be read: {failure.strerror}") from None
        except InputError as failure:
            raise InputError(f"{path}: {failure}") from None
        except (ValueError, LookupError, TypeError, AttributeError, zlib.error):
            raise InputError(f"{path} is damaged, or is not a file that Model.save wrote") from None

    @classmethod
    def _of(cls, table: EventTable) -> Self:
        """A model with a table's rows so far. Rows are never changed in place, so the two share them."""
        model = cls(table.counts, table.start, name=table.name)
        model._rows = dict(table._rows)
        return model

    def __getitem__(self, count: str) -> Array:
        """The count's value in every state, as an array that broadcasts over the states."""
        return super().__getitem__(count).view(Counts)

    def _steps(self, where: str, change: Mapping[str, int] | None) -> tuple[int, ...]:
        """A scenario may have a batch that never fits. In a user's own row, that is likely a slip."""
        steps = super()._steps(where, change)
        warn(
            f"{where}: changes {count!r} by {step}, and its cap is {cap}, so this can never happen. Raise the cap."
            for (count, cap), step in zip(self.counts.items(), steps, strict=True)
            if abs(step) > cap
        )
        return steps

    def __repr__(self) -> str:
        return f"Model({self.name!r}, {np.prod(self._shape):,} states, {len(self._rows)} rows)"

    def __str__(self) -> str:
        counts = [[count, str(cap), str(self.start[count])] for count, cap in self.counts.items()]
        events = [
            [
                name,
                self._change(row.change),
                _span(row.rate, row.rate > 0) or "0",
                _span(row.cost, row.rate > 0),
                _share(row.rate > 0),
            ]
            for name, row in self._events.items()
        ]
        options = [
            [
                option_label(name, option),
                self._change(option.change),
                str(decision),
                str(number),
                f"{row.rate:.4g}",
                _span(option.cost, option.allowed),
                _share(option.allowed),
            ]
            for decision, (name, row) in enumerate(self._decisions.items(), start=1)
            for number, option in enumerate(row.options)
        ]
        grids = [
            Grid(["count", "cap", "start"], counts),
            Grid(["event", "change", "rate", "cost", "states\nwith a rate"], events, labels=2),
            Grid(["cost", "per hour"], [[name, _span(row.amount)] for name, row in self._costs.items()]),
            Grid(
                ["option", "change", "decision", "action", "asked\nper hour", "cost", "states\nallowed"],
                options,
                2,
            ),
        ]
        title = f"{self.name}: {np.prod(self._shape):,} states"
        return as_text(with_blank_lines([[title], *([grid] for grid in grids if grid.rows)]))

    def _change(self, change: tuple[int, ...]) -> str:
        return ", ".join(f"{count} {step:+}" for count, step in zip(self.counts, change, strict=True) if step)


Problem = Scenario | Model


def is_day(problem: Problem) -> bool:
    """Whether it ends at a horizon, as no model does."""
    return isinstance(problem, Scenario) and problem.horizon is not None


def load_problem(source: ScenarioLike | Model) -> Problem:
    """A model as it stands, the model in a ``.json`` file, or else a scenario."""
    if isinstance(source, Model):
        return snapshot(source)
    if is_model_file(source):
        return Model.load(str(source))
    return load_scenario(source)


def snapshot(model: EventTable) -> Model:
    """A copy that later rows do not change."""
    return Model._of(model)


def with_steps(model: EventTable) -> Model:
    """A snapshot of a model that must be stepped from one decision to the next."""
    if not any(row.rate for row in model._decisions.values()):
        raise InputError(
            f"{model.name!r} never asks a decision, so it has no steps; add one with a rate above 0, or use evaluate"
        )
    return snapshot(model)


def _share(holds: Array) -> str:
    """The share of the states in which something holds."""
    return f"{np.mean(holds):.0%}"


def _span(values: Array, matters: Array | bool = True) -> str:
    """The least and the most of the values that matter; nothing if they are all 0."""
    values, where = np.broadcast_arrays(values, matters)
    if not values[where].any():
        return ""
    least, most = values[where].min(), values[where].max()
    return f"{least:.4g}" if least == most else f"{least:.4g} to {most:.4g}"
