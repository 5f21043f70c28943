"""A mistake in a model, or in its use, gets an error that names the row and the fix."""

import gymnasium as gym
import numpy as np
import pytest
from plain_model import small_model

import volconv_gym as vc
from volconv_gym import baselines, wrappers
from volconv_gym.models import MODEL_ID, Model, Option

STAY, ADD = Option("stay"), Option("add", {"crew": 1})


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda m: m["lines"], r"desk\['lines'\]: there is no count named 'lines'. Did you mean 'line'"),
        (
            lambda m: m.event("x", 1, {"crews": 1}),
            "event 'x', change: there is no count named 'crews'. Did you mean",
        ),
        (lambda m: m.event("x", 1, {"crew": 0.5}), "event 'x', change: 'crew' takes one whole number"),
        (lambda m: m.event("x", 1, {"crew": -m["crew"]}), "one row for each of its values"),
        (lambda m: m.event("x", 1, "crew"), "event 'x', change: must be a dict"),
        (
            lambda m: m.event("x", m["line"] - m["crew"]),
            "event 'x', rate: is -3 at line = 0, crew = 3.*np.maximum",
        ),
        (lambda m: m.event("x", np.where(m["crew"] == 2, np.nan, 1)), "event 'x', rate: is nan at crew = 2"),
        (lambda m: m.event("x", 1, cost=np.inf), "event 'x', cost: is inf in every state"),
        (lambda m: m.event("x", lambda line: 1), "event 'x', rate: must be a number, or an array"),
        (
            lambda m: m.event("x", np.arange(4)),
            r"event 'x', rate: has the shape \(4,\), and the grid has \(7, 4\)",
        ),
        (lambda m: m.cost("x", np.ones((4, 7))), "cost 'x': has the shape"),
        (lambda m: m.cost("x", [[1], [1, 2]]), "cost 'x': must be a number, or an array"),
        (lambda m: m.cost(m["line"], 1), "cost: the first argument is the row's name"),
        (lambda m: m.cost("serve", 1), r"cost 'serve': this name is taken.*remove\('serve'\)"),
        (lambda m: m.event("door: admit", 1), "this name is taken"),
        (
            lambda m: m.decision("x", m["line"], [STAY, ADD]),
            "decision 'x', rate: must be one number.*allowed=",
        ),
        (
            lambda m: m.decision("x", -1, [STAY, ADD]),
            "decision 'x', rate: must be a finite number, at least 0",
        ),
        (lambda m: m.decision("x", 1, [STAY]), "decision 'x', options: give a list of two or more"),
        (lambda m: m.decision("x", 1, ["stay", "add"]), "decision 'x', options"),
        (
            lambda m: m.decision("x", 1, [ADD, STAY]),
            "decision 'x', option 'add': the first option must change nothing",
        ),
        (lambda m: m.decision("x", 1, [STAY, ADD, ADD]), "decision 'x', option 'add': this name is taken"),
        (
            lambda m: m.decision("x", 1, [STAY, Option("y", allowed=m["line"])]),
            "option 'y', allowed: must be True",
        ),
        (lambda m: m.remove("serving"), "no row named 'serving'. Did you mean 'serve'"),
    ],
)
def test_a_wrong_row_is_refused_and_changes_nothing(mistake, message):
    model = small_model()
    with pytest.raises(ValueError, match=message):
        mistake(model)
    assert str(model) == str(small_model())


def without_decisions():
    model = small_model()
    model.remove("door")
    model.remove("send home")
    return model


def too_many_moves():
    model = Model({"a": 999, "b": 999, "c": 19})
    for size in range(1, 900):
        model.event(f"{size} arrive", 1, {"a": size})
    return model


