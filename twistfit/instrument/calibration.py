"""Each bead's force at each height of the magnets, from its own fluctuations."""

from typing import NamedTuple

import numpy as np

from ..errors import UsageError
from ..settings import Settings
from ..theory.terms import Array, Index, Mask
from . import robust
from .fluctuations import Camera, Wells, fit_wells, resolved, stokes_drag, wall_factor
from .run import Run, StepTable
from .zero import Known, Tops, find_zero, relaxed_heights

WORST_ERROR = 0.3  # a force that is known less well counts as not measured
_USUAL_RADIUS = 500.0
_UNKNOWN_LENGTH = 1500.0  # nm; it only chooses which steps are pooled
_DROP = 0.2  # of the length; pooling steps that lie this far apart costs under 0.5% in force


class Measured(NamedTuple):
    """By [bead, group]: a group is one magnet height in one recording. Errors are relative."""

    level: Index  # of each group
    height: Array  # the bead's, while it was measured
    tops: Tops
    wells: Wells
    across: Wells
    axis: int  # along the field
    unblurred: Wells | None  # with the shutter open half the time, unless the config says how long
    resolved: Mask  # by bead
    zero: Array  # by bead, in nm; NaN without a length
    zero_error: Array

    @property
    def extension(self) -> Array:
        """NaN where the bead is too near the surface for a pendulum."""
        extension = self.height - self.zero[:, None]
        return np.where(extension > 3 * self.zero_error[:, None], extension, np.nan)

    @property
    def force(self) -> Array:
        """NaN where it could not be measured."""
        sound = self.resolved[:, None] & (self.wells.error < WORST_ERROR)
        return np.where(sound, self.wells.stiffness * self.extension, np.nan)


def camera_of(run: Run, interval: Array) -> Camera:
    """The exposure is the whole frame unless the config says otherwise."""
    exposure = run.instrument.exposure
    if exposure is not None and exposure > 1.05 * interval.min():
        raise UsageError(
            f"{run.label} has a frame every {interval.min() * 1e3:.3g} ms, but the config's "
            f'exposure is {exposure * 1e3:.3g} ms. Correct exposure, as in "2ms", or time_unit.'
        )
    noise = float(robust.median(np.array([part.noise for part in run.parts])))
    return Camera(interval, np.minimum(interval, np.inf if exposure is None else exposure), noise)


def _pooled(table: StepTable, groups: list[Index], length: Array) -> tuple[Array, Array]:
    """The Allan sums of each group's higher steps, [axis, 2, bead, group, octave], and their z."""
    sums, heights = [], []
    for steps in groups:
        allan = table.allan[..., steps]
        height = np.where(allan[0, 1, 0] > 0, table.height[:, steps], np.nan)
        top = robust.quantiles(height, 0.9)[0] if len(steps) > 8 else np.fmax.reduce(height, axis=1)
        chosen = np.abs(height - top[:, None]) < _DROP * length[:, None]
        sums.append((allan * chosen).sum(axis=-1, dtype=float))
        heights.append(robust.mean(height, allan[0, 1, 0] * chosen))
    return np.array(sums).transpose(1, 2, 4, 0, 3), np.array(heights).T


def _stiffer_axis(first: Wells, second: Wells) -> int | None:
    """Along the field the bead cannot turn, so its pendulum is the shorter one."""
    excess = np.log(first.stiffness / second.stiffness)
    weight = np.where(np.isfinite(excess), 1 / (first.error**2 + second.error**2), 0)
    if not weight.any():
        return None
    usual = float(robust.median(robust.mean(excess, weight)))
    return int(usual < 0) if abs(usual) > 2.5 / np.sqrt(weight.sum()) else None


def measure(
    run: Run, table: StepTable, level: Index, known: Known, settings: Settings
) -> Measured | None:
    """None if the magnets never rested on a bead whose x and y were saved."""
    resting = table.allan[0, 1, 0].any(axis=0)
    if not resting.any():
        return None
    key = level * len(run.parts) + table.part
    groups: list[Index] = [
        np.flatnonzero((key == one) & resting) for one in np.unique(key[resting])
    ]
    firsts = [steps[0] for steps in groups]
    length = np.nan_to_num(known.length, nan=_UNKNOWN_LENGTH)
    sums, height = _pooled(table, groups, length)
    relaxed = relaxed_heights(table, level, length)
    tops = relaxed.height[:, level[firsts]]
    camera, kT = camera_of(run, table.interval[firsts]), settings.kT
    radius: Array | float = run.instrument.bead_radius or _USUAL_RADIUS
    # The drag depends on the zero, the zero on the force and the force on both, each but weakly.
    zero = np.fmax.reduce(np.fmax(tops, height), axis=1) - 0.9 * length
    zero = np.where(np.isfinite(known.zero), known.zero, zero)
    error = np.full_like(zero, np.nan)

    def wells_along(axis: int, camera: Camera = camera) -> Wells:
        wall = wall_factor(np.nan_to_num(height - zero[:, None]), radius)
        return fit_wells(sums[axis], wall, camera, kT)

    both = [wells_along(0), wells_along(1)]
    shown = _stiffer_axis(*both)
    stated = run.instrument.field_axis
    axis = "xy".index(stated) if stated else shown or 0
    if run.instrument.bead_radius is None:
        found = np.clip(both[axis].drag / stokes_drag(1, settings.temperature), 100, 3000)
        radius = np.nan_to_num(found, nan=_USUAL_RADIUS)[:, None]
    for final in (False, True):
        for _ in range(4):
            force = both[axis].stiffness * (height - zero[:, None])
            force[~(both[axis].error < WORST_ERROR)] = np.nan
            newer, error = find_zero(tops, force, np.minimum(both[axis].error, 1), known, settings)
            zero = np.where(np.isfinite(newer), newer, zero)
        if not final:
            both = [wells_along(0), wells_along(1)]
    brief = camera._replace(exposure=camera.interval / 2)
    return Measured(
        level=level[firsts],
        height=height,
        tops=relaxed,
        wells=both[axis],
        across=both[1 - axis],
        axis=axis,
        unblurred=wells_along(axis, brief) if run.instrument.exposure is None else None,
        resolved=resolved(both[axis], camera),
        zero=newer,
        zero_error=error,
    )
