"""What a policy sees: ``[x_1, …, x_n, y, B]``, then the hour, the outlook or nothing."""

from volconv_gym._support import Array
from volconv_gym.engine._jit import Record, compiled
from volconv_gym.engine._site import stay_law
from volconv_gym.engine._stays import survival

OUTLOOK_HOURS = (0.5, 1.0, 2.0, 4.0)
# An observation's kind is the number of columns that follow B.
PLAIN, WITH_HOUR, WITH_OUTLOOK = 0, 1, len(OUTLOOK_HOURS)


@compiled
def observe(rules: Record, observed: Array, site: Record, roster: Array, out: Array) -> None:
    tasks = rules.tasks
    for task in range(tasks):
        out[task] = site.queue[task]
    out[tasks] = site.volunteers
    out[tasks + 1] = site.door
    kind = len(out) - tasks - 2
    if kind == WITH_HOUR:
        out[tasks + 2] = site.now
    elif kind == WITH_OUTLOOK:
        for index in range(WITH_OUTLOOK):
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
