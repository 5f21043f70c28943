"""``plan``, and what it returns."""

import numbers
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from volconv_gym._display import Part, as_html, as_text, document
from volconv_gym._support import InputError, PathLike, non_negative, whole_number
from volconv_gym._support.files import check_destination, write_atomically
from volconv_gym._support.parallel import job_count
from volconv_gym._support.progress import stage, tracked
from volconv_gym.baselines import (
    Threshold,
    Tuner,
    Tuning,
    best_limit,
    highest_limit,
    make_baseline,
    with_least_limits,
)
from volconv_gym.evaluation import Adapter, announced
from volconv_gym.planning._changes import WHAT_IFS, staff_needed, with_arrivals
from volconv_gym.planning._findings import Findings, outcome_of
from volconv_gym.planning._limits import PlainRule
from volconv_gym.planning._search import fewest_hours
from volconv_gym.planning._sheet import as_parts, as_sheet
from volconv_gym.planning._trials import Trials
from volconv_gym.scenario import Scenario, ScenarioError, ScenarioLike, costs_anything, load_scenario

_WHAT_IF_SHARE = 1 / 4


class Plan(Findings):
    """Limits for the door, and what to expect of them. It prints in a terminal and in a notebook.

    Attributes:
        scenario: The centre.
        on_time: The target, as a share; ``None`` if the plan has the least cost.
        rule: A ``Schedule`` on a day, a ``Threshold`` if steady, and ``CrewTargets`` if assigned.
        report: The rule's ``Report``, from seeds that the search never saw.
        meets_target: Whether, in that report, no task is more than two standard errors below the target and no
            queue grows without bound; ``None`` without a target.
        more_staff: Empty, unless admitting everyone falls short. Then, how many more staff at all hours would do:
            one number, or one for each task if assigned. ``None`` stands where no number would.
        what_if: The rule's reports under ``"more_demand"``, ``"less_demand"`` and ``"fewer_volunteers"``, each by 25%.
    """

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the sheet: one HTML page that needs no other file, and prints on one sheet of A4 or Letter."""
        check_sheet_path(Path(path), overwrite)
        write_atomically(Path(path), as_sheet(self))

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, with its format's version."""
        return document(
            "plan",
            scenario=self.scenario.to_dict(),
            on_time=self.on_time,
            meets_target=self.meets_target,
            more_staff=list(self.more_staff),
            rule={"kind": type(self.rule).__name__, **self.rule.to_dict()},
            report=self.report.to_dict(),
            what_if={key: report.to_dict() for key, report in self.what_if.items()},
            seed=self.seed,
            effort=self.effort,
        )

    def _parts(self) -> list[Part]:
        return as_parts(self)

    def __repr__(self) -> str:
        return as_text(self._parts())

    def _repr_html_(self) -> str:
        return as_html(self._parts())


def check_sheet_path(path: Path, overwrite: bool) -> None:
    """Refuse a place where the sheet cannot go, or where a browser would not open it."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"the plan is a web page, so its file must end in .html; got {path}")
    check_destination([path], overwrite)


def plan(
    scenario: ScenarioLike,
    on_time: float | str | None = None,
    *,
    seed: int = 0,
    effort: float = 1.0,
    jobs: int | None = None,
    progress: bool | None = None,
) -> Plan:
    """The limits for the door that meet a target for the wait with the fewest volunteer-hours.

    The search is local, so it can miss the very best limits. It accepts only those that clear the target by about
    two standard errors on seeds of their own. If it finds none, the plan admits everyone.

    Args:
        scenario: Whatever ``load_scenario`` takes.
        on_time: The share of customers who should wait no longer than their task's ``target_wait``, as ``0.8`` or
            ``"80%"``. It holds over the whole day, for each task that has one. Without it, the plan has the least cost.
        seed: The result depends on it, and not on ``jobs``.
        effort: Scales the number of simulated runs.
        jobs: The cores to use; all by default.
        progress: As in ``simulate``.
    """
    scenario, target = load_scenario(scenario), None if on_time is None else _share(on_time)
    _require_an_aim(scenario, target)
    if not non_negative("effort", effort):
        raise InputError("effort must be above 0")
    trials = Trials(scenario, target, whole_number("seed", seed), effort, job_count(jobs))
    with tracked(f"Planning {scenario.name}", show=progress) as advance:
        if target is None:
            rule, is_confirmed = (
                _least_cost(Tuner(scenario, Tuning("auto", seed, effort, jobs, progress))),
                True,
            )
        else:
            rule, is_confirmed = fewest_hours(trials, stage(advance, 0, 0.8))
        advance(0.8)
        outcome = outcome_of(trials, rule)
        more_staff = () if is_confirmed or outcome.meets_target else staff_needed(trials, rule)
        advance(0.9)
        what_ifs = {
            key: outcome_of(trials.of(with_arrivals(scenario, *factors)), rule, _WHAT_IF_SHARE)
            for key, (_, *factors) in WHAT_IFS.items()
        }
        profile = trials.experiment.profile(Adapter(rule, scenario), trials.seed, trials.jobs)
    outcome = outcome._replace(report=announced(outcome.report))
    return Plan(scenario, target, rule, more_staff, trials.seed, float(effort), outcome, what_ifs, profile)


def _share(on_time: Any) -> float:
    share = on_time
    if isinstance(on_time, str):
        with suppress(ValueError):
            text = on_time.strip()
            share = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    if not (isinstance(share, numbers.Real) and 0 < float(share) < 1):
        raise InputError(
            f"on_time must be a share above 0 and below 100%, such as 0.8 or '80%'; got {on_time!r}"
        )
    return round(float(share), 12)


def _require_an_aim(scenario: Scenario, target: float | None) -> None:
    if target is not None and all(task.target_wait is None for task in scenario.tasks):
        raise ScenarioError(
            f"on_time needs a task with a target_wait, and {scenario.name!r} has none; set one, as in "
            f'tasks.{scenario.tasks[0].name}.target_wait = "10 min", or leave out on_time for the least cost.'
        )
    if target is None and not costs_anything(scenario):
        raise ScenarioError(
            f"nothing in {scenario.name!r} costs anything, so no plan is the cheapest; give a target with on_time "
            "(--on-time 80%), or set costs, such as a task's waiting_cost and volunteers.holding_cost."
        )


def _least_cost(tuner: Tuner) -> PlainRule:
    scenario, selection = tuner.scenario, tuner.selection
    if scenario.assigned or scenario.horizon:
        rule: PlainRule = make_baseline(tuner, "targets" if scenario.assigned else "schedule")
        return rule
    # The family "single" may add a condition on the queues, which the sheet has no words for.
    limit = best_limit(selection, partial(Threshold, scenario), scenario)
    return with_least_limits(
        selection, lambda limits: Threshold(scenario, limits[0]), [limit], highest_limit(scenario)
    )
