"""What each curve shows, in the file's own turns and heights, and what Marko's model expects."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...curves.grouping import members
from ...curves.landmarks import MELTED, PLECTONEME, Hat, Plateau, Side, hat, plateaus
from ...curves.outliers import spikes
from ...curves.pieces import Averages, Landmark, averaged
from ...fitting.estimate import Estimate
from ...fitting.evaluation import chain_at, own_values, unit_length
from ...fitting.problem import ABSOLUTE, OUTLIER, RELATIVE, TORQUE, per_molecule
from ...measurements.records import Columns
from ...theory.buckling import buckling_tau
from ...theory.response import respond
from ...theory.rod import turns_per_sigma
from ...theory.terms import Array, Index
from ...theory.torque import sigma_at
from .panels import force_settings

SIDES = {"positive": 1, "negative": -1}
QUANTITIES = (
    "top_turns",
    "top_nm",
    "buckling_turns",
    "slope_nm_per_turn",
    "plateau_torque_pNnm",
)
_FEWEST_TWISTS = 3  # fewer show no shape
_LOWEST_MELTING_FORCE = 0.5  # pN; below it, underwound DNA buckles first


class Shown(NamedTuple):
    """One molecule at one force. `hat` and `plateaus` are against the fit's sigma."""

    molecule: int
    force: float
    points: Index
    hat: Hat
    plateaus: tuple[Plateau | None, Plateau | None]

    def side(self, sign: int) -> Side:
        """The overwound side for 1, the underwound one for -1."""
        return self.hat.sides[sign < 0]


def _curve(fit: Estimate, which: Index, scale: Array) -> tuple[Averages, float]:
    """With the least variance that its error bars, or rounding, allow a point of unit weight."""
    points = fit.problem.points
    spread, stated = points.spread[which], points.has_error[which]
    if stated.all():
        spread = spread / scale[which]
    elif stated.any():
        spread = np.ones(len(which))
    typical = float(spread.mean())
    values = points.measured[which] / scale[which]
    curve = averaged(fit.model.sigma[which], values, (typical / spread) ** 2)
    return curve.part(~spikes(curve.x, curve.y)), typical**2 if stated.all() else 1e-14


def _responds(shown: Shown) -> bool:
    return bool(shown.hat.top_sigma or shown.side(1).phase or shown.side(-1).knee)


def _of_molecule(fit: Estimate, own: Index, scale: Array) -> Iterator[Shown]:
    points = fit.problem.points
    setting, forces = force_settings(points.take(own))
    for places, force in zip(members(setting), forces.tolist(), strict=True):
        which = own[places]
        if len(which) < _FEWEST_TWISTS or len(np.unique(fit.model.sigma[which])) < _FEWEST_TWISTS:
            continue
        kind = points.kind[which]
        heights = which[kind == (ABSOLUTE if (kind == ABSOLUTE).any() else RELATIVE)]
        torques = which[kind == TORQUE]
        yield Shown(
            int(points.molecule[which[0]]),
            force,
            which,
            hat(*_curve(fit, heights, scale), force) if len(heights) else Hat(),
            plateaus(*_curve(fit, torques, scale)) if len(torques) else (None, None),
        )


def measure(fit: Estimate) -> list[Shown]:
    """Every curve of extension or torque against twist, with its repeats. Glitches are left out."""
    points, scale = fit.problem.points, unit_length(fit.problem.points, fit.x)
    usable = np.flatnonzero((points.kind <= TORQUE) & (fit.model.cut != OUTLIER))
    found = []
    for places in members(points.molecule[usable]):
        curves = list(_of_molecule(fit, usable[places], scale))
        # A nicked tether is level too, but on both sides and at every force.
        intact = any(map(_responds, curves))
        for shown in curves:
            melts = intact and shown.force >= _LOWEST_MELTING_FORCE
            if shown.side(-1).phase == MELTED and not melts:
                shown = shown._replace(hat=shown.hat._replace(sides=(shown.side(1), Side())))
            found.append(shown)
    return found


class Scales(NamedTuple):
    """From a curve's sigma and z/L to the file's turns and nm. NaN without a known length."""

    turn0: float
    turns_per_sigma: float  # negative where the file counts the other way round
    length: float
    slope: float  # nm per turn of overwinding, for a slope of 1 in z/L against sigma


