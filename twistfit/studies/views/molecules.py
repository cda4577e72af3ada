"""Each molecule of a fit in the terms of its own table: its length, its zeros and its turns."""

from dataclasses import fields

import numpy as np

from ...fitting.estimate import Estimate
from ...fitting.evaluation import own_values
from ...fitting.plans import plan_of
from ...fitting.problem import ABSOLUTE, RELATIVE, Points, Problem, own_part, per_molecule, slot
from ...settings.fitted import FittedMolecule, Readout
from ...settings.parameters import OWN, SHARED, Name
from ...settings.rod import Rod
from ...theory.rod import turns_per_sigma
from ...theory.terms import Array, Mask

_SHARED_CONSTANTS = (*(field.name for field in fields(Rod) if field.name in SHARED), "ends")


def _any_point(problem: Problem, chosen: Mask) -> Mask:
    """Returns, for each molecule, whether any of its points is among the chosen."""
    return np.bincount(problem.points.molecule[chosen], minlength=len(problem.molecules)) > 0


def has_length(problem: Problem) -> Mask:
    """Returns, for each molecule, whether its length was measured or given."""
    given = [plan_of(Name("L", name), problem.settings).given for name in problem.molecules]
    measured = _any_point(problem, problem.points.kind == ABSOLUTE)
    known: Mask = measured | per_molecule(problem.sequenced, "L") | np.array(given)
    return known


def has_sigma(problem: Problem) -> Mask:
    """Returns, for each molecule, whether its table counts twist as sigma."""
    return _any_point(problem, problem.points.sigma != 0)


def counted_sigma(points: Points, x: Array) -> Array:
    """Returns each point's twist as sigma, from the zero and in the direction of its table."""
    own = own_values(points, x)
    turns = np.where(points.relaxed, own["turn0"], points.turns)
    sigma: Array = points.sigma + turns / turns_per_sigma(points.omega0, own["L"])
    return sigma


def counted_turns(points: Points, x: Array) -> Array:
    """Returns each point's twist in turns, from the zero and in the direction of its table.

    A point that was taken on the relaxed molecule lies at the top of the hat.
    """
    own = own_values(points, x)
    turns = points.turns + points.sigma * turns_per_sigma(points.omega0, own["L"])
    return np.where(points.relaxed, own["turn0"], turns)


def fitted_molecules(fit: Estimate) -> dict[str, FittedMolecule]:
    """Returns each molecule's rod and readout, by its name."""
    problem, points = fit.problem, fit.problem.points
    count, relative = len(problem.molecules), points.kind == RELATIVE
    omega0, per_nm = np.zeros(count), np.zeros(count)
    omega0[points.molecule] = points.omega0
    per_nm[points.molecule[relative]] = points.per_nm[relative]
    lengths, in_sigma = has_length(problem), has_sigma(problem)
    has_relative, senses = _any_point(problem, relative), problem.senses
    shared = {name: float(fit.x[slot(name)]) for name in _SHARED_CONSTANTS}
    molecules = {}
    for number, name in enumerate(problem.molecules):
        own = dict(zip(OWN, own_part(fit.x)[number].tolist(), strict=True))
        readout = Readout(
            has_length=bool(lengths[number]),
            has_sigma=bool(in_sigma[number]),
            sense=float(senses[number]),
            turn0=own["turn0"],
            z0=own["z0"],
            force0=own["force0"],
            torque0=own["torque0"],
            scale=own["scale"] if has_relative[number] else 1.0,
            relative_z0=own["z0"] * float(per_nm[number]),
        )
        rod = shared | {"L": own["L"], "omega0": float(omega0[number])}
        molecules[name] = FittedMolecule(rod, readout, problem.settings.cuts.torque_window[0])
    return molecules
