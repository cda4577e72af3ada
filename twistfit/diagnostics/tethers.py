"""Warnings from the shape of a molecule's curves: off centre, doubled, reversed, not bare DNA."""

from collections.abc import Iterator

import numpy as np

from ..curves.grouping import is_one_force
from ..errors import Level, Notice, listed
from ..fitting.estimate import Estimate
from ..fitting.evaluation import chain_at, own_values, relative_to_length, twist_at
from ..fitting.problem import ABSOLUTE, Problem, per_molecule, slot
from ..rounding import digits
from ..settings.parameters import split_name
from ..theory.buckling import hat
from ..theory.terms import Array, Index

# Between these forces, in pN, DNA has a hat with straight flanks.
_LOWEST_FORCE = 0.2
_HIGHEST_FORCE = 6.0
# Pairs of C and P in nm. With the fitted rod, they span what bare DNA does in any salt.
_OTHER_RODS = ((100, 14), (100, 28), (70, 10), (130, 10), (130, 20))
_FAR = 0.12  # in z/L: twice as far as real flanks lie from the nearest of those hats
_SURFACE = 0.3  # in z/L; below it the bead meets the surface, or the plectoneme stops it
# Of a molecule's points past the crown, so many must be far. A few could be glitches.
_FEWEST_FAR_POINTS = 4
_LEAST_FAR_SHARE = 0.25
_MOST_POINTS = 20_000  # more are thinned, to save time


def off_centre_tops(problem: Problem) -> dict[int, float]:
    """Returns the top of the hat in turns, for each molecule whose held turn0 is plainly not it."""
    is_fitted = per_molecule(problem.wanted, "turn0")
    turn0 = per_molecule(problem.start, "turn0")
    return {
        molecule: match.top
        for molecule, match in enumerate(problem.matches)
        if match and match.top != turn0[molecule] and not is_fitted[molecule]
    }


def off_centre_notice(problem: Problem, centres: dict[int, float]) -> Notice:
    """Returns the warning that hats are off centre. `centres` are their tops, by molecule."""
    tops = []
    any_top_measured = False
    for molecule, turns in centres.items():
        name, match = problem.molecules[molecule], problem.matches[molecule]
        if match and match.moved and not match.both_sides:
            # Such a top is too uncertain to be advised as a value.
            tops.append(f"{name} at or past an end of the data")
        else:
            tops.append(f"{name} at {turns:+.1f}")
            any_top_measured = True

    if any(split_name(name).base == "turn0" for name in problem.settings.fix):
        cure = "Correct --fix turn0, or leave it out and add --free turn0."
    elif not any_top_measured:
        cure = "Measure the extension on both sides of the top, or give it with --fix turn0=VALUE."
    elif problem.settings.infer.turns:
        cure = "Add --free turn0."
    elif is_one_force(problem.points.force):
        cure = "Use --config lab, which can separate turn0 from D at a single force."
    else:
        cure = "Add --free turn0, or use --config lab."
    return Notice(
        "off-centre",
        "The hat curve is off centre, which distorts C and D. Its top lies, in turns: "
        f"{listed(tops, 4)}. {cure}",
    )


def double_tether_notices(problem: Problem) -> Iterator[Notice]:
    """Yields a fault if a curve is shaped like a tent.

    Two molecules on one bead do that, since they wind round each other from the first half turn.
    """
    pairs = zip(problem.molecules, problem.matches, strict=True)
    names = [name for name, match in pairs if match and match.tent]
    if not names:
        return
    alone = len(problem.molecules) == 1
    cure = "measure another bead." if alone else "leave it out, or use --each."
    yield Notice(
        "double-tether",
        f"The curve of {listed(names, 4)} is shaped like a tent, straight from its top to both "
        f"sides, as with a double tether. The theory describes a single molecule, so {cure}",
    )


def tether_length_notices(problem: Problem) -> Iterator[Notice]:
    """Yields a fault if a recording showed that a tether has another length than the stated one."""
    mismatches = {
        data.name: data.reduction.odd_length for data in problem.datasets if data.reduction
    }
    findings = [f"{name} is {mismatch}" for name, mismatch in mismatches.items() if mismatch]
    if not findings:
        return
    if len(problem.molecules) == 1:
        cure = "Check --bp, or measure another bead."
    else:
        cure = "Choose other beads with --molecule, or use --each."
    yield Notice(
        "tether-length",
        f"The tether of {listed(findings, 4)} for the stated length, so A and C are wrong.",
        cure=cure,
    )


