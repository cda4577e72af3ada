"""Where `--free turn0` starts unless the settings infer it: midway between a hat's two sides.

The cuts follow the start, so saved fits need this one to repeat exactly. The template match
does better.
"""

import numpy as np

from ..measurements.dataset import Dataset, twist_of
from ..theory.rod import turns_per_sigma

_BINS = 41


def hat_centre(data: Dataset, length: float, omega0: float) -> float | None:
    """In turns, from the lowest force whose curve falls on both sides; None if none does."""
    twist = twist_of(data)
    if twist is None or data.observable not in ("extension_nm", "relative_extension"):
        return None
    per_sigma = turns_per_sigma(omega0, length)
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
        return float((low + high) / 2 * per_sigma)
    return None
