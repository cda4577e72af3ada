"""All points of a fit in flat arrays, and all its parameters in one vector.

The vector holds the SHARED parameters, then the PER_MOLECULE ones of each molecule in turn.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cache
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..curves.outliers import Sweeps, suspects, sweeps
from ..curves.template import TemplateMatch
from ..measurements.dataset import OBSERVABLES, Dataset
from ..settings import Settings
from ..settings.parameters import PARAMETERS, PER_MOLECULE, SHARED, Name
from ..theory.cuts import CUT_NAMES
from ..theory.rod import Chain
from ..theory.terms import Array, Index, Mask

if TYPE_CHECKING:
    from .identifiability import Reason

# The values of `Points.kind`. The extensions come first, so `kind <= ABSOLUTE` selects both.
RELATIVE, ABSOLUTE, TORQUE, CEFF = range(len(OBSERVABLES))
# Relative and absolute extensions are one family: both are compared in z/L.
FAMILIES = ("extension", "torque", "ceff")
FAMILY_OF = np.array([0, 0, 1, 2], dtype=np.int8)  # by kind

# Why a point was not used. Its cut code is the place here plus one, and 0 means used.
CUTS = (*CUT_NAMES, "outlier")
FORCE_RANGE, NO_VALUE, BUCKLING = (CUTS.index(name) + 1 for name in ("force", "K2", "buckling"))
OUTLIER = len(CUTS)

_Entry = TypeVar("_Entry", bound=np.generic)


def with_first_failures(cut: Index, first_failure: Index) -> Index:
    """Returns the cut codes, with BUCKLING replaced by the first cut that the point fails.

    A selection marks all points past the crown's edge as buckled, without evaluating the model
    there. `first_failure` are the codes from an evaluation of every point.
    """
    return np.where((cut == BUCKLING) & (first_failure != 0), first_failure, cut)


def slot(name: str, molecule: int = 0) -> int:
    """Returns a parameter's place in the vector."""
    if name in SHARED:
        return SHARED.index(name)
    return len(SHARED) + len(PER_MOLECULE) * molecule + PER_MOLECULE.index(name)


def slot_name(place: int) -> tuple[str, int | None]:
    """Returns the name of the parameter at this place, and its molecule, or None if shared."""
    if place < len(SHARED):
        return SHARED[place], None
    molecule, column = divmod(place - len(SHARED), len(PER_MOLECULE))
    return PER_MOLECULE[column], molecule


def own_part(vector: NDArray[_Entry]) -> NDArray[_Entry]:
    """Returns a view of the molecules' own entries of a vector, as [molecule, parameter]."""
    return vector[len(SHARED) :].reshape(-1, len(PER_MOLECULE))


def per_molecule(vector: NDArray[_Entry], name: str) -> NDArray[_Entry]:
    """Returns a view of the entries of a per-molecule parameter, one for each molecule."""
    return vector[slot(name) :: len(PER_MOLECULE)]


@cache
def bounds(molecules: int) -> tuple[Array, Array]:
    """Returns the lowest and the highest allowed parameter vector, for so many molecules."""
    ends = np.array(
        [PARAMETERS[name].bounds for name in SHARED + PER_MOLECULE * molecules], dtype=float
    )
    ends.flags.writeable = False
    return ends[:, 0], ends[:, 1]


class Points(NamedTuple):
    """The measured points of a fit, as columns with one entry per point.

    Of `sigma` and `turns`, the one that a file lacks is zero.
    """

    dataset: Index
    molecule: Index
    curve: Index  # numbered through all Datasets
    kind: Index  # RELATIVE, ABSOLUTE, TORQUE or CEFF
    force: Array  # pN
    sigma: Array
    turns: Array
    sense: Array  # -1 where the file counts underwinding as positive, else 1
    omega0: Array  # 1/nm, the helical rate that the file's sigma was computed with
    measured: Array  # in the point's own unit: z/L, nm, pN nm or nm, by kind
    spread: Array  # the error bar if `has_error`, else a relative one, mostly 1
    has_error: Mask
    redundancy: Array  # 0 unless the point is a block of a raw trace
    error_dof: Array  # behind an error bar that is from a few repeats; otherwise infinite
    time: Array  # from 0 to 1 over the molecule's run
    compliance: Array  # nm per pN, where the noise is in the force and not in the extension; else 0
    outlier: Mask  # left out as a glitch
    per_nm: Array  # what 1 nm of z0 or drift adds to the point, in its unit; 0 for a torque
    relaxed: Mask  # it was measured at no twist, wherever the zero of turns may lie
    force_scatter_factor: Array  # 1, or more where a recording's force is poorly known

    @property
    def size(self) -> int:
        """The number of points."""
        return len(self.force)

    def sweeps(self) -> Sweeps:
        """Returns the order of the points along their hats and stretching curves."""
        return sweeps(self.dataset, self.curve, self.force, self.sigma + self.turns)

    def suspects(self) -> tuple[Mask, Mask]:
        """Returns the outliers that their neighbours prove, and those that a fit must judge."""
        return suspects(self.sweeps(), self.measured, self.spread * self.has_error)

    def take(self, which: Index | Mask | slice) -> "Points":
        """Returns the points that `which` selects."""
        size = len(self.force[which])
        if size > len(self.force):  # some points are taken more than once
            return Points._make([column[which] for column in self])
        # A column that is one number repeated takes no memory, and should stay so.
        return Points._make(
            [column[:size] if column.strides[0] == 0 else column[which] for column in self]
        )


