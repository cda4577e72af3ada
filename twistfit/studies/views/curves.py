"""What each curve shows without the theory: its top, knees, flanks and plateaus of torque.

They are given in the file's own turns and nm, beside what Marko's model expects. The flanks and
the plateaus together give the Maxwell ratio.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...curves.grouping import group_members, same_forces
from ...curves.landmarks import MELTED, PLECTONEME, Hat, Plateau, Side, hat_landmarks, plateaus
from ...curves.outliers import spikes
from ...curves.pieces import Averages, Landmark, averaged
from ...fitting.estimate import Estimate
from ...fitting.evaluation import chain_at, own_values, unit_length
from ...fitting.problem import ABSOLUTE, OUTLIER, RELATIVE, TORQUE, Points, per_molecule
from ...fitting.variances import ZERO_OF_TORQUE
from ...measurements.records import Columns
from ...theory.buckling import buckling_tau
from ...theory.response import respond, sigma_at
from ...theory.rod import turns_per_sigma
from ...theory.terms import Array, Index
from ...uncertainty.maxwell import FEWEST_FORCES, Maxwell, maxwell_ratio
from .panels import force_settings

OVERWOUND, UNDERWOUND = 1, -1  # the signs of a curve's two sides
SIDES = {"positive": OVERWOUND, "negative": UNDERWOUND}
_BUCKLING_QUANTITIES = ("buckling_turns", "slope_nm_per_turn", "plateau_torque_pNnm")
QUANTITIES = ("top_turns", "top_nm", *_BUCKLING_QUANTITIES)
_TEXT_COLUMNS = ("molecule", "side", "phase")
_FEWEST_TWISTS = 3  # fewer show no shape
_LOWEST_MELTING_FORCE = 0.5  # pN; below it, underwound DNA buckles first
_ROUNDING_VARIANCE = 1e-14  # the least that a point without an error bar is taken to have


class MeasuredCurve(NamedTuple):
    """The landmarks of one molecule at one force, against the fit's sigma.

    Attributes:
        points: their places in the fit.
        hat: what the extension shows, in z/L.
        plateaus: what the torque shows, on the overwound side and on the underwound one.
    """

    molecule: int
    force: float
    points: Index
    hat: Hat
    plateaus: tuple[Plateau | None, Plateau | None]

    def side(self, sign: int) -> Side:
        """Returns the hat's overwound side for 1, and its underwound one for -1."""
        return self.hat.sides[0 if sign > 0 else 1]

    def plateau(self, sign: int) -> Plateau | None:
        """Returns the plateau of the torque on that side, if there is one."""
        return self.plateaus[0 if sign > 0 else 1]


def measure_curves(fit: Estimate) -> list[MeasuredCurve]:
    """Returns the landmarks of every curve of extension or torque against twist.

    Repeats of a curve are averaged, and glitches are left out.
    """
    points = fit.problem.points
    length = unit_length(points, fit.x)
    usable = np.flatnonzero((points.kind <= TORQUE) & (fit.model.cut != OUTLIER))
    curves = []
    for places in group_members(points.molecule[usable]):
        of_molecule = list(_curves_of_molecule(fit, usable[places], length))
        # A nicked tether is as level as a melted one, but on both sides and at every force.
        is_intact = any(map(_responds_to_twist, of_molecule))
        for curve in of_molecule:
            can_melt = is_intact and curve.force >= _LOWEST_MELTING_FORCE
            if curve.side(UNDERWOUND).phase == MELTED and not can_melt:
                sides = (curve.side(OVERWOUND), Side())
                curve = curve._replace(hat=curve.hat._replace(sides=sides))
            curves.append(curve)
    return curves


def _curves_of_molecule(
    fit: Estimate, of_molecule: Index, length: Array
) -> Iterator[MeasuredCurve]:
    """Yields the landmarks of one molecule's points at each force that has several twists."""
    points = fit.problem.points
    setting, forces = force_settings(points.take(of_molecule))
    for places, force in zip(group_members(setting), forces.tolist(), strict=True):
        which = of_molecule[places]
        if len(which) < _FEWEST_TWISTS or len(np.unique(fit.model.sigma[which])) < _FEWEST_TWISTS:
            continue
        kind = points.kind[which]
        kind_of_heights = ABSOLUTE if (kind == ABSOLUTE).any() else RELATIVE
        heights = which[kind == kind_of_heights]
        torques = which[kind == TORQUE]
        yield MeasuredCurve(
            molecule=int(points.molecule[which[0]]),
            force=force,
            points=which,
            hat=hat_landmarks(*_averaged(fit, heights, length), force) if len(heights) else Hat(),
            plateaus=plateaus(*_averaged(fit, torques, length)) if len(torques) else (None, None),
        )


