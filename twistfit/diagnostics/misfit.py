"""Warnings that come from the residuals."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtr, chdtrc, stdtr

from ..errors import Level, Notice, counted, listed
from ..fitting.curve_effects import MODEL_ERROR
from ..fitting.estimate import Estimate
from ..fitting.evaluation import unit_length
from ..fitting.noise import RARE, group_of, unequal
from ..fitting.outliers import far_points
from ..fitting.problem import ABSOLUTE, FAMILIES, FAMILY_OF, Problem, per_molecule, slot
from ..theory.rod import turns_per_sigma
from ..theory.terms import Index
from .trends import trends

_LARGE_RMS = 0.015  # in z/L: twice what the paper's own fit leaves


def misfit_notices(fit: Estimate) -> Iterator[Notice]:
    """Each says what was seen and what to try."""
    solution, points = fit.solution, fit.solution.points
    yield from _chi2(fit)
    if solution.noise_free().all():
        yield Notice(
            "noise-free",
            "The points lie on the model to rounding, so the statistical errors mean nothing. "
            "Measured data are never this smooth; check that this is not a fitted curve.",
        )
        return
    found = list(trends(fit))
    yield from (trend.notice for trend in found if trend.matters)
    rms = crown_rms(fit)
    if rms > _LARGE_RMS and (found or fit.excess.correlated):
        yield Notice(
            "misfit",
            f"The model does not describe the data: it misses by {rms:.2g} in z/L, and the "
            "residuals are not random.",
            cure="Do not use these values. Look at the residuals with --plot.",
        )
    elif rms > 2 * _LARGE_RMS and not points.has_error.all():
        yield Notice(
            "large-residuals",
            f"The residuals are {rms:.2g} in z/L, far above the usual noise.",
            cure="Unless the points are single frames, look at them with --plot before using the "
            "values.",
        )
    yield from _outliers(fit)
    yield from _unequal_noise(fit)
    if fit.excess.correlated:
        errors = fit.problem.settings.errors
        names = dict.fromkeys(fit.problem.datasets[number].name for number in fit.excess.correlated)
        yield Notice(
            "correlated-residuals",
            f"Neighbouring residuals of {listed(names, 4)} are correlated, so that up to "
            f"{max(fit.excess.correlated.values()):.0f} points count as one.",
            cure="The errors allow for that. Drift or a slight misfit can cause it; "
            "look at the residuals with --plot.",
            level=Level.REMARK if errors.curve_height or errors.curve_force else None,
        )


def crown_rms(fit: Estimate) -> float:
    """Returns the rms residual in z/L, without what the model's error at low force accounts for.

    A residual of force counts as it would at the curve's median slope.
    """
    solution, points = fit.solution, fit.solution.points
    residual = points.measured - solution.known.predicted
    if (effects := solution.effects) is not None:
        effect = np.clip(solution.curve_effects[points.curve, MODEL_ERROR], -2, 2)
        residual -= effect * effects.design[:, MODEL_ERROR] / solution.weight
    residual /= unit_length(points, fit.x)
    residual /= np.where(points.compliance > 0, points.spread, 1)
    own = residual[points.kind <= ABSOLUTE]
    return float(np.sqrt(np.mean(own**2))) if own.size else 0.0


def _chi2(fit: Estimate) -> Iterator[Notice]:
    known = fit.solution.points.has_error
    chi2 = (fit.solution.residual[known] ** 2).sum()
    dof = (1 - fit.solution.linear.leverage()[known]).sum()
    if dof < 0.5:
        return
    factor = np.sqrt(chi2 / dof)
    role = FAMILIES[int(np.bincount(FAMILY_OF[fit.solution.points.kind[known]]).argmax())]
    stated = f"chi2 is {chi2:.4g} for {dof:.0f} degrees of freedom"
    if chdtrc(dof, chi2) < RARE and factor > 1.05:
        yield Notice(
            "chi2",
            f"{stated}.",
            cure="The error bars are too small or the model does not describe the data, and "
            f"the parameters' errors are too small by a factor of about {factor:.2g}. To take the "
            f"noise from the residuals instead, use --column {role}_error=none.",
        )
    elif all(data.reduction for data in fit.problem.datasets):
        return  # a recording's error bars are twistfit's own, and err on the large side
    elif chdtr(dof, chi2) < RARE and factor < 0.9:
        from_repeats = all(data.repeats is not None for data in fit.problem.datasets)
        yield Notice(
            "chi2",
            f"{stated}, so the error bars are larger than the scatter.",
            cure="Check the standard deviations and their counts."
            if from_repeats
            else f"If they are standard deviations, say so with --column {role}_sd=HEADER.",
        )


def shifted_centres(fit: Estimate) -> dict[int, float]:
    """The turn0 that each molecule's residuals call for, where it is clearly not the held one."""
    solution, points = fit.solution, fit.solution.points
    count = len(fit.problem.molecules)
    open_ = per_molecule(fit.problem.exists & ~fit.problem.wanted, "turn0")
    open_ = open_ & ~np.isin(np.flatnonzero(fit.problem.only("turn0")), list(fit.held))
    open_ &= np.array([not match or match.both_sides for match in fit.problem.matches])
    if not open_.any() or solution.dof < 5 or np.isnan(fit.stderr[slot("C")]):
        return {}
    slope = solution.whiten(solution.held_slopes["turn0"][:, None])
    rest = solution.linear.unexplained(slope)[: len(slope), 0] if count == 1 else slope[:, 0]
    size, pull, noise = (
        np.bincount(points.molecule, values, count)
        for values in (rest**2, rest * solution.residual, rest**2 * fit.excess.variance)
    )
    shift = pull / np.maximum(size, 1e-300)
    chance = 2 * stdtr(solution.dof, -np.abs(pull) / np.sqrt(np.maximum(noise, 1e-300)))
    length, turn0 = per_molecule(solution.x, "L"), per_molecule(solution.x, "turn0")
    matters = np.abs(shift) / turns_per_sigma(fit.problem.chain.omega0, length) > 5e-4
    distinct = size > 1e-3 * np.bincount(points.molecule, slope[:, 0] ** 2, count)
    found = open_ & matters & distinct & (chance < RARE / count)
    return {m: float(turn0[m] + shift[m]) for m in np.flatnonzero(found).tolist()}


