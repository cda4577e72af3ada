"""What the theory says at given forces and twists, and whether it holds there."""

from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from ..errors import UsageError
from ..measurements.quantities import FORCE_LIMITS, check_forces
from ..measurements.records import Columns
from ..settings import Settings, changed
from ..settings.fitted import Readout
from ..theory import kinks
from ..theory.buckling import buckling_tau, whole_curve
from ..theory.cuts import CUT_NAMES, failures
from ..theory.models import MODELS
from ..theory.response import State, effective_stiffness, respond
from ..theory.rod import Chain, turns_per_sigma
from ..theory.terms import Array, Index, Mask

MAX_SIGMA = 10.0
_IDEAL = Readout()

# The names of the failed cuts, for every combination of them as bits.
_FLAGS = [
    tuple(name for bit, name in enumerate(CUT_NAMES) if code >> bit & 1)
    for code in range(2 ** len(CUT_NAMES))
]


@dataclass(frozen=True, eq=False)
class Prediction:
    """Arrays of one shape, that of force and twist broadcast together. NaN means no value.

    Attributes:
        force_pN, sigma, turns: where the prediction is made.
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
    turns: Array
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


def with_base_pairs(settings: Settings, bp: float) -> Settings:
    """Returns the settings with the contour length of so many base pairs."""
    if isinstance(bp, bool) or not isinstance(bp, Real) or not 50 <= float(bp) <= 1e8:
        raise UsageError(f"--bp must be a number of base pairs, at least 50, not {bp!r}.")
    return changed(settings, set={"L": settings.parameters["rise"] * float(bp)})


def _twist(
    chain: Chain, readout: Readout, sigma: ArrayLike | None, turns: ArrayLike | None
) -> tuple[Array, Array, Array]:
    """Returns the twist as the table's sigma, as the table's turns, and as the rod's own sigma.

    With neither `sigma` nor `turns`, the molecule is relaxed. The sigma of a table in turns is
    the rod's own.
    """
    if sigma is not None and turns is not None:
        raise UsageError("Give the twist either as sigma or as turns.")
    if turns is not None and not readout.has_length:
        raise UsageError(
            "The fit knows no length, so it cannot convert turns. Give sigma, or fit with --bp N."
        )
    per_sigma = turns_per_sigma(float(chain.omega0), float(chain.L))
    top = readout.turn0 / per_sigma
    if turns is not None:
        turns = as_numbers(turns, "turns")
        own: Array = readout.sense * (turns / per_sigma - top)
        if not (np.abs(own) <= MAX_SIGMA).all():
            raise UsageError(f"turns must be finite and within +/-{MAX_SIGMA * per_sigma:.0f}.")
        return turns / per_sigma if readout.has_sigma else own, turns, own
    if sigma is None:
        sigma = top if readout.has_sigma else 0.0
    sigma = as_numbers(sigma, "sigma")
    if not (np.abs(sigma) <= MAX_SIGMA).all():
        raise UsageError(f"sigma must be finite and within +/-{MAX_SIGMA:g}; 2% is written 0.02.")
    own = readout.sense * (sigma - top) if readout.has_sigma else sigma
    return sigma, readout.turn0 + readout.sense * own * per_sigma, own


def predict_points(
    settings: Settings,
    force: ArrayLike,
    sigma: ArrayLike | None = None,
    turns: ArrayLike | None = None,
    readout: Readout = _IDEAL,
) -> Prediction:
    """Returns what would be measured at these forces and twists, as `readout` counts them.

    Denaturation is flagged by the physical window, not the narrower one that a fit keeps.
    """
    forces, chain = as_numbers(force, "force"), settings.chain()
    check_forces(forces)
    twists = _twist(chain, readout, sigma, turns)
    try:
        forces, sigmas, counts, own_sigma = np.broadcast_arrays(forces, *twists)
    except ValueError:
        raise UsageError(
            f"force has shape {forces.shape} and {'sigma' if turns is None else 'turns'} "
            f"{twists[0].shape}, which do not broadcast. For a grid, pass force[:, None]."
        ) from None
    shape, felt = forces.shape, np.maximum(forces.ravel() - readout.force0, FORCE_LIMITS[0])
    cuts = replace(settings.active_cuts, sigma_window=settings.cuts.physical_window)
    state, coiled = _state(chain, settings, felt, own_sigma.ravel())
    failed = failures(chain, cuts, state, coiled)
    failed[CUT_NAMES.index("force")] = cuts.outside_forces(forces.ravel())
    # Far outside its range the formula gives extensions that no rod can have.
    possible = (state.z >= 0) & ((state.z < 1 + felt / chain.gamma) | ~failed.any(axis=0))
    failed[CUT_NAMES.index("K2")] |= ~possible & ~failed.any(axis=0)
    z = np.where(possible, state.z, np.nan).reshape(shape)
    number = kinks.expected_number(chain, felt, state.tau) if chain.kinks else 0 * state.K2

    def if_length_is_known(values: Array) -> Array:
        return np.where(readout.has_length, values, np.nan)

    return Prediction(
        force_pN=forces.copy(),
        sigma=sigmas.copy(),
        relative_extension=np.asarray(readout.scale * z + readout.relative_z0),
        extension_nm=if_length_is_known(z * chain.L + readout.z0),
        torque_pNnm=(state.tau * chain.kT + readout.torque0).reshape(shape),
        K2=state.K2.reshape(shape),
        kinks=if_length_is_known(number.reshape(shape)),
        turns=if_length_is_known(counts),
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


def past_buckling(settings: Settings, prediction: Prediction, readout: Readout) -> int:
    """Returns how many points count as valid only because the config has no buckling cut."""
    if settings.active_cuts.buckling:
        return 0
    valid = prediction.valid
    onset = buckling_tau(settings.chain(), prediction.force_pN[valid] - readout.force0)
    torque = prediction.torque_pNnm[valid] - readout.torque0
    return int((np.abs(torque) > onset * settings.kT).sum())
