"""How close `--config lab` comes on experiments that an ordinary instrument has spoiled.

Run: python -m benchmarks.imperfect [RUNS]
"""

import sys
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import twistfit

FORCES = (0.5, 1.0, 2.0, 4.0)
MELTING_TORQUE = -10.5  # pN nm


class Experiment(NamedTuple):
    """What the user has, and the truth behind it."""

    frame: pd.DataFrame
    bp: int
    rod: twistfit.Rod
    z0: float
    turn0: float
    reversed: bool
    glitch_row: int | None


def whole_hat(rod: twistfit.Rod, force: float, sigma: np.ndarray, config: str = "lab") -> Any:
    """Returns the extension and torque through buckling. Where DNA melts, neither changes."""
    grid = np.linspace(-0.05, 0, 501)
    torque = twistfit.predict(force, grid, rod, config=config, whole_curve=True).torque_pNnm
    melts = grid[torque < MELTING_TORQUE].max(initial=-np.inf)
    return twistfit.predict(force, np.maximum(sigma, melts), rod, config=config, whole_curve=True)


def hat_curves(
    rod: twistfit.Rod, seed: int = 0, forces: tuple[float, ...] = FORCES, noise: float = 3.0,
    turn0: float = 0.0, steps: int = 71, felt: float = 1.0,
) -> pd.DataFrame:  # fmt: skip
    """Returns hats from sigma = -0.045 to 0.06, counted from the instrument's zero.

    The bead feels `felt` of each force.
    """
    per_sigma = rod.omega0 * rod.L / (2 * np.pi)
    turns = np.linspace(-0.045, 0.06, steps) * per_sigma
    sigma = (turns - turn0) / per_sigma
    height = np.concatenate([whole_hat(rod, force * felt, sigma).extension_nm for force in forces])
    height += noise * np.random.default_rng(seed).standard_normal(len(height))
    columns = {"force_pN": np.repeat(forces, steps), "turns": np.tile(turns, len(forces))}
    return pd.DataFrame(columns | {"extension_nm": height})


def spoiled(seed: int) -> Experiment:
    """Returns an experiment with every usual imperfection at once."""
    random = np.random.default_rng([seed, 1])
    bp = int(random.uniform(4000, 21000))
    length = bp * 0.338 * random.normal(1, 0.01)
    A, C, P = random.uniform((40, 85, 17), (52, 115, 24))
    rod = twistfit.Rod(A=A, C=C, D=-12, L=length, omega0=2 * np.pi * bp / 10.5 / length, P=P)
    z0, turn0 = random.uniform(-450, 50), random.uniform(-0.02, 0.02) * bp / 10.5
    frame = hat_curves(rod, seed, turn0=turn0, felt=random.normal(1, 0.05))
    frame["extension_nm"] += z0
    if flipped := bool(random.random() < 0.3):
        frame["turns"], turn0 = -frame.turns, -turn0
    row = int(random.integers(len(frame))) if random.random() < 0.5 else None
    if row is not None:
        frame.loc[row, "extension_nm"] += random.choice([-1, 1]) * random.uniform(100, 500)
    return Experiment(frame, bp, rod, z0, turn0, flipped, None if row is None else row + 1)


def run(seed: int, with_length: bool) -> dict[str, Any]:
    """Returns one row of the results. A fit that fails misses by everything."""
    truth = spoiled(seed)
    try:
        result = twistfit.fit(truth.frame, config="lab", bp=truth.bp if with_length else None)
    except twistfit.TwistfitError:
        return {"A": np.inf, "C": np.inf, "A held": False, "C held": False, "codes": ["failed"]}
    row: dict[str, Any] = {"codes": [notice.code for notice in result.warnings]}
    for name in "AC":
        p, true = result.parameters[name], getattr(truth.rod, name)
        row[name] = abs(p.value / true - 1)
        row[f"{name} held"] = bool(p.total95 and p.total95[0] <= true <= p.total95[1])
        row[f"{name} total"] = (p.total_error or np.inf) / p.value
    dropped = set(result.points.query("cut == 'outlier'").row)
    row["glitch named"] = truth.glitch_row in dropped if truth.glitch_row else np.nan
    row["good points lost"] = len(dropped - {truth.glitch_row})
    row["sense right"] = ("turns-reversed" in row["codes"]) == truth.reversed
    return row


def main() -> None:
    """Prints the figures of docs/validation.md."""
    count = int(sys.argv[1]) if sys.argv[1:] else 500
    for with_length in (True, False):
        runs = pd.DataFrame(run(seed, with_length) for seed in range(count))
        print(f"{count} runs {'with' if with_length else 'without'} --bp")
        for name in "CA":
            median, high = 100 * runs[name].quantile([0.5, 0.9], interpolation="higher")
            print(
                f"  {name} misses by {median:.1f}% in the median, {high:.1f}% at the 90th "
                f"percentile, over 20% in {(runs[name] > 0.2).sum()} runs; total error "
                f"{100 * runs[f'{name} total'].median():.1f}%, and its 95% interval holds the "
                f"truth in {100 * runs[f'{name} held'].mean():.1f}%"
            )
        print(
            " ",
            runs[["glitch named", "good points lost", "sense right"]]
            .astype(float)
            .mean()
            .to_dict(),
        )
        print(" ", dict(Counter(code for codes in runs.codes for code in set(codes))))


if __name__ == "__main__":
    main()
