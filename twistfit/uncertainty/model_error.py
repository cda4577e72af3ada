"""How far the theory itself is off, as measured on simulated chains."""

import numpy as np

from ..fitting.curve_effects import MODEL_ERROR
from ..fitting.estimate import Estimate
from ..fitting.problem import TORQUE, slot
from ..theory.terms import Array

# So few simulations cannot show a bias below these.
FLOORS = {"A": 0.005, "extension": 0.02, "torque": 0.01}
# How far A, and C from each observable, come out from the truth on simulated chains, at worst, as a
# fraction of the fitted value: by model and by how buckling is dealt with. The benchmark
# known_answers.py measures them and a test holds them to it. They are never applied as corrections.
MODEL_ERRORS = {
    ("closed-form", "ignored"): {"A": 0.005, "extension": 0.333, "torque": 0.203},
    ("series", "ignored"): {"A": 0.005, "extension": 0.145, "torque": 0.076},
    ("exact", "ignored"): {"A": 0.007, "extension": 0.087, "torque": 0.054},
    ("closed-form", "cut"): {"A": 0.040, "extension": 0.174, "torque": 0.082},
    ("series", "cut"): {"A": 0.037, "extension": 0.057, "torque": 0.010},
    ("exact", "cut"): {"A": 0.017, "extension": 0.020, "torque": 0.010},
    ("closed-form", "loops"): {"A": 0.034, "extension": 0.096, "torque": 0.075},
    ("series", "loops"): {"A": 0.031, "extension": 0.031, "torque": 0.010},
    ("exact", "loops"): {"A": 0.041, "extension": 0.042, "torque": 0.010},
}
# P is fitted to a straight flank. On curves whose loops go on past buckling, it comes out 4 to 12%
# too low.
_P_WITHOUT_LOOPS = 0.08


def model_error(fit: Estimate) -> Array | None:
    """Returns the model's error in each parameter, by slot, with NaN where none is known.

    None if C was not fitted, or if `MODEL_ERRORS` has no row for the fit's method.
    """
    solution = fit.solution
    buckling = _buckling_treatment(fit)
    fractions = MODEL_ERRORS.get((fit.problem.settings.model, buckling))
    if fractions is None or slot("C") not in fit.fitted:
        return None
    shift = np.full(len(fit.x), np.nan)

    # Each observable's figure counts by its share in C. C_eff takes that of the torque.
    is_extension = solution.points.kind < TORQUE
    point_fractions = np.where(is_extension, fractions["extension"], fractions["torque"])
    share_in_C = solution.linear.influence()[:, solution.free.names.index("C")] ** 2
    shift[slot("C")] = np.average(point_fractions, weights=share_in_C + 1e-300) * fit.x[slot("C")]
    if is_extension.any():
        shift[slot("A")] = fractions["A"] * fit.x[slot("A")]
    if fit.problem.settings.errors.low_force:
        free = solution.free.slots
        shift[free] = np.hypot(np.nan_to_num(shift[free]), _low_force_shifts(fit))
    if fit.flanks is not None and buckling == "loops":
        shift[slot("P")] = _P_WITHOUT_LOOPS * fit.x[slot("P")]
    return shift


def _buckling_treatment(fit: Estimate) -> str:
    """Returns how a fit deals with buckling, in the words of `MODEL_ERRORS`."""
    if not fit.problem.settings.active_cuts.buckling:
        return "ignored"
    return "loops" if fit.solution.free.mask[slot("kappa")] else "cut"


def _low_force_shifts(fit: Estimate) -> Array:
    """Returns how the free parameters move if all curves have their model error, with one sign."""
    solution = fit.solution
    effects = solution.effects
    assert effects is not None
    whitened = effects.whiten(effects.design[:, MODEL_ERROR])
    return solution.linear.response(whitened[:, None])[:, 0]
