"""Turn command-line text into scenarios and policies."""

import importlib.util
import re
import sys
import tomllib
import traceback
import types
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from volconv_gym._support import InputError, user_path
from volconv_gym.baselines import load_agent
from volconv_gym.evaluation import PolicyError, was_given_an_observation
from volconv_gym.models import Model, Problem
from volconv_gym.scenario import Scenario, ScenarioError, is_model_file, load_scenario, suggest

_FRAME = r'File "(.+?)", line (\d+)'
_USER_FOLDERS: set[Path] = set()


def scenario_from(source: str, settings: list[str] | None) -> Scenario:
    overrides = {}
    for setting in settings or []:
        key, equals, text = setting.partition("=")
        if not equals:
            raise InputError(f"--set takes KEY=VALUE, as in volunteers.holding_cost=1; got {setting!r}")
        overrides[key.strip()] = _value(text.strip())
    return load_scenario(source, overrides)


def problem_from(source: str, settings: list[str] | None) -> Problem:
    """A scenario, or the model in a file that ``Model.save`` wrote."""
    if not is_model_file(source):
        return scenario_from(source, settings)
    if settings:
        raise InputError(
            "--set changes the fields of a scenario; change a model in Python, and save it again"
        )
    return Model.load(source)


def _value(text: str) -> Any:
    if text.lower() == "none":
        return None
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        # The shell has eaten the quotes of a name, or of a list of names.
        is_list = text.startswith("[") and text.endswith("]")
        return [entry.strip() for entry in text[1:-1].split(",")] if is_list else text


class UserPolicies(NamedTuple):
    """The user's rows, by name."""

    policies: dict[str, Any]
    factories: dict[str, Callable[[Scenario], Any]]
    deterministic: dict[str, bool]


def user_policies(
    policies: list[str], statistics: list[str], factories: list[str], stochastic: bool
) -> UserPolicies:
    """Files are loaded at once, so that a mistake shows before any long work."""
    zips = [text for text in policies if _is_zip(text)]
    if statistics and len(statistics) != len(zips):
        raise InputError(
            f"give --vecnormalize once for each SB3 zip, in the same order; there are {len(zips)} here. For "
            "a zip that needs no statistics, give 'none'"
        )
    files = (None if text.lower() == "none" else user_path(text) for text in statistics)
    names = _distinct_names([*policies, *factories])
    loaded = [_load_policy(text, next(files, None) if _is_zip(text) else None) for text in policies]
    return UserPolicies(
        dict(zip(names, loaded, strict=False)),
        dict(zip(names[len(policies) :], map(load_name, factories), strict=True)),
        dict.fromkeys(names, not stochastic),
    )


def trainers(algorithms: list[str], seed: int, steps: int | None) -> dict[str, Callable[[Scenario], Any]]:
    """Factories that train an agent."""
    if algorithms:
        importlib.import_module("volconv_gym.training")
    return {f"{name.upper()}, trained now": partial(_train, name, seed, steps) for name in algorithms}


def _distinct_names(texts: list[str]) -> list[str]:
    """Each file's name, with as many of its folders as it takes to tell it from the others."""
    paths, names = [Path(text).parts for text in texts], []
    for index, parts in enumerate(paths):
        others, depth = [other for other in paths if other != parts], 1
        while depth < len(parts) and any(other[-depth:] == parts[-depth:] for other in others):
            depth += 1
        repeats = paths[:index].count(parts)
        names.append(Path(*parts[-depth:]).as_posix() + (f" ({repeats + 1})" if repeats else ""))
    return names


def _is_zip(text: str) -> bool:
    return not (_names_code(text) or Path(text).suffix == ".npz")


def _names_code(text: str) -> bool:
    return re.search(r"\.py(:\w*)?$", text) is not None


def _train(algorithm: Any, seed: int, steps: int | None, scenario: Scenario) -> Any:
    from volconv_gym.training import to_network, train

    return to_network(train(algorithm, scenario, seed, steps, progress=True), scenario)


