"""What the shape of a molecule's curves shows before any fit: nicked, doubled, off centre."""

from collections.abc import Iterator

import numpy as np

from ..errors import Mended, Notice, listed
from ..fitting.estimate import Estimate
from ..fitting.evaluation import evaluate, unit_length
from ..fitting.problem import ABSOLUTE, Problem, per_molecule, slot
from ..settings.parameters import split_name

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
    return [m for m in np.flatnonzero(flat).tolist() if problem.surveys[m] is None]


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
    wanted = per_molecule(problem.wanted, "turn0")
    held = per_molecule(problem.start, "turn0")
    return {
        m: s.top for m, s in enumerate(problem.surveys) if s and s.top != held[m] and not wanted[m]
    }


def off_centre_notice(problem: Problem, centres: dict[int, float]) -> Notice:
    """The warning for these molecules."""
    tops = listed((f"{problem.molecules[m]} at {turns:+.1f}" for m, turns in centres.items()), 4)
    surveys = [problem.surveys[molecule] for molecule in centres]
    if any(split_name(name).base == "turn0" for name in problem.settings.fix):
        cure = "Correct --fix turn0, or leave it out and add --free turn0."
    elif all(survey and not survey.both_sides and survey.moved for survey in surveys):
        cure = "These data cannot fit it, so give it with --fix turn0=VALUE."
    elif problem.settings.infer.turns:
        cure = "Add --free turn0."
    elif problem.points.force.max() < 1.5 * problem.points.force.min():
        cure = "Use --config lab, which can tell that from D at a single force."
    else:
        cure = "Add --free turn0, or use --config lab."
    return Notice(
        "off-centre",
        "The hat curve is off centre, which distorts C and D. Its top lies, in turns: "
        f"{tops}. {cure}",
    )


def double_tethers(problem: Problem) -> Iterator[Notice]:
    """Two molecules on one bead wind round each other from the first half turn."""
    pairs = zip(problem.molecules, problem.surveys, strict=True)
    if names := [name for name, survey in pairs if survey and survey.tent]:
        yield Notice(
            "double-tether",
            f"The extension of {listed(names, 4)} falls in a tent, straight from its top to both "
            "sides, as with a double tether. The theory is of one molecule, so "
            + (
                "measure another bead."
                if len(problem.molecules) == 1
                else "leave it out, or use --each."
            ),
        )


def sense_notices(problem: Problem) -> Iterator[Notice]:
    """Where the turns were reversed unasked, and where they should have been and were not."""
    shown = [
        (name, s.sense if s else 0, used)
        for name, s, used in zip(problem.molecules, problem.surveys, problem.senses, strict=True)
    ]
    if wrong := [name for name, sense, used in shown if sense == -used]:
        forced = problem.settings.reverse_turns is True
        yield Notice(
            "turns-reversed",
            f"The flat, melted side of {listed(wrong, 4)} lies where the fit expects overwinding, "
            "which distorts C, D and P. "
            + (
                "Leave out --reverse-turns."
                if forced
                else "Use --reverse-turns; --config lab finds this by itself."
            ),
        )
    elif problem.settings.reverse_turns == "auto" and (
        turned := [n for n, _, used in shown if used < 0]
    ):
        yield Mended(
            "turns-reversed",
            f"The turns of {listed(turned, 4)} were reversed, because the flat, melted side lies "
            "at positive turns. --reverse-turns confirms that.",
        )
