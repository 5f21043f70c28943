"""Field types that forgive how a value is typed, and refuse what could be misread."""

import math
import numbers
import re
import unicodedata
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, ClassVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from volconv_gym.scenario._errors import ScenarioError, suggest

SMALLEST, LARGEST = 1e-9, 1e9
MAX_NAME_LENGTH, MAX_STAFF = 100, 100_000
MAX_VARIATION = 2


def normal_key(key: object) -> str:
    return re.sub(r"[\s-]+", "_", str(key).strip().lower())


def normal_keys(table: Mapping[Any, Any]) -> dict[str, Any]:
    """The table with its keys in lower case and with underscores."""
    result: dict[str, Any] = {}
    for key, value in table.items():
        if normal_key(key) in result:
            raise ScenarioError(f"{normal_key(key)!r} is given twice, in different spellings; keep one")
        result[normal_key(key)] = value
    return result


def name_key(name: str) -> str:
    """Names that a reader would take for the same one compare equal."""
    return unicodedata.normalize("NFC", name).strip().casefold()


def _number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real | str):
        raise ValueError(f"must be a number; got {value!r}")
    try:
        number = float(value)
    except (ValueError, OverflowError):
        raise ValueError(
            f"must be a number such as 1200.5, with a decimal point and no commas or units; got {value!r}"
        ) from None
    if not math.isfinite(number):
        raise ValueError(f"must be a finite number; got {value!r}")
    if number < 0:
        raise ValueError(f"must not be negative; got {value!r}")
    if number and not SMALLEST <= number <= LARGEST:
        raise ValueError(f"must lie between {SMALLEST:g} and {LARGEST:g}; got {value!r}. Check the units")
    return number


def _positive(number: float) -> float:
    if number == 0:
        raise ValueError("must be above 0")
    return number


def _refuse_no_cap(value: Any) -> Any:
    if value in (0, math.inf):
        raise ValueError(f"must be a whole number, at least 1; got {value!r}. Leave it out for no cap")
    return value


def _count(value: Any) -> int:
    if not _number(value).is_integer() or _number(value) > MAX_STAFF:
        raise ValueError(f"must be a whole number, at most {MAX_STAFF:,}; got {value!r}")
    return int(_number(value))


def _whole(least: int) -> BeforeValidator:
    def check(value: Any) -> int:
        number = _number(value)
        if number < least or not number.is_integer():
            raise ValueError(f"must be a whole number, at least {least}; got {value!r}")
        if isinstance(value, str) and re.fullmatch(r"\s*\d+\.\d{3}\s*", value):
            raise ValueError(f"{value!r} could mean thousands or decimals; write it without the point")
        return int(number)

    return BeforeValidator(check)


def _without_percent_sign(value: Any) -> Any:
    if isinstance(value, str) and value.strip().endswith("%"):
        return _number(value.strip().removesuffix("%")) / 100
    return value


def _at_most(most: float) -> AfterValidator:
    def check(share: float) -> float:
        if share > most:
            raise ValueError(f'must be at most {most:g}; got {share:g}. For {share:g}%, write "{share:g}%"')
        return share

    return AfterValidator(check)


def has_control_character(text: str) -> bool:
    """Whether printing it could break a line, or steer a terminal."""
    return any(unicodedata.category(letter) in ("Cc", "Cs") for letter in text)


def _name(text: str) -> str:
    name = unicodedata.normalize("NFC", text).strip()
    if not 0 < len(name) <= MAX_NAME_LENGTH or has_control_character(name):
        raise ValueError(f"must be one line of 1 to {MAX_NAME_LENGTH} characters; got {text[:120]!r}")
    return name


NonNegative = Annotated[float, BeforeValidator(_number)]
Positive = Annotated[NonNegative, AfterValidator(_positive)]
WholeNumber = Annotated[int, _whole(0)]
AtLeastOne = Annotated[int, _whole(1)]
Cap = Annotated[AtLeastOne, BeforeValidator(_refuse_no_cap)]
Count = Annotated[int, BeforeValidator(_count)]
Share = Annotated[Positive, BeforeValidator(_without_percent_sign), _at_most(1)]
# A standard deviation as a share of its mean.
Variation = Annotated[NonNegative, BeforeValidator(_without_percent_sign), _at_most(MAX_VARIATION)]
Name = Annotated[str, AfterValidator(_name)]


def key(meaning: str, default: Any = ..., neutral: Any = None) -> Any:
    """Declare a key. The printed presets and the manual give its ``meaning``, which must make sense by itself.

    Without a ``default`` it is required. Its ``neutral`` value, if it has one, is the same as leaving it out.
    """
    return Field(default, description=meaning, json_schema_extra={"neutral": neutral})


class TomlTable(BaseModel):
    """An immutable TOML table whose keys may come in any letter case."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)
    # Whether it is one of the main parts of a file, to which a misplaced key can be moved.
    _is_section: ClassVar[bool] = False
    # Advice on keys that would mean something else, or nothing, if they were moved.
    _instead_of: ClassVar[dict[str, str]] = {}

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """A pickle from an earlier release lacks the keys that were added since."""
        values = {
            name: state["__dict__"].get(name, field.default)
            for name, field in type(self).model_fields.items()
        }
        super().__setstate__(state | {"__dict__": values})

    def _in_use(self) -> Iterator[tuple[str, Any]]:
        """Each key whose value makes a difference, with that value."""
        for name, field in type(self).model_fields.items():
            extra: Any = field.json_schema_extra or {}
            if (value := getattr(self, name)) not in (field.default, extra.get("neutral")):
                yield name, value

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        data = normal_keys(data)
        for key in data:
            if key not in cls.model_fields:
                raise ValueError(cls._advice_on(key))
        return data

    @classmethod
    def _advice_on(cls, key: str) -> str:
        if key in cls._instead_of:
            return f"{key!r} does not go here; {cls._instead_of[key]}"
        homes = [
            table for table in TomlTable.__subclasses__() if table._is_section and key in table.model_fields
        ]
        if homes:
            places = " or ".join(str(home.model_config.get("title")) for home in homes)
            return f"{key!r} does not go here; move it to {places}"
        return f"unknown key {key!r}. {suggest(key, cls.model_fields)}"
