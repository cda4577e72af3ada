"""The reading options, as a command hands them on and as a saved fit holds them."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

from ..errors import UsageError
from ..reading.options import (
    OPTIONS,
    REPEATABLE,
    Reading,
    ReadOptions,
    checked_options,
    plain_value,
)

READING_OPTIONS = tuple(OPTIONS)  # the names of all reading options
RECORDING_OPTIONS = ("motors", "reference")  # those that only a recording can use


def given_options(reading: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the reading options that were given, as JSON can hold them."""
    return {name: _plain(name, value) for name, value in reading.items() if value is not None}


def _plain(name: str, value: Any) -> Any:
    """Returns one option's value as JSON can hold it, and as the command line would give it."""
    if name == "motors":
        if not isinstance(value, str | os.PathLike):
            raise UsageError(f"--motors must be the path of a file, not {value!r}.")
        return os.fspath(value)
    if name == "reference" and (isinstance(value, str) or not isinstance(value, Iterable)):
        value = [value]
    return plain_value(name, value)


def is_restorable(reading: Mapping[str, Any]) -> bool:
    """Whether a saved fit's reading options are all known, and of the right kind."""
    kinds = {name: option.kind for name, option in OPTIONS.items()} | {"example": bool}
    for name, value in reading.items():
        values = value if isinstance(value, list) and name in REPEATABLE else [value]
        for one in values:
            # Python may give a number where the command line gives text.
            is_number = type(one) in (int, float) and name in ("bp", "force")
            if not (is_number or type(one) is kinds.get(name)):
                return False
    return True


def for_readers(reading: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the reading options that say how to read one file."""
    return {name: reading[name] for name in ReadOptions.__annotations__ if name in reading}


def parsed_options(reading: Mapping[str, Any]) -> Reading:
    """Returns the options that say how to read one file, parsed, or refuses a bad one."""
    return checked_options(for_readers(reading))
