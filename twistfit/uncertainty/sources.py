"""The table of systematic errors: what may be wrong, and by how much."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ..fitting.estimate import Estimate
from ..fitting.molecule import USUAL_LENGTH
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


class Source(NamedTuple):
    """`disturbance` is None for a fit to which the source does not apply."""

    description: str
    disturbance: Callable[[Estimate], Disturbance | None]
    cure: Callable[[Estimate], str]  # what would shrink it, and is not in use already


def _either(
    in_use: Callable[[Estimate], object], then: str, cure: str
) -> Callable[[Estimate], str]:
    return lambda fit: then if in_use(fit) else cure


def _moved(
    fit: Estimate, label: str, size: str, which: Mask, by: float | Array
) -> Disturbance | None:
    change = np.where(which & fit.problem.exists & np.isnan(fit.stderr), by, 0.0)
    return Disturbance(label, size, held=change) if change.any() else None


def _undetermined(fit: Estimate, name: str) -> Mask:
    """A value that the user fixed is taken as known."""
    return fit.problem.only(name) & np.isin(np.arange(len(fit.x)), list(fit.held))


def _force(fit: Estimate) -> Disturbance:
    """A recording's own calibration replaces the flat figure, unless the user gave that."""
    size = fit.problem.settings.errors.force
    own = [data.reduction and data.reduction.force_error for data in fit.problem.datasets]
    if all(own) and "errors.force" not in fit.problem.settings.stated:
        size = float(f"{np.mean([error or 0 for error in own]):.2g}")
    return Disturbance("force", f"{size * 100:g}%", force=size)


def _force_shape(fit: Estimate) -> Disturbance | None:
    """A recording that has measured the ratios of its forces knows their error too."""
    settings, used = fit.problem.settings, fit.solution.points.force
    size, middle = settings.errors.force_tilt, np.sqrt(used.min() * used.max())
    tilts = {
        number: (data.force_pN[order], data.reduction.force_tilt[order])
        for number, data in enumerate(fit.problem.datasets)
        if data.reduction
        and data.reduction.force_tilt is not None
        and "errors.force_tilt" not in settings.stated
        for order in [data.force_pN.argsort()]
    }

    def forces(points: Points) -> Array:
        change: Array = size * np.log(points.force / middle)
        for number, curve in tilts.items():
            own = points.dataset == number
            change[own] = np.interp(points.force[own], *curve)
        return change

    return Disturbance("force law", forces=forces) if tilts or size else None


def _unchecked(fit: Estimate, name: str) -> Mask:
    """One own parameter, of those molecules where it was neither fitted nor fixed by the user."""
    problem = fit.problem
    open_: Mask = problem.only(name) & problem.exists & np.isnan(fit.stderr)
    per_molecule(open_, name)[:] &= [
        {name, str(Name(name, molecule))}.isdisjoint(problem.settings.fix)
        for molecule in problem.molecules
    ]
    return open_


def _zero_of_turns(fit: Estimate) -> Disturbance | None:
    problem, turns = fit.problem, np.zeros(len(fit.x))
    per_sigma = turns_per_sigma(problem.chain.omega0, per_molecule(fit.x, "L"))
    per_molecule(turns, "turn0")[:] = problem.settings.errors.turn0 * per_sigma
    return _moved(fit, "turn0", "", _unchecked(fit, "turn0"), turns)


def zero_on_trust(fit: Estimate) -> Mask:
    """The z0 of those molecules whose heights were taken to be counted from the surface."""
    trusted: Mask = _unchecked(fit, "z0") & (fit.x == 0)
    points, count = fit.solution.points, len(fit.problem.molecules)
    per_molecule(trusted, "z0")[:] &= np.bincount(points.molecule, points.per_nm, count) > 0
    return trusted


def _in_height(fit: Estimate, nm: float) -> str:
    """Returns the stated size of an error in height, as a share of L if no length is known."""
    return f"{100 * nm / USUAL_LENGTH:.2g}% of L" if fit.problem.length_unknown else f"±{nm:g}"


