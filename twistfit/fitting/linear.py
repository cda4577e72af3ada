"""The linear algebra of a fit, in time proportional to the number of molecules.

A point depends on the shared parameters and on those of one molecule. So the Jacobian is kept
as one column per kind of parameter, and the normal equations are solved by eliminating each
molecule's own parameters first (a Schur complement).
"""

from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..settings.parameters import OWN, SHARED
from ..theory.terms import Array, Index, Mask
from .curve_effects import MODEL_ERROR, CurveEffects, products_by_group
from .problem import Priors, own_part, slot_name

_LISTED = 12  # up to this many free parameters, all of them get correlations and profiles


class Free:
    """The free parameters, arranged as the Jacobian's columns: shared ones, then own ones."""

    def __init__(self, mask: Mask) -> None:
        self.mask = mask
        self.slots: Index = np.flatnonzero(mask)
        kinds = np.asarray(own_part(mask).any(axis=0))
        self.own: Mask = own_part(mask)[:, kinds]  # [molecule, own column]
        self.shared = int(mask[: len(SHARED)].sum())
        flags = [*mask[: len(SHARED)].tolist(), *kinds.tolist()]
        self.names = [name for name, free in zip(SHARED + OWN, flags, strict=True) if free]

    def __len__(self) -> int:
        return len(self.slots)

    def without(self, slots: list[int]) -> "Free":
        """Returns the same parameters, less those at these places."""
        mask = self.mask.copy()
        mask[slots] = False
        return Free(mask)

    def with_own_columns(self, count: int) -> "Free":
        """Returns the layout of a Jacobian with so many more columns of each molecule's own."""
        wider = copy(self)
        wider.own = np.hstack([self.own, np.ones((len(self.own), count), bool)])
        return wider

    @property
    def listed(self) -> Index:
        """The slots that get correlations and profiles. Of many, only the shared ones do."""
        return self.slots if len(self) <= _LISTED else self.slots[: self.shared]

    def columns(self, molecule: Index) -> Index:
        """For each entry of a compact Jacobian, its free parameter; -1 where that is held."""
        own = np.where(self.own, self.own.cumsum().reshape(self.own.shape) + self.shared - 1, -1)
        shared = np.broadcast_to(np.arange(self.shared), (len(own), self.shared))
        places: Index = np.hstack([shared, own]).astype(np.int32)[molecule]
        return places


class PriorRows(NamedTuple):
    """The priors of the free parameters, as further rows of the compact Jacobian."""

    slots: Index
    molecule: Index
    slopes: Array
    error: Array  # in the weight of the row


def prior_rows(free: Free, priors: Priors) -> PriorRows:
    """In the order of the parameter vector."""
    weight = priors.weight * priors.stiffness
    slots = np.flatnonzero(free.mask & (weight > 0))
    molecule, slopes = np.zeros(len(slots), np.int32), np.zeros((len(slots), len(free.names)))
    for row, place in enumerate(slots.tolist()):
        name, own = slot_name(place)
        molecule[row], slopes[row, free.names.index(name)] = own or 0, weight[place]
    return PriorRows(slots, molecule, slopes, weight[slots] / priors.weight[slots])


def _inverse(matrix: Array) -> Array:
    """Of positive matrices whose rows differ widely in scale."""
    scale = matrix.diagonal(axis1=-2, axis2=-1) ** -0.5
    scales = scale[..., :, None] * scale[..., None, :]
    inverse: Array = np.linalg.inv(matrix * scales) * scales
    return inverse


class Covariance(NamedTuple):
    """All variances, and the full matrix of the leading parameters."""

    variance: Array
    leading: Array


