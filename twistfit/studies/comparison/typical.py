"""The curves of a typical bead in every condition, for laying over each other."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...curves.grouping import curves_of, members
from ...curves.pieces import averaged
from ...fitting.gathering import calibrated
from ...measurements.dataset import OBSERVABLES, Dataset, twist_of
from ...theory.terms import Array
from .contrast import CHANGES
from .fitted import Fitted
from .result import Comparison, workings_of

_MOST_PANELS = 3
_FEWEST_TWISTS = 3
_ALIKE = 0.2  # in ln f; unlike beads feel forces that differ by less at one setting of the magnets


class Overlay(NamedTuple):
    """One panel. `along` is turns, sigma or force; `curves` are x and y, by condition."""

    title: str
    observable: str
    along: str
    curves: Mapping[str, tuple[Array, Array]]


def _typical(comparison: Comparison) -> dict[str, str]:
    """By condition: of the beads that count most often, that whose changes are most usual."""
    fitted, contrasts = workings_of(comparison).fitted, workings_of(comparison).contrasts
    distances: dict[tuple[str, str], list[float]] = {}
    for condition, contrast in contrasts.items():
        for change in (contrast.changes[name] for name in CHANGES if name in contrast.changes):
            spread = float(np.std(list(change.each.values()))) or 1.0
            for bead, value in change.each.items():
                key = "" if contrast.paired else condition, bead
                distances.setdefault(key, []).append(((value - change.value) / spread) ** 2)
    ranked = sorted(distances, key=lambda key: (-len(distances[key]), sum(distances[key])))
    chosen = {}
    for condition, own in fitted.items():
        beads = own.condition.beads
        best = (bead for home, bead in ranked if home in ("", condition) and bead in beads)
        chosen[condition] = next(best, next(iter(own.estimates), beads[0]))
    return chosen


def _data(own: Fitted, bead: str) -> list[Dataset]:
    """Of its first observable."""
    datasets = [data for data in own.condition.datasets if data.name == bead]
    first = min((data.observable for data in datasets), key=OBSERVABLES.index)
    factor = own.condition.settings.z_factor
    return [calibrated(data, factor) for data in datasets if data.observable == first]


def _hats(datasets: list[Dataset]) -> dict[float, tuple[Array, Array]]:
    """By force."""
    found = {}
    for data in datasets:
        twist, (_, setting, forces) = twist_of(data), curves_of(data)
        for own, force in zip(members(setting), forces.tolist(), strict=True):
            if twist is not None and len(np.unique(twist[own])) >= _FEWEST_TWISTS:
                found[force] = averaged(twist[own], data.value[own], np.ones(len(own)))[:2]
    return found


def _kind(data: Dataset) -> tuple[str, str]:
    return data.observable, "sigma" if data.turns is None else "turns"


def overlays(comparison: Comparison) -> list[Overlay]:
    """At the control's lowest, middle and highest force; without hats, against the force."""
    beads, fitted = _typical(comparison), workings_of(comparison).fitted
    data = {name: _data(own, beads[name]) for name, own in fitted.items()}
    observable, along = _kind(data[comparison.control][0])
    data = {name: own for name, own in data.items() if _kind(own[0]) == (observable, along)}
    one = len(set(beads.values())) == 1 and all(p["paired"] for p in comparison.pairs.values())
    whose = beads[comparison.control] if one else "typical beads"
    hats = {name: _hats(own) for name, own in data.items()}
    if not (forces := sorted(hats[comparison.control])):
        curves = {
            n: averaged(d.force_pN, d.value, np.ones(len(d)))[:2] for n, (d, *_) in data.items()
        }
        return [Overlay(whose, observable, "force (pN)", curves)]
    found = []
    for at in np.unique(np.linspace(0, len(forces) - 1, _MOST_PANELS).astype(int)).tolist():
        nearest = {
            name: min(own, key=lambda force: abs(np.log(force / forces[at])))
            for name, own in hats.items()
            if own
        }
        low, high = min(nearest.values()), max(nearest.values())
        span = f"{forces[at]:.2g}" if np.log(high / low) < _ALIKE else f"{low:.2g} to {high:.2g}"
        curves = {name: hats[name][force] for name, force in nearest.items()}
        found.append(Overlay(f"{whose}, {span} pN", observable, along, curves))
    return found
