"""One bead's errors with their signs, so that those which its conditions share can cancel."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...fitting.estimate import Estimate
from ...fitting.problem import slot, slot_name
from ...settings import Settings
from ...theory.terms import Array, Mask
from ...uncertainty.changes import Sample, weighted_sum
from ...uncertainty.sources import SOURCES, Disturbance, scaled_heights
from ...uncertainty.systematics import follow
from ..result import Fit, details_of
from .pairing import has_height, reference_offset, zero_error

RATIOS = ("C", "A", "L", "P")  # these are compared as logarithms
FITTED = (*RATIOS, "D", "turn0")
BETWEEN = "drift_between"  # the source for how far the zero of height moved between conditions
# The source for what the straight flank leaves out. How far loops round it off depends on C, so up
# to this share of a relative change of C passes into P.
FLANK, _P_PER_C = "flank", 0.5

_NAMES = (*FITTED, "z0")
_PLACES, _Z0 = [slot(name) for name in _NAMES], -1

# The instrument and the theory are the same in every condition. So is the tilt that an
# unmeasured D gives a hat: what is reported is the shift of its top.
_SHARED = ("force", "force_law", "height", "ends", "model", "D", FLANK)
_KEPT_BY_A_BEAD = ("z0", "force0")
# Any other source is each condition's own. So is the loops' kappa, since salt changes it.

# A stiffness that was held or assumed is one unknown in all conditions, and a condition may have
# changed it by so many times its error. Salt or a bending protein lowers A by a third.
_MAY_CHANGE = {"A": 2.0, "C": 2.0, "gamma": 1.0}

# How unlike beads differ, for where there are too few to show it. Their moments scatter by 5 to
# 10%. A tether's zero of turns, and the height that its bead hides, depend on how it attached.
_ENOUGH_BEADS, _BEAD_FORCE = 5, 0.07
BEAD_SCATTER = {"turn0": 1.0, "z0": 100.0}  # turns and nm


@dataclass(frozen=True)
class Sharing:
    """Which sources of error some conditions have in common."""

    paired: bool
    settings: Settings
    own_laws: bool  # each condition measured its own force law

    def __call__(self, source: str, shifts: Sequence[float]) -> float:
        """Returns the error that remains of a source's shifts by way of each condition."""
        # What is left if the source acts in step with the contrast, from one end to the other.
        in_step = max(sum(s for s in shifts if s > 0), -sum(s for s in shifts if s < 0))
        if source == BETWEEN:
            return in_step
        if source in self._common():
            return abs(sum(shifts))
        if source in _MAY_CHANGE:
            # The user's own prior holds for every condition.
            times = 1.0 if source in self.settings.priors else _MAY_CHANGE[source]
            return math.hypot(sum(shifts), times * in_step)
        return math.hypot(*shifts)

    def _common(self) -> Collection[str]:
        """Returns the sources that are the same in every condition."""
        common = {*_SHARED, *(name for name in _MAY_CHANGE if name in self.settings.fix)}
        if self.own_laws:
            common.remove("force_law")
        return common.union(_KEPT_BY_A_BEAD) if self.paired else common


@dataclass(frozen=True, eq=False)
class Budget:
    """Of one fit. The arrays run along FITTED and then z0."""

    fit: Estimate
    value: Array
    measured: Mask
    variance: Array  # of the noise alone, without what priors add
    with_zero: Array  # the noise's covariance with z0
    per_zero: Array  # the change for each nm of a held z0
    per_scale: Array  # the change for each unit of ln(factor) on the heights
    per_length: Array  # the change for each unit of ln(L) in a length that was given
    shifts: Mapping[str, Array]  # by source; a prior is the source of its parameter's name
    force_error: float

    def sample(self, name: str, condition: str) -> Sample:
        """Returns the value of one parameter, with its errors."""
        at = place_of(name)
        shifts = {(source, condition): float(shift[at]) for source, shift in self.shifts.items()}
        error, dof = float(self.variance[at] ** 0.5), float(self.fit.dof[slot(name)])
        return Sample(float(self.value[at]), error, dof, shifts)


def place_of(name: str) -> int:
    """Returns where a parameter stands in the arrays of a Budget."""
    return _NAMES.index(name)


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


