"""The Gymnasium environments. Users reach them through ``gym.make``; this is what other layers need."""

from volconv_gym.envs._batch import BatchEnv
from volconv_gym.envs._new_site import NewSiteEnv
from volconv_gym.envs._variants import NEW_SITE, ActionMask, layout_of, observation_space, variant_for
