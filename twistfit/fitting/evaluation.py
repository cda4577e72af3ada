"""What the rod predicts for each point of a fit, in the point's own unit, with derivatives.

`theory` gives z/L, the torque and C_eff of a rod at a force and a sigma. This module adds what
stands between the rod and a measurement: the molecule's length, and the instrument's offsets.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..settings.parameters import PER_MOLECULE, SHARED
from ..theory.buckling import coexistence, whole_curve, whole_gradients
from ..theory.cuts import crown_edge, failures, first_failure
from ..theory.response import (
    Gradient,
    State,
    effective_stiffness,
    extension_gradient,
    force_at,
    respond,
    tau_gradient,
    with_loops,
)
from ..theory.rod import Chain, turns_per_sigma
from ..theory.terms import Array, Index, Mask
from .problem import (
    ABSOLUTE,
    CEFF,
    FORCE_RANGE,
    RELATIVE,
    TORQUE,
    Points,
    Problem,
    own_part,
    per_molecule,
)

_CHUNK = 16_384  # points at a time, which bounds the memory and stays in cache


class Evaluation(NamedTuple):
    """The model at some points, with one entry or row per point."""

    predicted: Array  # in the point's own unit
    sigma: Array
    tau: Array  # the torque, in kT
    cut: Index  # the code of the first cut that the point fails; 0 if none, or if not asked for
    slopes: Array  # the derivatives of `predicted`, a column for each name that was asked for
    coiled: Array  # the fraction of the rod in plectonemes; 0 unless the whole curve was asked for

    def take(self, which: Index | slice) -> "Evaluation":
        """Returns the evaluation at the points that `which` selects."""
        return Evaluation._make([column[which] for column in self])


def chain_at(problem: Problem, x: Array, L: float | Array, omega0: float | Array) -> Chain:
    """Returns the rod with the shared parameters of this vector, L in nm and omega0 in 1/nm."""
    shared = dict(zip(SHARED, x[: len(SHARED)].tolist(), strict=True))
    return problem.chain._replace(**shared, L=L, omega0=omega0)


def own_values(points: Points, x: Array) -> dict[str, Array]:
    """Returns each per-molecule parameter's value at every point, by the parameter's name."""
    return dict(zip(PER_MOLECULE, own_part(x).T.take(points.molecule, axis=1), strict=True))


def twist_at(points: Points, x: Array) -> Array:
    """Returns each point's sigma, with the lengths and the zeros of turns of this vector."""
    own = own_values(points, x)
    turns = np.where(points.relaxed, 0, points.turns - own["turn0"])
    sigma: Array = points.sense * (points.sigma + turns / turns_per_sigma(points.omega0, own["L"]))
    return sigma


def past_the_crown(problem: Problem, x: Array) -> Mask:
    """Returns where the points of a problem fail the buckling cut."""
    points = problem.points
    force = points.force - per_molecule(x, "force0")[points.molecule]
    chain = chain_at(problem, x, np.inf, points.omega0)
    edge = crown_edge(chain, problem.settings.cuts.buckling_margin, force)
    return np.abs(twist_at(points, x)) >= edge


def unit_length(points: Points, x: Array) -> Array:
    """Returns what to divide each residual by for z/L: L for an extension in nm, else 1."""
    return np.where(points.kind == ABSOLUTE, per_molecule(x, "L")[points.molecule], 1.0)


def _height_offset(points: Points, own: dict[str, Array]) -> Array:
    """Returns what the instrument adds to each point's height, in nm."""
    return own["z0"] + own["drift"] * points.time


def relative_to_length(points: Points, x: Array, values: Array) -> Array:
    """Returns the values with extensions as the rod's own z/L, free of offset and scale."""
    own = own_values(points, x)
    values = values - _height_offset(points, own) * points.per_nm
    values = np.where(points.kind == ABSOLUTE, values / own["L"], values)
    return np.where(points.kind == RELATIVE, values / own["scale"], values)