def _load_policy(text: str, statistics: Path | None) -> Any:
    path = user_path(text)
    if _names_code(text):
        return load_name(text)
    if path.suffix == ".npz":
        return load_agent(path)
    # SB3 adds .zip to a name that lacks it.
    file = path if path.is_file() else user_path(f"{text}.zip")
    if not zipfile.is_zipfile(file):
        fault = f"{text} is not a policy, or is damaged" if file.is_file() else f"there is no file {text!r}"
        raise InputError(f"{fault}. A policy is file.py:function, an SB3 .zip or an .npz")
    from volconv_gym.training import load_model

    return load_model(file, statistics)


def load_name(text: str) -> Any:
    """What ``file.py:name`` names."""
    file, _, name = text.rpartition(":")
    if not file.endswith(".py") or not name:
        raise InputError(f"name the file and the function in it, as in rules.py:admit; got {text!r}")
    path = user_path(file)
    spec = importlib.util.spec_from_file_location(f"volconv_user_{path.stem}", path)
    if not path.is_file() or spec is None or spec.loader is None:
        raise InputError(f"there is no file {file!r}")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    _import_from(path.resolve().parent)
    with blaming([text]):
        spec.loader.exec_module(module)
    if not hasattr(module, name):
        known = [key for key, value in vars(module).items() if callable(value) or hasattr(value, "predict")]
        raise InputError(
            f"{file} defines no {name!r}. {suggest(name, known) if known else 'Define it there.'}"
        )
    return getattr(module, name)


class PortableFunction:
    """What ``file.py:name`` names, in a form that a worker can run even if it lacks the file."""

    def __init__(self, text: str) -> None:
        if not callable(load_name(text)):
            raise InputError(f"{text} is no function")
        file, _, self.__name__ = text.rpartition(":")
        self.__file__ = user_path(file).resolve()
        self.__source__ = importlib.util.decode_source(self.__file__.read_bytes())

    def __call__(self, *arguments: Any) -> Any:
        file, source = str(self.__file__), self.__source__
        module = sys.modules.get(key := f"volconv_user_{self.__file__.stem}")
        if getattr(module, "__file__", None) != file or getattr(module, "__source__", source) != source:
            module = sys.modules[key] = types.ModuleType(key)
            vars(module).update(__file__=file, __source__=source)
            sys.path.insert(0, str(self.__file__.parent))
            exec(compile(source, file, "exec"), vars(module))
        return getattr(module, self.__name__)(*arguments)


def _import_from(folder: Path) -> None:
    """As when a file is run, it may import its neighbours: its own, not an earlier file's of the same name."""
    neighbours = {entry.stem for entry in folder.iterdir()} if _USER_FOLDERS - {folder} else set()
    for name, module in list(sys.modules.items()):
        package = name.partition(".")[0]
        if package in neighbours and package != "volconv_gym":
            file = Path(getattr(module, "__file__", None) or "")
            homes = ({earlier / package, earlier / f"{package}.py"} for earlier in _USER_FOLDERS - {folder})
            if any(home & {file, *file.parents} for home in homes):
                del sys.modules[name]
    _USER_FOLDERS.add(folder)
    sys.path.insert(0, str(folder))


@contextmanager
def blaming(texts: list[str]) -> Iterator[None]:
    """Report an exception from the user's files, which ``texts`` name, by its line and without a traceback."""
    files = {
        user_path(file).resolve(): file
        for file in (text.rpartition(":")[0] for text in texts if _names_code(text))
    }
    try:
        yield
    except Exception as failure:
        frames = [
            (Path(frame.filename).resolve(), frame.lineno)
            for frame in traceback.extract_tb(failure.__traceback__)
        ]
        # A worker's traceback comes as text.
        frames += [
            (Path(file).resolve(), int(line)) for file, line in re.findall(_FRAME, str(failure.__cause__))
        ]
        places = [f"{files[path]}, line {line}" for path, line in frames if path in files]
        notes = list(getattr(failure, "__notes__", []))
        # A bad file and a wrong signature are the user's too, though no line of theirs has run.
        if not (places or (files and isinstance(failure, SyntaxError | TypeError))):
            raise
        # A factory that is given an observation fails like this, since it takes that for a scenario.
        if was_given_an_observation(failure) and isinstance(failure, AttributeError | ScenarioError):
            notes.append("For a function from a scenario to a policy, use --factory.")
        where = places[-1] if places else " or ".join(files.values())
        raise PolicyError("\n".join([f"{where}: {type(failure).__name__}: {failure}", *notes])) from None
