"""What a bead keeps from the control: its zeros, its force calibration and its count of turns."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

import numpy as np

from ...fitting.estimate import Estimate
from ...fitting.gathering import omega0_of
from ...fitting.problem import slot
from ...inputs.conditions import Condition
from ...measurements.dataset import Dataset
from ...settings import Settings, changed
from ...settings.parameters import Name, split_name
from ...theory.rod import turns_per_sigma
from ...theory.terms import Array
from ...uncertainty.sources import SOURCES

_Z0 = slot("z0")
_L = slot("L")
_SAME_MAGNET = 0.02  # mm; the force changes by 1 to 3% over this


def common_beads(control: Condition, other: Condition) -> list[str]:
    """Returns the names of the beads that are in both conditions, if both name their beads."""
    if not (control.named and other.named):
        return []
    in_control = set(control.beads)
    return [bead for bead in other.beads if bead in in_control]


def for_beads(settings: Settings, beads: Collection[str]) -> Settings:
    """Returns the settings without what they say of any bead that is not among these."""

    def applies(name: str) -> bool:
        molecule = split_name(name).molecule
        return molecule is None or molecule in beads

    return replace(
        settings,
        fix=tuple(filter(applies, settings.fix)),
        free=tuple(filter(applies, settings.free)),
        given=tuple(filter(applies, settings.given)),
        parameters={name: value for name, value in settings.parameters.items() if applies(name)},
        priors={name: prior for name, prior in settings.priors.items() if applies(name)},
    )


def is_fixed(settings: Settings, parameter: str, bead: str) -> bool:
    """Whether the settings fix a parameter, for this bead or for all."""
    return parameter in settings.fix or str(Name(parameter, bead)) in settings.fix


def has_height(fit: Estimate) -> bool:
    """Whether a fit has extensions in nm."""
    return any(data.observable == "extension_nm" for data in fit.problem.datasets)


def in_turns(condition: Condition, control: Mapping[str, Estimate]) -> Condition:
    """Returns the condition with each bead's sigma as turns, by its length in the control's fit.

    It is the same object if nothing needs converting.

    A lab divides turns by one linking number in every condition. Read as sigma of a molecule that
    a ligand has lengthened, they would stand for more turns than were made, and C would be off.
    """

    def converted(data: Dataset) -> Dataset:
        fit = control.get(data.name)
        if fit is None or not has_height(fit) or data.sigma is None or not data.sigma.any():
            return data
        per_sigma = turns_per_sigma(omega0_of(data, condition.settings), fit.x[_L])
        return replace(data, sigma=None, turns=data.sigma * per_sigma)

    datasets = [converted(data) for data in condition.datasets]
    return condition if datasets == condition.datasets else replace(condition, datasets=datasets)


def reference_offset(data: Dataset, control: Dataset) -> float | None:
    """Returns how far in nm the reference beads moved from the control's recording to this one.

    It is None unless both are recordings, and share reference beads of known height.
    """
    if not data.reduction or not control.reduction:
        return None
    now, then = data.reduction.references, control.reduction.references
    moves = [now[name] - then[name] for name in now if name in then]
    return float(np.median(moves)) if moves and all(map(math.isfinite, moves)) else None


def _recalibrated(data: Dataset, control: Dataset) -> Dataset:
    """Returns a recorded bead's steps with the forces and the zero of height of its control.

    A bead has one force at each magnet height, and one height above the reference beads. Data
    that are not from recordings stay as they are.
    """
    if data.reduction is None or control.reduction is None:
        return data
    reduction, of_control = data.reduction, control.reduction
    data = replace(data, value=data.value - (reference_offset(data, control) or 0.0))

    magnet = reduction.magnet_mm
    distance = np.abs(magnet[:, None] - of_control.magnet_mm)  # as [step, step of the control]
    shared = np.fmin.reduce(distance, axis=1) < _SAME_MAGNET
    if not shared.any():
        return data
    nearest = np.nan_to_num(distance, nan=np.inf).argmin(axis=1)[shared]
    order = np.argsort(magnet[shared])

    def at_every_step(at_shared_steps: Array) -> Array:
        return np.interp(magnet, magnet[shared][order], at_shared_steps[order])

    factor = at_every_step(control.force_pN[nearest] / data.force_pN[shared])
    tilt = None if of_control.force_tilt is None else at_every_step(of_control.force_tilt[nearest])
    reduction = replace(
        reduction,
        force_error=of_control.force_error,
        force_factor=of_control.force_factor,
        force_tilt=tilt,
    )
    return replace(data, force_pN=data.force_pN * factor, reduction=reduction)


def zero_error(fit: Estimate) -> float:
    """Returns the error in nm of a bead's z0: the fitted one, or the allowance for a held z0."""
    if np.isfinite(fit.stderr[_Z0]):
        return float(fit.stderr[_Z0])
    allowance = SOURCES["z0"].disturbance(fit)
    if allowance is None or allowance.held is None:
        return 0.0
    return float(allowance.held[_Z0])


def sense_of(fits: Iterable[Estimate], settings: Settings) -> int:
    """Returns 1 if overwinding counts as positive, -1 if underwinding does, and 0 if unknown.

    That is as the user says, or else as most of these beads show.
    """
    if settings.reverse_turns != "auto":
        return -1 if settings.reverse_turns else 1
    matches = [fit.problem.matches[0] for fit in fits]
    return int(np.sign(sum(match.sense for match in matches if match)))


def _without_length_priors(
    settings: Settings, beads: Iterable[str], paired: Collection[str]
) -> Settings:
    """Returns the settings with a prior on L for only those beads that are not `paired`.

    What is known of the length holds for the control, and a paired bead's change is to be measured.
    """
    priors = {
        name: prior for name, prior in settings.priors.items() if split_name(name).base != "L"
    }
    for bead in beads:
        key = str(Name("L", bead))
        prior = settings.priors.get(key) or settings.priors.get("L")
        if prior and bead not in paired:
            priors[key] = prior
    return replace(settings, priors=priors)


def with_zeros(condition: Condition, control: Mapping[str, Estimate]) -> Condition:
    """Returns the condition, set to be fitted with each bead's z0 as in the control, and L free.

    `control` are the control's fits, by bead. Only a bead with heights in nm in both has a z0.
    """
    with_heights = {
        data.name: control[data.name]
        for data in condition.datasets
        if data.observable == "extension_nm"
        and data.name in control
        and has_height(control[data.name])
    }
    datasets = []
    for data in condition.datasets:
        if data.name in with_heights:
            in_control = with_heights[data.name].problem.datasets[0]
            data = replace(_recalibrated(data, in_control), bp=None)
        datasets.append(data)

    settings = _without_length_priors(condition.settings, condition.beads, with_heights)
    sense = sense_of(control.values(), settings)
    top_keys = [str(Name("turn0", bead)) for bead in condition.beads if bead in control]
    settings = changed(
        settings,
        fix={str(Name("z0", bead)): fit.x[_Z0] for bead, fit in with_heights.items()},
        free=[str(Name("L", bead)) for bead in with_heights],
        # Programs expect these keys. To start from the control's top would favour the control.
        set={key: settings.parameters.get(key, settings.parameters["turn0"]) for key in top_keys},
        # The sense shows only in which side melts, and a ligand may change that.
        reverse_turns=sense < 0 if sense else None,
    )
    if with_heights:
        typical_error = np.median([zero_error(fit) for fit in with_heights.values()])
        errors = replace(settings.errors, z0=float(f"{typical_error:.2g}"))
        settings = replace(settings, errors=errors)
    return replace(condition, datasets=datasets, settings=settings)
