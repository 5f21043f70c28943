"""The scenario format and its validation."""

import math
from typing import Annotated, Any, ClassVar, Self

from pydantic import ConfigDict, Field, ValidationError, model_validator

from volconv_gym.scenario._check import Check
from volconv_gym.scenario._errors import ScenarioError, explain, suggest
from volconv_gym.scenario._fields import Name, Share, TomlTable, Variation, key, name_key, normal_keys
from volconv_gym.scenario._keys import MARKOV_KEYS, keys_to_remove
from volconv_gym.scenario._patience import ExponentialMean
from volconv_gym.scenario._piecewise import (
    PiecewiseRate as PiecewiseRate,
)  # where released pickles look for it
from volconv_gym.scenario._piecewise import Staff, Timetable, peak, steps
from volconv_gym.scenario._tables import Stock, Task, Volunteers, _NoStay, volunteer_hours_per_batch
from volconv_gym.scenario._time import (
    Breaks,
    PositiveHours,
    TimeOfDay,
    hours_reader,
    opening_hour,
    without_clock_times,
)

FORMAT_VERSION = 6
_SHARED_TWINS = {"max_crew": "volunteers.max_on_site", "stay": "volunteers.stay", "staff": "staff at the top"}
MAX_TASKS = 16
MAX_EVENTS_PER_STEP = 1e8


