"""What the theory says at given forces and twists, and whether it holds there."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import NamedTuple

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

MAX_SIGMA = 10.0  # far beyond any experiment
_BASE_PAIR_RANGE = (50, 1e8)  # a smaller number was probably meant in kbp
_IDEAL = Readout()  # an instrument without offsets, which counts overwinding as positive

# The names of the failed cuts, for every combination of them as bits.
_FLAGS = [
    tuple(name for bit, name in enumerate(CUT_NAMES) if (code >> bit) & 1)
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
    """Returns the values as an array of floats, or raises a UsageError that calls them `name`."""
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise UsageError(f"{name} must be a number or an array of numbers.") from None


def with_base_pairs(settings: Settings, bp: float) -> Settings:
    """Returns the settings with the contour length of so many base pairs."""
    fewest, most = _BASE_PAIR_RANGE
    if isinstance(bp, bool) or not isinstance(bp, Real) or not fewest <= float(bp) <= most:
        raise UsageError(f"--bp must be a number of base pairs, at least 50, not {bp!r}.")
    return changed(settings, set={"L": settings.parameters["rise"] * float(bp)})


class _Twist(NamedTuple):
    """One twist, counted in three ways. The sigma of a table in turns is the rod's own."""

    table_sigma: Array
    table_turns: Array
    rod_sigma: Array  # from the top of the hat, and positive for overwinding


def _twist_from_turns(turns: ArrayLike, readout: Readout, per_sigma: float) -> _Twist:
    """Returns the twist at these turns of the table. `per_sigma` is the turns in a sigma of 1."""
    turns = as_numbers(turns, "turns")
    rod_sigma: Array = readout.sense * (turns / per_sigma - readout.turn0 / per_sigma)
    if not (np.abs(rod_sigma) <= MAX_SIGMA).all():
        raise UsageError(f"turns must be finite and within +/-{MAX_SIGMA * per_sigma:.0f}.")
    table_sigma = turns / per_sigma if readout.has_sigma else rod_sigma
    return _Twist(table_sigma, turns, rod_sigma)


def _twist_from_sigma(sigma: ArrayLike | None, readout: Readout, per_sigma: float) -> _Twist:
    """Returns the twist at this sigma of the table, or for None that of the relaxed molecule."""
    top = readout.turn0 / per_sigma
    if sigma is None:
        sigma = top if readout.has_sigma else 0.0
    sigma = as_numbers(sigma, "sigma")
    if not (np.abs(sigma) <= MAX_SIGMA).all():
        raise UsageError(f"sigma must be finite and within +/-{MAX_SIGMA:g}; 2% is written 0.02.")
    rod_sigma = readout.sense * (sigma - top) if readout.has_sigma else sigma
    return _Twist(sigma, readout.turn0 + readout.sense * rod_sigma * per_sigma, rod_sigma)


def _twist(
    chain: Chain, readout: Readout, sigma: ArrayLike | None, turns: ArrayLike | None
) -> _Twist:
    """Returns the twist that `sigma` or `turns` gives. With neither, the molecule is relaxed."""
    if sigma is not None and turns is not None:
        raise UsageError("Give the twist either as sigma or as turns.")
    if turns is not None and not readout.has_length:
        raise UsageError(
            "The fit knows no length, so it cannot convert turns. Give sigma, or fit with --bp N."
        )
    per_sigma = turns_per_sigma(float(chain.omega0), float(chain.L))
    if turns is not None:
        return _twist_from_turns(turns, readout, per_sigma)
    return _twist_from_sigma(sigma, readout, per_sigma)


def predict_points(
    settings: Settings,
    force: ArrayLike,
    sigma: ArrayLike | None = None,
    turns: ArrayLike | None = None,
    readout: Readout = _IDEAL,
) -> Prediction:
    """Returns what would be measured at these forces in pN and twists, as `readout` counts them.

    Denaturation is flagged by the physical window, not the narrower one that a fit keeps.
    """
    forces = as_numbers(force, "force")
    chain = settings.chain()
    check_forces(forces)
    twist = _twist(chain, readout, sigma, turns)
    try:
        forces, table_sigma, table_turns, rod_sigma = np.broadcast_arrays(forces, *twist)
    except ValueError:
        raise UsageError(
            f"force has shape {forces.shape} and {'sigma' if turns is None else 'turns'} "
            f"{twist.table_sigma.shape}, which do not broadcast. For a grid, pass force[:, None]."
        ) from None
    shape = forces.shape
    rod_force = np.maximum(forces.ravel() - readout.force0, FORCE_LIMITS[0])
    state, coiled = _state(chain, settings, rod_force, rod_sigma.ravel())

    cuts = replace(settings.active_cuts, sigma_window=settings.cuts.physical_window)
    failed = failures(chain, cuts, state, coiled)  # as [cut, point]
    failed[CUT_NAMES.index("force")] = cuts.outside_forces(forces.ravel())
    passes_cuts = ~failed.any(axis=0)
    # Far outside its range the formula gives extensions that no rod can have.
    possible = (state.z >= 0) & ((state.z < 1 + rod_force / chain.gamma) | passes_cuts)
    failed[CUT_NAMES.index("K2")] |= ~possible & passes_cuts
    z = np.where(possible, state.z, np.nan).reshape(shape)

    kink_count = 0 * state.K2  # NaN where the state has no value
    if chain.kinks:
        kink_count = kinks.expected_number(chain, rod_force, state.tau)

    def if_length_is_known(values: Array) -> Array:
        return np.where(readout.has_length, values, np.nan)

    return Prediction(
        force_pN=forces.copy(),
        sigma=table_sigma.copy(),
        relative_extension=np.asarray(readout.scale * z + readout.relative_z0),
        extension_nm=if_length_is_known(z * chain.L + readout.z0),
        torque_pNnm=(state.tau * chain.kT + readout.torque0).reshape(shape),
        K2=state.K2.reshape(shape),
        kinks=if_length_is_known(kink_count.reshape(shape)),
        turns=if_length_is_known(table_turns),
        _failed=np.packbits(failed, axis=0, bitorder="little")[0].reshape(shape),
    )


def _state(
    chain: Chain, settings: Settings, force: Array, sigma: Array
) -> tuple[State, Array | None]:
    """Returns the rod's state, and with --whole-curve the part of it that is in a plectoneme."""
    if settings.whole_curve:
        return whole_curve(chain, force, sigma)
    return respond(chain, force, sigma), None


def ceff_points(settings: Settings, force: ArrayLike, model: str | None = None) -> Array:
    """Returns C_eff in nm at each force in pN, by this model or else by that of the settings."""
    forces = as_numbers(force, "force")
    check_forces(forces)
    chain = settings.chain()._replace(model=MODELS[model or settings.model])
    return effective_stiffness(chain, forces.ravel())[0].reshape(forces.shape)


def ceff_columns(settings: Settings, force: Array) -> Columns:
    """Returns the table of `twistfit ceff`: the chosen model's C_eff beside that of each model."""
    return {
        "force_pN": force,
        "ceff_nm": ceff_points(settings, force),
        "ceff_closed_form_nm": ceff_points(settings, force, "closed-form"),
        "ceff_series_nm": ceff_points(settings, force, "series"),
        "ceff_exact_nm": ceff_points(settings, force, "exact"),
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
