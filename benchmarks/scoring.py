"""The time to score a batched policy: its probabilities beside the same row by row, and at the test sites."""

import json
from collections.abc import Iterator
from statistics import median
from tempfile import TemporaryDirectory

from processes import python
from timing import Line, at_least, require_agreement, seconds, verdict

# A network of Stable-Baselines3's default size, which gives the probability of each action.
_EVALUATE_BOTH_WAYS = """
import json, sys, time, torch, volconv_gym as vc
from types import SimpleNamespace
from torch.nn import Linear, Sequential, Softmax, Tanh
torch.manual_seed(0)
torch.set_num_threads(1)
network = Sequential(Linear(6, 64), Tanh(), Linear(64, 64), Tanh(), Linear(64, 3), Softmax(-1))

@torch.no_grad()
def probabilities(observations):
    return network(torch.as_tensor(observations))

def timed(policy):
    start = time.perf_counter()
    cost = vc.evaluate(policy, "warehouse", deterministic=False, progress=False).cost
    return cost, time.perf_counter() - start

batched = SimpleNamespace(predict=probabilities)
timed(batched)
print(json.dumps([[*timed(batched), *timed(probabilities)] for _ in range(int(sys.argv[1]))]))
"""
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
    yield _batched_probabilities(rounds)
    yield from _new_sites(rounds)


def _batched_probabilities(rounds: int) -> Line:
    results = json.loads(python("-c", _EVALUATE_BOTH_WAYS, str(rounds)))
    cost, batched, cost_by_row, by_row = map(median, zip(*results, strict=True))
    what = "`evaluate` a network's batched probabilities, `warehouse`"
    require_agreement(what, cost, cost_by_row, 1e-6 * cost)
    return Line(what, f"{batched:.2f} s", f"row by row, {by_row:.1f} s", *at_least(by_row / batched, 20))


def _new_sites(rounds: int) -> Iterator[Line]:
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
