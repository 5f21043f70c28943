"""Change single fields of a scenario by their dotted names, or scale its arrivals or its costs."""

from collections.abc import Mapping, Sequence
from typing import Any

from volconv_gym.scenario._errors import ScenarioError, suggest
from volconv_gym.scenario._fields import name_key, normal_key
from volconv_gym.scenario._model import Scenario


def with_overrides(scenario: Scenario, overrides: Mapping[str, Any]) -> Scenario:
    """The scenario with new values for some dotted field names, and without a warning for any likely slip."""
    data = scenario._dump("python")
    for field, value in overrides.items():
        table, path = _start(data, field)
        *parents, key = (normal_key(part) for part in path.split("."))
        for parent in parents:
            table = table.setdefault(parent, {})
            if not isinstance(table, dict):
                raise ScenarioError(f"{field}: {parent!r} has no fields; set it as a whole")
        table[key] = value
        # A task has one of these two, so setting one clears the other.
        if value is not None and (other := {"work": "service_rate", "service_rate": "work"}.get(key)):
            table.pop(other, None)
    return Scenario(**data)


def with_arrivals(scenario: Scenario, by_task: Sequence[float], volunteers: float = 1.0) -> Scenario:
    """The same centre, with these factors on the arrivals for each task, and on those of volunteers."""
    data = scenario._dump("python")
    for task, factor in zip(data["tasks"], by_task, strict=True):
        for key in task.keys() & {"arrival_rate", "waiting_at_opening"}:
            task[key] = _scaled(task[key], factor)
    data["volunteers"]["arrival_rate"] = _scaled(data["volunteers"]["arrival_rate"], volunteers)
    return Scenario(**data)


def with_cost_weights(scenario: Scenario, customers: float, volunteers: float) -> Scenario:
    """The same centre, with these factors on the two parts of its cost. Its default priority may change with them."""

    # The copies are not validated, since a tiny weight may take a cost below the least that a user may give.
    def weighted(table: Any, factor: float) -> Any:
        return table.model_copy(update={key: factor * cost for key, cost in table if key.endswith("_cost")})

    tasks = tuple(weighted(task, customers) for task in scenario.tasks)
    stock = scenario.stock and weighted(scenario.stock, customers)
    return scenario.model_copy(
        update={"tasks": tasks, "stock": stock, "volunteers": weighted(scenario.volunteers, volunteers)}
    )


def with_stated_losses(scenario: Scenario) -> Scenario:
    """The same centre, with every ``lost_cost`` written out: for an optimum that only scores other policies."""
    tasks = tuple(task.model_copy(update={"lost_cost": task.lost_cost}) for task in scenario.tasks)
    return scenario.model_copy(update={"tasks": tasks})


def _scaled(rate: Any, factor: float) -> Any:
    if isinstance(rate, dict):
        return rate | {"rate": [factor * value for value in rate["rate"]]}
    return factor * rate


def _start(data: dict[str, Any], field: str) -> tuple[dict[str, Any], str]:
    """The table in which a field's path starts, and the rest of that path."""
    head, _, rest = field.partition(".")
    if normal_key(head) != "tasks" or not rest:
        return data, field
    tasks = {name_key(task["name"]): task for task in data["tasks"]}
    by_label = {str(index): task for index, task in enumerate(data["tasks"])} | tasks
    parts = rest.split(".")
    for length in range(len(parts) - 1, 0, -1):  # a name may itself hold dots
        if task := by_label.get(name_key(".".join(parts[:length]))):
            return task, ".".join(parts[length:])
    raise ScenarioError(f"{field}: write tasks.NAME.KEY with a task's name. {suggest(parts[0], tasks)}")
