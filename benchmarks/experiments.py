"""Simulated experiments with a known truth, for the benchmarks and the tests."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import twistfit
from twistfit.settings.shipped import example_paths

TRUTH = twistfit.Rod(A=48, C=105, D=-10, L=5400)
LAMBDA = replace(TRUTH, L=15600)
FORCES = (0.5, 1.0, 2.0, 4.0)


def hats(
    seed: int,
    rod: twistfit.Rod = TRUTH,
    noise: float = 10.0,
    forces: tuple[float, ...] = FORCES,
    steps: int = 41,
    reach: float = 0.01,
    config: str = "paper",
    whole_curve: bool = False,
) -> pd.DataFrame:
    """Returns hats at four forces with dense sigma, and Gaussian noise in nm."""
    force = np.repeat(forces, steps)
    sigma = np.tile(np.linspace(-reach, reach, steps).round(12), len(forces))
    clean = twistfit.predict(force, sigma, rod, config=config, whole_curve=whole_curve)
    extension = clean.extension_nm + noise * np.random.default_rng(seed).standard_normal(len(force))
    return pd.DataFrame({"force_pN": force, "sigma": sigma, "extension_nm": extension}).dropna()


def shipped_design(seed: int, noise: float = 0.0072) -> list[pd.DataFrame]:
    """Returns tables with the two shipped files' forces and twists, and the noise of their fit."""
    random, frames = np.random.default_rng(seed), []
    for path, column, unit in zip(
        example_paths(), ("relative_extension", "extension_nm"), (1, LAMBDA.L), strict=True
    ):
        frame = pd.read_csv(path)[["force_pN", "sigma"]]
        clean = twistfit.predict(frame.force_pN, frame.sigma, LAMBDA).relative_extension
        frame[column] = unit * (clean + noise * random.standard_normal(len(frame)))
        frames.append(frame.dropna())
    return frames


def unequal_pair(seed: int) -> pd.DataFrame:
    """Returns a table of two molecules, one five times as noisy as the other."""
    quiet, loud = (hats(2 * seed + n, noise=noise, steps=11) for n, noise in enumerate((4, 20)))
    return pd.concat([quiet.assign(molecule="quiet"), loud.assign(molecule="loud")])


def traces(seed: int, rows: int = 5000, memory: int = 30, config: str = "paper") -> pd.DataFrame:
    """Returns raw sweeps whose noise decays over `memory` rows, and is larger at low force."""
    frame = hats(seed, noise=0, steps=rows, config=config)
    alike = np.exp(-1 / memory)
    white = np.random.default_rng(seed).standard_normal(len(frame) + 1000)
    noise = lfilter([np.sqrt(1 - alike**2)], [1, -alike], white)[1000:]
    return frame.assign(extension_nm=frame.extension_nm + 30 * frame.force_pN**-0.75 * noise)


def beads(seed: int, count: int, bad: float = 0.0) -> tuple[pd.DataFrame, dict[str, str]]:
    """Returns the table of a field of view, and what each bead really is.

    Good beads differ by 5% in force and 3% in length, as real ones do. A double tether shares the
    force between two molecules; a nicked one ignores twist; a stuck bead stays down.
    """
    random, frames, kinds = np.random.default_rng(seed), [], {}
    for number in range(count):
        kind = (
            str(random.choice(["nicked", "double", "stuck"])) if random.random() < bad else "good"
        )
        rod = replace(TRUTH, L=TRUTH.L * random.normal(1, 0.03))
        force = np.repeat(FORCES, 21)
        sigma = np.tile(np.linspace(-0.01, 0.01, 21).round(12), len(FORCES))
        felt = force * random.normal(1, 0.05) / (2 if kind == "double" else 1)
        twist = np.zeros_like(sigma) if kind == "nicked" else sigma
        height = twistfit.predict(felt, twist, rod).extension_nm
        height = np.full_like(height, 150) if kind == "stuck" else height
        height = height + random.uniform(5, 15) * random.standard_normal(len(force))
        name = f"bead{number + 1}"
        columns = {"molecule": name, "force_pN": force, "sigma": sigma, "extension_nm": height}
        frames.append(pd.DataFrame(columns))
        kinds[name] = kind
    return pd.concat(frames, ignore_index=True), kinds


def trap_curve(
    seed: int, offset: float = 0.5, noise: float = 0.05, top: float = 28
) -> pd.DataFrame:
    """Returns a stretching curve with A = 45 nm from an optical trap.

    The trap sets the distance, and reads a noisy force with an offset.
    """
    force = np.geomspace(0.2, top, 120)
    rod = twistfit.Rod(A=45, L=16400)
    height = twistfit.predict(force, 0, rod, config="lab").extension_nm
    height += 500 * np.maximum(force - 55, 0)  # overstretching
    read = force + offset + noise * np.random.default_rng(seed).standard_normal(len(force))
    return pd.DataFrame({"extension_nm": height, "force_pN": read})


def few_beads(seed: int, count: int, spread: float = 0.05) -> pd.DataFrame:
    """Beads that feel forces which differ by this fraction from the stated ones."""
    frames = []
    for number, factor in enumerate(np.random.default_rng([seed, 2]).normal(1, spread, count)):
        felt = tuple(factor * force for force in FORCES)
        frame = hats(seed * count + number, forces=felt, steps=21, config="lab")
        frames.append(frame.assign(force_pN=np.repeat(FORCES, 21), molecule=f"bead{number}"))
    return pd.concat(frames, ignore_index=True)


def repeated(seed: int, count: int) -> pd.DataFrame:
    """Returns the mean and standard deviation of a few repeats, which are noisier at low force."""
    frame = hats(seed, noise=0, steps=21, config="lab")
    noise = np.random.default_rng(seed).standard_normal((count, len(frame)))
    values = frame.extension_nm.to_numpy() + 15 * frame.force_pN.to_numpy() ** -0.5 * noise
    return frame.assign(
        extension_nm=values.mean(axis=0), sd=values.std(axis=0, ddof=1), count=count
    )
