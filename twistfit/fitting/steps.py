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
_MELTING_SETTLED = 0.15  # half the margin that the cut keeps
_WHOLE_CURVE_ROUNDS = 8  # between the crown and the flanks
_FAR = 0.005  # in sigma, from the top of the hat
_UNTWISTED = 1e-3  # |sigma| whose effect on the extension is far below any noise


def fit_problem(problem: Problem) -> Estimate:
    """Returns the fit of a problem, before its errors are assessed."""
    problem = _with_a_plausible_start(problem)
    problem, lengths = _with_lengths_from_untwisted_points(problem)
    crown = settle(_cut_where_the_start_shows_melting(problem), rough=True)
    crown = _cut_where_the_fit_shows_melting(problem, crown)
    crown = _with_A_held_if_unmeasurable(crown)
    crown, flanks = _cut_where_the_flanks_show_buckling(crown)
    crown = _without_outliers(_finished(crown))
    return _estimate(crown, flanks, lengths)


def fit_variant(problem: Problem, start: Array | None = None) -> Estimate:
    """Returns the fit of a variant of a fitted problem, with its outliers and melting cut."""
    problem, lengths = _with_lengths_from_untwisted_points(problem)
    crown = _with_A_held_if_unmeasurable(settle(problem, start, rough=True))
    crown, flanks = _cut_where_the_flanks_show_buckling(crown)
    return _estimate(_finished(crown), flanks, lengths)


def _with_a_plausible_start(problem: Problem) -> Problem:
    """Returns the problem with absurd starting values replaced.

    The cuts follow the start, so an absurd one can cut away the points that would correct it.
    """
    start, settings = problem.start.copy(), problem.settings
    for name in ("A", "C"):
        usual, at = usual_range(name, settings.polymer), slot(name)
        absurd = not usual.low <= start[at] <= usual.high
        if absurd and problem.wanted[at] and name not in settings.priors:
            start[at] = usual_start(name, settings)
    far = _FAR * turns_per_sigma(np.asarray(problem.chain.omega0), per_molecule(start, "L"))
    for molecule, match in enumerate(problem.matches):
        at = slot("turn0", molecule)
        if match and problem.wanted[at] and abs(start[at] - match.top) > far[molecule]:
            start[at] = match.top
    return replace(problem, start=start)


def _with_lengths_from_untwisted_points(problem: Problem) -> tuple[Problem, Solution | None]:
    """Returns the problem with L held at the fit of its untwisted points, and that fit.

    This is the paper's way, and is done only if the settings ask for it.
    """
    is_length = problem.only("L") & problem.wanted
    measured = is_length.any() and (problem.points.kind == ABSOLUTE).any()
    if problem.settings.length_from != "untwisted" or not measured:
        return problem, None
    sigma = twist_at(problem.points, problem.start)
    flat = (np.abs(sigma) <= _UNTWISTED) & (problem.points.kind <= ABSOLUTE)
    wanted = is_length.copy()
    wanted[slot("A")] = problem.wanted[slot("A")]
    try:
        untwisted = replace(problem.with_points(flat), wanted=wanted)
        first = settle(untwisted) if flat.sum() > 1 else None
    except DataError:
        first = None
    if first is None or not (first.free.mask & is_length).any():
        raise DataError(
            "L is to come from the untwisted points, but too few of them pass the cuts. Measure "
            'at sigma = 0, or set length_from = "all" under [fit].'
        )
    lost = np.flatnonzero(is_length & ~first.free.mask).tolist()
    held = dict.fromkeys(lost, Reason("L", "untwisted"))
    return replace(problem.holding(is_length, first.x), held=held), first


def _cut_where_the_start_shows_melting(problem: Problem) -> Problem:
    """Returns the problem cut clear of early melting, which could lead its first fit astray."""
    if not problem.settings.infer.melting:
        return problem
    return cut_at_melting(problem, melting_torque(problem, problem.start, first_levels(problem)))


