"""Synthetic measurements with a known answer."""

import math

import numpy as np

from ..errors import DataError, UsageError
from ..measurements.quantities import MAX_RANGE_POINTS
from ..measurements.records import Columns
from ..settings import Settings
from ..theory.terms import Array
from .prediction import predict_points


def simulate(
    settings: Settings, force: Array, sigma: Array, noise: float, seed: int, molecules: int = 1
) -> Columns:
    """The model's extension plus Gaussian noise in nm. Points without a value are left out."""
    if not 0 <= noise < math.inf:
        raise UsageError(f"--noise must be a standard deviation in nm, 0 or more, not {noise:g}.")
    if len(force) * molecules > MAX_RANGE_POINTS:
        raise UsageError(f"simulate writes at most {MAX_RANGE_POINTS:,} points. Ask for fewer.")
    # An instrument counts from its own zero of twist and of height.
    values = settings.parameters
    shift = 2 * math.pi * values["turn0"] / (values["omega0"] * values["L"])
    clean = predict_points(settings, force, sigma - shift).extension_nm + values["z0"]
    known = np.isfinite(clean)
    if not known.any():
        raise DataError("The theory has no value at any of these points. See 'twistfit domain'.")
    force, sigma, clean = (np.tile(column[known], molecules) for column in (force, sigma, clean))
    extension = clean + noise * np.random.default_rng(seed).standard_normal(len(clean))
    columns: Columns = {"force_pN": force, "sigma": sigma, "extension_nm": extension}
    if molecules > 1:
        names = np.array([f"bead{number + 1}" for number in range(molecules)], dtype=object)
        columns["molecule"] = np.repeat(names, known.sum())
    return columns
