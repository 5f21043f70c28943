"""How a fitted scenario compared with the records that it came from. ``fit`` writes this, and ``plan`` shows it."""

from pydantic import ConfigDict

from volconv_gym.scenario._fields import Cap, Name, NonNegative, TomlTable


class WaitMeasures(TomlTable):
    """A wait runs from arrival to the first start of service, since no log shows a later pause.

    Attributes:
        on_time: The share served within the task's ``target_wait``; ``None`` if it has none.
        waiting_time: The mean wait, in hours.
        gave_up_share: The share who left before they were served.
    """

    model_config = ConfigDict(title="the [check] table")

    on_time: NonNegative | None = None
    waiting_time: NonNegative
    gave_up_share: NonNegative


class Waits(WaitMeasures):
    """The measures, and the standard error of each as ``stderr``."""

    stderr: WaitMeasures


class TaskCheck(TomlTable):
    """One task's waits, as the log has them and as the fitted scenario gives them."""

    model_config = ConfigDict(title="a [[check.tasks]] table")

    task: Name
    agrees: bool
    recorded: Waits
    modelled: Waits


class Check(TomlTable):
    """What a plan must say of the records. It changes nothing in the model.

    Attributes:
        days: How many days the records cover.
        days_are_alike: False if they hold kinds of day with different hours, or demand has a trend.
        warnings: The weightiest notes. They name rows, so they do not count when scenarios are compared.
        tasks: Empty if the records have no waits.
    """

    model_config = ConfigDict(title="the [check] table")

    days: Cap
    days_are_alike: bool = True
    warnings: tuple[str, ...] = ()
    tasks: tuple[TaskCheck, ...] = ()

    @property
    def agrees(self) -> bool | None:
        return all(task.agrees for task in self.tasks) if self.tasks else None

    def _compared(self) -> tuple[int, bool, tuple[TaskCheck, ...]]:
        return self.days, self.days_are_alike, self.tasks

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Check) and self._compared() == other._compared()

    def __hash__(self) -> int:
        return hash(self._compared())
