"""Tables of a tether that is nicked during the run, and their sound twins.

Run: python -m benchmarks.nicks [RUNS]
"""

import sys
from collections import Counter

import numpy as np
import pandas as pd

import twistfit
from twistfit.fitting.problem import slot
from twistfit.fitting.start import build_problem
from twistfit.fitting.steps import fit_problem
from twistfit.settings import load_settings
from twistfit.studies.fit import fit_up_to_nicks

from .imperfect import whole_hat

BP = 7900
BIASED = 0.05  # in A or C, against the sound twin
FORCES = ((0.5, 1, 2, 4), (0.3, 0.5, 0.8, 1.2, 2, 3, 4), (0.4, 0.8, 1.6))


def hats(rod, forces, turns, nick, random, noise=3.0, turn0=0.0, to_and_fro=False):
    """Returns a sound table, and its twin that is nicked at the fraction `nick` of its rows.

    Whole curves scatter by 4 nm in height and 3% in force.
    """
    per_sigma, curves = rod.omega0 * rod.L / (2 * np.pi), []
    for number, force in enumerate(forces):
        own = turns[:: -1 if to_and_fro and number % 2 else 1]
        sigma = np.append((own - turn0) / per_sigma, 0)
        *height, relaxed = whole_hat(rod, force * random.normal(1, 0.03), sigma).extension_nm
        error = random.normal(0, 4) + random.normal(0, noise, len(own))
        curves.append([np.full(len(own), force), own, height + error, relaxed + error])
    force, turns, sound, flat = np.concatenate(curves, axis=1)
    frame = pd.DataFrame({"force_pN": force, "turns": turns, "extension_nm": sound})
    return frame, frame.assign(extension_nm=np.where(frame.index < nick * len(frame), sound, flat))


def twins(seed):
    """Returns a sound table of three to seven hats, and its nicked twin.

    The forces rise or fall. A third of the tables have a clock, and a third were sorted.
    """
    random = np.random.default_rng([seed, 2])
    A, C, D, P = random.uniform((40, 70, -22, 17), (52, 115, -5, 24))
    rod = twistfit.Rod(A=A, C=C, D=D, P=P, L=0.338 * BP * random.normal(1, 0.01), omega0=1.77)
    frames = hats(
        rod,
        FORCES[random.integers(3)][:: random.choice([1, 1, -1])],
        np.arange(random.choice([-25, -14, -6]), 31.0, random.choice([1, 2])),
        random.uniform(0.15, 0.95),
        random,
        random.choice([2, 4, 8]),
        random.uniform(-3, 3),
        random.random() < 0.5,
    )
    return [
        (frame, frame.assign(time_s=5.0 * frame.index), frame.sort_values(["force_pN", "turns"]))[
            seed % 3
        ]
        for frame in frames
    ]


def judged(frame, settings):
    """Returns A and C from all points, and whether a nick was found."""
    datasets = twistfit.read(frame, bp=BP)
    try:
        values = fit_problem(build_problem(datasets, settings)).x[[slot("A"), slot("C")]]
    except twistfit.TwistfitError:
        return np.zeros(2), True  # a refusal is no wrong number
    return values, bool(fit_up_to_nicks(datasets, settings)[2])


def main(runs):
    """Prints the false alarms on sound tables, and the nicks that were found."""
    settings, counts = load_settings("lab"), Counter()
    for seed in range(runs):
        (sound, alarm), (spoiled, found) = (judged(frame, settings) for frame in twins(seed))
        biased = bool(np.abs(spoiled / sound - 1).max() > BIASED)
        counts.update(alarms=alarm, biased=biased, caught=biased and found, found=found)
        if alarm or (biased and not found):
            print(f"seed {seed}:", "false alarm" if alarm else f"missed, {spoiled / sound - 1}")
    print(f"{runs} sound tables: {counts['alarms']} false alarms")
    print(f"{runs} nicked tables: {counts['found']} found")
    print(f"{counts['biased']} of them with A or C off by {BIASED:.0%}: {counts['caught']} found")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 150)
