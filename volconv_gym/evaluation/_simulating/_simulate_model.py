"""``simulate`` on a model."""

from dataclasses import replace
from functools import cache

from volconv_gym._support import Array, non_negative, whole_number
from volconv_gym._support.progress import tracked
from volconv_gym.evaluation._asking import (
    ModelAdapter,
    NoExactValueError,
    PolicyLike,
    Tabulator,
    seeded_globally,
)
from volconv_gym.evaluation._reports import ModelReport, sampled_model_report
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
    is_short: bool = False,
) -> ModelReport:
    """As ``simulate``, with no warnings. With ``is_short``, runs of an open length start as short as may be."""
    count = whole_number("replications", DEFAULT_RUNS if replications is None else replications, 1)
    seed = whole_number("seed", seed)
    model = with_steps(model)
    chain = Chain(model)
    adapter = ModelAdapter(policy, chain, deterministic)

    def measured(runs: ModelRuns, hours: float) -> tuple[ModelReport, Course]:
        with seeded_globally(seed), tracked(f"Simulating {model.name}", show=progress) as advance:
            measures, course = runs.run(hours, warmup_of(hours, warmup), advance)
            runs.finish()
        return sampled_model_report(model, measures, count, hours), course

    if hours is not None:
        hours = non_negative("hours", hours)
        report, course = measured(AskedRuns(model, adapter, count, seed), hours)
        return replace(report, notes=(*adapter.notes, *course.notes()))

    judged = max(count, FEWEST_JUDGED_RUNS)
    first_runs = AskedRuns(model, adapter.without_memory(), judged, seed)
    rate = first_runs.step_rate
    most_steps = _FEWEST_FIRST_STEPS if is_short else _MOST_FIRST_STEPS
    usual = min(max(DEFAULT_HOURS, _FEWEST_FIRST_STEPS / rate), most_steps / rate)
    first = min(usual, USUAL_BUDGET.events / first_runs.work_per_hour())

    @cache
    def tabulated() -> Array | None:
        """Asking would take nearly all the time of longer runs, and a policy without memory need not be asked again."""
        try:
            with seeded_globally(seed):
                return Tabulator(adapter.without_memory(), chain).control_at(0.0)
        except NoExactValueError:
            return None

    def run_for(hours: float) -> Try[ModelReport]:
        runs: ModelRuns
        if hours == first:
            runs = first_runs
        elif (control := tabulated()) is None:
            runs = AskedRuns(model, adapter.without_memory(), judged, seed)
        else:
            runs = TabulatedRuns(model, chain, control, _TABULATED_STEPS / hours, judged, seed)
        report, course = measured(runs, hours)
        fault = course.fault(judges_warmup=warmup is None) or _unseen_event(model, hours)
        return Try(report, fault, hours * runs.work_per_hour())

    return replace(until_settled(run_for, first, USUAL_BUDGET), notes=tuple(adapter.notes))


def _unseen_event(model: Model, hours: float) -> str | None:
    """A fault if an event is so slow that the runs may never see it, and so look settled without it."""
    for name, row in model._events.items():
        if any(row.change) and 0 < (rate := float(row.rate.max())) < 1 / hours:
            return f"the event {name!r} comes at most once in {1 / rate:,.6g} hours"
    return None
