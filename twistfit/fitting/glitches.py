"""Lone wild points: suspected from their neighbours before a fit, and judged by it after."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ..theory.terms import Array, Index, Mask
from .noise import NOISE_FREE, RARE, TYPICAL, force_cells, group_of, weights
from .problem import FAMILY_OF, Points
from .selection import Solution

_FEWEST = 7  # points of a curve, to know its noise
_SUSPECT = 6.0  # standard deviations from every line through its neighbours
_WILD = 5.0  # standard deviations from the fit, at least
_LONE = 0.4  # a neighbour may share this much of its distance


class Neighbours(NamedTuple):
    """The points in order along their curves: by twist at each force, or else by force."""

    order: Index
    curve: Index
    x: Array
    by_force: Mask

    def beside(self, values: Array, step: int) -> Array:
        """The value `step` places further along the curve; NaN past its end."""
        moved = np.full(len(values), np.nan)
        here, there = (
            (slice(-step), slice(step, None)) if step > 0 else (slice(-step, None), slice(step))
        )
        moved[here] = np.where(self.curve[here] == self.curve[there], values[there], np.nan)
        return moved


def neighbours(points: Points) -> Neighbours:
    """Forces within 4% make one curve."""
    twist = points.sigma + points.turns
    starts = np.flatnonzero(np.diff(points.dataset, prepend=-1))
    untwisted = np.maximum.reduceat(twist, starts) == np.minimum.reduceat(twist, starts)
    by_force = untwisted.repeat(np.diff(starts, append=points.size))
    cell = points.dataset * 10_000 + np.where(by_force, 0, np.round(np.log(points.force) * 25))
    x = np.where(by_force, -(points.force**-0.5), twist)  # a worm-like chain is straight in this
    order = np.lexsort((x, cell))
    curve = np.cumsum(np.diff(cell[order], prepend=cell[order[0]]) != 0)
    return Neighbours(order, curve, x[order], by_force[order])


def _typical(along: Neighbours, roughness: Array) -> Array:
    """The median of each point's curve, as a standard deviation. NaN for a short curve."""
    sizes = np.bincount(along.curve)
    ranked = roughness[np.lexsort((roughness, along.curve))]  # the two ends, NaN, come last
    median = ranked[sizes.cumsum() - sizes + np.maximum(sizes - 2, 0) // 2]
    return np.where(sizes >= _FEWEST, 1.4826 * median, np.nan)[along.curve]


@np.errstate(all="ignore")
def suspects(points: Points) -> tuple[Mask, Mask]:
    """Points that surely stick out of their curve, and those that only a fit can convict.

    A glitch lies on the same side of the line between its neighbours and of the lines that lead up
    to it. A corner or the top of a hat, however sharp, does not.
    """
    along = neighbours(points)
    x, y = along.x, points.measured[along.order]
    (x1, y1), (x2, y2), (x3, y3), (x4, y4) = (
        (along.beside(x, step), along.beside(y, step)) for step in (-1, -2, 1, 2)
    )
    share = np.where(x3 == x1, 0.5, (x - x1) / (x3 - x1))
    between = y - (y1 + share * (y3 - y1))
    left = y - (y1 + np.fmin((x - x1) / (x1 - x2), 3) * (y1 - y2))
    right = y - (y3 + np.fmin((x3 - x) / (x4 - x3), 3) * (y3 - y4))
    roughness = np.abs(between) / 1.22
    # A flank is noisier than the crown, so the points next but one have a say too.
    near = np.array([along.beside(roughness, step) for step in (-4, -3, -2, 2, 3, 4)])
    local = np.sqrt(np.nansum(near**2, axis=0) / np.maximum(np.isfinite(near).sum(axis=0), 1))
    limit = _SUSPECT * np.maximum(np.maximum(_typical(along, roughness), local), 1e-4 * np.abs(y))
    lowest, highest = (pick(between, pick(left, right)) for pick in (np.fmin, np.fmax))
    stands_out = (lowest > limit) | (highest < -limit)
    inner = stands_out & np.isfinite(between)
    sure = inner & np.isfinite(left + right) & ~along.by_force
    step = np.fmax(np.abs(y1 - y2), np.abs(y3 - y4))
    beside_inner = np.nansum([along.beside(inner * 1.0, at) for at in (-2, -1, 1, 2)], axis=0) > 0
    end = stands_out & ~inner & ~along.by_force & ~beside_inner & (np.abs(lowest) > 3 * step)
    found = np.zeros((2, points.size), dtype=bool)
    found[:, along.order] = sure, end | (inner & ~sure)
    return found[0], found[1]


def _distances(solution: Solution) -> Array:
    """Of every point from the fit, in standard deviations of the other points at its force."""
    points, used = solution.problem.points, solution.used
    weight = weights(points, solution.x, solution.levels)
    residual = (points.measured - solution.model.predicted) * weight
    room = np.zeros(points.size)
    room[used] = np.maximum(1 - solution.linear.leverage(), 0.05)
    own = np.zeros(points.size)
    own[used] = solution.residual**2
    deleted = own / np.where(room > 0, room, 1)
    cell = force_cells(points.force, group_of(points))
    variances = []
    for group in (group_of(points), np.unique(cell, return_inverse=True)[1]):
        squares, dof = np.bincount(group, own)[group], np.bincount(group, room)[group] - (room > 0)
        variances.append(
            np.where(dof >= 3, np.maximum(squares - deleted, 0) / np.maximum(dof, 3), np.nan)
        )
    variance = np.fmax(np.maximum(variances[0], points.has_error), variances[1])
    distance: Array = residual / np.sqrt(
        variance * np.where(room > 0, room, 1 + len(solution.free) / len(used))
    )
    return distance


@np.errstate(all="ignore")
def judged(solution: Solution, sure: Mask, passes: Mask) -> Mask:
    """The points to leave out. `passes` are those that no other cut removes."""
    points = solution.problem.points
    level = solution.levels.level[group_of(points)]
    measured = points.has_error | (level > NOISE_FREE * TYPICAL[FAMILY_OF[points.kind]])
    distance = _distances(solution)
    limit = max(_WILD, float(stdtrit(max(solution.dof - 1, 1), 1 - RARE / 2 / len(solution.used))))
    wild = np.where(passes, points.wild & (np.abs(distance) > _WILD), sure)
    far = (solution.model.cut == 0) & measured & (np.abs(distance) > limit)
    if far.any() or (wild & ~sure).any():
        along = neighbours(points)
        residual = (points.measured - solution.model.predicted)[along.order]
        others = np.where(points.wild[along.order], 0, residual)
        lone = np.maximum(*(along.beside(others, step) / residual for step in (-1, 1))) < _LONE
        # Along a stretching curve the noise changes fast, so its only measure is the neighbours.
        near = np.fmax.reduce(
            [np.abs(along.beside(others, step)) for step in (-3, -2, -1, 1, 2, 3)]
        )
        alone = ~along.by_force | (np.abs(residual) > _WILD * near)
        wild[along.order] = (wild[along.order] | (far[along.order] & lone)) & alone
    # Many wild points are no glitches: they are a misfit, or noise, and must show as that.
    many = np.bincount(points.molecule, wild) > np.maximum(2, 0.05 * np.bincount(points.molecule))
    kept: Mask = wild & ~many[points.molecule]
    return kept
