"""One condition after its fits: which of its beads count, and for what."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...curves.grouping import is_one_force
from ...errors import DataError
from ...fitting.estimate import Estimate
from ...fitting.gathering import datasets_by_molecule
from ...fitting.problem import Problem
from ...fitting.start import build_problem
from ...inputs.conditions import Condition
from ..population import Population, counts_in
from ..result import details_of
from .budgets import BeadBudget, budget_of
from .tops import Top, top_is_outside, top_of

# Reasons to leave a bead out that hold whatever the theory makes of its curve.
_BAD_TETHERS = ("nicked", "double-tether", "outlier")


@dataclass(frozen=True, eq=False)
class FittedCondition:
    """A condition as it was fitted. Its properties that are mappings are by bead.

    Attributes:
        population: the fits of its beads; empty if none could be fitted.
        bp: its length as the user gave it, even where the length was then measured.
    """

    condition: Condition
    population: Population
    bp: float | None

    @property
    def name(self) -> str:
        """The condition's name."""
        return self.condition.name

    @cached_property
    def _problems(self) -> dict[str, Problem]:
        """The prepared points of every bead that has any, whether or not it could be fitted."""
        fits = self.population.fits
        problems = {}
        for bead, datasets in datasets_by_molecule(self.condition.datasets).items():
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
        return [
            bead
            for bead, problem in self._problems.items()
            if top_is_outside(problem, fits.get(bead))
        ]

    @cached_property
    def estimates(self) -> dict[str, Estimate]:
        """The fit of each bead that counts, by name. A bead whose scan misses its top has none."""
        return {
            bead: details_of(fit).estimate
            for bead, fit in self.population.fits.items()
            if counts_in(self.population, bead) and bead not in self.top_outside
        }

    @cached_property
    def budgets(self) -> dict[str, BeadBudget]:
        """The values and the signed errors of the beads that count."""
        return {bead: budget_of(self.population.fits[bead]) for bead in self.estimates}

    @cached_property
    def tops(self) -> dict[str, Top]:
        """The tops of the sound tethers, whether or not the theory could be fitted to them."""
        rejected = self.population.rejected
        tops = {}
        for bead, problem in self._problems.items():
            is_sound = counts_in(self.population, bead) or rejected[bead].code not in _BAD_TETHERS
            if not is_sound or bead in self.top_outside:
                continue
            if top := top_of(problem, self.name):
                tops[bead] = top
        return tops

    @cached_property
    def one_force(self) -> bool:
        """Whether at least half of the beads were measured at a single force."""
        at_one_force = [
            is_one_force(np.concatenate([data.force_pN for data in datasets]))
            for datasets in datasets_by_molecule(self.condition.datasets).values()
        ]
        return bool(np.mean(at_one_force) >= 0.5)

    @property
    def base_pairs(self) -> tuple[float, float] | None:
        """The length in base pairs and its relative error, or None if it is not known."""
        if self.bp:
            return self.bp, 0.0
        settings = self.condition.settings
        rise = settings.parameters["rise"]
        length = self.population.summary.get("L")
        in_nm = any(data.observable == "extension_nm" for data in self.condition.datasets)
        if in_nm and length and length["mean"]:
            return length["mean"] / rise, length["total_error"] / length["mean"]
        if "L" in settings.given:
            return settings.parameters["L"] / rise, 0.0
        return None

    def flaw(self, bead: str) -> str:
        """Returns why a bead gives nothing in this condition, as in 'missing'."""
        if bead in self.top_outside:
            return "top outside the scan"
        if bead in self.population.rejected:
            return self.population.rejected[bead].code
        return "not fitted" if bead in self.condition.beads else "missing"
