"""One condition after its fits: which of its beads count, and for what."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...curves.grouping import is_one_force
from ...errors import DataError
from ...fitting.estimate import Estimate
from ...fitting.gathering import by_name
from ...fitting.problem import Problem
from ...fitting.start import build_problem
from ...inputs.conditions import Condition
from ..population import Population, counts_in
from ..result import details_of
from .budgets import Budget, budget_of
from .tops import Top, top_is_outside, top_of

# Reasons to leave a bead out that hold whatever the theory makes of its curve.
_BAD_TETHERS = ("nicked", "double-tether", "outlier")


@dataclass(frozen=True, eq=False)
class Fitted:
    """A condition as it was fitted. Its population is empty if no bead could be.

    The mappings are by bead.
    """

    condition: Condition
    population: Population
    bp: float | None  # as the user gave it, even where the length was then measured

    @property
    def name(self) -> str:
        """The condition's name."""
        return self.condition.name

    @cached_property
    def _problems(self) -> dict[str, Problem]:
        """The prepared points of every bead that has any, whether or not it could be fitted."""
        fits, problems = self.population.fits, {}
        for bead, datasets in by_name(self.condition.datasets).items():
            if bead in fits:
                problems[bead] = details_of(fits[bead]).problem
                continue
            with suppress(DataError):
                problems[bead] = build_problem(datasets, self.condition.settings)
        return problems

    @cached_property
    def top_outside(self) -> list[str]:
        """The beads whose scan misses the top of the hat."""
        fits = {bead: details_of(fit).estimate for bead, fit in self.population.fits.items()}
        return [bead for bead, own in self._problems.items() if top_is_outside(own, fits.get(bead))]

    @cached_property
    def estimates(self) -> dict[str, Estimate]:
        """The fits of the beads that count. One whose crown was not scanned does not."""
        return {
            bead: details_of(fit).estimate
            for bead, fit in self.population.fits.items()
            if counts_in(self.population, bead) and bead not in self.top_outside
        }

    @cached_property
    def budgets(self) -> dict[str, Budget]:
        """The errors of those fits."""
        return {bead: budget_of(self.population.fits[bead]) for bead in self.estimates}

    @cached_property
    def tops(self) -> dict[str, Top]:
        """The tops of the sound tethers, whether or not the theory could be fitted to them."""
        rejected, tops = self.population.rejected, {}
        for bead, problem in self._problems.items():
            is_sound = counts_in(self.population, bead) or rejected[bead].code not in _BAD_TETHERS
            if is_sound and bead not in self.top_outside and (top := top_of(problem, self.name)):
                tops[bead] = top
        return tops

    @cached_property
    def one_force(self) -> bool:
        """Whether most beads have a single hat, and nothing else."""
        beads = by_name(self.condition.datasets).values()
        forces = [np.concatenate([data.force_pN for data in own]) for own in beads]
        return bool(np.mean([is_one_force(own) for own in forces]) >= 0.5)

    @property
    def base_pairs(self) -> tuple[float, float] | None:
        """The length in base pairs and its relative error, or None if it is not known."""
        settings, fitted = self.condition.settings, self.population.summary.get("L")
        rise = settings.parameters["rise"]
        if self.bp:
            return self.bp, 0.0
        in_nm = any(data.observable == "extension_nm" for data in self.condition.datasets)
        if in_nm and fitted and fitted["mean"]:
            return fitted["mean"] / rise, fitted["total_error"] / fitted["mean"]
        return (settings.parameters["L"] / rise, 0.0) if "L" in settings.given else None

    def flaw(self, bead: str) -> str:
        """Returns why a bead gives nothing in this condition, as in 'missing'."""
        if bead in self.top_outside:
            return "top outside the scan"
        if bead in self.population.rejected:
            return self.population.rejected[bead].code
        return "not fitted" if bead in self.condition.beads else "missing"
