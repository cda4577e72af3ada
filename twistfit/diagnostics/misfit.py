"""Warnings that come from the residuals."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtr, chdtrc, stdtr

from ..errors import Level, Notice, counted, listed
from ..fitting.curve_effects import MODEL_ERROR
from ..fitting.estimate import Estimate
from ..fitting.evaluation import unit_length
from ..fitting.noise import RARE, group_of, variances_differ
from ..fitting.outliers import far_points
from ..fitting.problem import ABSOLUTE, FAMILIES, FAMILY_OF, Problem, per_molecule, slot
from ..theory.rod import turns_per_sigma
from ..theory.terms import Index, Mask
from .trends import trends

DOF_TO_SHOW_MISFIT = 5  # with fewer degrees of freedom, the residuals say too little to judge
_LARGE_RMS = 0.015  # in z/L: twice what the paper's own fit leaves
_LARGEST_MODEL_EFFECT = 2  # standard errors; no more of a residual is put down to the model
_FEWEST_CHI2_DOF = 0.5  # fewer round to none
# The scatter over the error bars. Many points make even a slight mismatch significant, but one
# within these limits hardly changes the parameters' errors.
_SCATTER_TOO_LARGE = 1.05
_SCATTER_TOO_SMALL = 0.9
_SLIGHT_SHIFT = 5e-4  # in sigma; a top that is off by less is not worth a warning
_LEAST_DISTINCT_SHARE = 1e-3  # of turn0's effect, which the fitted parameters cannot imitate
_FEWEST_NOISE_DOF = 3  # of a molecule whose noise is compared with the others'


def misfit_notices(fit: Estimate) -> Iterator[Notice]:
    """Yields every warning about a fit's residuals. Each says what was seen and what to try."""
    yield from _chi2_notices(fit)
    if fit.solution.noise_free().all():
        yield Notice(
            "noise-free",
            "The points lie on the model to rounding, so the statistical errors mean nothing. "
            "Measured data are never this smooth; check that this is not a fitted curve.",
        )
        return
    significant_trends = list(trends(fit))
    yield from (trend.notice for trend in significant_trends if trend.matters)
    rms = crown_rms(fit)
    if rms > _LARGE_RMS and (significant_trends or fit.excess.correlated):
        yield Notice(
            "misfit",
            f"The model does not describe the data: it misses by {rms:.2g} in z/L, and the "
            "residuals are not random.",
            cure="Do not use these values. Look at the residuals with --plot.",
        )
    elif rms > 2 * _LARGE_RMS and not fit.solution.points.has_error.all():
        yield Notice(
            "large-residuals",
            f"The residuals are {rms:.2g} in z/L, far above the usual noise.",
            cure="Unless the points are single frames, look at them with --plot before using the "
            "values.",
        )
    yield from _outlier_notices(fit)
    yield from _unequal_noise_notices(fit)
    yield from _correlation_notices(fit)


def crown_rms(fit: Estimate) -> float:
    """Returns the rms residual in z/L, without what the model's error at low force accounts for.

    A residual of force counts as it would at the curve's median slope. One at a force that a
    recording measured poorly counts as it would at the usual precision.
    """
    solution, points = fit.solution, fit.solution.points
    residual = points.measured - solution.used_model.predicted
    if solution.effects is not None:
        effect = solution.predicted_effects[points.curve, MODEL_ERROR]
        effect = np.clip(effect, -_LARGEST_MODEL_EFFECT, _LARGEST_MODEL_EFFECT)
        residual -= effect * solution.effects.design[:, MODEL_ERROR] / solution.weight
    residual /= unit_length(points, fit.x) * points.force_scatter_factor
    residual /= np.where(points.compliance > 0, points.spread, 1)
    of_extensions = residual[points.kind <= ABSOLUTE]
    return float(np.sqrt(np.mean(of_extensions**2))) if of_extensions.size else 0.0


def rows_named(problem: Problem, points: Index) -> str:
    """Returns the molecule and row of each of these points, as in 'bead1 row 7, bead2 row 30'."""
    rows = np.concatenate([data.row for data in problem.datasets])
    names = (problem.datasets[number].name for number in problem.points.dataset[points].tolist())
    return listed((f"{name} row {row}" for name, row in zip(names, rows[points], strict=True)), 6)


def _chi2_notices(fit: Estimate) -> Iterator[Notice]:
    """Yields a doubt if the points with error bars scatter by much more or less than those say."""
    solution, datasets = fit.solution, fit.problem.datasets
    has_error = solution.points.has_error
    chi2 = (solution.residual[has_error] ** 2).sum()
    dof = (1 - solution.linear.leverage()[has_error]).sum()
    if dof < _FEWEST_CHI2_DOF:
        return
    factor = np.sqrt(chi2 / dof)
    commonest_family = np.bincount(FAMILY_OF[solution.points.kind[has_error]]).argmax()
    role = FAMILIES[int(commonest_family)]
    finding = f"chi2 is {chi2:.4g} for {dof:.0f} degrees of freedom"
    if chdtrc(dof, chi2) < RARE and factor > _SCATTER_TOO_LARGE:
        yield Notice(
            "chi2",
            f"{finding}.",
            cure="The error bars are too small or the model does not describe the data, and "
            f"the parameters' errors are too small by a factor of about {factor:.2g}. To take the "
            f"noise from the residuals instead, use --column {role}_error=none.",
        )
    elif all(data.reduction for data in datasets):
        return  # a recording's error bars are twistfit's own, and err on the large side
    elif chdtr(dof, chi2) < RARE and factor < _SCATTER_TOO_SMALL:
        if all(data.repeats is not None for data in datasets):
            cure = "Check the standard deviations and their counts."
        else:
            cure = f"If they are standard deviations, say so with --column {role}_sd=HEADER."
        yield Notice(
            "chi2", f"{finding}, so the error bars are larger than the scatter.", cure=cure
        )


