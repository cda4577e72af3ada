"""Where each bead's hat has its top, read off the curve without the theory.

At 0.25 to 0.4 pN the theory holds for few points or none, but the top is sharp.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...curves.grouping import group_points, members
from ...curves.landmarks import hat
from ...curves.pieces import Averages, Landmark, averaged
from ...curves.symmetry import axis_of
from ...errors import DataError
from ...fitting.evaluation import unit_length
from ...fitting.gathering import by_name
from ...fitting.problem import ABSOLUTE, Points, Problem, slot
from ...fitting.start import build_problem
from ...inputs.conditions import Condition
from ...measurements.dataset import Dataset
from ...settings import Settings
from ...theory.rod import turns_per_sigma
from ...uncertainty.changes import Sample

_HIGHEST_FORCE = 1.2  # pN; above it twist-stretch coupling moves the top by turns
_SYMMETRIC_UP_TO = 0.45  # pN; above it the underwound side begins to melt
# In sigma. Twist-stretch coupling tilts a hat, which moves its axis by twice this. How far depends
# on the rod and on the range of turns, so a part of it differs between conditions.
_TILT = 3e-5
TILT = "tilt"  # that source of error


class Top(NamedTuple):
    """Two readings of it, in the file's turns. Only like ones may be subtracted."""

    axis: Sample | None  # of the hat's symmetry
    crown: Sample | None  # its highest point


def _drift(problem: Problem) -> float:
    """As z/L over the run, unless it was removed or the user has stated it."""
    settings, (name,) = problem.settings, problem.molecules
    removed = all(data.reduction and data.reduction.drift_removed for data in problem.datasets)
    if removed or {"drift", f"drift[{name}]"} & {*settings.fix}:
        return 0.0
    return settings.errors.drift / float(problem.start[slot("L")])


def _read(problem: Problem, points: Points, force: float) -> Top:
    """Of one curve."""
    per_sigma = float(turns_per_sigma(points.omega0[0], problem.start[slot("L")]))
    turns, sense = points.turns + points.sigma * per_sigma, float(points.sense[0])
    height, match = points.measured / unit_length(points, problem.start), problem.matches[0]
    # The rules that tell a hat's sides apart count sigma from about its top.
    middle = match.top if match else float(turns[height.argmax()])
    sigma, weight = (
        sense * (turns - middle) / per_sigma,
        (points.spread.mean() / points.spread) ** 2,
    )
    curve = averaged(sigma, height, weight)
    drifted = averaged(sigma, height + _drift(problem) * points.time, weight)

    def crown(curve: Averages) -> Landmark | None:
        return hat(curve, np.finfo(float).eps.item(), force).top_sigma

    def in_turns(place: Landmark | None, moved: Landmark | None) -> Sample | None:
        if place is None:
            return None
        drift = sense * ((moved or place).value - place.value)
        shifts = {"drift": per_sigma * drift, TILT: per_sigma * _TILT}
        value = middle + sense * per_sigma * place.value
        return Sample(value, per_sigma * place.error, len(curve.x) / 2, shifts)

    top = crown(curve)
    axis = moved = None
    if force <= _SYMMETRIC_UP_TO and (top or (match and match.both_sides)):
        axis = axis_of(curve, top.value if top else 0.0)
        moved = axis and axis_of(drifted, axis.value, lopsided=0)
    return Top(in_turns(axis, moved), in_turns(top, crown(drifted) if _drift(problem) else top))


def top_of(datasets: Sequence[Dataset], settings: Settings) -> Top | None:
    """From the lowest force that shows one. A double tether has none."""
    try:
        problem = build_problem(datasets, settings)
    except DataError:
        return None
    points = problem.points.take((problem.points.kind <= ABSOLUTE) & ~problem.points.outlier)
    if not points.size or ((match := problem.matches[0]) and match.tent):
        return None
    _, setting, forces = group_points(points.force, points.turns + points.sigma)
    for own, force in zip(members(setting), forces.tolist(), strict=True):
        if force <= _HIGHEST_FORCE and any(top := _read(problem, points.take(own), force)):
            return top
    return None


def tops_of(condition: Condition) -> dict[str, Top]:
    """By bead, for those that show one."""
    beads = by_name(condition.datasets).items()
    return {bead: top for bead, own in beads if (top := top_of(own, condition.settings))}