class Linear:
    """A fit near its solution. `slopes` is the compact Jacobian, weighted and whitened.

    Priors are rows after the points'. Arguments may leave them out, and so do results by point.
    """

    def __init__(
        self,
        slopes: Array,
        molecule: Index,
        free: Free,
        priors: PriorRows | None = None,
        effects: CurveEffects | None = None,
    ) -> None:
        self.points, self.priors, self.effects = len(molecule), priors, effects
        if priors is not None and len(priors.slopes):
            slopes = np.concatenate([slopes, priors.slopes])
            molecule = np.concatenate([molecule, priors.molecule])
        self.free, self.molecule, self.count = free, molecule, len(free.own)
        shared, self.own = slopes[:, : free.shared], slopes[:, free.shared :] * free.own[molecule]
        block = self._sums(self.own, self.own) + ~free.own[:, None] * np.eye(free.own.shape[1])
        self.own_inverse = _inverse(block)
        # How each molecule's own parameters follow a change in the shared ones, negated.
        self.follow = self.own_inverse @ self._sums(self.own, shared)
        self.reduced = shared - self._spread(self.follow)
        self.shared_inverse = _inverse(self.reduced.T @ self.reduced)

    def _sums(self, left: Array, right: Array) -> Array:
        return products_by_group(left, right, self.molecule, self.count)

    def _spread(self, matrices: Array, own: Array | None = None, of: Index | None = None) -> Array:
        """The own columns, or those of other rows, times a matrix for each molecule."""
        own, of = (self.own, self.molecule) if own is None or of is None else (own, of)
        product: Array = (
            own @ matrices[0] if self.count == 1 else np.einsum("nk,nkg->ng", own, matrices[of])
        )
        return product

    def _padded(self, rows: Array, value: float | Array = 0.0) -> Array:
        missing = len(self.molecule) - len(rows)
        return (
            np.concatenate([rows, np.full((missing, *rows.shape[1:]), value)]) if missing else rows
        )

    def _solve(self, changes: Array) -> tuple[Array, Array]:
        own = self.own_inverse @ self._sums(self.own, changes)
        return self.shared_inverse @ (self.reduced.T @ changes), own

    def response(self, changes: Array) -> Array:
        """How the free parameters move when each column is added to the weighted data."""
        shared, own = self._solve(self._padded(changes))
        return np.vstack([shared, (own - self.follow @ shared)[self.free.own]])

    def unexplained(self, changes: Array) -> Array:
        """The part of each column that no change of the parameters can imitate; priors too."""
        changes = self._padded(changes)
        shared, own = self._solve(changes)
        rest: Array = changes - self.reduced @ shared - self._spread(own)
        return rest

    def leverage(self) -> Array:
        """Each point's share of the free parameters; with the priors', they sum to their number."""
        own = (self._spread(self.own_inverse) * self.own).sum(axis=1)
        total: Array = own + ((self.reduced @ self.shared_inverse) * self.reduced).sum(axis=1)
        return total[: self.points]

    def leverage_of(self, rows: Array, molecule: Index) -> Array:
        """The variance of the fitted value of any rows of a compact Jacobian."""
        shared, own = rows[:, : self.free.shared], rows[:, self.free.shared :]
        own = own * self.free.own[molecule]
        reduced = shared - self._spread(self.follow, own, molecule)
        variance: Array = (self._spread(self.own_inverse, own, molecule) * own).sum(axis=1)
        variance += ((reduced @ self.shared_inverse) * reduced).sum(axis=1)
        return variance

    @property
    def slopes(self) -> Array:
        """The points' rows of the compact Jacobian."""
        return np.hstack([self.reduced + self._spread(self.follow), self.own])[: self.points]

    def noisy(self, columns: Array, variance: Array) -> Array:
        """The covariance of the residuals times these columns.

        `variance` multiplies that of each point's own noise, and not that of the curves' effects.
        """
        product: Array = columns * variance[:, None]
        if self.effects is not None:
            own = columns[: self.points]
            more = self.effects.whiten(own) * (variance[: self.points, None] - 1)
            product[: self.points] = own + self.effects.whiten(more)
        return product

    def statistical(self, columns: Array, variance: Array) -> Array:
        """Returns `noisy` without the model's error, which weighs the curves but is systematic."""
        product = self.noisy(columns, variance)
        if self.effects is not None:
            whitened = self.effects.whiten(columns[: self.points])
            model = self.effects.covariance_of(MODEL_ERROR, whitened)
            product[: self.points] -= self.effects.whiten(model)
        return product

    def influence(self) -> Array:
        """How far each shared parameter moves for each point's residual, as [point, parameter]."""
        return self.reduced[: self.points] @ self.shared_inverse

    @cached_property
    def prior_response(self) -> Array:
        """How the free parameters move when all priors of each kind move by their errors."""
        changes = np.zeros((len(self.molecule), len(self.free.names)))
        if self.priors is not None:
            changes[self.points :] = (self.priors.slopes > 0) * self.priors.error[:, None]
        return self.response(changes)

    def prior_shifts(self, changes: Array) -> Array:
        """How the free parameters move when the priors' values move by each of these vectors."""
        rows = np.zeros((len(self.molecule), len(changes)))
        if self.priors is not None:
            rows[self.points :] = (self.priors.slopes.sum(axis=1) * changes[:, self.priors.slots]).T
        return self.response(rows)

    def covariance(self, variance: Array, leading: int, with_model: bool = False) -> Covariance:
        """Returns the sandwich estimate for weighted residuals of this variance.

        The model's error at low force is left out of it, unless `with_model` is set.
        """
        free, size = self.free, self.free.shared
        noisy = self.noisy if with_model else self.statistical
        variance = self._padded(variance, 1.0 if self.priors is None else self.priors.error**2)
        influence = self.reduced @ self.shared_inverse
        shared = influence.T @ noisy(influence, variance)
        own = noisy(self.own, variance)
        within = self.own_inverse @ self._sums(own, self.own) @ self.own_inverse
        across = np.vstack([0 * shared, (self.own_inverse @ self._sums(own, influence))[free.own]])
        follow = np.vstack([-np.eye(size), self.follow[free.own]])
        diagonal = ((follow @ shared - 2 * across) * follow).sum(axis=1)
        diagonal[size:] += np.einsum("mkk->mk", within)[free.own]
        follow, across = follow[:leading], across[:leading]
        matrix = follow @ shared @ follow.T - across @ follow.T - follow @ across.T
        molecule, column = (index[: leading - size] for index in np.nonzero(free.own))
        same = molecule[:, None] == molecule
        matrix[size:, size:] += same * within[molecule[:, None], column[:, None], column]
        return Covariance(np.maximum(diagonal, 0), matrix)
