"""Points that stick out of their curve, as a tracking glitch does, judged by their neighbours."""

from typing import NamedTuple

import numpy as np

from ..theory.terms import Array, Index, Mask
from .grouping import varies_within

_FEWEST_POINTS = 7  # of a sweep, to know its noise
_LEAST_DEVIATION = 6.0  # standard deviations from every line through a point's neighbours
_MIDPOINT_NOISE = 1.22  # a point less the mean of its two neighbours scatters by sqrt(3/2)
SD_PER_MAD = 1.4826  # a Gaussian's standard deviation over its median absolute deviation
_LEAST_NOISE = 1e-4  # of the value; a smooth curve has no noise to go by
_FURTHEST_EXTRAPOLATION = 3.0  # in steps between the two points that give the line
# A glitch lies about equally far from all three lines: the least distance is at least this much of
# the greatest. The last point before the jump at buckling lies on one line, far from the others.
_EVENLY = 0.25
_END_JUMP = 3.0  # how much further than the step before it an end point must jump


class Sweeps(NamedTuple):
    """The points in order along their hats by twist, or along their stretching curves by force.

    Attributes:
        order: the indices that put the points in that order, which the other fields follow.
        sweep: the number of each point's hat or stretching curve.
        x: the point's place along its sweep.
        by_force: whether its sweep is a stretching curve.
    """

    order: Index
    sweep: Index
    x: Array
    by_force: Mask

    def beside(self, values: Array, step: int) -> Array:
        """Returns, for each point, the value `step` places along its sweep; NaN past an end."""
        if step > 0:
            here, there = slice(-step), slice(step, None)
        else:
            here, there = slice(-step, None), slice(step)
        neighbours = np.full(len(values), np.nan)
        neighbours[here] = np.where(self.sweep[here] == self.sweep[there], values[there], np.nan)
        return neighbours


def sweeps(owner: Index, curve: Index, force: Array, twist: Array) -> Sweeps:
    """Returns the points' order along their hats and stretching curves.

    Curves of a single twist join into a stretching curve, if they share that twist and an `owner`,
    such as a Dataset.
    """
    by_force = ~varies_within(twist, curve)
    x = np.where(by_force, -(force**-0.5), twist)  # a worm-like chain is straight in f^(-1/2)
    # Two keys tell the sweeps apart. An owner's is negative, so that it is never a hat's.
    twist_key = np.where(by_force, twist, 0)
    curve_key = np.where(by_force, -1 - owner, curve)
    order = np.lexsort((x, twist_key, curve_key))
    starts_sweep = (np.diff(twist_key[order]) != 0) | (np.diff(curve_key[order]) != 0)
    return Sweeps(order, np.append(0, starts_sweep).cumsum(), x[order], by_force[order])


class _Deviations(NamedTuple):
    """How far each point lies above three lines through its neighbours. NaN where one is missing.

    Attributes:
        between: from the line between the point before it and the point after it.
        from_before, from_after: from the line through the two points on that side.
        neighbours_step: the larger step in y within those two pairs.
    """

    between: Array
    from_before: Array
    from_after: Array
    neighbours_step: Array


def _deviations(along: Sweeps, y: Array) -> _Deviations:
    """Returns how far each point lies off the lines through its neighbours."""
    x = along.x
    x_before, y_before = along.beside(x, -1), along.beside(y, -1)
    x_after, y_after = along.beside(x, 1), along.beside(y, 1)
    share = np.where(x_after == x_before, 0.5, (x - x_before) / (x_after - x_before))
    between = y - (y_before + share * (y_after - y_before))

    step_before = y_before - along.beside(y, -2)
    step_after = y_after - along.beside(y, 2)
    reach_before = (x - x_before) / (x_before - along.beside(x, -2))
    reach_after = (x_after - x) / (along.beside(x, 2) - x_after)
    return _Deviations(
        between=between,
        from_before=y - (y_before + np.fmin(reach_before, _FURTHEST_EXTRAPOLATION) * step_before),
        from_after=y - (y_after + np.fmin(reach_after, _FURTHEST_EXTRAPOLATION) * step_after),
        neighbours_step=np.fmax(np.abs(step_before), np.abs(step_after)),
    )


def _sweep_noise(along: Sweeps, roughness: Array) -> Array:
    """Returns, for each point, its sweep's median roughness as a standard deviation.

    NaN for a sweep that is too short to show its noise.
    """
    sizes = np.bincount(along.sweep)
    ranked = roughness[np.lexsort((roughness, along.sweep))]  # the two ends, NaN, come last
    median = ranked[sizes.cumsum() - sizes + np.maximum(sizes - 2, 0) // 2]
    return np.where(sizes >= _FEWEST_POINTS, SD_PER_MAD * median, np.nan)[along.sweep]


def _noise(along: Sweeps, y: Array, off_midpoint: Array) -> Array:
    """Returns each point's standard deviation: its whole sweep's, or more where it is rougher."""
    roughness = np.abs(off_midpoint) / _MIDPOINT_NOISE
    # A flank is noisier than the crown, so the nearby points count too. The next ones do not,
    # since a glitch makes them look rough.
    nearby = np.array([along.beside(roughness, step) for step in (-4, -3, -2, 2, 3, 4)])
    local = np.sqrt(np.nansum(nearby**2, axis=0) / np.maximum(np.isfinite(nearby).sum(axis=0), 1))
    noise: Array = np.maximum(_sweep_noise(along, roughness), local)
    return np.maximum(noise, _LEAST_NOISE * np.abs(y))


@np.errstate(all="ignore")
def suspects(along: Sweeps, values: Array, errors: Array | None = None) -> tuple[Mask, Mask]:
    """Returns two masks: the sure outliers, and the doubtful ones that a fit must confirm.

    A glitch lies on the same side of the line between its neighbours and of the lines that lead up
    to it. A corner or the top of a hat, however sharp, does not. No point is taken to be more
    precise than its entry in `errors`. Arguments and results are in the points' original order.
    """
    y = values[along.order]
    between, from_before, from_after, neighbours_step = _deviations(along, y)
    noise = _noise(along, y, between)
    if errors is not None:
        noise = np.maximum(noise, errors[along.order])
    lowest = np.fmin(between, np.fmin(from_before, from_after))
    highest = np.fmax(between, np.fmax(from_before, from_after))
    limit = np.maximum(_LEAST_DEVIATION * noise, _EVENLY * np.maximum(highest, -lowest))
    stands_out = (lowest > limit) | (highest < -limit)

    # Only a point of a hat with all three lines is sure.
    inner = stands_out & np.isfinite(between)
    sure = inner & np.isfinite(from_before + from_after) & ~along.by_force

    # The end of a hat has only one line, which a glitch nearby would throw off.
    inner_nearby = [along.beside(inner.astype(float), step) for step in (-2, -1, 1, 2)]
    near_inner = np.nansum(inner_nearby, axis=0) > 0
    at_end = stands_out & ~inner & ~along.by_force & ~near_inner
    at_end &= np.abs(lowest) > _END_JUMP * neighbours_step

    masks = np.zeros((2, len(values)), dtype=bool)
    masks[:, along.order] = sure, at_end | (inner & ~sure)
    return masks[0], masks[1]


def spikes(x: Array, y: Array) -> Mask:
    """Returns the mask of the sure outliers of a single curve of `y` against the twist `x`."""
    one_group = np.zeros(len(x), dtype=np.intp)
    sure, _ = suspects(sweeps(one_group, one_group, np.ones(len(x)), x), y)
    return sure
