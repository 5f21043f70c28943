"""What one cell says, for the many ways to write a date and a time of day."""

import datetime
import math
import re
import unicodedata

from volconv_gym.fitting._records import DAY, HOUR, MINUTE, NO_YEAR

ORDERS = ("dmy", "mdy", "ymd")
NUMBER = re.compile(r"\d*[.,]?\d+")
SPREADSHEET_EPOCH, LEAST_SERIAL, MOST_SERIAL = 25_569, 20_000, 80_000
# A time with its seconds, or a date.
DOTTED_CLOCK = re.compile(r"\d\d?\.\d\d\.\d\d")
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH = re.compile(rf"(?<![a-z])({'|'.join(_MONTHS)})[a-z]*")
_FILLER = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b|\b(at|of)\b")
_CLOCK = re.compile(
    r"(\d\d?)(?:[:.h](\d\d)(?:[:.](\d\d)(?:[.,]\d+)?)?)? ?(?:([ap])\.? ?(?:m\.?)?|h|hrs)?"
    r" ?(z|utc|gmt|[+-]\d\d(?::?\d\d)?)?"
)
_DAY_ZERO = re.compile(r"(?:(\d+) days?,?|1899-12-3\d|190[04]-01-0\d)[ tT](\d\d?)(:.*)")
# A clock time ends the cell. It has a colon, am or pm, or else just one point.
_DATE_THEN_CLOCK = re.compile(
    r"(?:|(.*?)[ t])(\d\d?(?:[:h]\d\d.*|(?:\.\d\d){0,2}(?: ?(?:[ap]\.? ?(?:m\.?)?|h|hrs))|\.\d\d))"
)
_DATE_THEN_DOTTED_CLOCK = re.compile(rf"(.*\d)[ t]({DOTTED_CLOCK.pattern})")


def without_day_zero(text: str) -> str:
    """A spreadsheet's time or duration as H:MM:SS, if it came with a count of days or with the epoch's date."""
    found = _DAY_ZERO.fullmatch(text)
    return f"{24 * int(found[1] or 0) + int(found[2])}{found[3]}" if found else text


def split(text: str) -> tuple[str, str]:
    """The date and the time of day in a cell. Either may be empty."""
    if text.startswith(("1899", "190")) or "day" in text[:6]:
        text = without_day_zero(text)
    # Large files are nearly always in this format, so it gets a fast path.
    is_iso_format = len(text) == 19 and text[10] in " T" and text[13] == ":" == text[16]
    if is_iso_format:
        return text[:10], text[11:]
    text = unicodedata.normalize("NFKC", text).lower().replace("12 noon", "noon").replace("noon", "12 pm")
    if NUMBER.fullmatch(text):
        return "", text.replace(",", ".")
    found = _DATE_THEN_CLOCK.fullmatch(
        text.replace("midnight", "12 am")
    ) or _DATE_THEN_DOTTED_CLOCK.fullmatch(text)
    return (found[1] or "", found[2]) if found else (text, "")


def clock(text: str) -> tuple[float, float, bool]:
    """Seconds since midnight, the offset from UTC, and whether the text has am or pm. An unknown number is NaN."""
    if not (found := _CLOCK.fullmatch(text)):
        return math.nan, math.nan, False
    hour, minute, second = (int(part or 0) for part in found.groups()[:3])
    am_or_pm, zone = found[4], found[5] or ""
    if am_or_pm == "a" and hour == 12:
        hour = 0
    elif am_or_pm == "p" and hour < 12:
        hour += 12
    seconds = hour * HOUR + minute * MINUTE + second
    if seconds >= 2 * DAY or max(minute, second) > 59 or (am_or_pm == "a" and hour > 12):
        return math.nan, math.nan, False
    offset = 0.0 if zone else math.nan
    if zone[1:2].isdigit():
        offset = int(f"{zone[0]}1") * (int(zone[1:3]) * HOUR + int(zone[3:].lstrip(":") or 0) * MINUTE)
    return seconds, offset, bool(am_or_pm)


def _digits_apart(digits: str) -> list[str]:
    """The three parts of 250602, 20250602 or 02062025. A spreadsheet may have dropped the leading 0."""
    if len(digits) == 6:
        return [digits[:2], digits[2:4], digits[4:]]
    digits = digits.zfill(8)
    is_year_first = digits[:2] in ("19", "20") and int(digits[4:6]) <= 12
    return [digits[:4], digits[4:6], digits[6:]] if is_year_first else [digits[:2], digits[2:4], digits[4:]]


def date(text: str, order: str) -> float:
    """Days since 1970, or NaN. ``order`` counts only where the text leaves it open."""
    text = _FILLER.sub("", text.lower())
    month = _MONTH.search(text)
    parts = re.findall(r"\d+", text)
    if re.search(r"[a-z]", _MONTH.sub("", text)) or not parts:
        return math.nan
    if len(parts) == 1 and len(parts[0]) in (6, 7, 8):
        parts = _digits_apart(parts[0])
    if len(parts[-1]) == 4 and order == "ymd" and not month:
        return math.nan
    order = "ymd" if len(parts[0]) == 4 else order
    fields = {"y": str(NO_YEAR)}
    if month:
        order, fields["m"] = order.replace("m", ""), str(_MONTHS.index(month[1]) + 1)
    try:
        fields |= zip(order if len(parts) == len(order) else order.replace("y", ""), parts, strict=True)
        year = int(fields["y"])
        if len(fields["y"]) <= 2:
            year += 1900 if year > NO_YEAR - 1900 else 2000
        days = (datetime.date(year, int(fields["m"]), int(fields["d"])) - datetime.date(1970, 1, 1)).days
    except (ValueError, OverflowError):
        return math.nan
    return days if LEAST_SERIAL < days + SPREADSHEET_EPOCH < MOST_SERIAL else math.nan
