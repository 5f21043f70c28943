"""The tables of a scenario: its tasks, its stock and its volunteers."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, ClassVar, Self, cast

from pydantic import ConfigDict, Field, ValidationInfo, field_validator, model_validator

from volconv_gym.scenario._fields import (
    AtLeastOne,
    Cap,
    Name,
    NonNegative,
    Positive,
    Share,
    TomlTable,
    Variation,
    WholeNumber,
    key,
)
from volconv_gym.scenario._patience import Patience
from volconv_gym.scenario._piecewise import Rate, Staff, peak
from volconv_gym.scenario._stays import Stay, mean_hours
from volconv_gym.scenario._time import Hours

MAX_BATCH = MAX_MEAN_BUNCH = 1_000


class Task(TomlTable):
    """One kind of work, with its own queue of customers. With a ``work`` law, ``service_rate`` is 1 ÷ its mean."""

    model_config = ConfigDict(title="a [[tasks]] table")
    _is_section = True
    _instead_of: ClassVar = {
        "batch_weights": "for customers who come together, set mean_bunch to the mean size of a bunch",
        "at_opening": "for customers, write waiting_at_opening; for items, move it to the [stock] table",
        "max_on_site": "for this task's customers, write max_queue, and for its volunteers max_crew",
    }

    name: Name = key("the kind of work")
    arrival_rate: Rate = key("customers an hour; on a day, also { from_hour = [0, 3], rate = [30, 100] }")
    service_rate: Positive = key("customers that one volunteer serves in an hour, with exponential work", 0.0)
    holding_cost: NonNegative = key("per hour, for each customer present", 0.0)
    waiting_cost: NonNegative = key("per hour, for each customer not in service", 0.0)
    closing_cost: NonNegative = key("for each customer left at the horizon", 0.0)
    max_queue: Cap | None = key("a customer who finds this many present is lost", None)
    patience: Patience | None = key(
        "how long a customer waits before giving up, written like a stay or as only a mean; by default, for ever",
        None,
    )
    lost_cost: NonNegative = key(
        "for each customer who gives up or finds the queue full; 0 says that losses are meant to be free", 0.0
    )
    max_crew: Cap | None = key(
        "with assigned: a batch that would pass this many volunteers at the task is rejected", None
    )
    stay: Stay | None = key(
        "with assigned: how long this task's volunteers stay, in place of the stay and batch_stay in "
        "[volunteers]",
        None,
    )
    work: Stay | None = key(
        "how long one customer takes, written like a stay; it replaces service_rate", None
    )
    target_wait: Hours | None = key("a customer who waits no longer than this is on time", None)
    staff: Staff | None = key("with assigned: this task's own staff", None)
    waiting_at_opening: NonNegative | None = key(
        "on a day: the mean number who are there when the doors open", None, neutral=0
    )
    mean_bunch: NonNegative | None = key("the mean number of customers who arrive together", None, neutral=1)
    makes: AtLeastOne | None = key(
        "with [stock]: the customers are loads of donations, and a finished one adds this many items", None
    )
    usable: Share | None = key(
        "the chance that a finished load adds anything, such as 0.4; by default 1", None
    )
    uses: AtLeastOne | None = key(
        "with [stock]: the items that each service needs. A task has makes or uses, and not both", None
    )

    @property
    def _states_lost_cost(self) -> bool:
        """A ``lost_cost`` that is left out charges nothing, as 0 does. Only 0 says that this is meant."""
        return "lost_cost" in self.model_fields_set

    @model_validator(mode="before")
    @classmethod
    def _may_clear_lost_cost(cls, data: Any) -> Any:
        if isinstance(data, Mapping) and data.get("lost_cost") is None:
            return {name: value for name, value in data.items() if name != "lost_cost"}
        return data

    @field_validator("mean_bunch")
    @classmethod
    def _is_a_size(cls, mean: float | None) -> float | None:
        if mean is not None and not 1 <= mean <= MAX_MEAN_BUNCH:
            raise ValueError(
                f"is the mean number who arrive together, so it must lie between 1 and {MAX_MEAN_BUNCH:,}; got {mean:g}"
            )
        return mean

    @model_validator(mode="after")
    def _makes_or_uses(self) -> Self:
        if self.makes and self.uses:
            raise ValueError("has both makes and uses; keep one")
        if self.usable and not self.makes:
            raise ValueError("usable is the chance that a load adds its items; add makes, their number")
        return self

    @model_validator(mode="after")
    def _has_one_speed(self) -> Self:
        rate = 1 / mean_hours(self.work) if self.work else self.service_rate
        if not rate:
            raise ValueError("service_rate is missing; add it, or a work law")
        if self.service_rate not in (0, rate):
            raise ValueError("has both service_rate and work; keep one")
        object.__setattr__(self, "service_rate", rate)
        return self


class Stock(TomlTable):
    """The items that some tasks make and others use."""

    model_config = ConfigDict(title="the [stock] table")
    _is_section = True
    _instead_of: ClassVar = {
        "max_queue": "for the most items, write max_items",
        "waiting_at_opening": "for the items at the start, write at_opening",
        "name": "there is only one stock, so remove it",
    }

    max_items: Cap | None = key("donated items that would pass this number are thrown away", None)
    at_opening: WholeNumber = key("the items at the start", 0)
    holding_cost: NonNegative = key("per hour, for each item", 0.0)

    @model_validator(mode="after")
    def _opens_within_its_cap(self) -> Self:
        if self.max_items and self.at_opening > self.max_items:
            raise ValueError(
                f"at_opening is {self.at_opening}, but max_items leaves room for {self.max_items}; change one"
            )
        return self


class _NoStay(Stay):
    """Stands in where no volunteers come. It is never written out, so it cannot pass for a real stay."""


class Volunteers(TomlTable):
    """How volunteers come, stay and cost."""

    model_config = ConfigDict(title="the [volunteers] table")
    _is_section = True
    _instead_of: ClassVar = {
        "mean_bunch": "for volunteers who come together, give the frequency of each size as batch_weights",
        "max_queue": "for the most volunteers, write max_on_site",
    }

    arrival_rate: Rate = key("batches (groups of volunteers) an hour; with staff, it may be 0")
    batch_weights: Annotated[tuple[NonNegative, ...], Field(min_length=1, max_length=MAX_BATCH)] = key(
        "relative frequencies of the batch sizes 1, 2, ...; by default [1]", (1.0,)
    )
    stay: Stay = Field(
        default=cast(Stay, None),
        validate_default=True,
        description='how long each stays. The distribution is "exponential" with mean; "weibull", "gamma" or '
        '"lognormal" with mean and sd; or "observed" with hours = [...]',
    )
    batch_stay: Stay | None = key("a batch of two or more draws one such stay and leaves together", None)
    holding_cost: NonNegative = key("per hour, for each volunteer on site", 0.0)
    idle_cost: NonNegative = key("per hour, for each volunteer without work", 0.0)
    rejection_cost: NonNegative = key("for each volunteer turned away", 0.0)
    max_on_site: Cap | None = key(
        "a batch that would pass this many volunteers on site is rejected whole, and pays rejection_cost",
        None,
    )
    briefing: Hours | None = key("how long after admission a volunteer starts to work", None, neutral=0)
    day_variation: Variation | None = key(
        "on a day: the sd of a factor, with mean 1, on each day's batches", None, neutral=0
    )

    @field_validator("stay", mode="wrap")
    @classmethod
    def _needed_if_any_come(cls, stay: Any, check: Callable[[Any], Stay], given: ValidationInfo) -> Stay:
        if stay is not None:
            return check(stay)
        if peak(given.data.get("arrival_rate", 1)):
            raise ValueError("is missing; add it")
        return _NoStay(distribution="exponential", mean=1)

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
