"""A recording with a known answer: beads in Brownian motion, as a camera would see them.

Nothing here is shared with `instrument/`, so that each can test the other. Lengths are in nm, times
in s and forces in pN. The height of the magnets is in mm.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..theory.buckling import hat
from ..theory.rod import Chain, turns_per_sigma
from ..theory.terms import Array, Mask

LAW = {"F0": 0.0, "A1": 9.0, "d1": 1.5, "A2": 3.0, "d2": 0.6}  # F0 + the sum of A exp(-height / d)
_MAGNET_SPEED, _TURNING_SPEED = 3, 8  # mm and turns a second, between two steps
_VISCOSITY = 0.9e-9  # pN s/nm^2
_HOOKEAN = 0.06  # pN; at lower forces the chain is a linear spring
_LEAST_EXTENSION = 0.05  # in z/L, past the foot of a flank
_LEAST_GAP = 200.0  # nm; even with no force, the chain keeps its bead so far off the wall
_FORCE_SCATTER = 0.08  # between beads, in ln f
_SHORT = 0.75  # the length of a `short` bead's tether, over that of the others
_LIFT = 15.0  # nm by which a `loose` bead rises at the highest force
_DIP_PHASE = (0.35, 0.5)  # the part of each turn in which the heights dip
_GLITCH = (200, 200, 1000)  # nm; the standard deviations of a tracking glitch
_FRAMES_AT_ONCE = 2000
_FEWEST_SUBSTEPS, _MOST_SUBSTEPS = 6, 48  # in one exposure


class Leg(NamedTuple):
    """The magnets take `travel` seconds to reach a force and a turn count, and then `rest`."""

    force: float
    turns: float
    travel: float
    rest: float


@dataclass(frozen=True)
class Setup:
    """The instrument and the protocol, in nm, s, pN and turns.

    A bead is `good`, `stuck`, `nicked` or `short`; or `loose`, a stuck bead that rises with the
    force; or `lost`, `sticks` or `nicks`, which befalls it at the fraction `mishap` of the run.
    """

    forces: Sequence[float] = (0.5, 1.0, 2.0, 4.0)
    turns: Sequence[float] = tuple(range(-14, 27, 2))
    beads: Sequence[str] = ("good", "good", "stuck", "good")
    rate: float = 60.0  # frames a second
    dwell: float = 4.0  # at each step; with a `speed`, before each sweep
    speed: float | None = None  # turns a second, for magnets that turn steadily
    radius: float = 500.0  # of a bead
    exposure: float = 1.0  # as a fraction of a frame
    z_factor: float = 0.88  # the true height over the tracked one
    field_axis: str = "x"
    noise: float = 2.0  # of the tracking
    drift: float = 0.2  # nm/s, beside a random walk
    lost_frames: float = 5e-4  # the chance of one, for each bead and frame
    glitches: float = 5e-4  # likewise
    law: Mapping[str, float] = field(default_factory=lambda: LAW)
    legs: Sequence[Leg] = ()  # in place of the hats of `forces` and `turns`
    poll: float = 0.0  # between two readings of the motors
    dip: float = 0.0  # of every bead's height, once in each turn
    relaxed_at: tuple[float, float] = (-3.0, 3.0)  # the range of the molecules' zeros of turns
    mishap: float = 0.6

    def height_for(self, forces: Sequence[float]) -> Array:
        """Returns the heights of the magnets, in mm, that give these forces on the usual bead."""
        grid = np.linspace(20, -2, 4401)
        return np.asarray(np.interp(np.log(forces), np.log(self.force_at(grid)), grid).round(2))

    def force_at(self, magnet: Array) -> Array:
        """Returns the force in pN on the usual bead, at these heights of the magnets in mm."""
        law = self.law
        first = law["A1"] * np.exp(-magnet / law["d1"])
        second = law["A2"] * np.exp(-magnet / law["d2"])
        return np.asarray(law["F0"] + (first + second))


class Truth(NamedTuple):
    """What an analysis of the recording should find, with one entry for each bead."""

    factor: Array  # on the force law
    zero: Array  # the height, after the z factor, at which its extension would be none
    turn0: Array  # the turns at which it is relaxed


class Simulated(NamedTuple):
    """A recording: each frame's time and motor readings, and the beads' positions.

    `blocks` give [frame, bead, axis] in nm, as the tracker would, a few seconds at a time.
    """

    time: Array
    magnet: Array
    turns: Array
    truth: Truth
    blocks: Iterator[Array]


def simulate_recording(chain: Chain, setup: Setup, seed: int) -> Simulated:
    """Returns a recording of beads on tethers like `chain`.

    Each bead has its own force, zero of height and zero of turns, and is tethered off its pole.
    """
    run = _Run(chain, setup, seed)
    frames_per_poll = max(1, round(setup.poll * setup.rate))
    last_poll = np.arange(len(run.time)) // frames_per_poll * frames_per_poll
    return Simulated(run.time, run.magnet[last_poll], run.turns[last_poll], run.truth, run.blocks())


def _hat_legs(setup: Setup) -> Iterator[Leg]:
    """Yields the legs of a hat at each force, run to and fro."""
    heights = setup.height_for(setup.forces)
    previous = None
    for number, (force, height) in enumerate(zip(setup.forces, heights, strict=True)):
        turns = list(setup.turns)
        if number % 2:
            turns.reverse()
        if setup.speed:
            stops = [(0.0, setup.dwell), (turns[0], 0.0), (turns[-1], 0.0), (0.0, 0.0)]
        else:
            stops = [(turn, setup.dwell) for turn in turns]
        turning_speed = setup.speed if setup.speed else _TURNING_SPEED
        for turn, dwell in stops:
            from_height, from_turn = (height, turn) if previous is None else previous
            lifting = abs(height - from_height) / _MAGNET_SPEED
            turning = abs(turn - from_turn) / turning_speed
            yield Leg(force, turn, max(lifting, turning), dwell)
            previous = height, turn


def _protocol(setup: Setup) -> tuple[Array, Array, Array]:
    """Returns each frame's time in s, height of the magnets in mm, and turns."""
    legs = np.array(setup.legs if setup.legs else list(_hat_legs(setup)))
    # Each leg has two moments, its arrival and its departure, with the motors at the same place.
    moments = legs[:, 2:].ravel().cumsum()
    magnet = setup.height_for(legs[:, 0].tolist()).repeat(2)
    turns = legs[:, 1].repeat(2)
    time = np.arange(int(moments[-1] * setup.rate)) / setup.rate
    return time, np.interp(time, moments, magnet), np.interp(time, moments, turns)


