"""All points of a fit in flat arrays, and all its parameters in one vector.

The vector holds the SHARED parameters, then the OWN parameters of each molecule in turn.
"""

from dataclasses import dataclass, field, replace
from functools import cache
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..curves.outliers import Sweeps, suspects, sweeps
from ..curves.template import Match
from ..measurements.dataset import OBSERVABLES, Dataset
from ..settings import Settings
from ..settings.parameters import OWN, PARAMETERS, SHARED, Name
from ..theory.cuts import CUT_NAMES
from ..theory.rod import Chain
from ..theory.terms import Array, Index, Mask

if TYPE_CHECKING:
    from .identifiability import Reason

RELATIVE, ABSOLUTE, TORQUE, CEFF = range(len(OBSERVABLES))
# Relative and absolute extensions are one family: both are compared in z/L.
FAMILIES = ("extension", "torque", "ceff")
FAMILY_OF = np.array([0, 0, 1, 2], dtype=np.int8)

# Why a point was not used. Its cut code is the place here plus one, and 0 means used.
CUTS = (*CUT_NAMES, "outlier")
FORCE_RANGE, NO_VALUE, BUCKLING = (CUTS.index(name) + 1 for name in ("force", "K2", "buckling"))
OUTLIER = len(CUTS)

_Entry = TypeVar("_Entry", bound=np.generic)


def slot(name: str, molecule: int = 0) -> int:
    """A parameter's place in the vector."""
    if name in SHARED:
        return SHARED.index(name)
    return len(SHARED) + len(OWN) * molecule + OWN.index(name)


def slot_name(place: int) -> tuple[str, int | None]:
    """The parameter at this place, and its molecule if it has one."""
    if place < len(SHARED):
        return SHARED[place], None
    molecule, own = divmod(place - len(SHARED), len(OWN))
    return OWN[own], molecule


def own_part(vector: NDArray[_Entry]) -> NDArray[_Entry]:
    """A view of the molecules' own entries, as [molecule, parameter]."""
    return vector[len(SHARED) :].reshape(-1, len(OWN))


def per_molecule(vector: NDArray[_Entry], name: str) -> NDArray[_Entry]:
    """A view of one parameter's entries, one for each molecule."""
    return vector[slot(name) :: len(OWN)]


@cache
def bounds(molecules: int) -> tuple[Array, Array]:
    """The lowest and highest values along the parameter vector."""
    ends = np.array([PARAMETERS[name].bounds for name in SHARED + OWN * molecules], dtype=float)
    ends.flags.writeable = False
    return ends[:, 0], ends[:, 1]


class Points(NamedTuple):
    """One entry per point. Of `sigma` and `turns`, the one that a file lacks is zero."""

    dataset: Index
    molecule: Index
    curve: Index  # numbered through all Datasets
    kind: Index
    force: Array
    sigma: Array
    turns: Array
    sense: Array  # -1 where the file counts underwinding as positive, else 1
    omega0: Array
    measured: Array
    spread: Array  # the error bar if `has_error`, else a relative one, mostly 1
    has_error: Mask
    redundancy: Array  # 0 unless the point is a block of a raw trace
    error_dof: Array  # behind an error bar that is from a few repeats; otherwise infinite
    time: Array  # from 0 to 1 over the molecule's run
    compliance: Array  # nm per pN, where the noise is in the force and not in the extension; else 0
    outlier: Mask  # left out as a glitch
    per_nm: Array  # what 1 nm of z0 or drift adds to the point, in its unit; 0 for a torque
    relaxed: Mask  # it was measured at no twist, wherever the zero of turns may lie

    @property
    def size(self) -> int:
        """How many there are."""
        return len(self.force)

    def sweeps(self) -> Sweeps:
        """Their order along their hats and stretching curves."""
        return sweeps(self.dataset, self.curve, self.force, self.sigma + self.turns)

    def suspects(self) -> tuple[Mask, Mask]:
        """The points that their neighbours show to be outliers, and those that a fit must judge."""
        return suspects(self.sweeps(), self.measured, self.spread * self.has_error)

    def take(self, which: Index | Mask | slice) -> "Points":
        """Some of the points."""
        force = self.force[which]
        size = len(force)
        if size > len(self.force):
            return Points._make([column[which] for column in self])
        # A column that is one number repeated takes no memory, and should stay so.
        return Points._make([c[which] if c.strides[0] else c[:size] for c in self])


def at_points(vector: Array, name: str, points: Points) -> Array | float:
    """One parameter's entry in a vector, for each point if each molecule has its own."""
    return per_molecule(vector, name)[points.molecule] if name in OWN else float(vector[slot(name)])


class Priors(NamedTuple):
    """Along the parameter vector. `weight` is one over the error, and 0 where there is none.

    A prior with a `stiffness` above 1 weighs so much more in the fit, but keeps its error.
    """

    value: Array
    weight: Array
    stiffness: Array | float = 1.0

    def residual(self, x: Array) -> Array:
        """Weighted, like a point's."""
        return np.where(self.weight > 0, self.value - x, 0.0) * self.weight * self.stiffness


@dataclass(frozen=True, eq=False)
class Problem:
    """What is to be fitted. The masks run along the parameter vector."""

    settings: Settings
    chain: Chain
    datasets: tuple[Dataset, ...]
    molecules: tuple[str, ...]
    points: Points
    start: Array
    exists: Mask  # the parameter acts on these data
    wanted: Mask  # it is to be fitted, if the data allow
    sequenced: Mask  # it is a length that is known from the base pairs
    priors: Priors
    fallback: Mask  # its prior counts only where the data need it
    matches: tuple[Match | None, ...]  # of each molecule, if its curves have a shape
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
        """The same problem on some of its points."""
        return replace(self, points=self.points.take(which))

    def without(self, outliers: Mask) -> "Problem":
        """The same problem with these points, and no others, left out as glitches."""
        return replace(self, points=self.points._replace(outlier=outliers))

    def holding(self, held: Mask, values: Array) -> "Problem":
        """The same problem with some parameters held at these values."""
        return replace(self, start=np.where(held, values, self.start), wanted=self.wanted & ~held)

    def only(self, name: str) -> Mask:
        """The mask of one parameter, for every molecule if each has its own."""
        mask = np.zeros_like(self.wanted)
        (per_molecule(mask, name) if name in OWN else mask[slot(name) :][:1]).fill(True)
        return mask

    def under(self, settings: Settings) -> "Problem":
        """The same points and parameters under another model or other cuts."""
        return replace(self, settings=settings, chain=settings.chain())

    def keys(self) -> dict[int, str]:
        """How results name each parameter that exists, by its place in the vector."""
        keys = dict(enumerate(SHARED))
        for name, owned in zip(OWN, own_part(self.exists).T, strict=True):
            owners = np.flatnonzero(owned).tolist()
            for molecule in owners:
                label = str(Name(name, self.molecules[molecule]))
                keys[slot(name, molecule)] = name if len(owners) == 1 else label
        return keys
