"""The table of systematic errors: what may be wrong, by how much, and what would reduce it.

`SOURCES`, at the end, has a row for each. Its function returns the `Disturbance` that one standard
error of the source is, or None for a fit to which the source does not apply.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..fitting.estimate import Estimate
from ..fitting.plans import USUAL_LENGTH
from ..fitting.problem import ABSOLUTE, TORQUE, Points, per_molecule, slot
from ..settings.parameters import PARAMETERS, Name
from ..theory.rod import turns_per_sigma
from ..theory.terms import Array, Mask
from .model_error import model_error


class Disturbance(NamedTuple):
    """One standard error of a source. The fitted parameters follow it, to first order."""

    label: str  # over its column in the table of errors
    size: str = ""  # as the user would state it, without its unit
    held: Array | None = None  # a change of the parameter vector
    priors: Array | None = None  # the same for the values of the priors
    force: float = 0.0  # a relative change of every force
    forces: Callable[[Points], Array] | None = None  # a relative change of each force
    heights: Callable[[Points], Array] | None = None  # a change of each measured height
    fitted: Array | None = None  # the fitted parameters' own shifts, where those are known


class ErrorSource(NamedTuple):
    """One source of systematic error."""

    description: str  # its name within a sentence
    disturbance: Callable[[Estimate], Disturbance | None]
    cure: Callable[[Estimate], str]  # what would shrink it, and is not in use already


# Parameters that were held.


def _shift_of_held(
    fit: Estimate, label: str, size: str, which: Mask, by: float | Array
) -> Disturbance | None:
    """Returns the disturbance that moves the held parameters among `which`, or None if none."""
    is_held = fit.problem.exists & np.isnan(fit.stderr)
    change = np.where(which & is_held, by, 0.0)
    return Disturbance(label, size, held=change) if change.any() else None


def _undetermined(fit: Estimate, name: str) -> Mask:
    """Returns the mask of a parameter's slots where the data could not determine it.

    A value that the user fixed is taken as known.
    """
    return fit.problem.mask_of(name) & np.isin(np.arange(len(fit.x)), list(fit.held))


def _unchecked(fit: Estimate, name: str) -> Mask:
    """Returns the mask of an own parameter's slots where it was neither fitted nor user-fixed."""
    problem = fit.problem
    unchecked: Mask = problem.mask_of(name) & problem.exists & np.isnan(fit.stderr)
    per_molecule(unchecked, name)[:] &= [
        name not in problem.settings.fix and str(Name(name, molecule)) not in problem.settings.fix
        for molecule in problem.molecules
    ]
    return unchecked


def _held_A(fit: Estimate) -> Disturbance | None:
    """Returns the error of an A that was held, even by the user, or None if A was fitted."""
    size = fit.problem.settings.errors.A
    return _shift_of_held(fit, "A", f"±{size:g}", fit.problem.mask_of("A"), size)


def _held_if_undetermined(name: str, fit: Estimate) -> Disturbance | None:
    """Returns the error of a parameter that was held because the data could not determine it."""
    size = getattr(fit.problem.settings.errors, name)
    return _shift_of_held(fit, name, f"±{size:g}", _undetermined(fit, name), size)


def _held_length(fit: Estimate) -> Disturbance | None:
    """Returns the error of an undetermined L, where it sets the scale of extension or of sigma."""
    size = fit.problem.settings.errors.L
    points = fit.solution.points
    needs_length = (points.kind == ABSOLUTE) | (points.turns != 0)
    matters = np.zeros_like(fit.problem.exists)
    per_molecule(matters, "L")[points.molecule[needs_length]] = True
    which = matters & _undetermined(fit, "L")
    return _shift_of_held(fit, "L", f"{size * 100:g}%", which, size * np.where(which, fit.x, 0))


def _length_cure(fit: Estimate) -> str:
    if fit.problem.sequenced.any():
        return PARAMETERS["L"].cure
    return "Give the length with --bp or --prior L=VALUE+-ERROR."


def _zero_of_turns(fit: Estimate) -> Disturbance | None:
    """Returns the error of a zero of turns that no curve showed. Its setting is a sigma."""
    problem = fit.problem
    per_sigma = turns_per_sigma(problem.chain.omega0, per_molecule(fit.x, "L"))
    turns = np.zeros(len(fit.x))
    per_molecule(turns, "turn0")[:] = problem.settings.errors.turn0 * per_sigma
    return _shift_of_held(fit, "turn0", "", _unchecked(fit, "turn0"), turns)


def _ends(fit: Estimate) -> Disturbance | None:
    """Returns the error of the coefficient of the finite-length term.

    That term goes as 1/L, so where L is not known a usual length stands in.
    """
    problem = fit.problem
    size = problem.settings.errors.ends
    factor = fit.x[slot("L")] / USUAL_LENGTH if problem.length_unknown else 1.0
    return _shift_of_held(fit, "ends", f"±{size:g}", problem.mask_of("ends"), size * factor)


# The force.


