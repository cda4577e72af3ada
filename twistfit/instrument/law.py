"""The force of the magnets against their height."""

from collections.abc import Mapping
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..errors import DataError
from ..settings.instrument import LAW_KEYS, Instrument
from ..theory.terms import Array
from .steps import HEIGHT_TOLERANCE

Law = Mapping[str, float]

_FORCES = (1e-3, 300.0)  # pN
_GAIN = 2.0  # in chi-square, that a further parameter must bring (Akaike)


@np.errstate(over="ignore", invalid="ignore")
def law_force(law: Law, magnet: Array) -> Array:
    """F0 + A1 exp(-d/d1) + A2 exp(-d/d2), in pN at heights d in mm."""
    terms = (law[f"A{n}"] * np.exp(-magnet / law[f"d{n}"]) for n in (1, 2) if law[f"A{n}"])
    force: Array = law["F0"] + sum(terms, np.zeros_like(magnet))
    return force


def lab_force(instrument: Instrument, magnet: Array, label: str) -> Array | None:
    """From the lab's law or table, if it has one. A table is interpolated in log F."""
    if instrument.force_table is not None:
        heights, forces = np.array(instrument.force_table["rows"]).T
        for height in magnet[
            np.abs(np.clip(magnet, heights[0], heights[-1]) - magnet) > HEIGHT_TOLERANCE
        ]:
            raise DataError(
                f"{label}: the magnets stand at {height:g} mm, outside the {heights[0]:g} to "
                f"{heights[-1]:g} mm of {instrument.force_table['file']}. Extend that table, or "
                "give a force_law."
            )
        force = np.exp(np.interp(magnet, heights, np.log(forces)))
    elif instrument.force_law is not None:
        force = law_force(instrument.force_law, magnet)
    else:
        return None
    # Magnets that are parked far away for a while give no force, and no step.
    possible = (force > _FORCES[0]) & (force < _FORCES[1])
    if not possible.any() or not (force < _FORCES[1]).all():
        at = int(np.nan_to_num(force, nan=np.inf).argmax())
        raise DataError(
            f"{label}: the config gives {force[at]:.3g} pN at a magnet height of {magnet[at]:g} "
            "mm. Check that its forces are in pN, and its lengths and the magnets' height in mm."
        )
    return np.where(possible, force, np.nan)


class _Target(NamedTuple):
    """The log forces, linearised `about` a first guess, and whitened."""

    magnet: Array  # from their mean
    ends: Array  # likewise, of the range over which the law must be positive
    whitening: Array  # over `about`
    values: Array

    def best(self, decays: Array, constant: bool) -> tuple[float, Array, Array]:
        """Of all rows of decay lengths, the best: its chi-square, its amplitudes and itself."""
        terms = np.exp(-np.r_[self.magnet, self.ends][None, :, None] / decays[:, None, :])
        if constant:
            terms = np.concatenate([terms, np.ones_like(terms[..., :1])], axis=-1)
        design = self.whitening @ terms[:, :-2]
        scale = np.linalg.norm(design, axis=1, keepdims=True)
        across = (design / scale).swapaxes(1, 2)
        normal = across @ across.swapaxes(1, 2) + 1e-13 * np.eye(terms.shape[-1])
        amplitudes = np.linalg.solve(normal, across @ self.values[:, None]) / scale.swapaxes(1, 2)
        chi2 = (((design @ amplitudes)[..., 0] - self.values) ** 2).sum(axis=1)
        # Positive terms that decay in one direction are monotonic, so the ends bound the sum. A
        # negative constant may cancel half of it at most, or the law would plunge towards zero.
        chi2[(amplitudes[:, : decays.shape[1], 0] <= 0).any(axis=1)] = np.inf
        falls = (terms[:, -2:, : decays.shape[1]] @ amplitudes[:, : decays.shape[1]])[..., 0]
        chi2[(falls + 2 * constant * amplitudes[:, -1] <= 0).any(axis=1)] = np.inf
        best = int(chi2.argmin())
        return float(chi2[best]), amplitudes[best, :, 0], decays[best]


def fit_law(
    magnet: Array, force: Array, covariance: Array, ends: Array, about: Array | None = None
) -> dict[str, float] | None:
    """The law with the fewest terms that the forces ask for, or None if there is none.

    It is positive and monotonic between the heights `ends`. `covariance` is of the log forces,
    which are linearised `about` the forces of an earlier fit. The amplitudes are then linear, so
    only the decay lengths are searched, on finer and finer grids: a sum of exponentials has too
    many false minima for a descent.
    """
    if len(magnet) < 2:
        return None
    whitening = np.linalg.inv(np.linalg.cholesky(covariance))
    line = np.linalg.lstsq(whitening @ np.vander(magnet, 2), whitening @ np.log(force))[0]
    about, slope = force if about is None else about, float(line[0])
    middle = magnet.mean()
    target = _Target(
        magnet - middle, ends - middle, whitening / about, whitening @ (1 + np.log(force / about))
    )
    usual = -1 / slope if abs(slope) > 1e-3 else 1e3
    grid = usual * np.geomspace(1 / 8, 8, 31)
    grid = grid[np.abs(ends).max() < 200 * np.abs(grid)]
    found: tuple[float, dict[str, float]] | None = None
    for count, constant in ((1, False), (1, True), (2, False), (2, True)):
        size = 2 * count + constant
        if size > len(magnet) or len(grid) < count:
            continue
        decays = np.array(list(combinations(grid[::-1], count)))
        for width in (0.15, 0.03, 0.006, 0.001, 0.0):
            chi2, amplitudes, best = target.best(decays, constant)
            nearby = np.meshgrid(*[np.exp(np.linspace(-width, width, 11))] * count)
            decays = best * np.stack(nearby, axis=-1).reshape(-1, count)
        if np.isfinite(chi2) and (found is None or chi2 + _GAIN * size < found[0]):
            scaled = amplitudes[:count] * np.exp(middle / best)
            values = [
                amplitudes[-1] * constant,
                scaled[0],
                best[0],
                scaled[-1] * (count - 1),
                best[-1],
            ]
            law = {key: float(f"{v + 0.0:.6g}") for key, v in zip(LAW_KEYS, values, strict=True)}
            found = chi2 + _GAIN * size, law
    return found[1] if found else None
