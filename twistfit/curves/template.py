"""A template match, as a first look at a molecule's curves: where their top is.

It also shows which side melts. The curves are compared with those of ordinary DNA, slid along the
twist axis. Each force has its own offset and all share an amplitude, so no zero of height and no
exact constant is needed.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..measurements.dataset import Dataset, twist_of
from ..theory.buckling import EARLY_MELTING_TORQUE, MELTING_TORQUE, buckling_tau, hat
from ..theory.cuts import crown_edge
from ..theory.models import MODELS
from ..theory.rod import Chain, turns_per_sigma
from ..theory.terms import Array, Index, Mask
from .grouping import curves_of, group_members

# The templates. For each melting torque one melts on its negative side and one on its positive
# side, and a last one does not melt.
_MELTING_TORQUES = (MELTING_TORQUE, EARLY_MELTING_TORQUE)
_NORMAL, _REVERSED, _UNMELTED = range(3)
_KINDS = np.array([_NORMAL, _REVERSED] * len(_MELTING_TORQUES) + [_UNMELTED])
_CROWN_POINTS = 12  # of a template, on each side
_TEMPLATES_PER_E = 25  # one template serves the forces within 4%
_LEAST_AMPLITUDE, _MOST_AMPLITUDE = 1 / 3, 3  # by which a template may be scaled

# The data that are matched.
_LOWEST_FORCE = 0.15  # pN; below it, there is no crown to speak of
_HIGHEST_FORCE = 6.5  # pN; above it, nothing buckles
_MOST_ROWS, _MOST_CURVES = 20_000, 24  # more tell nothing new about one top
_FEWEST_POINTS, _MOST_POINTS = 5, 60  # of a curve

# The search for the top, in sigma.
_STEP = 0.003  # between the tops that are tried first
_FEWEST_TOPS, _MOST_TOPS = 8, 150  # that are tried first within the data
_BEYOND = 0.02  # past the ends of the data; a top further off leaves them no crown
_BOTH_SIDES = 0.004  # on each side of a top, to show where it is
_ONE_SIDED_DOUBT = 0.006  # a quarter of the twist at which a hat buckles
_CLEAR = 25.0  # an F ratio: five standard errors
# A twist-stretch coupling of 75 nm, above any reported, tilts z/L by this much per unit of sigma.
_LARGEST_TILT = 0.96

# In pN. Unwound DNA melts before it buckles from the first on, mostly from the second, and in
# high salt too from the third.
_MAY_MELT, _MOSTLY_MELTS, _NEVER_BUCKLES = 0.75, 0.9, 1.25
_FURTHER = 1.5  # times as far as the other side; an even sweep stays below this
_FLANK_FALL = 0.03  # in z/L; at such forces a crown falls by less

# The tent of two tethers.
_TENT_POINTS = 3  # for each curve, on each side of the top
_TENT_DOF = 4  # with fewer degrees of freedom, straight sides would fit anything
_TENT_EVENNESS = 0.5  # the least slope of one side, over that of the other
_TENT_GAIN = 3  # a tent must fit so many times better than the template
_SPIKE = 4  # standard deviations by which the top stands above the two sides


class TemplateMatch(NamedTuple):
    """What the template match shows of one molecule.

    Attributes:
        top: in the file's own turns. It is the expected one, unless the curves rule that out.
        moved: whether they do rule it out.
        both_sides: whether the extension was measured on both sides of the top.
        sense: 1 if the negative side is the one that melts, -1 if the positive; 0 if neither shows.
        tent: whether the curves are those of two tethers that wind round each other.
    """

    top: float
    moved: bool
    both_sides: bool
    sense: int
    tent: bool


class _Curve(NamedTuple):
    """One curve in order of twist, and the force in pN of the template that serves it."""

    force: float
    sigma: Array
    value: Array


class _Curves(NamedTuple):
    """A molecule's curves, end to end. `value` is z/L, or the torque in pN nm."""

    forces: list[float]
    starts: Index
    sizes: Index
    sigma: Array
    value: Array
    is_torque: bool

    def centred(self, values: Array) -> Array:
        """Returns the values less the mean of each curve, along the last axis."""
        means = np.add.reduceat(values, self.starts, axis=-1) / self.sizes
        centred: Array = values - means.repeat(self.sizes, axis=-1)
        return centred


