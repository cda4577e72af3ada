"""A titration with a known answer: the same beads under rising amounts of an intercalator."""

import numpy as np

from ..measurements.records import Columns
from ..theory.rod import Chain, turns_per_sigma
from ..theory.terms import Array
from .recordings import hat_extension
from .tables import bead_names, check_noise, check_size, whole_turns

COLUMN = "drug_uM"
DOSES = (0.0, 1.0, 3.0, 10.0)
HALF_BOUND = 2.0  # the dose at which the ligand has half its effect
# The whole effect: relative changes, and the unwinding in sigma.
EFFECT = {"C": -0.15, "A": -0.06, "L": 0.05}
UNWINDING = -0.006

# The usual protocol.
FORCES = np.array([0.5, 1.0, 2.0, 4.0])  # pN
BEADS = 6
NOISE = 3.0  # nm
_SIGMA = np.linspace(-0.03, 0.045, 57)

# How beads differ.
_FORCE_SCATTER = 0.06  # in ln f
_TURN0_SCATTER = 0.5  # turns
_MOST_HIDDEN = 300.0  # nm of the extension that lie below the zero of height


def _fraction_bound(dose: float) -> float:
    """Returns the fraction of its whole effect that the ligand has at a dose."""
    return dose / (dose + HALF_BOUND)


def changes_at_highest_dose() -> dict[str, float]:
    """Returns the relative change of each parameter at the highest dose, by its name."""
    return {name: effect * _fraction_bound(max(DOSES)) for name, effect in EFFECT.items()}


def simulate_titration(chain: Chain, force: Array, beads: int, noise: float, seed: int) -> Columns:
    """Returns a table of hats in turns, at each dose, for each bead and at each force in pN.

    Each bead has its own zeros and its own factor on the force, which it keeps at every dose.
    `noise` is in nm.
    """
    check_noise(noise)
    per_sigma = float(turns_per_sigma(chain.omega0, chain.L))
    steps = whole_turns(_SIGMA, per_sigma)
    check_size(len(DOSES) * beads * len(force) * len(steps))

    # The rows of one dose.
    bead, setting, step = np.indices((beads, len(force), len(steps))).reshape(3, -1)
    stated_force, turns = force[setting], steps[step]
    random = np.random.default_rng(seed)
    true_force = stated_force * random.lognormal(0, _FORCE_SCATTER, beads)[bead]
    turn0 = random.normal(0, _TURN0_SCATTER, beads)[bead]
    z0 = random.uniform(-_MOST_HIDDEN, 0, beads)[bead]

    heights = []
    for dose in DOSES:
        bound = _fraction_bound(dose)
        changed = {name: getattr(chain, name) * (1 + size * bound) for name, size in EFFECT.items()}
        from_relaxed = turns - turn0 - UNWINDING * per_sigma * bound
        heights.append(z0 + hat_extension(chain._replace(**changed), true_force, from_relaxed))
    height = np.concatenate(heights)
    return {
        COLUMN: np.repeat(np.array([f"{dose:g}" for dose in DOSES], dtype=object), len(bead)),
        "molecule": np.tile(bead_names(beads)[bead], len(DOSES)),
        "force_pN": np.tile(stated_force, len(DOSES)),
        "turns": np.tile(turns, len(DOSES)),
        "extension_nm": (height + noise * random.standard_normal(len(height))).round(2),
    }
