"""The steps of a fit, in order. `start.build_problem` comes before them.

A step that changes nothing hands the fit on as it is. One that does change something fits again,
from where the last fit stood.
"""

from dataclasses import replace

import numpy as np

from ..errors import DataError
from ..settings.parameters import usual_range
from ..theory.rod import turns_per_sigma
from ..theory.terms import Array
from .estimate import IMPROVED, Estimate
from .evaluation import evaluate, twist_at
from .flanks import Flanks, fit_flanks, on_flanks
from .identifiability import Reason
from .melting import cut_at_melting, melting_torque
from .noise import first_levels, no_excess
from .outliers import outliers_of
from .plans import usual_start
from .problem import ABSOLUTE, BUCKLING, OUTLIER, Problem, per_molecule, slot
from .settling import settle
from .solution import Solution

_OUTLIER_PASSES = 4  # each pass finds smaller ones
_MELTING_SETTLED = 0.15  # a relative change of the torque: half the margin that the cut keeps
_WHOLE_CURVE_ROUNDS = 8  # between the crown and the flanks
_FAR_FROM_TOP = 0.005  # in sigma; a zero of turns further from the hat's top is a bad start
_UNTWISTED = 1e-3  # |sigma| whose effect on the extension is far below any noise
_NEAR_PRIOR = 0.5  # in errors of the prior; an A within this has not been moved by the data


def fit_problem(problem: Problem) -> Estimate:
    """Returns the fit of a problem, before its errors are assessed."""
    problem = _with_a_plausible_start(problem)
    problem, lengths = _with_lengths_from_untwisted_points(problem)
    crown = settle(_cut_where_the_start_shows_melting(problem), rough=True)
    crown = _cut_where_the_fit_shows_melting(problem, crown)
    crown = _with_A_held_if_unmeasurable(crown)
    crown, flanks = _cut_where_the_flanks_show_buckling(crown)
    crown = _finished(crown)
    crown = _without_outliers(crown)
    return _estimate(crown, flanks, lengths)


def fit_variant(problem: Problem, start: Array | None = None) -> Estimate:
    """Returns the fit of a variant of a fitted problem, which keeps its outliers and melting cut.

    The steps are those of `fit_problem`, less the ones that would decide on those two anew.
    """
    problem, lengths = _with_lengths_from_untwisted_points(problem)
    crown = settle(problem, start, rough=True)
    crown = _with_A_held_if_unmeasurable(crown)
    crown, flanks = _cut_where_the_flanks_show_buckling(crown)
    crown = _finished(crown)
    return _estimate(crown, flanks, lengths)


def _with_a_plausible_start(problem: Problem) -> Problem:
    """Returns the problem with absurd starting values of A, C and turn0 replaced.

    The cuts follow the start, so an absurd one can cut away the points that would correct it.
    """
    settings = problem.settings
    start = problem.start.copy()
    for name in ("A", "C"):
        place = slot(name)
        usual = usual_range(name, settings.polymer)
        is_absurd = not usual.low <= start[place] <= usual.high
        if is_absurd and problem.wanted[place] and name not in settings.priors:
            start[place] = usual_start(name, settings)

    lengths = per_molecule(start, "L")
    far_turns = _FAR_FROM_TOP * turns_per_sigma(np.asarray(problem.chain.omega0), lengths)
    for molecule, match in enumerate(problem.matches):
        place = slot("turn0", molecule)
        if match and problem.wanted[place] and abs(start[place] - match.top) > far_turns[molecule]:
            start[place] = match.top
    return replace(problem, start=start)


def _with_lengths_from_untwisted_points(problem: Problem) -> tuple[Problem, Solution | None]:
    """Returns the problem with L held at the fit of its untwisted points, and that fit.

    This is the paper's way, and is done only if the settings ask for it.
    """
    wanted_lengths = problem.mask_of("L") & problem.wanted
    can_fit_lengths = wanted_lengths.any() and (problem.points.kind == ABSOLUTE).any()
    if problem.settings.length_from != "untwisted" or not can_fit_lengths:
        return problem, None
    lengths = _fit_of_untwisted_points(problem)
    if lengths is None or not (lengths.free.mask & wanted_lengths).any():
        raise DataError(
            "L is to come from the untwisted points, but too few of them pass the cuts. Measure "
            'at sigma = 0, or set length_from = "all" under [fit].'
        )
    undetermined = np.flatnonzero(wanted_lengths & ~lengths.free.mask).tolist()
    held = dict.fromkeys(undetermined, Reason("L", "untwisted"))
    return replace(problem.holding(wanted_lengths, lengths.x), held=held), lengths


def _fit_of_untwisted_points(problem: Problem) -> Solution | None:
    """Returns the fit of A and the lengths to the untwisted extensions, or None if it fails."""
    sigma = twist_at(problem.points, problem.start)
    untwisted = (np.abs(sigma) <= _UNTWISTED) & (problem.points.kind <= ABSOLUTE)
    if untwisted.sum() < 2:
        return None
    wanted = (problem.mask_of("A") | problem.mask_of("L")) & problem.wanted
    try:
        return settle(replace(problem.with_points(untwisted), wanted=wanted))
    except DataError:
        return None


def _cut_where_the_start_shows_melting(problem: Problem) -> Problem:
    """Returns the problem cut clear of early melting, which could lead its first fit astray."""
    if not problem.settings.infer.melting:
        return problem
    return cut_at_melting(problem, melting_torque(problem, problem.start, first_levels(problem)))


