"""One whole fit: its estimate, intervals, systematic errors, cross-checks and warnings."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from ..diagnostics import comparisons, tethers
from ..diagnostics.causes import diagnose, lab_can_fit, lab_fit
from ..diagnostics.inputs import input_notices
from ..diagnostics.misfit import misfit_notices, shifted_centres
from ..diagnostics.nicks import find_nicks
from ..diagnostics.offsets import offset_notices
from ..diagnostics.plausibility import course_notices, parameter_notices
from ..diagnostics.tethers import bare_dna_notices
from ..diagnostics.verdict import on_trust
from ..errors import DataError, Level, Notice, Progress
from ..fitting.estimate import Estimate
from ..fitting.gathering import datasets_by_molecule, omega0_of
from ..fitting.plans import USUAL_LENGTH, check_names
from ..fitting.problem import Problem, slot, slot_name
from ..fitting.start import build_problem
from ..measurements.dataset import Dataset
from ..settings import Settings
from ..settings.parameters import PARAMETERS
from ..uncertainty.allowances import estimate
from ..uncertainty.assessment import Assessment, FittedStiffness, assess
from ..uncertainty.intervals import Intervals
from ..uncertainty.maxwell import Maxwell
from ..uncertainty.sources import from_priors
from ..uncertainty.systematics import Systematic
from ..uncertainty.total import Interval, cut_at_zero, total
from .result import Fit, Parameter, in_other_unit
from .views.curves import maxwell_of
from .views.details import Details, Resampling

_C = slot("C")


def fit_datasets(
    datasets: Sequence[Dataset],
    settings: Settings,
    reading: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> Fit:
    """Returns one fit of all the data. `reading` are the options that they were read with."""
    check_names(settings, list(datasets_by_molecule(datasets)))
    record = settings_record(settings, reading)
    input_warnings = list(input_notices(datasets, settings))
    return fit_molecules(datasets, settings, record, input_warnings, progress, cross_check=True)


def settings_record(settings: Settings, reading: Mapping[str, Any] | None) -> dict[str, Any]:
    """Returns the settings and the options of reading as a result keeps them, for --from."""
    return settings.to_dict() | {"reading": dict(reading or {})}


def fit_molecules(
    datasets: Sequence[Dataset],
    settings: Settings,
    record: Mapping[str, Any],
    input_warnings: Sequence[Notice],
    progress: Progress | None,
    cross_check: bool,
) -> Fit:
    """Returns the joint fit of these molecules, with its errors and warnings.

    `record` is from `settings_record`. `cross_check` adds the costly refits by other methods.
    """
    fit, datasets, nick_warnings = fit_up_to_nicks(datasets, settings)
    assessment = assess(fit, progress)
    errors = assessment.errors
    maxwell = maxwell_of(fit)
    notices = [*nick_warnings, *_tether_notices(fit), *_fit_notices(fit, assessment, maxwell)]

    C_lab = None
    refit_as_lab = None
    if cross_check:
        refit_as_lab = cache(partial(lab_fit, datasets, settings))
        C_lab, cross_check_warnings = _cross_check(fit, errors, refit_as_lab)
        notices += cross_check_warnings
    notices, misfit = diagnose(fit, datasets, notices, refit_as_lab)
    warnings = (*input_warnings, *notices, *offset_notices(fit, assessment.shifts))

    details = Details(
        estimate=fit,
        shifts=assessment.shifts,
        on_trust=on_trust(fit),
        from_priors=_errors_from_priors(fit),
        C_by_observable=assessment.C_by_observable,
        C_lab=C_lab,
        bootstrap=Resampling(errors.resamples, errors.failed or 0) if errors.resamples else None,
        misfit=misfit,
        maxwell=maxwell,
    )
    return Fit(
        model=fit.problem.settings.model,
        converged=fit.converged,
        parameters=describe_parameters(fit, errors, assessment.shifts),
        correlations=_named_correlations(fit),
        chi2=_chi2(fit),
        dof=fit.solution.dof,
        points_used=fit.points_used,
        points_total=fit.problem.points.size,
        rms=fit.rms(),
        warnings=warnings,
        settings=record,
        inputs=describe_inputs(datasets, settings),
        _details=details,
    )


def fit_up_to_nicks(
    datasets: Sequence[Dataset], settings: Settings
) -> tuple[Estimate, Sequence[Dataset], list[Notice]]:
    """Returns the fit, the Datasets that it is of, and the warnings about nicked tethers.

    A tether that was nicked during its run is cut short there, and the data are fitted again.
    """
    problem = build_problem(datasets, settings)
    fit = _estimate_or_refusal(problem)
    nicks = find_nicks(problem, fit if isinstance(fit, Estimate) else None, datasets)
    if nicks.truncated is not None:
        datasets = nicks.truncated
        problem = build_problem(datasets, settings)
        fit = _estimate_or_refusal(problem)
    if isinstance(fit, DataError):
        raise _with_visible_causes(fit, problem, datasets)
    return fit, datasets, nicks.notices


def _estimate_or_refusal(problem: Problem) -> Estimate | DataError:
    """Returns the fit of a problem, or the error that says why there is none."""
    try:
        return estimate(problem)
    except DataError as error:
        return error


def _with_visible_causes(
    error: DataError, problem: Problem, datasets: Sequence[Dataset]
) -> DataError:
    """Returns the error of a failed fit, with what is visibly wrong with the curves."""
    if double_tether := next(iter(tethers.double_tether_notices(problem)), None):
        return DataError(double_tether.message)
    hints = [str(error)]
    if centres := tethers.off_centre_tops(problem):
        hints.append(tethers.off_centre_notice(problem, centres).message)
    for notice in tethers.sense_notices(problem):
        if notice.level is Level.FAULT:
            hints.append(notice.message)
    if lab_can_fit(datasets, problem.settings):
        hints.append("--config lab fits these data.")
    return DataError(" ".join(hints))


def _tether_notices(fit: Estimate) -> Iterator[Notice]:
    """Yields the warnings about double tethers, odd lengths, reversed turns and shifted tops."""
    problem = fit.problem
    yield from tethers.double_tether_notices(problem)
    yield from tethers.tether_length_notices(problem)
    yield from tethers.sense_notices(problem)
    centres = shifted_centres(fit) | tethers.off_centre_tops(problem)
    if centres:
        yield tethers.off_centre_notice(problem, centres)


def _fit_notices(
    fit: Estimate, assessment: Assessment, maxwell: Maxwell | None
) -> Iterator[Notice]:
    """Yields the warnings about the fitted values, their errors and the residuals."""
    yield from comparisons.scatter_notices(
        fit, assessment.scatters, assessment.widened_for_molecules
    )
    if assessment.observables_disagree:
        yield comparisons.disagreement_notice(fit, assessment.C_by_observable, maxwell)
    yield from course_notices(fit, assessment.errors)
    yield from parameter_notices(fit, assessment.errors)
    yield from misfit_notices(fit)
    yield from bare_dna_notices(fit)


def _cross_check(
    fit: Estimate, errors: Intervals, refit_as_lab: Callable[[], Estimate | None]
) -> tuple[FittedStiffness | None, list[Notice]]:
    """Returns the C that --config lab gives, if that is another method, and the refits' warnings.

    One refit tests C against the lab preset. The other tests an assumed P against the flanks.
    """
    C_lab = None
    notices: list[Notice] = []
    if comparisons.wants_cross_check(fit):
        C_lab = comparisons.measured_C(refit_as_lab())
        notices += comparisons.preset_notices(FittedStiffness(fit.x[_C], errors.stderr[_C]), C_lab)
    notices += comparisons.plectoneme_notices(fit.x[slot("P")], comparisons.flank_P(fit))
    return C_lab, notices


def _chi2(fit: Estimate) -> float | None:
    """Returns the sum of the squared weighted residuals, or None if no point has an error bar."""
    if not fit.solution.points.has_error.any():
        return None
    residuals = fit.solution.all_residuals
    return float(residuals @ residuals)


def _named_correlations(fit: Estimate) -> dict[str, dict[str, float]]:
    """Returns the correlations between the fitted parameters, by their names."""
    names = fit.problem.keys()
    return {
        names[place]: {names[other]: correlation for other, correlation in row.items()}
        for place, row in fit.correlations.items()
    }


def _errors_from_priors(fit: Estimate) -> dict[str, float]:
    """Returns the part of each parameter's error that priors cause, where there is one."""
    names = fit.problem.keys()
    return {
        names[place]: float(error)
        for place, error in enumerate(from_priors(fit))
        if error and place in names
    }


