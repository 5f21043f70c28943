"""The validated, immutable description of a reception centre: how to read one, and what follows from it."""

from volconv_gym.scenario._check import Check, TaskCheck, WaitMeasures, Waits
from volconv_gym.scenario._derived import (
    Period,
    batch_probabilities,
    can_explode,
    clock_label,
    cmu_order,
    crews,
    days_vary,
    fingerprint,
    give_up_rates,
    is_same_problem,
    items_made,
    items_used,
    loads,
    mean_bunches,
    offered_volunteers,
    periods,
    service_order,
    service_rates,
    task_alone,
    time_label,
    uniformization_rate,
    unstaffed_loads,
)
from volconv_gym.scenario._errors import ScenarioError, suggest
from volconv_gym.scenario._fields import MAX_VARIATION, has_control_character, normal_keys
from volconv_gym.scenario._keys import (
    BASIC_KEYS,
    CREW_KEYS,
    DAY_KEYS,
    STAY_LAW_KEYS,
    STOCK_KEYS,
    keys_to_remove,
)
from volconv_gym.scenario._load import (
    BENCHMARK_PRESETS,
    PRESETS,
    ScenarioLike,
    is_model_file,
    load_scenario,
    preset_path,
)
from volconv_gym.scenario._model import FORMAT_VERSION, MAX_TASKS, Scenario, events_per_step, total_at_opening
from volconv_gym.scenario._new_sites import (
    GENERATOR_VERSION,
    LARGEST_SITE_BATCH,
    NEW_SITES,
    SHIFTS,
    SITE_BATCHES,
    SITE_NUMBERS,
    SITE_SHAPE,
    draw_sites,
    site_numbers,
    site_scenario,
)
from volconv_gym.scenario._notes import costs_anything, scenario_notes
from volconv_gym.scenario._overrides import (
    with_arrivals,
    with_cost_weights,
    with_overrides,
    with_stated_losses,
)
from volconv_gym.scenario._own_sites import (
    SiteByLabel,
    SiteFunction,
    SiteList,
    load_site,
    load_sites,
    site_by_label,
)
from volconv_gym.scenario._patience import as_written
from volconv_gym.scenario._piecewise import Staff, peak, steps, value_at
from volconv_gym.scenario._requirements import (
    Trait,
    has,
    is_overloaded,
    obstacles_to_a_bracket,
    require,
    require_enough_volunteers,
    require_keys,
)
from volconv_gym.scenario._stays import Stay, mean_hours, shape_and_scale
from volconv_gym.scenario._tables import MAX_BATCH, Stock, Task, Volunteers
from volconv_gym.scenario._time import Hours, PositiveHours, opening_hour, since_opening, without_clock_times
from volconv_gym.scenario._toml import read_toml
