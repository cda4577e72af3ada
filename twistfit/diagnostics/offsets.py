"""Warnings about glitches, early melting, the zero of height and drift.

Each says what the fit did about an imperfection of the measurement, or what it had to assume.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from ..errors import Level, Notice, counted
from ..fitting.estimate import Estimate
from ..fitting.problem import ABSOLUTE, Points, per_molecule, slot
from ..rounding import digits
from ..uncertainty.sources import unmeasured_drift, zero_on_trust
from ..uncertainty.systematics import Systematic
from .misfit import rows_named

_ERROR_OF_ZERO = 100  # nm; the round figure for which a message states the effect
_SHIFT_WORTH_NAMING = 0.001  # of A or C
_SHIFT_WORTH_A_DOUBT = 0.01  # of A or C
_FORCES_IN_ORDER = 0.8  # the correlation of log force with time, above which drift looks like A


def offset_notices(fit: Estimate, shifts: Mapping[str, Systematic]) -> Iterator[Notice]:
    """Yields the warnings about glitches, early melting, the zero of height and drift.

    `shifts` are the fit's systematic errors, by the source's name.
    """
    problem = fit.problem
    glitches = np.flatnonzero(problem.points.outlier)
    if glitches.size:
        yield Notice(
            "outliers",
            f"Left out {counted(len(glitches), 'lone outlier')}, as from a tracking glitch: "
            f"{rows_named(problem, glitches)}.",
            Level.INPUT,
        )
    if problem.melting is not None:
        cut = problem.settings.cuts.torque_window[0]
        yield Notice(
            "early-melting",
            f"The underwound DNA melts at about {problem.melting:.1f} pN nm, sooner than usual, "
            f"so the denaturation cut was moved to {cut:.1f} pN nm.",
        )
    yield from _unknown_length_notices(fit, shifts.get("z0"))
    yield from _drift_notices(fit, shifts.get("drift"))


def _effects_text(fit: Estimate, source: Systematic, factor: float = 1) -> str:
    """Returns how far `factor` errors of a source move A and C, as in 'A by 3.2 nm and C by 7 nm'.

    It is empty if neither moves by enough to be named.
    """
    effects = []
    for name in ("A", "C"):
        shift = source.shift[slot(name)] * factor
        if shift > _SHIFT_WORTH_NAMING * fit.x[slot(name)]:
            effects.append(f"{name} by {digits(shift, 2)} nm")
    return " and ".join(effects)


def _zero_lacks_a_length(fit: Estimate) -> bool:
    """Whether some molecule's zero of height was assumed, where a known length would give it."""
    problem, points = fit.problem, fit.problem.points
    # The length of a table of z/L would not give its zero, since its scale is not known.
    in_nm = np.bincount(points.molecule, points.kind == ABSOLUTE) > 0
    assumed = per_molecule(zero_on_trust(fit), "z0")
    known = problem.sequenced | ~problem.wanted | (problem.priors.weight > 0)
    return bool((assumed & in_nm & ~per_molecule(known, "L")).any())


def _unknown_length_notices(fit: Estimate, zero: Systematic | None) -> Iterator[Notice]:
    """Yields a warning if heights were assumed to start at the surface, and A or C rests on that.

    `zero` is the systematic error from the zero of height.
    """
    settings = fit.problem.settings
    budgeted_error = settings.errors.z0_unknown  # nm
    if zero is None or not budgeted_error or not _zero_lacks_a_length(fit):
        return
    effects = _effects_text(fit, zero, _ERROR_OF_ZERO / budgeted_error)
    if not effects:
        return
    is_large = zero.shift * _ERROR_OF_ZERO / budgeted_error > _SHIFT_WORTH_A_DOUBT * fit.x
    option = "--bp N" if settings.infer.height else "--bp N with --config lab"
    yield Notice(
        "length-unknown",
        "The length is not known, so heights were assumed to start at the surface. An error "
        f"of {_ERROR_OF_ZERO} nm in that zero would move {effects}. Give {option}, or --fix z0=0 "
        "if the zero is known.",
        Level.DOUBT if is_large[[slot("A"), slot("C")]].any() else Level.REMARK,
    )


def _drift_notices(fit: Estimate, drift: Systematic | None) -> Iterator[Notice]:
    """Yields a warning if the heights have times, but the fit did not measure their drift.

    `drift` is the systematic error from that drift.
    """
    datasets = fit.problem.datasets
    timed = any(data.time is not None and data.observable == "extension_nm" for data in datasets)
    if not (timed and unmeasured_drift(fit).any()):
        return
    advice = _drift_advice(fit, drift)
    # A recording without a reference bead has a warning of its own.
    if _forces_are_in_order(fit.solution.points) and not any(data.reduction for data in datasets):
        yield Notice(
            "drift-unmeasured",
            "Drift was not measured. The forces were taken in order, so drift would look like "
            f"a change of A. {advice}",
        )
    else:
        yield Notice("drift-unmeasured", f"Drift was not measured. {advice}", Level.REMARK)


def _drift_advice(fit: Estimate, drift: Systematic | None) -> str:
    """Returns sentences on what an unmeasured drift would do, and on how to measure it."""
    settings = fit.problem.settings
    if not settings.infer.drift:
        return "It was taken as zero; --config lab measures it where a condition was repeated."
    cure = "To measure it, repeat the first force at the end of the run."
    effects = "" if drift is None else _effects_text(fit, drift)
    if not effects:
        return cure
    return f"{settings.errors.drift:g} nm over the run would move {effects}. {cure}"


def _forces_are_in_order(points: Points) -> bool:
    """Whether the force mostly rose, or mostly fell, in the course of the run."""
    log_force = np.log(points.force)
    if np.ptp(log_force) == 0 or np.ptp(points.time) == 0:
        return False
    return bool(abs(np.corrcoef(log_force, points.time)[0, 1]) > _FORCES_IN_ORDER)
