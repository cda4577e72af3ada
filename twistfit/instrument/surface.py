"""Where the beads rest on the surface, and whether their tethers have the stated length."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..errors import Level, Notice, listed
from ..theory.terms import Array, Index, Mask
from . import robust
from .run import Run, StepTable

# In standard deviations of a bead's height. A tether holds its bead F sd/kT of them above the
# surface, so at the first the bead meets it often; at the second its force is right to 2%.
_TOUCHING, CLEAR = 1.5, 2.5
_SURELY_CLEAR = 4.0  # above the lowest height that the bead ever had
_SHORTEST_CONTACT = 2.0  # s; a free bead crosses its range a few times in this
# The force falls at least as slowly as this, in mm for a factor of e, beyond the heights at which
# it was measured; the second is for a single such height, where the magnets may be large ones.
_DECAY, _UNKNOWN_DECAY = 2.0, 4.0
_SINE_SPREAD = 0.878  # half the range of the middle 68% of a sine
_CIRCLE_ERROR = 1.1  # a bead's circle may be this much wider than it seems
_USUALLY_HIDDEN = 1 - np.pi / 4  # of the radius: the mean over attachments anywhere on the bead
_DOUBT = 3.0  # standard errors of the zero
_MOST = 2 / 3  # of the beads; if more disagree alike, the beads are not at fault


class Surface(NamedTuple):
    """By bead, in nm; NaN for a bead that never reached the surface."""

    height: Array  # the bead's, when it touches
    blur: Array  # how far above that the lowest frames may have stayed
    hidden: Array  # the most extension that is left then, by an attachment off the pole
    likely: Array  # the extension that is expected then


class Lengths(NamedTuple):
    """By bead: the surface, held against the zero of height that the stated length implies."""

    missing: Array  # nm of tether, beyond what may be hidden; negative if it is too long
    wrong: Mask  # by more than the errors
    alike: bool  # nearly all are wrong in the same sense

    @property
    def odd(self) -> Mask:
        """The beads whose own tether is at fault."""
        return self.wrong & (not self.alike)


def hidden_extension(table: StepTable, radius: Array | float) -> Array:
    """At most R - sqrt(R^2 - r^2), if the bead traces a circle of radius r. NaN if never turned."""
    swing = np.where(np.isfinite(table.height), table.swing, np.nan)[:, table.turning]
    circle = np.minimum(_CIRCLE_ERROR * robust.quantiles(swing, 0.2)[0] / _SINE_SPREAD, radius)
    return np.asarray(radius - np.sqrt(radius**2 - circle**2))


def extrapolated(table: StepTable, magnet: Array, level: Index, force: Array) -> Array:
    """An upper bound on the force at each magnet height, from `force` [bead, height].

    Fluctuations give too high a force on the surface, so only heights well above it count.
    """
    lowest = np.fmin.reduce(np.where(np.isfinite(table.height), table.low, np.nan), axis=1)
    clearance = robust.median(robust.ratio(table.height - lowest[:, None], table.spread).T)
    usual = robust.median(force.T)
    clear = np.isin(np.arange(len(magnet)), level[clearance > _SURELY_CLEAR]) & np.isfinite(usual)
    if not clear.any():
        return np.full(len(magnet), np.inf)
    heights, logs, decay = magnet[clear], np.log(usual[clear]), _UNKNOWN_DECAY
    lower = np.argsort(logs)[: max(2, len(logs) // 2)]
    if len(lower) > 1 and np.ptp(logs[lower]) > 0.5:
        decay = max(_DECAY, 1 / abs(np.polyfit(heights[lower], logs[lower], 1)[0]))
    bound = np.exp(logs[lower[0]] - np.abs(magnet - heights[lower[0]]) / decay)
    # The beads lie lower wherever the force is.
    tops = np.array(
        [robust.quantiles(table.height[:, level == n], 0.9)[0] for n in range(len(magnet))]
    )
    below = robust.median(tops - tops[clear][lower[0]]) < 0
    return np.where(below & ~clear, bound, np.inf)


def find_surface(table: StepTable, force: Array, radius: Array | float, kT: float) -> Surface:
    """`force` is that of each step, or an upper bound on it."""
    judged = np.isfinite(table.height + table.low) & (table.spread > 0)
    touching = judged & (force * np.where(judged, table.spread, 1) < _TOUCHING * kT)
    touching &= (touching * table.frames) @ table.interval[:, None] >= _SHORTEST_CONTACT
    hidden = hidden_extension(table, radius)
    return Surface(
        height=robust.quantiles(np.where(touching, table.low, np.nan), 0.2)[0],
        blur=robust.median(np.where(touching, table.spread, np.nan)) / 2,
        hidden=np.fmin(hidden, radius),
        likely=np.where(np.isnan(hidden), _USUALLY_HIDDEN * radius, hidden / 2),
    )


def compare_lengths(surface: Surface, zero: Array, zero_error: Array) -> Lengths:
    """The surface lies above the zero by what an attachment off the pole hides, and no more."""
    gap = surface.height - zero
    missing = gap - np.clip(gap, 0, surface.hidden)
    wrong = np.abs(missing) > _DOUBT * zero_error + surface.blur * (missing > 0)
    most = max(np.count_nonzero(wrong & (sign * missing > 0)) for sign in (1, -1))
    return Lengths(missing, wrong, bool(most > _MOST * np.count_nonzero(np.isfinite(gap))))


def odd_length(missing: float) -> str:
    """What is wrong with one tether."""
    return f"at least {abs(missing):.0f} nm too {'short' if missing > 0 else 'long'}"


def length_notices(run: Run, lengths: Lengths) -> Iterator[Notice]:
    """Names the odd tethers, or else what all beads contradict."""
    wrong = np.flatnonzero(lengths.wrong & run.wanted)
    if lengths.alike and len(wrong):
        usual = odd_length(float(np.median(lengths.missing[wrong])))
        yield Notice(
            "tether-length",
            "Judging by how far the beads rise from the surface, the tethers of "
            f"{listed((run.beads[bead] for bead in wrong), 4)} are {usual} for the stated length, "
            "so the forces, A and C are wrong.",
            cure="Check --bp, and z_factor under [instrument], which is about 0.88 with an oil "
            "objective.",
        )
    elif len(wrong):
        which = listed((f"{run.beads[b]} is {odd_length(lengths.missing[b])}" for b in wrong), 4)
        yield Notice(
            "tether-length",
            "Judging by how far the beads rise from the surface, not every tether has the stated "
            f"length: {which}. For the force on such a bead, its extension is counted from the "
            "surface.",
            Level.REMARK,
        )
