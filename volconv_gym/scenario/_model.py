"""The scenario format and its validation."""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import ConfigDict, Discriminator, Field, Tag, ValidationError, field_validator, model_validator

from volconv_gym.scenario._errors import ScenarioError, explain, suggest
from volconv_gym.scenario._fields import Cap, Name, NonNegative, Positive, Table, name_key, normal_keys
from volconv_gym.scenario._stays import Stay, mean_hours

FORMAT_VERSION = 2
# What version 2 added. A scenario that uses none of it is written as version 1, which older releases read too.
_TASK_KEYS_OF_VERSION_2 = ("patience", "lost_cost", "max_crew", "stay")
MAX_TASKS = 16
MAX_BATCH = 1_000
MAX_RATE_CHANGES = 1_000
MAX_EVENTS_PER_STEP = 1e8


class PiecewiseRate(Table):
    """``rate[k]`` holds from ``from_hour[k]`` until the next entry."""

    model_config = ConfigDict(title="a piecewise arrival_rate")

    from_hour: Annotated[tuple[NonNegative, ...], Field(min_length=1, max_length=MAX_RATE_CHANGES)]
    rate: tuple[NonNegative, ...]

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if len(self.from_hour) != len(self.rate):
            raise ValueError("from_hour and rate must have the same length: give one rate for each hour")
        if self.from_hour[0] != 0 or any(a >= b for a, b in pairwise(self.from_hour)):
            raise ValueError(f"from_hour must start at 0 and increase; got {list(self.from_hour)}")
        return self


Rate = Annotated[
    Annotated[NonNegative, Tag("<constant>")] | Annotated[PiecewiseRate, Tag("<piecewise>")],
    Discriminator(lambda rate: "<piecewise>" if isinstance(rate, Mapping | PiecewiseRate) else "<constant>"),
]


def peak(rate: float | PiecewiseRate) -> float:
    """The highest value of a rate."""
    return max(rate.rate) if isinstance(rate, PiecewiseRate) else rate


class Task(Table):
    """One kind of work, with its own queue of customers."""

    model_config = ConfigDict(title="a [[tasks]] table")

    name: Name
    arrival_rate: Rate
    service_rate: Positive
    holding_cost: NonNegative = 0.0
    waiting_cost: NonNegative = 0.0
    closing_cost: NonNegative = 0.0
    max_queue: Cap | None = None
    patience: Positive | None = None
    lost_cost: NonNegative = 0.0
    max_crew: Cap | None = None
    stay: Stay | None = None


class Volunteers(Table):
    """How volunteers come, stay and cost."""

    model_config = ConfigDict(title="the [volunteers] table")

    arrival_rate: Rate
    batch_weights: Annotated[tuple[NonNegative, ...], Field(min_length=1, max_length=MAX_BATCH)] = (1.0,)
    stay: Stay
    batch_stay: Stay | None = None
    holding_cost: NonNegative = 0.0
    idle_cost: NonNegative = 0.0
    rejection_cost: NonNegative = 0.0
    max_on_site: Cap | None = None

    @field_validator("batch_weights")
    @classmethod
    def _some_weight(cls, weights: tuple[float, ...]) -> tuple[float, ...]:
        if not any(weights):
            raise ValueError("are all 0; give at least one batch size a positive weight")
        return weights


def volunteer_hours_per_batch(volunteers: Volunteers, own_stay: Stay | None = None) -> float:
    """E[B × stay], over the batches that can fit on site, at a task that may have its own stay."""
    alone = mean_hours(own_stay or volunteers.stay)
    together = mean_hours(own_stay or volunteers.batch_stay or volunteers.stay)
    weights = enumerate(volunteers.batch_weights[: volunteers.max_on_site], start=1)
    hours = sum(weight * size * (alone if size == 1 else together) for size, weight in weights)
    return hours / sum(volunteers.batch_weights)


