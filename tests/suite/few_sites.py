"""What the tests of the score at new sites share."""

from functools import partial
from types import SimpleNamespace

from volconv_gym import suite

FEW = 6


score = partial(suite.score_new_sites, sites=FEW, check_fresh=False)


def batched(act):
    return SimpleNamespace(predict=act)


def assert_same_gaps(first, second):
    assert first.spans.tolist() == second.spans.tolist()
