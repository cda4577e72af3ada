"""Whether the answer holds up: by preset, by observable, by molecule and by flank."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from ..errors import Level, Notice, listed
from ..fitting.estimate import Estimate
from ..fitting.flanks import fit_flanks
from ..fitting.problem import slot, slot_name
from ..rounding import with_error
from ..uncertainty.maxwell import Maxwell
from ..uncertainty.observables import APART, Value, by_observable, own_C
from ..uncertainty.scatter import Scatter

_C = slot("C")
_P_TOLERANCE = 0.15  # a P this far off moves C by about 4%


def wants_cross_check(fit: Estimate) -> bool:
    """Whether there is a C to compare, and a method other than lab's behind it."""
    settings = fit.problem.settings
    is_lab = settings.model == "exact" and settings.active_cuts.buckling
    return settings.cross_check and not is_lab and _C in fit.fitted


def measured_C(fit: Estimate | None) -> Value | None:
    """Returns the C of a refit, if there was one and it determined C."""
    return own_C(fit) if fit is not None and _C in fit.fitted else None


def preset_notices(own: Value, lab: Value | None) -> Iterator[Notice]:
    """If the lab method does not bear this C out."""
    why = "The paper's method keeps points near buckling, and tends to give too high a C."
    if lab is None:
        yield Notice(
            "preset-disagrees",
            f"C is {own} here, but the points that pass the stricter cuts of --config lab do not "
            f"determine it. {why}",
        )
    elif abs(lab.value - own.value) > max(own.stderr, lab.stderr):
        yield Notice(
            "preset-disagrees",
            f"C is {own} here, but {lab} with --config lab. {why} Publish with --config lab.",
        )


def _by_maxwell(fit: Estimate, maxwell: Maxwell) -> str:
    """Whether a torque that is calibrated unlike the extension would explain their disagreement."""
    ratio = (
        f"The measured torque is {with_error(*maxwell)} times what the extension implies "
        "(the Maxwell ratio)"
    )
    parts = by_observable(fit, 1 / maxwell.ratio) if maxwell.ratio > 0 else {}
    if not {"torque", "extension"} <= parts.keys():
        return f" {ratio}."
    torque, extension = parts["torque"], parts["extension"]
    doubt = np.hypot(torque.stderr, extension.stderr)
    doubt = np.hypot(doubt, torque.value * maxwell.error / maxwell.ratio)
    real = abs(maxwell.ratio - 1) > 2 * maxwell.error
    if real and abs(torque.value - extension.value) < APART * doubt:
        return f" {ratio}. That accounts for it: divided by this ratio, the torque gives {torque}."
    if not real and abs(torque.value - extension.value) < APART * doubt:
        return f" {ratio}, which is too uncertain to say whether calibration is the cause."
    return f" {ratio}, which does not account for it."


def disagreement_notice(fit: Estimate, parts: dict[str, Value], maxwell: Maxwell | None) -> Notice:
    """The warning for observables that disagree."""
    each = ", ".join(f"{value} from {name}" for name, value in parts.items())
    return Notice(
        "observables-disagree",
        f"C is {each}. The error of the joint C has been widened to span them."
        + (_by_maxwell(fit, maxwell) if maxwell else ""),
        cure="Report each, and check the calibration of force, height and torque.",
    )


def scatter_notices(
    fit: Estimate, scatters: Mapping[int, Scatter], widened: bool
) -> Iterator[Notice]:
    """Of molecules that differ, or that are too few to show that they do not."""
    careful = fit.problem.settings.errors.small_samples
    few = any(scatter.dof < 9 for scatter in scatters.values())
    narrow = " With so few molecules the intervals are too narrow; --config lab allows for that."
    if plain := [slot_name(place)[0] for place, scatter in scatters.items() if scatter.is_plain]:
        yield Notice(
            "molecules-differ",
            f"The molecules differ in {listed(plain)} by more than their noise explains"
            f"{', and the errors have been widened to match' * widened}. "
            "Fit them separately with --each." + narrow * (few and not careful),
        )
    elif careful and widened and few:
        yield Notice(
            "few-molecules",
            "The intervals were widened, because so few molecules give only a rough scatter.",
            Level.REMARK,
        )
    elif few and not careful and any(s.chance < 0.05 / len(scatters) for s in scatters.values()):
        yield Notice("small-sample", f"The molecules may differ.{narrow}")


def flank_P(fit: Estimate) -> float | None:
    """The P that the flanks show, where the cut rests on an assumed one."""
    if fit.flanks is not None or not fit.problem.settings.active_cuts.buckling:
        return None
    settings = fit.problem.settings
    if _C not in fit.fitted or (settings.infer.P and "P" not in settings.fix):
        return None
    # With a C of their own, so that a C that is off by its error does not pass for another P.
    problem = replace(
        fit.problem, settings=replace(settings, infer=replace(settings.infer, P=True))
    )
    flanks = fit_flanks(replace(fit.solution, problem=problem))
    return None if flanks is None or not flanks.show_P() else float(flanks.x[slot("P")])


def plectoneme_notices(assumed: float, shown: float | None) -> Iterator[Notice]:
    """If the buckling cut is in the wrong place."""
    if shown is not None and abs(shown / assumed - 1) > _P_TOLERANCE:
        yield Notice(
            "plectoneme-differs",
            f"The buckling cut assumes P = {assumed:.3g} nm, but the points past buckling show "
            f"{shown:.3g} nm, and C depends on it.",
            cure=f"Use --fix P={shown:.3g}.",
        )
