"""Gymnasium environments for admitting disaster volunteers, with the exact optimum to compare against.

Importing the package registers the environments. The public names are those in ``__all__`` here and in
``baselines``, ``models``, ``suite``, ``training`` and ``wrappers``; every module whose name starts with an
underscore is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from volconv_gym._registry import register_envs as _register_envs
from volconv_gym._support import ConvergenceError, ResultWarning, __version__
from volconv_gym._support import MissingExtraError as _MissingExtraError

if TYPE_CHECKING:
    from volconv_gym import baselines as baselines
    from volconv_gym import models as models
    from volconv_gym import suite as suite
    from volconv_gym import training as training
    from volconv_gym import wrappers as wrappers
    from volconv_gym.comparison import compare, compare_presets
    from volconv_gym.evaluation import Report, collect, evaluate, simulate, values
    from volconv_gym.fitting import fit, records
    from volconv_gym.planning import plan
    from volconv_gym.scenario import Scenario, ScenarioError, load_scenario

__all__ = [
    "ConvergenceError",
    "Report",
    "ResultWarning",
    "Scenario",
    "ScenarioError",
    "collect",
    "compare",
    "compare_presets",
    "evaluate",
    "fit",
    "load_scenario",
    "plan",
    "records",
    "simulate",
    "values",
]

# Loaded on first use, so that `volconv --help` does not wait for numba and SciPy.
_LAYER_OF = {
    "Report": "evaluation",
    "Scenario": "scenario",
    "ScenarioError": "scenario",
    "collect": "evaluation",
    "compare": "comparison",
    "compare_presets": "comparison",
    "evaluate": "evaluation",
    "fit": "fitting",
    "load_scenario": "scenario",
    "plan": "planning",
    "records": "fitting",
    "simulate": "evaluation",
    "values": "evaluation",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in ("baselines", "models", "suite", "training", "wrappers"):
            return import_module(f"{__name__}.{name}")
        if name in _LAYER_OF:
            try:
                return getattr(import_module(f"{__name__}.{_LAYER_OF[name]}"), name)
            except _MissingExtraError:
                # Only a call fails, so that `import *` and help() need no extra.
                return lambda *_, **__: import_module(f"{__name__}.{_LAYER_OF[name]}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


_register_envs()
