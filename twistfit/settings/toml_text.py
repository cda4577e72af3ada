"""Parses a config's text, and explains what a Windows path in double quotes does to it."""

import re
import tomllib
from typing import Any

from ..errors import UsageError

_STRING = re.compile(r"#.*|'[^'\n]*'|" r'"([^"\n]*)"')  # comments and literals are passed over
_PATH = re.compile(r"[A-Za-z]:\\.*|.*\\.*\.\w{1,5}")  # it has a drive or a file's ending
_LONE_BACKSLASH = re.compile(r"(?<!\\)\\(?!\\|u[0-9a-fA-F]{4})")


def _is_escaped_path(string: re.Match[str]) -> bool:
    return bool(string[1] and _PATH.fullmatch(string[1]) and _LONE_BACKSLASH.search(string[1]))


def _as_literal(string: re.Match[str]) -> str:
    """Returns a path in single quotes, or with slashes if it holds an apostrophe."""
    return string[0].replace("\\", "/") if "'" in string[1] else f"'{string[1]}'"


def parsed_toml(text: str, label: object) -> dict[str, Any]:
    """Returns the tables of a config.

    TOML takes a backslash between double quotes as an escape, so "C:\\Users" is an error and
    "C:\\temp" holds a tab. Both are refused with the form that works.
    """
    for string in filter(_is_escaped_path, _STRING.finditer(text)):
        line = text.count("\n", 0, string.start()) + 1
        raise UsageError(
            f"{label}, line {line}: between double quotes, a backslash is not taken as part of a "
            f"path. Write {_as_literal(string)}"
        )
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise UsageError(f"{label} is not valid TOML: {error}.") from None
