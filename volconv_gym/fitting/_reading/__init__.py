"""From files and DataFrames to ``Records``. All that depends on how a table was kept or saved is here."""

from volconv_gym.fitting._reading._files import Source
from volconv_gym.fitting._reading._options import (
    BaseSettings,
    Options,
    day_number,
    wanted_values,
    weekday_numbers,
)
from volconv_gym.fitting._reading._read import read_records
from volconv_gym.fitting._reading._table import label_key
