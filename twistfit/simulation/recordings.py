"""A recording with a known answer: beads in Brownian motion, as a camera would see them.

Nothing here is shared with `instrument/`, so that each can test the other.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..theory.buckling import hat
from ..theory.rod import Chain, turns_per_sigma
from ..theory.terms import Array

LAW = {"F0": 0.0, "A1": 9.0, "d1": 1.5, "A2": 3.0, "d2": 0.6}
_VISCOSITY = 0.9e-9  # pN s/nm^2
_HOOKEAN = 0.06  # pN; at lower forces the chain is a linear spring
_LEAST_GAP = (
    200.0  # nm; even with no force, the chain keeps its bead so far off the wall on average
)
_FRAMES_AT_ONCE = 2000
_SHORT = 0.75  # of the length
_LIFT = 15.0  # nm, at the highest force
_DIP_PHASE = (0.35, 0.5)  # of a turn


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
    rate: float = 60.0
    dwell: float = 4.0  # at each step; with a `speed`, before each sweep
    speed: float | None = None  # turns a second, for magnets that turn steadily
    radius: float = 500.0
    exposure: float = 1.0  # of a frame
    z_factor: float = 0.88
    field_axis: str = "x"
    noise: float = 2.0
    drift: float = 0.2  # nm/s, beside a random walk
    lost_frames: float = 5e-4
    glitches: float = 5e-4
    law: Mapping[str, float] = field(default_factory=lambda: LAW)
    legs: Sequence[Leg] = ()  # in place of the hats of `forces` and `turns`
    poll: float = 0.0  # between two readings of the motors
    dip: float = 0.0  # of every bead's height, once in each turn
    relaxed_at: tuple[float, float] = (-3.0, 3.0)  # the range of the molecules' zeros of turns
    mishap: float = 0.6

    def height_for(self, forces: Sequence[float]) -> Array:
        """Of the magnets, in mm."""
        grid = np.linspace(20, -2, 4401)
        return np.asarray(np.interp(np.log(forces), np.log(self.force_at(grid)), grid).round(2))

    def force_at(self, magnet: Array) -> Array:
        """On the usual bead."""
        terms = (self.law[f"A{n}"] * np.exp(-magnet / self.law[f"d{n}"]) for n in "12")
        return np.asarray(self.law["F0"] + sum(terms))


class Truth(NamedTuple):
    """By bead."""

    factor: Array  # on the law
    zero: Array  # the height, after the z factor, at which its extension would be none
    turn0: Array


class Simulated(NamedTuple):
    """`blocks` give [frame, bead, axis] in nm, as the tracker would, a few seconds at a time."""

    time: Array
    magnet: Array
    turns: Array
    truth: Truth
    blocks: Iterator[Array]


def _hats(setup: Setup) -> Iterator[Leg]:
    """The hat is run to and fro."""
    heights, was = setup.height_for(setup.forces), None
    for number, (force, height) in enumerate(zip(setup.forces, heights, strict=True)):
        turns = list(setup.turns)[:: -1 if number % 2 else 1]
        if setup.speed:
            path = [(0.0, setup.dwell), *((end, 0.0) for end in (turns[0], turns[-1], 0.0))]
        else:
            path = [(turn, setup.dwell) for turn in turns]
        for turn, dwell in path:
            was_height, was_turn = was or (height, turn)
            travel = max(abs(height - was_height) / 3, abs(turn - was_turn) / (setup.speed or 8))
            yield Leg(force, turn, travel, dwell)
            was = height, turn


def protocol(setup: Setup) -> tuple[Array, Array, Array]:
    """Time, magnet height and turns of each frame."""
    legs = np.array(setup.legs or list(_hats(setup)))
    times = legs[:, 2:].ravel().cumsum()
    magnets, angles = setup.height_for(legs[:, 0].tolist()).repeat(2), legs[:, 1].repeat(2)
    time = np.arange(int(times[-1] * setup.rate)) / setup.rate
    return time, np.interp(time, times, magnets), np.interp(time, times, angles)


def _extension(chain: Chain, force: Array, turns: Array) -> Array:
    """The whole hat, which is flat where the helix melts before it buckles."""
    share, force = np.minimum(force / _HOOKEAN, 1), np.maximum(force, _HOOKEAN)
    sigma = turns / turns_per_sigma(chain.omega0, chain.L)
    relative = hat(chain, force, sigma).state.z
    return np.asarray(chain.L * share * np.maximum(np.nan_to_num(relative), 0.05))


def _wells(chain: Chain, setup: Setup, force: Array, turns: Array) -> Array:
    """The extension, and the stiffness along the field, across it and in height."""
    # Few conditions differ, once they are rounded to far below what can be measured.
    places, back = np.unique(np.log(force).round(3) + 1j * turns.round(2), return_inverse=True)
    force, turns = np.exp(places.real), places.imag
    extension = _extension(chain, force, turns)
    give = (_extension(chain, 1.02 * force, turns) - extension) / (0.02 * force)
    give = np.clip(give, chain.L / 2000, 0.5 * chain.L / force)
    wells = np.array([extension, force / extension, force / (extension + setup.radius), 1 / give])
    return wells[:, back]


def _drag(extension: Array, radius: float) -> Array:
    """Along the wall after Faxen, and towards it after Brenner, in the usual approximation."""
    extension = np.maximum(extension, _LEAST_GAP)
    u = radius / (extension + radius)
    along = 1 / (1 - 9 / 16 * u + u**3 / 8 - 45 / 256 * u**4 - u**5 / 16)
    towards = (6 * extension**2 + 9 * radius * extension + 2 * radius**2) / (
        6 * extension**2 + 2 * radius * extension
    )
    return np.asarray(6 * np.pi * _VISCOSITY * radius * np.stack([along, along, towards], axis=-1))


def _seen(
    state: Array,
    rest: Array,
    variance: Array,
    steps: Array,
    exposure: float,
    random: np.random.Generator,
) -> Array:
    """The mean over each frame's exposure of a bead that relaxes towards `rest`.

    `steps` is a frame over the relaxation time. The path is followed in substeps, each of them
    exact for a harmonic well. `state` is where the bead starts, and is left where it ends.
    """
    count = int(np.clip(4 * np.quantile(steps, 0.9) * exposure, 6, 48))
    # A frame's path is linear in where it starts, so all frames take their kicks at once.
    kicked, memory = np.zeros_like(rest), np.ones_like(rest)
    mean_kicked, mean_memory = np.zeros_like(rest), np.zeros_like(rest)
    moments = [0.0, *((np.arange(count) + 0.5) * exposure / count), 1.0]
    for number, (before, after) in enumerate(pairwise(moments)):
        if number in (0, 1, count):
            kept = np.exp(-steps * (after - before))
            kick = np.sqrt(variance * (1 - kept**2))
        kicked = kept * kicked + kick * random.standard_normal(rest.shape, np.float32)
        memory = memory * kept
        if number < count:
            mean_kicked += kicked / count
            mean_memory += memory / count
    away = np.empty_like(rest)
    for frame in range(len(rest)):
        away[frame] = state - rest[frame]
        state[:] = rest[frame] + memory[frame] * away[frame] + kicked[frame]
    return rest + mean_memory * away + mean_kicked


def _turned(vectors: Array, angle: Array) -> Array:
    """x and y turned about z."""
    plane = (vectors[..., 0] + 1j * vectors[..., 1]) * np.exp(1j * angle)[:, None]
    return np.stack([plane.real, plane.imag, vectors[..., 2]], axis=-1)


def simulate_recording(chain: Chain, setup: Setup, seed: int) -> Simulated:
    """Each bead has its own force, zero of height and of turns, and is tethered off its pole."""
    random, kinds = np.random.default_rng(seed), np.array(setup.beads)
    time, magnet, turns = protocol(setup)
    count, frames = len(kinds), len(time)
    factor, turn0 = np.exp(random.normal(0, 0.08, count)), random.uniform(*setup.relaxed_at, count)
    origin = random.uniform([2e4, 2e4, -3e3], [2e5, 2e5, 3e3], (count, 3))
    off_pole = (
        setup.radius * random.uniform(0.1, 0.7, count) * np.exp(2j * np.pi * random.random(count))
    )
    offset = np.stack([off_pole.real, off_pole.imag, np.zeros(count)], axis=-1)
    walk = random.normal(0, 2 * setup.drift / np.sqrt(setup.rate), (frames, 3)).cumsum(axis=0)
    drift = walk + np.outer(time, setup.drift * random.choice([-1, 1], 3))
    angle = 2 * np.pi * turns + np.pi / 2 * (setup.field_axis == "y")
    late, short = time > setup.mishap * time[-1], kinds == "short"
    # A bead that is tethered off its pole touches the surface while some tether is still out.
    touches = setup.radius - np.sqrt(setup.radius**2 - np.abs(off_pole) ** 2)
    pull = setup.force_at(magnet) / setup.force_at(magnet).max()
    drift[:, 2] -= setup.dip * (turns % 1 > _DIP_PHASE[0]) * (turns % 1 < _DIP_PHASE[1])

    def blocks() -> Iterator[Array]:
        state = None
        for start in range(0, frames, _FRAMES_AT_ONCE):
            own = slice(start, start + _FRAMES_AT_ONCE)
            force = np.outer(setup.force_at(magnet[own]), factor)
            nicked = (kinds == "nicked") | np.outer(late[own], kinds == "nicks")
            twist = (turns[own, None] - turn0) * ~nicked
            wells = np.empty((4, *force.shape))
            for which, rod in ((~short, chain), (short, chain._replace(L=_SHORT * chain.L))):
                if which.any():
                    found = _wells(rod, setup, force[:, which].ravel(), twist[:, which].ravel())
                    wells[..., which] = found.reshape(4, len(force), -1)
            extension, *stiffness = wells
            stiff = np.stack(stiffness, axis=-1)
            rest = np.zeros_like(stiff)
            rest[..., 2] = extension
            state = rest[0].copy() if state is None else state
            steps = stiff / _drag(extension, setup.radius) / setup.rate
            seen = _seen(state, rest, chain.kT / stiff, steps, setup.exposure, random)
            seen = _turned(seen + offset, angle[own])
            seen[..., 2] = touches + np.abs(seen[..., 2] - touches)
            seen[np.isin(kinds, ("stuck", "loose")) | np.outer(late[own], kinds == "sticks")] = 0
            seen[..., 2] += _LIFT * np.outer(pull[own], kinds == "loose")
            seen += origin + drift[own, None] + random.normal(0, setup.noise, seen.shape)
            wild = random.random(force.shape) < setup.glitches
            seen[wild] += random.normal(0, [200, 200, 1000], (int(wild.sum()), 3))
            seen[..., 2] /= setup.z_factor
            seen[
                (random.random(force.shape) < setup.lost_frames)
                | np.outer(late[own], kinds == "lost")
            ] = np.nan
            yield seen

    every = max(1, round(setup.poll * setup.rate))
    read = np.arange(frames) // every * every
    truth = Truth(factor, origin[:, 2], turn0)
    return Simulated(time, magnet[read], turns[read], truth, blocks())