def evaluate(
    problem: Problem,
    points: Points,
    x: Array,
    names: Sequence[str] = (),
    *,
    guess: Array | None = None,
    cuts: bool = False,
    whole: bool = False,
) -> Evaluation:
    """Returns the model at each point, with its derivatives by `names`.

    Args:
        names: parameters. They may also hold "force" for the derivative by ln f, and "torque" for
            the torque itself, in kT.
        guess: a torque near each point's, in kT, from which the search for it starts.
        cuts: whether to find the cut that each point fails.
        whole: whether to go past buckling. With derivatives, the whole curve has no loops.
    """
    if points.size <= _CHUNK:
        return _evaluate_chunk(problem, points, x, names, guess, cuts, whole)
    columns: list[Array] = []
    for start in range(0, points.size, _CHUNK):
        rows = slice(start, start + _CHUNK)
        chunk_guess = None if guess is None else guess[rows]
        chunk = _evaluate_chunk(problem, points.take(rows), x, names, chunk_guess, cuts, whole)
        if not columns:
            columns = [np.empty((points.size, *array.shape[1:]), array.dtype) for array in chunk]
        for column, array in zip(columns, chunk, strict=True):
            column[rows] = array
    return Evaluation._make(columns)


class _Load(NamedTuple):
    """The force and the twist on the rod at each point, with the molecule's offsets applied."""

    force: Array  # pN, at which the rod is solved
    measured_force: Array  # the same, except where the force is fitted to the extension
    fits_force: bool  # whether it is at any point; see `traps`
    sigma: Array
    sigma_from_turns: Array  # the part of sigma that depends on L and turn0
    sigma_per_turn: Array
    length: Array  # nm
    height_offset: Array  # nm, from z0 and drift


class _Response(NamedTuple):
    """The solved rod at each point."""

    state: State
    coiled: Array | None = None  # for a whole curve
    # For a whole curve with derivatives. Those of a crown are computed only where they are needed.
    z_gradient: Gradient | None = None
    tau_gradient: Gradient | None = None


@np.errstate(all="ignore")
def _evaluate_chunk(
    problem: Problem,
    points: Points,
    x: Array,
    names: Sequence[str],
    guess: Array | None,
    cuts: bool,
    whole: bool,
) -> Evaluation:
    """Returns what `evaluate` does, for points that are few enough to be taken at once."""
    own = own_values(points, x)
    chain = chain_at(problem, x, own["L"], points.omega0)
    load = _load_on_rod(chain, points, own)
    if whole and names:
        chain = chain._replace(kappa=0)
    response = _solve_rod(chain, load, names, guess, whole)
    state, coiled = response.state, response.coiled

    predicted, slopes = _observe(chain, points, own, load, response, names)
    _add_direct_slopes(slopes, names, state, points)
    if load.fits_force:
        # The residual is one of force, written as the extension that it amounts to.
        by_force = points.compliance > 0
        equivalent = points.measured + points.compliance * (load.measured_force - load.force)
        predicted = np.where(by_force, equivalent, predicted)
        rod_compliance = load.length * extension_gradient(chain, state)["force"] / load.force
        slopes *= np.where(by_force, points.compliance / rod_compliance, 1)[:, None]

    cut: Index = np.zeros(points.size, dtype=np.int8)
    if cuts:
        limits = problem.settings.active_cuts
        failed = failures(chain, limits, state, coiled)
        # The range of forces applies as the file counts them.
        failed[FORCE_RANGE - 1] = limits.outside_forces(load.force + own["force0"])
        cut = first_failure(failed)
    if coiled is None:
        coiled = np.zeros(points.size, np.float32)
    return Evaluation(predicted, load.sigma, state.tau, cut, slopes, coiled)


def _load_on_rod(chain: Chain, points: Points, own: dict[str, Array]) -> _Load:
    """Returns the force and the sigma that the rod feels at each point, and the terms behind them.

    The force is the measured one less `force0`. In an optical trap, where `compliance` is set, it
    follows from the extension instead. `own` holds each point's per-molecule parameters.
    """
    length = own["L"]
    per_turn = np.where(points.relaxed, 0, points.sense / turns_per_sigma(points.omega0, length))
    from_turns = (points.turns - own["turn0"]) * per_turn
    sigma = points.sense * points.sigma + from_turns
    offset = _height_offset(points, own)
    measured_force = points.force - own["force0"]
    force = measured_force
    fits_force = bool(points.compliance.any())
    if fits_force:
        force_from_extension = force_at(chain, (points.measured - offset) / length, sigma)
        force = np.where(points.compliance > 0, force_from_extension, measured_force)
    return _Load(force, measured_force, fits_force, sigma, from_turns, per_turn, length, offset)


