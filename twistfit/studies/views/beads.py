"""The numbers behind a population's table and figures: a row for each molecule, and the mean."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...measurements.records import Columns, labelled
from ...settings.parameters import PARAMETERS
from ...theory.terms import Array, Mask
from ..population import Population, counts_in, fitted_parameters, sound_nicked_fits
from ..result import Fit, as_measured, details_of
from .lines import line_columns

GOOD, NICKED, BAD = "good", "nicked", "looks bad"


class FittedBeads(NamedTuple):
    """The molecules that could be fitted. A nicked tether stands here with its fit without twist.

    Attributes:
        kinds: GOOD, NICKED where it gives only A, or BAD.
        in_summary: whether it counts in the population's means.
    """

    names: list[str]
    fits: list[Fit]
    kinds: NDArray[np.str_]
    in_summary: Mask

    def column(self, name: str, field: str = "value") -> Array:
        """Returns a field of one parameter for each molecule, NaN where it was not measured."""
        column = np.full(len(self.fits), np.nan)
        for place, fit in enumerate(self.fits):
            parameter = fitted_parameters(fit).get(name)
            if parameter and not parameter.assumed:
                column[place] = getattr(parameter, field)
        return column


class DrawnMean(NamedTuple):
    """The mean that a population's figure shows, and the kind of molecule that it is of."""

    name: str
    kind: str
    n: int
    value: float
    total_error: float


def stretched_fits(population: Population) -> Mapping[str, Fit]:
    """Returns the fits of the nicked tethers whose stretching curves are worth drawing.

    A stuck bead has none, but a tether of the wrong length has.
    """
    if population.nicked is None:
        return {}
    rejected = population.nicked.rejected
    return {
        name: fit
        for name, fit in population.nicked.fits.items()
        if name not in rejected or rejected[name].code == "tether-length"
    }


def beads_of(population: Population) -> FittedBeads:
    """Returns the molecules that could be fitted, in the order in which they were read."""
    names = list(population.fits)
    without_twist = population.nicked.fits if population.nicked else {}
    giving_only_A = sound_nicked_fits(population.nicked)

    def kind_of(name: str) -> str:
        if name in giving_only_A:
            return NICKED
        return BAD if name in population.rejected else GOOD

    return FittedBeads(
        names=names,
        fits=[without_twist.get(name, population.fits[name]) for name in names],
        kinds=np.array([kind_of(name) for name in names], dtype=str),
        in_summary=np.array([counts_in(population, name) for name in names], dtype=bool),
    )


def drawn_mean(population: Population) -> DrawnMean:
    """Returns the mean of C, or else that of A, or else that of the nicked tethers' A."""
    choices = [("C", GOOD, population.summary), ("A", GOOD, population.summary)]
    if population.nicked:
        choices.append(("A", NICKED, population.nicked.summary))
    for name, kind, summary in choices:
        entry = summary[name]
        if entry["n"]:
            return DrawnMean(name, kind, entry["n"], entry["mean"], entry["total_error"])
    any_C = np.isfinite(beads_of(population).column("C")).any()
    return DrawnMean("C" if any_C else "A", GOOD, 0, np.nan, np.nan)


def _status(population: Population, name: str, kind: str) -> str:
    """Returns "good", "nicked" where a tether gives only A, or else why the molecule looks bad."""
    if kind != BAD:
        return kind
    if population.nicked and name in population.nicked.rejected:
        return f"bad: {population.nicked.rejected[name].code}"
    return f"bad: {population.rejected[name].code}"


def _tabulated_parameters(beads: FittedBeads) -> Iterator[str]:
    """Yields the parameters that get columns: A and C, and any other that a molecule measured."""
    # Without a length, an offset has no value in its usual unit.
    in_other_unit = {
        name
        for fit in beads.fits
        for name, parameter in as_measured(fit).items()
        if parameter.unit != PARAMETERS[name].unit
    }
    for name in PARAMETERS:
        is_measured = name not in in_other_unit and np.isfinite(beads.column(name)).any()
        if is_measured or name in ("A", "C"):
            yield name


def bead_columns(population: Population) -> Columns:
    """Returns a row for each molecule with what it measured. Those without a fit come last."""
    beads = beads_of(population)
    failed = list(population.failed)
    statuses = [
        _status(population, name, kind)
        for name, kind in zip(beads.names, beads.kinds.tolist(), strict=True)
    ]
    columns: dict[str, Any] = {
        "molecule": np.array([*beads.names, *failed], dtype=object),
        "status": np.array(statuses + ["failed"] * len(failed), dtype=object),
        "in_summary": np.append(beads.in_summary, np.zeros(len(failed), dtype=bool)),
    }
    for name in _tabulated_parameters(beads):
        for field in ("value", "total_error", "stderr"):
            header = name if field == "value" else f"{name}_{field}"
            columns[header] = np.append(beads.column(name, field), np.full(len(failed), np.nan))
    return columns


def molecule_lines(population: Population) -> Iterator[Columns]:
    """Yields the fitted curves of the molecules that count, and of the nicked ones."""
    stretched = stretched_fits(population)
    for name, fit in population.fits.items():
        if name in stretched:
            lines = line_columns(*details_of(stretched[name]).stretching())
        elif counts_in(population, name):
            lines = details_of(fit).line_columns()
        else:
            continue
        for line in lines:
            yield labelled("molecule", name, line)


def mean_lines(population: Population) -> Iterator[Columns]:
    """Yields the line of the mean, and the edges of its band of one total error."""
    mean = drawn_mean(population)
    if not mean.n:
        return
    levels = [
        ("mean", mean.value),
        ("band", mean.value - mean.total_error),
        ("band", mean.value + mean.total_error),
    ]
    for kind, level in levels:
        yield {
            "kind": np.full(2, kind, dtype=object),
            "number": np.array([0.5, mean.n + 0.5]),
            mean.name: np.full(2, level),
        }
