"""One bead's errors with their signs, so that those which two fits share can cancel."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from ...fitting.estimate import Estimate
from ...fitting.problem import slot, slot_name
from ...theory.terms import Array, Mask
from ...uncertainty.changes import Pair, Sample
from ...uncertainty.sources import SOURCES, Disturbance
from ...uncertainty.systematics import follow
from ..result import FitResult, details_of
from .pairing import has_height, reference_offset, zero_error

RATIOS = ("C", "A", "L", "P")  # these are compared as logarithms
FITTED = (*RATIOS, "D", "turn0")
BETWEEN = "drift_between"  # the source for how far the zero of height moved between conditions

_NAMES = (*FITTED, "z0")
_PLACES, _Z0 = [slot(name) for name in _NAMES], -1

# The instrument and the theory are the same in every condition. So is the tilt that an
# unmeasured D gives a hat: what is reported is the shift of its top.
_SHARED = ("force", "force_law", "height", "ends", "model", "D")
# The loops' kappa is in no list: salt changes it, so each condition has its own.
# A value that was held or had a prior is the same unknown in both conditions, and the condition
# may have changed it by as much again. The second list are a bead's own.
_MAY_CHANGE, _MAY_CHANGE_IN_A_BEAD = ("A", "C", "gamma"), ("L", "turn0", "scale")
_KEPT_BY_A_BEAD = ("z0", "force0")

# How unlike beads differ, for where there are too few to show it. Their moments scatter by 5 to
# 10%, and a tether's zero of turns depends on how it attached.
_ENOUGH_BEADS, _BEAD_FORCE, _BEAD_TURNS = 5, 0.07, 1.0


@dataclass(frozen=True)
class Sharing:
    """Which sources two conditions have in common."""

    paired: bool
    fixed: Collection[str]  # the user says that these parameters are the same in both
    own_laws: bool  # each condition measured its own force law

    def __call__(self, source: str, control: float, other: float) -> float:
        """The error that remains of a source's shifts by way of each condition."""
        same = (*_SHARED, *{*self.fixed} & {*_MAY_CHANGE}, *_KEPT_BY_A_BEAD * self.paired)
        if source in same and not (source == "force_law" and self.own_laws):
            return abs(control + other)
        if source in (*_MAY_CHANGE, *_MAY_CHANGE_IN_A_BEAD * self.paired):
            return math.hypot(control + other, other)
        return math.hypot(control, other)


@dataclass(frozen=True, eq=False)
class Budget:
    """Of one fit. The arrays run along FITTED and then z0."""

    fit: Estimate
    value: Array
    measured: Mask
    variance: Array  # of the noise alone, without what priors add
    with_zero: Array  # the noise's covariance with z0
    per_zero: Array  # the change for each nm of a held z0
    shifts: Mapping[str, Array]  # by source; a prior is the source of its parameter's name
    force_error: float


def _covariance_with_zero(fit: Estimate) -> Array:
    """Along the parameter vector. P is fitted last, and follows the others."""
    zero, covariance = slot("z0"), np.zeros(len(fit.x))
    if zero not in fit.correlations:
        return covariance
    for place, correlation in (fit.correlations[zero] | {zero: 1.0}).items():
        covariance[place] = correlation * fit.stderr[place] * fit.stderr[zero]
    if fit.flanks is not None:
        covariance[slot("P")] = fit.flanks.shift(covariance)
    return covariance


def _law_at_one_piconewton(fit: Estimate) -> float:
    """Each fit tilts the force law about its own middle force; two fits need the same pivot."""
    law = SOURCES["force_law"].disturbance(fit)
    if law is None or law.forces is None:
        return 0.0
    return float(law.forces(fit.solution.points.take(slice(1))._replace(force=np.ones(1)))[0])


