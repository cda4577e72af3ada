"""How far the theory itself is off, as measured on simulated chains."""

import numpy as np

from ..fitting.estimate import Estimate
from ..fitting.problem import TORQUE, slot
from ..theory.terms import Array

# How far A and C come out from the truth on simulated chains, at worst, as a fraction of the
# fitted value: by model and by whether the buckling cut is on. benchmarks/known_answers.py
# measures them and a test holds them to it. They are reported, never applied as corrections.
MODEL_ERRORS = {
    ("closed-form", False): {"A": 0.004, "C": 0.369},
    ("series", False): {"A": 0.005, "C": 0.190},
    ("exact", False): {"A": 0.005, "C": 0.098},
    ("closed-form", True): {"A": 0.013, "C": 0.119},
    ("series", True): {"A": 0.006, "C": 0.107},
    ("exact", True): {"A": 0.005, "C": 0.058},
}


def model_error(fit: Estimate) -> Array | None:
    """The known answers are from twisted chains, and their A from extensions."""
    settings = fit.problem.settings
    fractions = MODEL_ERRORS.get((settings.model, settings.active_cuts.buckling))
    if fractions is None or slot("C") not in fit.fitted:
        return None
    shift = np.full(len(fit.x), np.nan)
    for name in "AC" if fit.solution.points.kind.min() < TORQUE else "C":
        shift[slot(name)] = fractions[name] * fit.x[slot(name)]
    return shift
