"""Open sites with a model that was trained behind wrappers, by stepping the real env inside them."""

from dataclasses import replace
from typing import Any, NoReturn, cast

import gymnasium as gym
import numpy as np

from volconv_gym._support import Array
from volconv_gym._support.progress import Advance, unwatched
from volconv_gym.envs import NEW_SITE, BatchEnv, NewSiteEnv, upgraded_space
from volconv_gym.evaluation import (
    BATCH_DEPENDENT,
    STEPS_REPLAYED,
    Asker,
    Caller,
    MisfitError,
    PolicyError,
    runs_for_replay,
)
from volconv_gym.scenario import SITE_BATCHES
from volconv_gym.suite._site_runs import SiteToOpen, action_rng_for, decide_by_function
from volconv_gym.wrappers import RecordRegret, Stack, WrappedModel

# A wrapper may spend some steps without stepping its env, but not all of them.
_MOST_STEPS_PER_BATCH = 10
_HIDDEN = "A site's true numbers and its regret are hidden while it is scored. Leave out the wrapper that reads them"
_NEVER_STEPPED = (
    "the wrappers do not step the env that they are given; make each function wrap its own argument"
)
_NOT_REPEATABLE = (
    "the policy made other decisions when it met the same sites again. If it or its wrappers keep a memory "
    "or statistics that all sites share, keep each site's memory in its own wrapper, or in predict's state. "
    "If they only draw random numbers, pass deterministic=False"
)


class _ScoredEnv(NewSiteEnv):
    """An env that opens one given site whatever the seed, records the decisions, and hides the site's true numbers."""

    def __init__(self, to_open: SiteToOpen, **arguments: Any) -> None:
        super().__init__(**arguments)
        self._to_open = to_open
        self._decisions: list[list[int]] = []

    @property
    def scenario(self) -> NoReturn:
        raise MisfitError(f"a wrapper reads env.unwrapped.scenario. {_HIDDEN}")

    def _plain_arguments(self, arguments: dict[str, Any]) -> dict[str, Any]:
        return {"to_open": None}  # wrappers can read the spec

    def _restart(self) -> Array:
        if 0 < len(self._decisions) < SITE_BATCHES:
            raise MisfitError(
                f"the wrappers ended an episode after {len(self._decisions)} batches, and a site is scored on its "
                f"first {SITE_BATCHES}. Leave out the wrapper that ends it"
            )
        label, scenario = self._to_open
        self._sites.move_to([0], [label], {} if scenario is None else {0: scenario})
        self._latest = BatchEnv._restart(self)
        return self._latest.copy()

    def step(self, action: Any) -> Any:
        self._decisions.append([*self._latest[:4].astype(int).tolist(), self._checked(action)])
        self._latest, *rest = super().step(action)
        return self._latest.copy(), *rest


class WrappedRuns:
    """Plays a model at new sites, each in its own copy of the Gymnasium wrappers.

    Attributes:
        changes_nothing: Whether the model has had just the env's own observations and actions so far, and no masks.
    """

    def __init__(self, wrapped: WrappedModel, deterministic: bool, **env_arguments: Any) -> None:
        self._wrapped, self._deterministic, self._env_arguments = wrapped, deterministic, env_arguments
        self.changes_nothing = True

    def decide(self, sites_to_open: list[SiteToOpen], advance: Advance) -> Array:
        """The decisions at all sites. They run side by side, unless they would share a function's memory."""

        def side_by_side() -> Array | None:
            rows = self._play(sites_to_open, SITE_BATCHES, advance)
            return None if self._depends_on_neighbours(sites_to_open, rows) else rows

        if Caller(self._wrapped.model).is_function:
            return decide_by_function(self._play, sites_to_open, side_by_side)
        rows = self._play(sites_to_open, SITE_BATCHES, advance)
        if self._depends_on_neighbours(sites_to_open, rows):
            if np.array_equal(self._play(sites_to_open, STEPS_REPLAYED), rows[:, :STEPS_REPLAYED]):
                raise PolicyError(BATCH_DEPENDENT)
            if self._deterministic:
                raise PolicyError(_NOT_REPEATABLE)
        return rows

    def _depends_on_neighbours(self, sites_to_open: list[SiteToOpen], rows: Array) -> bool:
        """Whether some sites' first decisions change in a replay among other sites. Random ones change anyway."""
        sources, unchanged = runs_for_replay(len(sites_to_open))
        among_others = self._play([sites_to_open[source] for source in sources], STEPS_REPLAYED)
        return not np.array_equal(among_others[unchanged], rows[unchanged, :STEPS_REPLAYED])

    def _play(
        self, sites_to_open: list[SiteToOpen], batches: int = SITE_BATCHES, advance: Advance = unwatched
    ) -> Array:
        spec = replace(gym.spec(NEW_SITE.env_id), entry_point=cast(Any, _ScoredEnv), disable_env_checker=True)
        bare = [gym.make(spec, to_open=to_open, **self._env_arguments) for to_open in sites_to_open]
        sites: list[Any] = [env.unwrapped for env in bare]
        stack = self._stack(bare)
        asker, rng = self._asker(stack), action_rng_for(sites_to_open)
        inputs = stack.reset(seed=0)  # for wrappers that draw from the env's generator
        has_our_actions = stack.action_space == bare[0].action_space
        if not all(site._is_running for site in sites):
            raise MisfitError(_NEVER_STEPPED)
        for _ in range(_MOST_STEPS_PER_BATCH * batches):
            masks = stack.masks() if asker.caller.takes_masks else {}
            if self.changes_nothing:
                self.changes_nothing = not masks and has_our_actions and _are_raw(inputs, sites)
            if asker.action_count:
                actions = asker.actions(asker.answers(inputs, **masks), rng)
            else:
                actions = np.asarray(asker.unchecked_answers(inputs, self._deterministic, **masks))
            inputs = stack.step(actions)
            fewest = min(len(site._decisions) for site in sites)
            advance(min(fewest, batches))
            if fewest >= batches:
                return np.array([site._decisions[:batches] for site in sites])
        raise MisfitError(_NEVER_STEPPED)

    def _stack(self, bare: list[gym.Env[Any, Any]]) -> Stack:
        if self._wrapped.vec_wrapper is None:
            stack = Stack(bare, self._wrapped, None)
        else:
            from volconv_gym.training import separate_envs

            stack = Stack(bare, self._wrapped, separate_envs)
        if any(isinstance(layer, RecordRegret) for layer in stack.layers):
            raise MisfitError(f"the wrappers include RecordRegret. {_HIDDEN}")
        stack.require_reward_statistics()
        return stack

    def _asker(self, stack: Stack) -> Asker:
        model = self._wrapped.model
        for name in ("observation_space", "action_space"):
            given = getattr(stack, name)
            if upgraded_space(getattr(model, name, given)) != upgraded_space(given):
                raise MisfitError(
                    f"the model was trained with other wrappers or another totals=: its {name} is "
                    f"{getattr(model, name)}, and these wrappers give {given}"
                )
        action_count = int(stack.action_space.n) if isinstance(stack.action_space, gym.spaces.Discrete) else 0
        asker = Asker(model, action_count, self._deterministic, "what the wrappers show")
        asker.scaler = stack.scaler
        return asker


def _are_raw(inputs: Any, sites: list[Any]) -> bool:
    return isinstance(inputs, np.ndarray) and np.array_equal(inputs, [site._latest for site in sites])
