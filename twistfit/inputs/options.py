"""The reading options, as a command hands them on and as a saved fit holds them."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

from ..errors import UsageError
from ..reading.options import REPEATABLE, Reading, ReadOptions, checked, plain

RECORDING = ("motors", "reference")
READING = (*ReadOptions.__annotations__, "same_molecule", *RECORDING)

_KINDS: dict[str, Any] = {
    "bp": int | float, "force": int | float | str, "sheet": str, "column": str, "decimal": str,
    "molecule": str, "where": str, "same_molecule": bool, "example": bool, "motors": str,
    "reference": str,
}  # fmt: skip


def recorded(reading: Mapping[str, Any]) -> dict[str, Any]:
    """Those that were given, as JSON can hold them."""
    return {name: _plain(name, value) for name, value in reading.items() if value is not None}


def _plain(name: str, value: Any) -> Any:
    if name == "motors":
        if not isinstance(value, str | os.PathLike):
            raise UsageError(f"--motors must be the path of a file, not {value!r}.")
        return os.fspath(value)
    if name == "reference" and (isinstance(value, str) or not isinstance(value, Iterable)):
        value = [value]
    return plain(name, value)


def restored(reading: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a saved fit. Raises KeyError or TypeError if they are damaged."""
    for name, value in reading.items():
        several = isinstance(value, list) and name in (*REPEATABLE, "reference")
        if not all(isinstance(item, _KINDS[name]) for item in (value if several else [value])):
            raise TypeError(name)
    return recorded(reading)


def for_readers(reading: Mapping[str, Any]) -> dict[str, Any]:
    """Those that say how to read one file."""
    return {name: reading[name] for name in ReadOptions.__annotations__ if name in reading}


def parsed(reading: Mapping[str, Any]) -> Reading:
    """The same, checked."""
    return checked(for_readers(reading))
