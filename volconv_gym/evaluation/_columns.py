"""Decide which columns a policy reads, and refuse a policy that was trained on other observations.

The number of columns proves nothing: a stack of two observations is as wide as one observation with the outlook. So
the model's space, the last observation that it stored and its optimizer's statistics all count as evidence.
"""

from typing import Any

import numpy as np

from volconv_gym._support import Array
from volconv_gym.engine import ObservationLayout
from volconv_gym.envs import layout_of, observation_space, variant_for
from volconv_gym.evaluation._policy import MisfitError, Policy
from volconv_gym.scenario import Scenario, batch_probabilities, has, loads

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
_UNBOUNDED = 1e30
# The mean square of a standardized input stays below the first of these. Raw counts can be told from standardized
# ones only if their mean square is above the second.
_STANDARDIZED, _CLEARLY_RAW = 2.5, 4.0


def layout_read_by(
    policy: Any, scenario: Scenario, outlook: bool = True, shown: ObservationLayout | None = None
) -> ObservationLayout:
    """The columns to show ``policy`` on ``scenario``. Raises ``MisfitError`` if none would do.

    ``shown`` gives the columns on offer, by default those of the scenario's env. A policy that does not say what it
    reads gets all of them, except that ``outlook=False`` leaves out the outlook.
    """
    shown = shown or layout_of(scenario)
    plain = ObservationLayout(shown.tasks, shown.crews)
    readable = (
        shown,
        shown._replace(outlook=False),
        shown._replace(briefing=False),
        shown._replace(briefing=False, stock=False),
        plain,
        plain._replace(outlook=not shown.crews),
    )
    if isinstance(policy, Policy):
        if policy._layout.crews != shown.crews:
            raise MisfitError(
                f"the policy reads {policy._layout} and has {policy._layout.actions} actions. {_wanted(scenario)}"
            )
        if policy._layout.tasks != shown.tasks:
            raise MisfitError(
                f"the policy is for {policy._layout.tasks} tasks, and {scenario.name!r} has {shown.tasks}"
            )
        if policy._layout not in readable:
            fault = f"the policy reads {policy._layout}, and {scenario.name!r} shows {shown}"
            if not policy._layout.totals:
                raise MisfitError(fault)
            if shown.increments:
                raise MisfitError(f"{fault}. Leave out totals=False")
            raise MisfitError(f"{fault}. Score it with suite.score_new_sites")
        return policy._layout
    space = getattr(policy, "observation_space", None)
    if space is None:
        return shown._replace(outlook=shown.outlook and outlook)
    shape = getattr(space, "shape", None)
    layout = next((layout for layout in readable if shape == (layout.width,)), None)
    if layout is None:
        reads = f"{shape[0]} columns" if shape and len(shape) == 1 else f"{space}"
        fault = f"it reads {reads}, and {scenario.name!r} shows {shown}"
    else:
        if layout.totals:
            _require_same_totals(space, layout, scenario)
        fault = _transformation(policy, layout, scenario) or _other_columns(policy, layout, scenario)
    if layout is None or fault:
        advice = _IN_WRAPPERS_AT_NEW_SITES if shown.totals else _IN_WRAPPERS
        raise MisfitError(
            f"the policy was not trained on this scenario's raw observations: {fault}. {advice}"
        )
    return layout


def _require_same_totals(space: Any, layout: ObservationLayout, scenario: Scenario) -> None:
    """Refuse a model that was trained with the other ``totals=``. Both have 26 columns, but their bounds differ."""
    if space == observation_space(scenario, layout._replace(increments=not layout.increments)):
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


def attached_scaler(policy: Any) -> Any:
    """The ``VecNormalize`` that an SB3 model is attached to, if that scales observations."""
    scaler = getattr(policy, "get_vec_normalize_env", lambda: None)()
    return scaler if scaler is not None and scaler.norm_obs else None


def normalization_notes(policy: Any, scenario: Scenario) -> list[str]:
    """A note if the model seems to have been trained on normalized observations.

    SB3 forgets the last observation when it loads a model with an env, so this reads the optimizer's statistics.
    """
    if getattr(policy, "_last_obs", None) is not None or attached_scaler(policy):
        return []
    squares = _mean_square_inputs(policy)
    batch_square = sum(share * size**2 for size, share in enumerate(batch_probabilities(scenario), start=1))
    looks_standardized = squares is not None and squares.max() <= _STANDARDIZED
    raw_counts_would_differ = max(batch_square, *np.square(loads(scenario))) >= _CLEARLY_RAW
    if not (looks_standardized and raw_counts_would_differ):
        return []
    return [
        "The model's optimizer suggests that it was trained on normalized observations, and it was scored on "
        f"raw ones. {_IN_WRAPPERS}"
    ]


