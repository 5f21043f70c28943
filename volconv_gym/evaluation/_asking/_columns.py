"""Decide which columns a policy reads, and how many actions it has. Refuse a policy that was made for others."""

from typing import Any

from volconv_gym.engine import ObservationLayout
from volconv_gym.envs import layout_of, observation_space, upgraded_space, variant_for
from volconv_gym.evaluation._asking._column_checks import first_fault
from volconv_gym.evaluation._asking._policy import MisfitError, Policy
from volconv_gym.scenario import Scenario, has

_IN_WRAPPERS = (
    "Score it in the wrappers that it was trained in, as in training.in_wrappers(model, scenario, "
    'vec_wrapper=lambda envs: VecNormalize.load("stats.pkl", envs)). On the command line, give saved '
    "VecNormalize statistics with --vecnormalize stats.pkl. If the model does read raw observations, use "
    "training.in_wrappers(model, scenario) to skip this check."
)
_IN_WRAPPERS_AT_NEW_SITES = (
    "Give score_new_sites the wrappers that it was trained in, as wrapper= or vec_wrapper=; on the command line, give "
    "saved VecNormalize statistics with --vecnormalize stats.pkl."
)


def layout_read_by(
    policy: Any, scenario: Scenario, outlook: bool = True, shown: ObservationLayout | None = None
) -> ObservationLayout:
    """The columns to show ``policy`` on ``scenario``. Raises ``MisfitError`` if none would do.

    ``shown`` gives the columns on offer, by default those of the scenario's env. A policy that does not say what it
    reads gets all of them, except that ``outlook=False`` leaves out the outlook.
    """
    shown = shown or layout_of(scenario)
    if isinstance(policy, Policy):
        _require_readable(policy._layout, shown, scenario)
        return policy._layout
    space = getattr(policy, "observation_space", None)
    if space is None:
        return shown._replace(outlook=shown.outlook and outlook)
    shape, faults = getattr(space, "shape", None), []
    for layout in _readable_layouts(shown):
        if shape == (layout.width,):
            if layout.totals:
                _require_same_totals(space, layout, scenario)
            fault = first_fault(policy, layout, scenario)
            if fault is None:
                return layout
            faults.append(fault)
    reads = f"{shape[0]} columns" if shape and len(shape) == 1 else f"{space}"
    fault = faults[0] if faults else f"it reads {reads}, and {scenario.name!r} shows {shown}"
    advice = _IN_WRAPPERS_AT_NEW_SITES if shown.totals else _IN_WRAPPERS
    raise MisfitError(f"the policy was not trained on this scenario's raw observations: {fault}. {advice}")


def _readable_layouts(shown: ObservationLayout) -> list[ObservationLayout]:
    """The layouts that a policy may read where ``shown`` is on offer, from the likeliest."""
    plain = ObservationLayout(shown.tasks, shown.crews, stock=shown.stock)
    layouts = [
        shown,
        shown._replace(outlook=False),
        shown._replace(briefing=False),
        plain,
        plain._replace(outlook=not shown.crews),
    ]
    return [variant for layout in layouts for variant in (layout, layout._replace(stock=False))]


def _require_readable(layout: ObservationLayout, shown: ObservationLayout, scenario: Scenario) -> None:
    """For one of our own policies, which names the columns that it reads."""
    if layout.crews != shown.crews:
        raise MisfitError(f"the policy reads {layout} and has {layout.actions} actions. {_wanted(scenario)}")
    if layout.tasks != shown.tasks:
        raise MisfitError(f"the policy is for {layout.tasks} tasks, and {scenario.name!r} has {shown.tasks}")
    if layout not in _readable_layouts(shown):
        fault = f"the policy reads {layout}, and {scenario.name!r} shows {shown}"
        if not layout.totals:
            raise MisfitError(fault)
        if shown.increments:
            raise MisfitError(f"{fault}. Leave out totals=False")
        raise MisfitError(f"{fault}. Score it with suite.score_new_sites")


def _require_same_totals(space: Any, layout: ObservationLayout, scenario: Scenario) -> None:
    """Refuse a model that was trained with the other ``totals=``. Both have 26 columns, but their bounds differ."""
    if upgraded_space(space) == observation_space(
        scenario, layout._replace(increments=not layout.increments)
    ):
        if layout.increments:
            raise MisfitError("the policy was trained with totals=True; score it with the same")
        raise MisfitError(
            "the policy was trained with totals=False; score it with the same (--no-totals on the command line)"
        )


def action_count(policy: Any, scenario: Scenario) -> int:
    """How many actions a policy chooses from: those of the scenario's env, or two for each task if it allocates."""
    wanted = layout_of(scenario).actions
    count = int(getattr(getattr(policy, "action_space", None), "n", wanted))
    may_allocate = has(scenario, "shared", "steady")  # as in the uniformized env
    if count != wanted and not (may_allocate and count == 2 * len(scenario.tasks)):
        raise MisfitError(f"the policy has {count} actions. {_wanted(scenario)}")
    return count


def _wanted(scenario: Scenario) -> str:
    shown, env_id = layout_of(scenario), variant_for(scenario).env_id
    if shown.crews:
        meaning, rule = "the task to join, from 1", "CrewTargets"
    else:
        meaning, rule = "1 to admit", "Threshold"
    return (
        f"{scenario.name!r} takes Discrete({shown.actions}): 0 to reject, or {meaning}. "
        f"Train an agent on {env_id}, or use a rule such as baselines.{rule}"
    )
