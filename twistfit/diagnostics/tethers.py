"""What the shape of a molecule's curves shows before any fit: nicked, or off centre."""

import numpy as np

from ..errors import Notice, listed
from ..fitting.estimate import Estimate
from ..fitting.evaluation import evaluate, unit_length
from ..fitting.hat import hat_centre
from ..fitting.problem import ABSOLUTE, Problem, by_name, slot

_MOST_POINTS = 100_000
_CLEAR_DROP = 0.008  # in z/L; twist-stretch coupling could hide a smaller one


def may_be_nicked(fit: Estimate) -> bool:
    """False where the fit shows an ordinary C, and no molecule pulls it down."""
    C, solution = slot("C"), fit.solution
    if not fit.x[C] - 2 * fit.stderr[C] > 50:
        return True
    slope = solution.linear.reduced[:, solution.free.names.index("C")]
    size, pull = (
        np.bincount(solution.points.molecule, slope * v) for v in (slope, solution.residual)
    )
    return bool((pull < -np.maximum(0.25 * fit.x[C] * size, 2 * np.sqrt(size))).any())


def nicked(problem: Problem) -> list[int]:
    """The molecules that surely show under half, and about none, of DNA's response to twist."""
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
    flat = clear & (dof >= 3) & (share < 0.1 + 2 * error) & (np.abs(share) + 3 * error < 0.5)
    own, omega0 = list(by_name(problem.datasets).values()), float(problem.chain.omega0)
    return [
        m
        for m in np.flatnonzero(flat).tolist()
        if not any(hat_centre(data, problem.start[slot("L", m)], omega0) for data in own[m])
    ]


def nicked_notice(problem: Problem, molecules: list[int]) -> Notice:
    """The warning for these molecules."""
    alone = len(problem.molecules) == 1
    return Notice(
        "nicked",
        f"The extension of {listed(problem.molecules[m] for m in molecules)} does not respond to "
        "twist, as with a nicked tether, so "
        + ("it cannot give C." if alone else "C is wrong. Leave it out, or use --each."),
    )


def off_centre(problem: Problem) -> dict[int, float]:
    """The turn count of the top, for each molecule whose held turn0 is plainly not there."""
    found = {}
    number_of = {name: number for number, name in enumerate(problem.molecules)}
    for data in problem.datasets:
        molecule = number_of[data.name]
        if not problem.wanted[slot("turn0", molecule)]:
            length, turn0 = problem.start[[slot("L", molecule), slot("turn0", molecule)]]
            centre = hat_centre(data, length, float(problem.chain.omega0))
            if centre and abs(centre.turns - turn0) > centre.tolerance:
                found[molecule] = centre.turns
    return found


def off_centre_notice(problem: Problem, centres: dict[int, float]) -> Notice:
    """The warning for these molecules."""
    tops = listed((f"{problem.molecules[m]} at {turns:+.1f}" for m, turns in centres.items()), 4)
    return Notice(
        "off-centre",
        f"The hat curve is off centre, which distorts C and D. Its top lies, in turns: {tops}. "
        "Add --free turn0, or give the relaxed turn count with --fix turn0=VALUE.",
    )
