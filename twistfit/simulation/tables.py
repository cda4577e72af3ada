"""What `twistfit simulate` makes of its options: a table of points, or a recording's setup."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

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
_RECORDED_SIGMA = np.linspace(-0.0186, 0.0346, 21)  # -14 to 26 turns of that length, in twos
_RECORDED_TETHERS = 3
_SHORTEST_HAT = 60  # s; a few steps would otherwise be over before they showed the force
_MOST_BEAD_FRAMES = 25_000_000  # which make a file of 700 MB


def check_noise(noise: float) -> None:
    """Raises UsageError unless a table's noise is a finite standard deviation."""
    if not 0 <= noise < math.inf:
        raise UsageError(f"--noise must be a standard deviation in nm, 0 or more, not {noise:g}.")


def check_size(points: int) -> None:
    """Raises UsageError if a table would have too many points."""
    if points > MAX_RANGE_POINTS:
        raise UsageError(f"simulate writes at most {MAX_RANGE_POINTS:,} points. Ask for fewer.")


def bead_names(count: int) -> NDArray[Any]:
    """Returns the names bead1, bead2, ... of so many beads."""
    return np.array([f"bead{number + 1}" for number in range(count)], dtype=object)


def simulate(
    settings: Settings, force: Array, sigma: Array, noise: float, seed: int, molecules: int = 1
) -> Columns:
    """Returns a table of the model's extension plus Gaussian noise, both in nm.

    Each molecule has the same points. Those where the model has no value are left out.
    """
    check_noise(noise)
    check_size(len(force) * molecules)
    # An instrument counts from its own zero of twist and of height.
    values = settings.parameters
    sigma0 = values["turn0"] / turns_per_sigma(values["omega0"], values["L"])
    clean = predict_points(settings, force, sigma - sigma0).extension_nm + values["z0"]
    has_value = np.isfinite(clean)
    if not has_value.any():
        raise DataError("The theory has no value at any of these points. See 'twistfit domain'.")
    force, sigma, clean = (
        np.tile(column[has_value], molecules) for column in (force, sigma, clean)
    )
    extension = clean + noise * np.random.default_rng(seed).standard_normal(len(clean))
    columns: Columns = {"force_pN": force, "sigma": sigma, "extension_nm": extension}
    if molecules > 1:
        columns["molecule"] = np.repeat(bead_names(molecules), has_value.sum())
    return columns


def recording_setup(
    settings: Settings,
    force: Array | None,
    sigma: Array | None,
    molecules: int | None,
    noise: float | None,
) -> "Setup":
    """Returns the setup of a recording of hats in whole turns, on good beads and one stuck bead.

    An argument that is None takes its usual value. `noise` is that of the tracking, in nm.
    """
    from .recordings import Setup

    usual = Setup()
    chain = settings.chain()
    if force is not None and not ((force >= 0.1) & (force <= 12)).all():
        raise UsageError("--force: the simulated magnets give 0.1 to 12 pN.")
    if noise is not None and not 0 <= noise <= 100:
        raise UsageError(f"--noise: a recording's tracking noise is 0 to 100 nm, not {noise:g}.")
    if sigma is None:
        sigma = _RECORDED_SIGMA
    if np.abs(sigma).max() > 0.2:
        raise UsageError("--sigma must be within +/-0.2 for a recording; 2% is written 0.02.")
    turns = whole_turns(sigma, turns_per_sigma(chain.omega0, chain.L))
    beads = ["good"] * (molecules if molecules else _RECORDED_TETHERS)
    beads.insert(min(2, len(beads)), "stuck")
    forces = usual.forces if force is None else force.tolist()
    dwell = max(usual.dwell, _SHORTEST_HAT / len(turns))
    if len(forces) * len(turns) * dwell * usual.rate * len(beads) > _MOST_BEAD_FRAMES:
        raise UsageError("That recording would be over 700 MB. Ask for fewer steps or molecules.")
    return Setup(
        forces, turns.tolist(), beads, dwell=dwell, noise=usual.noise if noise is None else noise
    )


def whole_turns(sigma: Array, per_sigma: float | Array) -> Array:
    """Returns the distinct whole turns that are nearest to these values of sigma."""
    turns: Array = np.unique(np.round(sigma * per_sigma)) + 0.0  # the sum turns -0.0 into 0.0
    return turns
