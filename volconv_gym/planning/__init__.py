"""From a scenario and a target for the wait to limits for the door, and the sheet that shows them."""

from volconv_gym.planning._inputs import calendar_date
from volconv_gym.planning._plan import Plan, check_sheet_path, plan