def _height_offset(fit: Estimate) -> Disturbance | None:
    errors, unknown = fit.problem.settings.errors, zero_on_trust(fit)
    if fit.problem.settings.infer.height and not np.isnan(per_molecule(fit.stderr, "z0")).any():
        return Disturbance("z0", fitted=0 * fit.stderr)  # programs expect the key
    size = _in_height(fit, errors.z0_unknown if unknown.any() else errors.z0)
    return _moved(
        fit, "z0", size, fit.problem.only("z0"), np.where(unknown, errors.z0_unknown, errors.z0)
    )


def unmeasured_drift(fit: Estimate) -> Mask:
    """The drift of those molecules where neither the fit nor a reference bead has measured it."""
    problem = fit.problem
    exposed = {d.name for d in problem.datasets if not (d.reduction and d.reduction.drift_removed)}
    open_ = _unchecked(fit, "drift")
    per_molecule(open_, "drift")[:] &= [name in exposed for name in problem.molecules]
    return open_


def _drift(fit: Estimate) -> Disturbance | None:
    size = fit.problem.settings.errors.drift
    return _moved(fit, "drift", _in_height(fit, size), unmeasured_drift(fit), size)


def _height_scale(fit: Estimate) -> Disturbance | None:
    size = fit.problem.settings.errors.height
    if not (size and fit.solution.points.per_nm.any()):
        return None
    return Disturbance("height", f"{size * 100:g}%", heights=scaled_heights(size))


def scaled_heights(fraction: float) -> Callable[[Points], Array]:
    """Returns the `Disturbance.heights` that makes every height larger by this fraction."""
    return lambda points: np.where(points.per_nm > 0, fraction * points.measured, 0)


def _ends(fit: Estimate) -> Disturbance | None:
    """The finite-length term goes as 1/L, so where L is not known a usual length stands in."""
    size, problem = fit.problem.settings.errors.ends, fit.problem
    factor = fit.x[slot("L")] / USUAL_LENGTH if problem.length_unknown else 1.0
    return _moved(fit, "ends", f"±{size:g}", problem.only("ends"), size * factor)


def from_priors(fit: Estimate, names: Iterable[str] | None = None) -> Array:
    """How far the parameters move if all priors of a kind are off together, over these kinds."""
    free, shift = fit.solution.free, np.zeros(len(fit.x))
    if fit.solution.priors.weight.any():
        columns = [at for at, name in enumerate(free.names) if names is None or name in names]
        shift[free.slots] = np.linalg.norm(fit.solution.linear.prior_response[:, columns], axis=1)
    return shift


def _shared_prior(fit: Estimate) -> Disturbance | None:
    """The fit takes the priors on L as independent, but all rest on one rise per base pair."""
    count = np.count_nonzero(per_molecule(fit.solution.priors.weight, "L"))
    if count < 2:
        return None
    shift = from_priors(fit, ["L"]) * np.sqrt(1 - 1 / count)
    return Disturbance("priors", fitted=np.where(np.isnan(fit.stderr), np.nan, shift))


def _held(name: str, even_if_fixed: bool = False) -> Callable[[Estimate], Disturbance | None]:
    def disturbance(fit: Estimate) -> Disturbance | None:
        size = getattr(fit.problem.settings.errors, name)
        which = fit.problem.only(name) if even_if_fixed else _undetermined(fit, name)
        return _moved(fit, name, f"±{size:g}", which, size)

    return disturbance


def _length(fit: Estimate) -> Disturbance | None:
    """The length matters where it sets the scale of the extension or of sigma."""
    size, points = fit.problem.settings.errors.L, fit.solution.points
    matters = np.zeros_like(fit.problem.exists)
    per_molecule(matters, "L")[points.molecule[(points.kind == ABSOLUTE) | (points.turns != 0)]] = 1
    which = matters & _undetermined(fit, "L")
    return _moved(fit, "L", f"{size * 100:g}%", which, size * np.where(which, fit.x, 0))


