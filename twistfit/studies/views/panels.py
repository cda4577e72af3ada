"""The numbers behind a fit's figure and its tables of residuals."""

from dataclasses import dataclass, replace

import numpy as np

from ...curves.grouping import force_bands, members, settings_of
from ...fitting.estimate import Estimate
from ...fitting.evaluation import evaluate, own_values, relative_to_length, twist_at, unit_length
from ...fitting.problem import ABSOLUTE, CUTS, FAMILIES, FAMILY_OF, Points, slot
from ...theory.terms import Array, Index, Mask
from .molecules import counted_sigma, counted_turns

_MOST_ROWS, _POOLED_ROWS = 20, 10  # of a table by force: one for each setting, or for a range
_MOST_RAMPS = 8  # twists; a force with more has a hat, however many other forces there are
_SAMPLE = 5000  # points; enough to see quickly that a large table has only hats
_SERIES_NAMES = {"force": "{:.3g} pN", "turns": "{:.3g} turns", "sigma": "σ = {:.3g}"}
_UNITS = {"extension": "z/L", "torque": "pN nm", "ceff": "nm"}


def _twist(points: Points) -> Array:
    """As the file gives it."""
    return (points.sigma + points.turns).round(9)


def force_settings(points: Points) -> tuple[Index, Array]:
    """Each point's setting of the force, and each setting's force."""
    return settings_of(points.force, points.sigma + points.turns, points.curve)


def force_ranges(setting: Index, forces: Array) -> tuple[Index, list[str]]:
    """Each point's row in a table by force, and the rows' labels. Many settings share rows."""
    row: Index = np.arange(len(forces))
    if len(forces) > _MOST_ROWS:
        row = force_bands(forces)
        while len(np.unique(row)) > _POOLED_ROWS:
            row //= 2
    ends = (dict.fromkeys(f"{f:.3g}" for f in forces[own[[0, -1]]]) for own in members(row))
    return np.unique(row, return_inverse=True)[1][setting], [" to ".join(pair) for pair in ends]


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
    x, kappa = fit.x.copy(), slot("kappa")
    if x[kappa] < 2 * fit.stderr[kappa]:  # a shoulder grows so fast that it would magnify a guess
        x[kappa] = 0
    model = evaluate(relaxed, points, x, cuts=True, whole=cuts.buckling)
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
    """The hats or the stretching curves of one family of points, as a figure shows them.

    One molecule keeps the twist and the heights of its table. Several are brought to the rod's
    own sigma and z/L.

    Attributes:
        along: what `x` is: turns, sigma or force.
        unit: of `y`, `error` and `residual`.
        as_measured: the points keep the zeros and the scale of their table.
        which: the points' places in the fit.
        setting, forces: each point's setting of the force, and each setting's force.
        series, levels: each point's line, and the force or, along the force, the twist of each.
        names: of the series.
        across: what `levels` are: force, turns or sigma.
    """

    family: str
    along: str
    unit: str
    as_measured: bool
    which: Index
    x: Array
    y: Array
    error: Array
    residual: Array
    cut: Index
    setting: Index
    forces: Array
    series: Index
    levels: Array
    names: list[str]
    across: str


def ordinate(as_measured: bool, fit: Estimate, points: Points, values: Array) -> Array:
    """Returns values of the points' observable as a panel shows them, less any fitted drift."""
    if not as_measured:
        return relative_to_length(points, fit.x, values)
    steady: Array = values - own_values(points, fit.x)["drift"] * points.time * points.per_nm
    return steady


def abscissa(along: str, as_measured: bool, fit: Estimate, points: Points) -> Array:
    """Returns where the points lie along a panel."""
    if along == "force":
        return points.force
    if along == "turns":
        return counted_turns(points, fit.x)
    return counted_sigma(points, fit.x) if as_measured else twist_at(points, fit.x)


