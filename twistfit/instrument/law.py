"""Evaluates and fits the law of the magnets' force against their height."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from ..errors import DataError
from ..settings.instrument import LAW_KEYS, Instrument
from ..theory.terms import Array
from .steps import HEIGHT_TOLERANCE

Law = Mapping[str, float]  # by `LAW_KEYS`, in pN and mm

# In pN. Magnets that are parked far away give less than the first, and none give the second.
_LEAST_FORCE = 1e-3
_MOST_FORCE = 300.0

# The laws that are tried, by their number of exponentials and whether they have a constant.
_FORMS = ((1, False), (1, True), (2, False), (2, True))
_GAIN = 2.0  # in chi-square, that a further parameter must bring (Akaike)
_FIRST_GRID = np.geomspace(1 / 8, 8, 31)  # times the decay length of a single exponential
_FINER_GRIDS = (0.15, 0.03, 0.006, 0.001)  # their half widths, in log decay length
_GRID_POINTS = 11  # of each finer one, along each decay length
_LONGEST_DECAY = 1e3  # mm; it stands in for that of a force which hardly changes
_LARGEST_EXPONENT = 200  # a shorter decay length would overflow the amplitude at height zero
_RIDGE = 1e-13  # two terms may be all but the same


@np.errstate(over="ignore", invalid="ignore")
def law_force(law: Law, magnet: Array) -> Array:
    """Returns F0 + A1 exp(-d/d1) + A2 exp(-d/d2) in pN, at the magnets' heights d in mm."""
    terms = (law[f"A{n}"] * np.exp(-magnet / law[f"d{n}"]) for n in (1, 2) if law[f"A{n}"])
    force: Array = law["F0"] + sum(terms, np.zeros_like(magnet))
    return force


def _table_force(table: Mapping[str, Any], magnet: Array, label: str) -> Array:
    """Returns the forces of a `force_table`, interpolated in log F. Refuses a height beyond it."""
    heights, forces = np.array(table["rows"]).T
    outside = np.abs(np.clip(magnet, heights[0], heights[-1]) - magnet) > HEIGHT_TOLERANCE
    if outside.any():
        raise DataError(
            f"{label}: the magnets stand at {magnet[outside][0]:g} mm, outside the "
            f"{heights[0]:g} to {heights[-1]:g} mm of {table['file']}. Extend that table, or "
            "give a force_law."
        )
    return np.asarray(np.exp(np.interp(magnet, heights, np.log(forces))))


def lab_force(instrument: Instrument, magnet: Array, label: str) -> Array | None:
    """Returns the config's force in pN at each height in mm, or None if it has no law or table.

    It is NaN where the magnets are too far away to give any. `label` names the run in errors.
    """
    if instrument.force_table is not None:
        force = _table_force(instrument.force_table, magnet, label)
    elif instrument.force_law is not None:
        force = law_force(instrument.force_law, magnet)
    else:
        return None
    possible = (force > _LEAST_FORCE) & (force < _MOST_FORCE)
    if not possible.any() or not (force < _MOST_FORCE).all():
        highest = int(np.nan_to_num(force, nan=np.inf).argmax())
        raise DataError(
            f"{label}: the config gives {force[highest]:.3g} pN at a magnet height of "
            f"{magnet[highest]:g} mm. Check that its forces are in pN, and its lengths and the "
            "magnets' height in mm."
        )
    return np.where(possible, force, np.nan)


class _Candidate(NamedTuple):
    """A fitted law, with heights that count from the mean of the measured ones."""

    chi2: float  # infinite if the law is not allowed
    amplitudes: Array  # pN, of each exponential, and last of the constant if there is one
    decays: Array  # mm

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return self.chi2 + _GAIN * (len(self.amplitudes) + len(self.decays))

    def as_law(self, middle: float) -> dict[str, float]:
        """Returns it as a config would hold it, to six digits. `middle` is the mean height."""
        count = len(self.decays)
        at_zero = self.amplitudes[:count] * np.exp(middle / self.decays)
        constant = self.amplitudes[-1] if len(self.amplitudes) > count else 0.0
        second = at_zero[1] if count == 2 else 0.0
        values = [constant, at_zero[0], self.decays[0], second, self.decays[-1]]
        # Adding zero turns -0 into 0.
        return {key: float(f"{v + 0.0:.6g}") for key, v in zip(LAW_KEYS, values, strict=True)}


