"""Errors that more points do not shrink: calibration, held values, and the model itself."""

import numpy as np

from ..fitting.estimate import Estimate
from ..fitting.linear import Free
from ..fitting.problem import ABSOLUTE, OWN, TORQUE, own_part, slot
from ..fitting.selection import Solution
from ..theory.terms import Array

# How far A and C come out from the truth on simulated chains, at worst, as a fraction of the
# fitted value: by model and by whether the buckling cut is on. benchmarks/known_answers.py
# measures them and a test holds them to it. They are reported, never applied as corrections.
MODEL_ERRORS = {
    ("closed-form", False): {"A": 0.004, "C": 0.369},
    ("series", False): {"A": 0.005, "C": 0.190},
    ("exact", False): {"A": 0.005, "C": 0.098},
    ("closed-form", True): {"A": 0.013, "C": 0.119},
    ("series", True): {"A": 0.006, "C": 0.107},
    ("exact", True): {"A": 0.005, "C": 0.058},
}

SOURCES = {
    "force": "force calibration",
    "A": "the held A",
    "C": "the held C",
    "D": "the held D",
    "L": "the held L",
    "z0": "the height offset",
    "model": "the model",
}


def _doubts(fit: Estimate) -> dict[str, Array]:
    """How far each held value that matters may be off, as a change of the parameter vector."""
    problem, errors = fit.problem, fit.problem.settings.errors
    held = problem.exists & np.isnan(fit.stderr)
    changes = {name: np.zeros(len(fit.x)) for name in ("A", "C", "D", "L", "z0")}
    changes["A"][slot("A")] = errors.A
    changes["C"][slot("C")] = errors.C * (slot("C") in fit.held)
    changes["D"][slot("D")] = errors.D * (slot("D") in fit.held)
    own_part(changes["z0"])[:, 2] = errors.z0
    # The length matters where it sets the scale of the extension or of sigma.
    points = fit.solution.points
    matters = np.unique(points.molecule[(points.kind == ABSOLUTE) | (points.turns != 0)])
    for place in (slot("L", molecule) for molecule in matters.tolist()):
        changes["L"][place] = errors.L * fit.x[place] * (place in fit.held)
    return {name: change * held for name, change in changes.items() if (change * held).any()}


def _follow(solution: Solution, changes: dict[str, Array], force_error: float) -> Array:
    """How the free parameters answer a change of the forces, and each change of the held ones."""
    slopes, molecule = solution.held_slopes, solution.points.molecule
    effects = np.zeros((len(molecule), len(changes)))
    effects[:, 0] = force_error * slopes["force"]
    for column, change in enumerate(changes.values()):
        change = change * ~solution.free.mask
        for name in (name for name in Free(change != 0).names if name in slopes):
            places = slot(name) + (name in OWN) * len(OWN) * molecule
            effects[:, column] += change[places] * slopes[name]
    return -solution.linear.response(effects)


def systematics(fit: Estimate) -> dict[str, Array]:
    """By source, each parameter's shift to first order. NaN where a source does not apply."""
    force_error = fit.problem.settings.errors.force
    changes = {"force": np.zeros(len(fit.x))} | _doubts(fit)
    # Where L is from the untwisted points, it moves first and the others follow it.
    for stage in (stage for stage in (fit.lengths, fit.solution) if stage is not None):
        shifts = _follow(stage, changes, force_error)
        for change, shift in zip(changes.values(), shifts.T, strict=True):
            change[stage.free.slots] = shift
    if fit.flanks is not None:
        for name, change in changes.items():
            factor = 1 + 0.01 * force_error * (name == "force")
            change[slot("P")] = 100 * fit.flanks.shift(0.01 * change, factor)
    found = {name: np.where(np.isnan(fit.stderr), np.nan, abs(c)) for name, c in changes.items()}
    found = {name: shift for name, shift in found.items() if name == "force" or np.nansum(shift)}
    return found | _model_error(fit)


def _model_error(fit: Estimate) -> dict[str, Array]:
    """The known answers are from twisted chains, and their A from extensions."""
    settings = fit.problem.settings
    fractions = MODEL_ERRORS.get((settings.model, settings.active_cuts.buckling))
    if fractions is None or slot("C") not in fit.fitted:
        return {}
    shift = np.full(len(fit.x), np.nan)
    for name in "AC" if fit.solution.points.kind.min() < TORQUE else "C":
        shift[slot(name)] = fractions[name] * fit.x[slot(name)]
    return {"model": shift}
