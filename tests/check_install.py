"""Install the core in a clean environment outside the checkout, and use it as a stranger would.

With no arguments it builds the wheel and installs that at the pinned versions. Otherwise the arguments
go to pip, as in: python3.13 tests/check_install.py git+file://$PWD gymnasium==1.1.0
"""

import json
import subprocess
import sys
import venv
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT = Path(__file__).resolve().parent.parent
USE = """
import importlib.resources, importlib.util, sys
import gymnasium as gym
import numpy as np
assert importlib.util.find_spec("torch") is None and importlib.util.find_spec("pandas") is None
for kind in ("", "Weibull", "Surge", "Uniformized", "Assign", "NewSite"):
    env = gym.make(f"volconv_gym:VolunteerConvergence{kind}-v0")
    env.reset(seed=0)
    assert env.step(1)[1] <= 0
envs = gym.make_vec("VolunteerConvergence-v0", 2)
envs.reset(seed=0)
assert envs.step(np.ones(2, int))[1].shape == (2,)
from volconv_gym import suite
assert suite.published() and suite.reference("county").kind == "lower bound"
from volconv_gym import baselines
assert suite.load_new_sites() and baselines.pretrained("regret", "new_sites").predict(env.reset()[0])[0] in (0, 1)
assert (importlib.resources.files("volconv_gym") / "py.typed").is_file()
print(f"Python {sys.version.split()[0]}, Gymnasium {gym.__version__}, NumPy {np.__version__}")
"""


def check(folder, requirements):
    def run(*command, code=0):
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        assert done.returncode == code, done.stdout + done.stderr
        return done

    if not requirements:
        run(sys.executable, "-m", "build", "--wheel", "--outdir", folder, ROOT)
        requirements = [*folder.glob("*.whl"), "--constraint", ROOT / "constraints.txt"]
    venv.create(folder / "env", with_pip=True)
    scripts = folder / "env" / ("Scripts" if sys.platform == "win32" else "bin")
    run(scripts / "pip", "install", "--no-compile", *requirements)
    versions = run(scripts / "python", "-c", USE).stdout.strip()
    rows = json.loads(run(scripts / "volconv", "compare", "study1", "--json").stdout)["rows"]
    assert abs(rows[0]["cost"] - 11.78134028) < 1e-5
    assert rows[1]["policy"] == "PPO, shipped"
    for arguments in (["train", "study1"], ["compare", "study1", "--train", "ppo"]):
        assert "[agents]" in run(scripts / "volconv", *arguments, code=2).stderr
    assert (
        "[cluster]" in run(scripts / "volconv", "tune", "study1", "--cluster", "127.0.0.1:1", code=2).stderr
    )
    assert "[fit]" in run(scripts / "volconv", "fit", "--volunteers", "sheet.csv", code=2).stderr
    print(f"The install works without torch: {versions}")


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        check(Path(scratch), sys.argv[1:])