@np.errstate(all="ignore")
def match_template(
    datasets: Sequence[tuple[Dataset, Mask]], chain: Chain, length: float, expected: float
) -> TemplateMatch | None:
    """Returns what one molecule's curves show of its top and its melted side; None if no shape.

    Args:
        datasets: the molecule's, each with the mask of its sound points.
        chain: it gives omega0 and the temperature.
        length: the molecule's, in nm.
        expected: where the top is expected, in the file's turns.
    """
    per_sigma = turns_per_sigma(float(chain.omega0), length)
    curves = _gather_curves(datasets, length, per_sigma)
    if curves is None:
        return None
    value = curves.centred(curves.value)
    dof = len(value) - len(curves.forces) - 2
    expected_top = expected / per_sigma

    # Each template is tried near its best top, and last at the expected one.
    tops = np.column_stack([_likely_tops(curves, chain, value), np.full(len(_KINDS), expected_top)])
    shapes = _shapes(curves, chain, tops)
    misfit = _misfit(shapes, value)
    best_template = int(misfit.min(axis=1).argmin())
    best_misfit = misfit[best_template].min()
    best_top = tops[best_template, misfit[best_template].argmin()]

    tent = _is_tent(curves, best_misfit)
    if not tent and not _beats(best_misfit, float(value @ value), 1, dof):
        return None

    untilted = _untilted(curves, value)
    moved = False
    if not tent and _is_apart(curves, best_top, expected_top):
        misfit_at_expected = _misfit(shapes[:, -1], untilted[:, None]).min()
        moved = _beats(best_misfit, misfit_at_expected, 2, dof)
    top = best_top if moved else expected_top
    top_in_turns = best_top * per_sigma if moved else expected
    if tent:
        return TemplateMatch(top_in_turns, moved, both_sides=False, sense=0, tent=True)

    best_shapes = shapes[np.arange(len(_KINDS)), misfit.argmin(axis=1)]
    sense = _sense(curves, best_shapes, untilted, top)
    side_needed = _BOTH_SIDES if moved else _BOTH_SIDES / 2
    both_sides = not curves.is_torque and _shorter_side(curves, top) > side_needed
    return TemplateMatch(top_in_turns, moved, both_sides, sense, tent=False)


