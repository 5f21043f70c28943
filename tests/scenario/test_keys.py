"""A key that is declared, and that no code handles yet, is never ignored."""

import gymnasium as gym
import pytest
from helpers import IDS

import volconv_gym as vc
from volconv_gym import baselines, suite, training
from volconv_gym.engine import loop_for
from volconv_gym.engine._loops import _BY_CUSTOMERS
from volconv_gym.models import Model
from volconv_gym.scenario import SITE_SHAPE, Scenario, Stock, Task, Volunteers
from volconv_gym.scenario._fields import key
from volconv_gym.scenario._keys import BRACKET_KEYS, MARKOV_KEYS


class BalkingTask(Task):
    balking: float | None = key("the chance of not joining the queue", None, neutral=0)


def with_balking(source, chance):
    data = vc.load_scenario(source).to_dict()
    first, *others = data["tasks"]
    return Scenario(**data | {"tasks": [BalkingTask(**first, balking=chance), *others]})


@pytest.mark.parametrize(
    ("source", "take"),
    [
        ("study1", baselines.solve),
        ("study1", lambda scenario: vc.evaluate(lambda row: 1, scenario)),
        ("study1", Model.from_scenario),
        ("study1", lambda scenario: vc.simulate(lambda row: 1, scenario)),
        ("study1", lambda scenario: gym.make(IDS[3], scenario=scenario)),
        ("study2", lambda scenario: gym.make(IDS[1], scenario=scenario)),
        ("study2", training.bracket),
        ("study2", baselines.lower_bound),
        ("warehouse", lambda scenario: gym.make_vec(IDS[4], 2, scenario=scenario)),
        (SITE_SHAPE, lambda scenario: suite.score_new_sites(lambda row: 1, sites=[scenario])),
    ],
)
def test_an_unknown_key_is_refused(source, take):
    with pytest.raises(vc.ScenarioError, match=r"remove tasks\.\w+\.balking|lower_bound.*needs"):
        take(with_balking(source, 0.2))


def test_a_key_that_says_nothing_changes_nothing():
    assert (with_balking("study1", 0).is_exact, loop_for(with_balking("study1", 0))) == (True, "ticks")


def test_a_key_of_the_exact_rows_stays_out_of_the_uniformized_env_and_the_quick_loops():
    bunched = vc.load_scenario("study1", {"tasks.quick.mean_bunch": 2})
    assert (bunched.is_exact, loop_for(bunched)) == (True, "customers")
    with pytest.raises(vc.ScenarioError, match=r"remove tasks\.quick\.mean_bunch"):
        gym.make(IDS[3], scenario=bunched)


def test_the_lists_name_only_declared_keys_and_the_general_loop_has_them_all():
    tables = {"": Scenario, "tasks.": Task, "stock.": Stock, "volunteers.": Volunteers}
    declared = {place + name for place, table in tables.items() for name in table.model_fields}
    assert {name.removesuffix(".distribution") for name in _BY_CUSTOMERS} == declared
    assert MARKOV_KEYS | BRACKET_KEYS <= _BY_CUSTOMERS
