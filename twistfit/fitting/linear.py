"""The linear algebra of a fit, in time proportional to the number of molecules.

A point depends on the shared parameters and on those of one molecule. So the Jacobian is kept
compact, as [S, O]: S has a column for each shared parameter, and O has one for each kind of own
parameter, which in each row stands for that row's molecule.

The normal equations are solved by block elimination. Each molecule's own parameters are eliminated
first, which leaves a small system for the shared ones (the Schur complement):

    follow  = (O'O)^-1 O'S      for each molecule
    reduced = S - O follow
    shared  = (reduced' reduced)^-1 reduced' r
    own     = (O'O)^-1 O'r - follow shared

Here r are the weighted residuals, and the last two lines are the least-squares changes.
"""

from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..settings.parameters import PER_MOLECULE, SHARED
from ..theory.terms import Array, Index, Mask
from .curve_effects import MODEL_ERROR, CurveEffects, products_by_group
from .problem import Priors, own_part, slot_name

_MOST_LISTED = 12  # up to this many free parameters, all of them get correlations and profiles


class Free:
    """The free parameters, and how they map to the columns of the compact Jacobian.

    Attributes:
        mask: which parameters are free, along the parameter vector.
        slots: their places in that vector.
        names: the columns of the compact Jacobian, the shared ones first.
        shared: the number of shared columns.
        own: for which molecules each own column is free, as [molecule, own column].
    """

    def __init__(self, mask: Mask) -> None:
        shared_is_free = mask[: len(SHARED)]
        own_is_free = np.asarray(own_part(mask).any(axis=0))  # for any molecule
        has_column = [*shared_is_free.tolist(), *own_is_free.tolist()]
        self.mask = mask
        self.slots: Index = np.flatnonzero(mask)
        self.names = [
            name for name, free in zip(SHARED + PER_MOLECULE, has_column, strict=True) if free
        ]
        self.shared = int(shared_is_free.sum())
        self.own: Mask = own_part(mask)[:, own_is_free]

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
        return self.slots if len(self) <= _MOST_LISTED else self.slots[: self.shared]

    def columns(self, molecule: Index) -> Index:
        """Returns, for each entry of a compact Jacobian, its column in the full one; -1 if held.

        `molecule` gives the molecule of each row.
        """
        own = np.where(self.own, self.own.cumsum().reshape(self.own.shape) + self.shared - 1, -1)
        shared = np.broadcast_to(np.arange(self.shared), (len(own), self.shared))
        columns: Index = np.hstack([shared, own]).astype(np.int32)[molecule]
        return columns


class PriorRows(NamedTuple):
    """The priors of the free parameters, as further rows of the compact Jacobian."""

    slots: Index
    molecule: Index  # 0 for a shared parameter
    slopes: Array
    error: Array  # of the weighted row: 1, or more for a prior that was made stiff


def prior_rows(free: Free, priors: Priors) -> PriorRows:
    """Returns a row for each free parameter that has a prior, in the order of the vector."""
    weight = priors.weight * priors.stiffness
    slots = np.flatnonzero(free.mask & (weight > 0))
    molecule = np.zeros(len(slots), np.int32)
    slopes = np.zeros((len(slots), len(free.names)))
    for row, place in enumerate(slots.tolist()):
        name, owner = slot_name(place)
        if owner is not None:
            molecule[row] = owner
        slopes[row, free.names.index(name)] = weight[place]
    return PriorRows(slots, molecule, slopes, weight[slots] / priors.weight[slots])


def _equilibrated_inverse(matrix: Array) -> Array:
    """Returns the inverse of a positive definite matrix, or of each in a stack.

    The rows differ widely in scale, so the diagonal is scaled to 1 first.
    """
    scale = matrix.diagonal(axis1=-2, axis2=-1) ** -0.5
    scales = scale[..., :, None] * scale[..., None, :]
    inverse: Array = np.linalg.inv(matrix * scales) * scales
    return inverse


def _times_by_molecule(rows: Array, matrices: Array, molecule: Index) -> Array:
    """Returns each row times the matrix of that row's molecule."""
    if len(matrices) == 1:
        product: Array = rows @ matrices[0]
    else:
        product = np.einsum("nk,nkg->ng", rows, matrices[molecule])
    return product


class Covariance(NamedTuple):
    """The variances of all free parameters, and the full matrix of the leading ones."""

    variance: Array
    leading: Array


