"""Write a model of your own as a table of events, or start from one of the paper's open problems.

Users may rely on the names in ``__all__``. The others are for the layers below.
"""

from volconv_gym.exact import Option
from volconv_gym.models._columns import ModelColumns, allowed_options, columns_of, model_space
from volconv_gym.models._envs import MODEL_ID
from volconv_gym.models._model import Model, Problem, is_day, load_problem, snapshot, with_steps
from volconv_gym.models._open_problems import donations, moves
from volconv_gym.models._plain import is_same_model, to_plain

__all__ = ["Model", "Option", "donations", "moves"]