def _measured_force_error(fit: Estimate) -> float | None:
    """Returns the mean relative error of the recordings' own forces; None unless all have one."""
    errors = []
    for data in fit.problem.datasets:
        if data.reduction is None or not data.reduction.force_error:
            return None
        errors.append(data.reduction.force_error)
    return float(np.mean(errors))


def _force_calibration(fit: Estimate) -> Disturbance:
    """Returns the error of a factor on all forces.

    A recording's own calibration replaces the flat figure, unless the user gave that.
    """
    size = fit.problem.settings.errors.force
    measured = _measured_force_error(fit)
    if measured is not None and "errors.force" not in fit.problem.settings.stated:
        size = float(f"{measured:.2g}")
    return Disturbance("force", f"{size * 100:g}%", force=size)


def _force_calibration_cure(fit: Estimate) -> str:
    if "errors.force" in fit.problem.settings.stated or _measured_force_error(fit) is not None:
        return "Only a more precise calibration would reduce it."
    return "Calibrate the force of each bead, and give its error with --force-error."


def _force_law(fit: Estimate) -> Disturbance | None:
    """Returns the error of the ratios between forces, as a tilt in ln f about the middle force.

    A recording that has measured those ratios knows their error too. That replaces the flat figure,
    unless the user gave it.
    """
    settings = fit.problem.settings
    size = settings.errors.force_tilt
    used_forces = fit.solution.points.force
    middle = np.sqrt(used_forces.min() * used_forces.max())
    measured = {} if "errors.force_tilt" in settings.stated else _measured_force_tilts(fit)
    if not measured and not size:
        return None

    def forces(points: Points) -> Array:
        change: Array = size * np.log(points.force / middle)
        for number, (force, tilt) in measured.items():
            in_dataset = points.dataset == number
            change[in_dataset] = np.interp(points.force[in_dataset], force, tilt)
        return change

    return Disturbance("force law", forces=forces)


def _measured_force_tilts(fit: Estimate) -> dict[int, tuple[Array, Array]]:
    """Returns the rising forces and the measured tilt at each, by Dataset, where there is one."""
    tilts = {}
    for number, data in enumerate(fit.problem.datasets):
        if data.reduction is not None and data.reduction.force_tilt is not None:
            order = data.force_pN.argsort()
            tilts[number] = data.force_pN[order], data.reduction.force_tilt[order]
    return tilts


def _all_recorded(fit: Estimate) -> bool:
    """Whether every Dataset was reduced from a recording."""
    return all(data.reduction is not None for data in fit.problem.datasets)


def _force_law_cure(fit: Estimate) -> str:
    if _all_recorded(fit):
        return "Record more beads, or stay longer at the lowest force."
    return (
        "Calibrate the lowest and the highest force more precisely, and lower force_tilt "
        "under [errors] to match."
    )


# The height.


def _height_size(fit: Estimate, nm: float) -> str:
    """Returns the stated size of an error in height, as a share of L if no length is known."""
    return f"{100 * nm / USUAL_LENGTH:.2g}% of L" if fit.problem.length_unknown else f"±{nm:g}"


def zero_on_trust(fit: Estimate) -> Mask:
    """Returns the mask of z0 for the molecules whose heights were taken to be from the surface."""
    points = fit.solution.points
    has_heights = np.bincount(points.molecule, points.per_nm, len(fit.problem.molecules)) > 0
    trusted: Mask = _unchecked(fit, "z0") & (fit.x == 0)
    per_molecule(trusted, "z0")[:] &= has_heights
    return trusted


def _height_offset(fit: Estimate) -> Disturbance | None:
    """Returns the error of a held zero of height, which is larger if that was taken on trust."""
    errors = fit.problem.settings.errors
    all_fitted = not np.isnan(per_molecule(fit.stderr, "z0")).any()
    if fit.problem.settings.infer.height and all_fitted:
        return Disturbance("z0", fitted=0 * fit.stderr)  # programs expect the key
    on_trust = zero_on_trust(fit)
    size = _height_size(fit, errors.z0_unknown if on_trust.any() else errors.z0)
    by = np.where(on_trust, errors.z0_unknown, errors.z0)
    return _shift_of_held(fit, "z0", size, fit.problem.mask_of("z0"), by)


def _height_offset_cure(fit: Estimate) -> str:
    """Returns the advice that would reduce the error from the zero of height in this fit."""
    if not (fit.solution.points.kind == ABSOLUTE).any():
        return "If you know the zero of this z/L, say so with --fix z0=0; or fit it with --free z0."
    lacking = []
    if not fit.problem.settings.infer.height:
        lacking.append("--config lab")
    if not fit.problem.sequenced.any():
        lacking.append("--bp N")
    if lacking:
        return f"Give {' and '.join(lacking)}, so that the offset is fitted."
    return "Let z0 be fitted, or measure the surface better and lower z0 under [errors]."


