"""Synthetic measurements with a known answer."""

import math
from typing import TYPE_CHECKING

import numpy as np

from ..errors import DataError, UsageError
from ..measurements.quantities import MAX_RANGE_POINTS
from ..measurements.records import Columns
from ..settings import Settings
from ..studies.prediction import predict_points
from ..theory.rod import turns_per_sigma
from ..theory.terms import Array

if TYPE_CHECKING:
    from .recordings import Setup

RECORDED_BP = 7900
_MOST_BEAD_FRAMES = 25_000_000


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
    shift = values["turn0"] / turns_per_sigma(values["omega0"], values["L"])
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


def recording_setup(
    settings: Settings,
    force: Array | None,
    sigma: Array | None,
    molecules: int | None,
    noise: float | None,
) -> "Setup":
    """A protocol of whole turns, on good beads and one stuck bead. None takes the usual."""
    from .recordings import Setup

    usual, chain = Setup(), settings.chain()
    if force is not None and not ((force >= 0.1) & (force <= 12)).all():
        raise UsageError("--force: the simulated magnets give 0.1 to 12 pN.")
    if noise is not None and not 0 <= noise <= 100:
        raise UsageError(f"--noise: a recording's tracking noise is 0 to 100 nm, not {noise:g}.")
    sigma = np.linspace(-0.0186, 0.0346, 21) if sigma is None else sigma
    if np.abs(sigma).max() > 0.2:
        raise UsageError("--sigma must be within +/-0.2 for a recording; 2% is written 0.02.")
    turns = np.unique(np.round(sigma * turns_per_sigma(chain.omega0, chain.L))) + 0.0
    beads = ["good"] * (molecules or 3)
    beads.insert(min(2, len(beads)), "stuck")
    forces = usual.forces if force is None else force.tolist()
    # A few steps would be over before they showed the force.
    dwell = max(usual.dwell, 60 / len(turns))
    if len(forces) * len(turns) * dwell * usual.rate * len(beads) > _MOST_BEAD_FRAMES:
        raise UsageError("That recording would be over 700 MB. Ask for fewer steps or molecules.")
    return Setup(
        forces, turns.tolist(), beads, dwell=dwell, noise=usual.noise if noise is None else noise
    )
