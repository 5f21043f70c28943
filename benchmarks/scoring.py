"""The time that a new process takes to score a batched policy at the test sites, as it is and behind wrappers."""

from collections.abc import Iterator
from statistics import median
from tempfile import TemporaryDirectory

from processes import python
from timing import Line, seconds, verdict

_SCORE = """
import os, sys
os.environ["VOLCONV_CACHE"] = sys.argv[1]
from volconv_gym import baselines, suite
suite.score_new_sites(baselines.pretrained("ppo", "new_sites"), progress=False)
"""
_SCORE_IN_WRAPPERS = """
import os, sys
os.environ["VOLCONV_CACHE"] = sys.argv[1]
from types import SimpleNamespace
from gymnasium.wrappers import TimeAwareObservation
from stable_baselines3.common.vec_env import VecMonitor
from volconv_gym import baselines, suite
network = baselines.pretrained("ppo", "new_sites")
policy = SimpleNamespace(predict=lambda rows: network.predict(rows[:, :-1]))
suite.score_new_sites(policy, wrapper=TimeAwareObservation, vec_wrapper=VecMonitor, progress=False)
"""


def measure(rounds: int) -> Iterator[Line]:
    with TemporaryDirectory() as cache:
        first, *later = (seconds(lambda: python("-c", _SCORE, cache)) for _ in range(1 + rounds))
        wrapped = seconds(lambda: python("-c", _SCORE_IN_WRAPPERS, cache))
    for what, taken, most in (
        ("first time", first, 60),
        ("after that", median(later), 5),
        ("in wrappers", wrapped, 30),
    ):
        yield Line(
            f"`score_new_sites`, {what}", f"{taken:.1f} s", target=f"≤ {most} s", met=verdict(taken <= most)
        )
