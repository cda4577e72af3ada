"""What the settings ask for each parameter: its value, whether it is fitted, and its prior."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import UsageError, suggest
from ..settings import Settings, load_settings
from ..settings.parameters import PARAMETERS, Name, split_name
from ..settings.priors import Prior
from .problem import ABSOLUTE, Points

_STRETCHING = 9.0  # pN, from where the stretch modulus shows


def check_names(settings: Settings, molecules: Sequence[str]) -> None:
    """Refuses options that name no molecule of the data, or that cannot work."""
    for name in (*settings.parameters, *settings.fix, *settings.free, *settings.priors):
        molecule = split_name(name).molecule
        if molecule is not None and molecule not in molecules:
            raise UsageError(f"{name}: no molecule has that name. {suggest(molecule, molecules)}")
    if "omega0" in settings.free:
        raise UsageError(
            "omega0 cannot be fitted: it is the convention by which sigma was computed. "
            "Give it with --set omega0=VALUE."
        )
    if "rise" in settings.free:
        raise UsageError("rise cannot be fitted. Fit L, or give the rise with --set rise=VALUE.")
    if "P" in settings.free and not (settings.whole_curve or settings.infer.P):
        raise UsageError("P shows only past buckling. Add --whole-curve to fit it.")


@dataclass
class Plan:
    """What is to be done with one parameter."""

    value: float
    wanted: bool
    given: bool  # the value is the user's
    decided: bool  # whether it is fitted is the user's choice
    prior: Prior | None


def plan_of(name: Name, settings: Settings) -> Plan:
    """What is said of one molecule comes before what is said of all, and --fix before a prior."""
    keys = list(dict.fromkeys((str(name), name.base)))
    value = next(settings.parameters[key] for key in keys if key in settings.parameters)
    given = any(key in settings.given for key in keys)
    choice = next((k for k in keys if k in (*settings.fix, *settings.free, *settings.priors)), None)
    if choice is None:
        return Plan(value, PARAMETERS[name.base].fitted, given, False, None)
    if choice in settings.fix:
        return Plan(value, False, given, True, None)
    prior = next((Prior(**settings.priors[key]) for key in keys if key in settings.priors), None)
    return Plan(prior.value if prior else value, True, given or bool(prior), True, prior)


def free_gamma(gamma: Plan, points: Points, settings: Settings) -> None:
    """The stretch modulus varies with salt, and at high force a wrong one passes into A."""
    force = points.force[(points.kind == ABSOLUTE) & ~settings.cuts.outside_forces(points.force)]
    reached = (force > _STRETCHING).sum() >= 2 and np.isfinite(gamma.value)
    if reached and not (gamma.decided or gamma.given):
        gamma.wanted, gamma.prior = True, Prior(gamma.value, gamma.value / 2)


def usual_start(name: str, settings: Settings) -> float:
    """The preset's own value of a parameter."""
    return load_settings("rna" if settings.polymer == "RNA" else "lab").parameters[name]
