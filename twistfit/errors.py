"""What twistfit raises, and the warnings it attaches to a result."""

from collections.abc import Iterable
from dataclasses import dataclass


class TwistfitError(Exception):
    """Anything twistfit refuses to do. The message names the cause and the cure."""

    exit_status = 1


class UsageError(TwistfitError):
    """The call was wrong: an option, a config file, a path."""

    exit_status = 2


class DataError(TwistfitError):
    """The data could not be read, or gave no answer."""


@dataclass(frozen=True)
class Notice:
    """A warning. `code` is stable and listed in docs/warnings.md; `message` may change."""

    code: str
    message: str


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of a message about a misspelt name: the nearest known one, or the choices."""
    from difflib import get_close_matches

    by_lower = {name.lower(): name for name in known}
    nearest = get_close_matches(word.lower(), by_lower, n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean '{by_lower[nearest[0]]}'?"
    return f"Choose from {listed(by_lower.values(), 16)}."


def listed(items: Iterable[object], most: int = 8) -> str:
    """Items joined by commas, with a long tail counted instead of named."""
    words = [str(item) for item in items]
    tail = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + tail


def counted(number: int, noun: str) -> str:
    """'1 row', '2,000 rows'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
