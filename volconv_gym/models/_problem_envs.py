"""The env ids of the two open problems. Each takes its model's arguments in place of ``model``."""

from typing import Any

from volconv_gym.models._envs import ModelEnv, ModelVectorEnv
from volconv_gym.models._open_problems import donations, moves
from volconv_gym.scenario import ScenarioLike, load_scenario


class _FromScenario:
    def _plain_arguments(self, arguments: dict[str, Any]) -> dict[str, Any]:
        if isinstance(arguments.get("scenario"), str | None):
            return {}
        return {"scenario": load_scenario(arguments["scenario"]).to_dict()}


class DonationsEnv(_FromScenario, ModelEnv):
    """``VolunteerConvergenceDonations-v0``: ``VolunteerConvergenceModel-v0`` on ``models.donations``."""

    def __init__(self, scenario: ScenarioLike = "depot", refusal_cost: float = 0.0, **arguments: Any) -> None:
        super().__init__(donations(scenario, refusal_cost), **arguments)


class DonationsVectorEnv(_FromScenario, ModelVectorEnv):
    def __init__(
        self, num_envs: int = 1, scenario: ScenarioLike = "depot", refusal_cost: float = 0.0, **arguments: Any
    ) -> None:
        super().__init__(num_envs, donations(scenario, refusal_cost), **arguments)


class MovesEnv(_FromScenario, ModelEnv):
    """``VolunteerConvergenceMoves-v0``: ``VolunteerConvergenceModel-v0`` on ``models.moves``."""

    def __init__(
        self,
        scenario: ScenarioLike = "warehouse",
        walk: float | str = "10 min",
        cost: float = 0.0,
        rounds: float = 12,
        most_walking: int = 2,
        **arguments: Any,
    ) -> None:
        super().__init__(moves(scenario, walk, cost, rounds, most_walking), **arguments)


class MovesVectorEnv(_FromScenario, ModelVectorEnv):
    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "warehouse",
        walk: float | str = "10 min",
        cost: float = 0.0,
        rounds: float = 12,
        most_walking: int = 2,
        **arguments: Any,
    ) -> None:
        super().__init__(num_envs, moves(scenario, walk, cost, rounds, most_walking), **arguments)
