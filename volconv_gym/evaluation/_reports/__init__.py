"""The measures, the reports and the views for figures, which exact and simulated scores share."""

from volconv_gym.evaluation._reports._comparable import Estimate, announced, estimate_mean, mean_report
from volconv_gym.evaluation._reports._measures import MEASURES
from volconv_gym.evaluation._reports._model_report import (
    ByName,
    ModelReport,
    exact_model_report,
    measure,
    sampled_model_report,
)
from volconv_gym.evaluation._reports._report import Report, exact_report, sampled_report
from volconv_gym.evaluation._reports._views import (
    Choices,
    Profile,
    admission_limits,
    choices_of,
    profile_hours,
)
