"""The steps of a fit, and its retries. Each function calls the one below it.

1. `fit_problem` leaves out outliers, and fits again until they stand.
2. `_clear_of_melting` moves the denaturation cut in if the curves level off early.
3. `_with_the_top_in_place` holds turn0 if it ran away from the top of the hat.
4. `_from_a_sound_start` tries the usual starting values beside absurd ones.
5. `fit_once` takes L from the untwisted points if asked to, and holds an A that cannot be measured.
6. `_settle_with_flanks` moves the buckling cut to the P that the flanks show.
7. `selection.settle` selects points, weighs them and solves, until all three stand.

`start.build_problem` comes before all these. A variant of a fit starts at step 5.
"""

from dataclasses import replace

import numpy as np

from ..errors import DataError
from ..settings.parameters import usual_range
from ..theory.cuts import CUT_NAMES
from ..theory.terms import Array
from .estimate import Estimate
from .evaluation import evaluate, twist_at
from .flanks import P_SETTLED, Flanks, fit_flanks, on_flanks
from .identifiability import Reason
from .melting import cut_at_melting, melting_torque
from .noise import first_levels, no_excess
from .outliers import judged
from .plans import usual_start
from .problem import ABSOLUTE, OUTLIER, Problem, per_molecule, slot
from .selection import settle
from .solution import Solution

_PASSES = 4  # over the outliers; each pass finds smaller ones
_MELTING_SETTLED = 0.15  # half the margin that the cut keeps
_ROUNDS = 8  # between the crown and the flanks
_ASTRAY = 0.015  # in sigma, about the width of a crown
_FAR = 0.005  # in sigma, from the top of the hat
_UNTWISTED = 1e-3  # |sigma| whose effect on the extension is far below any noise


def fit_problem(problem: Problem) -> Estimate:
    """Suspects are left out at first. The fit then clears or confirms them, and may find more."""
    fit = _clear_of_melting(problem)
    problem, points = problem.under(fit.problem.settings), problem.points
    problem = replace(problem, melting=fit.problem.melting)
    if not problem.settings.infer.glitches:
        return fit
    left_out = points.outlier
    sure = points.suspects()[0] if left_out.any() else left_out
    for _ in range(_PASSES):
        if np.array_equal(outliers := judged(fit.solution, sure), left_out):
            break
        left_out = outliers
        fit = _with_the_top_in_place(problem.without(left_out))
    return fit


def _clear_of_melting(problem: Problem) -> Estimate:
    """Melted points inside the cut can lead a fit astray, so the cut is placed before it too."""
    if not problem.settings.infer.melting:
        return _with_the_top_in_place(problem)
    first = melting_torque(problem, problem.start, first_levels(problem))
    fit = _with_the_top_in_place(cut_at_melting(problem, first))
    if not fit.solution.free.mask[slot("C")]:
        return fit
    second = melting_torque(problem, fit.x, fit.solution.levels)
    if first == second or (first and second and abs(second / first - 1) < _MELTING_SETTLED):
        return fit
    try:
        return _with_the_top_in_place(cut_at_melting(problem, second))
    except DataError:
        return fit


def _with_the_top_in_place(problem: Problem) -> Estimate:
    """On data that the model misses, turn0 and 1/C can run off together. The hat's top cannot."""
    loose = problem.only("turn0") & problem.wanted
    per_molecule(loose, "turn0")[:] &= [match is not None for match in problem.matches]
    if not (problem.settings.infer.turns and loose.any()):
        return _from_a_sound_start(problem)
    try:
        fit = _from_a_sound_start(problem)
    except DataError:
        pass
    else:
        moved = per_molecule(fit.x, "turn0") - per_molecule(problem.start, "turn0")
        per_molecule(loose, "turn0")[:] &= np.abs(moved) * _sigma_per_turn(problem) > _ASTRAY
        if not loose.any():
            return fit
    fit = _from_a_sound_start(problem.holding(loose, problem.start))
    why = Reason("turn0", "astray")
    return replace(fit, held=fit.held | dict.fromkeys(np.flatnonzero(loose).tolist(), why))


def _from_a_sound_start(problem: Problem) -> Estimate:
    """The cuts follow the start, so an absurd one can cut away the points that would correct it."""
    start, settings, odd = problem.start.copy(), problem.settings, []
    for name in ("A", "C"):
        usual, at = usual_range(name, settings.polymer), slot(name)
        if (
            problem.wanted[at]
            and name not in settings.priors
            and not usual.low <= start[at] <= usual.high
        ):
            start[at] = usual_start(name, settings)
            odd.append(at)
    per_turn = _sigma_per_turn(problem)
    for molecule, match in enumerate(problem.matches):
        at = slot("turn0", molecule)
        if match and problem.wanted[at] and abs(start[at] - match.top) * per_turn[molecule] > _FAR:
            start[at] = match.top
            odd.append(at)
    if not odd:
        return fit_once(problem)
    try:
        sound = fit_once(replace(problem, start=start))
    except DataError:
        return fit_once(problem)
    try:
        own = fit_once(problem)
    except DataError:
        return sound
    # The user's start stands if it leads as far: the molecule may really be unlike DNA.
    lost = any(at in own.held and at not in sound.held for at in odd)
    worse = own.points_used < 0.5 * sound.points_used or (own.rms() or 0) > 2 * (sound.rms() or 0)
    return sound if lost or worse or not own.converged else own


