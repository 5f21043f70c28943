"""From ``Records`` to the numbers of a scenario, each with its error. Nothing here sees a file or a heading."""

from volconv_gym.fitting._estimating._check import check_waits
from volconv_gym.fitting._estimating._estimate import Estimates, estimate
from volconv_gym.fitting._estimating._settings import can_be_interrupted, finishing_fits_better, fits_better
