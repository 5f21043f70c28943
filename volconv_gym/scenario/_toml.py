"""Read a TOML file, and say how to mend one that cannot be read."""

import io
import json
import re
import tomllib
from pathlib import Path
from typing import Any

from volconv_gym.scenario._errors import ScenarioError

MAX_FILE_BYTES = 2_000_000
_UNDECODED = "\ufffd"
# Text that is pasted from a page may have a no-break space beside an equals sign, or at the start of a line.
_NO_BREAK_SPACES = re.compile(r"(?m)^[\xa0 ]+|[\xa0 ]+(?==)|(?<==)[\xa0 ]+")
_NOT_UTF8 = (
    "a character that is not UTF-8, probably from a Windows code page. Save the file with the encoding UTF-8."
)
_HINTS = {
    # In Japanese and Chinese code pages, half of a character may read as a backslash.
    f"^[^#]*{_UNDECODED}": f"It has {_NOT_UTF8}",
    "[\u201c\u201d\u2018\u2019]": 'Use straight quotes (").',
    r"\d\s+\d{3}\b": "Write numbers without spaces.",
    "[\xa0\u2000-\u200b\u2060\u3000\ufeff\uff01-\uff5e]": "It has an unusual space, or a full-width sign; retype it.",
    "=.*[\u2212\u2013]": "Use a plain minus sign (-).",
    r"=\s*\d+,\d": "Write numbers with a decimal point and no commas.",
    r"=\s*\.\d": "Write a 0 before the decimal point.",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true or false in lower case.",
    r"=\s*[^\W\d]": 'Put text in quotes (").',
    r"^\s*\w+\s*:": "Write key = value.",
}


def read_toml(path: Path) -> dict[str, Any]:
    """The content of a file, not yet checked as a scenario."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except OSError as failure:
        raise ScenarioError(f"cannot be read: {failure.strerror}") from None
    if len(raw) > MAX_FILE_BYTES:
        raise ScenarioError(f"is past the size limit of {MAX_FILE_BYTES:,} bytes. Is it a scenario file?")
    text = io.TextIOWrapper(io.BytesIO(raw), json.detect_encoding(raw), errors="replace").read()
    lines = _NO_BREAK_SPACES.sub(" ", text).split("\n")
    try:
        data = tomllib.loads("\n".join(lines))
    except tomllib.TOMLDecodeError as failure:
        raise ScenarioError(_syntax_message(str(failure), lines)) from None
    except (RecursionError, ValueError):
        raise ScenarioError("has a number too long, or brackets too deep, to read") from None
    # Bytes of an unknown code page do no harm in a comment. In a value they would be a guess.
    if _UNDECODED in repr(data):
        suspects = [n for n, line in enumerate(lines, start=1) if _UNDECODED in line.partition("#")[0]]
        where = f"line {suspects[0]}" if suspects else "a name"
        raise ScenarioError(f"{where} has {_NOT_UTF8}")
    return data


def _syntax_message(problem: str, lines: list[str]) -> str:
    message = f"is not valid TOML: {problem}."
    if found := re.search(r"at line (\d+)", problem):
        line = lines[int(found[1]) - 1].strip(" \t")[:120]
        hint = next((hint for pattern, hint in _HINTS.items() if re.search(pattern, line)), "")
        message += f" The line reads {line!r}. {hint}"
    return message.rstrip()
