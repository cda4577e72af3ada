"""What the rod predicts for each point of a fit, in the point's own unit, with derivatives."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..settings.parameters import OWN, SHARED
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
    RELATIVE,
    TORQUE,
    Points,
    Problem,
    own_part,
    per_molecule,
)

_CHUNK = 16_384  # points at a time, which bounds the memory and stays in cache


class Evaluation(NamedTuple):
    """One entry per point. `slopes` has a column for each name that was asked for."""

    predicted: Array
    sigma: Array
    tau: Array
    cut: Index
    slopes: Array
    coiled: Array

    def take(self, which: Index | slice) -> "Evaluation":
        """For some of the points."""
        return Evaluation._make([column[which] for column in self])


def chain_at(problem: Problem, x: Array, L: float | Array, omega0: float | Array) -> Chain:
    """The rod with the shared parameters of this vector."""
    shared = dict(zip(SHARED, x[: len(SHARED)].tolist(), strict=True))
    return problem.chain._replace(**shared, L=L, omega0=omega0)


def own_values(points: Points, x: Array) -> dict[str, Array]:
    """By name, the value that each point's molecule has of each of its own parameters."""
    return dict(zip(OWN, own_part(x).T.take(points.molecule, axis=1), strict=True))


def twist_at(points: Points, x: Array) -> Array:
    """Each point's sigma."""
    own = own_values(points, x)
    turns = np.where(points.relaxed, 0, points.turns - own["turn0"])
    sigma: Array = points.sense * (points.sigma + turns / turns_per_sigma(points.omega0, own["L"]))
    return sigma


def past_the_crown(problem: Problem, x: Array) -> Mask:
    """Returns where the points of a problem fail the buckling cut."""
    points, margin = problem.points, problem.settings.cuts.buckling_margin
    force = points.force - per_molecule(x, "force0")[points.molecule]
    edge = crown_edge(chain_at(problem, x, np.inf, points.omega0), margin, force)
    return np.abs(twist_at(points, x)) >= edge


def unit_length(points: Points, x: Array) -> Array:
    """What turns a residual into z/L: the molecule's L for an absolute extension, else 1."""
    return np.where(points.kind == ABSOLUTE, per_molecule(x, "L")[points.molecule], 1.0)


def relative_to_length(points: Points, x: Array, values: Array) -> Array:
    """Extensions as the rod's own z/L, without offset or scale. Other values stay as they are."""
    own = own_values(points, x)
    values = values - (own["z0"] + own["drift"] * points.time) * points.per_nm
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

    `guess` is a nearby torque. `whole` goes past buckling; with derivatives, it has no loops.
    Besides parameters, `names` may hold "force" for the derivative by ln f, and "torque" for the
    torque itself, in kT.
    """
    if points.size <= _CHUNK:
        return _evaluate(problem, points, x, names, guess, cuts, whole)
    joined = None
    for start in range(0, points.size, _CHUNK):
        part = slice(start, start + _CHUNK)
        near = None if guess is None else guess[part]
        piece = _evaluate(problem, points.take(part), x, names, near, cuts, whole)
        if joined is None:
            joined = [np.empty((points.size, *array.shape[1:]), array.dtype) for array in piece]
        for column, array in zip(joined, piece, strict=True):
            column[part] = array
    return Evaluation._make(joined or ())


@np.errstate(all="ignore")
def _evaluate(
    problem: Problem,
    points: Points,
    x: Array,
    names: Sequence[str],
    guess: Array | None,
    cuts: bool,
    whole: bool,
) -> Evaluation:
    own = own_values(points, x)
    length = own["L"]
    chain = chain_at(problem, x, length, points.omega0)
    kinds = np.bincount(points.kind, minlength=CEFF + 1).tolist()
    force = points.force - own["force0"]
    per_turn = np.where(points.relaxed, 0, points.sense / turns_per_sigma(points.omega0, length))
    from_turns = (points.turns - own["turn0"]) * per_turn
    sigma = points.sense * points.sigma + from_turns
    offset = own["z0"] + own["drift"] * points.time
    read_force = force
    if inverted := points.compliance.any():
        force = np.where(
            points.compliance > 0,
            force_at(chain, (points.measured - offset) / length, sigma),
            force,
        )
    flank, coiled = None, None
    if whole and names:
        chain = chain._replace(kappa=0)
        (state, coiled), straight = coexistence(chain, force, sigma)
        flank = whole_gradients(chain, straight, coiled)
    elif whole:
        state, coiled = whole_curve(chain, force, sigma)
    else:
        state = respond(chain, force, sigma, guess)
        if "kappa" in names:
            state = with_loops(chain, state)

    absolute = points.kind == ABSOLUTE
    factor = np.where(absolute, length, own["scale"])
    predicted = factor * state.z + points.per_nm * offset
    slopes = np.zeros((points.size, len(names)))

    def fill(gradient: Gradient, times: Array | float, kind: int | None) -> None:
        of_kind = points.kind == kind
        if "sigma" in gradient:
            gradient["L"] = gradient.get("L", 0) - gradient["sigma"] * from_turns / length
            if "turn0" in names:
                gradient["turn0"] = -gradient["sigma"] * per_turn
        if "force0" in names:
            gradient["force0"] = -gradient["force"] / force
        for column, name in enumerate(names):
            if kind is not None:
                np.copyto(slopes[:, column], times * gradient.get(name, 0.0), where=of_kind)
            elif name in gradient:
                slopes[:, column] = times * gradient[name]

    if names and (kinds[RELATIVE] or kinds[ABSOLUTE]):
        fill(flank[0] if flank else extension_gradient(chain, state), factor, None)
    if kinds[TORQUE]:
        predicted = np.where(
            points.kind == TORQUE, chain.kT * state.tau + own["torque0"], predicted
        )
        if names:
            fill(flank[1] if flank else tau_gradient(chain, state), chain.kT, TORQUE)
    if kinds[CEFF]:
        ceff, gradient = effective_stiffness(chain, force)
        predicted = np.where(points.kind == CEFF, ceff, predicted)
        fill(gradient, 1.0, CEFF)
    _add_direct_slopes(slopes, names, state, points)
    if inverted:
        # The residual is one of force, written as the extension that it amounts to.
        by_force = points.compliance > 0
        predicted = np.where(
            by_force, points.measured + points.compliance * (read_force - force), predicted
        )
        slope = length * extension_gradient(chain, state)["force"] / force
        slopes *= np.where(by_force, points.compliance / slope, 1)[:, None]
    cut: Index = np.zeros(points.size, dtype=np.int8)
    if cuts:
        limits = problem.settings.active_cuts
        failed = failures(chain, limits, state, coiled)
        failed[0] = limits.outside_forces(force + own["force0"])  # as the file counts them
        cut = first_failure(failed)
    coiled = np.zeros(points.size, np.float32) if coiled is None else coiled
    return Evaluation(predicted, sigma, state.tau, cut, slopes, coiled)


def _add_direct_slopes(slopes: Array, names: Sequence[str], state: State, points: Points) -> None:
    """These stand between the rod and what is measured."""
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
