"""Points that stick out of their curve, as a tracking glitch does, judged by their neighbours."""

from typing import NamedTuple

import numpy as np

from ..theory.terms import Array, Index, Mask

_FEWEST = 7  # points of a sweep, to know its noise
_SUSPECT = 6.0  # standard deviations from every line through its neighbours
_MIDPOINT_NOISE = 1.22  # a point less the mean of its two neighbours scatters by sqrt(3/2)
_MAD_TO_SD = 1.4826
_ROUNDING = 1e-4  # of the value; a smooth curve has no noise to go by
_FURTHEST = 3.0  # steps by which a line is extrapolated
# A glitch lies about equally far from all three lines. The last point before the jump at buckling
# lies on one of them, and far from the others.
_EVENLY = 0.25
_END_STEPS = 3.0  # how much further than the step before it an end point must jump


class Sweeps(NamedTuple):
    """The points in order along their hats by twist, or along their stretching curves by force."""

    order: Index
    sweep: Index
    x: Array
    by_force: Mask

    def beside(self, values: Array, step: int) -> Array:
        """The value `step` places further along the sweep; NaN past its end."""
        moved = np.full(len(values), np.nan)
        here, there = (
            (slice(-step), slice(step, None)) if step > 0 else (slice(-step, None), slice(step))
        )
        moved[here] = np.where(self.sweep[here] == self.sweep[there], values[there], np.nan)
        return moved


def sweeps(owner: Index, curve: Index, force: Array, twist: Array) -> Sweeps:
    """Curves of a single twist join into a stretching curve, if they share it and an `owner`."""
    one_twist = np.empty(curve.max() + 1)
    one_twist[curve] = twist
    by_force = (np.bincount(curve, twist != one_twist[curve]) == 0)[curve]
    x = np.where(by_force, -(force**-0.5), twist)  # a worm-like chain is straight in this
    keys = np.where(by_force, twist, 0), np.where(by_force, -1 - owner, curve)
    order = np.lexsort((x, *keys))
    first, second = (key[order] for key in keys)
    sweep = np.append(0, (np.diff(first) != 0) | (np.diff(second) != 0)).cumsum()
    return Sweeps(order, sweep, x[order], by_force[order])


def _typical(along: Sweeps, roughness: Array) -> Array:
    """The median of each point's sweep, as a standard deviation. NaN for a short sweep."""
    sizes = np.bincount(along.sweep)
    ranked = roughness[np.lexsort((roughness, along.sweep))]  # the two ends, NaN, come last
    median = ranked[sizes.cumsum() - sizes + np.maximum(sizes - 2, 0) // 2]
    return np.where(sizes >= _FEWEST, _MAD_TO_SD * median, np.nan)[along.sweep]


@np.errstate(all="ignore")
def suspects(along: Sweeps, values: Array, errors: Array | None = None) -> tuple[Mask, Mask]:
    """Points that surely stick out of their sweep, and those that only a fit can convict.

    A glitch lies on the same side of the line between its neighbours and of the lines that lead up
    to it. A corner or the top of a hat, however sharp, does not. No point is taken to be more
    precise than its entry in `errors`.
    """
    x, y = along.x, values[along.order]
    (x1, y1), (x2, y2), (x3, y3), (x4, y4) = (
        (along.beside(x, step), along.beside(y, step)) for step in (-1, -2, 1, 2)
    )
    share = np.where(x3 == x1, 0.5, (x - x1) / (x3 - x1))
    between = y - (y1 + share * (y3 - y1))
    left = y - (y1 + np.fmin((x - x1) / (x1 - x2), _FURTHEST) * (y1 - y2))
    right = y - (y3 + np.fmin((x3 - x) / (x4 - x3), _FURTHEST) * (y3 - y4))
    roughness = np.abs(between) / _MIDPOINT_NOISE
    # A flank is noisier than the crown, so the points next but one have a say too.
    near = np.array([along.beside(roughness, step) for step in (-4, -3, -2, 2, 3, 4)])
    local = np.sqrt(np.nansum(near**2, axis=0) / np.maximum(np.isfinite(near).sum(axis=0), 1))
    noise = np.maximum(np.maximum(_typical(along, roughness), local), _ROUNDING * np.abs(y))
    if errors is not None:
        noise = np.maximum(noise, errors[along.order])
    lowest, highest = (pick(between, pick(left, right)) for pick in (np.fmin, np.fmax))
    limit = np.maximum(_SUSPECT * noise, _EVENLY * np.maximum(highest, -lowest))
    stands_out = (lowest > limit) | (highest < -limit)
    inner = stands_out & np.isfinite(between)
    sure = inner & np.isfinite(left + right) & ~along.by_force
    step = np.fmax(np.abs(y1 - y2), np.abs(y3 - y4))
    beside_inner = np.nansum([along.beside(inner * 1.0, at) for at in (-2, -1, 1, 2)], axis=0) > 0
    end = stands_out & ~inner & ~along.by_force & ~beside_inner
    end &= np.abs(lowest) > _END_STEPS * step
    found = np.zeros((2, len(values)), dtype=bool)
    found[:, along.order] = sure, end | (inner & ~sure)
    return found[0], found[1]


def spikes(x: Array, y: Array) -> Mask:
    """The sure outliers of a single curve of `y` against twist."""
    one = np.zeros(len(x), dtype=np.intp)
    return suspects(sweeps(one, one, np.ones(len(x)), x), y)[0]
