"""The flanks and plateaus of a fit, paired by force for the Maxwell ratio."""

import numpy as np

from ...curves.grouping import same_forces
from ...fitting.estimate import Estimate
from ...fitting.problem import ABSOLUTE, TORQUE, per_molecule
from ...fitting.variances import ZERO_OF_TORQUE
from ...theory.terms import Array, Index
from ...uncertainty.maxwell import FEWEST_FORCES, Maxwell, maxwell_ratio
from .curves import measure, scales


def _means(rows: Array, setting: Index, wanted: Index) -> tuple[Array, Array, Array]:
    """Of the force and the value at each wanted setting, and the error of the latter."""
    count, force, value, variance = (
        np.bincount(setting, column)[wanted] for column in (None, *rows.T[:2], rows[:, 2] ** 2)
    )
    return force / count, value / count, np.sqrt(variance) / count


def maxwell_of(fit: Estimate) -> Maxwell | None:
    """From the overwound sides. None unless enough forces have both a flank and a plateau."""
    kind = fit.problem.points.kind
    if not ((kind == TORQUE).any() and (kind <= ABSOLUTE).any()):
        return None
    offset = fit.problem.settings.errors.curve_torque * fit.solution.levels.between[ZERO_OF_TORQUE]
    flanks, plateaus = [], []
    for shown in measure(fit):
        per_turn, slope, plateau = scales(fit, shown).slope, shown.side(1).slope, shown.plateaus[0]
        if slope and per_turn * slope.value < 0:
            flanks.append((shown.force, -per_turn * slope.value, per_turn * slope.error))
        if plateau:
            torque = plateau.torque.value - per_molecule(fit.x, "torque0")[shown.molecule]
            plateaus.append((shown.force, torque, np.hypot(plateau.torque.error, offset)))
    if min(len(flanks), len(plateaus)) < FEWEST_FORCES:
        return None
    of_flank, of_plateau = np.split(same_forces(np.array(flanks + plateaus)[:, 0]), [len(flanks)])
    both = np.intersect1d(of_flank, of_plateau)
    if len(both) < FEWEST_FORCES:
        return None
    torques = _means(np.array(plateaus), of_plateau, both)[1:]
    return maxwell_ratio(*_means(np.array(flanks), of_flank, both), *torques)
