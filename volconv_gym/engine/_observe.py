"""What a policy sees: ``[x_1, …, x_n, y, B]``, then the hour, the outlook or nothing."""

from typing import NamedTuple

from volconv_gym._support import Array
from volconv_gym._support.jit import Record, compiled
from volconv_gym.engine._site import stay_law
from volconv_gym.engine._stays import survival

OUTLOOK_HOURS = (0.5, 1.0, 2.0, 4.0)


class ObservationLayout(NamedTuple):
    """The columns of an observation: a queue for each task, y and B, and then those that are switched on."""

    tasks: int
    hour: bool = False
    outlook: bool = False

    @property
    def volunteers(self) -> int:
        """The column of y."""
        return self.tasks

    @property
    def batch(self) -> int:
        """The column of B."""
        return self.tasks + 1

    @property
    def counts(self) -> int:
        """How many columns, from the front, hold head counts."""
        return self.tasks + 2

    @property
    def width(self) -> int:
        return self.counts + self.hour + self.outlook * len(OUTLOOK_HOURS)

    @property
    def actions(self) -> int:
        """How many ways there are to answer a batch."""
        return 2

    def __str__(self) -> str:
        names = [*(f"x_{number}" for number in range(1, self.tasks + 1)), "y", "B"]
        names += ["hour"] * self.hour + [f"{len(OUTLOOK_HOURS)} outlook columns"] * self.outlook
        return f"[{', '.join(names)}]"


@compiled
def observe(rules: Record, observed: Array, site: Record, roster: Array, out: Array) -> None:
    tasks = rules.tasks
    for task in range(tasks):
        out[task] = site.queue[task]
    out[tasks] = site.volunteers
    out[tasks + 1] = site.door
    if rules.shows_hour:
        out[tasks + 2] = site.now
    if rules.shows_outlook:
        for index in range(len(OUTLOOK_HOURS)):
            out[tasks + 2 + index] = _expected_to_remain(rules, observed, site, roster, OUTLOOK_HOURS[index])


@compiled
def _expected_to_remain(rules: Record, observed: Array, site: Record, roster: Array, hours: float) -> float:
    """Uses how long each group has stayed, never when it will leave."""
    expected = 0.0
    for slot in range(site.groups):
        group = roster[slot]
        law, stayed = stay_law(rules, group.size), site.now - group.came
        so_far = max(survival(law, observed, stayed), 1e-300)
        expected += group.size * min(survival(law, observed, stayed + hours) / so_far, 1.0)
    return expected