def _cut_where_the_fit_shows_melting(problem: Problem, crown: Solution) -> Solution:
    """Returns the fit cut clear of the melting that the fitted rod shows. `problem` is uncut."""
    if not (problem.settings.infer.melting and crown.free.mask[slot("C")]):
        return crown
    before, now = crown.problem.melting, melting_torque(problem, crown.x, crown.levels)
    if before == now or (before and now and abs(now / before - 1) < _MELTING_SETTLED):
        return crown
    try:
        return settle(cut_at_melting(problem, now), rough=True)
    except DataError:
        return crown


def _with_A_held_if_unmeasurable(crown: Solution) -> Solution:
    """Returns the fit with A held, if only fine details of the model have moved it from its prior.

    At a single force, for example, small noise would give A a small error that means nothing.
    """
    problem, at = crown.problem, slot("A")
    why = crown.on_prior.get(at)
    if why is None or not why.is_structural:
        return crown
    error = crown.linear.shared_inverse[0, 0] ** 0.5
    if error * crown.priors.weight[at] > IMPROVED and abs(crown.priors.residual(crown.x)[at]) < 0.5:
        return crown
    problem = problem.holding(problem.only("A"), problem.priors.value)
    return settle(replace(problem, held=problem.held | {at: why}), rough=True)


def _finished(crown: Solution) -> Solution:
    """Returns the fit taken to its end, if it is a rough one."""
    return settle(crown.problem, near=crown) if crown.rough else crown


def _without_outliers(crown: Solution) -> Solution:
    """Returns the fit without its outliers. It may clear the first suspects, or find others."""
    if not crown.problem.settings.infer.glitches:
        return crown
    points = crown.problem.points
    convicted = points.suspects()[0] if points.outlier.any() else points.outlier
    for _ in range(_OUTLIER_PASSES):
        outliers = outliers_of(crown, convicted)
        if np.array_equal(outliers, crown.problem.points.outlier):
            break
        crown = settle(crown.problem.without(outliers))
    return crown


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
    if flanks is None or not flanks.show_P():
        return crown, None
    return _cut_by(flanks, crown), flanks


def _cut_by(flanks: Flanks, crown: Solution) -> Solution:
    """Returns the crown fitted again, with its cut placed by the P of these flanks."""
    problem = crown.problem.holding(crown.problem.only("P"), flanks.x)
    return settle(problem, near=crown)


def _crown_and_flanks_in_turn(crown: Solution) -> tuple[Solution, Flanks | None]:
    """Returns the crown and the flanks of a whole-curve fit, once each agrees with the other."""
    flanks, seen = fit_flanks(crown), [crown.used.tobytes()]
    while flanks is not None and len(seen) < _WHOLE_CURVE_ROUNDS:
        next_crown = _cut_by(flanks, crown)
        next_flanks = fit_flanks(next_crown, flanks)
        if next_flanks is None:
            break
        crown, flanks, selection = next_crown, next_flanks, next_crown.used.tobytes()
        if selection in seen:
            return replace(crown, cycled=crown.cycled or selection != seen[-1]), flanks
        seen.append(selection)
    return crown, flanks


def _estimate(crown: Solution, flanks: Flanks | None, lengths: Solution | None) -> Estimate:
    """Returns what the steps found, put together."""
    problem, x, model = crown.problem, crown.x, None
    settings, held = problem.settings, crown.held | problem.held
    if flanks is not None:
        x = x.copy()
        x[slot("P")] = flanks.P_at(x)
    if settings.whole_curve:  # then the points on the flanks count as used
        model = evaluate(problem, problem.points, x, cuts=True, whole=True)
        cut = np.where(model.coiled > 0, model.cut, crown.model.cut)
        if flanks is None and "P" not in settings.fix:
            cut[on_flanks(problem.points, model)] = BUCKLING
            if "P" not in settings.priors:
                held[slot("P")] = Reason("P", "crown")
        cut[crown.used], cut[problem.points.outlier] = 0, OUTLIER
        model = model._replace(cut=cut)
    return Estimate(crown, x, held, no_excess(len(crown.used)), model, flanks, lengths)