def rows_named(problem: Problem, points: Index) -> str:
    """'bead1 row 7, bead2 row 30'."""
    rows = np.concatenate([data.row for data in problem.datasets])
    names = (problem.datasets[number].name for number in problem.points.dataset[points].tolist())
    return listed((f"{name} row {row}" for name, row in zip(names, rows[points], strict=True)), 6)


def _outliers(fit: Estimate) -> Iterator[Notice]:
    """Yields a doubt if points that were fitted lie far from the others."""
    if fit.solution.dof < 5 or not (far := far_points(fit.solution)).size:
        return
    count, rows = counted(len(far), "point"), rows_named(fit.problem, far)
    cure = "Check those rows. To leave one out, start its line with #."
    yield Notice("outliers", f"{count} far from the fit may be pulling it: {rows}.", cure=cure)


def _unequal_noise(fit: Estimate) -> Iterator[Notice]:
    points = fit.solution.points
    if fit.problem.settings.weights != "equal" or len(fit.problem.molecules) < 2:
        return
    group, unknown = group_of(points), ~points.has_error
    squares = np.bincount(group, unknown * fit.solution.noise**2)
    dof = np.bincount(group, unknown * (1 - fit.solution.leverage))
    for family in range(len(FAMILIES)):
        own = np.flatnonzero((dof >= 3) & (np.arange(len(dof)) % len(FAMILIES) == family))
        if unequal(squares[own], dof[own]):
            noise = np.sqrt(squares[own] / dof[own])
            loud, quiet = (
                fit.problem.molecules[own[place] // len(FAMILIES)]
                for place in (noise.argmax(), noise.argmin())
            )
            yield Notice(
                "unequal-noise",
                f"{loud} is {noise.max() / noise.min():.1f} times as noisy as {quiet}, but their "
                "points have the same weight. Use "
                + "--config lab, or " * (not fit.problem.settings.infer.turns)
                + 'weights = "molecule" in a config.',
            )