def describe_parameters(
    fit: Estimate, errors: Intervals, shifts: Mapping[str, Systematic]
) -> dict[str, Parameter]:
    """Returns every parameter that acts on the data, by its name, with the fitted ones first.

    `shifts` are the systematic errors, by their source.
    """
    interval_ends = (fit.x[:, None, None] + errors.offsets).tolist()
    priors = fit.priors
    assumed = fit.assumed

    def held_parameter(place: int, unit: str) -> Parameter:
        reason = str(fit.held[place]) if place in fit.held else None
        return Parameter(float(fit.x[place]), None, unit, fixed=True, held_because=reason)

    def fitted_parameter(place: int, unit: str, positive: bool) -> Parameter:
        value = float(fit.x[place])
        stderr = float(errors.stderr[place])
        ends68, ends95 = interval_ends[place]
        interval68 = _interval(ends68, positive)
        interval95 = _interval(ends95, positive)
        systematic = {
            source: abs(float(shift.signed[place]))
            for source, shift in shifts.items()
            if np.isfinite(shift.signed[place])
        }
        prior = None
        if priors.weight[place]:
            prior = {"value": float(priors.value[place]), "error": float(1 / priors.weight[place])}
        total_error, total95 = total(value, stderr, interval95, systematic, positive)
        return Parameter(
            value=value,
            stderr=stderr,
            unit=unit,
            fixed=False,
            interval68=interval68,
            interval95=interval95,
            systematic=systematic,
            prior=prior,
            assumed=bool(assumed[place]),
            total_error=total_error,
            total95=total95,
        )

    parameters = {}
    length_unknown = fit.problem.length_unknown
    for place, name in fit.problem.keys().items():
        base_name = slot_name(place)[0]
        declared = PARAMETERS[base_name]
        if np.isnan(fit.stderr[place]):
            parameter = held_parameter(place, declared.unit)
        else:
            parameter = fitted_parameter(place, declared.unit, declared.never_negative)
        if length_unknown and base_name in ("z0", "drift"):
            parameter = in_other_unit(parameter, 1 / USUAL_LENGTH, "z/L")
        parameters[name] = parameter
    parameters |= _helix_constants(fit.problem)
    return dict(sorted(parameters.items(), key=lambda item: item[1].fixed))