def _model(fit: Estimate) -> Disturbance | None:
    shift = model_error(fit)
    return None if shift is None else Disturbance("model", fitted=shift)


def _calibrated(fit: Estimate) -> bool:
    own = (data.reduction and data.reduction.force_error for data in fit.problem.datasets)
    return "errors.force" in fit.problem.settings.stated or all(own)


def factor_is_stated(fit: Estimate) -> bool:
    """Whether the user gave the scale of height, even as 1."""
    settings, recorded = fit.problem.settings, all(d.reduction for d in fit.problem.datasets)
    return "z_factor" in settings.stated or ("z_factor" in settings.instrument and recorded)


def _model_advice(fit: Estimate) -> str:
    if fit.problem.settings.model != "exact" or not fit.problem.settings.active_cuts.buckling:
        return "The exact model with a buckling cut, as in --config lab, has a smaller error."
    if (fit.solution.points.kind >= TORQUE).any():
        return "Tests on simulated chains cannot establish a smaller error."
    return "Only a measurement of torque would reduce it."


def _zero_advice(fit: Estimate) -> str:
    if not (fit.solution.points.kind == ABSOLUTE).any():
        return "If you know the zero of this z/L, say so with --fix z0=0; or fit it with --free z0."
    known, lab = fit.problem.sequenced.any(), fit.problem.settings.infer.height
    if known and lab:
        return "Let z0 be fitted, or measure the surface better and lower z0 under [errors]."
    lacking = " and ".join(["--config lab"] * (not lab) + ["--bp N"] * (not known))
    return f"Give {lacking}, so that the offset is fitted."


SOURCES = {
    "force": Source(
        "force calibration", _force,
        _either(_calibrated, "Only a more precise calibration would reduce it.",
                "Calibrate the force of each bead, and give its error with --force-error."),
    ),
    "force_law": Source(
        "the shape of the force law", _force_shape,
        _either(lambda fit: all(data.reduction for data in fit.problem.datasets),
                "Record more beads, or stay longer at the lowest force.",
                "Calibrate the lowest and the highest force more precisely, and lower force_tilt "
                "under [errors] to match."),
    ),
    "A": Source("the held A", _held("A", even_if_fixed=True), lambda _: PARAMETERS["A"].cure),
    "C": Source("the held C", _held("C"), lambda _: PARAMETERS["C"].cure),
    "D": Source("the held D", _held("D"), lambda _: PARAMETERS["D"].cure),
    "L": Source(
        "the held L", _length,
        _either(lambda fit: fit.problem.sequenced.any(), PARAMETERS["L"].cure,
                "Give the length with --bp or --prior L=VALUE+-ERROR."),
    ),
    "z0": Source("the height offset", _height_offset, _zero_advice),
    "turn0": Source(
        "the zero of turns", _zero_of_turns,
        lambda _: "Measure both sides of the top, or give the zero with --fix turn0=VALUE.",
    ),
    "drift": Source(
        "drift", _drift,
        _either(lambda fit: all(data.time is not None for data in fit.problem.datasets),
                "Measure the first force again at the end of the run.", PARAMETERS["drift"].cure),
    ),
    "height": Source(
        "the scale of height", _height_scale,
        _either(factor_is_stated, "If you know that scale better, lower height under [errors].",
                "Calibrate that scale, give --z-factor, and lower height under [errors]."),
    ),
    "ends": Source(
        "how the ends are held", _ends,
        lambda _: "Use a longer molecule, or leave out the lowest forces with --force-range.",
    ),
    "priors": Source(
        "the priors that all molecules share", _shared_prior,
        lambda _: "Give narrower priors, or measure what they stand for.",
    ),
    "model": Source("the model", _model, _model_advice),
}  # fmt: skip