def _averaged(fit: Estimate, which: Index, length: Array) -> tuple[Averages, float]:
    """Returns these points averaged at each sigma, and the least variance at unit weight.

    Their values are divided by `length`, and spikes are dropped. The least variance is what their
    error bars allow, or else rounding.
    """
    points = fit.problem.points
    spread = points.spread[which]
    has_error = points.has_error[which]
    if has_error.all():
        spread = spread / length[which]
    elif has_error.any():
        spread = np.ones(len(which))
    typical = float(spread.mean())
    values = points.measured[which] / length[which]
    curve = averaged(fit.model.sigma[which], values, (typical / spread) ** 2)
    least_variance = typical**2 if has_error.all() else _ROUNDING_VARIANCE
    return curve.part(~spikes(curve.x, curve.y)), least_variance


def _responds_to_twist(curve: MeasuredCurve) -> bool:
    """Whether a hat has a top, or buckles on either side."""
    return bool(curve.hat.top_sigma or curve.side(OVERWOUND).phase or curve.side(UNDERWOUND).knee)


class _TableUnits(NamedTuple):
    """What converts a curve's sigma and z/L to the file's turns and nm. NaN means not known."""

    turn0: float
    turns_per_sigma: float  # negative where the file counts the other way round
    length: float  # nm
    slope: float  # nm per turn of overwinding, for a slope of 1 in z/L against sigma


def _first_point(fit: Estimate, curve: MeasuredCurve) -> tuple[Points, dict[str, float]]:
    """Returns a curve's first point, and its molecule's own parameters by name."""
    point = fit.problem.points.take(curve.points[:1])
    return point, {name: float(values[0]) for name, values in own_values(point, fit.x).items()}


def _length_is_known(fit: Estimate, curve: MeasuredCurve) -> bool:
    """Whether a curve's molecule has a length that was given, fitted, or measured in nm."""
    problem = fit.problem
    keys = ("L", f"L[{problem.molecules[curve.molecule]}]")
    return bool(
        any(key in problem.settings.given or key in problem.settings.priors for key in keys)
        or per_molecule(problem.sequenced, "L")[curve.molecule]
        or per_molecule(np.isfinite(fit.stderr), "L")[curve.molecule]
        or (problem.points.kind[curve.points] == ABSOLUTE).any()
    )


def _table_units(fit: Estimate, curve: MeasuredCurve) -> _TableUnits:
    """Returns the factors from a curve's landmarks to the units of its file.

    Without a length, a table of turns still gives turns. A table of sigma still gives a slope in
    nm per turn, since the length cancels there.
    """
    point, molecule = _first_point(fit, curve)
    has_length = _length_is_known(fit, curve)
    in_turns = fit.problem.datasets[int(point.dataset[0])].turns is not None
    nm_per_turn = 1 / turns_per_sigma(float(point.omega0[0]), 1.0)  # the helix's pitch
    per_sigma = float(point.sense[0]) * molecule["L"] / nm_per_turn
    return _TableUnits(
        turn0=molecule["turn0"],
        turns_per_sigma=per_sigma if has_length or in_turns else np.nan,
        length=molecule["L"] if has_length else np.nan,
        slope=nm_per_turn if has_length or not in_turns else np.nan,
    )


def _converted(
    landmark: Landmark | None, factor: float, offset: float = 0.0
) -> tuple[float, float]:
    """Returns a landmark's value and error in another unit, or NaN twice if there is none."""
    if landmark is None:
        return np.nan, np.nan
    return offset + factor * landmark.value, abs(factor) * landmark.error


def _curve_rows(fit: Estimate, curves: list[MeasuredCurve]) -> Iterator[tuple[object, ...]]:
    """Yields the rows of `curve_columns`: four labels, then the QUANTITIES with their errors."""
    for curve in curves:
        units = _table_units(fit, curve)
        for side_name, sign in SIDES.items():
            side = curve.side(sign)
            plateau = curve.plateau(sign)
            knee = side.knee
            # From torque alone, a knee on the underwound side may as well be melting.
            if not knee and plateau and sign == OVERWOUND:
                knee = plateau.knee
            phase = side.phase
            if not phase and knee:
                phase = PLECTONEME
            yield (
                fit.problem.molecules[curve.molecule],
                curve.force,
                side_name,
                phase,
                *_converted(curve.hat.top_sigma, units.turns_per_sigma, units.turn0),
                *_converted(curve.hat.top, units.length),
                *_converted(knee, units.turns_per_sigma, units.turn0),
                *_converted(side.slope, units.slope),
                *_converted(plateau.torque if plateau else None, 1.0),
            )


