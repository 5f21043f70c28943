"""The validated, immutable description of a reception centre: how to read one, and what follows from it."""

from volconv_gym.scenario._consulted import consult, watching
from volconv_gym.scenario._derived import (
    Period,
    batch_probabilities,
    can_explode,
    cmu_order,
    crews,
    give_up_rates,
    is_same_problem,
    loads,
    offered_volunteers,
    periods,
    scenario_notes,
    service_order,
    task_alone,
    uniformization_rate,
)
from volconv_gym.scenario._errors import ScenarioError, suggest
from volconv_gym.scenario._load import PRESETS, ScenarioLike, load_scenario, preset_path
from volconv_gym.scenario._model import MAX_BATCH, MAX_TASKS, Scenario, events_per_step, peak
from volconv_gym.scenario._requirements import Trait, has, is_overloaded, require, require_enough_volunteers
from volconv_gym.scenario._stays import Stay, mean_hours, shape_and_scale
