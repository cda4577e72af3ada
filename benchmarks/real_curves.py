"""Whether `--config lab` is precise on curves like real ones, and knows when it is wrong.

Every run has rounded buckling and gradual melting, which the fitted model lacks.

Run: python -m benchmarks.real_curves [RUNS [SCENARIO ...]]
"""

import sys
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import twistfit

from .imperfect import FORCES, MELTING_TORQUE

BP = 7900
NOISE = 3.0  # nm
_ROUNDING = 0.002  # in sigma: the buckling transition is spread over about three turns
_MELTING_WIDTH = 1.0  # pN nm
_GRID = np.linspace(-0.08, 0.1, 721)


@dataclass(frozen=True)
class Scenario:
    """What is in the data. Lengths are in nm."""

    forces: tuple[float, ...] = FORCES
    reach: tuple[float, float] = (-0.03, 0.06)  # in sigma, in steps of one turn
    curve_height: float = 0.0
    curve_force: float = 0.0
    ripple: float = 0.0  # the amplitude of a periodic error of the tracker
    stretching: bool = False
    relative: bool = False
    tilt: float = 0.0  # the force law's error at its ends
    drift: float = 0.0
    melting: float = MELTING_TORQUE
    nicked: bool = False


SOUND = {
    "nothing else": Scenario(),
    "4 curves scatter": Scenario(curve_height=4, curve_force=0.02),
    "7 curves scatter": Scenario(
        forces=(0.4, 0.6, 0.9, 1.3, 1.9, 2.8, 4.0), curve_height=4, curve_force=0.03
    ),
    "ripple": Scenario(ripple=5),
    "hat and stretch": Scenario(forces=(1.0,), stretching=True),
    "z/L": Scenario(relative=True),
}
FAULTY = {
    "tilted law": Scenario(tilt=0.1),
    "drift": Scenario(drift=35),
    "overwinding": Scenario(reach=(0.0, 0.06)),
    "early melting": Scenario(melting=-6),
    "nick": Scenario(nicked=True),
}


def real_hat(
    rod: twistfit.Rod,
    force: float,
    sigma: Any,
    melting: float = MELTING_TORQUE,
    rounding: float = _ROUNDING,
    ends: float = 0.0,
) -> Any:
    """Returns the extension in nm, with a sharp corner at buckling smoothed by a Gaussian.

    Twist past the melting torque melts DNA, and has no effect.
    """
    sharp = twistfit.predict(force, _GRID, rod, config="lab", whole_curve=True, set={"ends": ends})
    kernel = np.exp(-0.5 * (np.arange(-64, 65) * (_GRID[1] - _GRID[0]) / rounding) ** 2)
    height = np.nan_to_num(np.asarray(sharp.extension_nm))
    rounded = np.convolve(np.pad(height, 64, "edge"), kernel / kernel.sum(), "valid")
    torque = np.asarray(sharp.torque_pNnm)
    if (torque < melting).any():
        onset = _GRID[torque < melting].max()
        width = _MELTING_WIDTH * onset / melting
        sigma = onset + width * np.logaddexp(0, (sigma - onset) / width)
    return np.interp(sigma, _GRID, rounded)


def experiment(seed: int, case: Scenario) -> tuple[pd.DataFrame, twistfit.Rod]:
    """Returns a table in the order of measurement, and the rod behind it."""
    random = np.random.default_rng([seed, 18])
    length = BP * 0.338 * random.normal(1, 0.01)
    A, C, P = random.uniform((40, 85, 17), (52, 115, 24))
    rod = twistfit.Rod(A=A, C=C, D=-12, L=length, omega0=2 * np.pi * BP / 10.5 / length, P=P)
    z0, turn0, sign = random.uniform(-300, 50), random.uniform(-1.5, 1.5), random.choice([-1, 1])
    low, high = np.round(np.array(case.reach) * BP / 10.5)
    force, turns = (
        a.ravel() for a in np.meshgrid(case.forces, np.arange(low, high), indexing="ij")
    )
    if case.stretching:
        force, turns = np.append(force, np.geomspace(0.2, 6, 16)), np.append(turns, np.zeros(16))
    time = np.linspace(0, 1, len(force))
    sigma = (turns - turn0) * 10.5 / BP
    if case.nicked:
        sigma = np.where(time < random.uniform(0.3, 0.8), sigma, 0)
    log = np.log(force / np.sqrt(force.min() * force.max()))
    felt = force * (1 + sign * case.tilt) ** (log / log.max())
    height = np.empty(len(force))
    for value in np.unique(force):
        own = force == value
        true = felt[own][0] * random.normal(1, case.curve_force)
        height[own] = real_hat(rod, true, sigma[own], case.melting)
        height[own] += random.normal(0, case.curve_height)
    period, phase = random.uniform((200, 0), (400, 2 * np.pi))
    height += case.ripple * np.sin(2 * np.pi * height / period + phase)
    height += sign * case.drift * time + random.normal(0, NOISE, len(force))
    measured = (
        {"relative_extension": height / (BP * 0.338)}
        if case.relative
        else {"extension_nm": height + z0}
    )
    return pd.DataFrame({"force_pN": force, "turns": turns} | measured), rod


def run(seed: int, case: Scenario) -> dict[str, Any]:
    """Returns one row of the results. A refusal counts as a warning."""
    frame, rod = experiment(seed, case)
    try:
        result = twistfit.fit(frame, config="lab", bp=BP)
    except twistfit.TwistfitError:
        return {"A": False, "C": False, "error": np.inf, "miss": np.nan, "against": ["refused"]}
    row: dict[str, Any] = {"against": result.verdict.against}
    for name in "AC":
        ends = result.parameters[name].total95 or (np.nan, np.nan)
        row[name] = bool(ends[0] <= getattr(rod, name) <= ends[1])
    C = result.parameters["C"]
    return row | {"error": (C.total_error or np.inf) / C.value, "miss": C.value / rod.C - 1}


def main() -> None:
    """Prints a table for docs/validation.md."""
    count = int(sys.argv[1]) if sys.argv[1:] else 200
    print("scenario           holds A  holds C  warned  wrong unwarned  total of C  miss of C")
    for name, case in (SOUND | FAULTY).items():
        if sys.argv[2:] and name not in sys.argv[2:]:
            continue
        runs = pd.DataFrame(run(seed, case) for seed in range(count))
        warned = runs.against.map(bool)
        silent = ~warned & ~(runs.A & runs.C)
        print(
            f"{name:18} {runs.A.mean():7.1%} {runs.C.mean():8.1%} {warned.mean():7.1%} "
            f"{silent.mean():15.1%} {runs.error.median():11.1%} "
            f"{runs.miss.median():+6.1%} ± {runs.miss.std():.1%}",
            dict(Counter(code for codes in runs.against for code in codes)) or "",
            flush=True,
        )


if __name__ == "__main__":
    main()
