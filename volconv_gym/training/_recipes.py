"""The settings that ``train`` gives to stock PPO and DQN, by the number of steps."""

from typing import Any, NamedTuple

from stable_baselines3.common.utils import LinearSchedule
from torch.nn import ReLU, Tanh

from volconv_gym.models import Model
from volconv_gym.scenario import Scenario, days_vary
from volconv_gym.training._by_task import ByTaskPolicy
from volconv_gym.training._scaling import DQN, PPO

REWARD_SCALES = {"ppo": 0.3, "dqn": 0.1}
LONG_RUNS = {"ppo": 5_000_000, "dqn": 4_000_000}
# No observation shows the day's factor, so the critic is biased, and advantages must lean on the rewards.
_GAE_LAMBDA_IF_DAYS_VARY = 0.95
# With several kinds of decision, or items on a shelf, an action pays off many steps later.
_FAR_SIGHTED = {
    "gamma": 0.995,
    "gae_lambda": 0.5,
    "ent_coef": 0.003,
    "learning_rate": LinearSchedule(2e-3, 0.0, 1.0),
}

# Each row holds from its number of steps up.
_PPO_COLUMNS = "n_envs n_steps batch_size n_epochs gamma gae_lambda ent_coef rate activation"
_PPO_ROWS = {
    3_000_000: (1024, 16, 1024, 2, 0.99, 0.3, 0.005, 1e-3, ReLU),
    500_000: (512, 8, 2048, 2, 0.98, 0.4, 0.01, 5e-3, ReLU),
    50_000: (128, 4, 256, 3, 0.98, 0.4, 0.04, 6e-3, ReLU),
    0: (64, 2, 128, 8, 0.95, 0.4, 0.1, 6e-3, Tanh),
}
_DQN_COLUMNS = "n_envs batch_size gradient_steps exploration_final_eps warmup copies rate activation"
_DQN_ROWS = {
    3_000_000: (512, 1024, 1, 0.2, 1 / 200, 200, 2e-3, Tanh),
    500_000: (512, 1024, 1, 0.1, 1 / 50, 100, 4e-3, ReLU),
    30_000: (128, 512, 2, 0.1, 1 / 50, 100, 5e-3, ReLU),
    0: (64, 256, 4, 0.1, 1 / 20, 50, 5e-3, ReLU),
}
# With many actions, the same weight on entropy would keep the policy far more random.
_BY_TASK_ENTROPY, _BY_TASK_LEAST_RATE = 1 / 5, 3e-3


class Recipe(NamedTuple):
    algorithm: type[PPO] | type[DQN]
    n_envs: int
    settings: dict[str, Any]


def ppo(steps: int, by_task: bool) -> Recipe:
    """Experience is noisy, so advantages lean on the critic. Short runs need small rollouts and much entropy."""
    settings = _settings(_PPO_COLUMNS, _PPO_ROWS, steps)
    if by_task:
        settings["policy"] = ByTaskPolicy
        settings["ent_coef"] *= _BY_TASK_ENTROPY
        settings["rate"] = max(settings["rate"], _BY_TASK_LEAST_RATE)
    return _recipe(PPO, settings)


def dqn(steps: int, by_task: bool) -> Recipe:
    """The actions' values are close, so it keeps exploring, and fits its network to small rewards."""
    settings = _settings(_DQN_COLUMNS, _DQN_ROWS, steps)
    settings |= {
        "buffer_size": 1_000_000,
        "learning_starts": round(steps * settings.pop("warmup")),
        "target_update_interval": max(steps // settings.pop("copies"), settings["n_envs"]),
        "train_freq": 1,
        "gamma": 0.95,
        "exploration_fraction": 0.2,
    }
    return _recipe(DQN, settings)


def settings_for(problem: Scenario | Model, algorithm: str, steps: int) -> dict[str, Any]:
    """Those of a recipe's settings that this scenario or model changes."""
    if isinstance(problem, Scenario) and problem.horizon is not None:
        settings = {"gamma": 1.0}  # a day ends by itself
        if days_vary(problem) and algorithm == "ppo":
            settings["gae_lambda"] = _GAE_LAMBDA_IF_DAYS_VARY
        return settings
    is_long_ppo = algorithm == "ppo" and steps >= max(_PPO_ROWS)
    return _FAR_SIGHTED if is_long_ppo and (isinstance(problem, Model) or problem.stock) else {}


def _settings(columns: str, rows: dict[int, Any], steps: int) -> dict[str, Any]:
    row = next(row for least, row in rows.items() if steps >= least)
    return {"policy": "MlpPolicy", **dict(zip(columns.split(), row, strict=True))}


def _recipe(algorithm: type[PPO] | type[DQN], settings: dict[str, Any]) -> Recipe:
    settings["learning_rate"] = LinearSchedule(settings.pop("rate"), 0.0, end_fraction=1.0)
    settings["policy_kwargs"] = {"activation_fn": settings.pop("activation")}
    return Recipe(algorithm, settings.pop("n_envs"), settings)


RECIPES = {"ppo": ppo, "dqn": dqn}