def _mean_square_inputs(policy: Any) -> Array | None:
    """The mean square of each input during training, or ``None`` if the optimizer does not tell.

    The gradient of a first-layer weight is the gradient of its bias times the input. Adam and RMSprop keep the mean
    squares of both gradients, so their ratio estimates the input's.
    """
    network = getattr(policy, "policy", policy)
    if type(getattr(network, "features_extractor", None)).__name__ not in ("FlattenExtractor", "NoneType"):
        return None  # an extractor may scale raw inputs itself
    try:
        states = (
            network.optimizer.state.get(part, {}) for part in network.optimizer.param_groups[0]["params"][:2]
        )
        weight, bias = (state.get("exp_avg_sq", state.get("square_avg")).cpu().numpy() for state in states)
        is_first_layer = weight.shape == (*bias.shape, *network.observation_space.shape) and bias.any()
    except (AttributeError, LookupError, ValueError):
        return None
    return weight.sum(axis=0) / bias.sum() if is_first_layer else None


def _stored_rows(policy: Any, names: tuple[str, ...], width: int) -> Array:
    for name in names:
        rows = getattr(policy, name, None)
        if isinstance(rows, np.ndarray) and rows.shape[1:] == (width,):
            return rows
    return np.zeros((0, width))


def _are_counts(values: Array) -> bool:
    return bool(((values >= 0) & (values == np.round(values))).all())


def _transformation(policy: Any, layout: ObservationLayout, scenario: Scenario) -> str:
    """A clause that says why the observations seem to have been scaled or stacked, or an empty string."""
    seen = _stored_rows(policy, ("_last_obs",), layout.width)[:, : layout.counts]
    if scaler := attached_scaler(policy):
        if policy.num_timesteps and scaler.obs_rms.count < 1:
            return "it is attached to a new VecNormalize, which lacks the statistics of its training"
    elif not _are_counts(seen[:, :-1]):
        return (
            "the last observation that it saw does not hold whole counts, so its inputs were normalized or "
            "rescaled"
        )
    space = policy.observation_space
    ours = observation_space(scenario, layout)
    low, high = getattr(space, "low", ours.low), getattr(space, "high", ours.high)
    has_our_bounds = np.array_equal(high, ours.high)
    if (low < -_UNBOUNDED).all():
        is_sb3 = any(kind.__module__.startswith("stable_baselines3") for kind in type(policy).__mro__)
        if is_sb3 and not (len(seen) or scaler):
            return "its space has no bounds, as after normalizing"
        return ""
    has_one_bound = (high == high[0]).all()
    looks_rescaled = has_one_bound and high[0] < _UNBOUNDED and not has_our_bounds and not len(seen)
    has_bounds_of_counts = not low[: layout.tasks + 1].any() and _are_counts(high[: layout.counts - 1])
    if looks_rescaled or not has_bounds_of_counts:
        return f"its space, from {low.min():g} to {high.max():g}, is not one of raw counts"
    if has_our_bounds or has_one_bound:
        return ""
    for frames in range(2, layout.width // 3 + 1):
        if layout.width % frames == 0:
            by_column = np.repeat(high[::frames], frames)
            by_frame = np.tile(high[: layout.width // frames], frames)
            if np.array_equal(high, by_column) or np.array_equal(high, by_frame):
                return f"its space is a stack of {frames} frames"
    return ""


def _other_columns(policy: Any, layout: ObservationLayout, scenario: Scenario) -> str:
    """A clause that says why the columns seem to mean something else than ``layout``, or an empty string."""
    names = ("_last_original_obs",) if attached_scaler(policy) else ("_last_obs", "_last_original_obs")
    seen, ours = _stored_rows(policy, names, layout.width), observation_space(scenario, layout).high
    high = getattr(policy.observation_space, "high", ours)
    on_site, batch = high[layout.volunteers], high[layout.batch]
    end = layout.width - layout.stock
    fits: Any = _are_counts(seen[:, : layout.counts]) and (seen <= high).all()
    if not (high == high[0]).all():  # a space with one bound for all columns tells nothing
        fits &= batch == ours[layout.batch] or batch < on_site
        if layout.outlook:
            fits &= (high[layout.counts : end] == on_site).all()
        if layout.briefing:
            fits &= high[end - 1] == on_site
        if layout.crews:
            fits &= on_site <= high[layout.crew_columns].sum()
        if layout.hour and not len(seen):
            fits &= high[layout.counts] == ours[layout.counts] or batch == ours[layout.batch]
    if layout.crews:
        fits &= np.array_equal(seen[:, layout.volunteers], seen[:, layout.crew_columns].sum(axis=1))
    if layout.hour and len(seen):
        # An hour is a whole number only at the horizon.
        hours = seen[:, layout.counts]
        fits &= not _are_counts(hours) or (hours == high[layout.counts]).all()
    bounds = ", ".join(f"{bound:g}" if bound < _UNBOUNDED else "none" for bound in high)
    return "" if fits else f"its columns, with the caps [{bounds}], are another env's and not {layout}"
