"""Where each bead's height is zero: the tops of its hats lie on the worm-like chain."""

from typing import NamedTuple

import numpy as np

from ..settings import Settings
from ..theory.models import MODELS
from ..theory.response import respond
from ..theory.terms import Array, Index
from . import robust
from .run import StepTable

_CROWN = 0.015  # of the length: how far below its top a hat still counts as relaxed
_FORCES = (0.05, 30.0)  # pN, between which the chain describes DNA
_TOP_ERROR = 8.0  # nm


class Known(NamedTuple):
    """For each bead, in nm; NaN where the user did not say."""

    length: Array
    length_error: Array
    zero: Array


def _top(table: StepTable, steps: Index, length: Array) -> tuple[Array, Array]:
    """The height and the turns of a hat's top."""
    steps = steps[np.argsort(table.turns[steps], kind="stable")]
    height = table.height[:, steps]
    smooth = robust.running_median(height, 1) if len(steps) > 8 else height
    near = smooth > np.fmax.reduce(smooth, axis=1, keepdims=True) - _CROWN * length[:, None]
    turns = np.where(near, table.turns[steps], np.nan)
    return robust.median(np.where(near, height, np.nan)), robust.median(turns)


def relaxed_heights(table: StepTable, level: Index, length: Array) -> Array:
    """[bead, magnet height]. NaN where the magnets were never near the relaxed turn count."""
    levels = [np.flatnonzero(level == number) for number in range(level.max() + 1)]
    tops, centres = (
        np.array(v).T for v in zip(*(_top(table, s, length) for s in levels), strict=True)
    )
    spans = np.array([np.ptp(table.turns[steps]) for steps in levels])
    # The hat at the lowest force is the narrowest, and has no flat side.
    lowest = np.where((spans >= spans.max() / 2) & np.isfinite(tops), tops, np.inf).argmin(axis=1)
    centre = np.take_along_axis(centres, lowest[:, None], 1)
    reach = np.maximum(0.002 * length, 2)[:, None]  # in turns; sigma = 0.007
    for number, steps in enumerate(levels):
        away = np.where(
            np.isfinite(table.height[:, steps]), np.abs(table.turns[steps] - centre), np.inf
        )
        nearest = away.min(axis=1, keepdims=True)
        chosen = (away <= np.maximum(nearest, reach / 2)) & (nearest <= reach)
        tops[:, number] = robust.median(np.where(chosen, table.height[:, steps], np.nan))
    return tops


def find_zero(
    tops: Array, force: Array, force_error: Array, known: Known, settings: Settings
) -> tuple[Array, Array]:
    """Each bead's zero and its error. Its A is found alongside, leaning on the config's.

    The chain's slack goes as 1/sqrt(A), so the problem is linear in the zero and in a factor on
    the slack.
    """
    length = known.length[:, None]
    usable = np.isfinite(tops + length) & (force > _FORCES[0]) & (force < _FORCES[1])
    force = np.where(usable, force, 1.0)
    chain = settings.chain()._replace(model=MODELS["exact"], kinks=False, L=np.inf)
    relative = respond(chain, force.ravel(), np.zeros(force.size)).z.reshape(force.shape)
    slack = np.nan_to_num(length * (1 + force / chain.gamma - relative))
    offset = np.where(usable, tops - length * relative, 0)
    weight = np.where(usable, 1 / (_TOP_ERROR**2 + (slack * force_error / 2) ** 2), 0)
    prior = (2 * chain.A / max(settings.errors.A, 1)) ** 2
    w, ws, wss, wo, wso = (
        (weight * v).sum(axis=1) for v in (1, slack, slack**2, offset, slack * offset)
    )
    determinant = w * (wss + prior) - ws**2
    zero = robust.ratio((wss + prior) * wo - ws * wso, determinant)
    error = np.sqrt(robust.ratio(wss + prior, determinant) + known.length_error**2)
    given = np.isfinite(known.zero)
    return np.where(given, known.zero, zero), np.where(given, settings.errors.z0, error)