def scales(fit: Estimate, shown: Shown) -> Scales:
    """A slope in nm per turn follows from z/L against sigma whatever the length."""
    problem, point = fit.problem, fit.problem.points.take(shown.points[:1])
    own = {name: float(values[0]) for name, values in own_values(point, fit.x).items()}
    told = {"L", f"L[{problem.molecules[shown.molecule]}]"} & {
        *problem.settings.given,
        *problem.settings.priors,
    }
    known = (
        told
        or per_molecule(problem.sequenced, "L")[shown.molecule]
        or per_molecule(np.isfinite(fit.stderr), "L")[shown.molecule]
        or (problem.points.kind[shown.points] == ABSOLUTE).any()
    )
    in_turns = problem.datasets[int(point.dataset[0])].turns is not None
    per_turn = 1 / turns_per_sigma(float(point.omega0[0]), 1.0)
    return Scales(
        own["turn0"],
        float(point.sense[0]) * own["L"] / per_turn if known or in_turns else np.nan,
        own["L"] if known else np.nan,
        per_turn if known or not in_turns else np.nan,
    )


def _scaled(value: Landmark | None, factor: float, offset: float = 0.0) -> tuple[float, float]:
    if value is None:
        return np.nan, np.nan
    return offset + factor * value.value, abs(factor) * value.error


def _rows(fit: Estimate, curves: list[Shown]) -> Iterator[tuple[object, ...]]:
    for shown in curves:
        to = scales(fit, shown)
        for name, sign in SIDES.items():
            side, plateau = shown.side(sign), shown.plateaus[sign < 0]
            # From torque alone, a knee on the underwound side may as well be melting.
            knee = side.knee or (plateau.knee if plateau and sign > 0 else None)
            yield (
                fit.problem.molecules[shown.molecule],
                shown.force,
                name,
                side.phase or (PLECTONEME if knee else None),
                *_scaled(shown.hat.top_sigma, to.turns_per_sigma, to.turn0),
                *_scaled(shown.hat.top, to.length),
                *_scaled(knee, to.turns_per_sigma, to.turn0),
                *_scaled(side.slope, to.slope),
                *_scaled(plateau.torque if plateau else None, 1.0),
            )


def curve_columns(fit: Estimate, curves: list[Shown]) -> Columns:
    """A row for each side of each curve."""
    names = ["molecule", "force_pN", "side", "phase"]
    names += [f"{quantity}{suffix}" for quantity in QUANTITIES for suffix in ("", "_error")]
    rows = list(_rows(fit, curves))
    return {
        name: np.array(
            [row[place] for row in rows], dtype=object if place in (0, 2, 3) else np.float64
        )
        for place, name in enumerate(names)
    }


def _marko(fit: Estimate, shown: Shown, sign: int) -> tuple[float, float, float]:
    point, to = fit.problem.points.take(shown.points[:1]), scales(fit, shown)
    own = {name: float(values[0]) for name, values in own_values(point, fit.x).items()}
    omega0, force = float(point.omega0[0]), np.array([shown.force - own["force0"]])
    chain = chain_at(fit.problem, fit.x, own["L"], omega0)._replace(kappa=0)
    tau = buckling_tau(chain, force)
    onset = sigma_at(chain, force, tau)
    state = respond(chain, force, sign * onset)
    cuts = fit.problem.settings.cuts
    if not state.K2[0] > max(cuts.min_K2, cuts.flank_min_K2):
        return np.nan, np.nan, np.nan
    return (
        to.turn0 + sign * float(onset[0]) * to.turns_per_sigma,
        -sign * to.slope * float((state.z / (tau / (chain.P * omega0) - onset))[0]),
        sign * float(tau[0]) * chain.kT + own["torque0"],
    )


def marko_columns(fit: Estimate, curves: list[Shown]) -> Columns:
    """The last three QUANTITIES, for the rows of `curve_columns`. NaN outside the theory."""
    rows = np.array([_marko(fit, shown, sign) for shown in curves for sign in SIDES.values()])
    return dict(zip(QUANTITIES[2:], rows.reshape(-1, 3).T, strict=True))
