"""All the errors of one fit, in the order in which they are added."""

from typing import NamedTuple

from ..fitting.estimate import Estimate
from ..fitting.problem import slot
from .intervals import Intervals, Progress, intervals
from .observables import Value, by_observable, disagreement, pull_on_A
from .scatter import Scatter, scatter_between_molecules, with_scatter
from .systematics import Systematic, systematics


class Assessment(NamedTuple):
    """`errors` are statistical, with all widening; `shifts` are systematic, by source."""

    errors: Intervals
    shifts: dict[str, Systematic]
    scatters: dict[int, Scatter]
    widened_for_molecules: bool
    C_by_observable: dict[str, Value]
    observables_disagree: bool


def assess(fit: Estimate, progress: Progress | None) -> Assessment:
    """The fit must have its allowances already."""
    plain, scatters = intervals(fit, progress), scatter_between_molecules(fit)
    errors = with_scatter(fit, plain, scatters)
    widened, parts = errors is not plain, by_observable(fit)
    if apart := disagreement(fit.x[slot("C")], parts):
        errors = errors.widened(slot("C"), apart)
        if fit.problem.curve_scatter is not None:  # the heights then hold A less firmly
            errors = errors.widened(slot("A"), pull_on_A(fit))
    return Assessment(errors, systematics(fit), scatters, widened, parts, bool(apart))
