"""Finds where the beads rest on the surface, and whether their tethers have the stated length."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..errors import Level, Notice, listed
from ..theory.terms import Array, Index, Mask
from . import robust
from .run import Run
from .step_table import StepTable

# In standard deviations of a bead's height. A tether holds its bead F sd/kT of them above the
# surface, so at the first the bead meets it often; at the second its force is right to 2%.
_TOUCHING = 1.5
CLEAR = 2.5
_SURELY_CLEAR = 4.0  # above the lowest height that the bead ever had
_SHORTEST_CONTACT = 2.0  # s; a free bead crosses its range a few times in this
# The force falls at least as slowly as this, in mm for a factor of e, beyond the heights at which
# it was measured; the second is for a single such height, where the magnets may be large ones.
_DECAY = 2.0
_UNKNOWN_DECAY = 4.0
_SHOWS_DECAY = 0.5  # the range of log force over which its slope can be fitted
_SINE_SPREAD = 0.878  # half the range of the middle 68% of a sine
_CIRCLE_ERROR = 1.1  # a bead's circle may be this much wider than it seems
_QUIET_STEPS = 0.2  # the quantile of the steps in which fluctuations add least to circle or height
_USUALLY_HIDDEN = 1 - np.pi / 4  # of the radius: the mean over attachments anywhere on the bead
_DOUBT = 3.0  # standard errors of the zero
_MOST = 2 / 3  # of the beads; if more disagree alike, the beads are not at fault


class Surface(NamedTuple):
    """Where each bead meets the surface, in nm; NaN for a bead that never reached it."""

    height: Array  # the bead's, when it touches
    blur: Array  # how far above that the lowest frames may have stayed
    most_hidden: Array  # the most extension that is left then, by an attachment off the pole
    likely_hidden: Array  # the extension that is expected then


class LengthCheck(NamedTuple):
    """How each bead's surface agrees with the zero of height that the stated length implies."""

    missing: Array  # nm of tether, beyond what may be hidden; negative if it is too long
    wrong: Mask  # by more than the errors
    alike: bool  # nearly all are wrong in the same sense

    @property
    def odd(self) -> Mask:
        """Whether each bead's own tether is at fault, and not the stated length."""
        return np.zeros_like(self.wrong) if self.alike else self.wrong


def hidden_extension(table: StepTable, radius: Array | float) -> Array:
    """Returns the most extension that each bead's attachment hides, in nm; NaN without a sweep.

    A bead of radius R that traces a circle of radius r as the magnets turn is attached
    R - sqrt(R^2 - r^2) above its lowest point.
    """
    swing = np.where(np.isfinite(table.height), table.swing, np.nan)[:, table.turning]
    circle = _CIRCLE_ERROR * robust.quantile(swing, _QUIET_STEPS) / _SINE_SPREAD
    return np.asarray(radius - np.sqrt(radius**2 - np.minimum(circle, radius) ** 2))


def _clear_levels(table: StepTable, level: Index) -> Index:
    """Returns the magnet heights, by index, at which the usual bead was well above the surface."""
    lowest = np.fmin.reduce(np.where(np.isfinite(table.height), table.low, np.nan), axis=1)
    clearance = robust.median(robust.ratio(table.height - lowest[:, None], table.spread).T)
    return level[clearance > _SURELY_CLEAR]


def _decay_length(heights: Array, log_forces: Array) -> float:
    """Returns the mm over which the force may take to fall by e, beyond these measured ones."""
    if len(heights) > 1 and np.ptp(log_forces) > _SHOWS_DECAY:
        return float(max(_DECAY, 1 / abs(np.polyfit(heights, log_forces, 1)[0])))
    return _UNKNOWN_DECAY


