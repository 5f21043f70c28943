"""``plan``, and what it returns."""

import datetime
from pathlib import Path
from typing import Any

from volconv_gym._display import Part, as_html, as_text, document, finite
from volconv_gym._support import (
    ConvergenceError,
    InputError,
    PathLike,
    check_choice,
    non_negative,
    user_path,
    whole_number,
)
from volconv_gym._support.files import check_destination, write_atomically
from volconv_gym._support.parallel import job_count
from volconv_gym._support.progress import stage, tracked
from volconv_gym.baselines import Threshold, require_priced_losses, require_priced_waits
from volconv_gym.evaluation import Adapter, announced
from volconv_gym.planning._inputs import calendar_date, demand_factor, target_share, with_likely_patience
from volconv_gym.planning._plan_data import PlanData
from volconv_gym.planning._search import (
    Alternative,
    Door,
    Outcome,
    PlainRule,
    Sampled,
    Simulator,
    choose_rule,
    crowd_step,
    item_shortage,
    outcome_of,
    shifts_needed,
    short_hours,
    staff_at_all_hours,
    trade_off,
    what_ifs,
)
from volconv_gym.planning._sheet import as_parts, as_sheet, as_summary
from volconv_gym.scenario import (
    Scenario,
    ScenarioError,
    ScenarioLike,
    costs_anything,
    load_scenario,
    require,
    with_arrivals,
)

# If a steady centre's long runs have not settled under its plan, it is planned again with runs four times as long,
# until a run has about this many events.
_MOST_EVENTS_PER_RUN = 500_000


class Plan(PlanData):
    """Limits for the door, and what to expect of them. It prints in a terminal and in a notebook.

    Attributes:
        scenario: The centre as it was planned: with any ``demand`` applied, and with a target, a law for each patience.
        demand: The factor on the scenario's arrivals, or ``None``.
        date: The day that the plan is for, or ``None``.
        on_time: The target, as a share; ``None`` if the plan has the least cost.
        rule: A ``Schedule`` on a day, a ``Threshold`` if steady, and ``CrewTargets`` if assigned.
        report: The rule's ``Report``, from seeds that the search did not use.
        meets_target: Whether, in that report, no task is more than two standard errors below the target and no
            queue grows without bound; ``None`` without a target.
        more_staff: If even admitting everyone falls short, the extra staff at all hours who would meet the target:
            one number, or with assigned volunteers one for each task. An entry is ``None`` if no number would be
            enough, as when items run out. Otherwise it is empty.
        what_if: The rule's reports under ``"more_demand"``, ``"less_demand"`` and ``"fewer_volunteers"``, each by 25%.
            Where both customers and loads come, demand is the customers, and there is also ``"fewer_loads"``.
        bad_day: The share on time on the worst day in ten, for the task where that is least; ``None`` without a
            horizon or a target wait.
        curve: About five points ``(volunteer_hours, on_time)``, from lower limits through the plan to admitting
            everyone. The share is the worst task's. Without a horizon, volunteer-hours are per hour.
        today: The ``Report`` of the limit that was given as ``today``, or ``None``.
        agrees_with_records: For a scenario from ``fit``, whether it reproduced the waits in its records; ``None``
            if the records cannot tell, or the scenario holds no such check.
    """

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write an HTML file that needs no other. Its first page is for the door, and the rest for the manager."""
        file = user_path(path)
        check_sheet_path(file, overwrite)
        write_atomically(file, as_sheet(self))

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, with its format's version."""
        return document(
            "plan",
            version=2,
            scenario=self.scenario.to_dict(),
            on_time=self.on_time,
            meets_target=self.meets_target,
            more_staff=list(self.more_staff),
            rule={"kind": type(self.rule).__name__, **self.rule.to_dict()},
            report=self.report.to_dict(),
            what_if={key: report.to_dict() for key, report in self.what_if.items()},
            **_figures(self._outcome),
            more_staff_by_hour=[shift._asdict() for shift in self._shifts],
            curve=[{"label": label, **_figures(outcome)} for label, outcome in self._trade_off],
            today=self.today and self.today.to_dict(),
            agrees_with_records=self.agrees_with_records,
            seed=self.seed,
            effort=self.effort,
            demand=self.demand,
            date=self.date and self.date.isoformat(),
        )

    def _parts(self) -> list[Part]:
        return as_parts(self)

    def _summary(self) -> list[Part]:
        return as_summary(self)

    def __repr__(self) -> str:
        return as_text(self._parts())

    def _repr_html_(self) -> str:
        return as_html(self._parts())


def _figures(outcome: Outcome) -> dict[str, Any]:
    def with_error(figure: Sampled | None) -> dict[str, float | None] | None:
        return figure and {"value": finite(figure.value), "stderr": finite(figure.error)}

    return {
        "volunteer_hours": with_error(outcome.hours),
        "least_on_time": with_error(outcome.on_time),
        "bad_day": with_error(outcome.bad_day),
        "days_on_target": with_error(outcome.good_days),
    }