def _outlier_notices(fit: Estimate) -> Iterator[Notice]:
    """Yields a doubt if points that were fitted lie far from the others."""
    if fit.solution.dof < DOF_TO_SHOW_MISFIT:
        return
    far = far_points(fit.solution)
    if far.size:
        yield Notice(
            "outliers",
            f"{counted(len(far), 'point')} far from the fit may be pulling it: "
            f"{rows_named(fit.problem, far)}.",
            cure="Check those rows. To leave one out, start its line with #.",
        )


def _unequal_noise_notices(fit: Estimate) -> Iterator[Notice]:
    """Yields a doubt for each observable in which molecules of equal weight differ in noise."""
    problem, solution = fit.problem, fit.solution
    if problem.settings.weights != "equal" or len(problem.molecules) < 2:
        return
    # A group is one family of observables of one molecule.
    group = group_of(solution.points)
    lacks_error = ~solution.points.has_error
    squares = np.bincount(group, lacks_error * solution.noise**2)
    dof = np.bincount(group, lacks_error * (1 - solution.leverage))
    molecule_of_group, family_of_group = np.divmod(np.arange(len(dof)), len(FAMILIES))
    for family in range(len(FAMILIES)):
        compared = np.flatnonzero((dof >= _FEWEST_NOISE_DOF) & (family_of_group == family))
        if not variances_differ(squares[compared], dof[compared]):
            continue
        noise = np.sqrt(squares[compared] / dof[compared])
        noisiest = problem.molecules[molecule_of_group[compared[noise.argmax()]]]
        quietest = problem.molecules[molecule_of_group[compared[noise.argmin()]]]
        options = 'weights = "molecule" in a config'
        if not problem.settings.infer.turns:
            options = f"--config lab, or {options}"
        yield Notice(
            "unequal-noise",
            f"{noisiest} is {noise.max() / noise.min():.1f} times as noisy as {quietest}, but "
            f"their points have the same weight. Use {options}.",
        )


def _correlation_notices(fit: Estimate) -> Iterator[Notice]:
    """Yields a warning if neighbouring residuals are correlated; in a mixed model, a remark."""
    correlated = fit.excess.correlated
    if not correlated:
        return
    errors = fit.problem.settings.errors
    names = dict.fromkeys(fit.problem.datasets[number].name for number in correlated)
    yield Notice(
        "correlated-residuals",
        f"Neighbouring residuals of {listed(names, 4)} are correlated, so that up to "
        f"{max(correlated.values()):.0f} points count as one.",
        cure="The errors allow for that. Drift or a slight misfit can cause it; "
        "look at the residuals with --plot.",
        level=Level.REMARK if errors.curve_height or errors.curve_force else None,
    )


def shifted_centres(fit: Estimate) -> dict[int, float]:
    """Returns the turn0 that the residuals call for, by molecule, where the held one is wrong.

    This is a score test: the residuals are regressed on the model's slope with turn0, without a
    refit, and the shift is tested with Student's t.
    """
    problem, solution = fit.problem, fit.solution
    testable = _has_testable_centre(fit)
    if not testable.any() or solution.dof < DOF_TO_SHOW_MISFIT or np.isnan(fit.stderr[slot("C")]):
        return {}
    molecule = solution.points.molecule
    molecules = len(problem.molecules)
    slope = solution.whiten(solution.held_slopes["turn0"][:, None])
    # A lone molecule's fitted parameters have already taken up what they can of a shift.
    regressor = (
        solution.linear.unexplained(slope)[: len(slope), 0] if molecules == 1 else slope[:, 0]
    )
    information = np.bincount(molecule, regressor**2, molecules)
    score = np.bincount(molecule, regressor * solution.residual, molecules)
    score_variance = np.bincount(molecule, regressor**2 * fit.excess.variance, molecules)
    shift = score / np.maximum(information, 1e-300)
    chance = 2 * stdtr(solution.dof, -np.abs(score) / np.sqrt(np.maximum(score_variance, 1e-300)))

    length = per_molecule(solution.x, "L")
    matters = np.abs(shift) / turns_per_sigma(problem.chain.omega0, length) > _SLIGHT_SHIFT
    whole_information = np.bincount(molecule, slope[:, 0] ** 2, molecules)
    distinct = information > _LEAST_DISTINCT_SHARE * whole_information
    shifted = testable & matters & distinct & (chance < RARE / molecules)
    turn0 = per_molecule(solution.x, "turn0")
    return {m: float(turn0[m] + shift[m]) for m in np.flatnonzero(shifted).tolist()}


def _has_testable_centre(fit: Estimate) -> Mask:
    """Returns, for each molecule, whether the settings hold its turn0 and the data can check it."""
    problem = fit.problem
    not_fitted = per_molecule(problem.exists & ~problem.wanted, "turn0")
    undetermined = np.isin(np.flatnonzero(problem.mask_of("turn0")), list(fit.held))
    one_sided = np.array([match is not None and not match.both_sides for match in problem.matches])
    testable: Mask = not_fitted & ~undetermined & ~one_sided
    return testable