def _gather_curves(
    datasets: Sequence[tuple[Dataset, Mask]], length: float, per_sigma: float
) -> _Curves | None:
    """Returns a molecule's curves of extension, or failing that of torque, or None."""
    for observable in ("extension", "torque"):
        curves: list[_Curve] = []
        for data, sound in datasets:
            if observable in data.observable:
                curves += _curves_in(data, sound, length, per_sigma)
        if curves:
            curves = curves[:: 1 + len(curves) // _MOST_CURVES]
            sizes = np.array([len(curve.sigma) for curve in curves])
            return _Curves(
                forces=[curve.force for curve in curves],
                starts=sizes.cumsum() - sizes,
                sizes=sizes,
                sigma=np.concatenate([curve.sigma for curve in curves]),
                value=np.concatenate([curve.value for curve in curves]),
                is_torque=observable == "torque",
            )
    return None


def _curves_in(data: Dataset, sound: Mask, length: float, per_sigma: float) -> Iterator[_Curve]:
    """Yields a curve for each setting of the force at which a Dataset's twist was varied."""
    twist = twist_of(data)
    if twist is None:
        return
    in_range = (data.force_pN > _LOWEST_FORCE) & (data.force_pN < _HIGHEST_FORCE)
    rows = np.flatnonzero(sound & in_range)
    rows = rows[:: 1 + len(rows) // _MOST_ROWS]
    sigma = twist[rows] / (1 if data.turns is None else per_sigma)
    value = data.value[rows] / (length if data.observable == "extension_nm" else 1)
    grouping = curves_of(data)
    setting = grouping.setting[rows]
    for points in group_members(setting):
        if len(points) < _FEWEST_POINTS:
            continue
        points = points[np.argsort(sigma[points], kind="stable")]
        if sigma[points[-1]] > sigma[points[0]]:
            force = _template_force(grouping.forces[setting[points[0]]])
            yield _Curve(force, _binned(sigma[points]), _binned(value[points]))


def _template_force(force: float) -> float:
    """Returns the nearest force for which templates are made, so that they can be cached."""
    return float(np.exp(np.round(np.log(force) * _TEMPLATES_PER_E) / _TEMPLATES_PER_E))


def _binned(values: Array) -> Array:
    """Returns the values, averaged in consecutive bins if they are more than a curve needs."""
    if len(values) <= _MOST_POINTS:
        return values
    starts = np.arange(_MOST_POINTS) * len(values) // _MOST_POINTS
    means: Array = np.add.reduceat(values, starts) / np.diff(starts, append=len(values))
    return means


@lru_cache(maxsize=512)
def _templates(omega0: float, kT: float, force: float, is_torque: bool) -> tuple[Array, Array]:
    """Returns a grid of sigma, and z/L or the torque of ordinary DNA on it, as [template, sigma].

    The templates are in the order of `_KINDS`.
    """
    dna = Chain(
        A=45,
        C=100,
        D=0,
        F=0,
        gamma=np.inf,
        P=20,
        L=np.inf,
        omega0=omega0,
        kT=kT,
        model=MODELS["exact"],
        kinks=False,
    )
    forces = np.array([force])
    crown = crown_edge(dna, 1, forces) * np.linspace(0, 1, _CROWN_POINTS)
    foot = buckling_tau(dna, forces) / (dna.P * omega0)  # a flank is straight, so its end suffices
    positive_side = np.append(crown, foot)
    sigma = np.append(-positive_side[:0:-1], positive_side)

    melting = np.array([*_MELTING_TORQUES, -np.inf])
    all_sigma = np.tile(sigma, len(melting))
    state = hat(dna, np.full(len(all_sigma), force), all_sigma, melting.repeat(len(sigma))).state
    *melted, unmelted = (state.tau * kT if is_torque else state.z).reshape(len(melting), -1)
    parity = -1 if is_torque else 1
    templates = []
    for normal in melted:
        templates += [normal, parity * normal[::-1]]
    return sigma, np.array([*templates, unmelted])


def _shapes(curves: _Curves, chain: Chain, tops: Array) -> Array:
    """Returns the centred templates at the curves' points, as [template, top, point].

    `tops` is [template, top], in sigma.
    """
    shapes = np.empty((*tops.shape, len(curves.sigma)))
    for force, start, size in zip(curves.forces, curves.starts, curves.sizes, strict=True):
        points = slice(start, start + size)
        grid, templates = _templates(float(chain.omega0), chain.kT, force, curves.is_torque)
        for number, template in enumerate(templates):
            from_top = curves.sigma[points] - tops[number, :, None]
            shapes[number, :, points] = np.interp(from_top, grid, template)
    return curves.centred(shapes)


def _misfit(shapes: Array, value: Array) -> Array:
    """Returns the residual sum of squares of the values about each shape, at its best amplitude.

    Points run along the last axis of both arrays, and the other axes are broadcast.
    """
    shape_squares = np.einsum("...i,...i", shapes, shapes)
    overlap = np.einsum("...i,...i", shapes, value)
    value_squares = np.einsum("...i,...i", value, value)
    amplitude = overlap / np.maximum(shape_squares, 1e-300)
    amplitude = np.minimum(np.maximum(amplitude, _LEAST_AMPLITUDE), _MOST_AMPLITUDE)
    explained = amplitude * (2 * overlap - amplitude * shape_squares)
    misfit: Array = np.maximum(value_squares - explained, 1e-300)
    return misfit


def _beats(better: float, worse: float, factor: float, dof: int) -> bool:
    """Whether one sum of squares is smaller by this factor, and by more than chance (an F test)."""
    return bool(worse > factor * better and (worse - better) * dof > _CLEAR * better)


def _likely_tops(curves: _Curves, chain: Chain, value: Array) -> Array:
    """Returns a fine grid of sigma about each template's best coarse top, as [template, top]."""
    low, high = curves.sigma.min(), curves.sigma.max()
    count = int(np.clip((high - low) / _STEP, _FEWEST_TOPS, _MOST_TOPS))
    within, step = np.linspace(low, high, count, retstep=True)
    beyond = np.arange(_STEP, _BEYOND, _STEP)
    coarse = np.concatenate([within, low - beyond, high + beyond])
    shapes = _shapes(curves, chain, np.tile(coarse, (len(_KINDS), 1)))
    best = coarse[_misfit(shapes, value).argmin(axis=1)]
    fine: Array = best[:, None] + step * np.linspace(-1, 1, 9)
    return fine


def _untilted(curves: _Curves, value: Array) -> Array:
    """Returns the values less each possible tilt, as [tilt, point]. The middle row has no tilt.

    Twist-stretch coupling tilts a crown, which moves its top and flattens one of its sides.
    """
    largest = 0.0 if curves.is_torque else _LARGEST_TILT
    tilts = np.linspace(-1, 1, 9) * largest
    return value - tilts[:, None] * curves.centred(curves.sigma)


def _shorter_side(curves: _Curves, top: float) -> float:
    """Returns how far in sigma the data reach on their shorter side of a top; negative if not."""
    return float(min(top - curves.sigma.min(), curves.sigma.max() - top))


def _is_apart(curves: _Curves, top: float, expected: float) -> bool:
    """Whether a top is so far in sigma from the expected one that the curves could tell them apart.

    From one side alone, a stiffer molecule looks like one whose top lies further back.
    """
    distance = abs(top - expected)
    if _shorter_side(curves, top) <= _BOTH_SIDES:
        return distance >= _ONE_SIDED_DOUBT
    return distance > _STEP


def _sense(curves: _Curves, shapes: Array, untilted: Array, top: float) -> int:
    """Returns 1 if the file counts overwinding as positive, -1 if negative, and 0 if it is unclear.

    A side must be seen to melt, or to buckle where unwound DNA would not. In high salt that still
    buckles near 1 pN, but nobody follows it much further than the overwound side. `shapes` is
    [template, point], with each template at its best top.
    """
    for least_force in (_MAY_MELT, _NEVER_BUCKLES):
        high_curves = np.array(curves.forces) > least_force
        points = high_curves.repeat(curves.sizes)
        dof = int((curves.sizes - 1) @ high_curves) - 2
        misfit = _misfit(shapes[:, points], untilted[:, None, points]).min(axis=0)
        normal, reverse, unmelted = (
            misfit[kind == _KINDS].min() for kind in (_NORMAL, _REVERSED, _UNMELTED)
        )
        sense, melted = (1, normal) if normal < reverse else (-1, reverse)
        if not _beats(melted, max(normal, reverse), 2, dof) or _beats(unmelted, melted, 2, dof):
            continue
        buckles = bool(np.ptp(untilted[len(untilted) // 2, points]) > _FLANK_FALL)
        if least_force == _NEVER_BUCKLES:
            is_shown = buckles
        else:
            overwinding = sense * (curves.sigma[points] - top)
            followed_further = overwinding.max() > -_FURTHER * overwinding.min()
            melts = _beats(melted, unmelted, 2, dof)
            is_shown = melts or (buckles and followed_further)
        if is_shown:
            return sense
    return 0


def _is_tent(curves: _Curves, template_misfit: float) -> bool:
    """Whether the curves have the shape of a tent, as two tethers give.

    A tent has straight sides from the very top. It counts at a force where DNA would melt, or else
    if it has a spike on its top.
    """
    if curves.is_torque:
        return False
    lowest = int(np.argmin(curves.forces))  # its top is the sharpest
    start, size = curves.starts[lowest], curves.sizes[lowest]
    top = np.argmax(curves.value[start : start + size])
    if top in (0, size - 1):
        return False
    from_top = curves.sigma - curves.sigma[start + top]
    count = len(curves.forces)
    if min((from_top < 0).sum(), (from_top > 0).sum()) < _TENT_POINTS * count:
        return False

    # The tent's terms are a rise and a fall for each curve, and one spike, as [term, point].
    in_curve = np.eye(count).repeat(curves.sizes, axis=1)
    tent = np.vstack(
        [in_curve * np.minimum(from_top, 0), in_curve * -np.maximum(from_top, 0), from_top == 0]
    )
    coefficients, misfit = _linear_fit(curves, tent)
    dof = len(curves.value) - len(tent) - count
    if dof < _TENT_DOF:
        return False
    rise, fall = coefficients[:-1].reshape(2, -1)
    is_even = ((rise > _TENT_EVENNESS * fall) & (fall > _TENT_EVENNESS * rise)).all()
    is_clear = template_misfit - misfit > _CLEAR * misfit / dof
    if not (is_even and is_clear and misfit < template_misfit / _TENT_GAIN):
        return False

    # The tent has more freedom than the template, so each side must also beat a rounded one.
    for side in (from_top < 0, from_top > 0):
        _, rounded_misfit = _linear_fit(curves, np.where(side, tent**2, tent))
        if rounded_misfit < misfit:
            return False
    has_spike = bool(coefficients[-1] > _SPIKE * np.sqrt(misfit / dof))
    return max(curves.forces) > _MOSTLY_MELTS or has_spike


def _linear_fit(curves: _Curves, terms: Array) -> tuple[Array, float]:
    """Fits these [term, point] and an offset for each curve.

    Returns the terms' coefficients, and the residual sum of squares.
    """
    value, terms = curves.centred(curves.value), curves.centred(terms)
    coefficients = np.linalg.lstsq(terms.T, value)[0]
    return coefficients, float(((value - coefficients @ terms) ** 2).sum())
