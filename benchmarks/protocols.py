"""How labs really run their tweezers: simulated protocols, each with a fault of its own."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from twistfit.simulation.recordings import Leg, Setup


class Protocol(NamedTuple):
    """`gives` are the stiffnesses that it can measure; `law` is whether the config has the law."""

    setup: Setup
    gives: str
    law: bool = False


def stairs(high, low, count, rest, travel=0.4, turns=0.0):
    """Rests at forces in a geometric series."""
    return [Leg(force, turns, travel, rest) for force in np.geomspace(high, low, count)]


def force_run(turns=0.0):
    """Returns a protocol of ten forces, a slow way back up, and one force again."""
    down = [Leg(4, turns, 0, 20), *stairs(2.4, 0.33, 9, 10, turns=turns)]
    return [*down, Leg(4, turns, 3, 5), Leg(0.42, turns, 3, 10)]


RIG = Setup(beads=("stuck", "stuck", "good", "good"), rate=100, relaxed_at=(-1, 1))
TURNING = replace(RIG, forces=(4, 2, 1, 0.5), turns=(-10, 25), speed=0.5, dwell=25)
FORCE_RUN = replace(RIG, legs=force_run())
STEPPED = Setup(beads=("good", "good", "good", "stuck"))
_START = Leg(4, 0, 0, 10)
_TO_THE_SURFACE = [_START, *stairs(3.3, 0.01, 24, 5), Leg(0.001, 0, 3, 15), Leg(4, 0, 5, 20)]

PROTOCOLS = {
    "steady turning": Protocol(TURNING, "AC"),
    "all beads dip in each turn": Protocol(replace(TURNING, dip=450), "AC"),
    "force run": Protocol(FORCE_RUN, "A"),
    "motors read once a second": Protocol(replace(FORCE_RUN, poll=1), "A"),
    "rotor parked at 4 turns": Protocol(replace(RIG, legs=force_run(4), relaxed_at=(3, 5)), "A"),
    "rests of 1 s at low force": Protocol(
        replace(
            RIG,
            legs=[
                _START,
                Leg(0.33, 0, 3, 1),
                *stairs(0.26, 0.035, 9, 1),
                Leg(4, 0, 6, 3),
                *stairs(2.4, 0.33, 5, 3),
            ],
        ),
        "A",
    ),
    "rests of 5 s down to 0.04 pN": Protocol(
        replace(RIG, legs=[Leg(4, 0, 0, 20), *stairs(3.5, 1, 11, 5), *stairs(0.8, 0.04, 13, 5)]),
        "A",
    ),
    "down to the surface, beside a short tether": Protocol(
        replace(RIG, legs=_TO_THE_SURFACE, beads=(*RIG.beads, "short"), poll=0.25), "A"
    ),
    "force ramp": Protocol(
        replace(RIG, legs=[Leg(4, 0, 0, 30), Leg(0.3, 0, 120, 0)], poll=0.5), "A", law=True
    ),
    "one hat, and a stretch off its top": Protocol(
        replace(
            STEPPED,
            legs=[
                *(Leg(0.4, turns, 0.25, 4) for turns in range(-24, 25, 2)),
                Leg(0.4, 0, 3, 0),
                *stairs(0.17, 6, 14, 20),
            ],
        ),
        "AC",
    ),
    "a reference lifts, beside a sound one": Protocol(
        replace(STEPPED, beads=("good", "good", "good", "loose", "stuck")), "AC", law=True
    ),
    "one bead is nicked at 60% of the run": Protocol(
        replace(STEPPED, beads=("nicks", "good", "good", "stuck")), "AC", law=True
    ),
    "two nicked tethers": Protocol(
        replace(
            RIG,
            beads=("stuck", "stuck", "nicked", "nicked"),
            legs=[_START, *stairs(3, 0.33, 10, 6), Leg(4, 0, 3, 8), Leg(4, 100, 33, 12)],
        ),
        "",
    ),
}
