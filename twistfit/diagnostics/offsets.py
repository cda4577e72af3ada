"""What a fit did about the instrument's imperfections, and what it had to take on trust."""

from collections.abc import Iterator, Mapping

import numpy as np

from ..errors import Level, Notice, counted
from ..fitting.estimate import Estimate
from ..fitting.problem import ABSOLUTE, per_molecule, slot
from ..rounding import digits
from ..uncertainty.sources import unmeasured_drift, zero_on_trust
from ..uncertainty.systematics import Systematic
from .misfit import rows_named


def _effects(fit: Estimate, source: Systematic | None, factor: float) -> str:
    """'A by 3.2 nm and C by 7 nm'."""
    shifts = {} if source is None else {name: source.shift[slot(name)] * factor for name in "AC"}
    return " and ".join(
        f"{n} by {digits(s, 2)} nm" for n, s in shifts.items() if s > 0.001 * fit.x[slot(n)]
    )


def offset_notices(fit: Estimate, shifts: Mapping[str, Systematic]) -> Iterator[Notice]:
    """`shifts` are the systematic errors."""
    problem, settings = fit.problem, fit.problem.settings
    if (dropped := np.flatnonzero(problem.points.outlier)).size:
        yield Notice(
            "outliers",
            f"Left out {counted(len(dropped), 'lone outlier')}, as from a tracking glitch: "
            f"{rows_named(problem, dropped)}.",
            Level.INPUT,
        )
    if problem.melting is not None:
        yield Notice(
            "early-melting",
            f"The underwound DNA melts at about {problem.melting:.1f} pN nm, sooner than usual, "
            f"so the denaturation cut was moved to {settings.cuts.torque_window[0]:.1f} pN nm.",
        )
    # The length of a table of z/L would not give its zero, since its scale is not known.
    points = problem.points
    in_nm = np.bincount(points.molecule, points.kind == ABSOLUTE) > 0
    trusted = per_molecule(zero_on_trust(fit), "z0") & in_nm
    has_length = per_molecule(
        problem.sequenced | ~problem.wanted | (problem.priors.weight > 0), "L"
    )
    size, under_lab = settings.errors.z0_unknown, " with --config lab" * (not settings.infer.height)
    if (
        (trusted & ~has_length).any()
        and size
        and (effect := _effects(fit, shifts.get("z0"), 100 / size))
    ):
        matters = (shifts["z0"].shift * 100 / size > 0.01 * fit.x)[[slot("A"), slot("C")]].any()
        yield Notice(
            "length-unknown",
            "The length is not known, so heights were assumed to start at the surface. An error "
            f"of 100 nm in that zero would move {effect}. Give --bp N{under_lab}, or --fix z0=0 "
            "if the zero is known.",
            Level.DOUBT if matters else Level.REMARK,
        )
    timed = any(
        data.time is not None and data.observable == "extension_nm" for data in problem.datasets
    )
    if timed and unmeasured_drift(fit).any():
        if not settings.infer.drift:
            said = "It was taken as zero; --config lab measures it where a condition was repeated."
        else:
            effect = _effects(fit, shifts.get("drift"), 1)
            moves = f"{settings.errors.drift:g} nm over the run would move {effect}. " * bool(
                effect
            )
            said = f"{moves}To measure it, repeat the first force at the end of the run."
        points = fit.solution.points
        log, time = np.log(points.force), points.time
        in_order = np.ptp(log) > 0 and np.ptp(time) > 0 and abs(np.corrcoef(log, time)[0, 1]) > 0.8
        # A recording without a reference bead has a warning of its own.
        if in_order and not any(data.reduction for data in problem.datasets):
            yield Notice(
                "drift-unmeasured",
                "Drift was not measured. The forces were taken in order, so drift would look like "
                f"a change of A. {said}",
            )
        else:
            yield Notice("drift-unmeasured", f"Drift was not measured. {said}", Level.REMARK)