class Linear:
    """A fit linearised about its solution, with the normal equations factorised.

    `slopes` is the compact Jacobian, weighted and whitened. The priors are rows after the points'.
    An argument that has a row for each point may leave out the rows of the priors.

    Attributes (see the module's docstring for the symbols):
        own: O, with zeros where a molecule's parameter is held.
        own_inverse: (O'O)^-1, for each molecule.
        follow: how each molecule's own parameters follow a change in the shared ones, negated.
        reduced: the shared columns, less what the own parameters can imitate of them.
        shared_inverse: the covariance of the shared parameters, if the weights are right.
    """

    def __init__(
        self,
        slopes: Array,
        molecule: Index,
        free: Free,
        priors: PriorRows | None = None,
        effects: CurveEffects | None = None,
    ) -> None:
        self.free = free
        self.priors = priors
        self.effects = effects
        self.point_count = len(molecule)
        if priors is not None and len(priors.slopes):
            slopes = np.concatenate([slopes, priors.slopes])
            molecule = np.concatenate([molecule, priors.molecule])
        self.molecule = molecule

        shared = slopes[:, : free.shared]
        self.own = slopes[:, free.shared :] * free.own[molecule]
        # A held parameter has an empty column. A 1 on the diagonal keeps its block invertible.
        ones_for_held = ~free.own[:, None] * np.eye(free.own.shape[1])
        self.own_inverse = _equilibrated_inverse(self._products(self.own, self.own) + ones_for_held)
        self.follow = self.own_inverse @ self._products(self.own, shared)
        self.reduced = shared - self._own_times(self.follow)
        self.shared_inverse = _equilibrated_inverse(self.reduced.T @ self.reduced)

    def _products(self, left: Array, right: Array) -> Array:
        """Returns left' right over the rows of each molecule."""
        return products_by_group(left, right, self.molecule, len(self.free.own))

    def _own_times(self, matrices: Array) -> Array:
        """Returns O times a matrix for each molecule."""
        return _times_by_molecule(self.own, matrices, self.molecule)

    def _with_prior_rows(self, rows: Array, value: float | Array = 0.0) -> Array:
        """Returns these rows, followed by `value` for the priors if their rows are missing."""
        missing = len(self.molecule) - len(rows)
        if not missing:
            return rows
        return np.concatenate([rows, np.full((missing, *rows.shape[1:]), value)])

    def _solve(self, changes: Array) -> tuple[Array, Array]:
        """Returns how the shared parameters respond, and how the own ones would without them."""
        own_alone = self.own_inverse @ self._products(self.own, changes)
        shared = self.shared_inverse @ (self.reduced.T @ changes)
        return shared, own_alone

    def response(self, changes: Array) -> Array:
        """Returns how the free parameters move when each column is added to the weighted data."""
        shared, own_alone = self._solve(self._with_prior_rows(changes))
        own = own_alone - self.follow @ shared
        return np.vstack([shared, own[self.free.own]])

    def unexplained(self, changes: Array) -> Array:
        """Returns the part of each column that no change of the parameters can imitate.

        The result has the rows of the priors too.
        """
        changes = self._with_prior_rows(changes)
        shared, own_alone = self._solve(changes)
        remainder: Array = changes - self.reduced @ shared - self._own_times(own_alone)
        return remainder

    def leverage(self) -> Array:
        """Returns each point's leverage, the diagonal of the hat matrix.

        Together with those of the priors, they sum to the number of free parameters.
        """
        return self._fitted_variance(self.own, self.reduced, self.molecule)[: self.point_count]

    def leverage_of(self, rows: Array, molecule: Index) -> Array:
        """Returns the variance of the fitted value of any rows of a compact Jacobian."""
        shared = rows[:, : self.free.shared]
        own = rows[:, self.free.shared :] * self.free.own[molecule]
        reduced = shared - _times_by_molecule(own, self.follow, molecule)
        return self._fitted_variance(own, reduced, molecule)

    def _fitted_variance(self, own: Array, reduced: Array, molecule: Index) -> Array:
        """Returns the variance of the fitted value of rows with these own and reduced columns."""
        variance: Array = (_times_by_molecule(own, self.own_inverse, molecule) * own).sum(axis=1)
        variance += ((reduced @ self.shared_inverse) * reduced).sum(axis=1)
        return variance

    @property
    def slopes(self) -> Array:
        """The points' rows of the compact Jacobian."""
        shared = self.reduced + self._own_times(self.follow)
        return np.hstack([shared, self.own])[: self.point_count]

    def residual_covariance_times(self, columns: Array, variance: Array) -> Array:
        """Returns the covariance matrix of the whitened residuals, times these columns.

        `variance` multiplies that of each point's own noise, and not that of the curves' effects.
        """
        product: Array = columns * variance[:, None]
        if self.effects is not None:
            # V^(-1/2) (V + excess) V^(-1/2) = 1 + V^(-1/2) excess V^(-1/2)
            at_points = columns[: self.point_count]
            excess = self.effects.whiten(at_points) * (variance[: self.point_count, None] - 1)
            product[: self.point_count] = at_points + self.effects.whiten(excess)
        return product

    def statistical_covariance_times(self, columns: Array, variance: Array) -> Array:
        """Returns the residuals' covariance matrix without the model's error, times these columns.

        That error weighs the curves, but it is systematic.
        """
        product = self.residual_covariance_times(columns, variance)
        if self.effects is not None:
            whitened = self.effects.whiten(columns[: self.point_count])
            model_error = self.effects.covariance_of(MODEL_ERROR, whitened)
            product[: self.point_count] -= self.effects.whiten(model_error)
        return product

    def influence(self) -> Array:
        """Returns how far each point's residual moves each shared parameter, a row per point."""
        return self.reduced[: self.point_count] @ self.shared_inverse

    @cached_property
    def prior_response(self) -> Array:
        """How the free parameters move when all priors of each kind move by their errors."""
        changes = np.zeros((len(self.molecule), len(self.free.names)))
        if self.priors is not None:
            changes[self.point_count :] = (self.priors.slopes > 0) * self.priors.error[:, None]
        return self.response(changes)

    def prior_shifts(self, changes: Array) -> Array:
        """Returns how the free parameters move when the priors' values move by each vector."""
        rows = np.zeros((len(self.molecule), len(changes)))
        if self.priors is not None:
            weight = self.priors.slopes.sum(axis=1)  # each row has one entry
            rows[self.point_count :] = (weight * changes[:, self.priors.slots]).T
        return self.response(rows)

    def covariance(self, variance: Array, leading: int, with_model: bool = False) -> Covariance:
        """Returns the sandwich estimate of the parameters' covariance.

        `variance` is that of each weighted residual, and the full matrix covers the first
        `leading` free parameters. The model's error at low force is left out, unless `with_model`.
        """
        free = self.free
        shared, own_alone, cross = self._sandwiches(variance, with_model)
        # Every free parameter is its part alone, less `follow` times the shared parameters. A
        # shared one has no part alone, and follows itself.
        follow = np.vstack([-np.eye(free.shared), self.follow[free.own]])
        cross = np.vstack([0 * shared, cross[free.own]])

        diagonal = ((follow @ shared - 2 * cross) * follow).sum(axis=1)
        diagonal[free.shared :] += np.einsum("mkk->mk", own_alone)[free.own]

        follow, cross = follow[:leading], cross[:leading]
        matrix = follow @ shared @ follow.T - cross @ follow.T - follow @ cross.T
        molecule, column = (index[: leading - free.shared] for index in np.nonzero(free.own))
        same_molecule = molecule[:, None] == molecule
        own_block = own_alone[molecule[:, None], column[:, None], column]
        matrix[free.shared :, free.shared :] += same_molecule * own_block
        return Covariance(np.maximum(diagonal, 0), matrix)

    def _sandwiches(self, variance: Array, with_model: bool) -> tuple[Array, Array, Array]:
        """Returns the covariances of the two results of `_solve`, and the one between them.

        They are that of the shared parameters; that of the own ones alone, as [molecule, own, own];
        and the cross term, as [molecule, own, shared].
        """
        covariance_times = (
            self.residual_covariance_times if with_model else self.statistical_covariance_times
        )
        prior_variance = 1.0 if self.priors is None else self.priors.error**2
        variance = self._with_prior_rows(variance, prior_variance)
        influence = self.reduced @ self.shared_inverse
        shared = influence.T @ covariance_times(influence, variance)
        noisy_own = covariance_times(self.own, variance)
        own_alone = self.own_inverse @ self._products(noisy_own, self.own) @ self.own_inverse
        cross = self.own_inverse @ self._products(noisy_own, influence)
        return shared, own_alone, cross
