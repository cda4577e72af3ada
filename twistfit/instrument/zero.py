"""Finds where each bead's height is zero: the tops of its hats lie on the worm-like chain.

A tracker counts height from anywhere, but a force needs the molecule's true extension.
"""

from collections.abc import Container
from typing import NamedTuple

import numpy as np

from ..settings import Settings
from ..settings.parameters import Name
from ..theory.models import MODELS
from ..theory.response import respond
from ..theory.terms import Array, Index, Mask
from . import robust
from .step_table import StepTable

_CROWN = 0.015  # of the length: how far below its top a hat still counts as relaxed
_FEWEST_TO_SMOOTH = 9  # steps; with fewer, the top may be a single one
_NEAR_TOP = 2.0  # turns beside the crown that hardly shorten a molecule
# The chain describes DNA between these forces, in pN.
_LOWEST_FORCE = 0.1
_HIGHEST_FORCE = 30.0
_TOP_ERROR = 8.0  # nm; the crown is not flat, and the heights drift
_ANY_LENGTH = 1e3  # nm; it stands in for an unknown one, whose result is not used


class StatedGeometry(NamedTuple):
    """What the user says of each bead, in nm; NaN where they do not."""

    length: Array  # the molecule's contour length
    length_error: Array
    zero: Array  # the height at no extension


def _key_for(bead: str, base: str, names: Container[str]) -> str | None:
    """Returns the key under which a parameter is among `names`: this bead's, or else all beads'."""
    for key in (str(Name(base, bead)), base):
        if key in names:
            return key
    return None


def _stated_length(bead: str, bp: float | None, settings: Settings) -> tuple[float, float]:
    """Returns a molecule's length and its error in nm, from --fix, --prior or --bp, or else NaN."""
    given = _key_for(bead, "L", settings.given)
    prior = _key_for(bead, "L", settings.priors)
    if given and _key_for(bead, "L", settings.fix):
        length = settings.parameters[given]
    elif prior:
        return settings.priors[prior]["value"], settings.priors[prior]["error"]
    else:
        length = bp * settings.parameters["rise"] if bp else np.nan
    return length, settings.errors.rise * length


def _stated_zero(bead: str, settings: Settings) -> float:
    """Returns a bead's z0 in nm if it is fixed, or else NaN."""
    if not _key_for(bead, "z0", settings.fix):
        return np.nan
    return settings.parameters[_key_for(bead, "z0", settings.parameters) or "z0"]


def stated_geometry(beads: list[str], bp: float | None, settings: Settings) -> StatedGeometry:
    """Returns each bead's length and zero of height, as far as the settings or `bp` give them."""
    rows = [[*_stated_length(bead, bp, settings), _stated_zero(bead, settings)] for bead in beads]
    return StatedGeometry(*np.array(rows).T)


def _crown(height: Array, length: Array) -> Mask:
    """Whether each [bead, step] is near the top of its hat. The steps are in the order of turns."""
    smooth = robust.running_median(height, 1) if height.shape[1] >= _FEWEST_TO_SMOOTH else height
    top = np.fmax.reduce(smooth, axis=1)
    return np.asarray(smooth > top[:, None] - _CROWN * length[:, None])


def relaxed_heights(table: StepTable, level: Index, length: Array) -> Array:
    """Returns the height of the relaxed molecule in nm, by [bead, magnet height].

    It is NaN where the magnets were never near the turn count of the hat's top.
    """
    order = np.argsort(table.turns, kind="stable")
    steps_by_level = [order[level[order] == number] for number in range(level.max() + 1)]
    # Each crown's height, and the turn counts at which it starts and ends.
    tops, starts, ends = np.empty((3, len(length), len(steps_by_level)))
    for number, steps in enumerate(steps_by_level):
        crown = _crown(table.height[:, steps], length)
        tops[:, number] = robust.median(np.where(crown, table.height[:, steps], np.nan))
        turns = np.where(crown, table.turns[steps], np.nan)
        starts[:, number] = np.fmin.reduce(turns, 1)
        ends[:, number] = np.fmax.reduce(turns, 1)
    # The hat at the lowest force is the narrowest and has no flat side, so it shows the true top.
    spans = np.array([np.ptp(table.turns[steps]) for steps in steps_by_level])
    is_hat = (spans >= spans.max() / 2) & np.isfinite(tops)
    lowest_hat = np.where(is_hat, tops, np.inf).argmin(axis=1)[:, None]
    top_start = np.take_along_axis(starts, lowest_hat, 1)
    top_end = np.take_along_axis(ends, lowest_hat, 1)
    reaches_top = (ends >= top_start - _NEAR_TOP) & (starts <= top_end + _NEAR_TOP)
    return np.where(reaches_top, tops, np.nan)


def _relaxed_chain(force: Array, length: Array, settings: Settings) -> tuple[Array, Array]:
    """Returns the untwisted chain's extension and slack in nm, at each [bead, magnet height]."""
    lengths = np.broadcast_to(np.nan_to_num(length, nan=_ANY_LENGTH)[:, None], force.shape)
    chain = settings.chain()._replace(model=MODELS["exact"], kinks=False, L=lengths.ravel())
    state = respond(chain, force.ravel(), np.zeros(force.size))
    return lengths * state.z.reshape(force.shape), lengths * state.terms.s.reshape(force.shape)


def find_zero(
    tops: Array, force: Array, force_error: Array, stated: StatedGeometry, settings: Settings
) -> tuple[Array, Array]:
    """Returns each bead's zero of height and its error in nm. A stated zero is kept.

    `tops` are its relaxed heights at each `force`, whose errors are relative. The chain's slack
    goes as 1/sqrt(A), so this is weighted least squares for the zero and a factor on the slack,
    with a prior that holds A near the config's.
    """
    usable = np.isfinite(tops + stated.length[:, None])
    usable &= (force > _LOWEST_FORCE) & (force < _HIGHEST_FORCE)
    extension, slack = _relaxed_chain(np.where(usable, force, 1.0), stated.length, settings)
    offset = np.where(usable, tops - extension, 0)
    weight = np.where(usable, 1 / (_TOP_ERROR**2 + (slack * force_error / 2) ** 2), 0)
    prior_precision = (2 * settings.parameters["A"] / max(settings.errors.A, 1)) ** 2

    def weighted_sum(values: Array) -> Array:
        return np.asarray((weight * values).sum(axis=1))

    # The normal equations are 2 by 2, and are solved by Cramer's rule.
    zero_zero = weight.sum(axis=1)
    zero_slack = weighted_sum(slack)
    slack_slack = weighted_sum(slack**2) + prior_precision
    determinant = zero_zero * slack_slack - zero_slack**2
    numerator = slack_slack * weighted_sum(offset) - zero_slack * weighted_sum(slack * offset)
    zero = robust.ratio(numerator, determinant)
    error = np.sqrt(robust.ratio(slack_slack, determinant) + stated.length_error**2)
    is_stated = np.isfinite(stated.zero)
    return np.where(is_stated, stated.zero, zero), np.where(is_stated, settings.errors.z0, error)
