"""Layers meet only at their interfaces, and scripts use only what users may. import-linter checks their order."""

import ast
import importlib
import inspect
import json
from collections import Counter

import check_install
import pytest
from helpers import ROOT

import volconv_gym as vc

PACKAGE = ROOT / "volconv_gym"
PUBLIC = (
    "volconv_gym",
    *(f"volconv_gym.{name}" for name in ("baselines", "models", "suite", "training", "wrappers")),
)
SCRIPTS = [path for folder in ("agents", "baselines", "benchmarks") for path in (ROOT / folder).rglob("*.py")]


def imported(source):
    """Each (module, name) that some code imports from the package."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), "a relative import would hide from this check"
            for alias in node.names:
                module, name = (
                    (node.module, alias.name) if isinstance(node, ast.ImportFrom) else (alias.name, "")
                )
                if module.split(".")[0] == "volconv_gym":
                    yield module, name


def trespasses(source, layer):
    others = [
        (module, name)
        for module, name in imported(source)
        if module.split(".")[1:2] not in ([], [layer], ["_support"])
    ]
    return [(module, name) for module, name in others if module.count(".") > 1 or name.startswith("_")]


def private_uses(source):
    def is_public(module, name):
        return module in PUBLIC and (
            not name or name in importlib.import_module(module).__all__ or f"{module}.{name}" in PUBLIC
        )

    attributes = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Attribute)]
    hidden = [node.attr for node in attributes if node.attr[0] == "_" and not node.attr.endswith("__")]
    by_dot = [
        (module, node.attr)
        for node in attributes
        if (
            module := {"vc": "volconv_gym"}.get(
                owner := getattr(node.value, "id", ""), f"volconv_gym.{owner}"
            )
        )
        in PUBLIC
        and node.attr != "__version__"
    ]
    return [use for use in (*imported(source), *by_dot) if not is_public(*use)] + hidden


def test_the_checks_can_fail():
    assert (
        len(
            trespasses(
                "from volconv_gym.exact._chain import Chain\nfrom volconv_gym.exact import _chain", "envs"
            )
        )
        == 2
    )
    assert len(private_uses("from volconv_gym.exact import Chain\nbaselines.Tuner\nrule._layout")) == 3


def test_no_layer_goes_past_anothers_interface():
    found = {
        path: trespasses(path.read_text(), path.relative_to(PACKAGE).parts[0])
        for path in PACKAGE.rglob("*.py")
    }
    found.pop(PACKAGE / "__init__.py")
    assert len(found) > 50
    assert {path.name: uses for path, uses in found.items() if uses} == {}


def test_scripts_and_notebooks_use_only_public_names():
    sources = {path.name: path.read_text() for path in SCRIPTS}
    del sources["references.py"]  # it writes the package's own data, from the table of baselines
    for path in ROOT.glob("notebooks/*.ipynb"):
        cells = json.loads(path.read_text())["cells"]
        sources[path.name] = "\n".join(
            "".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"
        )
    sources = {name: source.replace("%matplotlib inline", "") for name, source in sources.items()}
    assert len(sources) > 10
    assert {name: private_uses(source) for name, source in sources.items() if private_uses(source)} == {}


@pytest.mark.parametrize(
    "layer", ["_linalg", "_display", *(path.parent.name for path in PACKAGE.glob("[!_]*/__init__.py"))]
)
def test_whatever_crosses_a_layer_has_a_docstring(layer):
    module = importlib.import_module(f"volconv_gym.{layer}")
    named = {name: value for name, value in vars(module).items() if not name.startswith("_")}
    kinds = {name: getattr(value, "py_func", value) for name, value in named.items()}
    assert module.__doc__
    assert [
        name
        for name, value in kinds.items()
        if (inspect.isfunction(value) or inspect.isclass(value)) and not value.__doc__
    ] == []


def test_no_two_classes_share_a_name():
    """The exception is public: a scenario's ``Task`` is a kind of work, and the suite's is one run."""
    modules = [ast.parse(path.read_text()) for path in PACKAGE.rglob("*.py")]
    names = [
        node.name.lstrip("_") for module in modules for node in module.body if isinstance(node, ast.ClassDef)
    ]
    assert [name for name, count in Counter(names).items() if count > 1] == ["Task"]


def test_the_public_names():
    """A name may join these lists, but may never leave them."""
    public = {
        vc: "ConvergenceError Report ResultWarning Scenario ScenarioError collect compare compare_presets evaluate "
        "fit load_scenario plan records simulate values",
        vc.baselines: "CrewTargets EstimateThenSolve LargestDemand OutlookRule Schedule Solution SquareRootStaffing "
        "Threshold admit_all cmu_allocation estimate_rates estimate_sites frontier index_policy load_agent "
        "lower_bound pretrained reject_all site_features site_network solve solve_within stability_rule "
        "tune tune_per_period",
        vc.models: "Model Option donations moves",
        vc.suite: "BUDGETS BudgetError PRESETS Reference Results Run SEEDS SiteScore Task VERSION load "
        "load_new_sites published reference run score_new_sites score_policy",
        vc.training: "ByTaskPolicy RelativeRewards SiteFeatures bracket export in_wrappers load make_vec_env train",
        vc.wrappers: "RecordRegret",
    }
    assert {module.__name__ for module in public} == set(PUBLIC)
    for module, names in public.items():
        assert sorted(module.__all__) == names.split()
        assert all(hasattr(module, name) for name in module.__all__)


@pytest.mark.slow
def test_the_wheel_works_in_a_clean_environment_without_torch(tmp_path):
    check_install.check(tmp_path, [])
