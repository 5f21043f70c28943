"""Which of two settings fits the waits better, such as whether servers finish the customer in hand."""

import math
from collections.abc import Sequence

from volconv_gym.scenario import Scenario, TaskCheck, crews, has, steps

# A setting replaces another if it lowers the sum of the squared gaps, in standard errors, by this much.
_CLEARLY_BETTER = 1.0
# A measure counts only if the two settings differ in it by this many standard errors of their simulation.
_BEYOND_NOISE = 2
# The records' errors are taken as at least these: a point on time, and a second. Where hardly anyone waits, a gap that
# matters to nobody would otherwise decide.
_LEAST_ERRORS = {"on_time": 0.01, "waiting_time": 1 / 3600}


def can_be_interrupted(scenario: Scenario) -> bool:
    """Whether ``finish_service`` would change anything: there is a more urgent task, or servers leave."""
    if scenario.collaborative:
        return False
    return has(scenario, "volunteers") or any(
        len(crew.tasks) > 1 or len(steps(crew.staff)) > 1 for crew in crews(scenario)
    )


def fits_better(checks: Sequence[TaskCheck], than: Sequence[TaskCheck]) -> bool:
    """Whether the model's waits are clearly nearer to the log's under one setting than under another."""
    return sum(_gain(old, new) for old, new in zip(than, checks, strict=False)) > _CLEARLY_BETTER


def finishing_fits_better(
    interrupted: Sequence[TaskCheck], finished: Sequence[TaskCheck]
) -> tuple[bool, str]:
    """Whether to set ``finish_service``, given the check under each setting, and a note that says why."""
    advice = "If you know better, set finish_service in the base."
    if fits_better(finished, than=interrupted):
        return True, (
            "The log's waits fit better if servers finish the customer in hand, so the scenario has "
            f"finish_service = true. {advice}"
        )
    if fits_better(interrupted, than=finished):
        reason = "The log's waits fit better if a service can be interrupted"
    else:
        reason = "The log's waits fit about as well whether or not servers finish the customer in hand"
    return False, (
        f"{reason}, so the scenario has finish_service = false: a service stops for a more urgent task, or when "
        f"its server leaves. {advice}"
    )


def _gain(old: TaskCheck, new: TaskCheck) -> float:
    """How much the new setting lowers one task's squared gaps. Both settings are measured with the same errors."""
    gain, both = 0.0, (old, new)
    for measure, least_error in _LEAST_ERRORS.items():
        if (recorded := getattr(new.recorded, measure)) is None:
            continue
        before, after = (getattr(check.modelled, measure) for check in both)
        noise = math.hypot(*(getattr(check.modelled.stderr, measure) for check in both))
        if abs(before - after) > _BEYOND_NOISE * noise:
            error = max(least_error, *(getattr(check.recorded.stderr, measure) for check in both))
            gain += ((before - recorded) ** 2 - (after - recorded) ** 2) / error**2
    return gain
