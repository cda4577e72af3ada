"""One bead's errors with their signs, so that those which its conditions share can cancel."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...fitting.estimate import Estimate
from ...fitting.problem import slot, slot_name
from ...settings import Settings
from ...theory.terms import Array, Mask
from ...uncertainty.changes import Sample, weighted_sum
from ...uncertainty.sources import SOURCES, Disturbance, scaled_heights
from ...uncertainty.systematics import propagate
from ..result import Fit, details_of
from .pairing import has_height, is_fixed, reference_offset, zero_error

RATIOS = ("C", "A", "L", "P")  # these are compared as logarithms
FITTED = (*RATIOS, "D", "turn0")

# Two sources of error that only a comparison has.
BETWEEN = "drift_between"  # how far the zero of height moved between conditions
FLANK = "flank"  # what the straight flank leaves out
# How far loops round off the flank depends on C, so up to this share of a relative change of C
# passes into P.
_P_PER_C = 0.5

_NAMES = (*FITTED, "z0")  # the parameters along the arrays of a BeadBudget
_SLOTS = [slot(name) for name in _NAMES]  # their places in a fit's vector

# The instrument and the theory are the same in every condition. So is the tilt that an
# unmeasured D gives a hat: what is reported is the shift of its top.
_SHARED = ("force", "force_law", "height", "ends", "model", "D", FLANK)
_KEPT_BY_A_BEAD = ("z0", "force0")
# Any other source is each condition's own. So is the loops' kappa, since salt changes it.

# A stiffness that was held or assumed is one unknown in all conditions, and a condition may have
# changed it by so many times its error. Salt or a bending protein lowers A by a third.
_MAY_CHANGE = {"A": 2.0, "C": 2.0, "gamma": 1.0}

# Fewer unpaired beads than this cannot show how beads differ, so the usual scatter is assumed.
_ENOUGH_BEADS = 5
_BEAD_FORCE_SCATTER = 0.07  # relative; magnetic moments scatter by 5 to 10%
# A tether's zero of turns, and the height that its bead hides, depend on how it attached.
BEAD_SCATTER = {"turn0": 1.0, "z0": 100.0}  # turns and nm


@dataclass(frozen=True)
class SharedErrors:
    """Which sources of error some conditions have in common, and so what remains of each.

    Attributes:
        settings: the control's.
        separate_laws: each condition measured its own force law.
    """

    paired: bool
    settings: Settings
    separate_laws: bool

    def __call__(self, source: str, shifts: Sequence[float]) -> float:
        """Returns the error that one source leaves in a contrast.

        `shifts` are how far the source moves the contrast by way of each condition.
        """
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
        common = set(_SHARED)
        common.update(name for name in _MAY_CHANGE if name in self.settings.fix)
        if self.separate_laws:
            common.remove("force_law")
        if self.paired:
            common.update(_KEPT_BY_A_BEAD)
        return common


@dataclass(frozen=True, eq=False)
class BeadBudget:
    """The values of one bead in one condition, and how each source of error moves them.

    `place_of` gives a parameter's place in the arrays. Each of the RATIOS is a logarithm in all.

    Attributes:
        measured: the data gave the value, which was neither held nor assumed.
        variance: of the noise alone, without what priors add.
        covariance_with_z0: of that noise.
        per_zero: the change for each nm of a held z0.
        per_scale: the change for each unit of ln(factor) on the heights.
        per_length: the change for each unit of ln(L) in a length that was given.
        shifts: the change for one standard error of each source. A prior is the source that has
            its parameter's name.
        force_error: the relative error of the bead's force calibration.
    """

    fit: Estimate
    value: Array
    measured: Mask
    variance: Array
    covariance_with_z0: Array
    per_zero: Array
    per_scale: Array
    per_length: Array
    shifts: Mapping[str, Array]
    force_error: float

    def sample(self, name: str, condition: str) -> Sample:
        """Returns the value of one parameter, with its errors marked as from this condition."""
        place = place_of(name)
        return Sample(
            float(self.value[place]),
            float(self.variance[place] ** 0.5),
            float(self.fit.dof[slot(name)]),
            {(source, condition): float(shift[place]) for source, shift in self.shifts.items()},
        )


def place_of(name: str) -> int:
    """Returns where a parameter stands in the arrays of a BeadBudget."""
    return _NAMES.index(name)


class _Responses(NamedTuple):
    """How a fit's whole vector follows some disturbances, to first order.

    Attributes:
        to_priors: by the slot of each prior, the change when that is off by its error.
        per_zero, per_scale, per_length: as in a BeadBudget.
    """

    to_priors: dict[int, Array]
    per_zero: Array
    per_scale: Array
    per_length: Array


def budget_of(result: Fit) -> BeadBudget:
    """Returns the values and the signed errors of the fit of one molecule."""
    fit = details_of(result).estimate
    responses = _responses(fit)
    force_source = SOURCES["force"].disturbance(fit)
    force_error = force_source.force if force_source else 0.0
    shifts = _systematic_shifts(result, responses.per_zero, force_error)

    # The conditions may share a prior, so its part moves from the noise to the shifts.
    variance = np.nan_to_num(fit.stderr) ** 2
    covariance_with_z0 = _covariance_with_z0(fit)
    for place, shift in responses.to_priors.items():
        name = slot_name(place)[0]
        shifts[name] = shifts.get(name, 0) + shift
        variance = variance - shift**2
        covariance_with_z0 = covariance_with_z0 - shift * shift[slot("z0")]

    # From here on, arrays run along _NAMES. The scale turns a change into that of the logarithm.
    value = fit.x[_SLOTS]
    is_ratio = np.isin(_NAMES, RATIOS)
    scale = 1 / np.where(is_ratio, value, 1.0)
    shifts = {source: shift[_SLOTS] * scale for source, shift in shifts.items()}
    measured = _measured(fit)[_SLOTS]
    if measured[place_of("P")]:
        shifts[FLANK] = np.zeros(len(_NAMES))
        shifts[FLANK][place_of("P")] = _P_PER_C * np.log(fit.x[slot("C")])
    return BeadBudget(
        fit=fit,
        value=np.where(is_ratio, -np.log(scale), value),
        measured=measured,
        variance=(np.maximum(variance[_SLOTS], 0) + _variance_of_widening(result)) * scale**2,
        covariance_with_z0=covariance_with_z0[_SLOTS] * scale,
        per_zero=responses.per_zero[_SLOTS] * scale,
        per_scale=responses.per_scale[_SLOTS] * scale,
        per_length=responses.per_length[_SLOTS] * scale,
        shifts=shifts,
        force_error=force_error,
    )


def _responses(fit: Estimate) -> _Responses:
    """Returns how a fit follows each prior, its held z0, its scale of height and its length."""
    unit_vectors = np.eye(len(fit.x))
    weight = fit.solution.priors.weight
    with_prior = np.flatnonzero(weight).tolist()
    longer = unit_vectors[slot("L")] * fit.x
    disturbances = [
        *(Disturbance("", priors=unit_vectors[place] / weight[place]) for place in with_prior),
        Disturbance("", held=unit_vectors[slot("z0")]),
        Disturbance("", heights=scaled_heights(1.0)),
        Disturbance("", held=longer, priors=longer),
    ]
    *to_priors, per_zero, per_scale, per_length = np.nan_to_num(propagate(fit, disturbances))
    by_slot = dict(zip(with_prior, to_priors, strict=True))
    return _Responses(by_slot, per_zero, per_scale, per_length)


def _systematic_shifts(result: Fit, per_zero: Array, force_error: float) -> dict[str, Array]:
    """Returns how each source moves a fit's vector, in a form that two fits have in common."""
    details = details_of(result)
    fit = details.estimate
    shifts = {source: np.nan_to_num(shift.signed) for source, shift in details.shifts.items()}
    if "force_law" in shifts and force_error:
        # Each fit tilts the force law about its own middle force; two fits need the same pivot.
        shifts["force_law"] -= _law_at_one_piconewton(fit) * shifts["force"] / force_error
    if has_height(fit) and slot("z0") not in fit.fitted:
        with_z0_itself = per_zero.copy()
        with_z0_itself[slot("z0")] += 1
        shifts["z0"] = with_z0_itself * zero_error(fit)
    return shifts


