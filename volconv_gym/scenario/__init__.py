"""The validated, immutable description of a reception centre, and how to read one."""

from volconv_gym.scenario._errors import ScenarioError
from volconv_gym.scenario._load import load_scenario
from volconv_gym.scenario._model import Scenario

__all__ = ["Scenario", "ScenarioError", "load_scenario"]
