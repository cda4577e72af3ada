"""A titration with a known answer: the same beads under rising amounts of an intercalator."""

import math

import numpy as np

from ..errors import UsageError
from ..measurements.quantities import MAX_RANGE_POINTS
from ..measurements.records import Columns
from ..theory.rod import Chain, turns_per_sigma
from ..theory.terms import Array
from .recordings import _extension

COLUMN = "drug_uM"
DOSES = (0.0, 1.0, 3.0, 10.0)
HALF_BOUND = 2.0  # the dose at which the ligand has half its effect
# The whole effect: relative changes, and the unwinding in sigma.
EFFECT = {"C": -0.15, "A": -0.06, "L": 0.05}
UNWINDING = -0.006
FORCES, BEADS, NOISE = np.array([0.5, 1.0, 2.0, 4.0]), 6, 3.0

_SIGMA = np.linspace(-0.03, 0.045, 57)
_BEAD_FORCE, _BEAD_TURNS, _HIDDEN = 0.06, 0.5, 300.0  # how beads differ: a fraction, turns and nm


def _bound(dose: float) -> float:
    return dose / (dose + HALF_BOUND)


def strongest() -> dict[str, float]:
    """The relative changes at the highest dose."""
    return {name: effect * _bound(max(DOSES)) for name, effect in EFFECT.items()}


def simulate_titration(chain: Chain, force: Array, beads: int, noise: float, seed: int) -> Columns:
    """Hats in turns. Each bead has its own zeros and its own force, which it keeps."""
    if not 0 <= noise < math.inf:
        raise UsageError(f"--noise must be a standard deviation in nm, 0 or more, not {noise:g}.")
    per_sigma = float(turns_per_sigma(chain.omega0, chain.L))
    steps = np.unique(np.round(_SIGMA * per_sigma)) + 0.0
    if len(DOSES) * beads * len(force) * len(steps) > MAX_RANGE_POINTS:
        raise UsageError(f"simulate writes at most {MAX_RANGE_POINTS:,} points. Ask for fewer.")
    random = np.random.default_rng(seed)
    bead, setting, step = np.indices((beads, len(force), len(steps))).reshape(3, -1)
    level, turns = force[setting], steps[step]
    felt = level * random.lognormal(0, _BEAD_FORCE, beads)[bead]
    turn0, z0 = random.normal(0, _BEAD_TURNS, beads)[bead], random.uniform(-_HIDDEN, 0, beads)[bead]
    heights = []
    for dose in DOSES:
        bound = _bound(dose)
        rod = chain._replace(**{n: getattr(chain, n) * (1 + e * bound) for n, e in EFFECT.items()})
        heights.append(z0 + _extension(rod, felt, turns - turn0 - UNWINDING * per_sigma * bound))
    height = np.concatenate(heights)
    names = np.array([f"bead{number + 1}" for number in range(beads)], dtype=object)
    return {
        COLUMN: np.repeat(np.array([f"{dose:g}" for dose in DOSES], dtype=object), len(bead)),
        "molecule": np.tile(names[bead], len(DOSES)),
        "force_pN": np.tile(level, len(DOSES)),
        "turns": np.tile(turns, len(DOSES)),
        "extension_nm": (height + noise * random.standard_normal(len(height))).round(2),
    }
