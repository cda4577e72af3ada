"""A whole fit: estimate, intervals, systematic errors, comparisons, warnings."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..diagnostics import comparisons, tethers
from ..diagnostics.inputs import input_notices
from ..diagnostics.misfit import misfit_notices, shifted_centres
from ..diagnostics.plausibility import course_notices, parameter_notices
from ..errors import DataError, Notice
from ..fitting.estimate import Estimate, estimate
from ..fitting.problem import Problem, by_name, omega0_of, slot, slot_name
from ..fitting.start import build_problem, check_names
from ..measurements.dataset import Dataset
from ..settings import Settings
from ..settings.parameters import PARAMETERS
from ..uncertainty.intervals import Intervals, Progress, intervals
from ..uncertainty.scatter import scatter_between_molecules
from ..uncertainty.systematics import Systematic, systematics
from ..uncertainty.total import total
from .details import Details, Resampling
from .result import FitResult, Parameter

_C = slot("C")


def fit_datasets(
    datasets: Sequence[Dataset],
    settings: Settings,
    reading: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> FitResult:
    """One fit of all the data. `reading` are the options they were read with, for the record."""
    check_names(settings, list(by_name(datasets)))
    record = settings.to_dict() | {"reading": dict(reading or {})}
    notices = list(input_notices(datasets, settings))
    return fit_problem(build_problem(datasets, settings), record, notices, progress, compare=True)


def explained_estimate(problem: Problem) -> Estimate:
    """An estimate, or an error that also says what is visibly wrong with the curves."""
    try:
        return estimate(problem)
    except DataError as error:
        if centres := tethers.off_centre(problem):
            raise DataError(
                f"{error} {tethers.off_centre_notice(problem, centres).message}"
            ) from None
        raise


def fit_problem(
    problem: Problem,
    record: Mapping[str, Any],
    notices: list[Notice],
    progress: Progress | None,
    compare: bool,
) -> FitResult:
    """`compare` adds the refits under the lab method and of the flanks."""
    fit = explained_estimate(problem)
    errors = intervals(fit, progress)
    if tethers.may_be_nicked(fit) and (flat := tethers.nicked(problem)):
        notices.append(tethers.nicked_notice(problem, flat))
    if centres := shifted_centres(fit) | tethers.off_centre(problem):
        notices.append(tethers.off_centre_notice(problem, centres))
    if between := scatter_between_molecules(fit):
        for place, extra in between.items():
            errors = errors.widened(place, extra)
        notices.append(comparisons.scatter_notice(between))
    parts = comparisons.by_observable(fit)
    if scatter := comparisons.disagreement(fit.x[_C], parts):
        errors = errors.widened(_C, scatter)
        notices.append(comparisons.disagreement_notice(parts))
    notices += [*course_notices(fit, errors), *parameter_notices(fit, errors), *misfit_notices(fit)]
    lab = None
    if compare and comparisons.wants_cross_check(fit):
        lab = comparisons.lab_C(fit)
        notices += comparisons.preset_notices(comparisons.Value(fit.x[_C], errors.stderr[_C]), lab)
    if compare:
        notices += comparisons.plectoneme_notices(fit.x[slot("P")], comparisons.flank_P(fit))
    keys, residual = problem.keys(), fit.solution.residual
    bootstrap = Resampling(errors.resamples, errors.failed or 0) if errors.resamples else None
    shifts = systematics(fit)
    return FitResult(
        model=problem.settings.model,
        converged=fit.converged,
        parameters=describe_parameters(fit, errors, shifts),
        correlations={
            keys[place]: {keys[other]: r for other, r in row.items()}
            for place, row in fit.correlations.items()
        },
        chi2=float(residual @ residual) if fit.solution.points.has_error.any() else None,
        dof=fit.solution.dof,
        points_used=fit.points_used,
        points_total=problem.points.size,
        rms=fit.rms(),
        warnings=tuple(notices),
        settings=record,
        inputs=describe_inputs(problem.datasets, problem.settings),
        _details=Details(
            fit, {name: s.label for name, s in shifts.items()}, {}, parts, lab, bootstrap
        ),
    )


def describe_parameters(
    fit: Estimate, errors: Intervals, shifts: Mapping[str, Systematic]
) -> dict[str, Parameter]:
    """Every parameter that acts on the data, the fitted ones first."""
    ends = (fit.x[:, None, None] + errors.offsets).tolist()
    parameters = {}
    for place, key in fit.problem.keys().items():
        value, unit = float(fit.x[place]), PARAMETERS[slot_name(place)[0]].unit
        if np.isnan(fit.stderr[place]):
            parameters[key] = Parameter(value, None, unit, True, fit.held.get(place))
            continue
        interval68, interval95 = (
            (low if np.isfinite(low) else None, high if np.isfinite(high) else None)
            for low, high in ends[place]
        )
        systematic = {
            n: float(s.shift[place]) for n, s in shifts.items() if np.isfinite(s.shift[place])
        }
        stderr = float(errors.stderr[place])
        parameters[key] = Parameter(
            value,
            stderr,
            unit,
            False,
            None,
            interval68,
            interval95,
            systematic,
            None,
            False,
            *total(value, stderr, interval95, systematic),
        )
    rates = fit.problem.points.omega0
    omega0 = rates[0] if rates.min() == rates.max() else fit.problem.chain.omega0
    parameters["omega0"] = Parameter(float(omega0), None, PARAMETERS["omega0"].unit, True)
    return dict(sorted(parameters.items(), key=lambda item: item[1].fixed))


def describe_inputs(datasets: Sequence[Dataset], settings: Settings) -> tuple[dict[str, Any], ...]:
    """One entry per table that was read."""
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
        for source, data in {data.source: data for data in datasets}.items()
    )
