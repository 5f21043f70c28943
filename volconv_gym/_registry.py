"""Register the environments. Entry points are strings, so this loads no compiled code.

Users' ``EnvSpec`` JSON and datasets store these strings, so each must resolve for good.
"""

import warnings
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import WrapperSpec


class SteadyLimit(int):
    """A registered limit on steps that a day does not get. Its type tells it from a limit that the user gave."""


def without_limit_on_a_day(env: Any) -> Any:
    """Take off the ``TimeLimit`` that ``gym.make`` has just put on, if that would cut a day short unasked."""
    is_day = env.unwrapped.scenario.horizon is not None
    return env.env if is_day and isinstance(env.spec.max_episode_steps, SteadyLimit) else env


class _OnlyForMake(tuple[WrapperSpec, ...]):
    """Wrappers that only ``gym.make`` finds, since it takes a slice. To all other code the tuple is empty.

    Gymnasium has one limit for each id, and does not tell an env whether the user gave another. Only a wrapper can
    see that. But ``gym.make_vec`` refuses an id that lists wrappers, and a stored spec should not name this one.
    """

    def __len__(self) -> int:
        return 0

    def __iter__(self) -> Iterator[WrapperSpec]:
        return iter(())


def register_envs() -> None:
    # When SB3's own learn is about to ruin an agent on these envs, a zip from release 0.3.0 only warns.
    warnings.filterwarnings("error", "This model was trained by volconv_gym.training.train")
    for env_id, name, steps in (
        ("VolunteerConvergence-v0", "Standard", 1_000),
        ("VolunteerConvergenceWeibull-v0", "Weibull", 1_000),
        ("VolunteerConvergenceSurge-v0", "Surge", None),
    ):
        gym.register(
            env_id,
            entry_point=f"volconv_gym.envs._batch:{name}Env",
            vector_entry_point=f"volconv_gym.envs._vector:{name}VectorEnv",
            max_episode_steps=steps,
        )
    # This id alone takes both steady scenarios and days.
    gym.register(
        "VolunteerConvergenceAssign-v0",
        entry_point="volconv_gym.envs._batch:AssignEnv",
        vector_entry_point="volconv_gym.envs._vector:AssignVectorEnv",
        max_episode_steps=SteadyLimit(1_000),
        additional_wrappers=_OnlyForMake(
            [WrapperSpec("WholeDays", f"{__name__}:without_limit_on_a_day", {})]
        ),
    )
    gym.register(
        "VolunteerConvergenceNewSite-v0",
        entry_point="volconv_gym.envs._new_site:NewSiteEnv",
        vector_entry_point="volconv_gym.envs._new_site:NewSiteVectorEnv",
        max_episode_steps=100,
    )
    for name, module in (("Model", "_envs"), ("Donations", "_problem_envs"), ("Moves", "_problem_envs")):
        gym.register(
            f"VolunteerConvergence{name}-v0",
            entry_point=f"volconv_gym.models.{module}:{name}Env",
            vector_entry_point=f"volconv_gym.models.{module}:{name}VectorEnv",
            max_episode_steps=1_000,
        )
    # On study1 this is about as many hours as 1,000 batches.
    gym.register(
        "VolunteerConvergenceUniformized-v0",
        entry_point="volconv_gym.envs._uniformized:UniformizedEnv",
        max_episode_steps=100_000,
    )