def at_points(vector: Array, name: str, points: Points) -> Array | float:
    """Returns a parameter's entry in a vector: a number if it is shared, else one per point."""
    if name in PER_MOLECULE:
        return per_molecule(vector, name)[points.molecule]
    return float(vector[slot(name)])


class Priors(NamedTuple):
    """Gaussian priors, along the parameter vector.

    `weight` is one over the prior's error, and 0 where there is no prior. A prior with a
    `stiffness` above 1 weighs so much more in the fit, but keeps its error.
    """

    value: Array
    weight: Array
    stiffness: Array | float = 1.0

    def residual(self, x: Array) -> Array:
        """Returns each prior's value less `x`, weighted like a point's residual; 0 without one."""
        return np.where(self.weight > 0, self.value - x, 0.0) * self.weight * self.stiffness


@dataclass(frozen=True, eq=False)
class Problem:
    """What is to be fitted: the points, the parameters and the settings.

    The masks run along the parameter vector.
    """

    settings: Settings
    chain: Chain
    datasets: tuple[Dataset, ...]
    molecules: tuple[str, ...]
    points: Points
    start: Array  # where fitted parameters start, and held ones stay
    exists: Mask  # the parameter acts on these data
    wanted: Mask  # it is to be fitted, if the data allow
    sequenced: Mask  # it is a length that is known from the base pairs
    priors: Priors
    fallback: Mask  # its prior counts only where the data need it
    matches: tuple[TemplateMatch | None, ...]  # of each molecule, if its curves have a shape
    # In a mixed model, where the scatter of the curves starts, as [Dataset, effect]: of the offset
    # and the tilt in the Dataset's unit, and of the force and the curvature as fractions.
    curve_scatter: Array | None = None
    held: "dict[int, Reason]" = field(default_factory=dict)  # why an earlier step held a parameter
    length_unknown: bool = False  # all extensions are z/L, and nobody gave the L
    melting: float | None = None  # the torque of the melted side, if that has moved the cut
    force_jitter: float = 0.0  # relative, if a curve's forces were replaced by their median

    @property
    def senses(self) -> Array:
        """For each molecule, -1 if its file counts underwinding as positive, else 1."""
        senses = np.ones(len(self.molecules))
        senses[self.points.molecule] = self.points.sense
        return senses

    def with_points(self, which: Index | Mask) -> "Problem":
        """Returns the same problem on some of its points."""
        return replace(self, points=self.points.take(which))

    def with_outliers(self, outliers: Mask) -> "Problem":
        """Returns the same problem with these points, and no others, left out as glitches."""
        return replace(self, points=self.points._replace(outlier=outliers))

    def holding(self, held: Mask, values: Array) -> "Problem":
        """Returns the same problem with the `held` parameters fixed at their `values`."""
        return replace(self, start=np.where(held, values, self.start), wanted=self.wanted & ~held)

    def mask_of(self, name: str) -> Mask:
        """Returns the mask of one parameter, for every molecule if each has its own."""
        mask = np.zeros_like(self.wanted)
        if name in PER_MOLECULE:
            per_molecule(mask, name).fill(True)
        else:
            mask[slot(name)] = True
        return mask

    def prior_weights(self, free: Mask, needed_fallbacks: Iterable[int]) -> Array:
        """Returns the weights of the priors that count in a fit, and 0 for the others.

        Those of the `free` parameters count, but a fallback prior only if its slot is needed.
        """
        counts = ~self.fallback
        counts[list(needed_fallbacks)] = True
        return self.priors.weight * (counts & free)

    def with_settings(self, settings: Settings) -> "Problem":
        """Returns the same points and parameters under another model or other cuts."""
        return replace(self, settings=settings, chain=settings.chain())

    def keys(self) -> dict[int, str]:
        """Returns the name in results, such as 'A' or 'L[bead1]', of each slot that exists."""
        keys = dict(enumerate(SHARED))
        for name, exists in zip(PER_MOLECULE, own_part(self.exists).T, strict=True):
            owners = np.flatnonzero(exists).tolist()
            for molecule in owners:
                label = str(Name(name, self.molecules[molecule]))
                keys[slot(name, molecule)] = name if len(owners) == 1 else label
        return keys