class Scenario(Table):
    """A reception centre: its tasks, its volunteers and its costs. Immutable; time is in hours.

    Make one with ``load_scenario``. The fields are the keys of a scenario file.
    """

    model_config = ConfigDict(title="the top of the file, above the first table")

    version: int = 1
    name: Name = "scenario"
    description: str = ""
    horizon: Positive | None = None
    collaborative: bool = False
    assigned: bool = False
    priority: tuple[Name, ...] | None = None
    tasks: Annotated[tuple[Task, ...], Field(min_length=1, max_length=MAX_TASKS)]
    volunteers: Volunteers

    def __init__(self, /, **data: Any) -> None:
        data = normal_keys(data)
        _require_readable(data.pop("version", FORMAT_VERSION))
        try:
            super().__init__(**data)
            if self.assigned or any(
                getattr(task, key) for task in self.tasks for key in _TASK_KEYS_OF_VERSION_2
            ):
                super().__init__(**data | {"version": 2})
        except ValidationError as failure:
            raise explain(failure, data) from None

    @property
    def is_markov(self) -> bool:
        """Whether stays are exponential and everyone leaves alone."""
        stays = (task.stay or self.volunteers.stay for task in self.tasks)
        return (
            all(stay.distribution == "exponential" for stay in stays) and self.volunteers.batch_stay is None
        )

    @property
    def is_exact(self) -> bool:
        """Whether it is Markov with every cap set, and so can be scored without sampling if it fits in memory.

        With assigned volunteers it must also have no horizon.
        """
        return not obstacles_to_exactness(self)

    def to_dict(self) -> dict[str, Any]:
        """Plain data that ``load_scenario`` reads back."""
        newer: Any = {"assigned": True, "tasks": {"__all__": set(_TASK_KEYS_OF_VERSION_2)}}
        return self.model_dump(mode="json", exclude_none=True, exclude=newer if self.version == 1 else None)

    @model_validator(mode="after")
    def _every_key_has_a_meaning(self) -> Self:
        if self.assigned and self.priority is not None:
            raise ValueError(
                "priority: has no meaning when each task has its own crew; remove it, or assigned = true"
            )
        for task in self.tasks:
            for key, shared in (("max_crew", "max_on_site"), ("stay", "stay")):
                if getattr(task, key) is not None and not self.assigned:
                    raise ValueError(
                        f"tasks.{task.name}.{key}: has no meaning while volunteers move between tasks. "
                        f"Set assigned = true at the top, or use volunteers.{shared}"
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
        rates = {f"tasks.{task.name}": task.arrival_rate for task in self.tasks}
        for field, rate in {**rates, "volunteers": self.volunteers.arrival_rate}.items():
            if isinstance(rate, PiecewiseRate):
                raise ValueError(f"{field}.arrival_rate: a rate that varies needs a horizon; add one")
        for task in self.tasks:
            if task.closing_cost:
                raise ValueError(f"tasks.{task.name}.closing_cost: is paid at the horizon; add a horizon")
        if self.volunteers.arrival_rate == 0:
            raise ValueError("volunteers.arrival_rate: must be above 0 unless the scenario has a horizon")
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


def obstacles_to_exactness(scenario: Scenario) -> list[str]:
    """What would have to change for a scenario to be exact."""
    fixes, volunteers = [], scenario.volunteers
    for task in scenario.tasks:
        if task.max_queue is None:
            fixes.append(f"set tasks.{task.name}.max_queue")
        if not (task.max_crew or volunteers.max_on_site):
            fixes.append(
                f"set tasks.{task.name}.max_crew" if scenario.assigned else "set volunteers.max_on_site"
            )
        if (task.stay or volunteers.stay).distribution != "exponential":
            fixes.append(f"make {f'tasks.{task.name}' if task.stay else 'volunteers'}.stay exponential")
    if volunteers.batch_stay is not None:
        fixes.append("remove volunteers.batch_stay")
    if scenario.assigned and scenario.horizon:
        fixes.append("remove horizon")
    return list(dict.fromkeys(fixes))


def events_per_step(scenario: Scenario) -> float:
    """A bound on the mean number of customer events between two batches."""
    volunteers = scenario.volunteers
    batches = volunteers.arrival_rate
    rarest = min(batches.rate) if isinstance(batches, PiecewiseRate) else batches
    gap = 1 / max(rarest, 1 / (scenario.horizon or math.inf))
    arrivals = sum(peak(task.arrival_rate) for task in scenario.tasks)
    on_site = peak(batches) * volunteer_hours_per_batch(volunteers)
    on_site = min(on_site, volunteers.max_on_site or on_site)
    return gap * (arrivals + on_site * max(task.service_rate for task in scenario.tasks))


def _require_readable(version: Any) -> None:
    # Checked before all else: the keys of a newer file would be reported as typing mistakes.
    if str(version).strip().removesuffix(".0") not in map(str, range(1, FORMAT_VERSION + 1)):
        raise ScenarioError(
            f"version: this release reads versions up to {FORMAT_VERSION}; got {version!r}. "
            "If a newer release wrote the scenario, upgrade volconv-gym"
        )