def _law_at_one_piconewton(fit: Estimate) -> float:
    """Returns the relative change of a force of 1 pN, for one standard error of the force law."""
    law = SOURCES["force_law"].disturbance(fit)
    if law is None or law.forces is None:
        return 0.0
    point = fit.solution.points.take(slice(1))._replace(force=np.ones(1))
    return float(law.forces(point)[0])


def _covariance_with_z0(fit: Estimate) -> Array:
    """Returns each parameter's covariance with z0, along the fit's vector; zero if z0 was held."""
    z0 = slot("z0")
    covariance = np.zeros(len(fit.x))
    if z0 not in fit.correlations:
        return covariance
    for place, correlation in (fit.correlations[z0] | {z0: 1.0}).items():
        covariance[place] = correlation * fit.stderr[place] * fit.stderr[z0]
    if fit.flanks is not None:  # P is fitted last, and follows the others
        covariance[slot("P")] = fit.flanks.shift(covariance)
    return covariance


def _measured(fit: Estimate) -> Mask:
    """Returns, along a fit's vector, whether the data gave each parameter."""
    measured: Mask = np.isfinite(fit.stderr) & ~fit.assumed
    if not measured[slot("A")] and "A" not in fit.problem.settings.fix:
        measured[slot("P")] = False  # the flank at a single force cannot tell P from A either
    return measured


