"""The curves of a typical bead in every condition, for laying over each other."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...curves.grouping import curves_of, group_members
from ...curves.pieces import averaged
from ...fitting.gathering import calibrated
from ...measurements.dataset import OBSERVABLES, Dataset, twist_of
from ...theory.terms import Array
from .contrast import CHANGES, Contrast
from .fitted import FittedCondition
from .result import Comparison, workings_of

_MOST_PANELS = 3
_FEWEST_TWISTS = 3  # of a hat
_ALIKE = 0.2  # in ln f; unlike beads feel forces that differ by less at one setting of the magnets
_EVERY_CONDITION = ""  # where a paired bead belongs, in place of a condition's name

_Curve = tuple[Array, Array]  # x and y


class ConditionsPanel(NamedTuple):
    """One panel. `along` is turns, sigma or force; `curves` are x and y, by condition."""

    title: str
    observable: str
    along: str
    curves: Mapping[str, _Curve]


def overlays(comparison: Comparison) -> list[ConditionsPanel]:
    """Returns panels of a typical bead's hats, at the control's lowest, middle and highest force.

    If the control has no hats, there is one panel against the force.
    """
    beads = _typical_beads(comparison)
    fitted = workings_of(comparison).fitted
    datasets = {name: _datasets_to_draw(fitted[name], bead) for name, bead in beads.items()}
    observable, along = _axes_of(datasets[comparison.control][0])
    datasets = {
        name: of_bead
        for name, of_bead in datasets.items()
        if _axes_of(of_bead[0]) == (observable, along)
    }
    all_paired = all(pair["paired"] for pair in comparison.pairs.values())
    is_one_bead = all_paired and len(set(beads.values())) == 1
    title = beads[comparison.control] if is_one_bead else "typical beads"

    hats = {name: _hats(of_bead) for name, of_bead in datasets.items()}
    forces = sorted(hats[comparison.control])
    if not forces:
        curves = {
            name: _averaged(of_bead[0].force_pN, of_bead[0].value)
            for name, of_bead in datasets.items()
        }
        return [ConditionsPanel(title, observable, "force (pN)", curves)]
    panels = []
    for place in np.unique(np.linspace(0, len(forces) - 1, _MOST_PANELS).astype(int)).tolist():
        label, curves = _hats_nearest(forces[place], hats)
        panels.append(ConditionsPanel(f"{title}, {label} pN", observable, along, curves))
    return panels


def _ranked_beads(contrasts: Mapping[str, Contrast]) -> list[tuple[str, str]]:
    """Returns the condition and the name of each bead that has a change, the most typical first.

    That is, of the beads that count most often, the one whose changes are nearest to the means.
    """
    squared_deviations: dict[tuple[str, str], list[float]] = {}
    for condition, contrast in contrasts.items():
        home = _EVERY_CONDITION if contrast.paired else condition
        changes = [contrast.changes[name] for name in CHANGES if name in contrast.changes]
        for change in changes:
            spread = float(np.std(list(change.by_bead.values()))) or 1.0
            for bead, value in change.by_bead.items():
                deviation = (value - change.value) / spread
                squared_deviations.setdefault((home, bead), []).append(deviation**2)
    return sorted(
        squared_deviations,
        key=lambda bead: (-len(squared_deviations[bead]), sum(squared_deviations[bead])),
    )


def _typical_beads(comparison: Comparison) -> dict[str, str]:
    """Returns the name of each condition's most typical bead, or else of its first."""
    workings = workings_of(comparison)
    ranked = _ranked_beads(workings.contrasts)
    typical = {}
    for name, fitted in workings.fitted.items():
        beads = fitted.condition.beads
        with_changes = [
            bead for home, bead in ranked if home in (_EVERY_CONDITION, name) and bead in beads
        ]
        by_preference = [*with_changes, *fitted.estimates, *beads]
        typical[name] = by_preference[0]
    return typical


def _datasets_to_draw(fitted: FittedCondition, bead: str) -> list[Dataset]:
    """Returns a bead's calibrated Datasets of the first of OBSERVABLES that it has."""
    datasets = [data for data in fitted.condition.datasets if data.name == bead]
    observable = min((data.observable for data in datasets), key=OBSERVABLES.index)
    z_factor = fitted.condition.settings.z_factor
    return [calibrated(data, z_factor) for data in datasets if data.observable == observable]


def _axes_of(data: Dataset) -> tuple[str, str]:
    """Returns a Dataset's observable, and whether its twist is "sigma" or "turns"."""
    return data.observable, "sigma" if data.turns is None else "turns"


def _averaged(x: Array, y: Array) -> _Curve:
    """Returns each distinct x in rising order, and the mean y there."""
    curve = averaged(x, y, np.ones(len(x)))
    return curve.x, curve.y


def _hats(datasets: list[Dataset]) -> dict[float, _Curve]:
    """Returns the curves against twist in these Datasets, by their force in pN."""
    hats = {}
    for data in datasets:
        twist = twist_of(data)
        if twist is None:
            continue
        grouping = curves_of(data)
        for rows, force in zip(
            group_members(grouping.setting), grouping.forces.tolist(), strict=True
        ):
            if len(np.unique(twist[rows])) >= _FEWEST_TWISTS:
                hats[force] = _averaged(twist[rows], data.value[rows])
    return hats


def _hats_nearest(
    force: float, hats: Mapping[str, Mapping[float, _Curve]]
) -> tuple[str, dict[str, _Curve]]:
    """Returns the label of a force in pN, and each condition's hat that is nearest to it.

    The label is a range if those hats are at unlike forces.
    """
    nearest = {
        name: min(by_force, key=lambda other: abs(np.log(other / force)))
        for name, by_force in hats.items()
        if by_force
    }
    low, high = min(nearest.values()), max(nearest.values())
    label = f"{force:.2g}" if np.log(high / low) < _ALIKE else f"{low:.2g} to {high:.2g}"
    return label, {name: hats[name][its_force] for name, its_force in nearest.items()}
