"""What a bead keeps from the control: its zeros, its force calibration and its count of turns."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...fitting.estimate import Estimate
from ...fitting.gathering import by_name, omega0_of
from ...fitting.problem import slot
from ...inputs.conditions import Condition
from ...measurements.dataset import Dataset
from ...settings import Settings, changed
from ...settings.parameters import Name, split_name
from ...theory.rod import turns_per_sigma
from ...uncertainty.sources import SOURCES

_Z0, _L = slot("z0"), slot("L")
_SAME_MAGNET = 0.02  # mm; the force changes by 1 to 3% over this


def common_beads(control: Condition, other: Condition) -> list[str]:
    """Those of one name in both."""
    known = set(control.beads) if control.named and other.named else ()
    return [bead for bead in other.beads if bead in known]


def for_beads(settings: Settings, beads: Collection[str]) -> Settings:
    """Without what the options say of beads that are not among these."""

    def kept(names: Iterable[str]) -> tuple[str, ...]:
        return tuple(name for name in names if split_name(name).molecule in (None, *beads))

    fields: Any = {key: kept(getattr(settings, key)) for key in ("fix", "free", "given")}
    for key in ("parameters", "priors"):
        fields[key] = {name: getattr(settings, key)[name] for name in kept(getattr(settings, key))}
    return replace(settings, **fields)


def has_height(fit: Estimate) -> bool:
    """Whether a fit has extensions in nm."""
    return any(data.observable == "extension_nm" for data in fit.problem.datasets)


def in_turns(condition: Condition, control: Mapping[str, Estimate]) -> Condition:
    """With the sigma of these beads as turns, by each one's length in the control.

    A lab divides turns by one linking number in every condition. Read as sigma of a molecule that
    a ligand has lengthened, they would stand for more turns than were made, and C would be off.
    """

    def converted(data: Dataset) -> Dataset:
        fit = control.get(data.name)
        if fit is None or not has_height(fit) or data.sigma is None or not data.sigma.any():
            return data
        per_sigma = turns_per_sigma(omega0_of(data, condition.settings), fit.x[_L])
        return replace(data, sigma=None, turns=data.sigma * per_sigma)

    datasets = list(map(converted, condition.datasets))
    return condition if datasets == condition.datasets else replace(condition, datasets=datasets)


def reference_offset(data: Dataset, control: Dataset) -> float | None:
    """How far the reference beads moved from one recording to the other, if both have the same."""
    now, then = (d.reduction.references if d.reduction else {} for d in (data, control))
    moves = [now[name] - then[name] for name in now if name in then]
    return float(np.median(moves)) if moves and all(map(math.isfinite, moves)) else None


def _recalibrated(data: Dataset, control: Dataset) -> Dataset:
    """A recorded bead has one force at each magnet height, and one height above the references."""
    own, first = data.reduction, control.reduction
    if own is None or first is None:
        return data
    data = replace(data, value=data.value - (reference_offset(data, control) or 0.0))
    apart = np.abs(own.magnet_mm[:, None] - first.magnet_mm)
    if not (shared := np.fmin.reduce(apart, axis=1) < _SAME_MAGNET).any():
        return data
    nearest = np.nan_to_num(apart, nan=np.inf).argmin(axis=1)[shared]
    order = np.argsort(own.magnet_mm[shared])

    def along(values: Any) -> Any:
        """From the shared magnet heights to all of this recording's."""
        return np.interp(own.magnet_mm, own.magnet_mm[shared][order], values[order])

    factor = along(control.force_pN[nearest] / data.force_pN[shared])
    tilt = None if first.force_tilt is None else along(first.force_tilt[nearest])
    reduction = replace(
        own, force_error=first.force_error, force_factor=first.force_factor, force_tilt=tilt
    )
    return replace(data, force_pN=data.force_pN * factor, reduction=reduction)


def zero_error(fit: Estimate) -> float:
    """Of its zero of height: the fitted error, or the allowance for a held one."""
    if np.isfinite(fit.stderr[_Z0]):
        return float(fit.stderr[_Z0])
    source = SOURCES["z0"].disturbance(fit)
    return 0.0 if source is None or source.held is None else float(source.held[_Z0])


def sense_of(fits: Iterable[Estimate], settings: Settings) -> int:
    """1, or -1 if underwinding counts as positive: as the user says or most beads show, or 0."""
    if settings.reverse_turns != "auto":
        return -1 if settings.reverse_turns else 1
    return int(np.sign(sum(match.sense for fit in fits if (match := fit.problem.matches[0]))))


def _without_length(settings: Settings, beads: Iterable[str], free: Collection[str]) -> Settings:
    """What is known of the length holds for the control, and for the beads without a pair."""
    priors = {n: prior for n, prior in settings.priors.items() if split_name(n).base != "L"}
    for bead in (bead for bead in beads if bead not in free):
        if prior := settings.priors.get(key := str(Name("L", bead))) or settings.priors.get("L"):
            priors[key] = prior
    return replace(settings, priors=priors)


def with_zeros(condition: Condition, control: Mapping[str, Estimate]) -> Condition:
    """To be fitted with each bead's z0 held where the control found it, and its L free."""
    own = {bead: control[bead] for bead in by_name(condition.datasets) if bead in control}
    heights = {bead: fit for bead, fit in own.items() if has_height(fit)}
    heights = {
        data.name: heights[data.name]
        for data in condition.datasets
        if data.name in heights and data.observable == "extension_nm"
    }
    datasets = [
        replace(_recalibrated(data, heights[data.name].problem.datasets[0]), bp=None)
        if data.name in heights
        else data
        for data in condition.datasets
    ]
    settings = _without_length(condition.settings, condition.beads, heights)
    sense = sense_of(control.values(), settings)
    tops = [str(Name("turn0", bead)) for bead in own]
    settings = changed(
        settings,
        fix={str(Name("z0", bead)): fit.x[_Z0] for bead, fit in heights.items()},
        free=[str(Name("L", bead)) for bead in heights],
        # Programs expect these keys. To start from the control's top would favour the control.
        set={key: settings.parameters.get(key, settings.parameters["turn0"]) for key in tops},
        # The sense shows only in which side melts, and a ligand may change that.
        reverse_turns=sense < 0 if sense else None,
    )
    if heights:
        error = float(f"{np.median([zero_error(fit) for fit in heights.values()]):.2g}")
        settings = replace(settings, errors=replace(settings.errors, z0=error))
    return replace(condition, datasets=datasets, settings=settings)