def _cut_where_the_fit_shows_melting(problem: Problem, crown: Solution) -> Solution:
    """Returns the fit cut clear of the melting that the fitted rod shows. `problem` is uncut."""
    if not (problem.settings.infer.melting and crown.free.mask[slot("C")]):
        return crown
    torque = melting_torque(problem, crown.x, crown.levels)
    if _is_same_melting(crown.problem.melting, torque):
        return crown
    try:
        return settle(cut_at_melting(problem, torque), rough=True)
    except DataError:
        return crown


def _is_same_melting(before: float | None, now: float | None) -> bool:
    """Whether two melting torques call for the same cut. None stands for no early melting."""
    if before is None or now is None:
        return before is None and now is None
    return abs(now / before - 1) < _MELTING_SETTLED


def _with_A_held_if_unmeasurable(crown: Solution) -> Solution:
    """Returns the fit with A held, if only fine details of the model have moved it from its prior.

    At a single force, for example, small noise would give A a small error that means nothing.
    """
    place = slot("A")
    reason = crown.on_prior.get(place)
    if reason is None or not reason.is_structural:
        return crown
    error = crown.linear.shared_inverse[0, 0] ** 0.5  # A is the first column
    keeps_prior_error = error * crown.priors.weight[place] > IMPROVED
    keeps_prior_value = abs(crown.priors.residual(crown.x)[place]) < _NEAR_PRIOR
    if keeps_prior_error and keeps_prior_value:
        return crown
    problem = crown.problem.holding(crown.problem.mask_of("A"), crown.problem.priors.value)
    return settle(replace(problem, held=problem.held | {place: reason}), rough=True)


def _cut_where_the_flanks_show_buckling(crown: Solution) -> tuple[Solution, Flanks | None]:
    """Returns the fit with its buckling cut placed by the P of the flanks, and the flanks' fit.

    Unless the user asked for the whole curve, the flanks count only if they clearly show P, and P
    only places the cut, for which one pass is enough.
    """
    settings = crown.problem.settings
    if "P" in settings.fix:
        return crown, None
    if settings.whole_curve:
        return _crown_and_flanks_in_turn(crown)
    if not (settings.infer.P and settings.cuts.buckling and crown.free.mask[slot("C")]):
        return crown, None
    flanks = fit_flanks(crown)
    if flanks is None or not flanks.determine_P():
        return crown, None
    return _cut_by(flanks, crown), flanks


def _cut_by(flanks: Flanks, crown: Solution) -> Solution:
    """Returns the crown fitted again, with its cut placed by the P of these flanks."""
    problem = crown.problem.holding(crown.problem.mask_of("P"), flanks.x)
    return settle(problem, near=crown)


def _crown_and_flanks_in_turn(crown: Solution) -> tuple[Solution, Flanks | None]:
    """Returns the crown and the flanks of a whole-curve fit, once each agrees with the other."""
    flanks = fit_flanks(crown)
    selections = [crown.used.tobytes()]
    while flanks is not None and len(selections) < _WHOLE_CURVE_ROUNDS:
        next_crown = _cut_by(flanks, crown)
        next_flanks = fit_flanks(next_crown, near=flanks)
        if next_flanks is None:
            break
        crown, flanks = next_crown, next_flanks
        selection = crown.used.tobytes()
        if selection in selections:
            came_back_after_others = selection != selections[-1]
            return replace(crown, cycled=crown.cycled or came_back_after_others), flanks
        selections.append(selection)
    return crown, flanks


def _finished(crown: Solution) -> Solution:
    """Returns the fit taken to its end, if it is a rough one."""
    return settle(crown.problem, near=crown) if crown.rough else crown


def _without_outliers(crown: Solution) -> Solution:
    """Returns the fit without its outliers. It may clear the first suspects, or find others."""
    if not crown.problem.settings.infer.glitches:
        return crown
    points = crown.problem.points
    convicted = points.outlier
    if points.outlier.any():
        convicted, _ = points.suspects()
    for _pass in range(_OUTLIER_PASSES):
        outliers = outliers_of(crown, convicted)
        if np.array_equal(outliers, crown.problem.points.outlier):
            break
        crown = settle(crown.problem.with_outliers(outliers))
    return crown


def _estimate(crown: Solution, flanks: Flanks | None, lengths: Solution | None) -> Estimate:
    """Returns the fits of the crowns, the flanks and the lengths, put together."""
    problem, settings = crown.problem, crown.problem.settings
    held = crown.held | problem.held
    x = crown.x
    if flanks is not None:
        x = x.copy()
        x[slot("P")] = flanks.P_at(x)

    whole_curve = None
    if settings.whole_curve:  # then the points on the flanks count as used
        model = evaluate(problem, problem.points, x, cuts=True, whole=True)
        cut = np.where(model.coiled > 0, model.cut, crown.model.cut)
        if flanks is None and "P" not in settings.fix:
            cut[on_flanks(problem.points, model)] = BUCKLING
            if "P" not in settings.priors:
                held[slot("P")] = Reason("P", "crown")
        cut[crown.used] = 0
        cut[problem.points.outlier] = OUTLIER
        whole_curve = model._replace(cut=cut)
    return Estimate(crown, x, held, no_excess(len(crown.used)), whole_curve, flanks, lengths)