def _interval(ends: Sequence[float], positive: bool) -> Interval:
    """Returns an interval with None for an infinite end. A `positive` one stops at zero."""
    low, high = (end if np.isfinite(end) else None for end in ends)
    return cut_at_zero((low, high), positive)


def _helix_constants(problem: Problem) -> dict[str, Parameter]:
    """Returns omega0, and the rise per base pair if a length rests on it. Neither is fitted."""
    of_points = problem.points.omega0
    omega0 = of_points[0] if of_points.min() == of_points.max() else problem.chain.omega0
    constants = {"omega0": Parameter(float(omega0), None, PARAMETERS["omega0"].unit, fixed=True)}
    if problem.sequenced.any():
        rise = problem.settings.parameters["rise"]
        constants["rise"] = Parameter(rise, None, PARAMETERS["rise"].unit, fixed=True)
    return constants


def describe_inputs(datasets: Sequence[Dataset], settings: Settings) -> tuple[dict[str, Any], ...]:
    """Returns a result's `inputs`: an entry for each table that was read."""
    by_source = {data.source: data for data in datasets}
    return tuple(
        {
            "path": source.path,
            "sha256": source.sha256,
            "sheet": source.sheet,
            "rows": source.rows,
            "rows_skipped": source.rows_skipped,
            "omega0": omega0_of(data, settings),
            "understood": list(source.understood),
        }
        for source, data in by_source.items()
    )
