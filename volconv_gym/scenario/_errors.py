"""Turn validation failures into messages that name the field and the fix."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Any

from pydantic import ValidationError

from volconv_gym._support import InputError


class ScenarioError(InputError):
    """A scenario is wrong, or does not fit what was asked of it. A ``ValueError``."""


_ADVICE = {
    "missing": "is missing; add it",
    "tuple_type": "must be a list in square brackets",
    "model_type": "must be a table such as {{ key = value }}; to change one key, name it with a dot",
    "string_type": "must be text in quotes",
    "bool_type": "must be true or false",
    "bool_parsing": "must be true or false",
    "too_short": "needs at least {min_length} entry",
    "too_long": "has {actual_length} entries, past the limit of {max_length}",
}
_MOST_PROBLEMS_SHOWN = 8


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence with the known word nearest to a mistyped one, or else with all of them."""
    known = list(known)
    close = get_close_matches(word, known, n=1) or [name for name in known if word and word in name]
    return f"Did you mean {close[0]!r}?" if close else f"Choose from: {', '.join(known)}."


def explain(failure: ValidationError, data: Mapping[str, Any]) -> ScenarioError:
    errors = failure.errors()
    lines = []
    for error in errors:
        where = error["loc"]
        if any(other["loc"][: len(where)] == where != other["loc"] for other in errors):
            continue  # a list is "too short" only because its entries were refused
        if error["type"] == "value_error":
            problem = str(error["ctx"]["error"])
        elif (where, error["type"]) == (("tasks",), "tuple_type"):
            problem = "must be a list; in a file, start each task with [[tasks]], in double brackets"
        elif error["type"] == "model_type" and {"stay", "batch_stay", "work"} & set(where):
            problem = 'must be a table that names its law, such as { distribution = "exponential", mean = 4 }'
        elif error["type"] in _ADVICE:
            problem = _ADVICE[error["type"]].format(**error.get("ctx", {}))
        else:
            problem = error["msg"]
        field = _field_name(where, data)
        lines.append(f"{field}: {problem}" if field else problem)
    return ScenarioError("\n".join(lines[:_MOST_PROBLEMS_SHOWN]))


def _field_name(location: tuple[Any, ...], data: Mapping[str, Any]) -> str:
    """Spell a location as overrides do: ``tasks.quick.arrival_rate``."""
    parts = [str(part) for part in location if not str(part).startswith("<")]
    if len(location) > 1 and location[0] == "tasks":
        task = data["tasks"][location[1]] if isinstance(data["tasks"], list | tuple) else None
        if isinstance(task, Mapping) and isinstance(task.get("name"), str) and task["name"].isprintable():
            parts[1] = task["name"] or parts[1]
    return ".".join(parts)
