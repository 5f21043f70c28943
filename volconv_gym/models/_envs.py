"""The envs in which a step is one decision of a model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from volconv_gym._support import Array, check_choice
from volconv_gym.engine import COST, HOURS, QUICKER_EVENTS, RESTART, REWARD, Walks
from volconv_gym.envs import RENDER_FPS, CompiledEnv, CompiledVectorEnv, StepResult, VectorStepResult
from volconv_gym.models._columns import columns_of, model_space
from volconv_gym.models._model import Model, snapshot, with_steps
from volconv_gym.models._plain import FORMAT, from_plain, to_plain
from volconv_gym.models._walk_table import walk_table
from volconv_gym.scenario import PRESETS, ScenarioLike

MODEL_ID = "VolunteerConvergenceModel-v0"
_RENDER_MODES = ["human", "ansi"]


def _loaded(source: Model | ScenarioLike) -> Model:
    if isinstance(source, Model):
        return with_steps(source)
    if isinstance(source, Mapping) and source.get("format") == FORMAT:
        return with_steps(from_plain(source))
    return with_steps(Model.from_scenario(source))


class _TextRenderer:
    """Shows each count against its cap, and the decision with its options."""

    def __init__(self, model: Model, walks: Walks, mode: str | None) -> None:
        check_choice("render_mode", mode, [None, *_RENDER_MODES])
        self._model, self._walks, self._mode = model, walks, mode

    def notice(self) -> None:
        if self._mode == "human":
            self.render(0)

    def render(self, index: int) -> str | None:
        if self._mode == "human":
            print(self._text(index))
        return self._text(index) if self._mode == "ansi" else None

    def _text(self, index: int) -> str:
        *values, asked = self._walks.count_rows()[index].tolist()
        caps, (name, decision) = self._model.counts, list(self._model._decisions.items())[asked - 1]
        left, right = max(map(len, caps)), len(str(max(caps.values())))
        lines = [
            f"{count:<{left}}  {value:>{right}} of {caps[count]}"
            for count, value in zip(caps, values, strict=True)
        ]
        lines.append(f"Decision {asked}, {name}:")
        for number, option in enumerate(decision.options):
            lines.append(
                f"  {number} {option.name}" + ("" if self._walks.masks[index, number] else " (not allowed)")
            )
        return "\n".join(lines) + "\n"

    def close(self) -> None:
        """It holds no window."""


class _HasModel:
    """What the single and the vector env share."""

    _model: Model

    @property
    def model(self) -> Model:
        """A copy of the model, as it stood when the env was made."""
        return snapshot(self._model)

    def _plain_arguments(self, arguments: dict[str, Any]) -> dict[str, Any]:
        if arguments.get("model") in (None, *PRESETS):
            return {}
        return {"model": to_plain(self._model)}


class ModelEnv(_HasModel, CompiledEnv):
    """``VolunteerConvergenceModel-v0``

    ## Description
    Any ``Model``. A step answers one decision, and runs the model until the next is asked.

    ## Actions
    The number of an option, from 0. The first option stands in for one that is not allowed, or that this decision
    lacks. ``info["action_mask"]`` and ``action_masks()`` mark the actions that do what they say.

    ## Observations
    The counts in order, and then the number of the decision, from 1, as float32.

    ## Rewards
    Minus the option's cost and the cost until the next decision. ``info`` has that ``cost`` and the step's ``hours``.
    Both are their expected values, given the states that the step passed through.

    ## Start
    The model runs from its start until the first decision. ``reset`` returns the same ``info`` keys as ``step``.

    ## End
    Truncated after 1,000 steps.

    ## Arguments
    ``model``: a ``Model``, or a scenario that ``Model.from_scenario`` takes; ``"study1"`` by default. ``render_mode``:
    ``"ansi"`` or ``"human"``, both text. ``low_variance``: as in ``VolunteerConvergence-v0``.
    """

    metadata = {"render_modes": _RENDER_MODES, "render_fps": RENDER_FPS}  # noqa: RUF012
    _sites: Walks

    def __init__(
        self,
        model: Model | ScenarioLike = "study1",
        render_mode: str | None = None,
        low_variance: bool = False,
    ) -> None:
        self._model, self._low_variance = _loaded(model), bool(low_variance)
        walks = Walks(walk_table(self._model), 1)
        renderer, actions = _TextRenderer(self._model, walks, render_mode), columns_of(self._model).actions
        super().__init__(walks, renderer, model_space(self._model), actions, render_mode, reset_info=True)

    def _restart(self) -> Array:
        return self._sites.step_one(RESTART, self._low_variance)[0]

    def _info_at_reset(self) -> dict[str, Any]:
        return super()._info_at_reset() | {"action_mask": self._sites.masks[0].astype(np.int8)}

    def step(self, action: Any) -> StepResult:
        observation, results = self._sites.step_one(self._checked(action), self._low_variance)
        self._renderer.notice()
        info = {
            "cost": results[COST],
            "hours": results[HOURS],
            "action_mask": self._sites.masks[0].astype(np.int8),
        }
        return observation, results[REWARD], False, False, info

    def action_masks(self) -> Array:
        """The mask as booleans, under the name that sb3-contrib's MaskablePPO looks for."""
        return np.array(self._sites.masks[0])


class ModelVectorEnv(_HasModel, CompiledVectorEnv):
    """Many runs of a model in one compiled call, with the arguments of the other vector envs."""

    _sites: Walks

    def __init__(
        self,
        num_envs: int = 1,
        model: Model | ScenarioLike = "study1",
        render_mode: str | None = None,
        low_variance: bool = False,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int | None = None,
    ) -> None:
        self._model, self._low_variance = _loaded(model), bool(low_variance)
        table = walk_table(self._model)
        super().__init__(num_envs, render_mode, _RENDER_MODES, max_episode_steps, autoreset_mode)
        self._choose_spaces(model_space(self._model), columns_of(self._model).actions, reset_info=True)
        self._choose_threads(threads, table.events_per_step().mean() / QUICKER_EVENTS)
        self._sites = Walks(table, self.num_envs)
        self._renderer = _TextRenderer(self._model, self._sites, render_mode)

    def _run(self, commands: Array) -> VectorStepResult:
        observations, results = self._sites.step(commands, self._low_variance, self._threads)
        self._renderer.notice()
        never_ends = np.zeros(self.num_envs, bool)
        return observations, results[REWARD], never_ends, {"cost": results[COST], "hours": results[HOURS]}

    def _masks(self, observations: Array) -> Array:
        return self._sites.masks

    def action_masks(self) -> Array:
        """A row of booleans for each env, as the single env gives."""
        return self._sites.masks.copy()
