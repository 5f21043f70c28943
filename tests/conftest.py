import gc
import os
import runpy
import subprocess
import sys

import pytest
from hypothesis import HealthCheck, settings

os.environ["MPLBACKEND"] = "Agg"
# Importing QuantEcon starts numba's OpenMP pool, which resets torch's threads. On busy cores they spin for minutes.
os.environ["NUMBA_NUM_THREADS"] = "1"
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: takes long by nature, and is left out of the quick tests")


def pytest_collection_finish():
    gc.freeze()  # or every full collection would walk through all that torch and the rest have imported


@pytest.fixture(autouse=True, scope="session")
def own_cache(tmp_path_factory):
    """The tests neither read nor fill the user's cache of solved sites."""
    os.environ["VOLCONV_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def quick_fits(monkeypatch):
    """For tests of reading records, in which the other laws and a long check only take time."""
    from volconv_gym.fitting._estimating import _check, _laws  # after the settings above

    monkeypatch.setattr(_laws, "_SURVIVAL", {"exponential": _laws._SURVIVAL["exponential"]})
    monkeypatch.setattr(_check, "_MOST_RUNS", 2)


@pytest.fixture
def python(tmp_path):
    """Run code in a new interpreter, in an empty folder, and return what it printed."""

    def run(code, **env):
        script = tmp_path / "script.py"
        script.write_text(code)
        done = subprocess.run(
            [sys.executable, script],
            cwd=tmp_path,
            env=os.environ | env,
            capture_output=True,
            text=True,
            timeout=240,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    return run


@pytest.fixture
def run_script(monkeypatch, capsys):
    """Run a file as a program, and return what it printed. A new interpreter would take seconds to import torch."""

    def run(path, *flags):
        monkeypatch.setattr(sys, "argv", [str(word) for word in (path, *flags)])
        runpy.run_path(str(path), run_name="__main__")
        return capsys.readouterr().out

    return run


@pytest.fixture(params=["elimination first", "iteration first"])
def either_solver(request, monkeypatch):
    """Small chains are eliminated directly, which would leave the solver of large ones untested."""
    if request.param == "iteration first":
        monkeypatch.setattr("volconv_gym._linalg._linear._CHEAP_ELIMINATION", 0)
