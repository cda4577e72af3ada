"""How well `curves` finds what a simulated hat was made with: python -m benchmarks.curves"""

from collections import defaultdict

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import twistfit
from twistfit.settings import load_settings
from twistfit.studies.views.curves import QUANTITIES
from twistfit.theory.buckling import buckling_tau, whole_curve
from twistfit.theory.response import sigma_at

FORCES = (0.5, 1.0, 2.0, 4.0)
MELTING = 10.0  # pN nm
ROUNDING = 0.001  # in sigma: the width of a gradual buckling, below 2 pN
JUMP = 40.0  # nm: the drop at an abrupt one, from 2 pN up
ALIKE = 0.5  # the correlation between the noise of neighbouring points


def experiment(
    seed: int, reach: float = 0.07, rough: bool = False
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Returns whole hats and torque, with a melted side and a foot, and each side's truth.

    `rough` adds what real curves have and the piecewise fit lacks: rounded knees at low force,
    jumps at high force, and correlated noise.
    """
    random = np.random.default_rng(seed)
    A, C, P, L, noise = random.uniform((40, 85, 17, 1400, 2), (52, 115, 24, 7100, 6))
    chain = load_settings("lab").chain()._replace(A=A, C=C, P=P, L=L, kappa=0)
    per_sigma = chain.omega0 * L / (2 * np.pi)
    sigma = np.linspace(-0.6 * reach, reach, random.integers(45, 110))
    frames, truth = [], []
    for force in FORCES:
        one = np.array([force])
        tau = buckling_tau(chain, one)
        onset, melted = (sigma_at(chain, one, t)[0] for t in (tau, np.array([MELTING / chain.kT])))
        melts = tau[0] * chain.kT > MELTING
        fine = np.linspace(-min(onset, melted), onset, 2001)
        z, state = (
            whole_curve(chain, np.full(len(s), force), s).state
            for s in (fine, np.maximum(sigma, -melted) if melts else sigma)
        )
        flank = (tau[0] / (P * chain.omega0) - onset) * per_sigma
        height = L * state.z
        errors = random.normal(0, [[noise], [0.5]], (2, len(sigma)))
        if rough:
            past = (sigma if melts else np.abs(sigma)) - onset
            kink = L * (z.z[-1] / flank * per_sigma + np.gradient(z.z, fine)[-1])
            rounding = kink * ROUNDING * np.log1p(np.exp(-np.abs(past) / ROUNDING))
            height = np.maximum(height - (rounding if force < 2 else JUMP * (past > 0)), 0)
            errors = lfilter([np.sqrt(1 - ALIKE**2)], [1, -ALIKE], errors)
        frames.append(pd.DataFrame({
            "force_pN": force,
            "turns": sigma * per_sigma,
            "extension_nm": height + errors[0],
            "torque_pNnm": chain.kT * state.tau + errors[1],
        }))  # fmt: skip
        top = (fine[z.z.argmax()] * per_sigma, L * z.z.max())
        over = (onset * per_sigma, -L * z.z[-1] / flank, tau[0] * chain.kT)
        under = (np.nan, 0, -MELTING) if melts else (-over[0], L * z.z[0] / flank, -over[2])
        truth += [(*top, *over), (*top, *under)]
    return pd.concat(frames, ignore_index=True), pd.DataFrame(truth, columns=QUANTITIES)


def measure(runs: int, rough: bool = False) -> pd.DataFrame:
    """Returns how often each quantity is given, its median miss, and how often 2 errors hold it."""
    columns = defaultdict(list)
    for seed in range(runs):
        frame, truth = experiment(seed, rough=rough)
        found = twistfit.fit(frame, config="lab").curves
        for name in QUANTITIES:
            known = truth[name].notna()
            columns[name].append(
                np.column_stack([found[name] - truth[name], found[f"{name}_error"]])[known]
            )
    rows = {}
    for name, parts in columns.items():
        miss, error = np.abs(np.concatenate(parts)).T
        given = np.isfinite(miss)
        rows[name] = {
            "given": given.mean(),
            "median miss": np.median(miss[given]),
            "within 2 errors": (miss < 2 * error)[given].mean(),
            "worst, in errors": (miss / error)[given].max(),
        }
    return pd.DataFrame(rows).T


def false_features(runs: int, rough: bool = False) -> int:
    """Flanks and plateaus reported on curves that stop before any force buckles."""
    fits = (twistfit.fit(experiment(seed, 0.012, rough)[0], config="lab") for seed in range(runs))
    return sum(int(fit.curves[list(QUANTITIES[2:])].notna().to_numpy().sum()) for fit in fits)


if __name__ == "__main__":
    for rough in (False, True):
        print("Rough curves" if rough else "Marko's model", measure(200, rough).round(2), sep="\n")
        print(
            "False flanks or plateaus in 200 runs that do not buckle:", false_features(200, rough)
        )
