"""Warns where the answer differs between presets, observables, molecules, or crown and flanks."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from ..errors import Level, Notice, listed
from ..fitting.estimate import Estimate
from ..fitting.flanks import fit_flanks
from ..fitting.problem import slot, slot_name
from ..rounding import with_error
from ..uncertainty.assessment import (
    SURE_DISAGREEMENT,
    FittedStiffness,
    Scatter,
    by_observable,
    fitted_C,
)
from ..uncertainty.maxwell import Maxwell

_C = slot("C")
_P_TOLERANCE = 0.15  # a P this far off moves C by about 4%
_AMPLE_DOF = 9  # ten molecules; fewer give only a rough scatter
_HINT_OF_DIFFERENCE = 0.05  # a chance, which all the shared parameters divide between them


def wants_cross_check(fit: Estimate) -> bool:
    """Whether to refit with --config lab: the fit has a C, and another method is behind it."""
    settings = fit.problem.settings
    is_lab = settings.model == "exact" and settings.active_cuts.buckling
    return settings.cross_check and not is_lab and _C in fit.fitted


def measured_C(fit: Estimate | None) -> FittedStiffness | None:
    """Returns the C of a refit in nm, or None if the refit failed or did not determine C."""
    return fitted_C(fit) if fit is not None and _C in fit.fitted else None


def preset_notices(C: FittedStiffness, lab_C: FittedStiffness | None) -> Iterator[Notice]:
    """Yields a doubt if --config lab gives no C, or one that differs by more than either error."""
    why = "The paper's method keeps points near buckling, and tends to give too high a C."
    if lab_C is None:
        yield Notice(
            "preset-disagrees",
            f"C is {C} here, but the points that pass the stricter cuts of --config lab do not "
            f"determine it. {why}",
        )
    elif abs(lab_C.value - C.value) > max(C.stderr, lab_C.stderr):
        yield Notice(
            "preset-disagrees",
            f"C is {C} here, but {lab_C} with --config lab. {why} Publish with --config lab.",
        )


def disagreement_notice(
    fit: Estimate, parts: dict[str, FittedStiffness], maxwell: Maxwell | None
) -> Notice:
    """Returns the warning that the observables give different C. `parts` holds the C of each."""
    values = ", ".join(f"{value} from {name}" for name, value in parts.items())
    finding = f"C is {values}. The error of the joint C has been widened to span them."
    if maxwell is not None:
        finding += f" {_maxwell_explanation(fit, maxwell)}"
    return Notice(
        "observables-disagree",
        finding,
        cure="Report each, and check the calibration of force, height and torque.",
    )


def _maxwell_explanation(fit: Estimate, maxwell: Maxwell) -> str:
    """Returns sentences on whether the torque's calibration explains the disagreement in C.

    The test is a refit with the torques divided by the Maxwell ratio.
    """
    ratio = (
        f"The measured torque is {with_error(*maxwell)} times what the extension implies "
        "(the Maxwell ratio)"
    )
    rescaled = by_observable(fit, 1 / maxwell.ratio) if maxwell.ratio > 0 else {}
    if "torque" not in rescaled or "extension" not in rescaled:
        return f"{ratio}."
    torque, extension = rescaled["torque"], rescaled["extension"]
    error_of_fits = np.hypot(torque.stderr, extension.stderr)
    error = np.hypot(error_of_fits, torque.value * maxwell.error / maxwell.ratio)
    agree_when_rescaled = abs(torque.value - extension.value) < SURE_DISAGREEMENT * error
    if not agree_when_rescaled:
        return f"{ratio}, which does not account for it."
    if abs(maxwell.ratio - 1) > 2 * maxwell.error:
        return f"{ratio}. That accounts for it: divided by this ratio, the torque gives {torque}."
    return f"{ratio}, which is too uncertain to say whether calibration is the cause."


def scatter_notices(
    fit: Estimate, scatters: Mapping[int, Scatter], widened: bool
) -> Iterator[Notice]:
    """Yields a warning if the molecules differ, or are too few to show that they do not.

    `scatters` is keyed by the shared parameters' slots. `widened` says that the errors were
    widened for them.
    """
    few_molecules = any(scatter.dof < _AMPLE_DOF for scatter in scatters.values())
    too_narrow = few_molecules and not fit.problem.settings.errors.small_samples
    caveat = "With so few molecules the intervals are too narrow; --config lab allows for that."
    differing = [
        slot_name(place)[0] for place, scatter in scatters.items() if scatter.is_significant
    ]
    if differing:
        message = f"The molecules differ in {listed(differing)} by more than their noise explains"
        if widened:
            message += ", and the errors have been widened to match"
        message += ". Fit them separately with --each."
        if too_narrow:
            message += f" {caveat}"
        yield Notice("molecules-differ", message)
    elif too_narrow:
        limit = _HINT_OF_DIFFERENCE / len(scatters)
        if any(scatter.chance < limit for scatter in scatters.values()):
            yield Notice("small-sample", f"The molecules may differ. {caveat}")
    elif few_molecules and widened:
        yield Notice(
            "few-molecules",
            "The intervals were widened, because so few molecules give only a rough scatter.",
            Level.REMARK,
        )


def flank_P(fit: Estimate) -> float | None:
    """Returns the P in nm that the flanks show, if the buckling cut rests on an assumed P.

    It is None if no P was assumed, or if the flanks show none.
    """
    settings = fit.problem.settings
    if fit.flanks is not None or not settings.active_cuts.buckling:
        return None
    if _C not in fit.fitted or (settings.infer.P and "P" not in settings.fix):
        return None
    # The flanks get a C of their own, so that a C that is off by its error is not taken for a P.
    inferring_P = replace(settings, infer=replace(settings.infer, P=True))
    problem = replace(fit.problem, settings=inferring_P)
    flanks = fit_flanks(replace(fit.solution, problem=problem))
    if flanks is None or not flanks.determine_P():
        return None
    return float(flanks.x[slot("P")])


def plectoneme_notices(assumed: float, shown: float | None) -> Iterator[Notice]:
    """Yields a doubt if the flanks show another P than the buckling cut assumed. Both are in nm."""
    if shown is not None and abs(shown / assumed - 1) > _P_TOLERANCE:
        yield Notice(
            "plectoneme-differs",
            f"The buckling cut assumes P = {assumed:.3g} nm, but the points past buckling show "
            f"{shown:.3g} nm, and C depends on it.",
            cure=f"Use --fix P={shown:.3g}.",
        )
