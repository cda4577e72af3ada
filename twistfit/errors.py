"""What twistfit raises, and the warnings it attaches to a result."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum


class TwistfitError(Exception):
    """Anything twistfit refuses to do. The message names the cause and the cure."""

    exit_status = 1


class UsageError(TwistfitError):
    """The call was wrong: an option, a config file, a path."""

    exit_status = 2


class DataError(TwistfitError):
    """The data could not be read, or gave no answer."""


class Level(Enum):
    """How much a warning weighs. Each value is a heading in docs/warnings.md."""

    FAULT = "Do not use the values yet"
    DOUBT = "The errors may understate the doubt"
    LIMIT = "What the data determine"
    INPUT = "Inputs"
    REMARK = "Remarks"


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
    "off-centre": Level.FAULT,
    "unusual-value": Level.FAULT,
    "preset-disagrees": Level.DOUBT,
    "observables-disagree": Level.DOUBT,
    "molecules-differ": Level.DOUBT,
    "plectoneme-differs": Level.DOUBT,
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
    "unused-setting": Level.INPUT,
    "no-reference": Level.INPUT,
    "bead-lost": Level.INPUT,
    "uncalibrated": Level.INPUT,
    "beads-rejected": Level.INPUT,
    "beads-failed": Level.INPUT,
    "blocked": Level.REMARK,
    "few-molecules": Level.REMARK,
    "selection-cycle": Level.REMARK,
}


@dataclass(frozen=True)
class Notice:
    """A warning. `code` is stable and listed in WARNINGS; `message` may change."""

    code: str
    message: str


@dataclass(frozen=True)
class Remark(Notice):
    """A Notice that is nothing against the result, though its code can be, as D = 0 is."""


@dataclass(frozen=True)
class Mended(Notice):
    """A Notice of a fault in the input that the fit has put right."""


@dataclass(frozen=True)
class Misfit(Notice):
    """A Notice, of whatever code, that the model does not describe the data as they were fitted."""


def level_of(notice: Notice) -> Level:
    """How much it weighs."""
    if isinstance(notice, Misfit):
        return Level.FAULT
    if isinstance(notice, Mended):
        return Level.INPUT
    return Level.REMARK if isinstance(notice, Remark) else WARNINGS[notice.code]


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of a message about a misspelt name: the nearest known one, or the choices."""
    from difflib import get_close_matches  # a millisecond that only a slip should pay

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