def unmeasured_drift(fit: Estimate) -> Mask:
    """Returns the mask of the drifts that neither the fit nor a reference bead has measured."""
    problem = fit.problem
    drifting = {
        data.name
        for data in problem.datasets
        if data.reduction is None or not data.reduction.drift_removed
    }
    unmeasured = _unchecked(fit, "drift")
    per_molecule(unmeasured, "drift")[:] &= [name in drifting for name in problem.molecules]
    return unmeasured


def _drift(fit: Estimate) -> Disturbance | None:
    """Returns the error of a drift over the run that was not measured."""
    size = fit.problem.settings.errors.drift
    return _shift_of_held(fit, "drift", _height_size(fit, size), unmeasured_drift(fit), size)


def _drift_cure(fit: Estimate) -> str:
    if all(data.time is not None for data in fit.problem.datasets):
        return "Measure the first force again at the end of the run."
    return PARAMETERS["drift"].cure


def scaled_heights(fraction: float) -> Callable[[Points], Array]:
    """Returns the `Disturbance.heights` that makes every height larger by this fraction."""
    return lambda points: np.where(points.per_nm > 0, fraction * points.measured, 0)


def _height_scale(fit: Estimate) -> Disturbance | None:
    """Returns the error of a factor on all heights."""
    size = fit.problem.settings.errors.height
    if not (size and fit.solution.points.per_nm.any()):
        return None
    return Disturbance("height", f"{size * 100:g}%", heights=scaled_heights(size))


def factor_is_stated(fit: Estimate) -> bool:
    """Whether the user gave the scale of height, even as 1."""
    settings = fit.problem.settings
    if "z_factor" in settings.stated:
        return True
    return "z_factor" in settings.instrument and _all_recorded(fit)


def _height_scale_cure(fit: Estimate) -> str:
    if factor_is_stated(fit):
        return "If you know that scale better, lower height under [errors]."
    return "Calibrate that scale, give --z-factor, and lower height under [errors]."


# The priors and the model.


def from_priors(fit: Estimate, names: Iterable[str] | None = None) -> Array:
    """Returns the error that the priors on these parameters, or on all, give each parameter.

    All molecules' priors on one parameter are taken to be off together, and those on different
    parameters add in quadrature.
    """
    free = fit.solution.free
    shift = np.zeros(len(fit.x))
    if fit.solution.priors.weight.any():
        columns = [at for at, name in enumerate(free.names) if names is None or name in names]
        shift[free.slots] = np.linalg.norm(fit.solution.linear.prior_response[:, columns], axis=1)
    return shift


def _shared_prior(fit: Estimate) -> Disturbance | None:
    """Returns the part of the error from several priors on L that the fit has not counted.

    The fit takes them as independent, but all rest on one rise per base pair.
    """
    count = np.count_nonzero(per_molecule(fit.solution.priors.weight, "L"))
    if count < 2:
        return None
    shift = from_priors(fit, ["L"]) * np.sqrt(1 - 1 / count)
    return Disturbance("priors", fitted=np.where(np.isnan(fit.stderr), np.nan, shift))


def _model(fit: Estimate) -> Disturbance | None:
    """Returns the method's bias on known answers, where that has been measured."""
    shift = model_error(fit)
    return None if shift is None else Disturbance("model", fitted=shift)


def _model_cure(fit: Estimate) -> str:
    if fit.problem.settings.model != "exact" or not fit.problem.settings.active_cuts.buckling:
        return "The exact model with a buckling cut, as in --config lab, has a smaller error."
    if (fit.solution.points.kind >= TORQUE).any():
        return "Tests on simulated chains cannot establish a smaller error."
    return "Only a measurement of torque would reduce it."


SOURCES = {
    "force": ErrorSource("force calibration", _force_calibration, _force_calibration_cure),
    "force_law": ErrorSource("the shape of the force law", _force_law, _force_law_cure),
    "A": ErrorSource("the held A", _held_A, lambda _: PARAMETERS["A"].cure),
    "C": ErrorSource(
        "the held C", partial(_held_if_undetermined, "C"), lambda _: PARAMETERS["C"].cure
    ),
    "D": ErrorSource(
        "the held D", partial(_held_if_undetermined, "D"), lambda _: PARAMETERS["D"].cure
    ),
    "L": ErrorSource("the held L", _held_length, _length_cure),
    "z0": ErrorSource("the height offset", _height_offset, _height_offset_cure),
    "turn0": ErrorSource(
        "the zero of turns",
        _zero_of_turns,
        lambda _: "Measure both sides of the top, or give the zero with --fix turn0=VALUE.",
    ),
    "drift": ErrorSource("drift", _drift, _drift_cure),
    "height": ErrorSource("the scale of height", _height_scale, _height_scale_cure),
    "ends": ErrorSource(
        "how the ends are held",
        _ends,
        lambda _: "Use a longer molecule, or leave out the lowest forces with --force-range.",
    ),
    "priors": ErrorSource(
        "the priors that all molecules share",
        _shared_prior,
        lambda _: "Give narrower priors, or measure what they stand for.",
    ),
    "model": ErrorSource("the model", _model, _model_cure),
}