def rare_decisions():
    model = without_decisions()
    model.decision("once in an age", 1e-9, [STAY, ADD])
    return model


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Model(["line"]), "counts gives each count its cap"),
        (lambda: Model({"line": 2.5}), "the cap of 'line' must be a whole number"),
        (lambda: Model({"line": 2}, {"line": 3}), "start: 'line' must lie between 0 and its cap of 2"),
        (lambda: Model(dict.fromkeys("abcdef", 99)), "1,000,000,000,000 states .* Lower its caps"),
        (lambda: baselines.solve(too_many_moves()), "20,000,000 states .* Lower its caps"),
        (lambda: Model.from_scenario("surge"), "Model.from_scenario needs a steady scenario"),
        (lambda: Model.from_scenario("study2"), "Model.from_scenario needs an exact scenario"),
        (lambda: Model.from_scenario("study1", {"quick": 3}), "has a count named 'quick' already"),
        (
            lambda: Model.from_scenario("study1", {"x": 1}, {"crew": "x"}),
            "away: there is no crew named 'crew'",
        ),
        (lambda: Model.from_scenario("study1", {"x": 1}, {"volunteers": "y"}), "away: 'y' is not among"),
        (lambda: gym.make(MODEL_ID, model=without_decisions()), "never asks a decision"),
        (lambda: vc.simulate(lambda row: 0, without_decisions()), "never asks a decision"),
        (lambda: gym.make(MODEL_ID, model=rare_decisions()), "would pass between two decisions"),
        (lambda: vc.simulate(lambda row: 0, small_model(), hours=0.1), "must leave time for two decisions"),
        (lambda: baselines.solve(small_model(), allocation="optimal"), "leave out allocation"),
        (lambda: vc.values(None, small_model(), 0.9, part="customers"), "leave out part"),
        (lambda: vc.values(None, small_model(), 0.9).q([0, 0, 3]), r"'desk' never shows \[0, 0, 3\]"),
        (lambda: vc.collect(lambda row: 0, small_model(), objective="budget"), "leave out objective"),
        (lambda: vc.evaluate(lambda row: 3, small_model()), "got 3"),
        (
            lambda: vc.evaluate(baselines.Threshold("study1", 9), small_model()),
            r"the model shows \[line, crew, dec",
        ),
        (lambda: vc.evaluate(baselines.solve(small_model()).policy, "study1"), "score it on that model"),
        (
            lambda: vc.evaluate(lambda row: 0, small_model()).gap(baselines.solve(without_decisions())),
            "different",
        ),
    ],
)
def test_a_wrong_use_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_row_that_can_never_fit_gets_a_warning():
    with pytest.warns(vc.ResultWarning, match="option 'bus': changes 'crew' by 4, and its cap is 3"):
        small_model().decision("x", 1, [STAY, Option("bus", {"crew": 4})])


def test_a_policy_is_refused_once_the_options_are_in_another_order():
    def with_options(*options):
        model = without_decisions()
        model.decision("door", 1, [STAY, *options])
        return model

    two = Option("two", {"crew": 2})
    with pytest.raises(ValueError, match="made for the decisions"):
        vc.evaluate(baselines.solve(with_options(ADD, two)).policy, with_options(two, ADD))


@pytest.mark.parametrize("observation", [[0, 0, 0], [0, 0, 3], [-1, 0, 1]])
def test_the_optimal_policy_refuses_what_no_model_shows(observation):
    with pytest.raises(ValueError, match="the decision from 1 to 2"):
        baselines.solve(small_model()).policy.predict(observation)


def test_a_released_rule_is_refused_once_a_decision_is_no_batch():
    """It would take the fourth decision for a batch of four."""
    model = Model.from_scenario("study1")
    model.decision("send home", 1, [STAY, Option("one", {"volunteers": -1})])
    with pytest.raises(ValueError, match="'send home'"):
        vc.evaluate(baselines.Threshold("study1", 9), model)


@pytest.mark.parametrize(
    "call",
    [
        lambda model: vc.plan(model, 0.8),
        baselines.frontier,
        baselines.lower_bound,
        lambda model: gym.make("VolunteerConvergence-v0", scenario=model),
    ],
)
def test_what_takes_no_model_says_so(call):
    with pytest.raises(vc.ScenarioError, match="needs a scenario, and got a Model"):
        call(small_model())


def machine(breaks_by_itself=0.0):
    """Running it hard earns more, but may break it for good."""
    model = Model({"job": 1, "broken": 1})
    works = model["broken"] == 0
    model.event("job ends", 2, {"job": -1})
    model.event("breaks", breaks_by_itself * model["job"], {"broken": 1})
    model.cost("rent", 1 + 4 * model["broken"])
    options = [
        Option("idle"),
        Option("run", {"job": 1}, -1, works),
        Option("run hard", {"job": 1, "broken": 1}, -9),
    ]
    model.decision("offer", 1, options)
    return model