class _LinearisedForces(NamedTuple):
    """The log forces, linearised about a first guess and whitened for least squares."""

    magnet: Array  # mm from their mean
    ends: Array  # likewise, of the range over which the law must be positive
    whitening: Array  # turns a law's forces into what `values` should be
    values: Array

    def best_of(self, decays: Array, has_constant: bool) -> _Candidate:
        """Returns the best law, of the least-squares one for each row of decay lengths."""
        count = decays.shape[1]
        terms = np.exp(-np.r_[self.magnet, self.ends][None, :, None] / decays[:, None, :])
        if has_constant:
            terms = np.concatenate([terms, np.ones_like(terms[..., :1])], axis=-1)
        at_magnet, at_ends = terms[:, :-2], terms[:, -2:]
        design = self.whitening @ at_magnet
        scale = np.linalg.norm(design, axis=1, keepdims=True)
        transposed = (design / scale).swapaxes(1, 2)
        normal = transposed @ transposed.swapaxes(1, 2) + _RIDGE * np.eye(terms.shape[-1])
        scaled = np.linalg.solve(normal, transposed @ self.values[:, None])
        amplitudes = scaled / scale.swapaxes(1, 2)  # [row, term, 1]
        chi2 = (((design @ amplitudes)[..., 0] - self.values) ** 2).sum(axis=1)
        # Positive terms that decay in one direction are monotonic, so the ends bound the sum. A
        # negative constant may cancel half of it at most, or the law would plunge towards zero.
        chi2[(amplitudes[:, :count, 0] <= 0).any(axis=1)] = np.inf
        margin = (at_ends[..., :count] @ amplitudes[:, :count])[..., 0]
        if has_constant:
            margin = margin + 2 * amplitudes[:, -1]
        chi2[(margin <= 0).any(axis=1)] = np.inf
        best = int(chi2.argmin())
        return _Candidate(float(chi2[best]), amplitudes[best, :, 0], decays[best])

    def search(self, grid: Array, count: int, has_constant: bool) -> _Candidate:
        """Returns the best law of `count` exponentials, from `grid` and then ever finer ones."""
        best = self.best_of(np.array(list(combinations(grid[::-1], count))), has_constant)
        for width in _FINER_GRIDS:
            factors = np.exp(np.linspace(-width, width, _GRID_POINTS))
            nearby = np.stack(np.meshgrid(*[factors] * count), axis=-1).reshape(-1, count)
            best = self.best_of(best.decays * nearby, has_constant)
        return best


def fit_law(
    magnet: Array, force: Array, covariance: Array, ends: Array, about: Array | None = None
) -> dict[str, float] | None:
    """Returns the law with the fewest terms that the forces ask for, or None if there is none.

    It is positive and monotonic between the heights `ends`. `covariance` is of the log forces,
    which are linearised `about` the forces of an earlier fit. The amplitudes are then linear, so
    only the decay lengths are searched, on finer and finer grids: a sum of exponentials has too
    many false minima for a descent.
    """
    if len(magnet) < 2:
        return None
    if about is None:
        about = force
    whitening = np.linalg.inv(np.linalg.cholesky(covariance))
    middle = magnet.mean()
    forces = _LinearisedForces(
        magnet=magnet - middle,
        ends=ends - middle,
        whitening=whitening / about,
        values=whitening @ (1 + np.log(force / about)),
    )
    line = np.linalg.lstsq(whitening @ np.vander(magnet, 2), whitening @ np.log(force))[0]
    slope = float(line[0])
    single_decay = -1 / slope if abs(slope) > 1 / _LONGEST_DECAY else _LONGEST_DECAY
    grid = single_decay * _FIRST_GRID
    grid = grid[np.abs(ends).max() < _LARGEST_EXPONENT * np.abs(grid)]
    candidates = []
    for count, has_constant in _FORMS:
        parameters = 2 * count + 1 if has_constant else 2 * count
        if parameters <= len(magnet) and count <= len(grid):
            candidates.append(forces.search(grid, count, has_constant))
    allowed = [candidate for candidate in candidates if np.isfinite(candidate.chi2)]
    if not allowed:
        return None
    return min(allowed, key=lambda candidate: candidate.aic).as_law(middle)
