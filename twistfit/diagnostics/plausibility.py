"""Warnings about the parameters and the course of a fit."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from ..errors import Level, Notice, counted, listed
from ..fitting.estimate import Estimate
from ..fitting.noise import RARE
from ..fitting.problem import TORQUE, Problem, bounds, per_molecule, slot, slot_name
from ..rounding import digits, with_error
from ..settings import load_settings
from ..settings.parameters import PARAMETERS, split_name, usual_range
from ..uncertainty.intervals import Intervals
from .misfit import DOF_TO_SHOW_MISFIT

RNA_RISE_OVER_DNA = 0.28 / 0.338

_NEAR_BOUND = 0.01  # of the bound; the optimiser may stop just short of it
_LEAST_VARIANCE = 0.1  # of a prior's; a parameter that only follows its prior would have none
_LENGTH_TOLERANCE = 0.03  # of the length from base pairs, whose rise is known to about 1%
_LARGEST_LENGTH_MISMATCH = 0.1  # no error of the fitted length excuses more
_LARGE_ERROR = 0.2  # of the value; a symmetric interval is then a poor guide
# Correlations above which the data hardly separate two parameters.
_D_AND_F_CORRELATION = 0.9
_DEGENERATE_CORRELATION = 0.995
# An error that is estimated from less than this is itself too uncertain to be taken as exact.
_AMPLE_REPEATS = 10
_AMPLE_POINTS_PER_PARAMETER = 8  # independent ones
_CORRELATED_TRACE = 1.3  # points that count as one, from which a trace's correlation matters
_TOLERATED_FAILURES = 0.025  # of the resamples: one tail of a 95% interval

# In words, the data that a parameter needs if it acts on one observable alone.
_OBSERVABLE_WORDS: dict[tuple[str, ...], str] = {
    ("relative_extension",): "relative extensions",
    ("extension_nm",): "extensions in nm",
    ("torque_pNnm",): "torques",
}


def parameter_notices(fit: Estimate, errors: Intervals) -> Iterator[Notice]:
    """Yields the warnings about parameters that are held, on a bound, ill determined or unusual.

    Parameters with the same fault, such as the lengths of several molecules, share a warning.
    """
    keys = fit.problem.keys()
    subjects_by_fault: dict[Notice, list[str]] = {}
    for subject, fault in (*_held_parameters(fit, keys), *_fitted_faults(fit, errors, keys)):
        subjects_by_fault.setdefault(fault, []).append(subject)
    for fault, subjects in subjects_by_fault.items():
        subject = subjects[0] if len(subjects) == 1 else f"Each of {listed(subjects, 4)}"
        yield fault.after(f"{subject} ")

    yield from _degeneracy_notices(fit, keys)
    A_is_measured = slot("A") in fit.fitted and not fit.priors.weight[slot("A")]
    if A_is_measured and fit.solution.points.kind.min() >= TORQUE:
        yield Notice(
            "indirect",
            "Without extensions, A is measured only indirectly, and small flaws in the data move "
            "both A and C. Hold it with --fix A=VALUE, or add extensions.",
        )


def _held_parameters(fit: Estimate, keys: dict[int, str]) -> Iterator[tuple[str, Notice]]:
    """Yields each held parameter's name, and a warning whose message continues that name."""
    for place, reason in sorted(fit.held.items()):
        if reason.name == "L" and fit.problem.length_unknown and not fit.x[slot("ends")]:
            continue  # nothing depends on it
        # Few experiments need these, and a table of z/L is not expected to give a length.
        minor = reason.name in ("D", "torque0", "drift") or reason.kind == "relative"
        level = Level.REMARK if minor else None
        yield keys[place], Notice("held", f"was held, not fitted. {reason}", level)


def _fitted_faults(
    fit: Estimate, errors: Intervals, keys: dict[int, str]
) -> Iterator[tuple[str, Notice]]:
    """Yields each fault of a fitted parameter: 'A = 9 ± 1 nm', and a warning that continues it."""
    limits = np.array(bounds(len(fit.problem.molecules)))
    near_bound = (np.abs(fit.x - limits) < _NEAR_BOUND * np.abs(limits)).any(axis=0)
    # No value of kappa is suspect: a sharp corner gives zero, and high salt far more than usual.
    for place in np.setdiff1d(fit.fitted, [slot("kappa")]).tolist():
        faults = (
            _fault_of_value(fit, errors, place, bool(near_bound[place])),
            _fault_of_precision(fit, errors, place),
        )
        for fault in faults:
            if fault is not None:
                value = with_error(fit.x[place], errors.stderr[place])
                unit = PARAMETERS[slot_name(place)[0]].unit
                yield f"{keys[place]} = {value} {unit}".strip(), fault


