import ast
from pathlib import Path

import pytest

import volconv_gym as vc

PACKAGE = Path(vc.__file__).parent
LAYERS = ["_support", "scenario", "engine", "exact", "envs", "evaluation", "baselines", "training", "cli"]


def imports(layer):
    for path in (PACKAGE / layer).glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((prefix + alias.name).split(".") for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS[1:])
def test_layers_import_one_way_and_only_training_imports_torch(layer):
    found = list(imports(layer))
    used = {parts[1] for parts in found if parts[0] == "volconv_gym"} - {
        "__version__",
        "_files",
        "_resources",
    }
    assert used
    assert used <= set(LAYERS[: LAYERS.index(layer) + 1])
    assert any(parts[0] in ("torch", "stable_baselines3") for parts in found) == (layer == "training")


def test_the_public_names():
    """A name may join these lists, but may never leave them."""
    public = {
        vc: "ConvergenceError Report ResultWarning Scenario ScenarioError evaluate load_scenario simulate",
        vc.baselines: "Solution Threshold admit_all cmu_allocation load_agent pretrained reject_all solve "
        "stability_rule tune tune_per_period",
        vc.training: "export in_wrappers make_vec_env train",
    }
    for module, names in public.items():
        assert module.__all__ == names.split()
        assert all(getattr(module, name).__doc__ for name in module.__all__)
