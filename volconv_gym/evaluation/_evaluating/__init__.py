"""Score a policy on a chain, with no sampling: its report, its returns and its action values."""

from volconv_gym.evaluation._evaluating._action_costs import ActionCosts
from volconv_gym.evaluation._evaluating._evaluate import checked_discount_rate, evaluate, exact_score
from volconv_gym.evaluation._evaluating._values import values