def _solve_rod(
    chain: Chain, load: _Load, names: Sequence[str], guess: Array | None, whole: bool
) -> _Response:
    """Returns the rod's extension and torque under this load: its crown, or its `whole` curve."""
    if whole and names:
        (state, coiled), straight = coexistence(chain, load.force, load.sigma)
        return _Response(state, coiled, *whole_gradients(chain, straight, coiled))
    if whole:
        state, coiled = whole_curve(chain, load.force, load.sigma)
        return _Response(state, coiled)
    state = respond(chain, load.force, load.sigma, guess)
    if "kappa" in names:
        state = with_loops(chain, state)
    return _Response(state)


def _observe(
    chain: Chain,
    points: Points,
    own: dict[str, Array],
    load: _Load,
    response: _Response,
    names: Sequence[str],
) -> tuple[Array, Array]:
    """Returns each point's predicted value, and the slopes that act on it through the rod.

    Every point is first taken for an extension. Torques and C_eff then overwrite their rows.
    """
    state = response.state
    points_of_kind = np.bincount(points.kind, minlength=CEFF + 1).tolist()
    slopes = np.zeros((points.size, len(names)))

    per_relative_extension = np.where(points.kind == ABSOLUTE, load.length, own["scale"])
    predicted = per_relative_extension * state.z + points.per_nm * load.height_offset
    if names and (points_of_kind[RELATIVE] or points_of_kind[ABSOLUTE]):
        gradient = response.z_gradient
        if gradient is None:
            gradient = extension_gradient(chain, state)
        _add_load_derivatives(gradient, load, names)
        for column, name in enumerate(names):
            if name in gradient:
                slopes[:, column] = per_relative_extension * gradient[name]

    if points_of_kind[TORQUE]:
        is_torque = points.kind == TORQUE
        predicted = np.where(is_torque, chain.kT * state.tau + own["torque0"], predicted)
        if names:
            gradient = response.tau_gradient
            if gradient is None:
                gradient = tau_gradient(chain, state)
            _add_load_derivatives(gradient, load, names)
            _overwrite_slopes(slopes, is_torque, names, gradient, chain.kT)

    if points_of_kind[CEFF]:
        is_ceff = points.kind == CEFF
        ceff, gradient = effective_stiffness(chain, load.force)
        predicted = np.where(is_ceff, ceff, predicted)
        _add_load_derivatives(gradient, load, names)
        _overwrite_slopes(slopes, is_ceff, names, gradient, 1.0)
    return predicted, slopes


def _add_load_derivatives(gradient: Gradient, load: _Load, names: Sequence[str]) -> None:
    """Adds to a gradient, by the chain rule, the parameters that act through sigma or the force."""
    if "sigma" in gradient:
        through_sigma = gradient["sigma"] * load.sigma_from_turns / load.length
        gradient["L"] = gradient.get("L", 0) - through_sigma
        if "turn0" in names:
            gradient["turn0"] = -gradient["sigma"] * load.sigma_per_turn
    if "force0" in names:
        gradient["force0"] = -gradient["force"] / load.force


def _overwrite_slopes(
    slopes: Array, rows: Mask, names: Sequence[str], gradient: Gradient, unit: float
) -> None:
    """Sets these rows of the slopes to `unit` times the gradient, and to 0 where it has no name."""
    for column, name in enumerate(names):
        np.copyto(slopes[:, column], unit * gradient.get(name, 0.0), where=rows)


def _add_direct_slopes(slopes: Array, names: Sequence[str], state: State, points: Points) -> None:
    """Adds the slopes of the parameters that stand between the rod and what is measured."""
    for name, kind, slope in (
        ("L", ABSOLUTE, state.z),
        ("scale", RELATIVE, state.z),
        ("torque0", TORQUE, 1),
    ):
        if name in names:
            slopes[:, names.index(name)] += np.where(points.kind == kind, slope, 0)
    if "torque" in names:
        slopes[:, names.index("torque")] = state.tau
    if "z0" in names:
        slopes[:, names.index("z0")] = points.per_nm
    if "drift" in names:
        slopes[:, names.index("drift")] = points.per_nm * points.time
