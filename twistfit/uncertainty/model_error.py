"""How far the theory itself is off, as measured on simulated chains."""

import numpy as np

from ..fitting.estimate import Estimate
from ..fitting.problem import TORQUE, slot
from ..theory.terms import Array

# So few simulations cannot show a bias below these.
FLOORS = {"A": 0.005, "extension": 0.02, "torque": 0.01}
# How far A, and C from each observable, come out from the truth on simulated chains, at worst, as a
# fraction of the fitted value: by model and by whether the buckling cut is on. The benchmark
# known_answers.py measures them and a test holds them to it. They are never applied as corrections.
MODEL_ERRORS = {
    ("closed-form", False): {"A": 0.005, "extension": 0.333, "torque": 0.203},
    ("series", False): {"A": 0.005, "extension": 0.145, "torque": 0.076},
    ("exact", False): {"A": 0.007, "extension": 0.087, "torque": 0.054},
    ("closed-form", True): {"A": 0.040, "extension": 0.174, "torque": 0.082},
    ("series", True): {"A": 0.037, "extension": 0.057, "torque": 0.010},
    ("exact", True): {"A": 0.017, "extension": 0.020, "torque": 0.010},
}


def model_error(fit: Estimate) -> Array | None:
    """Each observable's figure counts by its share in C. C_eff takes that of the torque."""
    settings, solution, C = fit.problem.settings, fit.solution, slot("C")
    fractions = MODEL_ERRORS.get((settings.model, settings.active_cuts.buckling))
    if fractions is None or C not in fit.fitted:
        return None
    is_extension = solution.points.kind < TORQUE
    say = solution.linear.influence()[:, solution.free.names.index("C")] ** 2
    each = np.where(is_extension, fractions["extension"], fractions["torque"])
    shift = np.full(len(fit.x), np.nan)
    shift[C] = np.average(each, weights=say + 1e-300) * fit.x[C]
    if is_extension.any():
        shift[slot("A")] = fractions["A"] * fit.x[slot("A")]
    return shift
