"""The environment ids. Entry points are strings, so registering loads no compiled code."""

import gymnasium as gym

STANDARD = "VolunteerConvergence-v0"
WEIBULL = "VolunteerConvergenceWeibull-v0"
SURGE = "VolunteerConvergenceSurge-v0"
UNIFORMIZED = "VolunteerConvergenceUniformized-v0"


def register_envs() -> None:
    for env_id, name, steps in (
        (STANDARD, "Standard", 1_000),
        (WEIBULL, "Weibull", 1_000),
        (SURGE, "Surge", None),
    ):
        gym.register(
            env_id,
            entry_point=f"volconv_gym.envs._batch:{name}Env",
            vector_entry_point=f"volconv_gym.envs._vector:{name}VectorEnv",
            max_episode_steps=steps,
        )
    # On study1 this is about as many hours as 1,000 batches.
    gym.register(
        UNIFORMIZED, entry_point="volconv_gym.envs._uniformized:UniformizedEnv", max_episode_steps=100_000
    )