class _Run:
    """One simulated run: its protocol, its beads, and the state that passes from block to block.

    Positions are [frame, bead, axis]. A seed's result depends on the order of the random draws.
    """

    def __init__(self, chain: Chain, setup: Setup, seed: int) -> None:
        self._chain = chain
        self._setup = setup
        self._random = random = np.random.default_rng(seed)
        self._kinds = np.array(setup.beads)
        self.time, self.magnet, self.turns = _protocol(setup)
        self._after_mishap = self.time > setup.mishap * self.time[-1]
        self._highest_force = setup.force_at(self.magnet).max()
        self._position: Array | None = None  # where the last block left each bead

        beads = len(self._kinds)
        factor = np.exp(random.normal(0, _FORCE_SCATTER, beads))
        turn0 = random.uniform(*setup.relaxed_at, beads)
        self._origin = random.uniform([2e4, 2e4, -3e3], [2e5, 2e5, 3e3], (beads, 3))
        self.truth = Truth(factor, self._origin[:, 2], turn0)

        distance = setup.radius * random.uniform(0.1, 0.7, beads)
        off_pole = distance * np.exp(2j * np.pi * random.random(beads))
        self._off_pole = np.stack([off_pole.real, off_pole.imag, np.zeros(beads)], axis=-1)
        # A bead that is tethered off its pole touches the surface while some tether is still out.
        self._contact = setup.radius - np.sqrt(setup.radius**2 - np.abs(off_pole) ** 2)
        self._drift = self._draw_drift()

    def _draw_drift(self) -> Array:
        """Returns the motion that all beads share, as [frame, axis]."""
        setup, random = self._setup, self._random
        steps = random.normal(0, 2 * setup.drift / np.sqrt(setup.rate), (len(self.time), 3))
        velocity = setup.drift * random.choice([-1, 1], 3)
        drift: Array = steps.cumsum(axis=0) + np.outer(self.time, velocity)
        phase = self.turns % 1
        drift[(phase > _DIP_PHASE[0]) & (phase < _DIP_PHASE[1]), 2] -= setup.dip
        return drift

    def blocks(self) -> Iterator[Array]:
        """Yields the tracked positions, a block of frames at a time."""
        for start in range(0, len(self.time), _FRAMES_AT_ONCE):
            frames = slice(start, start + _FRAMES_AT_ONCE)
            positions = self._in_the_cell(frames, self._tethered(frames))
            yield self._tracked(frames, positions)

    def _befallen(self, frames: slice, kind: str) -> Mask:
        """Returns where the mishap of one kind of bead has happened, as [frame, bead]."""
        return np.outer(self._after_mishap[frames], self._kinds == kind)

    def _tethered(self, frames: slice) -> Array:
        """Returns the beads' Brownian motion on their tethers, with x along the field."""
        chain, setup = self._chain, self._setup
        force = np.outer(setup.force_at(self.magnet[frames]), self.truth.factor)
        nicked = (self._kinds == "nicked") | self._befallen(frames, "nicks")
        turns = np.where(nicked, 0, self.turns[frames, None] - self.truth.turn0)
        is_short = self._kinds == "short"
        wells = np.empty((4, *force.shape))
        for beads, tether in ((~is_short, chain), (is_short, chain._replace(L=_SHORT * chain.L))):
            if beads.any():
                flat = _wells(tether, setup, force[:, beads].ravel(), turns[:, beads].ravel())
                wells[..., beads] = flat.reshape(4, len(force), -1)
        extension = wells[0]
        stiffness = np.stack(list(wells[1:]), axis=-1)
        centre = np.zeros_like(stiffness)
        centre[..., 2] = extension

        start = centre[0] if self._position is None else self._position
        decay = stiffness / _drag(extension, setup.radius) / setup.rate
        positions, self._position = _blurred_motion(
            start, centre, chain.kT / stiffness, decay, setup.exposure, self._random
        )
        return positions

    def _in_the_cell(self, frames: slice, tethered: Array) -> Array:
        """Returns the positions after the magnets' rotation, the surface and sticking act."""
        setup = self._setup
        angle = 2 * np.pi * self.turns[frames]
        if setup.field_axis == "y":
            angle += np.pi / 2
        positions = _turned(tethered + self._off_pole, angle)
        positions[..., 2] = self._contact + np.abs(positions[..., 2] - self._contact)
        stuck = np.isin(self._kinds, ("stuck", "loose")) | self._befallen(frames, "sticks")
        positions[stuck] = 0
        pull = setup.force_at(self.magnet[frames]) / self._highest_force
        positions[..., 2] += _LIFT * np.outer(pull, self._kinds == "loose")
        return positions

    def _tracked(self, frames: slice, positions: Array) -> Array:
        """Returns the positions with the tracker's origin, drift, noise, glitches and losses."""
        setup, random = self._setup, self._random
        noise = random.normal(0, setup.noise, positions.shape)
        tracked: Array = positions + (self._origin + self._drift[frames, None] + noise)
        glitch = random.random(tracked.shape[:2]) < setup.glitches
        tracked[glitch] += random.normal(0, _GLITCH, (int(glitch.sum()), 3))
        tracked[..., 2] /= setup.z_factor
        dropped = random.random(tracked.shape[:2]) < setup.lost_frames
        tracked[dropped | self._befallen(frames, "lost")] = np.nan
        return tracked


