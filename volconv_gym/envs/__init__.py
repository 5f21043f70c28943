"""The Gymnasium environments. Users reach them through ``gym.make``; this is what other layers need."""

from volconv_gym.envs._autoreset import CompiledVectorEnv, VectorStepResult
from volconv_gym.envs._base import CompiledEnv, StepResult
from volconv_gym.envs._batch import BatchEnv
from volconv_gym.envs._new_site import NewSiteEnv
from volconv_gym.envs._render import RENDER_FPS
from volconv_gym.envs._variants import (
    NEW_SITE,
    ActionMask,
    layout_of,
    observation_space,
    upgraded_space,
    variant_for,
)
