"""The numbers behind a fit's figure and its tables of residuals."""

from dataclasses import dataclass, replace

import numpy as np

from ...fitting.estimate import Estimate
from ...fitting.evaluation import evaluate, own_values, relative_to_length, unit_length
from ...fitting.problem import ABSOLUTE, CUTS, FAMILIES, FAMILY_OF, Points
from ...theory.terms import Array, Index, Mask

_MOST_FORCES = 14
_MOST_RAMPS = 8
_UNITS = {"extension": "z/L", "torque": "pN nm", "ceff": "nm"}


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


def recorded_predictions(fit: Estimate) -> Array:
    """For JSON and CSV, where `cut` marks them. Extensions that no rod has are no value."""
    points = fit.problem.points
    z = relative_to_length(points, fit.x, fit.model.predicted)
    absurd = (
        (points.kind <= ABSOLUTE)
        & (fit.model.cut != 0)
        & ~((z >= 0) & (z < 1.02 + points.force / 500))
    )
    return np.where(absurd, np.nan, fit.model.predicted)


def where_valid(fit: Estimate, points: Points, melting: bool = True) -> tuple[Array, Mask]:
    """The predictions that the theory stands behind, NaN elsewhere, and which are on a flank.

    That is wider than what a fit keeps: under a buckling cut it goes on with Marko's flank.
    Without `melting`, the caller knows that the underwound helix has held.
    """
    cuts = fit.problem.settings.active_cuts
    window, torques = cuts.physical_window, cuts.torque_window
    if not melting:
        window, torques = (-np.inf, window[1]), (-np.inf, torques[1])
    cuts = replace(
        cuts, force_range=(0.0, np.inf), sigma_window=window, physical_window=window,
        torque_window=torques,
    )  # fmt: skip
    relaxed = fit.problem.under(replace(fit.problem.settings, cuts=cuts))
    model = evaluate(relaxed, points, fit.x, cuts=True, whole=cuts.buckling)
    rounded_off = (model.cut == CUTS.index("buckling") + 1) & (model.coiled < 1)
    return np.where((model.cut == 0) | rounded_off, model.predicted, np.nan), model.coiled > 0


def shown_predictions(fit: Estimate) -> Array:
    """For figures and tables: none where the formula is outside its range."""
    predicted, unused = fit.model.predicted.copy(), np.flatnonzero(fit.model.cut)
    if unused.size:
        predicted[unused] = where_valid(fit, fit.problem.points.take(unused))[0]
    return predicted


@dataclass(frozen=True, eq=False)
class Panel:
    """One family of points, as a figure shows them.

    One molecule keeps the turns and the nm of its file. Several are brought to sigma and z/L.

    Attributes:
        along: what `x` is: turns, sigma or force.
        unit: of `y`, `error` and `residual`.
        which: the points' places in the fit.
        group, forces: each point's group of like forces, and each group's force.
        series, names: the same for the curves, which along the force are one for each twist.
    """

    family: str
    along: str
    unit: str
    which: Index
    x: Array
    y: Array
    error: Array
    residual: Array
    cut: Index
    group: Index
    forces: Array
    series: Index
    names: list[str]


def in_unit(unit: str, fit: Estimate, points: Points, values: Array) -> Array:
    """Values in their observable's unit, as a panel shows them. A fitted drift is taken off."""
    shown = relative_to_length(points, fit.x, values)
    if unit != "nm" or not (points.kind == ABSOLUTE).all():
        return shown
    own = own_values(points, fit.x)
    heights: Array = shown * own["L"] + own["z0"]
    return heights


def panels(fit: Estimate, predicted: Array, among: Index | None = None) -> list[Panel]:
    """One for each family that the data have, or that the points `among` have."""
    among = np.arange(fit.problem.points.size) if among is None else among
    family = FAMILY_OF[fit.problem.points.kind[among]]
    return [
        _panel(fit, FAMILIES[number], among[family == number], predicted)
        for number in np.flatnonzero(np.bincount(family)).tolist()
    ]


def _panel(fit: Estimate, family: str, which: Index, predicted: Array) -> Panel:
    points = fit.problem.points.take(which if len(which) < len(predicted) else slice(None))
    alone = not np.ptp(points.molecule)
    unit = "nm" if alone and (points.kind == ABSOLUTE).all() else _UNITS[family]
    length = 1.0 if unit == "nm" else unit_length(points, fit.x)
    datasets = np.flatnonzero(np.bincount(points.dataset)).tolist()
    in_turns = alone and all(fit.problem.datasets[n].turns is not None for n in datasets)
    along, x = ("turns", points.turns) if in_turns else ("sigma", fit.model.sigma[which])
    group, forces = force_groups(points.force)
    series, names = group, [f"{force:.3g} pN" for force in forces]
    if twists := _ramps(x, points.force):
        series = np.searchsorted(twists, x.round(9))
        names = [f"{twist:.3g} turns" if in_turns else f"σ = {twist:.3g}" for twist in twists]
        along, x = "force", points.force
    return Panel(
        family, along, unit, which, x, in_unit(unit, fit, points, points.measured),
        np.where(points.has_error, points.spread / length, np.nan),
        (points.measured - predicted[which]) / length, fit.model.cut[which],
        group, forces, series, names,
    )  # fmt: skip


def _ramps(twist: Array, force: Array) -> list[float]:
    """The twists, if the force was swept at a few of them; otherwise none."""
    if len(np.unique(twist[:: 1 + len(twist) // 1000].round(9))) > _MOST_RAMPS:
        return []
    twists: list[float] = np.unique(twist.round(9)).tolist()
    swept = len(twists) <= _MOST_RAMPS and len(np.unique(force)) > max(2 * len(twists), 6)
    return twists if swept or len(twists) == 1 else []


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