def fit_once(problem: Problem, start: Array | None = None) -> Estimate:
    """Fits the problem as its settings say, from one start and with the outliers that it marks."""
    settings = problem.settings
    lengths, held = None, dict[int, Reason]()
    if settings.length_from == "untwisted":
        problem, lengths, held = _lengths_from_untwisted(problem)
    fits_P = settings.whole_curve or (settings.infer.P and settings.cuts.buckling)
    fits_P &= "P" not in settings.fix
    solution, flanks = settle(problem, start), None
    if fits_P:
        solution, flanks = _settle_with_flanks(solution)
    if fits_P and flanks is None and settings.whole_curve and "P" not in settings.priors:
        held[slot("P")] = Reason("P", "crown")
    fit = Estimate(
        solution, solution.x if flanks is None else flanks.x, solution.held | held,
        no_excess(len(solution.used)), solution.model, flanks, lengths,
    )  # fmt: skip
    if overruled := _overruled(fit):
        again = fit_once(problem.holding(problem.only("A"), problem.priors.value), start)
        return replace(again, held=again.held | overruled)
    return _with_flank_points(fit) if settings.whole_curve else fit


def _settle_with_flanks(solution: Solution) -> tuple[Solution, Flanks | None]:
    """The crown's cut depends on P, and P on the crown, so the two take turns.

    Unless the user asked for the whole curve, flanks count only if they clearly show P.
    """
    problem = solution.problem

    def flanks_of(solution: Solution, near: Flanks | None = None) -> Flanks | None:
        if problem.settings.whole_curve:
            return fit_flanks(solution, near)
        flanks = fit_flanks(solution, near) if solution.free.mask[slot("C")] else None
        return flanks if flanks is not None and flanks.show_P() else None

    flanks = flanks_of(solution)
    seen = [solution.used.tobytes()]
    while flanks is not None and len(seen) < _ROUNDS:
        moved = replace(problem, start=np.where(problem.only("P"), flanks.x, problem.start))
        crown = settle(moved, solution.x, solution.levels)
        again = flanks_of(crown, flanks)
        if again is None:
            break
        solution, flanks = crown, again
        if (
            problem.settings.infer.P
            and abs(flanks.x[slot("P")] / crown.x[slot("P")] - 1) < P_SETTLED
        ):
            break
        if solution.used.tobytes() in seen:
            cycled = solution.used.tobytes() != seen[-1]
            return replace(solution, cycled=solution.cycled or cycled), flanks
        seen.append(solution.used.tobytes())
    return solution, flanks


def _lengths_from_untwisted(problem: Problem) -> tuple[Problem, Solution | None, dict[int, Reason]]:
    """The paper's way: A and L from the worm-like chain, then L is held."""
    is_length = problem.only("L") & problem.wanted
    if not (is_length.any() and (problem.points.kind == ABSOLUTE).any()):
        return problem, None, {}
    sigma = twist_at(problem.points, problem.start)
    flat = (np.abs(sigma) <= _UNTWISTED) & (problem.points.kind <= ABSOLUTE)
    wanted = is_length.copy()
    wanted[slot("A")] = problem.wanted[slot("A")]
    try:
        first = (
            settle(replace(problem.with_points(flat), wanted=wanted)) if flat.sum() > 1 else None
        )
    except DataError:
        first = None
    if first is None or not (first.free.mask & is_length).any():
        raise DataError(
            "L is to come from the untwisted points, but too few of them pass the cuts. Measure "
            'at sigma = 0, or set length_from = "all" under [fit].'
        )
    lost = np.flatnonzero(is_length & ~first.free.mask).tolist()
    return problem.holding(is_length, first.x), first, dict.fromkeys(lost, Reason("L", "untwisted"))


def _overruled(fit: Estimate) -> dict[int, Reason]:
    """Where only fine details of the model could give A, precise data would seem to. Not so."""
    at, solution = slot("A"), fit.solution
    if at not in solution.on_prior or not solution.on_prior[at].is_structural:
        return {}
    stays = fit.assumed[at] and abs(solution.priors.residual(fit.x)[at]) < 0.5
    return {} if stays else {at: solution.on_prior[at]}


def _with_flank_points(result: Estimate) -> Estimate:
    """In a whole-curve fit the points on the flanks count as used."""
    solution, problem, flanks = result.solution, result.problem, result.flanks
    model = evaluate(problem, problem.points, result.x, cuts=True, whole=True)
    cut = np.where(model.coiled > 0, model.cut, solution.model.cut)
    if flanks is None and "P" not in problem.settings.fix:
        cut[on_flanks(problem.points, model)] = CUT_NAMES.index("buckling") + 1
    cut[solution.used], cut[problem.points.outlier] = 0, OUTLIER
    return replace(result, model=model._replace(cut=cut))


def _sigma_per_turn(problem: Problem) -> Array:
    """Of each molecule, at its starting length."""
    return 2 * np.pi / (problem.chain.omega0 * per_molecule(problem.start, "L"))
