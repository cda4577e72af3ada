"""What twistfit raises, and the warnings it attaches to a result."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from enum import StrEnum

_LEAST_SIMILARITY = 0.5  # difflib's ratio, from which a known name is offered for a misspelt one
_MOST_CHOICES = 16  # that a message lists, where no name is similar

# Tells the user of slow work: what is being done, how many so far, and of how many.
Progress = Callable[[str, int, int], None]


class TwistfitError(Exception):
    """Anything twistfit refuses to do. The message names the cause and the cure."""

    exit_status = 1


class UsageError(TwistfitError):
    """The call was wrong: an option, a config file, a path."""

    exit_status = 2


class DataError(TwistfitError):
    """The data could not be read, or gave no answer."""


class Level(StrEnum):
    """How much a warning weighs, the gravest first."""

    FAULT = "fault"  # the values are not to be used yet
    DOUBT = "doubt"  # the errors may be too small
    LIMIT = "limit"  # the data do not determine something
    INPUT = "input"  # about the files and the options
    REMARK = "remark"  # nothing against the result


# Every warning's code, with its usual level. docs/warnings.md explains each.
WARNINGS = {
    "not-converged": Level.FAULT,
    "misfit": Level.FAULT,
    "at-bound": Level.FAULT,
    "nicked": Level.FAULT,
    "double-tether": Level.FAULT,
    "turns-reversed": Level.FAULT,
    "prior-conflict": Level.FAULT,
    "no-zero": Level.FAULT,
    "unusual-drag": Level.FAULT,
    "tether-length": Level.FAULT,
    "off-centre": Level.FAULT,
    "unusual-value": Level.FAULT,
    "preset-disagrees": Level.DOUBT,
    "observables-disagree": Level.DOUBT,
    "molecules-differ": Level.DOUBT,
    "plectoneme-differs": Level.DOUBT,
    "not-bare-dna": Level.DOUBT,
    "pairs-differ": Level.DOUBT,
    "one-temperature": Level.DOUBT,
    "control-not-first": Level.DOUBT,
    "lengths-differ": Level.DOUBT,
    "heights-changed": Level.DOUBT,
    "chi2": Level.DOUBT,
    "trend-force": Level.DOUBT,
    "trend-sigma": Level.DOUBT,
    "outliers": Level.DOUBT,
    "large-residuals": Level.DOUBT,
    "unequal-noise": Level.DOUBT,
    "correlated-residuals": Level.DOUBT,
    "length-unknown": Level.DOUBT,
    "axes-disagree": Level.DOUBT,
    "off-law": Level.DOUBT,
    "reference-moves": Level.DOUBT,
    "small-sample": Level.DOUBT,
    "few-points": Level.DOUBT,
    "bootstrap-failures": Level.DOUBT,
    "noise-free": Level.DOUBT,
    "held": Level.LIMIT,
    "assumed": Level.LIMIT,
    "drift-unmeasured": Level.LIMIT,
    "poorly-determined": Level.LIMIT,
    "degenerate": Level.LIMIT,
    "indirect": Level.LIMIT,
    "top-only": Level.LIMIT,
    "top-outside": Level.LIMIT,
    "not-compared": Level.LIMIT,
    "rows-skipped": Level.INPUT,
    "bad-error-bar": Level.INPUT,
    "standard-deviation": Level.INPUT,
    "unit-inferred": Level.INPUT,
    "column-ignored": Level.INPUT,
    "hidden-rows": Level.INPUT,
    "blocks-joined": Level.INPUT,
    "separate-files": Level.INPUT,
    "duplicate-input": Level.INPUT,
    "input-changed": Level.INPUT,
    "repeat-differs": Level.INPUT,
    "unused-setting": Level.INPUT,
    "no-reference": Level.INPUT,
    "bead-lost": Level.INPUT,
    "uncalibrated": Level.INPUT,
    "beads-rejected": Level.INPUT,
    "beads-failed": Level.INPUT,
    "pair-broken": Level.INPUT,
    "blocked": Level.REMARK,
    "untwisted": Level.REMARK,
    "early-melting": Level.REMARK,
    "force-jitter": Level.REMARK,
    "few-molecules": Level.REMARK,
    "unpaired": Level.REMARK,
    "condition-returns": Level.REMARK,
    "selection-cycle": Level.REMARK,
}


@dataclass(frozen=True, init=False)
class Notice:
    """A warning. `code` is stable and listed in WARNINGS; `message` may change.

    The message ends with the `cure`, if that was given apart.
    """

    code: str
    message: str
    level: Level
    cure: str = field(repr=False, compare=False)

    def __init__(self, code: str, message: str, level: Level | None = None, cure: str = "") -> None:
        """Makes a warning. Without a `level`, it has the usual one of its code."""
        if cure:
            message = f"{message} {cure}"
        if level is None:
            level = WARNINGS[code]
        vars(self).update(code=code, message=message, level=level, cure=cure)  # the class is frozen

    @property
    def finding(self) -> str:
        """The message without its cure."""
        return self.message.removesuffix(self.cure).rstrip()

    def at(self, level: Level) -> "Notice":
        """Returns the same warning at another level."""
        return Notice(self.code, self.finding, level, self.cure)

    def after(self, words: str) -> "Notice":
        """Returns the same warning, with these words before its message."""
        return Notice(self.code, words + self.finding, self.level, self.cure)

    def to_dict(self) -> dict[str, str]:
        """Returns the warning as it stands in JSON: its code, message and level."""
        return {"code": self.code, "message": self.message, "level": self.level.value}


def suggest(word: str, known: Iterable[str]) -> str:
    """Returns the sentence that follows a misspelt name: the nearest known one, or the choices."""
    from difflib import get_close_matches  # a millisecond that only a slip should pay

    by_lower_case = {name.lower(): name for name in known}
    nearest = get_close_matches(word.lower(), by_lower_case, n=1, cutoff=_LEAST_SIMILARITY)
    if nearest:
        return f"Did you mean '{by_lower_case[nearest[0]]}'?"
    return f"Choose from {listed(by_lower_case.values(), _MOST_CHOICES)}."


def listed(items: Iterable[object], most: int = 8) -> str:
    """Returns the first `most` items joined by commas, and counts the others: 'a, b and 3 more'."""
    words = [str(item) for item in items]
    tail = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + tail


def counted(number: int, noun: str) -> str:
    """Returns a number with its noun, in the plural where needed: '1 row', '2,000 rows'."""
    ending = "" if number == 1 else "s"
    return f"{number:,} {noun}{ending}"
