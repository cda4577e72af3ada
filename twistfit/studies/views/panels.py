"""The numbers behind a fit's figure and its tables of residuals."""

from dataclasses import dataclass, replace

import numpy as np

from ...curves.grouping import force_bands, group_members, settings_of
from ...fitting.estimate import Estimate
from ...fitting.evaluation import evaluate, own_values, relative_to_length, twist_at, unit_length
from ...fitting.problem import ABSOLUTE, BUCKLING, CUTS, FAMILIES, FAMILY_OF, Points, slot
from ...theory.terms import Array, Index, Mask
from .molecules import counted_sigma, counted_turns

# A table by force has a row for each of so many settings. More are pooled into ranges.
_MOST_ROWS = 20
_MOST_POOLED_ROWS = 10
_MOST_STRETCHED_TWISTS = 8  # a force with more has a hat, however many other forces there are
_SAMPLE = 5000  # points; enough to see quickly that a large table has only hats
# No DNA is longer than this z/L, plus what a stretch modulus as low as this one in pN would add.
_LONGEST, _SOFTEST = 1.02, 500
_CLEAR_SHOULDER = 2  # standard errors of kappa; a shoulder grows so fast that it magnifies a guess
_SERIES_NAMES = {"force": "{:.3g} pN", "turns": "{:.3g} turns", "sigma": "σ = {:.3g}"}
_UNITS = {"extension": "z/L", "torque": "pN nm", "ceff": "nm"}


def _file_twist(points: Points) -> Array:
    """Returns each point's turns or sigma as its file gives them, without rounding noise."""
    return (points.sigma + points.turns).round(9)


def force_settings(points: Points) -> tuple[Index, Array]:
    """Returns each point's setting of the force, and each setting's force in pN."""
    return settings_of(points.force, points.sigma + points.turns, points.curve)


def force_ranges(setting: Index, forces: Array) -> tuple[Index, list[str]]:
    """Returns each point's row in a table by force, and the rows' labels, such as "1 to 1.5".

    The arguments are from `force_settings`. Where there are many settings, they share rows.
    """
    row_of_setting: Index = np.arange(len(forces))
    if len(forces) > _MOST_ROWS:
        row_of_setting = force_bands(forces)
        while len(np.unique(row_of_setting)) > _MOST_POOLED_ROWS:
            row_of_setting //= 2
    labels = []
    for in_row in group_members(row_of_setting):
        lowest, highest = f"{forces[in_row[0]]:.3g}", f"{forces[in_row[-1]]:.3g}"
        labels.append(lowest if lowest == highest else f"{lowest} to {highest}")
    _, without_gaps = np.unique(row_of_setting, return_inverse=True)
    return without_gaps[setting], labels


def recorded_predictions(fit: Estimate) -> Array:
    """Returns the model at every point for JSON and CSV, where `cut` marks the unused ones.

    An extension that no rod can have is NaN.
    """
    points = fit.problem.points
    z = relative_to_length(points, fit.x, fit.model.predicted)
    possible = (z >= 0) & (z < _LONGEST + points.force / _SOFTEST)
    absurd = (points.kind <= ABSOLUTE) & (fit.model.cut != 0) & ~possible
    return np.where(absurd, np.nan, fit.model.predicted)


def where_valid(fit: Estimate, points: Points, melting: bool = True) -> tuple[Array, Mask]:
    """Returns the model at the points where the theory holds, and which points are on a flank.

    The model is NaN elsewhere. It holds more widely than a fit keeps points: under a buckling cut
    it goes on with Marko's flank. Without `melting`, the caller knows that the underwound helix
    has held.
    """
    cuts = fit.problem.settings.active_cuts
    sigmas = cuts.physical_window
    torques = cuts.torque_window
    if not melting:
        sigmas = (-np.inf, sigmas[1])
        torques = (-np.inf, torques[1])
    wider_cuts = replace(
        cuts,
        force_range=(0.0, np.inf),
        sigma_window=sigmas,
        physical_window=sigmas,
        torque_window=torques,
    )
    problem = fit.problem.with_settings(replace(fit.problem.settings, cuts=wider_cuts))
    x = fit.x.copy()
    kappa = slot("kappa")
    if x[kappa] < _CLEAR_SHOULDER * fit.stderr[kappa]:
        x[kappa] = 0
    model = evaluate(problem, points, x, cuts=True, whole=cuts.buckling)
    near_buckling = (model.cut == BUCKLING) & (model.coiled < 1)
    return np.where((model.cut == 0) | near_buckling, model.predicted, np.nan), model.coiled > 0


def shown_predictions(fit: Estimate) -> Array:
    """Returns the model at every point for figures and tables, with NaN outside the theory."""
    predicted = fit.model.predicted.copy()
    unused = np.flatnonzero(fit.model.cut)
    if unused.size:
        predicted[unused], _ = where_valid(fit, fit.problem.points.take(unused))
    return predicted


