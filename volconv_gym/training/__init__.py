"""Train agents with Stable-Baselines3. Needs the ``agents`` extra, and is the only place that imports torch.

Users may rely on the names in ``__all__``. The others are for the command.
"""

from volconv_gym._support import require_extra as _require_extra

_require_extra("stable_baselines3", "agents", "Training or loading an SB3 agent")

from volconv_gym.training._bracket import Bracket, bracket
from volconv_gym.training._by_task import ByTaskPolicy
from volconv_gym.training._export import export, to_network
from volconv_gym.training._resume import learn_on, load
from volconv_gym.training._saved import load_model, save_model
from volconv_gym.training._site_wrappers import RelativeRewards, SiteFeatures
from volconv_gym.training._train import train
from volconv_gym.training._vec_env import NativeVecEnv, make_vec_env, separate_envs
from volconv_gym.training._wrapped import in_wrappers

__all__ = [
    "ByTaskPolicy",
    "RelativeRewards",
    "SiteFeatures",
    "bracket",
    "export",
    "in_wrappers",
    "load",
    "make_vec_env",
    "train",
]
