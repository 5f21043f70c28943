"""Read TOML as editors really save it."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from volconv_gym.scenario._errors import ScenarioError

MAX_FILE_BYTES = 2_000_000
_UNDECODED = "\ufffd"
# UTF-32 first: its little-endian mark starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# A string or a comment, which stays as it is, or a space that TOML does not know.
_ODD_SPACE = re.compile(
    r"""(?s:"{3}(?:\\.|[^\\])*?"{3}|'{3}.*?'{3})|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#.*"""
    r"|(?P<wide>[^\S \t\n])|(?P<invisible>[\u200b\u2060\ufeff])"
)
_NOT_UTF8 = (
    "a character that is not UTF-8, probably from a Windows code page. Save the file with the encoding UTF-8."
)
_HINTS = {
    # In Japanese and Chinese code pages, half of a character may read as a backslash.
    f"^[^#]*{_UNDECODED}": f"It has {_NOT_UTF8}",
    "[\u201c\u201d\u2018\u2019]": 'Use straight quotes (").',
    r"\d +\d{3}\b": "Write numbers without spaces.",
    "[\uff01-\uff5e]": "It has a full-width sign or digit; retype it.",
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
    text = raw.decode(encoding_of(raw), errors="replace").lstrip("\ufeff")
    lines = _ODD_SPACE.sub(_plain_space, re.sub(r"\r*\n|\r", "\n", text)).split("\n")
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


def _plain_space(found: re.Match[str]) -> str:
    return {"wide": " ", "invisible": ""}.get(found.lastgroup or "", found[0])


def encoding_of(raw: bytes) -> str:
    """The encoding that the first bytes of a file show, or else UTF-8."""
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    if b"\0" in raw[:2]:
        return "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return "utf-8"


def _syntax_message(problem: str, lines: list[str]) -> str:
    message = f"is not valid TOML: {problem}."
    if found := re.search(r"at line (\d+)", problem):
        line = lines[int(found[1]) - 1].strip(" \t")[:120]
        hint = next((hint for pattern, hint in _HINTS.items() if re.search(pattern, line)), "")
        message += f" The line reads {line!r}. {hint}"
    return message.rstrip()
