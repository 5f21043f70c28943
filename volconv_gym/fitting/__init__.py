"""From a centre's own records to a scenario, and from a scenario to such records."""

from volconv_gym._support import require_extra

require_extra("pandas", "fit", "Working with records")
require_extra("tomlkit", "fit", "Working with records")

from volconv_gym.fitting._fit import fit
from volconv_gym.fitting._fitted import Fitted
from volconv_gym.fitting._measured import Measured
from volconv_gym.fitting._simulated import records