def force_bounds(table: StepTable, magnet: Array, level: Index, force: Array) -> Array:
    """Returns an upper bound in pN on the force at each magnet height; infinite if there is none.

    Fluctuations give too high a `force` [bead, height] on the surface. So the bound is extrapolated
    from the weakest forces at which the beads were well above it, to where they lie lower.
    """
    usual_force = robust.median(force.T)
    clear = np.isin(np.arange(len(magnet)), _clear_levels(table, level)) & np.isfinite(usual_force)
    if not clear.any():
        return np.full(len(magnet), np.inf)
    heights, log_forces = magnet[clear], np.log(usual_force[clear])
    weaker_half = np.argsort(log_forces)[: max(2, len(log_forces) // 2)]
    weakest = weaker_half[0]
    decay = _decay_length(heights[weaker_half], log_forces[weaker_half])
    bound = np.exp(log_forces[weakest] - np.abs(magnet - heights[weakest]) / decay)
    tops = np.array([robust.quantile(table.height[:, level == n], 0.9) for n in range(len(magnet))])
    lies_lower = robust.median(tops - tops[clear][weakest]) < 0
    return np.where(lies_lower & ~clear, bound, np.inf)


def find_surface(table: StepTable, force: Array, radius: Array | float, kT: float) -> Surface:
    """Returns where each bead meets the surface, from the steps whose force is too weak to lift it.

    `force` is that of each step in pN, or an upper bound on it.
    """
    known = np.isfinite(table.height + table.low) & (table.spread > 0)
    touching = known & (force * np.where(known, table.spread, 1) < _TOUCHING * kT)
    contact_time = (touching * table.frames) @ table.interval[:, None]
    touching &= contact_time >= _SHORTEST_CONTACT
    hidden = hidden_extension(table, radius)
    return Surface(
        height=robust.quantile(np.where(touching, table.low, np.nan), _QUIET_STEPS),
        blur=robust.median(np.where(touching, table.spread, np.nan)) / 2,
        most_hidden=np.fmin(hidden, radius),
        likely_hidden=np.where(np.isnan(hidden), _USUALLY_HIDDEN * radius, hidden / 2),
    )


def check_lengths(surface: Surface, zero: Array, zero_error: Array) -> LengthCheck:
    """Returns how far each tether is from the stated length, which implies this `zero` in nm.

    The surface should lie above the zero by what an attachment off the pole hides, and no more.
    """
    gap = surface.height - zero
    missing = gap - np.clip(gap, 0, surface.most_hidden)
    # The lowest frames can only have stayed above the surface, which makes a tether seem short.
    tolerance = _DOUBT * zero_error + np.where(missing > 0, surface.blur, 0)
    wrong = np.abs(missing) > tolerance
    too_short = np.count_nonzero(wrong & (missing > 0))
    too_long = np.count_nonzero(wrong & (missing < 0))
    alike = max(too_short, too_long) > _MOST * np.count_nonzero(np.isfinite(gap))
    return LengthCheck(missing, wrong, bool(alike))


def odd_length(missing: float) -> str:
    """Returns a phrase for a tether that is `missing` so many nm, or has too many if negative."""
    return f"at least {abs(missing):.0f} nm too {'short' if missing > 0 else 'long'}"


def length_notices(run: Run, lengths: LengthCheck) -> Iterator[Notice]:
    """Yields a remark that names the odd tethers, or a warning if all contradict the length."""
    wrong = np.flatnonzero(lengths.wrong & run.wanted)
    if not len(wrong):
        return
    if lengths.alike:
        usual = odd_length(float(np.median(lengths.missing[wrong])))
        yield Notice(
            "tether-length",
            "Judging by how far the beads rise from the surface, the tethers of "
            f"{listed((run.beads[bead] for bead in wrong), 4)} are {usual} for the stated length, "
            "so the forces, A and C are wrong.",
            cure="Check --bp, and z_factor under [instrument], which is about 0.88 with an oil "
            "objective.",
        )
    else:
        which = listed((f"{run.beads[b]} is {odd_length(lengths.missing[b])}" for b in wrong), 4)
        yield Notice(
            "tether-length",
            "Judging by how far the beads rise from the surface, not every tether has the stated "
            f"length: {which}. For the force on such a bead, its extension is counted from the "
            "surface.",
            Level.REMARK,
        )
