"""The result of fitting each molecule apart, as plain data, and the means over the molecules."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._version import __version__
from ..diagnostics.verdict import Trusted, Verdict, judge, pooled_trust
from ..errors import Notice
from ..measurements.records import FORMAT
from ..rounding import with_error
from ..settings import Settings
from ..settings.config import restore_settings
from ..settings.parameters import PARAMETERS, split_name
from ..uncertainty.total import mean_over_beads, total
from .result import Fit, Parameter, details_of, parameters_document, repr_of

_STIFFNESSES = ("A", "C")
NEED_TWIST = ("C", "D", "F", "P", "kappa", "turn0", "torque0")  # a nick spoils these
_TAIL_95 = 0.025  # the chance on either side of a 95% interval


@dataclass(frozen=True, eq=False)
class NickedTethers:
    """The tethers of a population that never respond to twist, fitted as stretching curves.

    They give A but no C, and are kept apart from the summary of the intact tethers.

    Attributes:
        fits: by molecule, its fit without twist.
        rejected: by molecule, why it gives no A either, as when the bead is stuck.
        summary: the mean of A, in the form of a population's summary.
        warnings: those that bear on this mean.
    """

    fits: Mapping[str, Fit]
    rejected: Mapping[str, Notice]
    summary: Mapping[str, Mapping[str, Any]]
    warnings: tuple[Notice, ...]

    @property
    def verdict(self) -> Verdict:
        """Whether this A can be quoted, what stands against it, and what was trusted."""
        return judge(self.warnings, bool(self.summary["A"]["n"]), trusted_by_nicked(self))


@dataclass(frozen=True, eq=False)
class Population:
    """The fits of many molecules as plain data. `results.PopulationResult` describes the fields."""

    fits: Mapping[str, Fit]
    failed: Mapping[str, str]
    rejected: Mapping[str, Notice]
    summary: Mapping[str, Mapping[str, Any]]
    warnings: tuple[Notice, ...]
    settings: Mapping[str, Any]
    inputs: tuple[Mapping[str, Any], ...]
    nicked: NickedTethers | None = None

    @property
    def verdict(self) -> Verdict:
        """Whether the means can be quoted, what stands against them, and what was trusted."""
        measured = any(self.summary[name]["n"] for name in _STIFFNESSES)
        return judge(self.warnings, measured, trusted_by(self))

    def to_dict(self) -> dict[str, Any]:
        """Returns the document that `twistfit fit --each --json` prints."""
        return population_document(self) | {"fits": list(fit_documents(self))}

    def __repr__(self) -> str:
        means = []
        for name in _STIFFNESSES:
            entry = self.summary[name]
            if entry["n"]:
                mean = with_error(entry["mean"], entry["total_error"])
                means.append(f"{name} = {mean} nm over {entry['n']}")
        return repr_of(self, means, self.warnings)


def settings_of(population: Population) -> Settings:
    """Returns the settings that all its fits share. A condition of a comparison may have no fit."""
    if not population.fits:
        return restore_settings(population.settings)
    return details_of(next(iter(population.fits.values()))).problem.settings


def source_labels(population: Population) -> dict[str, str]:
    """Returns the heading of each systematic error that any of the fits has, by its source."""
    labels = {"priors": "priors"}
    for fit in population.fits.values():
        labels |= details_of(fit).source_labels
    return labels


def counts_in(population: Population, name: str) -> bool:
    """Whether this molecule is in the summary."""
    return population.settings["beads"]["include_all"] or name not in population.rejected


def trusted_by(population: Population) -> tuple[Trusted, ...]:
    """Returns what the molecules in the summary took on trust, with the median effect of each."""
    fits = (fit for name, fit in population.fits.items() if counts_in(population, name))
    return pooled_trust(details_of(fit).on_trust for fit in fits)


def sound_nicked_fits(nicked: NickedTethers | None) -> dict[str, Fit]:
    """Returns the fits without twist that look sound, by molecule."""
    if nicked is None:
        return {}
    return {name: fit for name, fit in nicked.fits.items() if name not in nicked.rejected}


def trusted_by_nicked(nicked: NickedTethers) -> tuple[Trusted, ...]:
    """Returns what the A of the nicked tethers takes on trust."""
    return pooled_trust(details_of(fit).on_trust for fit in sound_nicked_fits(nicked).values())


def _rejections_document(rejected: Mapping[str, Notice]) -> list[dict[str, str]]:
    """Returns the rejected molecules as JSON holds them, each with its reason."""
    return [{"molecule": name, **why.to_dict()} for name, why in rejected.items()]


def _nicked_document(nicked: NickedTethers | None) -> dict[str, Any] | None:
    """Returns the nicked tethers as JSON holds them."""
    if nicked is None:
        return None
    return {
        "summary": deepcopy(dict(nicked.summary)),
        "fits": [
            {"molecule": name, "parameters": parameters_document(fit.parameters)}
            for name, fit in nicked.fits.items()
        ],
        "rejected": _rejections_document(nicked.rejected),
        "verdict": nicked.verdict.to_dict(),
        "warnings": [notice.to_dict() for notice in nicked.warnings],
    }


def population_document(population: Population) -> dict[str, Any]:
    """Returns what `twistfit fit --each --json` prints, without its fits."""
    return {
        "format": FORMAT,
        "twistfit": __version__,
        "summary": deepcopy(dict(population.summary)),
        "failed": [{"molecule": name, "reason": why} for name, why in population.failed.items()],
        "rejected": _rejections_document(population.rejected),
        "nicked": _nicked_document(population.nicked),
        "verdict": population.verdict.to_dict(),
        "warnings": [notice.to_dict() for notice in population.warnings],
        "settings": deepcopy(dict(population.settings)),
        "inputs": deepcopy(list(population.inputs)),
    }


def fit_documents(population: Population) -> Iterator[dict[str, Any]]:
    """Yields the JSON document of each molecule's fit."""
    for name, fit in population.fits.items():
        yield {"molecule": name, "in_summary": counts_in(population, name)} | fit.to_dict()


