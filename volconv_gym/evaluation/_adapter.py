"""One way to ask any policy about many observations: a baseline, an SB3 model or a function."""

from numbers import Real
from typing import Any

import numpy as np

from volconv_gym._support import Array
from volconv_gym.engine._observe import PLAIN, WITH_HOUR, WITH_OUTLOOK
from volconv_gym.engine._runs import CompiledPolicy
from volconv_gym.envs._variants import variant_for
from volconv_gym.evaluation._policy import Policy, PolicyError, PolicyLike
from volconv_gym.scenario._model import Scenario

USE_PROBABILITIES = "pass deterministic=False (--stochastic on the command line)"
_EXTRA_NAMES = {PLAIN: [], WITH_HOUR: ["hour"], WITH_OUTLOOK: ["4 outlook columns"]}


class Adapter:
    """Attributes: ``extra_columns`` is the kind of observation to show, ``width`` its length."""

    def __init__(self, policy: PolicyLike, scenario: Scenario, deterministic: bool = True) -> None:
        if isinstance(policy, type) or not (hasattr(policy, "predict") or callable(policy)):
            hint = " Pass its .policy." if hasattr(policy, "policy") else ""
            hint = " Pass an instance of it." if isinstance(policy, type) else hint
            raise PolicyError(
                "a policy is an object with predict(), or a function from an observation to an action; "
                f"got {policy if isinstance(policy, type) else type(policy).__name__}.{hint}"
            )
        self._policy: Any = policy
        self._scenario = scenario
        self._deterministic = deterministic
        self._is_first_call = True
        self.memory: Any = None  # a recurrent policy's state
        self.extra_columns = self._choose_columns()
        self.width = len(scenario.tasks) + 2 + self.extra_columns

    def compiled(self) -> CompiledPolicy | None:
        # A subclass with its own predict must be asked, not replaced by its parent's rule.
        is_ours = getattr(type(self._policy), "predict", None) is Policy.predict
        return self._policy._compiled() if is_ours else None

    def own_allocation(self) -> Array | None:
        return self._policy._own_allocation() if isinstance(self._policy, Policy) else None

    def admit_probability(self, observations: Array) -> Array:
        if not hasattr(self._policy, "predict"):
            return self._checked(self._call_function(observations), len(observations))
        if not self._deterministic:
            return self._checked(self._stochastic(observations), len(observations))
        return self._checked(self._predict(observations), len(observations))

    def _predict(self, observations: Array) -> Any:
        starts = np.full(len(observations), self._is_first_call)
        answer = self._policy.predict(
            self._normalized(observations), state=self.memory, episode_start=starts, deterministic=True
        )
        if not (isinstance(answer, tuple) and len(answer) == 2):
            raise PolicyError(
                "predict must return (actions, state), as in Stable-Baselines3; state may be None"
            )
        self._is_first_call = False
        actions, self.memory = answer
        return actions

    def _normalized(self, observations: Array) -> Any:
        """An SB3 model that is still attached to a VecNormalize expects its scaling."""
        scaler = getattr(self._policy, "get_vec_normalize_env", lambda: None)()
        return observations if scaler is None else scaler.normalize_obs(observations)

    def _stochastic(self, observations: Array) -> Any:
        policy = self._policy
        if isinstance(policy, Policy):
            return policy._admit_probability(observations)
        if hasattr(policy, "exploration_rate"):  # DQN acts at random this often
            return (1 - policy.exploration_rate) * self._predict(observations) + policy.exploration_rate / 2
        network = getattr(policy, "policy", policy)
        if hasattr(network, "get_distribution"):
            inputs = network.obs_to_tensor(self._normalized(observations))[0]
            return network.get_distribution(inputs).distribution.probs[:, 1].detach().cpu().numpy()
        raise PolicyError(
            "deterministic=False needs action probabilities: pass an SB3 model, "
            "or a function that returns the probability of admitting"
        )

    def _call_function(self, observations: Array) -> list[Any]:
        try:
            return [self._policy(row) for row in observations.copy()]
        except Exception as failure:
            failure.add_note(f"The policy function is given one observation, {self._layout()}.")
            raise

    def _checked(self, answers: Any, count: int) -> Array:
        allowed = "0 (reject) or 1 (admit)" if self._deterministic else "a probability from 0 to 1"
        try:
            values = np.asarray(answers)
        except ValueError:  # ragged
            values = np.empty(0)
        if values.dtype.kind not in "biuf" or values.size != count:
            raise PolicyError(
                f"a policy must answer {allowed}, once for each observation; {self._fault(answers, count)}"
            )
        values = values.reshape(count).astype(np.float64)
        valid = (values == 0) | (values == 1) if self._deterministic else (values >= 0) & (values <= 1)
        if not valid.all():
            wrong = values[~valid][0]
            hint = f". For probabilities, {USE_PROBABILITIES}" if 0 < wrong < 1 else ""
            raise PolicyError(f"a policy must answer {allowed}; got {wrong:g}{hint}")
        return values

    def _fault(self, answers: Any, count: int) -> str:
        if hasattr(self._policy, "predict"):
            return f"predict got a batch of {count} rows of {self._layout()}, and returned {answers!r:.60}"
        odd = (answer for answer in answers if not isinstance(answer, Real | np.bool_))
        return f"the function returned {next(odd, answers[0])!r:.60}"

    def _choose_columns(self) -> int:
        policy, tasks = self._policy, len(self._scenario.tasks)
        self.extra_columns = variant_for(self._scenario).extra_columns
        if getattr(getattr(policy, "action_space", None), "n", 2) != 2:
            raise PolicyError(
                "only policies that choose between reject and admit, Discrete(2), can be scored"
            )
        if isinstance(policy, Policy):
            if policy._tasks != tasks:
                raise PolicyError(
                    f"the policy is for {policy._tasks} tasks, and {self._scenario.name!r} has {tasks}"
                )
            wanted = policy._extra_columns
        elif shape := getattr(getattr(policy, "observation_space", None), "shape", None):
            wanted = shape[-1] - tasks - 2
        else:
            return self.extra_columns
        if wanted not in (PLAIN, WITH_OUTLOOK, self.extra_columns):
            raise PolicyError(
                f"the policy reads {tasks + 2 + wanted} columns, and {self._scenario.name!r} shows {self._layout()}"
            )
        return int(wanted)

    def _layout(self) -> str:
        queues = [f"x_{number}" for number in range(1, len(self._scenario.tasks) + 1)]
        return f"[{', '.join([*queues, 'y', 'B', *_EXTRA_NAMES[self.extra_columns]])}]"
