"""Tells the force of a stretching curve from the force at which a hat was measured."""

import numpy as np

from ...theory.terms import Array, Mask

_LEAST_SPAN = 1.5  # of a stretching curve's forces; the force of a hat jitters by far less
_FEWEST_STEPS = 3  # two may be the borders between three hats
_MOST_ROWS_PER_STEP = 4  # a stretching curve may repeat each force; a hat has far more rows
_STEADY = 2 / 3  # of a sweep's steps go the way of the one before; in random order a third do


def spans_forces(force: Array) -> bool:
    """Returns whether these forces differ by more than the jitter of a single one."""
    force = force[force > 0]
    return bool(force.size and force.max() > _LEAST_SPAN * force.min())


def _goes_on(values: Array) -> Mask:
    """Returns, for each step between rows, whether it goes the way of the last change."""
    steps = np.sign(np.diff(values))
    changes = np.flatnonzero(steps)
    onward = np.zeros(len(steps), dtype=bool)
    onward[changes[1:]] = steps[changes[1:]] == steps[changes[:-1]]
    return onward


def is_swept(force: Array, twist: Array | None = None) -> bool:
    """Returns whether the force rises or falls from row to row, as in a stretching curve.

    If `twist` is given, it must move on in the same rows. No experiment does that, so the two
    columns then belong to different tables.
    """
    filled = np.isfinite(force) if twist is None else np.isfinite(force) & np.isfinite(twist)
    force = force[filled]
    steps = np.count_nonzero(np.diff(force))
    if steps < max(_FEWEST_STEPS, len(force) / _MOST_ROWS_PER_STEP - 1):
        return False
    onward = _goes_on(force)
    if twist is not None:
        onward &= _goes_on(twist[filled])
    return spans_forces(force) and bool(onward.sum() > _STEADY * (steps - 1))


def stretching_rows(force: Array, twist: Array) -> Mask:
    """Returns the rows of a stretching curve that stands among hats, with its twist left empty."""
    empty = np.isnan(twist)
    found = np.zeros(len(twist), dtype=bool)
    edges = np.flatnonzero(np.diff(empty, prepend=False, append=False))
    for start, stop in edges.reshape(-1, 2).tolist():
        # A lone twist above the gap may be meant for all its rows, as a merged cell is.
        follows_hat = start >= 2 and not empty[start - 2]
        if stop - start > _FEWEST_STEPS and (start == 0 or follows_hat):
            found[start:stop] = is_swept(force[start:stop])
    return found