def _fault_of_value(
    fit: Estimate, errors: Intervals, place: int, near_bound: bool
) -> Notice | None:
    """Returns what is wrong with a fitted parameter's value, as the end of a sentence, or None."""
    name = slot_name(place)[0]
    value, error = fit.x[place], errors.stderr[place]
    prior_weight = fit.priors.weight[place]
    if prior_weight and _contradicts_prior(fit, place):
        prior = with_error(fit.priors.value[place], 1 / prior_weight)
        source = "its base pairs" if fit.problem.sequenced[place] else "its prior"
        return Notice(
            "prior-conflict",
            f"is far from the {prior} of {source}, so one of the two is wrong.",
            cure="Check that figure, and the calibration of force and height.",
        )
    if near_bound or (name == "P" and fit.flanks is not None and fit.flanks.at_bound):
        return Notice(
            "at-bound",
            "ended at the limit of its range, so its value and error are not reliable.",
            cure="Look at the data with --plot, or hold it with --fix.",
        )
    polymer = fit.problem.settings.polymer
    low, high, suspect = usual_range(name, polymer)
    leeway = 0 if PARAMETERS[name].positive else 2 * error
    if not low - leeway <= value <= high + leeway:
        return Notice(
            "unusual-value", f"is far from what is known for {polymer}.", cure=f"Check {suspect}."
        )
    if fit.problem.sequenced[place] and not prior_weight:
        return _fault_of_length(value, error, fit.problem.start[place], polymer)
    return None


def _fault_of_length(
    length: float, error: float, from_base_pairs: float, polymer: str
) -> Notice | None:
    """Returns the end of a warning if a fitted length is far from that of its base pairs, or None.

    All three are in nm. A hidden height shortens the fitted length by as much.
    """
    ratio = length / from_base_pairs
    tolerance = min(_LENGTH_TOLERANCE + 2 * error / length, _LARGEST_LENGTH_MISMATCH)
    if abs(ratio - 1) > tolerance:
        cure = "Check --bp, and the zero of height."
        if polymer == "DNA" and abs(ratio - RNA_RISE_OVER_DNA) < _LENGTH_TOLERANCE:
            cure += " RNA is shorter by about as much; for that, use --config rna."
        return Notice("unusual-value", "is far from the length of its base pairs.", cure=cure)
    return None


def _contradicts_prior(fit: Estimate, place: int) -> bool:
    """Whether a parameter is further from its prior than the errors of the two explain.

    Their difference has the variances of both, less twice the share by which the fit follows the
    prior. That share is read from the fit, since an error may have been widened past the prior's.
    Errors are in units of the prior's here.
    """
    priors, free = fit.priors, fit.solution.free
    error = float(fit.stderr[place] * priors.weight[place])
    if free.mask[place]:
        row = free.slots.searchsorted(place)
        column = free.names.index(slot_name(place)[0])
        follows = fit.solution.linear.prior_response[row, column] * priors.weight[place]
    else:
        follows = min(error**2, 1)
    variance = max(1 + error**2 - 2 * follows, _LEAST_VARIANCE)
    # The test is two-sided, with Bonferroni's correction for the number of priors.
    limit = -ndtri(RARE / 2 / np.count_nonzero(priors.weight))
    return bool(abs(priors.residual(fit.x)[place]) > limit * np.sqrt(variance))


def _fault_of_precision(fit: Estimate, errors: Intervals, place: int) -> Notice | None:
    """Returns how a fitted parameter is poorly determined, as the end of a sentence, or None."""
    name = slot_name(place)[0]
    if fit.assumed[place]:
        if name not in ("A", "C"):
            return None
        why = fit.solution.on_prior.get(place) or PARAMETERS[name].cure
        return Notice(
            "assumed", f"is assumed, not measured: the data did not improve on its prior. {why}"
        )
    value, error = fit.x[place], errors.stderr[place]
    interval95 = value + errors.offsets[place, 1]
    if name in ("D", "F") and interval95[0] <= 0 <= interval95[1]:
        return Notice("poorly-determined", "is consistent with zero.", Level.REMARK)
    if not PARAMETERS[name].positive:
        return None
    if not np.isfinite(interval95).all():
        return Notice("poorly-determined", "has an open 95% interval: the data set no limit.")
    is_gamma_with_prior = name == "gamma" and fit.priors.weight[place]
    if error > _LARGE_ERROR * value and not is_gamma_with_prior:
        message = f"is uncertain by more than {_LARGE_ERROR:.0%}."
        if fit.problem.settings.errors.method == "covariance":
            message += " Its true interval is asymmetric; use --errors profile."
        return Notice("poorly-determined", message)
    return None


