"""The script that a careful user would write: lmfit, and a scalar root-find for each point.

It shares no code with twistfit, so it also serves the tests as an independent implementation
of the series model, the paper's cuts and the errors.
"""

import math

import lmfit
import numpy as np
import pandas as pd
from scipy.optimize import brentq

KT, OMEGA0, GAMMA, LAMBDA = 0.01380649 * 298.15, 1.85, 1100.0, 15600.0


def _terms(a: float, tau: float) -> tuple[float, float, float, float]:
    """Returns the slack, the writhe, and the weights of kinks with and against the torque."""
    K = math.sqrt(a - tau * tau / 4)
    u = tau * tau / (16 * K**3)
    M = 2.25 * u * u * (5 + 15 / K + 112 / (9 * K * K))
    odd, even = 2 + 15 / (8 * K), 9 / (8 * K * K)
    slack = (1 + 1 / (64 * K * K) + u * (odd - even) + M) / (2 * K)
    writhe = tau / (4 * K) * (1 + 1 / (2 * K) + 21 / (64 * K * K) + u * (odd + even) + M)
    cost = math.sqrt(2 * a)
    return (
        slack,
        writhe,
        math.exp(-2 * math.pi * (cost - tau)),
        math.exp(-2 * math.pi * (cost + tau)),
    )


def point(
    force: float, sigma: float, A: float, C: float, D: float, L: float
) -> tuple[float, float]:
    """Returns z/L and the torque in kT."""
    a = A * force / KT

    def excess(tau: float) -> float:
        _, writhe, along, against = _terms(a, tau)
        return tau / C + (writhe + math.sqrt(2 * a) * (along - against)) / A - OMEGA0 * abs(sigma)

    top = min(C * OMEGA0 * abs(sigma), 2 * math.sqrt(a) * (1 - 1e-6))
    tau = brentq(excess, 0, top) if sigma else 0.0
    slack, _, along, against = _terms(a, tau)
    stretch = (force - KT * D * OMEGA0**2 * sigma) / GAMMA
    return 1 - slack - along - against + stretch + A / ((a - tau * tau / 4) * L), tau


def fit(frames: list[pd.DataFrame]) -> lmfit.minimizer.MinimizerResult:
    """Returns the paper's fit of tables of z/L, or of one molecule's absolute extensions.

    A molecule that is fitted alone has its residuals in nm, since z/L would bias its length.
    """
    rows = [
        (force, sigma, z, frame.columns[2] != "relative_extension")
        for frame in frames
        for force, sigma, z in (
            frame * [1, 1, 1000 if "extension_um" in frame else 1]
        ).values.tolist()
    ]
    parameters = lmfit.create_params(A=49, C=109, D=67, L=1.1 * max(row[2] for row in rows))

    def passes(force: float, sigma: float, values: dict[str, float]) -> bool:
        if force > 0.4 and abs(sigma) > 0.01:
            return False
        a, t = values["A"] * force / KT, point(force, sigma, **values)[1] ** 2 / 4
        return a - t > 3 and t < 0.6 * (a - 1.6)

    def residual(
        trial: lmfit.Parameters, used: list[tuple[float, float, float, bool]]
    ) -> np.ndarray:
        A, C, D, L = trial.valuesdict().values()
        return np.array([
            (z / L if absolute else z) - point(force, sigma, A, C, D, L if absolute else LAMBDA)[0]
            for force, sigma, z, absolute in used
        ]) * (L if len(frames) == 1 else 1)  # fmt: skip

    before, result = None, None
    for _ in range(20):
        values = parameters.valuesdict()
        used = [row for row in rows if passes(row[0], row[1], values)]
        if used == before:
            break
        result = lmfit.minimize(residual, parameters, args=(used,))
        before, parameters = used, result.params
    return result