def check_sheet_path(path: Path, overwrite: bool) -> None:
    """Refuse a place where the sheet cannot go, or where a browser would not open it."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"the plan is a web page, so its file must end in .html; got {path}")
    check_destination([path], overwrite)


def plan(
    scenario: ScenarioLike,
    on_time: float | str | None = None,
    *,
    demand: float | str | None = None,
    date: datetime.date | str | None = None,
    door: Door = "auto",
    today: int | None = None,
    seed: int = 0,
    effort: float = 1.0,
    jobs: int | None = None,
    progress: bool | None = None,
) -> Plan:
    """The limits for the door that meet a target for the wait with the fewest volunteer-hours.

    The search is local, so it can miss the very best limits. It accepts limits only if they clear the target by
    about two standard errors on seeds that the search did not use. If it finds none, the plan admits everyone.
    With a target, a ``patience`` that is only a mean is planned as a gamma law whose sd is half that mean.

    Args:
        scenario: Whatever ``load_scenario`` takes.
        on_time: The share of customers who should wait no longer than their task's ``target_wait``, as ``0.8`` or
            ``"80%"``. It holds over the whole day, for each task that has one. Without it, the plan has the least cost.
        demand: Multiplies every task's arrivals and its line at opening, as ``0.7`` or ``"70%"``.
        date: The day that the plan is for, as ``"2026-04-20"``. It heads the sheet, and changes no number.
        door: On a day with shared volunteers, whether the limit depends only on the ``"clock"``, or on the
            ``"crowd"`` of customers too. ``"auto"`` follows the crowd only if days vary and that saves a tenth of the
            volunteer-hours, or of the cost if there is no target.
        today: The fixed limit on the number of volunteers that the centre uses now, to set beside the plan.
        seed: The result depends on it, and not on ``jobs``.
        effort: Scales the number of simulated runs.
        jobs: The cores to use; all by default.
        progress: As in ``simulate``.
    """
    scenario, target = load_scenario(scenario), None if on_time is None else target_share(on_time)
    if demand is not None:
        demand = demand_factor(demand)
    elif scenario.check:
        demand = scenario.check.next_demand
    date = None if date is None else calendar_date(date)
    if demand is not None:
        scenario = with_arrivals(scenario, [demand] * len(scenario.tasks))
    guessed_patience: list[int] = []
    if target is not None:
        scenario, guessed_patience = with_likely_patience(scenario)
    _require_an_aim(scenario, target)
    check_choice("door", door, ("auto", "clock", "crowd"))
    if door == "crowd":
        require(scenario, "shared", "day", by="a door that follows the crowd", otherwise="leave out door")
    if today is not None:
        today = whole_number("today", today)
        require(scenario, "shared", by="today, a limit for the whole site,", otherwise="leave it out")
    if not non_negative("effort", effort):
        raise InputError("effort must be above 0")
    seed, jobs = whole_number("seed", seed), job_count(jobs)
    with tracked(f"Planning {scenario.name}", show=progress) as advance:
        simulator = Simulator(scenario, target, seed, effort, jobs)
        while True:
            rule, is_confirmed, other_door = choose_rule(simulator, door, progress, stage(advance, 0, 0.7))
            outcome = outcome_of(simulator, rule)
            if not outcome.unsettled:
                break
            simulator = _with_longer_runs(simulator, outcome.unsettled)
        if target is None:
            require_priced_losses(scenario, outcome.report.lost_by_task)
        falls_short = not (is_confirmed or outcome.meets_target)
        more_staff = staff_at_all_hours(simulator, rule) if falls_short else ()
        shifts = shifts_needed(simulator, rule, more_staff)
        advance(0.8)
        others = trade_off(simulator, rule, outcome, admits_everyone=not is_confirmed)
        advance(0.9)
        changed = {
            key: outcome_of(simulator.on(what_if.applied_to(scenario)), rule, simulator.rough_share)
            for key, what_if in what_ifs(scenario).items()
        }
        return Plan(
            scenario,
            target,
            rule,
            more_staff,
            simulator.seed,
            float(effort),
            demand,
            date,
            _guessed_patience=guessed_patience,
            _what_ifs=changed,
            _profile=simulator.experiment.profile(Adapter(rule, scenario), simulator.seed, simulator.jobs),
            _shifts=shifts,
            _item_shortage=item_shortage(simulator, outcome, more_staff),
            _short_hours=None if more_staff else short_hours(simulator, others[-1].outcome),
            _is_confirmed=is_confirmed,
            _trade_off=others,
            _today=None if today is None else _present_limit(simulator, today),
            _other_door=None if other_door is None else _other_door(simulator, other_door),
            _outcome=outcome._replace(report=announced(outcome.report)),
        )


def _with_longer_runs(simulator: Simulator, why: str) -> Simulator:
    scenario, experiment = simulator.scenario, simulator.experiment
    if simulator.stretch > 1 and experiment.events_per_run > _MOST_EVENTS_PER_RUN:
        raise ConvergenceError(
            f"{scenario.name!r} does not settle in runs of {experiment.checkpoints[-1]:,.0f} hours: {why}. Give the "
            "tasks a patience or a max_queue, or plan one day, with a horizon."
        )
    return Simulator(
        scenario, simulator.target, simulator.seed, simulator.effort, simulator.jobs, 4 * simulator.stretch
    )


def _present_limit(simulator: Simulator, limit: int) -> Alternative:
    return Alternative(
        f"Today's limit of {limit}", outcome_of(simulator, Threshold(simulator.scenario, limit))
    )


def _other_door(simulator: Simulator, rule: PlainRule) -> Alternative:
    label = "A rough plan that counts customers" if crowd_step(rule) else "A rough plan by the clock alone"
    return Alternative(label, outcome_of(simulator, rule, simulator.rough_share))


def _require_an_aim(scenario: Scenario, target: float | None) -> None:
    if target is not None and all(task.target_wait is None for task in scenario.tasks):
        raise ScenarioError(
            f"on_time needs a task with a target_wait, and {scenario.name!r} has none; set one, as in "
            f'tasks.{scenario.tasks[0].name}.target_wait = "10 min", or leave out on_time for the least cost.'
        )
    if target is None and not costs_anything(scenario):
        raise ScenarioError(
            f"nothing in {scenario.name!r} costs anything, so no plan is the cheapest. Give a target with "
            "on_time (--on-time 80%), or set costs, such as a task's waiting_cost and "
            "volunteers.holding_cost."
        )
    if target is None:
        require_priced_waits(scenario)
