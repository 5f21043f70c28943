"""What each row's policy does where, and the two counts that show that best."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from volconv_gym._support import Array, InputError
from volconv_gym.comparison._rows import Row
from volconv_gym.envs import ActionMask, layout_of
from volconv_gym.evaluation import Choices, collect
from volconv_gym.exact import Chain, count_names
from volconv_gym.models import Model, Problem, allowed_options, columns_of, is_day
from volconv_gym.scenario import Scenario, suggest

# A steady episode has 1,000 decisions, and a day often has only a few dozen.
_STEADY_EPISODES, _DAYS = 50, 200


def choices_in(row: Row, problem: Problem) -> Choices:
    """Exact if the row's score has them, and otherwise from simulated episodes. A scenario also gets its totals."""
    choices = row._choices or _sampled(row, problem)
    if isinstance(problem, Model):
        return choices
    names, counts = count_names(problem), choices.counts
    totals = {
        "customers": np.sum([counts[queue] for queue in names.queues], axis=0),
        "volunteers": np.sum([counts[crew] for crew in names.crews], axis=0),
    }
    return choices._replace(counts=totals | counts)


def _sampled(row: Row, problem: Problem) -> Choices:
    """Decisions come at Poisson moments, so they find each state about as often as the time is spent in it."""
    episodes = _DAYS if is_day(problem) else _STEADY_EPISODES
    data = collect(row.policy, problem, episodes, deterministic=row._deterministic)
    is_step = np.arange(data.actions.shape[1]) < data.lengths[:, None]
    seen, asked = data.observations[is_step], data.actions[is_step]
    # An option that is not allowed acts as the first.
    taken = np.where(_allowed(problem, seen)[np.arange(len(seen)), asked], asked, 0)
    if isinstance(problem, Model):
        columns, options = dict(enumerate(problem.counts)), columns_of(problem).options
        decisions = seen[:, -1] - 1
    else:
        labels = [f"send to {task.name}" for task in problem.tasks] if problem.assigned else ["admit"]
        columns, options = _count_columns(problem), (("reject", *labels),)
        decisions = np.zeros(len(seen))
    chances: dict[tuple[str, ...], Array] = {}
    for decision, names in enumerate(options):
        is_taken = (decisions == decision) & (taken == np.arange(len(names))[:, None])
        chances[names] = chances.get(names, 0) + is_taken
    counts = {name: seen[:, column].astype(np.int32) for column, name in columns.items()}
    return Choices(counts, np.full(len(seen), 1 / len(seen)), chances)


def _allowed(problem: Problem, seen: Array) -> Array:
    """For each observation, which actions do what they say."""
    if isinstance(problem, Model):
        return allowed_options(Chain(problem), seen)
    if problem.assigned:
        return ActionMask(problem)(seen)
    layout = layout_of(problem)
    fits = seen[:, layout.volunteers] + seen[:, layout.batch] <= (problem.volunteers.max_on_site or np.inf)
    return np.column_stack([np.ones_like(fits), fits])


def _count_columns(scenario: Scenario) -> dict[int, str]:
    layout, names = layout_of(scenario), count_names(scenario)
    first_crew = layout.crew_columns.start if scenario.assigned else layout.volunteers
    columns = dict(enumerate(names.queues)) | dict(enumerate(names.crews, start=first_crew))
    return columns | ({layout.width - 1: "stock"} if scenario.stock else {})


def by_cell(choices: Choices, x: str, y: str, weights: Array) -> Array:
    """The sum of the weights in each cell, with a row for each value of ``y``."""
    width, height = (choices.counts[name].max() + 1 for name in (x, y))
    cells = choices.counts[y].astype(np.int64) * width + choices.counts[x]
    return np.bincount(cells, weights, width * height).reshape(height, width)


def counts_to_draw(
    every: Sequence[Choices], options: tuple[str, ...], problem: Problem, x: str | None, y: str | None
) -> tuple[str, str]:
    """The two counts that leave the least doubt of which option the policies take. A scenario has its totals."""
    names = list(every[0].counts)
    for axis, name in (("x", x), ("y", y)):
        if name is not None and name not in names:
            raise InputError(f"{axis}: there is no count named {name!r}. {suggest(str(name), names)}")
    if x and y:
        return x, y
    if isinstance(problem, Scenario) and not (x or y):
        return "customers", "volunteers"
    if x or y:
        pairs = [(x or other, y or other) for other in names if other not in (x, y)]
    else:
        pairs = list(combinations(names, 2))
    return max(
        pairs,
        key=lambda pair: sum(_purity(one, options, *pair) for one in every),
        default=(names[0], names[0]),
    )


def _purity(choices: Choices, options: tuple[str, ...], x: str, y: str) -> float:
    """How often two decisions in the same cell get the same answer, which is 1 less Gini's impurity."""
    chances = choices.chances.get(options, np.ones((1, 1)))
    taken = np.array([by_cell(choices, x, y, choices.time * chance) for chance in chances])
    return float(np.sum(taken**2 / (taken.sum(axis=0) + 1e-300)))