def test_a_trap_that_can_be_avoided_is_answered_for_the_start_and_has_no_regret():
    best = baselines.solve(machine())
    assert best.cost == pytest.approx(1 - 2 / 3)
    assert np.isnan(best.values).tolist() == [[False, True], [False, True]]
    with pytest.raises(ValueError, match="regret of one decision is infinite"):
        wrappers.RecordRegret(gym.make(MODEL_ID, model=machine()))


def test_a_policy_that_falls_into_a_trap_only_after_ages_gets_a_note():
    with pytest.warns(vc.ResultWarning, match=r"takes ages.*Starting from \(job = 0, broken = 0\)"):
        assert vc.evaluate(lambda row: 1, machine(breaks_by_itself=1e-7)).cost == pytest.approx(5)


def test_runs_that_have_not_settled_get_a_note():
    with pytest.warns(vc.ResultWarning, match="has not settled"):
        vc.simulate(lambda row: 1, machine(breaks_by_itself=0.03), hours=200)


def test_a_function_that_draws_or_remembers_is_refused():
    rng = np.random.default_rng(0)
    for score in (vc.evaluate, lambda policy, model: vc.simulate(policy, model, hours=20)):
        with pytest.raises(ValueError, match="return the probabilities"):
            score(lambda row: int(rng.integers(2)), small_model())


@pytest.mark.parametrize(
    "overflow",
    [
        lambda line: 2**line,
        lambda line: line**12,
        lambda line: 1 << line,
        lambda line: np.maximum(line - 1, 0) * 10**18,
        lambda line: np.where(line > 3, line, 0) ** 12,
        lambda line: (line > 3) * 10**18 * 10,
        lambda line: np.square(line**6),
    ],
)
def test_whole_numbers_that_would_wrap_around_are_refused(overflow):
    with pytest.raises(ValueError, match=r"too large for whole numbers.*2\.0 \*\*"):
        overflow(Model({"line": 70})["line"])


def test_a_sum_of_conditions_is_refused():
    line = Model({"line": 2})["line"]
    with pytest.raises(ValueError, match="to count them"):
        (line > 0) + (line > 1)
    assert (1 * (line > 0) + (line > 1)).tolist() == [0, 1, 2]


def test_counts_still_index_and_compute_as_whole_numbers():
    line = Model({"line": 62})["line"]
    assert (2**line)[-1] == 2**62
    assert (2.0 ** (2 * line))[-1] == 2.0**124
    assert np.array([5, 7])[np.minimum(line, 1)].tolist() == [5] + [7] * 62
    line += 1
    assert line.sum() == 63 * 64 // 2


@pytest.mark.parametrize("name", ["two\nlines", "\x1b[2J"])
def test_a_name_with_a_control_character_is_refused(name):
    model = Model({"line": 3})
    for write in (
        lambda: Model({name: 3}),
        lambda: Model({"line": 3}, name=name),
        lambda: model.event(name, 1),
        lambda: model.cost(name, 1),
        lambda: model.decision(name, 1, [Option("a"), Option("b")]),
        lambda: model.decision("door", 1, [Option("a"), Option(name)]),
    ):
        with pytest.raises(ValueError, match="one line") as refusal:
            write()
        assert name not in str(refusal.value)


def test_what_cannot_fit_is_refused_at_once_by_its_cause():
    with pytest.raises(ValueError, match="at most 30"):
        Model({f"count {index}": 0 for index in range(70)})
    bunches = vc.load_scenario("study1", {"tasks.0.mean_bunch": 1_000, "tasks.0.max_queue": 100_000})
    with pytest.raises(vc.ScenarioError, match=r"quick.max_queue from 100,000 or tasks.quick.mean_bunch"):
        Model.from_scenario(bunches)
    for take in (Model.from_scenario, vc.baselines.solve):
        with pytest.raises(vc.ScenarioError, match=r"Lower stock.max_items from 100,000,000") as refusal:
            take(vc.load_scenario("depot", {"stock.max_items": 10**8}))
        assert "lower_bound" not in str(refusal.value)
