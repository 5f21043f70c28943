"""Print each run-time dependency, pinned to its lower bound, for ``make lowest``."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in (
    *project["dependencies"],
    *extras["agents"],
    *extras["cluster"],
    *extras["fit"],
    *extras["minari"],
):
    print(requirement.replace(">=", "=="))
