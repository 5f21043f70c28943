"""Turn command-line text into scenarios and policies."""

import importlib.util
import re
import sys
import tomllib
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from volconv_gym._support import InputError
from volconv_gym.baselines import load_agent
from volconv_gym.cli._comparison import Entrant, given
from volconv_gym.cli._output import status
from volconv_gym.evaluation import MisfitError, PolicyError
from volconv_gym.scenario import Scenario, ScenarioError, load_scenario, suggest

_USER_FOLDERS: set[Path] = set()


def scenario_from(source: str, settings: list[str] | None) -> Scenario:
    overrides = {}
    for setting in settings or []:
        key, equals, text = setting.partition("=")
        if not equals:
            raise InputError(f"--set takes KEY=VALUE, as in volunteers.holding_cost=1; got {setting!r}")
        overrides[key.strip()] = _value(text.strip())
    return load_scenario(source, overrides)


def _value(text: str) -> Any:
    if text.lower() == "none":
        return None
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        # The shell has eaten the quotes of a name, or of a list of names.
        is_list = text.startswith("[") and text.endswith("]")
        return [entry.strip() for entry in text[1:-1].split(",")] if is_list else text


def entrants(
    policies: list[str],
    statistics: list[str],
    factories: list[str],
    algorithms: list[str],
    seed: int,
    steps: int | None,
    stochastic: bool,
) -> list[Entrant]:
    """Files are loaded at once, so that a mistake shows before any long work."""
    zips = [text for text in policies if _is_zip(text)]
    if statistics and len(statistics) != len(zips):
        raise InputError(
            f"give --vecnormalize once for each SB3 zip ({len(zips)} here), in order; 'none' skips a zip"
        )
    files = (None if text.lower() == "none" else Path(text) for text in statistics)
    makers: list[Any] = [
        partial(given, _load_policy(text, next(files, None) if _is_zip(text) else None)) for text in policies
    ]
    makers += map(_load_name, factories)
    texts = [*policies, *factories]
    own = [
        Entrant(name, make, not stochastic, partial(_blaming, text))
        for name, make, text in zip(_distinct_names(texts), makers, texts, strict=True)
    ]
    if algorithms:
        importlib.import_module("volconv_gym.training")
    return own + [
        Entrant(f"{name.upper()}, trained now", partial(_train, name, seed, steps))
        for name in dict.fromkeys(algorithms)
    ]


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

    status(f"Training {algorithm.upper()} on {scenario.name}")
    return to_network(train(algorithm, scenario, seed, steps, progress=True), scenario)


def _load_policy(text: str, statistics: Path | None) -> Any:
    path = Path(text)
    if _names_code(text):
        return _load_name(text)
    if path.suffix == ".npz":
        return load_agent(path)
    # SB3 adds .zip to a name that lacks it.
    for candidate in (path, Path(f"{text}.zip")):
        if candidate.is_file():
            from volconv_gym.training import load_model

            return load_model(candidate, statistics)
    raise InputError(f"there is no file {text!r}. --policy takes file.py:function, an SB3 .zip or an .npz")


def _load_name(text: str) -> Any:
    file, _, name = text.rpartition(":")
    if not file.endswith(".py") or not name:
        raise InputError(f"name the file and the function in it, as in rules.py:admit; got {text!r}")
    path = Path(file)
    spec = importlib.util.spec_from_file_location(f"volconv_user_{path.stem}", path)
    if not path.is_file() or spec is None or spec.loader is None:
        raise InputError(f"there is no file {file!r}")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    _import_from(path.resolve().parent)
    with _blaming(text):
        spec.loader.exec_module(module)
    if not hasattr(module, name):
        known = [key for key, value in vars(module).items() if callable(value) or hasattr(value, "predict")]
        raise InputError(
            f"{file} defines no {name!r}. {suggest(name, known) if known else 'Define it there.'}"
        )
    return getattr(module, name)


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
def _blaming(text: str) -> Iterator[None]:
    """Report an exception from the user's code by its line, without a traceback."""
    file = Path(text.rpartition(":")[0] or text).name
    try:
        yield
    except Exception as failure:
        trace = traceback.extract_tb(failure.__traceback__)
        lines = [frame.lineno for frame in trace if Path(frame.filename).name == file]
        # A bad file and a wrong signature are the user's too, though no line of theirs has run.
        if not (lines or isinstance(failure, SyntaxError | TypeError)):
            raise
        where = f"{file}, line {lines[-1]}" if lines else file
        notes = list(getattr(failure, "__notes__", []))
        if notes and isinstance(failure, AttributeError | ScenarioError):
            notes.append("For a function from a scenario to a policy, use --factory.")
        # A factory that asks the package for what this scenario lacks has no bug; it does not fit.
        kind = MisfitError if isinstance(failure, ScenarioError | MisfitError) and not notes else PolicyError
        raise kind("\n".join([f"{where}: {type(failure).__name__}: {failure}", *notes])) from None
