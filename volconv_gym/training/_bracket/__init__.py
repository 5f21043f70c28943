"""``bracket``. The mathematics is at the top of ``_bracket.py``."""

from volconv_gym.training._bracket._bracket import Bracket, bracket