def _degeneracy_notices(fit: Estimate, keys: dict[int, str]) -> Iterator[Notice]:
    """Yields the warnings about pairs of parameters that the data hardly separate."""
    D, F = slot("D"), slot("F")
    if fit.problem.wanted[D] and F in fit.fitted:
        correlation = fit.correlations.get(D, {}).get(F)
        if correlation is None or abs(correlation) > _D_AND_F_CORRELATION:
            yield Notice(
                "degenerate",
                "D and F both tilt the hat curve, and these data hardly separate them. Hold one, "
                "as in --fix D=0, or measure over a wider range of forces.",
            )
    # What rests on a prior is meant to: with a known length, that is z0 as well.
    anchored = fit.priors.weight > 0
    per_molecule(anchored, "z0")[:] |= per_molecule(anchored, "L")
    pairs = []
    for place, row in fit.correlations.items():
        for other, correlation in row.items():
            is_new_pair = place < other and (place, other) != (D, F)
            is_degenerate = is_new_pair and abs(correlation) > _DEGENERATE_CORRELATION
            if is_degenerate and not (anchored[place] or anchored[other]):
                pairs.append(f"{keys[place]} and {keys[other]}")
    if pairs:
        yield Notice(
            "degenerate",
            f"The data hardly separate {listed(pairs, 3)}: their correlation is above "
            f"{_DEGENERATE_CORRELATION}. Hold one with --fix if you know it.",
        )


def course_notices(fit: Estimate, errors: Intervals) -> Iterator[Notice]:
    """Yields the warnings about how the fit went: convergence, too few points, unused settings."""
    if not fit.converged:
        yield Notice(
            "not-converged",
            "The fit stopped before it converged; do not use its values. Try other starting "
            "values with --set, or hold a parameter with --fix.",
        )
    if fit.solution.cycled:
        yield Notice(
            "selection-cycle",
            "Points at the edge of a cut went in and out as the fit moved. Only those that stayed "
            "in were used. 'twistfit check' shows how much the cuts matter.",
        )
    if jitter := fit.problem.force_jitter:
        yield Notice(
            "force-jitter",
            f"The force jitters by {digits(100 * jitter, 2)}% along a curve, and the measurement "
            "does not follow it, so each curve was fitted at its median force.",
        )
    if not fit.problem.settings.errors.small_samples and (cause := _small_sample_cause(fit)):
        yield Notice(
            "small-sample",
            f"{cause}, so the intervals are too narrow. --config lab allows for that.",
        )
    if fit.solution.dof < DOF_TO_SHOW_MISFIT:
        yield Notice(
            "few-points",
            f"Only {counted(len(fit.solution.used), 'point')} passed the cuts, for "
            f"{counted(len(fit.solution.free), 'parameter')}, so a misfit would not show. "
            "'twistfit domain' shows where to measure more.",
        )
    failed, resamples = errors.failed, errors.resamples
    if failed and resamples and failed > _TOLERATED_FAILURES * resamples:
        yield Notice(
            "bootstrap-failures",
            f"{failed} of {resamples} resamples gave no fit. The intervals leave "
            "them out and may be too narrow; compare with --errors profile.",
        )
    yield from _unused_parameter_notices(fit.problem)


def _small_sample_cause(fit: Estimate) -> str | None:
    """Returns why the noise is too poorly known to be taken as exact, or None if it is not."""
    repeats = [
        data.repeats
        for data in fit.problem.datasets
        if data.repeats is not None and data.error is not None
    ]
    if repeats and np.mean(np.concatenate(repeats) < _AMPLE_REPEATS) > 0.5:
        return "Each error bar rests on fewer than ten repeats"
    if fit.excess.shared.max() > _CORRELATED_TRACE:
        independent_points = (1 / fit.excess.shared).sum()
        if independent_points < _AMPLE_POINTS_PER_PARAMETER * len(fit.solution.free):
            return "The traces are only a few correlation times long"
    return None


def _unused_parameter_notices(problem: Problem) -> Iterator[Notice]:
    """Yields a warning for each parameter that the user freed or set, but that acts on no data."""
    settings = problem.settings
    for name in dict.fromkeys((*settings.free, *settings.given)):
        base = split_name(name).base
        parameter = PARAMETERS[base]
        if not parameter.of_measurement or parameter.per_molecule_in not in _OBSERVABLE_WORDS:
            continue
        if per_molecule(problem.exists, base).any():
            continue
        is_freed = name in settings.free
        if not is_freed and settings.parameters[name] == load_settings().parameters[base]:
            continue
        if problem.length_unknown and settings.errors.relative_zero and base in ("z0", "drift"):
            scope = "a molecule of known length, so give --bp N"
        else:
            scope = _OBSERVABLE_WORDS[parameter.per_molecule_in]
        yield Notice("unused-setting", f"{name} has no effect: it applies only to {scope}.")