class Scenario(TomlTable):
    """A reception centre: its tasks, its volunteers and its costs. Immutable; time is in hours.

    Make one with ``load_scenario``. The fields are the keys of a scenario file.
    """

    model_config = ConfigDict(title="the top of the file, above the first table")
    _is_section = True
    _instead_of: ClassVar = {
        "days": "a scenario describes one day, whose length is the horizon. Remove it",
        "on_time": "give each task a target_wait, and give the share to plan, as in --on-time 80%",
    }

    version: int = key(
        "the version of the file format. A file of any version may use any key, and a newer version is "
        "refused",
        FORMAT_VERSION,
    )
    name: Name = key("a label for tables and figures; by default, the file's name", "scenario")
    description: str = key("a longer label", "")
    horizon: PositiveHours | None = key(
        "makes the run one day of this length. An arrival_rate or the staff may then change at each "
        "from_hour, which counts from opening",
        None,
    )
    collaborative: bool = key(
        "true puts all volunteers on one customer of the first task that has any", False
    )
    assigned: bool = key(
        "true sends each batch to one task, where it stays; there is then no priority", False
    )
    priority: tuple[Name, ...] | None = key(
        "task names in serving order; by default, descending (holding_cost + waiting_cost) x "
        "service_rate, with ties in file order",
        None,
    )
    tasks: Annotated[tuple[Task, ...], Field(min_length=1, max_length=MAX_TASKS)]
    volunteers: Volunteers = Field(default_factory=lambda: Volunteers(arrival_rate=0))
    opens: TimeOfDay | None = key(
        'the day\'s start, such as "09:00"; a from_hour or a break may then be a clock time', None
    )
    staff: Staff | None = key(
        "servers who are always there; on a day, also { from_hour = [0, 3], count = [7, 3] }", None
    )
    day_variation: Variation | None = key(
        "on a day: the sd of a factor, with mean 1, on each day's customers", None, neutral=0
    )
    breaks: Breaks | None = key(
        'on a day: when no service starts, such as [["12:30", "13:00"]]', None, neutral=()
    )
    availability: Share | None = key(
        "the share of a server's time that goes to customers, such as 0.85", None
    )
    check: Check | None = key(
        "a table that volconv fit writes: the model's waits beside those of the records", None
    )
    stock: Stock | None = None
    finish_service: bool | None = key(
        "true never interrupts a service, for a more urgent task or because a server leaves; not with "
        "collaborative",
        None,
        neutral=False,
    )

    def __init__(self, /, **data: Any) -> None:
        data = normal_keys(data)
        _require_readable(data.pop("version", FORMAT_VERSION))
        if (opens := opening_hour(data.get("opens"))) is not None:
            data = without_clock_times(data, opens, _horizon_in(data))
        try:
            super().__init__(**data)
        except ValidationError as failure:
            raise explain(failure, data) from None

    def __setstate__(self, state: dict[Any, Any]) -> None:
        super().__setstate__(state | {"__dict__": state["__dict__"] | {"version": FORMAT_VERSION}})

    @property
    def is_markov(self) -> bool:
        """Whether stays, work and patience are exponential, everyone leaves alone, and there is no briefing.

        There must also be no ``finish_service``, ``day_variation``, ``waiting_at_opening`` or ``breaks``.
        """
        return not _obstacles_to_markov(self)

    @property
    def is_exact(self) -> bool:
        """Whether it is Markov with every cap set, and so can be scored without sampling if it fits in memory.

        With assigned volunteers it must also have no horizon.
        """
        return not obstacles_to_exactness(self)

    def to_dict(self) -> dict[str, Any]:
        """Plain data that ``load_scenario`` reads back."""
        return self._dump("json")

    def _dump(self, mode: str) -> dict[str, Any]:
        """In pydantic's ``"python"`` mode, a duration remembers that it was written with a unit."""
        data = self.model_dump(mode=mode, exclude_none=True)
        if isinstance(self.volunteers.stay, _NoStay):
            del data["volunteers"]["stay"]
        for task, written in zip(self.tasks, data["tasks"], strict=True):
            if task.work:
                del written["service_rate"]
            if not task._states_lost_cost:
                del written["lost_cost"]
            if isinstance(task.patience, ExponentialMean):
                written["patience"] = task.patience.law.model_dump(mode=mode, exclude_none=True)
        return data

    @model_validator(mode="after")
    def _every_key_has_a_meaning(self) -> Self:
        if self.finish_service and self.collaborative:
            raise ValueError(
                "finish_service: needs one server for each customer, and collaborative puts all on one; remove either"
            )
        if self.assigned and self.priority is not None:
            raise ValueError(
                "priority: has no meaning when each task has its own crew; remove it, or assigned = true"
            )
        if self.assigned and self.staff is not None:
            raise ValueError(
                "staff: with assigned = true, each task has its own; move it into the [[tasks]] tables"
            )
        for task in self.tasks:
            for name, shared in _SHARED_TWINS.items():
                if getattr(task, name) is not None and not self.assigned:
                    raise ValueError(
                        f"tasks.{task.name}.{name}: has no meaning while volunteers move between tasks. "
                        f"Set assigned = true at the top, or use {shared}"
                    )
        return self

    @model_validator(mode="after")
    def _names_agree(self) -> Self:
        names = [task.name for task in self.tasks]
        keys = [name_key(name) for name in names]
        for name in names:
            if keys.count(name_key(name)) > 1:
                raise ValueError(f"tasks: duplicate name {name!r}; give each task its own name")
        for name in self.priority or ():
            if name_key(name) not in keys:
                raise ValueError(f"priority: no task is named {name!r}. {suggest(name, names)}")
        if self.priority is not None and sorted(map(name_key, self.priority)) != sorted(keys):
            raise ValueError(f"priority: list every task once, such as {names}")
        return self

    @model_validator(mode="after")
    def _fits_its_horizon(self) -> Self:
        if self.horizon is not None:
            return self
        for field, timetable in timetables(self).items():
            if isinstance(timetable, TomlTable):
                raise ValueError(f"{field}: a value that varies by the hour needs a horizon; add one")
        if self.opens is not None:
            raise ValueError("opens: is the start of a day; add a horizon, the length of that day")
        for task in self.tasks:
            if task.closing_cost:
                raise ValueError(f"tasks.{task.name}.closing_cost: is paid at the horizon; add a horizon")
        of_a_day = {
            "day_variation": self.day_variation,
            "volunteers.day_variation": self.volunteers.day_variation,
            "breaks": self.breaks,
            **{f"tasks.{task.name}.waiting_at_opening": task.waiting_at_opening for task in self.tasks},
        }
        for field, value in of_a_day.items():
            if value:
                raise ValueError(f"{field}: describes a day; add a horizon, the length of that day")
        return self

    @model_validator(mode="after")
    def _tasks_fit_the_stock(self) -> Self:
        fields = [
            f"tasks.{task.name}.{name}"
            for task in self.tasks
            for name in ("makes", "uses")
            if getattr(task, name)
        ]
        if self.stock is None:
            if fields:
                raise ValueError(
                    f"{fields[0]}: counts items of the stock; add a [stock] table, which may be empty"
                )
            return self
        if not fields:
            raise ValueError(
                "stock: no task makes or uses its items; give a task makes or uses, or remove it"
            )
        is_refilled = any(task.makes and peak(task.arrival_rate) for task in self.tasks)
        for task in self.tasks:
            if task.uses and task.uses > (self.stock.max_items or math.inf):
                raise ValueError(
                    f"tasks.{task.name}.uses: nobody could be served, since the stock never holds {task.uses} "
                    "items; raise stock.max_items"
                )
            if task.uses and self.horizon is None and not is_refilled:
                raise ValueError(
                    f"tasks.{task.name}.uses: the items would run out for good, since no loads come that make "
                    "more; add a task with makes and an arrival_rate, or a horizon"
                )
        return self

    @model_validator(mode="after")
    def _has_servers(self) -> Self:
        if peak(self.staff) or any(peak(task.staff) for task in self.tasks):
            return self
        if "volunteers" not in self.model_fields_set:
            raise ValueError("volunteers: is missing; add it, or set staff for a centre without volunteers")
        if self.volunteers.arrival_rate == 0 and self.horizon is None:
            raise ValueError(
                "volunteers.arrival_rate: must be above 0 unless the scenario has staff or a horizon"
            )
        return self

    @model_validator(mode="after")
    def _steps_stay_short(self) -> Self:
        events = events_per_step(self)
        if events > MAX_EVENTS_PER_STEP:
            raise ValueError(
                f"volunteers.arrival_rate: up to {events:.3g} events per step would pass between two "
                f"batches, past the limit of {MAX_EVENTS_PER_STEP:g}. Check that all rates are per hour"
            )
        return self


