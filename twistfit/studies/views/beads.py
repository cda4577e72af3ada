"""The numbers behind a population's table and figures: a row for each molecule, and the mean."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...measurements.records import Columns, labelled
from ...settings.parameters import PARAMETERS
from ...theory.terms import Array, Mask
from ..population import Population, counts_in, sound_nicked_fits
from ..result import Fit, as_measured, details_of
from ..summary import fitted_parameters
from .lines import line_columns

GOOD, NICKED, BAD = "good", "nicked", "looks bad"


class Beads(NamedTuple):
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
        own = (fitted_parameters(fit).get(name) for fit in self.fits)
        return np.array([getattr(p, field) if p and not p.assumed else np.nan for p in own], float)


class Mean(NamedTuple):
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
    hidden = [n for n, why in population.nicked.rejected.items() if why.code != "tether-length"]
    return {name: fit for name, fit in population.nicked.fits.items() if name not in hidden}


def beads_of(population: Population) -> Beads:
    """Returns the molecules that could be fitted, in the order in which they were read."""
    sound, names = sound_nicked_fits(population.nicked), list(population.fits)
    untwisted = population.nicked.fits if population.nicked else {}
    kinds = [NICKED if n in sound else BAD if n in population.rejected else GOOD for n in names]
    return Beads(
        names,
        [untwisted.get(name, population.fits[name]) for name in names],
        np.array(kinds, dtype=str),
        np.array([counts_in(population, name) for name in names], dtype=bool),
    )


def drawn_mean(population: Population) -> Mean:
    """Returns the mean of C, or else that of A, or else that of the nicked tethers' A."""
    choices = [("C", GOOD, population.summary), ("A", GOOD, population.summary)]
    if population.nicked:
        choices.append(("A", NICKED, population.nicked.summary))
    for name, kind, summary in choices:
        if (entry := summary[name])["n"]:
            return Mean(name, kind, entry["n"], entry["mean"], entry["total_error"])
    any_C = np.isfinite(beads_of(population).column("C")).any()
    return Mean("C" if any_C else "A", GOOD, 0, np.nan, np.nan)


def _status(population: Population, name: str, kind: str) -> str:
    """Returns "good", "nicked" where a tether gives only A, or else why the molecule looks bad."""
    if kind != BAD:
        return kind
    reasons = {**population.rejected, **(population.nicked.rejected if population.nicked else {})}
    return f"bad: {reasons[name].code}"


def bead_columns(population: Population) -> Columns:
    """Returns a row for each molecule with what it measured. Those without a fit come last."""
    beads, failed = beads_of(population), list(population.failed)
    statuses = [
        _status(population, *bead) for bead in zip(beads.names, beads.kinds.tolist(), strict=True)
    ]
    columns: dict[str, Any] = {
        "molecule": np.array([*beads.names, *failed], dtype=object),
        "status": np.array(statuses + ["failed"] * len(failed), dtype=object),
        "in_summary": np.append(beads.in_summary, np.zeros(len(failed), dtype=bool)),
    }
    # Without a length, an offset has no value in its usual unit.
    unitless = {
        name
        for fit in beads.fits
        for name, p in as_measured(fit).items()
        if p.unit != PARAMETERS[name].unit
    }
    for name in PARAMETERS:
        if name in ("A", "C") or (name not in unitless and np.isfinite(beads.column(name)).any()):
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
        yield from (labelled("molecule", name, line) for line in lines)


def mean_lines(population: Population) -> Iterator[Columns]:
    """Yields the line of the mean, and the edges of its band."""
    if not (mean := drawn_mean(population)).n:
        return
    for kind, errors in (("mean", 0), ("band", -1), ("band", 1)):
        yield {
            "kind": np.full(2, kind, dtype=object),
            "number": np.array([0.5, mean.n + 0.5]),
            mean.name: np.full(2, mean.value + errors * mean.total_error),
        }
