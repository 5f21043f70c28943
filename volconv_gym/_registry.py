"""Register the environments. Entry points are strings, so this loads no compiled code.

Users' ``EnvSpec`` JSON and datasets store these strings, so each must resolve for good.
"""

import gymnasium as gym


def register_envs() -> None:
    for env_id, name, steps in (
        ("VolunteerConvergence-v0", "Standard", 1_000),
        ("VolunteerConvergenceWeibull-v0", "Weibull", 1_000),
        ("VolunteerConvergenceSurge-v0", "Surge", None),
        ("VolunteerConvergenceAssign-v0", "Assign", 1_000),
    ):
        gym.register(
            env_id,
            entry_point=f"volconv_gym.envs._batch:{name}Env",
            vector_entry_point=f"volconv_gym.envs._vector:{name}VectorEnv",
            max_episode_steps=steps,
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
