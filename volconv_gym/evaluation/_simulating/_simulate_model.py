"""``simulate`` on a model."""

from dataclasses import replace
from functools import cached_property

from volconv_gym._support import Array, non_negative, whole_number
from volconv_gym._support.progress import tracked
from volconv_gym.evaluation._asking import (
    ModelAdapter,
    NoExactValueError,
    PolicyLike,
    Tabulator,
    seeded_globally,
)
from volconv_gym.evaluation._reports import ModelReport, announced, sampled_model_report
from volconv_gym.evaluation._simulating._model_runs import AskedRuns, ModelRuns, TabulatedRuns
from volconv_gym.evaluation._simulating._settling import (
    DEFAULT_HOURS,
    DEFAULT_RUNS,
    FEWEST_JUDGED_RUNS,
    USUAL_BUDGET,
    Course,
    Try,
    until_settled,
    warmup_of,
)
from volconv_gym.exact import Chain
from volconv_gym.models import Model, with_steps

_FEWEST_FIRST_STEPS, _MOST_FIRST_STEPS, _TABULATED_STEPS = 1_000, 100_000, 10_000


def simulate_model(
    policy: PolicyLike,
    model: Model,
    hours: float | None,
    warmup: float | None,
    replications: int | None,
    seed: int,
    deterministic: bool,
    progress: bool | None,
) -> ModelReport:
    count = whole_number("replications", DEFAULT_RUNS if replications is None else replications, 1)
    seed = whole_number("seed", seed)
    simulation = _Simulation(policy, with_steps(model), deterministic, warmup, count, seed, progress)
    report = simulation.settled() if hours is None else simulation.lasting(non_negative("hours", hours))
    return announced(report)


class _Simulation:
    def __init__(
        self,
        policy: PolicyLike,
        model: Model,
        deterministic: bool,
        warmup: float | None,
        count: int,
        seed: int,
        progress: bool | None,
    ) -> None:
        self._model, self._chain = model, Chain(model)
        self._adapter = ModelAdapter(policy, self._chain, deterministic)
        self._warmup, self._count, self._seed, self._progress = warmup, count, seed, progress

    def lasting(self, hours: float) -> ModelReport:
        report, course = self._measured(self._asked_runs(self._count), hours)
        return replace(report, notes=report.notes + course.notes())

    def settled(self) -> ModelReport:
        count = max(self._count, FEWEST_JUDGED_RUNS)
        first_runs = self._asked_runs(count)
        rate = first_runs.step_rate
        usual = min(max(DEFAULT_HOURS, _FEWEST_FIRST_STEPS / rate), _MOST_FIRST_STEPS / rate)
        first = min(usual, USUAL_BUDGET.events / first_runs.work_per_hour())

        def run_for(hours: float) -> Try[ModelReport]:
            runs = first_runs if hours == first else self._longer_runs(count, hours)
            report, course = self._measured(runs, hours)
            fault = course.fault(judges_warmup=self._warmup is None) or _unseen_event(self._model, hours)
            return Try(report, fault, hours * runs.work_per_hour())

        return until_settled(run_for, first, USUAL_BUDGET)

    def _asked_runs(self, count: int) -> ModelRuns:
        return AskedRuns(self._model, self._adapter.without_memory(), count, self._seed)

    def _longer_runs(self, count: int, hours: float) -> ModelRuns:
        """Asking would take nearly all their time, and a policy without memory need not be asked again."""
        if self._control is None:
            return self._asked_runs(count)
        step_rate = _TABULATED_STEPS / hours
        return TabulatedRuns(self._model, self._chain, self._control, step_rate, count, self._seed)

    @cached_property
    def _control(self) -> Array | None:
        try:
            with seeded_globally(self._seed):
                return Tabulator(self._adapter.without_memory(), self._chain).control_at(0.0)
        except NoExactValueError:
            return None

    def _measured(self, runs: ModelRuns, hours: float) -> tuple[ModelReport, Course]:
        label = f"Simulating {self._model.name}"
        with seeded_globally(self._seed), tracked(label, show=self._progress) as advance:
            measures, course = runs.run(hours, warmup_of(hours, self._warmup), advance)
            runs.finish()
        report = sampled_model_report(self._model, measures, self._count, hours)
        return replace(report, notes=tuple(self._adapter.notes)), course


def _unseen_event(model: Model, hours: float) -> str | None:
    """A fault if an event is so slow that the runs may never see it, and so look settled without it."""
    for name, row in model._events.items():
        if any(row.change) and 0 < (rate := float(row.rate.max())) < 1 / hours:
            return f"the event {name!r} comes at most once in {1 / rate:,.6g} hours"
    return None
