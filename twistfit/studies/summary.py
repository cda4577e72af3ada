"""The mean of each parameter over the molecules of a population, and its errors."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..settings.parameters import PARAMETERS, split_name
from ..uncertainty.total import mean_over_beads, total
from .result import Fit, Parameter, details_of

_STIFFNESSES = ("A", "C")
NEED_TWIST = ("C", "D", "F", "P", "kappa", "turn0", "torque0")


def is_nicked(fit: Fit) -> bool:
    """Whether a molecule's fit includes curves that do not respond to twist."""
    return any(notice.code == "nicked" for notice in fit.warnings)


def fitted_parameters(fit: Fit) -> dict[str, Parameter]:
    """Returns the parameters of one molecule that were fitted, less those that a nick spoils."""
    spoiled = NEED_TWIST if is_nicked(fit) else ()
    return {name: p for name, p in fit.parameters.items() if not p.fixed and name not in spoiled}


def summarise(fits: Iterable[Fit]) -> dict[str, dict[str, Any]]:
    """Held and assumed values are no measurements, so `n` counts neither."""
    columns: dict[str, list[tuple[Parameter, float]]] = {name: [] for name in _STIFFNESSES}
    for fit in fits:
        for name, parameter in fitted_parameters(fit).items():
            common = details_of(fit).from_priors.get(name, 0.0)
            columns.setdefault(name, []).append((parameter, common))
    summary = {}
    for name, own in columns.items():
        measured = [pair for pair in own if not pair[0].assumed]
        # A length that every molecule only assumed is still worth stating; a stiffness is not.
        shown = measured if measured or name in _STIFFNESSES else own
        summary[name] = _entry(name, [p for p, _ in shown], [common for _, common in shown]) | {
            "n": len(measured),
            "assumed": bool(own) and not measured,
        }
    return summary


def _entry(name: str, own: list[Parameter], from_priors: list[float]) -> dict[str, Any]:
    count, values = len(own), np.array([parameter.value for parameter in own])
    sd = float(values.std(ddof=1)) if count > 1 else None
    # Calibration, the model and the priors are common to all beads, and do not average out.
    sources = dict.fromkeys(source for parameter in own for source in parameter.systematic)
    systematic = {s: sum(p.systematic.get(s, 0) for p in own) / count for s in sources}
    if count > 1 and any(from_priors):
        systematic["priors"] = float(np.mean(from_priors) * np.sqrt(1 - 1 / count))
    entry: dict[str, Any] = {
        "mean": float(values.mean()) if own else None,
        "sd": sd,
        "sem": None if sd is None else sd / count**0.5,
        "n": count,
        "systematic": systematic,
        "total_error": None,
        "total95": None,
    }
    if own:
        mean = mean_over_beads(values, [p.stderr or 0.0 for p in own])
        # The beads' own intervals may be lopsided, or widened for their few degrees of freedom.
        from_noise = float(np.linalg.norm([_half_width(p) for p in own])) / count
        error, half_width = mean.error, max(from_noise, mean.scatter_half_width(0.025))
        ends = (entry["mean"] - half_width, entry["mean"] + half_width)
        positive = PARAMETERS[split_name(name).base].never_negative
        entry["total_error"], interval = total(entry["mean"], error, ends, systematic, positive)
        entry["total95"] = list(interval)
    return entry


def _half_width(p: Parameter) -> float:
    ends = [abs(end - p.value) for end in p.interval95 or () if end is not None]
    return max([2 * (p.stderr or 0.0)] * (len(ends) < 2) + ends)
