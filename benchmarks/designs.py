"""Sound experiments of many designs: how often `lab` warns in vain, or misses in silence.

Run: python -m benchmarks.designs [RUNS [FIRST_SEED]]
"""

import sys
from collections import Counter

import numpy as np
import pandas as pd

import twistfit

from .real_curves import real_hat

_REACHES = [(-0.03, 0.06), (-0.06, 0.06), (-0.02, 0.02), (-0.04, 0.04), (-0.015, 0.05), (-0.1, 0.1)]
_SURFACE = 30.0  # nm; a bead comes no closer


def experiment(seed: int) -> tuple[pd.DataFrame, twistfit.Rod, int]:
    """Returns a table of a random design, the rod behind it, and its base pairs."""
    random = np.random.default_rng([seed, 21])
    pick = random.choice
    bp = int(pick([3400, 5000, 7900, 10000, 14000, 20600]))
    length, link = bp * 0.338 * random.normal(1, 0.01), bp / 10.5
    A, C, D, P = random.uniform((40, 75, -18, 16), (54, 115, -6, 26))
    rod = twistfit.Rod(A=A, C=C, D=D, L=length, omega0=2 * np.pi * link / length, P=P)
    forces = np.geomspace(pick([0.2, 0.3, 0.5, 0.8]), pick([1.5, 3, 6.5]), pick([2, 3, 4, 7, 10]))
    (low, high), step = pick(_REACHES), pick([0.001, 0.002, 0.003, 0.005])
    turns = np.arange(low, high, step) * link
    turns = np.append(turns, turns[::-1]) if random.random() < 0.2 else turns
    sigma = np.clip(turns / link - random.uniform(-0.004, 0.004), -0.099, 0.099)
    z0, melting, calibration = *random.uniform((-400, -11.5), (100, -6)), random.normal(1, 0.05)
    noise, power = pick([1, 2, 4, 8]) * (length / 2670) ** 0.5, pick([0, -0.6])
    heights, factors, jitter = pick([0, 2, 5]), pick([0, 0.01, 0.03]), pick([0, 0, 0.01, 0.03])
    curves = []
    for force in random.permutation(forces):
        height = real_hat(rod, force * calibration * random.normal(1, factors), sigma, melting)
        height = np.maximum(height, _SURFACE) + z0 + random.normal(0, heights)
        error = noise * force**power
        curves.append(pd.DataFrame({
            "force_pN": force * random.normal(1, jitter, len(turns)), "turns": turns,
            "extension_nm": random.normal(height, error), "extension_error_nm": error,
        }))  # fmt: skip
    frame = pd.concat(curves, ignore_index=True)
    return frame if random.random() < 0.3 else frame.drop(columns="extension_error_nm"), rod, bp


def run(seed: int) -> tuple[list[str], bool]:
    """Returns what stands against one fit, and whether a total 95% interval misses A or C."""
    frame, rod, bp = experiment(seed)
    try:
        result = twistfit.fit(frame, config="lab", bp=bp)
    except twistfit.TwistfitError:
        return ["refused"], False
    ends = {name: found for name in "AC" if (found := result.parameters[name].total95)}
    missed = any(not low <= getattr(rod, name) <= high for name, (low, high) in ends.items())
    return result.verdict.against, missed


def main() -> None:
    """Prints the figures of docs/validation.md."""
    count, first = (*map(int, sys.argv[1:]), *(1000, 0)[len(sys.argv) - 1 :])
    runs = {seed: run(seed) for seed in range(first, first + count)}
    warned = {seed: against for seed, (against, _) in runs.items() if against}
    silent = [seed for seed, (against, missed) in runs.items() if missed and not against]
    print(f"{len(warned)} of {count} warned against:", dict(Counter(c[0] for c in warned.values())))
    print(f"{len(silent)} missed A or C, and were not warned against:", *silent)


if __name__ == "__main__":
    main()
