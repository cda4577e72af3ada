"""A whole fit: estimate, intervals, systematic errors, comparisons, warnings."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from ..diagnostics import comparisons, tethers
from ..diagnostics.bare_dna import unlike_bare_dna
from ..diagnostics.causes import explained, lab_can_fit, lab_fit
from ..diagnostics.inputs import input_notices
from ..diagnostics.misfit import misfit_notices, shifted_centres
from ..diagnostics.nicks import find_nicks
from ..diagnostics.offsets import offset_notices
from ..diagnostics.plausibility import course_notices, parameter_notices
from ..diagnostics.trust import on_trust
from ..errors import DataError, Level, Notice
from ..fitting.estimate import Estimate
from ..fitting.gathering import by_name, omega0_of
from ..fitting.molecule import USUAL_LENGTH
from ..fitting.plans import check_names
from ..fitting.problem import Problem, slot, slot_name
from ..fitting.start import build_problem
from ..measurements.dataset import Dataset
from ..settings import Settings
from ..settings.parameters import PARAMETERS
from ..uncertainty.allowances import estimate
from ..uncertainty.assessment import assess
from ..uncertainty.intervals import Intervals, Progress
from ..uncertainty.observables import Value
from ..uncertainty.sources import from_priors
from ..uncertainty.systematics import Systematic
from ..uncertainty.total import cut_at_zero, total
from .result import Fit, Parameter, in_other_unit
from .views.details import Details, Resampling
from .views.maxwell import maxwell_of

_C = slot("C")


def fit_datasets(
    datasets: Sequence[Dataset],
    settings: Settings,
    reading: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> Fit:
    """One fit of all the data. `reading` are the options they were read with, for the record."""
    check_names(settings, list(by_name(datasets)))
    record = settings.to_dict() | {"reading": dict(reading or {})}
    notices = list(input_notices(datasets, settings))
    return fit_molecules(datasets, settings, record, notices, progress, compare=True)


def fit_up_to_nicks(
    datasets: Sequence[Dataset], settings: Settings
) -> tuple[Estimate, Sequence[Dataset], list[Notice]]:
    """Returns the fit, the Datasets that it is of, and what there is to say of nicked tethers."""
    problem = build_problem(datasets, settings)
    fit = _estimate_or_refusal(problem)
    nicks = find_nicks(problem, fit if isinstance(fit, Estimate) else None, datasets)
    if nicks.truncated is not None:
        datasets, problem = nicks.truncated, build_problem(nicks.truncated, settings)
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
    for notice in tethers.double_tethers(problem):
        return DataError(notice.message)
    hints = [str(error)]
    if centres := tethers.off_centre(problem):
        hints.append(tethers.off_centre_notice(problem, centres).message)
    hints += [n.message for n in tethers.sense_notices(problem) if n.level is Level.FAULT]
    if lab_can_fit(datasets, problem.settings):
        hints.append("--config lab fits these data.")
    return DataError(" ".join(hints))


def _tether_notices(fit: Estimate) -> Iterator[Notice]:
    problem = fit.problem
    yield from tethers.double_tethers(problem)
    yield from tethers.odd_lengths(problem)
    yield from tethers.sense_notices(problem)
    if centres := shifted_centres(fit) | tethers.off_centre(problem):
        yield tethers.off_centre_notice(problem, centres)


def fit_molecules(
    datasets: Sequence[Dataset],
    settings: Settings,
    record: Mapping[str, Any],
    said: list[Notice],
    progress: Progress | None,
    compare: bool,
) -> Fit:
    """`said` are notices about the inputs. `compare` adds the refits by other methods."""
    fit, datasets, nicks = fit_up_to_nicks(datasets, settings)
    problem = fit.problem
    errors, shifts, scatters, widened, parts, disagree = assess(fit, progress)
    notices = [*nicks, *_tether_notices(fit), *comparisons.scatter_notices(fit, scatters, widened)]
    maxwell = maxwell_of(fit)
    if disagree:
        notices.append(comparisons.disagreement_notice(fit, parts, maxwell))
    notices += [*course_notices(fit, errors), *parameter_notices(fit, errors), *misfit_notices(fit)]
    notices += unlike_bare_dna(fit)
    lab, under_lab = None, cache(partial(lab_fit, datasets, settings))
    if compare and comparisons.wants_cross_check(fit):
        lab = comparisons.measured_C(under_lab())
        notices += comparisons.preset_notices(Value(fit.x[_C], errors.stderr[_C]), lab)
    if compare:
        notices += comparisons.plectoneme_notices(fit.x[slot("P")], comparisons.flank_P(fit))
    notices, misfit = explained(fit, datasets, notices, under_lab if compare else None)
    notices = [*said, *notices, *offset_notices(fit, shifts)]
    keys, residual = problem.keys(), fit.solution.all_residuals
    bootstrap = Resampling(errors.resamples, errors.failed or 0) if errors.resamples else None
    common = {
        keys[at]: float(shift) for at, shift in enumerate(from_priors(fit)) if shift and at in keys
    }
    return Fit(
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
        inputs=describe_inputs(datasets, settings),
        _details=Details(
            fit,
            shifts,
            on_trust(fit),
            common,
            parts,
            lab,
            bootstrap,
            misfit,
            maxwell,
        ),
    )


def describe_parameters(
    fit: Estimate, errors: Intervals, shifts: Mapping[str, Systematic]
) -> dict[str, Parameter]:
    """Every parameter that acts on the data, the fitted ones first."""
    ends = (fit.x[:, None, None] + errors.offsets).tolist()
    parameters, priors, assumed = {}, fit.priors, fit.assumed
    for place, key in fit.problem.keys().items():
        value, unit = float(fit.x[place]), PARAMETERS[slot_name(place)[0]].unit
        if np.isnan(fit.stderr[place]):
            parameters[key] = Parameter(
                value, None, unit, True, str(fit.held[place]) if place in fit.held else None
            )
            continue
        positive = PARAMETERS[slot_name(place)[0]].never_negative
        interval68, interval95 = (
            cut_at_zero(
                (low if np.isfinite(low) else None, high if np.isfinite(high) else None), positive
            )
            for low, high in ends[place]
        )
        systematic = {
            n: abs(float(s.signed[place]))
            for n, s in shifts.items()
            if np.isfinite(s.signed[place])
        }
        stderr, prior = float(errors.stderr[place]), None
        if priors.weight[place]:
            prior = {"value": float(priors.value[place]), "error": float(1 / priors.weight[place])}
        parameters[key] = Parameter(
            value,
            stderr,
            unit,
            False,
            None,
            interval68,
            interval95,
            systematic,
            prior,
            bool(assumed[place]),
            *total(value, stderr, interval95, systematic, positive),
        )
    if fit.problem.length_unknown:
        for place, key in fit.problem.keys().items():
            if slot_name(place)[0] in ("z0", "drift"):
                parameters[key] = in_other_unit(parameters[key], 1 / USUAL_LENGTH, "z/L")
    rates = fit.problem.points.omega0
    omega0 = rates[0] if rates.min() == rates.max() else fit.problem.chain.omega0
    parameters["omega0"] = Parameter(float(omega0), None, PARAMETERS["omega0"].unit, True)
    if fit.problem.sequenced.any():
        rise = fit.problem.settings.parameters["rise"]
        parameters["rise"] = Parameter(rise, None, PARAMETERS["rise"].unit, True)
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
