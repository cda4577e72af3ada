"""The numbers behind a fit's figure and its tables of residuals."""

from dataclasses import dataclass

import numpy as np

from ..fitting.estimate import Estimate
from ..fitting.evaluation import chain_at, relative_to_length, unit_length
from ..fitting.problem import ABSOLUTE, CUTS, FAMILIES, FAMILY_OF, per_molecule
from ..theory.response import effective_stiffness
from ..theory.terms import Array, Index, Mask
from .prediction import curve

_MOST_FORCES = 14
_CURVE_POINTS = 401


def force_groups(force: Array) -> tuple[Index, Array]:
    """Each point's group and each group's force. Many different forces are binned."""
    forces, group = np.unique(force, return_inverse=True)
    if len(forces) <= _MOST_FORCES:
        return group, forces
    log = np.log(forces)
    # Beads at one magnet position feel slightly different forces, which form a cluster.
    gaps = np.diff(log) > 0.08
    if gaps.sum() >= _MOST_FORCES or np.diff(log)[~gaps].sum() > 0.5 * (gaps.sum() + 1):
        edges = np.quantile(np.log(force), np.linspace(0, 1, 9)[1:-1])
        gaps = np.diff(np.searchsorted(edges, log)) > 0
    group = np.concatenate([[0], gaps.cumsum()])[group]
    return group, np.exp(np.bincount(group, np.log(force)) / np.bincount(group))


def shown_predictions(fit: Estimate) -> Array:
    """Far outside its range the theory gives extensions that no rod has. Those are no value."""
    points = fit.problem.points
    z = relative_to_length(points, fit.x, fit.model.predicted)
    absurd = (
        (points.kind <= ABSOLUTE)
        & (fit.model.cut != 0)
        & ~((z >= 0) & (z < 1.02 + points.force / 500))
    )
    return np.where(absurd, np.nan, fit.model.predicted)


@dataclass(frozen=True, eq=False)
class Line:
    """The fitted model along one curve. `inside` is where the cuts would keep a point."""

    x: Array
    y: Array
    inside: Mask


@dataclass(frozen=True, eq=False)
class Panel:
    """One family of points. Extensions are in z/L. `x` is sigma, or the force if `by_force`."""

    family: str
    by_force: bool
    x: Array
    y: Array
    error: Array
    residual: Array
    cut: Index
    group: Index
    forces: Array


def panels(fit: Estimate) -> list[Panel]:
    """One for each family that the data have."""
    points = fit.problem.points
    family, length = FAMILY_OF[points.kind], unit_length(points, fit.x)
    measured = relative_to_length(points, fit.x, points.measured)
    residual = (points.measured - shown_predictions(fit)) / length
    error = np.where(points.has_error, points.spread / length, np.nan)
    found = []
    for number in np.flatnonzero(np.bincount(family)).tolist():
        own = slice(None) if (family == number).all() else family == number
        force, sigma = points.force[own], fit.model.sigma[own]
        by_force = bool(np.ptp(sigma) < 1e-9)
        found.append(
            Panel(
                FAMILIES[number], by_force, force if by_force else sigma, measured[own], error[own],
                residual[own], fit.model.cut[own], *force_groups(force),
            )
        )  # fmt: skip
    return found


def lines(fit: Estimate, panel: Panel) -> list[Line]:
    """The model for each force of a panel, for a molecule of the median length."""
    problem = fit.problem
    lengths = per_molecule(fit.x, "L")[per_molecule(problem.exists, "L")]
    chain = chain_at(
        problem, fit.x, float(np.median(lengths)), float(np.median(problem.points.omega0))
    )
    if panel.by_force:
        x = np.geomspace(panel.x.min() / 1.1, panel.x.max() * 1.1, _CURVE_POINTS)
        own = FAMILY_OF[problem.points.kind] == FAMILIES.index(panel.family)
        grids = [(x, np.full_like(x, fit.model.sigma[own][0]))]
    else:
        grids = []
        for group, force in enumerate(panel.forces):
            sigma = panel.x[panel.group == group]
            margin = 0.02 * np.ptp(panel.x)
            x = np.linspace(sigma.min() - margin, sigma.max() + margin, _CURVE_POINTS)
            grids.append((np.full_like(x, force), x))
    found = []
    for force, sigma in grids:
        z, torque, inside = curve(chain, problem.settings, force, sigma)
        y = z if panel.family == "extension" else torque
        y = effective_stiffness(chain, force)[0] if panel.family == "ceff" else y
        found.append(Line(force if panel.by_force else sigma, y, inside))
    return found


@dataclass(frozen=True)
class Tally:
    """The residuals of some points. `predicted` counts those for which the model has a value."""

    label: str
    points: int
    predicted: int
    mean: float | None
    rms: float | None


def tally(label: str, residual: Array) -> Tally:
    """Of these residuals."""
    known = residual[np.isfinite(residual)]
    mean, rms = (
        (float(known.mean()), float(np.mean(known**2) ** 0.5)) if known.size else (None, None)
    )
    return Tally(label, len(residual), len(known), mean, rms)


def by_cut(panel: Panel) -> list[Tally]:
    """The used points, then those of each cut that removed any."""
    codes = np.flatnonzero(np.bincount(panel.cut)).tolist()
    return [tally(("used", *CUTS)[code], panel.residual[panel.cut == code]) for code in codes]


def by_force(panel: Panel) -> list[tuple[Tally, Tally]]:
    """For each force, the used points and the others."""
    used, pairs = panel.cut == 0, []
    for group, force in enumerate(panel.forces):
        own, label = panel.group == group, f"{force:.3g}"
        pairs.append(
            (tally(label, panel.residual[own & used]), tally(label, panel.residual[own & ~used]))
        )
    return pairs
