"""The result of a comparison, as plain data."""

import math
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._version import __version__
from ...diagnostics.verdict import Trusted, Verdict, judge
from ...errors import Notice
from ...measurements.records import FORMAT, Columns
from ...uncertainty.changes import Change, holm
from ..population import Population
from .budgets import RATIOS
from .contrast import CHANGES, Contrast
from .fitted import FittedCondition
from .slopes import Line

UNITS = dict.fromkeys(RATIOS, "ratio") | {"D": "nm", "turn0": "turns", "twist": "deg/kbp"}
Entry = Mapping[str, Any]  # one change or one slope, as JSON holds it
_LARGEST_LOG = 100  # of a ratio; the end of an absurdly wide interval would overflow


class Workings(NamedTuple):
    """What reports show of a comparison, beyond its public attributes."""

    fitted: Mapping[str, FittedCondition]  # by condition
    contrasts: Mapping[str, Contrast]  # by condition, without the control
    lines: Mapping[str, Line]  # by parameter
    on_trust: tuple[Trusted, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """A comparison as plain data. `results.ComparisonResult` describes the fields."""

    control: str
    conditions: Mapping[str, Population]
    changes: Mapping[str, Mapping[str, Entry | None]]
    pairs: Mapping[str, Mapping[str, Any]]
    warnings: tuple[Notice, ...]
    options: Mapping[str, Any]
    settings: Mapping[str, Any]
    inputs: tuple[Mapping[str, Any], ...]
    _workings: Workings
    trends: Mapping[str, Entry | None] | None = None

    @property
    def verdict(self) -> Verdict:
        """Whether the changes can be quoted, what stands against them, and what was trusted."""
        measured = any(any(entries.values()) for entries in self.changes.values())
        return judge(self.warnings, measured, self._workings.on_trust)

    def to_dict(self) -> dict[str, Any]:
        """Returns the document that `twistfit compare --json` prints."""
        conditions = {name: population.to_dict() for name, population in self.conditions.items()}
        return comparison_document(self) | {"conditions": conditions}

    def __repr__(self) -> str:
        codes = [notice.code for notice in self.warnings]
        compared = f"{list(self.changes)} with {self.control!r}"
        return f"<{type(self).__name__} of {compared}; warnings {codes}>"


def workings_of(comparison: Comparison) -> Workings:
    """Returns the private part of a comparison: the beads' own changes, and their fits."""
    return comparison._workings  # noqa: SLF001


def _entry(name: str, change: Change, significant: bool) -> dict[str, Any]:
    """Returns one change as JSON holds it. The logarithm of a ratio becomes the ratio."""
    value = change.value
    half_width = change.half_width()
    low, high = value - half_width, value + half_width
    scale = 1.0
    if name in RATIOS:
        value, low, high = (math.exp(min(log, _LARGEST_LOG)) for log in (value, low, high))
        scale = value
    return {
        "value": float(value),
        "total_error": scale * change.total_error,
        "total95": [float(low), float(high)],
        "n": change.n,
        "stderr": scale * change.stderr,
        "systematic": {
            source: float(scale * error) for source, error in change.systematic.items() if error
        },
        "significant": significant,
    }


def entries_of(contrasts: Mapping[str, Contrast]) -> dict[str, dict[str, Entry | None]]:
    """Returns `Comparison.changes`: by condition and parameter, the change or None.

    Each parameter is tested over all conditions together, with Holm's correction.
    """
    entries: dict[str, dict[str, Entry | None]] = {
        condition: dict.fromkeys(CHANGES) for condition in contrasts
    }
    for name in CHANGES:
        changes = {
            condition: contrast.changes[name]
            for condition, contrast in contrasts.items()
            if name in contrast.changes
        }
        significant_in = holm({condition: change.p_value for condition, change in changes.items()})
        for condition, change in changes.items():
            significant = condition in significant_in
            # A twist is the shift of the top in another unit, so the two stand or fall together.
            shift = entries[condition]["turn0"]
            if name == "twist" and shift:
                significant = shift["significant"]
            entries[condition][name] = _entry(name, change, significant)
    return entries


def trends_of(lines: Mapping[str, Line] | None) -> dict[str, Entry | None] | None:
    """Returns `Comparison.trends`: by parameter, the slope of its straight line or None."""
    if lines is None:
        return None
    trends: dict[str, Entry | None] = dict.fromkeys(CHANGES)
    for name, line in lines.items():
        slope = line.slope
        trends[name] = {
            "slope": slope.value,
            "total_error": slope.total_error,
            "total95": [slope.value - slope.half_width(), slope.value + slope.half_width()],
            "per": line.per,
        }
    return trends


def comparison_document(comparison: Comparison) -> dict[str, Any]:
    """Returns what `twistfit compare --json` prints, without its conditions."""
    return {
        "format": FORMAT,
        "twistfit": __version__,
        "control": comparison.control,
        "changes": deepcopy(dict(comparison.changes)),
        "trends": deepcopy(comparison.trends),
        "pairs": deepcopy(dict(comparison.pairs)),
        "verdict": comparison.verdict.to_dict(),
        "warnings": [notice.to_dict() for notice in comparison.warnings],
        "options": deepcopy(dict(comparison.options)),
        "settings": deepcopy(dict(comparison.settings)),
        "inputs": deepcopy(list(comparison.inputs)),
    }


def _cells(entry: Entry | None) -> dict[str, Any]:
    """Returns the numbers in one change's row of the table, by their column."""
    low, high = entry["total95"] if entry else (None, None)
    return {
        "value": entry["value"] if entry else None,
        "total_error": entry["total_error"] if entry else None,
        "total95_low": low,
        "total95_high": high,
        "n": entry["n"] if entry else 0,
        "significant": entry["significant"] if entry else None,
    }


def change_columns(comparison: Comparison) -> Columns:
    """Returns the table of changes, with a row for each condition and parameter."""
    rows = [
        {
            "condition": condition,
            "control": comparison.control,
            "parameter": name,
            "unit": UNITS[name],
            **_cells(entry),
        }
        for condition, entries in comparison.changes.items()
        for name, entry in entries.items()
    ]
    return {header: np.array([row[header] for row in rows], dtype=object) for header in rows[0]}