def hat_extension(chain: Chain, force: Array, turns: Array) -> Array:
    """Returns the extension in nm along a whole hat, at any force in pN and any turns.

    The hat is flat where the helix melts before it buckles.
    """
    sigma = turns / turns_per_sigma(chain.omega0, chain.L)
    relative = hat(chain, np.maximum(force, _HOOKEAN), sigma).state.z
    spring = np.minimum(force / _HOOKEAN, 1)
    return np.asarray(chain.L * spring * np.maximum(np.nan_to_num(relative), _LEAST_EXTENSION))


def _wells(chain: Chain, setup: Setup, force: Array, turns: Array) -> Array:
    """Returns the harmonic well that holds a bead at each force and twist, as [quantity, point].

    The quantities are the extension, and the stiffness in pN/nm along the field, across it and in
    height.
    """
    # Few pairs differ, once they are rounded to far below what can be measured. A complex number
    # holds each pair, so that the distinct ones are quick to find.
    pairs, which_pair = np.unique(np.log(force).round(3) + 1j * turns.round(2), return_inverse=True)
    force, turns = np.exp(pairs.real), pairs.imag
    extension = hat_extension(chain, force, turns)
    compliance = (hat_extension(chain, 1.02 * force, turns) - extension) / (0.02 * force)
    compliance = np.clip(compliance, chain.L / 2000, 0.5 * chain.L / force)
    wells = [extension, force / extension, force / (extension + setup.radius), 1 / compliance]
    return np.array(wells)[:, which_pair]