def budget_of(result: FitResult) -> Budget:
    """Of the fit of one molecule."""
    fit, unit = details_of(result).estimate, np.eye(len(details_of(result).estimate.x))
    weight = fit.solution.priors.weight
    known = np.flatnonzero(weight).tolist()
    disturbances = [Disturbance("", priors=unit[at] / weight[at]) for at in known]
    *by_priors, per_zero = np.nan_to_num(
        follow(fit, [*disturbances, Disturbance("", held=unit[slot("z0")])])
    )
    shifts = {name: np.nan_to_num(s.signed) for name, s in details_of(result).shifts.items()}
    force = SOURCES["force"].disturbance(fit)
    force_error = force.force if force else 0.0
    if "force_law" in shifts and force_error:
        shifts["force_law"] -= _law_at_one_piconewton(fit) * shifts["force"] / force_error
    if has_height(fit) and slot("z0") not in fit.fitted:
        shifts["z0"] = (per_zero + unit[slot("z0")]) * zero_error(fit)
    variance, with_zero = np.nan_to_num(fit.stderr) ** 2, _covariance_with_zero(fit)
    for at, shift in zip(known, by_priors, strict=True):
        name = slot_name(at)[0]
        shifts[name] = shifts.get(name, 0) + shift
        variance, with_zero = variance - shift**2, with_zero - shift * shift[slot("z0")]
    # The quoted error may be wider than the covariance, as when the observables disagree.
    quoted = np.array([((p := result.parameters.get(n)) and p.stderr) or 0.0 for n in _NAMES])
    wider = np.maximum(quoted**2 - np.nan_to_num(fit.stderr[_PLACES]) ** 2, 0)
    value, is_ratio = fit.x[_PLACES], np.isin(_NAMES, RATIOS)
    scale = 1 / np.where(is_ratio, value, 1.0)
    return Budget(
        fit=fit,
        value=np.where(is_ratio, -np.log(scale), value),
        measured=(np.isfinite(fit.stderr) & ~fit.assumed)[_PLACES],
        variance=(np.maximum(variance[_PLACES], 0) + wider) * scale**2,
        with_zero=with_zero[_PLACES] * scale,
        per_zero=per_zero[_PLACES] * scale,
        shifts={name: shift[_PLACES] * scale for name, shift in shifts.items()},
        force_error=force_error,
    )


def unlike(samples: Mapping[str, Sample], scatter: Mapping[str, float]) -> dict[str, Sample]:
    """With each bead's usual `scatter` in its error, if the beads are too few to show theirs."""
    if len(samples) >= _ENOUGH_BEADS:
        return dict(samples)
    return {b: s._replace(error=math.hypot(s.error, scatter[b])) for b, s in samples.items()}


def unlike_tops(samples: Mapping[str, Sample]) -> dict[str, Sample]:
    """The same for zeros of turns."""
    return unlike(samples, dict.fromkeys(samples, _BEAD_TURNS))


def samples_of(budgets: Mapping[str, Budget], name: str) -> dict[str, Sample]:
    """The values of one parameter in a condition whose beads are compared with other beads."""
    at = _NAMES.index(name)
    budgets = {bead: budget for bead, budget in budgets.items() if budget.measured[at]}
    samples = {
        bead: Sample(
            float(b.value[at]),
            float(b.variance[at] ** 0.5),
            float(b.fit.dof[slot(name)]),
            {source: float(shift[at]) for source, shift in b.shifts.items()},
        )
        for bead, b in budgets.items()
    }
    if name == "turn0":
        return unlike_tops(samples)
    # A bead that was calibrated better than beads differ keeps that smaller error.
    shares = {bead: _BEAD_FORCE / max(b.force_error, _BEAD_FORCE) for bead, b in budgets.items()}
    return unlike(samples, {b: shares[b] * s.shifts["force"] for b, s in samples.items()})


def _drift_between(control: Estimate, other: Estimate) -> float:
    """In nm: as much as within a run, unless reference beads or the user say that there is none."""
    settings, sizes = other.problem.settings, [other.problem.settings.errors.drift]
    now, then = (fit.problem.datasets[0] for fit in (other, control))
    if reference_offset(now, then) is not None:
        return 0.0
    if {"drift", f"drift[{now.name}]"} & {*settings.fix}:
        sizes = []
    return math.hypot(*sizes, control.x[slot("drift")])


def pair_of(control: Budget, other: Budget, name: str) -> Pair | None:
    """One bead's change. Whatever moves the control's z0 moves the other fit through that."""
    at = _NAMES.index(name)
    carried = has_height(control.fit) and has_height(other.fit)
    # From one zero, the change of length is measured even if the control's length is assumed.
    if not (other.measured[at] and (control.measured[at] or (name == "L" and carried))):
        return None
    slope = float(other.per_zero[at]) * carried
    variance = (
        other.variance[at]
        + control.variance[at]
        + slope * (slope * control.variance[_Z0] - 2 * control.with_zero[at])
    )
    shifts = {s: float(shift[at]) for s, shift in other.shifts.items() if s != "z0" or not carried}
    shifts[BETWEEN] = slope * _drift_between(control.fit, other.fit)
    change = Sample(
        float(other.value[at] - control.value[at]),
        math.sqrt(max(variance, other.variance[at])),
        float(min(control.fit.dof[slot(name)], other.fit.dof[slot(name)])),
        shifts,
    )
    return Pair(change, {s: float(slope * v[_Z0] - v[at]) for s, v in control.shifts.items()})
