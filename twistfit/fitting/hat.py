"""Where a hat curve has its top, found without a model."""

from typing import NamedTuple

import numpy as np

from ..measurements.dataset import Dataset

_BINS = 41
# A twist-stretch coupling of 75 nm, above any reported, tilts z/L by this much per unit of sigma.
_LARGEST_TILT = 0.96


class Centre(NamedTuple):
    """The top, and how far from it noise and twist-stretch coupling could put turn0. In turns."""

    turns: float
    tolerance: float


def hat_centre(data: Dataset, length: float, omega0: float) -> Centre | None:
    """From the lowest force whose curve falls on both sides; None if none does."""
    twist = data.sigma if data.turns is None else data.turns
    if twist is None or data.observable not in ("extension_nm", "relative_extension"):
        return None
    per_sigma = omega0 * length / (2 * np.pi)
    forces, counts = np.unique(data.force_pN, return_counts=True)
    for force in forces[counts >= 7][:3]:
        own = np.flatnonzero(data.force_pN == force)
        own = own[np.argsort(twist[own], kind="stable")]
        starts = np.unique(np.arange(_BINS) * len(own) // _BINS)
        sizes = np.diff(starts, append=len(own))
        sigma = np.add.reduceat(twist[own], starts) / sizes
        sigma /= 1 if data.turns is None else per_sigma
        z = np.add.reduceat(data.value[own], starts) / sizes
        z /= length if data.observable == "extension_nm" else 1
        noise = np.sort(np.abs(np.diff(z, 2)))[len(z) // 2 - 1] * 0.6
        top = int(z.argmax())
        drop = min(z[top] - z[: top + 1].min(), z[top] - z[top:].min(), 0.15)
        if drop < max(10 * noise, 0.005):
            continue
        level = z[top] - 0.6 * drop
        left, right = np.flatnonzero(z[:top] < level)[-1], top + np.argmax(z[top:] < level)
        low = np.interp(level, z[[left, left + 1]], sigma[[left, left + 1]])
        high = np.interp(level, z[[right, right - 1]], sigma[[right, right - 1]])
        middle, half = (low + high) / 2, (high - low) / 2
        # From about half a piconewton, melting makes the unwound side the wider one.
        lopsided = np.interp(force, [0.4, 0.5, 0.7], [0.05, 0.1, 1])
        allowed = 0.0005 + lopsided * half + _LARGEST_TILT * half**2 / (1.2 * drop)
        return Centre(float(middle * per_sigma), float(allowed * per_sigma))
    return None