def is_nicked(fit: Fit) -> bool:
    """Whether a molecule's fit includes curves that do not respond to twist."""
    return any(notice.code == "nicked" for notice in fit.warnings)


def fitted_parameters(fit: Fit) -> dict[str, Parameter]:
    """Returns the parameters of one molecule that were fitted, less those that a nick spoils."""
    spoiled = NEED_TWIST if is_nicked(fit) else ()
    return {name: p for name, p in fit.parameters.items() if not p.fixed and name not in spoiled}


class _BeadValue(NamedTuple):
    """One molecule's value of a parameter, and the part of its error that priors cause."""

    parameter: Parameter
    from_priors: float


def summarise(fits: Iterable[Fit]) -> dict[str, dict[str, Any]]:
    """Returns a population's `summary`: the mean of each fitted parameter, with its errors.

    Held and assumed values are no measurements, so `n` counts neither.
    """
    by_name: dict[str, list[_BeadValue]] = {name: [] for name in _STIFFNESSES}
    for fit in fits:
        for name, parameter in fitted_parameters(fit).items():
            from_priors = details_of(fit).from_priors.get(name, 0.0)
            by_name.setdefault(name, []).append(_BeadValue(parameter, from_priors))
    summary = {}
    for name, beads in by_name.items():
        measured = [bead for bead in beads if not bead.parameter.assumed]
        only_assumed = bool(beads) and not measured
        # A length that every molecule only assumed is still worth stating; a stiffness is not.
        averaged = beads if only_assumed and name not in _STIFFNESSES else measured
        summary[name] = _mean_entry(name, averaged) | {"n": len(measured), "assumed": only_assumed}
    return summary


def _mean_entry(name: str, beads: Sequence[_BeadValue]) -> dict[str, Any]:
    """Returns the unweighted mean of one parameter over the beads, with its scatter and errors."""
    parameters = [bead.parameter for bead in beads]
    values = np.array([p.value for p in parameters])
    count = len(beads)
    sd = float(values.std(ddof=1)) if count > 1 else None
    systematic = _systematic_errors_of_mean(beads)
    entry: dict[str, Any] = {
        "mean": float(values.mean()) if beads else None,
        "sd": sd,
        "sem": None if sd is None else sd / count**0.5,
        "n": count,
        "systematic": systematic,
        "total_error": None,
        "total95": None,
    }
    if not beads:
        return entry
    mean = mean_over_beads(values, [p.stderr or 0.0 for p in parameters])
    # The beads' own intervals may be lopsided, or widened for their few degrees of freedom.
    from_noise = float(np.linalg.norm([_half_width(p) for p in parameters])) / count
    half_width = max(from_noise, mean.scatter_half_width(_TAIL_95))
    interval95 = (entry["mean"] - half_width, entry["mean"] + half_width)
    positive = PARAMETERS[split_name(name).base].never_negative
    total_error, total95 = total(entry["mean"], mean.error, interval95, systematic, positive)
    return entry | {"total_error": total_error, "total95": list(total95)}


def _systematic_errors_of_mean(beads: Sequence[_BeadValue]) -> dict[str, float]:
    """Returns the systematic errors of the mean over the beads, by their source.

    Calibration, the model and the priors are common to all beads, and do not average out.
    """
    count = len(beads)
    of_beads = [bead.parameter.systematic for bead in beads]
    sources = dict.fromkeys(source for errors in of_beads for source in errors)
    systematic = {
        source: sum(errors.get(source, 0) for errors in of_beads) / count for source in sources
    }
    from_priors = [bead.from_priors for bead in beads]
    if count > 1 and any(from_priors):
        # The statistical error of the mean already holds 1 / count of their variance.
        systematic["priors"] = float(np.mean(from_priors) * np.sqrt(1 - 1 / count))
    return systematic


def _half_width(p: Parameter) -> float:
    """Returns the longer side of a 95% interval. An open side counts as two standard errors."""
    sides = [abs(end - p.value) for end in p.interval95 or () if end is not None]
    if len(sides) < 2:
        return max([2 * (p.stderr or 0.0), *sides])
    return max(sides)