def _visited(setting: Index, twist: Array) -> tuple[Index, Index]:
    """The distinct pairs of a setting and a twist, with the twists numbered."""
    twists, number = np.unique(twist, return_inverse=True)
    return np.divmod(np.unique(setting * len(twists) + number), len(twists))


def _against_force(points: Points) -> Mask:
    """The settings of the force that are steps of a stretching curve, at one twist or a few."""
    twist = _twist(points)
    if not np.ptp(twist):
        return np.ones(points.size, dtype=bool)
    (setting, forces), sample = (
        force_settings(points),
        slice(None, None, 1 + points.size // _SAMPLE),
    )
    seen = np.bincount(_visited(setting[sample], twist[sample])[0], minlength=len(forces))
    if seen.min() > _MOST_RAMPS:
        return np.zeros(points.size, dtype=bool)
    at_force, at_twist = _visited(setting, twist)
    across, along = np.bincount(at_force), np.full(len(forces), len(forces))
    np.minimum.at(along, at_force, np.bincount(at_twist)[at_twist])
    stretched: Mask = ((along > 2 * across) & (across <= _MOST_RAMPS))[setting]
    return stretched


def panels(fit: Estimate, predicted: Array, among: Index | None = None) -> list[Panel]:
    """For each family that the data or the points `among` have: its hats, its stretching curves."""
    points = fit.problem.points
    among, found = np.arange(points.size) if among is None else among, []
    for places in members(FAMILY_OF[points.kind[among]]):
        own = among[places]
        stretched = _against_force(points.take(own if len(own) < points.size else slice(None)))
        for kind in np.flatnonzero(np.bincount(stretched)).tolist():
            found.append(_panel(fit, own[stretched == kind], bool(kind), predicted))
    return found


def stretching_panel(fit: Estimate) -> Panel:
    """Returns every point of a fit without twist against force, as the rod's own z/L."""
    everything = np.arange(fit.problem.points.size)
    return _panel(fit, everything, True, shown_predictions(fit), in_own_units=False)


def _panel(
    fit: Estimate, which: Index, stretched: bool, predicted: Array, in_own_units: bool = True
) -> Panel:
    points = fit.problem.points.take(which if len(which) < len(predicted) else slice(None))
    family, alone = FAMILIES[FAMILY_OF[points.kind[0]]], not np.ptp(points.molecule)
    as_measured = in_own_units and alone and not np.ptp(points.kind)
    unit = "nm" if as_measured and points.kind[0] == ABSOLUTE else _UNITS[family]
    length = 1.0 if unit == "nm" else unit_length(points, fit.x)
    datasets = np.flatnonzero(np.bincount(points.dataset)).tolist()
    # A stretching curve's point at the force of a hat joins that hat, at its top.
    counted = np.flatnonzero(np.bincount(points.dataset, ~points.relaxed)).tolist() or datasets
    in_turns = all(fit.problem.datasets[n].turns is not None for n in counted)
    setting, forces = series, levels = force_settings(points)
    along, across = "turns" if alone and in_turns else "sigma", "force"
    if stretched:
        levels, series = np.unique(_twist(points), return_inverse=True)
        along, across = "force", "turns" if points.turns.any() else "sigma"
    return Panel(
        family=family,
        along=along,
        unit=unit,
        as_measured=as_measured,
        which=which,
        x=abscissa(along, as_measured, fit, points),
        y=ordinate(as_measured, fit, points, points.measured),
        error=np.where(points.has_error, points.spread / length, np.nan),
        residual=(points.measured - predicted[which]) / length,
        cut=fit.model.cut[which],
        setting=setting,
        forces=forces,
        series=series,
        levels=levels,
        names=[_SERIES_NAMES[across].format(level) for level in levels],
        across=across,
    )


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
    used, (row, labels) = panel.cut == 0, force_ranges(panel.setting, panel.forces)
    return [
        (
            tally(label, panel.residual[own[used[own]]]),
            tally(label, panel.residual[own[~used[own]]]),
        )
        for label, own in zip(labels, members(row), strict=True)
    ]
