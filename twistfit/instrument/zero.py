"""Where each bead's height is zero: the tops of its hats lie on the worm-like chain."""

from typing import NamedTuple

import numpy as np

from ..settings import Settings
from ..theory.models import MODELS
from ..theory.response import respond
from ..theory.terms import Array, Index, Mask
from . import robust
from .run import StepTable

_CROWN = 0.015  # of the length: how far below its top a hat still counts as relaxed
_FORCES = (0.1, 30.0)  # pN, between which the chain describes DNA
_TOP_ERROR = 8.0  # nm; the crown is not flat, and the heights drift
_NEAR_TOP = 2.0  # turns beside the crown that hardly shorten a molecule


class Known(NamedTuple):
    """For each bead, in nm; NaN where the user did not say."""

    length: Array
    length_error: Array
    zero: Array


def _crown(height: Array, length: Array) -> Mask:
    """The steps near the top, of [bead, step] in the order of their turns."""
    smooth = robust.running_median(height, 1) if height.shape[1] > 8 else height
    return np.asarray(smooth > np.fmax.reduce(smooth, axis=1)[:, None] - _CROWN * length[:, None])


def relaxed_heights(table: StepTable, level: Index, length: Array) -> Array:
    """[bead, magnet height], in nm. NaN where the magnets were never near the hat's top."""
    order = np.argsort(table.turns, kind="stable")
    levels = [order[level[order] == number] for number in range(level.max() + 1)]
    tops, first, last = np.empty((3, len(length), len(levels)))
    for number, steps in enumerate(levels):
        crown = _crown(table.height[:, steps], length)
        tops[:, number] = robust.median(np.where(crown, table.height[:, steps], np.nan))
        turns = np.where(crown, table.turns[steps], np.nan)
        first[:, number], last[:, number] = np.fmin.reduce(turns, 1), np.fmax.reduce(turns, 1)
    spans = np.array([np.ptp(table.turns[steps]) for steps in levels])
    # The hat at the lowest force is the narrowest, and has no flat side.
    hat = np.where((spans >= spans.max() / 2) & np.isfinite(tops), tops, np.inf).argmin(axis=1)
    low, high = (np.take_along_axis(end, hat[:, None], 1) for end in (first, last))
    return np.where((last >= low - _NEAR_TOP) & (first <= high + _NEAR_TOP), tops, np.nan)


def _relaxed_chain(force: Array, length: Array, settings: Settings) -> tuple[Array, Array]:
    """[bead, magnet height], in nm: the extension and its slack."""
    lengths = np.broadcast_to(np.nan_to_num(length, nan=1e3)[:, None], force.shape)
    chain = settings.chain()._replace(model=MODELS["exact"], kinks=False, L=lengths.ravel())
    state = respond(chain, force.ravel(), np.zeros(force.size))
    return lengths * state.z.reshape(force.shape), lengths * state.terms.s.reshape(force.shape)


def find_zero(
    tops: Array, force: Array, force_error: Array, known: Known, settings: Settings
) -> tuple[Array, Array]:
    """Each bead's zero and its error. Its A is found alongside, leaning on the config's.

    The chain's slack goes as 1/sqrt(A), so the problem is linear in the zero and in a factor on
    the slack.
    """
    usable = np.isfinite(tops + known.length[:, None]) & (force > _FORCES[0]) & (force < _FORCES[1])
    extension, slack = _relaxed_chain(np.where(usable, force, 1.0), known.length, settings)
    offset = np.where(usable, tops - extension, 0)
    weight = np.where(usable, 1 / (_TOP_ERROR**2 + (slack * force_error / 2) ** 2), 0)
    prior = (2 * settings.parameters["A"] / max(settings.errors.A, 1)) ** 2
    w, ws, wss, wo, wso = (
        (weight * v).sum(axis=1) for v in (1, slack, slack**2, offset, slack * offset)
    )
    determinant = w * (wss + prior) - ws**2
    zero = robust.ratio((wss + prior) * wo - ws * wso, determinant)
    error = np.sqrt(robust.ratio(wss + prior, determinant) + known.length_error**2)
    given = np.isfinite(known.zero)
    return np.where(given, known.zero, zero), np.where(given, settings.errors.z0, error)