@dataclass(frozen=True, eq=False)
class Panel:
    """The hats or the stretching curves of one family of points, as a figure shows them.

    One molecule keeps the twist and the heights of its table. Several are brought to the rod's
    own sigma and z/L.

    Attributes:
        family: extension, torque or ceff.
        along: what `x` is: turns, sigma or force.
        unit: of `y`, `error` and `residual`.
        as_measured: the points keep the zeros and the scale of their table.
        which: the points' places in the fit.
        cut: why each point was not used, as its place in CUTS plus one; 0 if it was used.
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
    """Returns where the points lie along a panel: their force in pN, their turns or their sigma."""
    if along == "force":
        return points.force
    if along == "turns":
        return counted_turns(points, fit.x)
    return counted_sigma(points, fit.x) if as_measured else twist_at(points, fit.x)


def _distinct_pairs(setting: Index, twist: Array) -> tuple[Index, Index]:
    """Returns each pair of a setting and a twist that occurs, as two arrays of their numbers."""
    twists, twist_number = np.unique(twist, return_inverse=True)
    return np.divmod(np.unique(setting * len(twists) + twist_number), len(twists))


def _on_stretching_curve(points: Points) -> Mask:
    """Returns, for each point, whether it belongs to a stretching curve and not to a hat.

    That is so at a force with few twists, each of which was measured at over twice as many forces.
    """
    twist = _file_twist(points)
    if not np.ptp(twist):
        return np.ones(points.size, dtype=bool)
    setting, forces = force_settings(points)

    sample = slice(None, None, 1 + points.size // _SAMPLE)
    sampled_settings, _ = _distinct_pairs(setting[sample], twist[sample])
    if np.bincount(sampled_settings, minlength=len(forces)).min() > _MOST_STRETCHED_TWISTS:
        return np.zeros(points.size, dtype=bool)

    pair_setting, pair_twist = _distinct_pairs(setting, twist)
    twist_count = np.bincount(pair_setting)  # at each setting
    force_count = np.bincount(pair_twist)  # at each twist
    fewest_forces = np.full(len(forces), len(forces))  # among the twists of each setting
    np.minimum.at(fewest_forces, pair_setting, force_count[pair_twist])
    is_stretching: Mask = (fewest_forces > 2 * twist_count) & (
        twist_count <= _MOST_STRETCHED_TWISTS
    )
    return is_stretching[setting]


def _points_at(fit: Estimate, which: Index) -> Points:
    """Returns the points at these places, which must rise. If that is all, nothing is copied."""
    points = fit.problem.points
    return points.take(which if len(which) < points.size else slice(None))


def panels(fit: Estimate, predicted: Array, among: Index | None = None) -> list[Panel]:
    """Returns a panel for the hats and one for the stretching curves of each family of points.

    `predicted` is the model at every point of the fit. `among` are the places of the points to
    show, if not all.
    """
    points = fit.problem.points
    if among is None:
        among = np.arange(points.size)
    all_panels = []
    for places in group_members(FAMILY_OF[points.kind[among]]):
        of_family = among[places]
        stretching = _on_stretching_curve(_points_at(fit, of_family))
        if not stretching.all():
            all_panels.append(_panel(fit, of_family[~stretching], predicted, against_force=False))
        if stretching.any():
            all_panels.append(_panel(fit, of_family[stretching], predicted, against_force=True))
    return all_panels


def stretching_panel(fit: Estimate) -> Panel:
    """Returns every point of a fit without twist against force, as the rod's own z/L."""
    everything = np.arange(fit.problem.points.size)
    return _panel(fit, everything, shown_predictions(fit), against_force=True, in_table_units=False)


def _counts_in_turns(fit: Estimate, points: Points) -> bool:
    """Whether the files of these hats all give their twist in turns.

    A stretching curve's point at the force of a hat joins that hat at its top, and has no say.
    """
    datasets = np.flatnonzero(np.bincount(points.dataset, ~points.relaxed)).tolist()
    if not datasets:
        datasets = np.flatnonzero(np.bincount(points.dataset)).tolist()
    return all(fit.problem.datasets[number].turns is not None for number in datasets)


def _panel(
    fit: Estimate, which: Index, predicted: Array, against_force: bool, in_table_units: bool = True
) -> Panel:
    """Returns the panel of these points, which are of one family."""
    points = _points_at(fit, which)
    family = FAMILIES[FAMILY_OF[points.kind[0]]]
    one_molecule = not np.ptp(points.molecule)
    one_observable = not np.ptp(points.kind)
    as_measured = in_table_units and one_molecule and one_observable
    unit = "nm" if as_measured and points.kind[0] == ABSOLUTE else _UNITS[family]
    length = 1.0 if unit == "nm" else unit_length(points, fit.x)
    setting, forces = force_settings(points)
    series: Index
    if against_force:
        along = "force"
        across = "turns" if points.turns.any() else "sigma"
        levels, series = np.unique(_file_twist(points), return_inverse=True)
    else:
        along = "turns" if one_molecule and _counts_in_turns(fit, points) else "sigma"
        across = "force"
        levels, series = forces, setting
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
    """Returns the count, mean and rms of these residuals. NaN is a point without a prediction."""
    known = residual[np.isfinite(residual)]
    if not known.size:
        return Tally(label, len(residual), 0, None, None)
    rms = float(np.mean(known**2) ** 0.5)
    return Tally(label, len(residual), len(known), float(known.mean()), rms)


def tallies_by_cut(panel: Panel) -> list[Tally]:
    """Returns a tally of the used points, and then one for each cut that removed any."""
    labels = ("used", *CUTS)
    codes = np.flatnonzero(np.bincount(panel.cut)).tolist()
    return [tally(labels[code], panel.residual[panel.cut == code]) for code in codes]


def tallies_by_force(panel: Panel) -> list[tuple[Tally, Tally]]:
    """Returns, for each force or range of forces, a tally of the used points and of the others."""
    row, labels = force_ranges(panel.setting, panel.forces)
    tallies = []
    for label, in_row in zip(labels, group_members(row), strict=True):
        residual = panel.residual[in_row]
        used = panel.cut[in_row] == 0
        tallies.append((tally(label, residual[used]), tally(label, residual[~used])))
    return tallies
