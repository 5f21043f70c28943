"""What the package finds out about the computer and about its own install."""

import tomllib
from importlib import metadata

import pytest
from helpers import ROOT

from volconv_gym._support import require_extra
from volconv_gym._support.resources import usable_cores


def test_a_containers_quota_limits_the_cores(monkeypatch):
    monkeypatch.setattr("os.cpu_count", lambda: 64)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: set(range(64)), raising=False)
    monkeypatch.setattr("joblib.externals.loky.backend.context._cpu_count_cgroup", lambda _: 3)
    assert usable_cores() == 3


def test_the_advice_for_a_missing_extra_needs_no_clone(monkeypatch):
    def advice():
        with pytest.raises(ImportError, match="needs the 'fit' extra") as refusal:
            require_extra("no_such_module", "fit", "Fitting")
        return str(refusal.value).partition("Run: pip install ")[2].split()

    def not_installed(name):
        raise metadata.PackageNotFoundError(name)

    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    assert sorted(advice()) == sorted(f'"{requirement}"' for requirement in extras["fit"])
    monkeypatch.setattr(metadata, "requires", not_installed)
    assert advice() == ["no_such_module"]