def _variance_of_widening(result: Fit) -> Array:
    """Returns, along _NAMES, how far the quoted variance exceeds that of the fit's covariance.

    An error is widened, for example, when the observables disagree.
    """
    quoted = np.zeros(len(_NAMES))
    for place, name in enumerate(_NAMES):
        if name in result.parameters:
            quoted[place] = result.parameters[name].stderr or 0.0
    plain = np.nan_to_num(details_of(result).estimate.stderr[_SLOTS])
    excess: Array = np.maximum(quoted**2 - plain**2, 0)
    return excess


def with_usual_scatter(
    samples: Mapping[str, Sample], scatter: Mapping[str, float]
) -> dict[str, Sample]:
    """Returns the samples with each bead's `scatter` in its error, if too few show their own."""
    if len(samples) >= _ENOUGH_BEADS:
        return dict(samples)
    return {
        bead: sample._replace(error=math.hypot(sample.error, scatter[bead]))
        for bead, sample in samples.items()
    }


def unpaired_samples(
    budgets: Mapping[str, BeadBudget], name: str, condition: str
) -> dict[str, Sample]:
    """Returns each bead's value of one parameter, with errors for a comparison with other beads."""
    place = place_of(name)
    samples = {}
    scatter = {}
    for bead, budget in budgets.items():
        if budget.measured[place]:
            samples[bead] = budget.sample(name, condition)
            # A bead that was calibrated better than beads differ keeps that smaller error.
            share = _BEAD_FORCE_SCATTER / max(budget.force_error, _BEAD_FORCE_SCATTER)
            scatter[bead] = BEAD_SCATTER.get(name, share * budget.shifts["force"][place])
    return with_usual_scatter(samples, scatter)


def _drift_between(control: Estimate, other: Estimate) -> float:
    """Returns how far the zero of height may have drifted between two conditions, in nm.

    That is as much as within a run, unless reference beads or the user say that there is none.
    """
    data = other.problem.datasets[0]
    if reference_offset(data, control.problem.datasets[0]) is not None:
        return 0.0
    settings = other.problem.settings
    within_runs = max(abs(control.x[slot("drift")]), abs(other.x[slot("drift")]))
    if is_fixed(settings, "drift", data.name):
        return float(within_runs)
    return math.hypot(settings.errors.drift, within_runs)


def is_measured_in_pair(control: BeadBudget, budget: BeadBudget, name: str) -> bool:
    """Whether a paired bead has a value of this parameter in the condition of `budget`.

    From one zero of height, a change of length is measured even if the control's is assumed.
    """
    if name == "L" and budget is control and has_height(control.fit):
        return True
    return bool(budget.measured[place_of(name)])


def paired_sample(
    budgets: Mapping[str, BeadBudget], weights: Mapping[str, float], name: str, control: str
) -> Sample:
    """Returns one bead's contrast of one parameter: its weighted sum over the conditions.

    `budgets` and `weights` are by condition, and the control must be among them. The others were
    fitted with the control's z0, so whatever moves that moves them too.
    """
    place, z0 = place_of(name), place_of("z0")
    in_control = budgets[control]
    contrast = weighted_sum([(weight, budgets[c].sample(name, c)) for c, weight in weights.items()])

    shifts = dict(contrast.shifts)
    per_control_zero = 0.0  # the change of the contrast for each nm of the control's z0
    for condition, weight in weights.items():
        if condition == control:
            continue
        other = budgets[condition]
        per_zero = weight * float(other.per_zero[place])
        shifts[BETWEEN, condition] = per_zero * _drift_between(in_control.fit, other.fit)
        if has_height(in_control.fit) and has_height(other.fit):
            per_control_zero += per_zero
            shifts.pop(("z0", condition), None)  # this z0 is the control's, which is followed below
    for source, shift in in_control.shifts.items():
        shifts[source, control] += per_control_zero * float(shift[z0])

    # The noise of the control's z0 adds its variance, and twice its covariance with the control's
    # own value. It can at most cancel the noise of that value.
    from_zero = per_control_zero * (
        per_control_zero * in_control.variance[z0]
        + 2 * weights[control] * in_control.covariance_with_z0[place]
    )
    from_control = weights[control] ** 2 * in_control.variance[place]
    variance = contrast.error**2 + max(from_zero, -from_control)
    return contrast._replace(error=math.sqrt(max(variance, 0.0)), shifts=shifts)
