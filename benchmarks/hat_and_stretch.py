"""The commonest experiment: one hat curve at low force, and one stretching curve.

The corner at buckling is rounded by a Gaussian in sigma, which is not the fitted form, and the
ends are held in a way that the fit does not know.

Run: python -m benchmarks.hat_and_stretch [RUNS [FIRST_SEED]]
"""

import sys
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

import twistfit

from .real_curves import BP, real_hat

STRETCHING_FORCES = np.geomspace(0.1, 6, 14)
DESIGNS = [(0.3, 1), (0.25, 1), (0.3, 2), (0.25, 2), (0.2, 1), (0.4, 1)]  # pN, and turns per step


def noise_at(force: Any) -> Any:
    """Returns the noise of a step's mean height in nm: 7 at 0.3 pN, and 2 at high force."""
    return np.hypot(2, 2.7 * force**-0.75)


def experiment(
    seed: int, force: float, step: float = 1
) -> tuple[pd.DataFrame, pd.DataFrame, twistfit.Rod]:
    """Returns the hat, the stretching curve and the rod behind them."""
    random = np.random.default_rng([seed, 24])
    length, link = BP * 0.338 * random.normal(1, 0.01), BP / 10.5
    A, C, P, ends, rounding = random.uniform((40, 85, 17, -1, 0.002), (52, 115, 24, 1, 0.004))
    omega0 = 2 * np.pi * link / length
    rod = twistfit.Rod(A=A, C=C, D=-12, L=length, omega0=omega0, P=P)
    z0, top, calibration = random.uniform(-300, 50), random.uniform(-3, 3), random.normal(1, 0.05)

    def measure(nominal: float, sigma: Any) -> Any:
        felt = nominal * calibration * random.normal(1, 0.02)
        height = real_hat(rod, felt, sigma, rounding=rounding, ends=ends) + z0 + random.normal(0, 3)
        return random.normal(height, noise_at(nominal))

    turns = np.arange(-26, 27, step)
    hat = {"force_pN": force, "turns": turns, "extension_nm": measure(force, (turns - top) / link)}
    heights = [measure(nominal, 0.0) for nominal in STRETCHING_FORCES]
    stretch = {"force_pN": STRETCHING_FORCES, "extension_nm": heights}
    return pd.DataFrame(hat), pd.DataFrame(stretch), rod


def run(seed: int, force: float, step: float = 1) -> dict[str, Any]:
    """Returns one run's row of the results. A value that was not fitted counts as missed."""
    hat, stretch, rod = experiment(seed, force, step)
    result = twistfit.fit(hat, stretch, config="lab", bp=BP, same_molecule=True)
    row: dict[str, Any] = {"against": result.verdict.against}
    for name in "AC":
        low, high = result.parameters[name].total95 or (np.nan, np.nan)
        row[name] = bool(low <= getattr(rod, name) <= high)
    C = result.parameters["C"]
    return row | {
        "error": (C.total_error or np.inf) / C.value,
        "stderr": (C.stderr or np.inf) / C.value,
        "miss": C.value / rod.C - 1,
    }


def main() -> None:
    """Prints a table for docs/validation.md."""
    count = int(sys.argv[1]) if sys.argv[1:] else 100
    first = int(sys.argv[2]) if sys.argv[2:] else 0
    print("force step  holds A  holds C  warned  total of C  statistical  miss of C")
    for force, step in DESIGNS:
        runs = pd.DataFrame(run(seed, force, step) for seed in range(first, first + count))
        print(
            f"{force:5} {step:4} {runs.A.mean():8.0%} {runs.C.mean():8.0%} "
            f"{runs.against.map(bool).mean():7.0%} {runs.error.median():11.1%} "
            f"{runs.stderr.median():12.1%} {runs.miss.median():+6.1%} ± {runs.miss.std():.1%}",
            dict(Counter(code for codes in runs.against for code in codes)) or "",
            flush=True,
        )


if __name__ == "__main__":
    main()
