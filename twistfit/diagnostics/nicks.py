"""Tethers that do not respond to twist."""

from collections.abc import Iterator

import numpy as np

from ..errors import Notice, listed
from ..fitting.estimate import Estimate
from ..fitting.evaluation import evaluate, unit_length
from ..fitting.problem import ABSOLUTE, Problem, slot

_MOST_POINTS = 100_000
_CLEAR_DROP = 0.008  # in z/L; twist-stretch coupling could hide a smaller one


def may_be_nicked(fit: Estimate) -> bool:
    """False where the fit shows an ordinary C, and no molecule pulls it down."""
    C, solution = slot("C"), fit.solution
    if not fit.x[C] - 2 * fit.stderr[C] > 50:
        return True
    slope = solution.linear.reduced[: len(solution.used), solution.free.names.index("C")]
    size, pull = (
        np.bincount(solution.points.molecule, slope * v) for v in (slope, solution.residual)
    )
    return bool((pull < -np.maximum(0.25 * fit.x[C] * size, 2 * np.sqrt(size))).any())


def nicked(problem: Problem, shared: float) -> list[int]:
    """The molecules that surely show under half, and about none, of DNA's response to twist.

    `shared` points count as one.
    """
    points = problem.points
    chosen = np.flatnonzero((points.kind <= ABSOLUTE) & (points.force > 0.2))
    points = points.take(chosen[:: 1 + len(chosen) // _MOST_POINTS])
    if not (points.sigma.any() or points.turns.any()):
        return []
    x = problem.start.copy()
    x[[slot("A"), slot("C"), slot("D"), slot("F"), slot("P")]] = 45, 100, 0, 0, 20
    model = evaluate(problem, points, x, whole=True)
    length, torque = unit_length(points, x), model.tau * problem.chain.kT
    # Melted DNA does not shorten either.
    intact = np.flatnonzero((torque > -7) & (torque < 30) & (np.abs(model.predicted / length) < 2))
    if not intact.size:
        return []
    molecule, count = points.molecule[intact], len(problem.molecules)
    cells = points.dataset[intact] * 10_000.0 + np.round(np.log(points.force[intact]) * 50)
    _, first, cell, sizes = np.unique(cells, True, True, True)
    expected, seen = (
        z - (np.bincount(cell, z) / sizes)[cell]
        for z in ((model.predicted / length)[intact], (points.measured / length)[intact])
    )
    ee, es, ss = (np.bincount(molecule, v, count) for v in (expected**2, expected * seen, seen**2))
    dof = np.bincount(molecule, minlength=count) - np.bincount(molecule[first], minlength=count) - 1
    clear = np.bincount(molecule, expected < -_CLEAR_DROP / 2, count) > 0
    share = es / np.maximum(ee, 1e-300)
    error = np.sqrt(np.maximum(ss - share * es, 0) / np.maximum(dof, 1) / np.maximum(ee, 1e-300))
    error *= np.sqrt(shared)
    flat = clear & (dof >= 3) & (share < 0.1 + 2 * error) & (np.abs(share) + 3 * error < 0.5)
    return [m for m in np.flatnonzero(flat).tolist() if problem.matches[m] is None]


def nicked_notice(problem: Problem, molecules: list[int]) -> Notice:
    """The warning for these molecules."""
    alone = len(problem.molecules) == 1
    return Notice(
        "nicked",
        f"The extension of {listed(problem.molecules[m] for m in molecules)} does not respond to "
        "twist, as with a nicked tether, so "
        + ("it cannot give C." if alone else "C is wrong. Leave it out, or use --each."),
    )


def nick_notices(fit: Estimate) -> Iterator[Notice]:
    """If any molecule of this fit is nicked."""
    if may_be_nicked(fit) and (flat := nicked(fit.problem, float(np.median(fit.excess.shared)))):
        yield nicked_notice(fit.problem, flat)
