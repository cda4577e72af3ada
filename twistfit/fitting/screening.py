"""The fit that a user gets: it gets over a poor start, and leaves out glitches."""

from dataclasses import replace

import numpy as np

from ..curves.outliers import suspects
from ..errors import DataError
from ..settings.parameters import usual_range
from ..theory.terms import Array, Mask
from .estimate import Estimate, estimate
from .evaluation import evaluate
from .identifiability import explanation
from .outliers import judged
from .plans import usual_start
from .problem import Problem, per_molecule, slot

_PASSES = 4
_ASTRAY = 0.015  # in sigma, about the width of a crown
_FAR = 0.005  # in sigma, from the top of the hat


def _sigma_per_turn(problem: Problem) -> Array:
    """Of each molecule, at its starting length."""
    return 2 * np.pi / (problem.chain.omega0 * per_molecule(problem.start, "L"))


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
        return estimate(problem)
    try:
        sound = estimate(replace(problem, start=start))
    except DataError:
        return estimate(problem)
    try:
        own = estimate(problem)
    except DataError:
        return sound
    # The user's start stands if it leads as far: the molecule may really be unlike DNA.
    lost = any(at in own.held and at not in sound.held for at in odd)
    worse = own.points_used < 0.5 * sound.points_used or (own.rms() or 0) > 2 * (sound.rms() or 0)
    return sound if lost or worse or not own.converged else own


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
    why = explanation("turn0", "astray")
    return replace(fit, held=fit.held | dict.fromkeys(np.flatnonzero(loose).tolist(), why))


def _passing(fit: Estimate) -> Mask:
    """The points that no cut removes but that of glitches."""
    points, solution = fit.problem.points, fit.solution
    passes: Mask = solution.model.cut == 0
    if points.outlier.any():
        passes[points.outlier] = (
            evaluate(fit.problem, points.take(points.outlier), solution.x, cuts=True).cut == 0
        )
    return passes


def screened_estimate(problem: Problem) -> Estimate:
    """Suspects are left out at first. The fit then clears or confirms them, and may find more."""
    fit = _with_the_top_in_place(problem)
    if not problem.settings.infer.glitches:
        return fit
    wild = problem.points.outlier
    sure = suspects(problem.points.sweeps(), problem.points.measured)[0] if wild.any() else wild
    for _ in range(_PASSES):
        verdict = judged(fit.solution, sure, _passing(fit))
        if np.array_equal(verdict, wild):
            break
        wild = verdict
        fit = _with_the_top_in_place(problem.without(wild))
    return fit
