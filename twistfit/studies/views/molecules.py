"""Each molecule of a fit in the terms of its own table: its length, its zeros and its turns."""

from dataclasses import fields

import numpy as np

from ...fitting.estimate import Estimate
from ...fitting.evaluation import own_values
from ...fitting.plans import plan_of
from ...fitting.problem import ABSOLUTE, RELATIVE, Points, Problem, own_part, per_molecule, slot
from ...settings.fitted import FittedMolecule, Readout
from ...settings.parameters import PER_MOLECULE, SHARED, Name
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
    molecule = own_values(points, x)
    turns = np.where(points.relaxed, molecule["turn0"], points.turns)
    sigma: Array = points.sigma + turns / turns_per_sigma(points.omega0, molecule["L"])
    return sigma


def counted_turns(points: Points, x: Array) -> Array:
    """Returns each point's twist in turns, from the zero and in the direction of its table.

    A point that was taken on the relaxed molecule lies at the top of the hat.
    """
    molecule = own_values(points, x)
    turns = points.turns + points.sigma * turns_per_sigma(points.omega0, molecule["L"])
    return np.where(points.relaxed, molecule["turn0"], turns)


def fitted_molecules(fit: Estimate) -> dict[str, FittedMolecule]:
    """Returns each molecule's rod and readout, by its name."""
    problem = fit.problem
    points = problem.points
    is_relative = points.kind == RELATIVE

    # Each of these has an entry for each molecule.
    omega0 = np.zeros(len(problem.molecules))
    omega0[points.molecule] = points.omega0
    relative_per_nm = np.zeros(len(problem.molecules))
    relative_per_nm[points.molecule[is_relative]] = points.per_nm[is_relative]
    with_length = has_length(problem)
    with_sigma = has_sigma(problem)
    with_relative = _any_point(problem, is_relative)
    senses = problem.senses

    shared = {name: float(fit.x[slot(name)]) for name in _SHARED_CONSTANTS}
    lowest_torque = problem.settings.cuts.torque_window[0]
    molecules = {}
    for number, name in enumerate(problem.molecules):
        values = dict(zip(PER_MOLECULE, own_part(fit.x)[number].tolist(), strict=True))
        readout = Readout(
            has_length=bool(with_length[number]),
            has_sigma=bool(with_sigma[number]),
            sense=float(senses[number]),
            turn0=values["turn0"],
            z0=values["z0"],
            force0=values["force0"],
            torque0=values["torque0"],
            scale=values["scale"] if with_relative[number] else 1.0,
            relative_z0=values["z0"] * float(relative_per_nm[number]),
        )
        rod = shared | {"L": values["L"], "omega0": float(omega0[number])}
        molecules[name] = FittedMolecule(rod, readout, lowest_torque)
    return molecules
