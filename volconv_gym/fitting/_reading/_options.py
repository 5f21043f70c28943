"""The arguments of ``fit`` that settle how its tables are read."""

from collections.abc import Mapping
from dataclasses import dataclass
from zoneinfo import ZoneInfo

from volconv_gym._support import InputError, check_choice
from volconv_gym.fitting._reading._headings import check_names
from volconv_gym.fitting._reading._spellings import ORDERS


@dataclass(frozen=True)
class Options:
    columns: Mapping[str, str | None]
    dates: str | None
    numbers: str | None
    encoding: str | None
    timezone: str | None
    blank_ends: str

    def __post_init__(self) -> None:
        check_names(self.columns)
        check_choice("dates", self.dates, (*ORDERS, None))
        check_choice("numbers", self.numbers, ("clock", "hours", None))
        check_choice("blank_ends", self.blank_ends, ("unknown", "closing"))
        try:
            if self.timezone is not None:
                ZoneInfo(self.timezone)
        except (KeyError, ValueError, OSError):
            raise InputError(
                f"there is no timezone {self.timezone!r}; name one such as America/Chicago"
            ) from None
