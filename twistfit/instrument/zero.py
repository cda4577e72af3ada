"""Where each bead's height is zero: the tops of its hats lie on the worm-like chain."""

from typing import NamedTuple

import numpy as np

from ..settings import Settings
from ..theory.models import MODELS
from ..theory.response import extension_gradient, respond
from ..theory.terms import Array, Index, Mask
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


class Tops(NamedTuple):
    """The relaxed molecule's height in nm, by [bead, magnet height]."""

    height: Array
    error: Array


def _top(table: StepTable, steps: Index, length: Array) -> tuple[Array, Array]:
    """The height and the turns of a hat's top."""
    steps = steps[np.argsort(table.turns[steps], kind="stable")]
    height = table.height[:, steps]
    smooth = robust.running_median(height, 1) if len(steps) > 8 else height
    near = smooth > np.fmax.reduce(smooth, axis=1, keepdims=True) - _CROWN * length[:, None]
    turns = np.where(near, table.turns[steps], np.nan)
    return robust.median(np.where(near, height, np.nan)), robust.median(turns)


def _crest(table: StepTable, steps: Index, away: Array, chosen: Mask) -> tuple[Array, Array]:
    """The height and its error where `away` is zero, from a parabola through the chosen steps."""
    height, error = table.height[:, steps], table.error[:, steps]
    level = robust.median(np.where(chosen, height, np.nan))
    weight = np.where(chosen, np.where(error > 0, error, _TOP_ERROR) ** -2.0, 0)
    basis = np.where(chosen, away, 0)[..., None] ** np.arange(3)
    weighted = (basis * weight[..., None]).swapaxes(1, 2)
    # Steps at one or two turn counts cannot show a slope and a curvature, which then stay small.
    covariance = np.linalg.inv(weighted @ basis + np.diag([1e-12, 30.0**-2, 100.0**-2]))
    rise = covariance @ weighted @ np.where(chosen, height - level[:, None], 0)[..., None]
    return level + rise[:, 0, 0], np.sqrt(covariance[:, 0, 0])


def relaxed_heights(table: StepTable, level: Index, length: Array) -> Tops:
    """NaN where the magnets were never near the relaxed turn count."""
    levels = [np.flatnonzero(level == number) for number in range(level.max() + 1)]
    tops, centres = np.array([_top(table, steps, length) for steps in levels]).transpose(1, 2, 0)
    spans = np.array([np.ptp(table.turns[steps]) for steps in levels])
    # The hat at the lowest force is the narrowest, and has no flat side.
    lowest = np.where((spans >= spans.max() / 2) & np.isfinite(tops), tops, np.inf).argmin(axis=1)
    centre = np.take_along_axis(centres, lowest[:, None], 1)
    reach = np.maximum(0.0022 * length, 2)[:, None]  # in turns; sigma = 0.008
    crests = []
    for steps in levels:
        away = (table.turns[steps] - centre) / reach
        chosen = (np.abs(away) <= 1) & np.isfinite(table.height[:, steps])
        crests.append(_crest(table, steps, away, chosen))
    return Tops(*np.array(crests).transpose(1, 2, 0))


def relaxed_chain(force: Array, length: Array, settings: Settings) -> tuple[Array, Array, Array]:
    """[bead, magnet height], in nm: the extension, its slack, and its rise with log force."""
    lengths = np.broadcast_to(np.nan_to_num(length, nan=1e3)[:, None], force.shape)
    chain = settings.chain()._replace(model=MODELS["exact"], kinks=False, L=lengths.ravel())
    state = respond(chain, force.ravel(), np.zeros(force.size))
    parts = state.z, state.terms.s, extension_gradient(chain, state)["force"]
    extension, slack, rise = (lengths * part.reshape(force.shape) for part in parts)
    return extension, slack, rise


def on_the_chain(force: Array) -> Mask:
    """Where the chain describes DNA."""
    return (force > _FORCES[0]) & (force < _FORCES[1])


def find_zero(
    tops: Array, force: Array, force_error: Array, known: Known, settings: Settings
) -> tuple[Array, Array]:
    """Each bead's zero and its error. Its A is found alongside, leaning on the config's.

    The chain's slack goes as 1/sqrt(A), so the problem is linear in the zero and in a factor on
    the slack.
    """
    usable = np.isfinite(tops + known.length[:, None]) & on_the_chain(force)
    extension, slack, _ = relaxed_chain(np.where(usable, force, 1.0), known.length, settings)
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
