"""The table of systematic errors: what may be wrong, and by how much."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..fitting.estimate import Estimate
from ..fitting.problem import ABSOLUTE, per_molecule
from ..settings.parameters import PARAMETERS
from ..theory.terms import Array, Mask
from .model_error import model_error


class Disturbance(NamedTuple):
    """One standard error of a source. The fitted parameters follow it, to first order."""

    label: str  # over its column in the table of errors
    held: Array | None = None  # a change of the parameter vector
    force: float | None = None  # a relative change of every force
    fitted: Array | None = None  # the fitted parameters' own shifts, where those are known


class Source(NamedTuple):
    """`disturbance` is None for a fit to which the source does not apply."""

    description: str
    disturbance: Callable[[Estimate], Disturbance | None]
    cure: str  # what would shrink it


def _moved(fit: Estimate, label: str, which: Mask, by: float | Array) -> Disturbance | None:
    change = np.where(which & fit.problem.exists & np.isnan(fit.stderr), by, 0.0)
    return Disturbance(label, held=change) if change.any() else None


def _undetermined(fit: Estimate, name: str) -> Mask:
    """A value that the user fixed is taken as known."""
    return fit.problem.only(name) & np.isin(np.arange(len(fit.x)), list(fit.held))


def _force(fit: Estimate) -> Disturbance:
    size = fit.problem.settings.errors.force
    return Disturbance(f"force {size * 100:g}%", force=size)


def _held(name: str, even_if_fixed: bool = False) -> Callable[[Estimate], Disturbance | None]:
    def disturbance(fit: Estimate) -> Disturbance | None:
        size = getattr(fit.problem.settings.errors, name)
        which = fit.problem.only(name) if even_if_fixed else _undetermined(fit, name)
        return _moved(fit, f"{name} ±{size:g}", which, size)

    return disturbance


def _length(fit: Estimate) -> Disturbance | None:
    """The length matters where it sets the scale of the extension or of sigma."""
    size, points = fit.problem.settings.errors.L, fit.solution.points
    matters = np.zeros_like(fit.problem.exists)
    per_molecule(matters, "L")[points.molecule[(points.kind == ABSOLUTE) | (points.turns != 0)]] = 1
    which = matters & _undetermined(fit, "L")
    return _moved(fit, f"L {size * 100:g}%", which, size * np.where(which, fit.x, 0))


def _model(fit: Estimate) -> Disturbance | None:
    shift = model_error(fit)
    return None if shift is None else Disturbance("model", fitted=shift)


SOURCES = {
    "force": Source(
        "force calibration", _force,
        "Calibrate the force of each bead, and give its error with --force-error.",
    ),
    "A": Source("the held A", _held("A", even_if_fixed=True), PARAMETERS["A"].cure),
    "C": Source("the held C", _held("C"), PARAMETERS["C"].cure),
    "D": Source("the held D", _held("D"), PARAMETERS["D"].cure),
    "L": Source("the held L", _length, "Give the length with --bp or --prior L=VALUE+-ERROR."),
    "z0": Source(
        "the height offset", _held("z0", even_if_fixed=True),
        "Give --bp under --config lab and let z0 be fitted, or measure the surface better.",
    ),
    "priors": Source(
        "the priors that all molecules share", lambda fit: None,
        "Give narrower priors, or measure what they stand for.",
    ),
    "model": Source(
        "the model", _model, "The exact model with --config lab is the best that twistfit has.",
    ),
}  # fmt: skip
