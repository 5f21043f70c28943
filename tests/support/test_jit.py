"""Compiled code is never stale, and needs no private part of numba."""

import importlib

import pytest
from helpers import ROOT
from numba.extending import is_jitted

# numba itself still needs its private parts, so they are hidden from jit.py alone.
HIDE = """
import builtins, numba

def public_import(name, scope=None, *others, original=builtins.__import__, **named):
    if name.startswith("numba.core") and (scope or {}).get("__name__") == "volconv_gym._support.jit":
        raise ImportError(name)
    return original(name, scope, *others, **named)

def public_njit(*function, original=numba.njit, **options):
    assert not {"_nrt", "no_cpython_wrapper", "no_cfunc_wrapper"} & set(options)
    return original(*function, **options)

builtins.__import__, numba.njit, njit = public_import, public_njit, numba.njit
import volconv_gym._support.jit
numba.njit = njit
"""
WORK = """
import gymnasium as gym

env = gym.make("volconv_gym:VolunteerConvergence-v0")
env.reset(seed=0)
print(env.step(1))
"""


@pytest.mark.slow
def test_without_numbas_private_parts_the_results_are_the_same(python, tmp_path):
    usual = python(WORK)
    assert "hours" in usual
    assert python(HIDE + WORK, NUMBA_CACHE_DIR=str(tmp_path / "cache")) == usual
    assert list(tmp_path.glob("cache/**/*step_one*.nbi"))


def test_no_kernel_calls_compiled_code_of_another_layer():
    """Its cache is named after its own layer's source, and would outlive an edit of the other."""
    calls = set()
    for path in ROOT.glob("volconv_gym/*/*.py"):
        if "_support.jit" not in path.read_text():
            continue
        names = vars(importlib.import_module(f"volconv_gym.{path.parent.name}.{path.stem}"))
        for caller in filter(is_jitted, names.values()):
            code = caller.py_func
            for callee in filter(is_jitted, map(code.__globals__.get, code.__code__.co_names)):
                calls.add((code.__module__.split(".")[1], callee.py_func.__module__.split(".")[1]))
    assert calls >= {("engine", "engine"), ("_linalg", "_linalg")}
    assert [layers for layers in calls if len(set(layers)) > 1] == []
