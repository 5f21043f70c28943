"""``evaluate`` on a model."""

from volconv_gym._support import Array, non_negative
from volconv_gym._support.progress import stage, tracked
from volconv_gym.evaluation._asking import ModelAdapter, PolicyLike, Tabulator
from volconv_gym.evaluation._evaluating._traps import trap_notes
from volconv_gym.evaluation._reports import (
    ByName,
    ModelReport,
    announced_for_model,
    exact_model_report,
    measure,
)
from volconv_gym.evaluation._simulating import DEFAULT_HOURS
from volconv_gym.exact import Chain, Process, enough_memory, occupancy
from volconv_gym.models import Model, snapshot


def evaluate_model(
    policy: PolicyLike, model: Model, deterministic: bool, discount_rate: float, progress: bool | None
) -> ModelReport:
    model, discount_rate = snapshot(model), non_negative("discount_rate", discount_rate)
    with enough_memory(model), tracked(f"Evaluating on {model.name}", show=progress) as advance:
        chain = Chain(model)
        adapter = ModelAdapter(policy, chain, deterministic)
        process = Process(chain, Tabulator(adapter, chain).control_at(0.0, stage(advance, 0, 1 / 3)))
        found = occupancy(process, discount_rate, stage(advance, 1 / 3, 1))
        report = exact_model_report(model, _exact_measures(model, process, found.shares), discount_rate)
        traps = [] if discount_rate else trap_notes(process, found, report.cost, DEFAULT_HOURS)
    return announced_for_model(report, [*adapter.notes, *traps])


def _exact_measures(model: Model, process: Process, shares: Array) -> ByName:
    chain, control = process.chain, process.control

    def per_hour(decision: int, option: int, array: Array) -> float:
        chance = chain.chance(control, option, decision)
        return float(chain.decision_rates[decision] * chain.total(array, chance * shares))

    return measure(model, lambda array: chain.total(array, shares), per_hour)