def sense_notices(problem: Problem) -> Iterator[Notice]:
    """Yields a fault if the turns were fitted in the wrong sense, or a note if that was mended."""
    settings = problem.settings
    in_wrong_sense, were_reversed = [], []
    for name, match, sense in zip(problem.molecules, problem.matches, problem.senses, strict=True):
        if match and match.sense == -sense:
            in_wrong_sense.append(name)
        if sense < 0:
            were_reversed.append(name)

    if in_wrong_sense:
        if settings.reverse_turns is True:
            cure = "Leave out --reverse-turns."
        elif settings.infer.turns:
            cure = "Use --reverse-turns."
        else:
            cure = "Use --reverse-turns, or --config lab, which detects this."
        yield Notice(
            "turns-reversed",
            f"The flat, melted side of {listed(in_wrong_sense, 4)} lies where the fit expects "
            f"overwinding, which distorts C, D and P. {cure}",
        )
    elif were_reversed and settings.reverse_turns == "auto":
        yield Notice(
            "turns-reversed",
            f"The turns of {listed(were_reversed, 4)} were reversed, because the flat, melted side "
            "lies at positive turns. If that is right, add --reverse-turns.",
            Level.INPUT,
        )


def bare_dna_notices(fit: Estimate) -> Iterator[Notice]:
    """Yields a doubt if much of a molecule's hat is far from any that bare DNA could give.

    A crown alone can be fitted to almost any hat, that of chromatin too. Its flanks give it away.
    """
    problem = fit.problem
    if not (problem.settings.infer.P and slot("C") in fit.fitted):
        return
    places = _places_past_the_crown(fit)
    if len(places) < _FEWEST_FAR_POINTS:
        return
    distance = _distance_from_bare_hats(fit, places)
    molecule = problem.points.molecule[places]
    far_points = np.bincount(molecule, distance > 0)
    far_enough = far_points > _LEAST_FAR_SHARE * np.bincount(molecule)
    not_bare = np.flatnonzero((far_points >= _FEWEST_FAR_POINTS) & far_enough)
    if not not_bare.size:
        return
    distance = distance[np.isin(molecule, not_bare)]
    typical_distance = float(np.median(distance[distance > 0]))
    yield Notice(
        "not-bare-dna",
        f"The whole hat of {listed((problem.molecules[m] for m in not_bare), 4)} is not that of "
        f"bare DNA: {np.count_nonzero(distance)} of the {len(distance)} points that the cuts "
        f"removed lie about {digits(typical_distance, 2)} in z/L from any such hat.",
        cure="Bound protein can do that, as in chromatin, and C is then not the DNA's. "
        "Otherwise check the force, the length and the zero of height.",
    )


def _places_past_the_crown(fit: Estimate) -> Index:
    """Returns the places of the extensions that the cuts removed, at forces where DNA has a hat."""
    points = fit.problem.points
    usable = (points.kind <= ABSOLUTE) & ~points.outlier
    usable &= (points.force > _LOWEST_FORCE) & (points.force < _HIGHEST_FORCE)
    usable &= ~fit.problem.settings.cuts.outside_forces(points.force)
    places = np.flatnonzero(usable & (fit.solution.cut != 0))
    return places[:: 1 + len(places) // _MOST_POINTS]


def _distance_from_bare_hats(fit: Estimate, places: Index) -> Array:
    """Returns how far each point lies outside the band of bare DNA's hats, in z/L.

    It is 0 for a point that is not far. Unwound DNA may melt at any torque, and then stays long.
    """
    points = fit.problem.points.take(places)
    sigma = twist_at(points, fit.x)
    of_molecule = own_values(points, fit.x)
    chain = chain_at(fit.problem, fit.x, of_molecule["L"], points.omega0)
    force = points.force - of_molecule["force0"]
    measured = relative_to_length(points, fit.x, points.measured)

    lowest = np.full(len(places), np.inf)
    highest = np.where(sigma < 0, np.inf, _SURFACE)
    distance = np.zeros(len(places))
    for C, P in ((chain.C, chain.P), *_OTHER_RODS):
        z = hat(chain._replace(C=C, P=P, kappa=0), force, sigma, melting=-np.inf).state.z
        lowest = np.fmin(lowest, np.nan_to_num(z))
        highest = np.fmax(highest, z)
        distance = np.maximum(lowest - measured, measured - highest)
        if np.count_nonzero(distance > _FAR) < _FEWEST_FAR_POINTS:
            break  # further rods can only widen the band
    return np.where(distance > _FAR, distance, 0)
