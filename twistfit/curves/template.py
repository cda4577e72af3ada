"""A template match, as a first look at a molecule's curves: where their top is.

It also shows which side melts. The curves are compared with those of ordinary DNA, slid along the
twist axis. Each force has its own offset and all share an amplitude, so no zero of height and no
exact constant is needed.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..measurements.dataset import Dataset, twist_of
from ..theory.buckling import EARLY_MELTING_TORQUE, MELTING_TORQUE, buckling_tau, hat
from ..theory.cuts import crown_edge
from ..theory.models import MODELS
from ..theory.rod import Chain, turns_per_sigma
from ..theory.terms import Array, Index, Mask
from .grouping import curves_of, members

_MELTING_TORQUES = (MELTING_TORQUE, EARLY_MELTING_TORQUE)
_CROWN_POINTS = 12  # of a template, on each side
_FORCES = (0.15, 6.5)  # below, there is no crown to speak of; above, nothing buckles
_TEMPLATES_PER_E = 25  # one template serves the forces within 4%
_MOST_ROWS = 20_000  # more tell nothing new about one top
_FEWEST, _MOST = 5, 60  # points of a curve
_STEP = 0.003  # in sigma, between the tops that are tried first
_BEYOND = 0.02  # in sigma, past the ends of the data; a top further off leaves them no crown
_BOTH_SIDES = 0.004  # in sigma, on each side of a top, to show where it is
_ONE_SIDED_DOUBT = 0.006  # in sigma: a quarter of the twist at which a hat buckles
_CLEAR = 25.0  # an F ratio: five standard errors
# A twist-stretch coupling of 75 nm, above any reported, tilts z/L by this much per unit of sigma.
_LARGEST_TILT = 0.96
# In pN. Unwound DNA melts before it buckles from the first on, mostly from the second, and in
# high salt too from the third.
_MAY_MELT, _MOSTLY_MELTS, _NEVER_BUCKLES = 0.75, 0.9, 1.25
_FURTHER = 1.5  # times as far as the other side; an even sweep stays below this
_FLANK = 0.03  # in z/L; at such forces a crown falls by less
_NORMAL, _REVERSED, _UNMELTED = range(3)
_KINDS = np.array([_NORMAL, _REVERSED] * len(_MELTING_TORQUES) + [_UNMELTED])  # of the templates


class Match(NamedTuple):
    """Twists are in the file's own turns."""

    top: float  # the expected one, unless the curves rule that out
    moved: bool  # they do
    both_sides: bool  # of the top were measured, in extension
    sense: int  # 1, or -1 if the melted side is the positive one; 0 if none shows
    tent: bool  # two tethers that wind round each other


class _Curves(NamedTuple):
    """Points in order of curve, then of twist. `value` is z/L or torque."""

    forces: list[float]
    starts: Index
    sizes: Index
    sigma: Array
    value: Array
    is_torque: bool

    def centred(self, values: Array) -> Array:
        """Less the mean of each curve, along the last axis."""
        means = np.add.reduceat(values, self.starts, axis=-1) / self.sizes
        rest: Array = values - means.repeat(self.sizes, axis=-1)
        return rest


@lru_cache(maxsize=512)
def _templates(omega0: float, kT: float, force: float, is_torque: bool) -> tuple[Array, Array]:
    """Sigma, and z/L or the torque there for each of `_KINDS`."""
    rod = Chain(45, 100, 0, 0, np.inf, 20, np.inf, omega0, kT, MODELS["exact"], False)
    one = np.array([force])
    crown = crown_edge(rod, 1, one) * np.linspace(0, 1, _CROWN_POINTS)
    side = np.append(crown, buckling_tau(rod, one) / (rod.P * omega0))
    sigma, melting = np.append(-side[:0:-1], side), np.array([*_MELTING_TORQUES, -np.inf])
    tiled = np.tile(sigma, len(melting))
    state = hat(rod, np.full(len(tiled), force), tiled, melting.repeat(len(sigma))).state
    *melted, unmelted = (state.tau * kT if is_torque else state.z).reshape(len(melting), -1)
    mirror, shapes = -1 if is_torque else 1, []
    for normal in melted:
        shapes += [normal, mirror * normal[::-1]]
    return sigma, np.array([*shapes, unmelted])


