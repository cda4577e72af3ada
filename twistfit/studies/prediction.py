"""What the theory says at given forces and twists, and whether it holds there."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..errors import UsageError
from ..measurements.quantities import check_forces
from ..measurements.records import Columns
from ..settings import Settings
from ..theory import kinks
from ..theory.buckling import buckling_tau, whole_curve
from ..theory.cuts import CUT_NAMES, failures
from ..theory.models import MODELS
from ..theory.response import State, effective_stiffness, respond
from ..theory.rod import Chain
from ..theory.terms import Array, Index, Mask

MAX_SIGMA = 10.0

# The names of the failed cuts, for every combination of them as bits.
_FLAGS = [
    tuple(name for bit, name in enumerate(CUT_NAMES) if code >> bit & 1)
    for code in range(2 ** len(CUT_NAMES))
]


@dataclass(frozen=True, eq=False)
class Prediction:
    """Arrays of one shape, that of force and sigma broadcast together. NaN means no value.

    Attributes:
        force_pN, sigma: where the prediction is made.
        relative_extension: z/L.
        extension_nm: z.
        torque_pNnm: the torque on the molecule.
        K2: the paper's K^2; its formulas are expansions in 1/K.
        kinks: how many kinks to expect on the molecule; 0 with kinks off.
    """

    force_pN: Array
    sigma: Array
    relative_extension: Array
    extension_nm: Array
    torque_pNnm: Array
    K2: Array
    kinks: Array
    _failed: Index

    @property
    def valid(self) -> Mask:
        """Where the theory holds."""
        valid: Mask = self._failed == 0
        return valid

    @property
    def flags(self) -> list[tuple[str, ...]]:
        """The cuts that each point fails, for the points in flattened order."""
        return [_FLAGS[code] for code in self._failed.ravel().tolist()]


def as_numbers(values: ArrayLike, name: str) -> Array:
    """A float array, or a UsageError."""
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise UsageError(f"{name} must be a number or an array of numbers.") from None


def predict_points(settings: Settings, force: ArrayLike, sigma: ArrayLike) -> Prediction:
    """Denaturation is flagged by the physical window, not the narrower one that a fit keeps."""
    forces, sigmas = as_numbers(force, "force"), as_numbers(sigma, "sigma")
    check_forces(forces)
    if not (np.abs(sigmas) <= MAX_SIGMA).all():
        raise UsageError(f"sigma must be finite and within +/-{MAX_SIGMA:g}; 2% is written 0.02.")
    try:
        forces, sigmas = np.broadcast_arrays(forces, sigmas)
    except ValueError:
        raise UsageError(
            f"force has shape {forces.shape} and sigma {sigmas.shape}, which do not broadcast. "
            "For a grid, pass force[:, None]."
        ) from None
    shape, forces, sigmas = forces.shape, forces.ravel(), sigmas.ravel()
    chain = settings.chain()
    cuts = replace(settings.active_cuts, sigma_window=settings.cuts.physical_window)
    state, coiled = _state(chain, settings, forces, sigmas)
    failed = failures(chain, cuts, state, coiled)
    # Far outside its range the formula gives extensions that no rod can have.
    possible = (state.z >= 0) & ((state.z < 1 + forces / chain.gamma) | ~failed.any(axis=0))
    failed[CUT_NAMES.index("K2")] |= ~possible & ~failed.any(axis=0)
    z = np.where(possible, state.z, np.nan)
    number = kinks.expected_number(chain, forces, state.tau) if chain.kinks else 0 * state.K2
    return Prediction(
        force_pN=forces.reshape(shape),
        sigma=sigmas.reshape(shape),
        relative_extension=z.reshape(shape),
        extension_nm=(z * chain.L).reshape(shape),
        torque_pNnm=(state.tau * chain.kT).reshape(shape),
        K2=state.K2.reshape(shape),
        kinks=number.reshape(shape),
        _failed=np.packbits(failed, axis=0, bitorder="little")[0].reshape(shape),
    )


def _state(
    chain: Chain, settings: Settings, force: Array, sigma: Array
) -> tuple[State, Array | None]:
    if settings.whole_curve:
        return whole_curve(chain, force, sigma)
    return respond(chain, force, sigma), None


def ceff_points(settings: Settings, force: ArrayLike, model: str | None = None) -> Array:
    """C_eff in nm, in the shape of `force`."""
    forces = as_numbers(force, "force")
    check_forces(forces)
    chain = settings.chain()._replace(model=MODELS[model or settings.model])
    return effective_stiffness(chain, forces.ravel())[0].reshape(forces.shape)


def ceff_columns(settings: Settings, force: Array) -> Columns:
    """The chosen model's C_eff beside that of each of the others."""
    others = ("closed-form", "series", "exact")
    return {
        "force_pN": force,
        "ceff_nm": ceff_points(settings, force),
        **{f"ceff_{m.replace('-', '_')}_nm": ceff_points(settings, force, m) for m in others},
        "valid": predict_points(settings, force, 0.0).valid,
    }


def past_buckling(settings: Settings, prediction: Prediction) -> int:
    """How many points count as valid only because the config has no buckling cut."""
    if settings.active_cuts.buckling:
        return 0
    onset = buckling_tau(settings.chain(), prediction.force_pN) * settings.kT
    return int((prediction.valid & (np.abs(prediction.torque_pNnm) > onset)).sum())