def budget_of(result: Fit) -> Budget:
    """Of the fit of one molecule."""
    fit, unit = details_of(result).estimate, np.eye(len(details_of(result).estimate.x))
    weight = fit.solution.priors.weight
    known = np.flatnonzero(weight).tolist()
    disturbances = [Disturbance("", priors=unit[at] / weight[at]) for at in known]
    longer = unit[slot("L")] * fit.x
    disturbances += [
        Disturbance("", held=unit[slot("z0")]),
        Disturbance("", heights=scaled_heights(1.0)),
        Disturbance("", held=longer, priors=longer),
    ]
    *by_priors, per_zero, per_scale, per_length = np.nan_to_num(follow(fit, disturbances))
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
    measured = np.isfinite(fit.stderr) & ~fit.assumed
    # The flank at a single force cannot tell P from A either.
    measured[slot("P")] &= measured[slot("A")] or "A" in fit.problem.settings.fix
    shifts = {name: shift[_PLACES] * scale for name, shift in shifts.items()}
    if measured[slot("P")]:
        shifts[FLANK] = _P_PER_C * np.log(fit.x[slot("C")]) * (np.array(_NAMES) == "P")
    return Budget(
        fit=fit,
        value=np.where(is_ratio, -np.log(scale), value),
        measured=measured[_PLACES],
        variance=(np.maximum(variance[_PLACES], 0) + wider) * scale**2,
        with_zero=with_zero[_PLACES] * scale,
        per_zero=per_zero[_PLACES] * scale,
        per_scale=per_scale[_PLACES] * scale,
        per_length=per_length[_PLACES] * scale,
        shifts=shifts,
        force_error=force_error,
    )


def with_usual_scatter(
    samples: Mapping[str, Sample], scatter: Mapping[str, float]
) -> dict[str, Sample]:
    """Returns the samples with each bead's `scatter` in its error, if too few show their own."""
    if len(samples) >= _ENOUGH_BEADS:
        return dict(samples)
    return {b: s._replace(error=math.hypot(s.error, scatter[b])) for b, s in samples.items()}


def unpaired_samples(budgets: Mapping[str, Budget], name: str, condition: str) -> dict[str, Sample]:
    """Returns the values of one parameter, for beads that are compared with other beads."""
    at, samples, scatter = place_of(name), {}, {}
    for bead, budget in budgets.items():
        if budget.measured[at]:
            samples[bead] = budget.sample(name, condition)
            # A bead that was calibrated better than beads differ keeps that smaller error.
            share = _BEAD_FORCE / max(budget.force_error, _BEAD_FORCE)
            scatter[bead] = BEAD_SCATTER.get(name, share * budget.shifts["force"][at])
    return with_usual_scatter(samples, scatter)


def _drift_between(control: Estimate, other: Estimate) -> float:
    """Returns how far the zero of height may have drifted between two conditions, in nm.

    That is as much as within a run, unless reference beads or the user say that there is none.
    """
    now, then = (fit.problem.datasets[0] for fit in (other, control))
    if reference_offset(now, then) is not None:
        return 0.0
    settings, seen = other.problem.settings, max(abs(f.x[slot("drift")]) for f in (control, other))
    if {"drift", f"drift[{now.name}]"} & {*settings.fix}:
        return float(seen)
    return math.hypot(settings.errors.drift, seen)


def is_measured_in_pair(control: Budget, budget: Budget, name: str) -> bool:
    """Whether a paired bead has a value of this parameter in the condition of `budget`.

    From one zero of height, a change of length is measured even if the control's is assumed.
    """
    if name == "L" and budget is control:
        return has_height(control.fit) or bool(control.measured[place_of(name)])
    return bool(budget.measured[place_of(name)])


def paired_sample(
    budgets: Mapping[str, Budget], weights: Mapping[str, float], name: str, control: str
) -> Sample:
    """Returns one bead's contrast over the conditions. The control must be among them.

    The others were fitted with the control's z0, so whatever moves that moves them too.
    """
    first, at = budgets[control], place_of(name)
    total = weighted_sum([(w, budgets[c].sample(name, c)) for c, w in weights.items()])
    shifts, through_zero = dict(total.shifts), 0.0
    for condition in (condition for condition in weights if condition != control):
        other = budgets[condition]
        slope = weights[condition] * float(other.per_zero[at])
        shifts[BETWEEN, condition] = slope * _drift_between(first.fit, other.fit)
        if has_height(first.fit) and has_height(other.fit):
            through_zero += slope
            shifts.pop(("z0", condition), None)
    for source, shift in first.shifts.items():
        shifts[source, control] += through_zero * float(shift[_Z0])

    of_control = weights[control] ** 2 * first.variance[at]
    by_zero = through_zero * first.variance[_Z0] + 2 * weights[control] * first.with_zero[at]
    variance = total.error**2 + max(through_zero * by_zero, -of_control)
    return total._replace(error=math.sqrt(max(variance, 0.0)), shifts=shifts)