def _curves(own: Sequence[tuple[Dataset, Mask]], length: float, per_sigma: float) -> _Curves | None:
    """Of extension, or failing that of torque."""
    for is_torque in (False, True):
        found = []
        for data, sound in own:
            if ("torque" if is_torque else "extension") not in data.observable:
                continue
            if (twist := twist_of(data)) is None:
                continue
            rows = np.flatnonzero(
                sound & (data.force_pN > _FORCES[0]) & (data.force_pN < _FORCES[1])
            )
            rows = rows[:: 1 + len(rows) // _MOST_ROWS]
            sigma = twist[rows] / (1 if data.turns is None else per_sigma)
            value = data.value[rows] / (length if data.observable == "extension_nm" else 1)
            _, setting, set_to = curves_of(data)
            for part in (part for part in members(setting[rows]) if len(part) >= _FEWEST):
                part = part[np.argsort(sigma[part], kind="stable")]
                if sigma[part[-1]] > sigma[part[0]]:
                    nearest = np.round(np.log(set_to[setting[rows[part[0]]]]) * _TEMPLATES_PER_E)
                    force = float(np.exp(nearest / _TEMPLATES_PER_E))
                    found.append((force, _binned(sigma[part]), _binned(value[part])))
        if found:
            forces, sigmas, values = zip(*found[:: 1 + len(found) // 24], strict=True)
            sizes = np.array([len(sigma) for sigma in sigmas])
            sigma, value = np.concatenate(sigmas), np.concatenate(values)
            return _Curves([*forces], sizes.cumsum() - sizes, sizes, sigma, value, is_torque)
    return None


def _binned(values: Array) -> Array:
    if len(values) <= _MOST:
        return values
    starts = np.arange(_MOST) * len(values) // _MOST
    means: Array = np.add.reduceat(values, starts) / np.diff(starts, append=len(values))
    return means


def _shapes(curves: _Curves, chain: Chain, tops: Array) -> Array:
    """The templates at the points, as [kind, top, point]. `tops` is [kind, top]."""
    shapes = np.empty((*tops.shape, len(curves.sigma)))
    for force, start, size in zip(curves.forces, curves.starts, curves.sizes, strict=True):
        own = slice(start, start + size)
        grid, templates = _templates(float(chain.omega0), chain.kT, force, curves.is_torque)
        for kind, template in enumerate(templates):
            shapes[kind, :, own] = np.interp(
                curves.sigma[own] - tops[kind, :, None], grid, template
            )
    return curves.centred(shapes)


def _misfit(shapes: Array, value: Array) -> Array:
    """Returns what is left of the sum of squares, with the best amplitude from a third to three.

    Points run along the last axis of both arrays, and the other axes are broadcast.
    """
    size, overlap, squares = (
        np.einsum("...i,...i", one, other)
        for one, other in ((shapes, shapes), (shapes, value), (value, value))
    )
    amplitude = np.minimum(np.maximum(overlap / np.maximum(size, 1e-300), 1 / 3), 3)
    left: Array = np.maximum(squares - amplitude * (2 * overlap - amplitude * size), 1e-300)
    return left


def _beats(better: float, worse: float, factor: float, dof: int) -> bool:
    """Whether one sum of squares is smaller by this factor, and by more than chance."""
    return bool(worse > factor * better and (worse - better) * dof > _CLEAR * better)


def _sense(curves: _Curves, shapes: Array, untilted: Array, top: float) -> int:
    """A side must be seen to melt, or to buckle where unwound DNA would not.

    In high salt it still buckles near 1 pN, but nobody follows it much further than the overwound
    side. `shapes` is [kind, point], and `untilted` holds the points less each possible tilt.
    """
    for least_force in (_MAY_MELT, _NEVER_BUCKLES):
        chosen = np.array(curves.forces) > least_force
        own, dof = chosen.repeat(curves.sizes), int((curves.sizes - 1) @ chosen) - 2
        each = _misfit(shapes[:, own], untilted[:, None, own]).min(axis=0)
        normal, reverse, unmelted = (each[kind == _KINDS].min() for kind in range(3))
        sign, left = (1, normal) if normal < reverse else (-1, reverse)
        if not _beats(left, max(normal, reverse), 2, dof) or _beats(unmelted, left, 2, dof):
            continue
        away = sign * (curves.sigma[own] - top)
        melts = least_force == _MAY_MELT and _beats(left, unmelted, 2, dof)
        buckles = np.ptp(untilted[len(untilted) // 2, own]) > _FLANK
        followed = away.max() > -_FURTHER * away.min()
        if melts or (buckles and (followed or least_force == _NEVER_BUCKLES)):
            return sign
    return 0


def _is_tent(curves: _Curves, best: float) -> bool:
    """Straight sides from the very top: where DNA would melt, or else with a spike on it."""
    lowest = int(np.argmin(curves.forces))  # its top is the sharpest
    start, size = curves.starts[lowest], curves.sizes[lowest]
    if curves.is_torque or (top := np.argmax(curves.value[start : start + size])) in (0, size - 1):
        return False
    away = curves.sigma - curves.sigma[start + top]
    if min((away < 0).sum(), (away > 0).sum()) < 3 * len(curves.forces):
        return False
    each = np.eye(len(curves.forces)).repeat(curves.sizes, axis=1)
    sides = np.vstack([each * np.minimum(away, 0), each * -np.maximum(away, 0), away == 0])
    value, shapes = curves.centred(curves.value), curves.centred(sides)
    slopes = np.linalg.lstsq(shapes.T, value)[0]
    left, dof = float(((value - slopes @ shapes) ** 2).sum()), len(value) - len(shapes) - len(each)
    rise, fall = slopes[:-1].reshape(2, -1)
    even = (rise > 0.5 * fall) & (fall > 0.5 * rise)
    if dof < 4 or not (even.all() and left < best / 3 and best - left > _CLEAR * left / dof):
        return False
    # The tent has more freedom than the template, so each side must also beat a rounded one.
    for side in (away < 0, away > 0):
        crown = curves.centred(np.where(side, sides**2, sides))
        if ((value - np.linalg.lstsq(crown.T, value)[0] @ crown) ** 2).sum() < left:
            return False
    return max(curves.forces) > _MOSTLY_MELTS or bool(slopes[-1] > 4 * np.sqrt(left / dof))


@np.errstate(all="ignore")
def match_template(
    own: Sequence[tuple[Dataset, Mask]], chain: Chain, length: float, expected: float
) -> Match | None:
    """`own` are a molecule's Datasets, each with its sound points. None if they show no shape."""
    per_sigma = turns_per_sigma(float(chain.omega0), length)
    if (curves := _curves(own, length, per_sigma)) is None:
        return None
    value, low, high = curves.centred(curves.value), curves.sigma.min(), curves.sigma.max()
    tried, step = np.linspace(low, high, int(np.clip((high - low) / _STEP, 8, 150)), retstep=True)
    beyond = np.arange(_STEP, _BEYOND, _STEP)
    tops = np.tile(np.concatenate([tried, low - beyond, high + beyond]), (len(_KINDS), 1))
    coarse = tops[0, _misfit(_shapes(curves, chain, tops), value).argmin(axis=1)]
    tops = coarse[:, None] + step * np.linspace(-1, 1, 9)
    tops = np.column_stack([tops, np.full(len(_KINDS), expected / per_sigma)])
    shapes = _shapes(curves, chain, tops)
    misfit = _misfit(shapes, value)
    least = misfit.min(axis=1)
    dof = len(value) - len(curves.forces) - 2

    kind = int(least.argmin())
    tent = _is_tent(curves, least[kind])
    if not (tent or _beats(least[kind], float(value @ value), 1, dof)):
        return None
    # Twist-stretch coupling tilts a crown, which moves its top and flattens one of its sides.
    tilts = np.linspace(-1, 1, 9) * _LARGEST_TILT * (not curves.is_torque)
    untilted = value - tilts[:, None] * curves.centred(curves.sigma)
    there = _misfit(shapes[:, -1], untilted[:, None]).min()
    top = tops[kind, misfit[kind].argmin()]
    moved = abs(top - expected / per_sigma) > _STEP and _beats(least[kind], there, 2, dof)
    # From one side alone, a stiffer molecule looks like one whose top lies further back.
    one_sided = min(top - low, high - top) <= _BOTH_SIDES
    moved &= not tent and not (one_sided and abs(top - expected / per_sigma) < _ONE_SIDED_DOUBT)
    top = top if moved else expected / per_sigma
    best = shapes[np.arange(len(_KINDS)), misfit.argmin(axis=1)]
    sense = 0 if tent else _sense(curves, best, untilted, top)
    both_sides = min(top - low, high - top) > (_BOTH_SIDES if moved else _BOTH_SIDES / 2)
    both_sides &= not (curves.is_torque or tent)
    return Match(top * per_sigma if moved else expected, moved, bool(both_sides), sense, tent)