def _drag(extension: Array, radius: float) -> Array:
    """Returns a bead's drag coefficient near the wall in pN s/nm, with a last axis for x, y and z.

    Along the wall it is after Faxen, and towards it after Brenner, in the usual approximation.
    """
    gap = np.maximum(extension, _LEAST_GAP)
    u = radius / (gap + radius)
    along = 1 / (1 - 9 / 16 * u + u**3 / 8 - 45 / 256 * u**4 - u**5 / 16)
    towards = (6 * gap**2 + 9 * radius * gap + 2 * radius**2) / (6 * gap**2 + 2 * radius * gap)
    return np.asarray(6 * np.pi * _VISCOSITY * radius * np.stack([along, along, towards], axis=-1))


def _blurred_motion(
    start: Array,
    centre: Array,
    variance: Array,
    decay: Array,
    exposure: float,
    random: np.random.Generator,
) -> tuple[Array, Array]:
    """Returns the beads' mean positions over each frame's exposure, and where they end up.

    The motion is an Ornstein-Uhlenbeck process, followed in substeps that are each exact.

    Args:
        start: where the beads are before the first frame, as [bead, axis].
        centre, variance: of each well, as [frame, bead, axis].
        decay: the length of a frame over the well's relaxation time.
        exposure: as a fraction of a frame.
        random: the source of the thermal kicks.
    """
    substeps = int(
        np.clip(4 * np.quantile(decay, 0.9) * exposure, _FEWEST_SUBSTEPS, _MOST_SUBSTEPS)
    )
    # A frame's path is linear in where it starts, so all frames take their kicks at once. `kicked`
    # is the path from the centre, and `memory` is the share of the start that remains.
    kicked, memory = np.zeros_like(centre), np.ones_like(centre)
    mean_kicked, mean_memory = np.zeros_like(centre), np.zeros_like(centre)
    moments = [0.0, *((np.arange(substeps) + 0.5) * exposure / substeps), 1.0]
    for number, (before, after) in enumerate(pairwise(moments)):
        if number in (0, 1, substeps):  # only the first and the last substep differ in length
            kept = np.exp(-decay * (after - before))
            kick = np.sqrt(variance * (1 - kept**2))
        kicked = kept * kicked + kick * random.standard_normal(centre.shape, np.float32)
        memory = memory * kept
        if number < substeps:
            mean_kicked += kicked / substeps
            mean_memory += memory / substeps

    position = start
    off_centre = np.empty_like(centre)  # at the start of each frame
    for frame in range(len(centre)):
        off_centre[frame] = position - centre[frame]
        position = centre[frame] + memory[frame] * off_centre[frame] + kicked[frame]
    return centre + mean_memory * off_centre + mean_kicked, position


def _turned(positions: Array, angle: Array) -> Array:
    """Returns the positions turned about z by each frame's angle, in radians."""
    plane = (positions[..., 0] + 1j * positions[..., 1]) * np.exp(1j * angle)[:, None]
    return np.stack([plane.real, plane.imag, positions[..., 2]], axis=-1)