def curve_columns(fit: Estimate, curves: list[MeasuredCurve]) -> Columns:
    """Returns a table of the landmarks in the file's units, with a row for each side of a curve."""
    names = ["molecule", "force_pN", "side", "phase"]
    for quantity in QUANTITIES:
        names += [quantity, f"{quantity}_error"]
    rows = list(_curve_rows(fit, curves))
    columns = {}
    for place, name in enumerate(names):
        dtype = object if name in _TEXT_COLUMNS else np.float64
        columns[name] = np.array([row[place] for row in rows], dtype=dtype)
    return columns


def _marko_row(fit: Estimate, curve: MeasuredCurve, sign: int) -> tuple[float, float, float]:
    """Returns the buckling turns, the flank's slope and the plateau torque of Marko's model.

    They are for the fitted rod on one side of a curve, and NaN outside the theory.
    """
    point, molecule = _first_point(fit, curve)
    units = _table_units(fit, curve)
    omega0 = float(point.omega0[0])
    force = np.array([curve.force - molecule["force0"]])
    chain = chain_at(fit.problem, fit.x, molecule["L"], omega0)._replace(kappa=0)
    tau = buckling_tau(chain, force)
    onset_sigma = sigma_at(chain, force, tau)
    at_onset = respond(chain, force, sign * onset_sigma)
    cuts = fit.problem.settings.cuts
    if not at_onset.K2[0] > max(cuts.min_K2, cuts.flank_min_K2):
        return np.nan, np.nan, np.nan
    # The extension falls in a straight line to zero, where all of the rod is a plectoneme.
    end_sigma = tau / (chain.P * omega0)
    steepness = float((at_onset.z / (end_sigma - onset_sigma))[0])
    return (
        units.turn0 + sign * float(onset_sigma[0]) * units.turns_per_sigma,
        -sign * units.slope * steepness,
        sign * float(tau[0]) * chain.kT + molecule["torque0"],
    )


def marko_columns(fit: Estimate, curves: list[MeasuredCurve]) -> Columns:
    """Returns what Marko's model expects of buckling, for the rows of `curve_columns`."""
    rows = np.array([_marko_row(fit, curve, sign) for curve in curves for sign in SIDES.values()])
    return dict(zip(_BUCKLING_QUANTITIES, rows.reshape(-1, 3).T, strict=True))


def maxwell_of(fit: Estimate) -> Maxwell | None:
    """Returns the measured torque over that which the overwound flanks imply.

    It is None unless enough forces have both a flank and a plateau of the torque.
    """
    kind = fit.problem.points.kind
    if not ((kind == TORQUE).any() and (kind <= ABSOLUTE).any()):
        return None
    slopes, torques = _overwound_slopes_and_torques(fit)
    if min(len(slopes), len(torques)) < FEWEST_FORCES:
        return None
    setting = same_forces(np.concatenate([slopes[:, 0], torques[:, 0]]))
    of_slopes, of_torques = np.split(setting, [len(slopes)])
    shared = np.intersect1d(of_slopes, of_torques)
    if len(shared) < FEWEST_FORCES:
        return None
    force, slope, slope_error = _means_by_setting(slopes, of_slopes, shared)
    _, torque, torque_error = _means_by_setting(torques, of_torques, shared)
    return maxwell_ratio(force, slope, slope_error, torque, torque_error)


def _overwound_slopes_and_torques(fit: Estimate) -> tuple[Array, Array]:
    """Returns the flanks' fall in nm per turn, and the plateau torques in pN nm from their zero.

    Each has a row for each curve that shows it: the force, the value and its error.
    """
    between_curves = fit.solution.levels.between[ZERO_OF_TORQUE]
    zero_scatter = fit.problem.settings.errors.curve_torque * between_curves
    slopes, torques = [], []
    for curve in measure_curves(fit):
        nm_per_turn = _table_units(fit, curve).slope
        slope = curve.side(OVERWOUND).slope
        if slope and nm_per_turn * slope.value < 0:
            slopes.append((curve.force, -nm_per_turn * slope.value, nm_per_turn * slope.error))
        if plateau := curve.plateau(OVERWOUND):
            torque = plateau.torque.value - per_molecule(fit.x, "torque0")[curve.molecule]
            torques.append((curve.force, torque, np.hypot(plateau.torque.error, zero_scatter)))
    return np.array(slopes), np.array(torques)


def _means_by_setting(rows: Array, setting: Index, wanted: Index) -> tuple[Array, Array, Array]:
    """Returns the mean force, the mean value and its error, at each wanted setting of the force.

    `rows` hold a force, a value and its error, and `setting` is that of each row.
    """

    def sums(column: Array) -> Array:
        return np.asarray(np.bincount(setting, column)[wanted], float)

    force, value, error = rows.T
    count = np.bincount(setting)[wanted]
    return sums(force) / count, sums(value) / count, np.sqrt(sums(error**2)) / count
