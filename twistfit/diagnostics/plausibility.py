"""Warnings about the parameters and the course of a fit."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from ..errors import Level, Notice, counted, listed
from ..fitting.estimate import Estimate
from ..fitting.noise import RARE
from ..fitting.problem import TORQUE, bounds, per_molecule, slot, slot_name
from ..rounding import digits, with_error
from ..settings import load_settings
from ..settings.parameters import PARAMETERS, split_name, usual_range
from ..uncertainty.intervals import Intervals

RNA_RISE_OVER_DNA = 0.28 / 0.338
_ONE_KIND: dict[tuple[str, ...], str] = {
    ("relative_extension",): "relative extensions",
    ("extension_nm",): "extensions in nm",
    ("torque_pNnm",): "torques",
}


def _contradicts(fit: Estimate, place: int) -> bool:
    """Whether a parameter is further from its prior than the errors of the two explain.

    Their difference has the variances of both, less twice the share by which the fit follows the
    prior. That share is read from the fit, since an error may have been widened past the prior's.
    """
    priors, free = fit.priors, fit.solution.free
    relative = float(fit.stderr[place] * priors.weight[place])
    follows = min(relative**2, 1)
    if free.mask[place]:
        row, column = free.slots.searchsorted(place), free.names.index(slot_name(place)[0])
        follows = fit.solution.linear.prior_response[row, column] * priors.weight[place]
    left = max(1 + relative**2 - 2 * follows, 0.1)
    count = np.count_nonzero(priors.weight)
    return bool(abs(priors.residual(fit.x)[place]) > -ndtri(RARE / 2 / count) * np.sqrt(left))


def _faults(fit: Estimate, errors: Intervals, place: int, on_edge: bool) -> Iterator[Notice]:
    """What is wrong with one fitted parameter, as the ends of sentences."""
    name, value, error = slot_name(place)[0], fit.x[place], errors.stderr[place]
    settings, prior = fit.problem.settings, fit.priors.weight[place]
    low, high, suspect = usual_range(name, settings.polymer)
    leeway = 0 if PARAMETERS[name].positive else 2 * error
    if prior and _contradicts(fit, place):
        given = with_error(fit.priors.value[place], 1 / prior)
        source = "its base pairs" if fit.problem.sequenced[place] else "its prior"
        yield Notice(
            "prior-conflict",
            f"is far from the {given} of {source}, so one of the two is wrong.",
            cure="Check that figure, and the calibration of force and height.",
        )
    elif on_edge or (name == "P" and fit.flanks is not None and fit.flanks.at_bound):
        yield Notice(
            "at-bound",
            "ended at the limit of its range, so its value and error are not reliable.",
            cure="Look at the data with --plot, or hold it with --fix.",
        )
    elif not low - leeway <= value <= high + leeway:
        yield Notice(
            "unusual-value",
            f"is far from what is known for {settings.polymer}.",
            cure=f"Check {suspect}.",
        )
    elif fit.problem.sequenced[place] and not prior:
        # A hidden height shortens the fitted length by as much. The rise is known to about 1%.
        ratio = value / fit.problem.start[place]
        if abs(ratio - 1) > min(0.03 + 2 * error / value, 0.1):
            cure = "Check --bp, and the zero of height."
            if settings.polymer == "DNA" and abs(ratio - RNA_RISE_OVER_DNA) < 0.03:
                cure += " RNA is shorter by about as much; for that, use --config rna."
            yield Notice("unusual-value", "is far from the length of its base pairs.", cure=cure)
    if fit.assumed[place]:
        if name in ("A", "C"):
            why = fit.solution.on_prior.get(place) or PARAMETERS[name].cure
            yield Notice(
                "assumed", f"is assumed, not measured: the data did not improve on its prior. {why}"
            )
        return
    ends = value + errors.offsets[place, 1]
    if name in ("D", "F") and ends[0] <= 0 <= ends[1]:
        yield Notice("poorly-determined", "is consistent with zero.", Level.REMARK)
    elif PARAMETERS[name].positive and not np.isfinite(ends).all():
        yield Notice("poorly-determined", "has an open 95% interval: the data set no limit.")
    elif PARAMETERS[name].positive and error > 0.2 * value and (name != "gamma" or not prior):
        symmetric = fit.problem.settings.errors.method == "covariance"
        advice = " Its true interval is asymmetric; use --errors profile." * symmetric
        yield Notice("poorly-determined", f"is uncertain by more than 20%.{advice}")


def parameter_notices(fit: Estimate, errors: Intervals) -> Iterator[Notice]:
    """Held, on a bound, ill determined or unlike DNA. Molecules with one fault share a line."""
    keys = fit.problem.keys()
    found: dict[Notice, list[str]] = {}
    for place, reason in sorted(fit.held.items()):
        if reason.name == "L" and fit.problem.length_unknown and not fit.x[slot("ends")]:
            continue  # nothing depends on it
        # Few experiments need these, and a table of z/L is not expected to give a length.
        minor = reason.name in ("D", "torque0", "drift") or reason.kind == "relative"
        level = Level.REMARK if minor else None
        notice = Notice("held", f"was held, not fitted. {reason}", level)
        found.setdefault(notice, []).append(keys[place])
    limits = np.array(bounds(len(fit.problem.molecules)))
    edges = (np.abs(fit.x - limits) < 0.01 * np.abs(limits)).any(axis=0)
    # No value of kappa is suspect: a sharp corner gives zero, and high salt far more than usual.
    for place in np.setdiff1d(fit.fitted, [slot("kappa")]).tolist():
        for fault in _faults(fit, errors, place, bool(edges[place])):
            value = with_error(fit.x[place], errors.stderr[place])
            stated = f"{keys[place]} = {value} {PARAMETERS[slot_name(place)[0]].unit}"
            found.setdefault(fault, []).append(stated.strip())
    for fault, names in found.items():
        subject = names[0] if len(names) == 1 else f"Each of {listed(names, 4)}"
        yield fault.after(f"{subject} ")
    yield from _degenerate(fit, keys)
    if (
        slot("A") in fit.fitted
        and not fit.priors.weight[slot("A")]
        and fit.solution.points.kind.min() >= TORQUE
    ):
        yield Notice(
            "indirect",
            "Without extensions, A is measured only indirectly, and small flaws in the data move "
            "both A and C. Hold it with --fix A=VALUE, or add extensions.",
        )


def _degenerate(fit: Estimate, keys: dict[int, str]) -> Iterator[Notice]:
    D, F = slot("D"), slot("F")
    if fit.problem.wanted[D] and F in fit.fitted:
        correlation = fit.correlations.get(D, {}).get(F)
        if correlation is None or abs(correlation) > 0.9:
            yield Notice(
                "degenerate",
                "D and F both tilt the hat curve, and these data hardly separate them. Hold one, "
                "as in --fix D=0, or measure over a wider range of forces.",
            )
    # What rests on a prior is meant to: with a known length, that is z0 as well.
    anchored = fit.priors.weight > 0
    per_molecule(anchored, "z0")[:] |= per_molecule(anchored, "L")
    pairs = [
        f"{keys[place]} and {keys[other]}"
        for place, row in fit.correlations.items()
        for other, correlation in row.items()
        if place < other
        and abs(correlation) > 0.995
        and (place, other) != (D, F)
        and not anchored[[place, other]].any()
    ]
    if pairs:
        yield Notice(
            "degenerate",
            f"The data hardly separate {listed(pairs, 3)}: their correlation is above 0.995. "
            "Hold one with --fix if you know it.",
        )


def _small_samples(fit: Estimate) -> Iterator[Notice]:
    """Where the settings take an ill-known noise as exact."""
    if fit.problem.settings.errors.small_samples:
        return
    counts = [
        d.repeats for d in fit.problem.datasets if d.repeats is not None and d.error is not None
    ]
    cause = ""
    if counts and np.mean(np.concatenate(counts) < 10) > 0.5:
        cause = "Each error bar rests on fewer than ten repeats"
    elif fit.excess.shared.max() > 1.3 and (1 / fit.excess.shared).sum() < 8 * len(
        fit.solution.free
    ):
        cause = "The traces are only a few correlation times long"
    if cause:
        yield Notice(
            "small-sample",
            f"{cause}, so the intervals are too narrow. --config lab allows for that.",
        )


def course_notices(fit: Estimate, errors: Intervals) -> Iterator[Notice]:
    """About the fitting itself."""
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
    yield from _small_samples(fit)
    if fit.solution.dof < 5:
        yield Notice(
            "few-points",
            f"Only {counted(len(fit.solution.used), 'point')} passed the cuts, for "
            f"{counted(len(fit.solution.free), 'parameter')}, so a misfit would not show. "
            "'twistfit domain' shows where to measure more.",
        )
    if errors.failed and errors.resamples and errors.failed > 0.025 * errors.resamples:
        yield Notice(
            "bootstrap-failures",
            f"{errors.failed} of {errors.resamples} resamples gave no fit. The intervals leave "
            "them out and may be too narrow; compare with --errors profile.",
        )
    problem, settings = fit.problem, fit.problem.settings
    for name in dict.fromkeys((*settings.free, *settings.given)):
        base = split_name(name).base
        kind = _ONE_KIND.get(PARAMETERS[base].own_in) if PARAMETERS[base].of_measurement else None
        if (
            kind
            and (
                name in settings.free
                or settings.parameters[name] != load_settings().parameters[base]
            )
            and not per_molecule(problem.exists, base).any()
        ):
            if problem.length_unknown and settings.errors.relative_zero and base in ("z0", "drift"):
                kind = "a molecule of known length, so give --bp N"
            yield Notice("unused-setting", f"{name} has no effect: it applies only to {kind}.")
