"""The result of a comparison, as plain data."""

import math
from collections.abc import Iterator, Mapping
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
from .fitted import Fitted
from .slopes import Line

UNITS = dict.fromkeys(RATIOS, "ratio") | {"D": "nm", "turn0": "turns", "twist": "deg/kbp"}
Entry = Mapping[str, Any]


class Workings(NamedTuple):
    """What reports show of a comparison, beyond its public attributes."""

    fitted: Mapping[str, Fitted]  # by condition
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
        measured = any(entry for own in self.changes.values() for entry in own.values())
        return judge(self.warnings, measured, self._workings.on_trust)

    def to_dict(self) -> dict[str, Any]:
        """The document that `twistfit compare --json` prints."""
        conditions = {name: population.to_dict() for name, population in self.conditions.items()}
        return comparison_document(self) | {"conditions": conditions}

    def __repr__(self) -> str:
        codes = [notice.code for notice in self.warnings]
        compared = f"{list(self.changes)} with {self.control!r}"
        return f"<{type(self).__name__} of {compared}; warnings {codes}>"


def workings_of(comparison: Comparison) -> Workings:
    """The beads' own changes, and the data behind them."""
    return comparison._workings  # noqa: SLF001


def _entry(name: str, change: Change, significant: bool) -> dict[str, Any]:
    value, ends = change.value, [change.value + side * change.half_width() for side in (-1, 1)]
    if name in RATIOS:
        value, *ends = (math.exp(min(log, 100)) for log in (value, *ends))
    scale = value if name in RATIOS else 1.0
    return {
        "value": float(value),
        "total_error": scale * change.total_error,
        "total95": [float(end) for end in ends],
        "n": change.n,
        "stderr": scale * change.stderr,
        "systematic": {source: float(scale * e) for source, e in change.systematic.items() if e},
        "significant": significant,
    }


def entries_of(contrasts: Mapping[str, Contrast]) -> dict[str, dict[str, Entry | None]]:
    """Each parameter is tested over all conditions together."""
    entries: dict[str, dict[str, Entry | None]] = {c: dict.fromkeys(CHANGES) for c in contrasts}
    for name in CHANGES:
        measured = {c: own.changes[name] for c, own in contrasts.items() if name in own.changes}
        real = holm({condition: change.p_value for condition, change in measured.items()})
        for condition, change in measured.items():
            # A twist is the shift of the top in another unit, so the two stand or fall together.
            shift = entries[condition]["turn0"] if name == "twist" else None
            significant = shift["significant"] if shift else condition in real
            entries[condition][name] = _entry(name, change, significant)
    return entries


def trends_of(lines: Mapping[str, Line] | None) -> dict[str, Entry | None] | None:
    """Returns `Comparison.trends`."""
    if lines is None:
        return None
    trends: dict[str, Entry | None] = dict.fromkeys(CHANGES)
    for name, (slope, per, _) in lines.items():
        trends[name] = {
            "slope": slope.value,
            "total_error": slope.total_error,
            "total95": [slope.value - slope.half_width(), slope.value + slope.half_width()],
            "per": per,
        }
    return trends


def comparison_document(comparison: Comparison) -> dict[str, Any]:
    """The JSON document without its conditions."""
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


def _rows(comparison: Comparison) -> Iterator[tuple[Any, ...]]:
    for condition, own in comparison.changes.items():
        for name, e in own.items():
            numbers = (e["value"], e["total_error"], *e["total95"]) if e else (None,) * 4
            found = (e["n"], e["significant"]) if e else (0, None)
            yield condition, comparison.control, name, UNITS[name], *numbers, *found


def change_columns(comparison: Comparison) -> Columns:
    """A row for each condition and parameter."""
    names = ["condition", "control", "parameter", "unit", "value", "total_error"]
    names += ["total95_low", "total95_high", "n", "significant"]
    return dict(zip(names, np.array(list(_rows(comparison)), dtype=object).T, strict=True))
