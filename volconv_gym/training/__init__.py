"""Train agents with Stable-Baselines3. Needs the ``agents`` extra, and is the only place that imports torch."""

from volconv_gym._support import require_extra as _require_extra

_require_extra("stable_baselines3", "agents", "Training or loading an SB3 agent")

from volconv_gym.training._export import export  # noqa: E402
from volconv_gym.training._train import train  # noqa: E402
from volconv_gym.training._vec_env import make_vec_env  # noqa: E402
from volconv_gym.training._wrapped import in_wrappers  # noqa: E402

__all__ = ["export", "in_wrappers", "make_vec_env", "train"]