def timetables(scenario: Scenario) -> dict[str, Timetable]:
    """Whatever may change during a day, by the name of its field."""
    found: dict[str, Timetable] = {
        f"tasks.{task.name}.arrival_rate": task.arrival_rate for task in scenario.tasks
    }
    found |= {"volunteers.arrival_rate": scenario.volunteers.arrival_rate, "staff": scenario.staff}
    return found | {f"tasks.{task.name}.staff": task.staff for task in scenario.tasks}


def total_at_opening(scenario: Scenario) -> float:
    """The mean number of customers, of all tasks, who are waiting when the doors open."""
    return sum(task.waiting_at_opening or 0 for task in scenario.tasks)


def _obstacles_to_markov(scenario: Scenario) -> list[str]:
    has_own_stays = all(task.stay for task in scenario.tasks)  # then the volunteers' stay is never drawn
    return keys_to_remove(
        scenario, MARKOV_KEYS | {"volunteers.stay.distribution"} if has_own_stays else MARKOV_KEYS
    )


def obstacles_to_exactness(scenario: Scenario) -> list[str]:
    """What would have to change for a scenario to be exact."""
    fixes = []
    for task in scenario.tasks:
        if task.max_queue is None:
            fixes.append(f"set tasks.{task.name}.max_queue")
        if peak(scenario.volunteers.arrival_rate) and not (task.max_crew or scenario.volunteers.max_on_site):
            fixes.append(
                f"set tasks.{task.name}.max_crew" if scenario.assigned else "set volunteers.max_on_site"
            )
    if scenario.stock and scenario.stock.max_items is None:
        fixes.append("set stock.max_items")
    fixes += _obstacles_to_markov(scenario)
    if scenario.assigned and scenario.horizon:
        fixes.append("remove horizon")
    return list(dict.fromkeys(fixes))


def events_per_step(scenario: Scenario) -> float:
    """A bound on the mean number of customer events between two batches."""
    volunteers = scenario.volunteers
    batches = volunteers.arrival_rate
    rarest = min(steps(batches).values())
    # A steady centre without volunteers has no steps, so an hour stands in for one.
    gap = 1 / (max(rarest, 1 / (scenario.horizon or math.inf)) or 1.0)
    arrivals = sum(peak(task.arrival_rate) for task in scenario.tasks)
    on_site = peak(batches) * volunteer_hours_per_batch(volunteers)
    on_site = min(on_site, volunteers.max_on_site or on_site)
    on_site += sum(map(peak, (scenario.staff, *(task.staff for task in scenario.tasks))))
    per_hour = arrivals + on_site * max(task.service_rate for task in scenario.tasks)
    return total_at_opening(scenario) + gap * per_hour


def _horizon_in(data: dict[str, Any]) -> float | None:
    """The length of the day, before the rest is validated. One that is missing or wrong is reported then."""
    try:
        return hours_reader().validate_python(data.get("horizon"))
    except ValueError:
        return None


def _require_readable(version: Any) -> None:
    # Checked before all else: the keys of a newer file would be reported as typing mistakes.
    if str(version).strip().removesuffix(".0") not in map(str, range(1, FORMAT_VERSION + 1)):
        raise ScenarioError(
            f"version: this release reads versions up to {FORMAT_VERSION}; got {version!r}. "
            "If a newer release wrote the scenario, upgrade volconv-gym"
        )
