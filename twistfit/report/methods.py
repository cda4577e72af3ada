"""The methods paragraph of a fit or a population, built from the settings that were really used."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._version import __version__
from ..errors import counted, listed
from ..fitting.melting import MARGIN
from ..measurements.dataset import Dataset
from ..rounding import digits
from ..settings import Settings
from ..settings.parameters import PARAMETERS, split_name
from ..studies.result import Fit, Parameter, as_measured, details_of
from ..studies.views.details import Details
from ..uncertainty.sources import SOURCES
from .fit_tables import curve_scatter, held_values, is_listed_when_fixed
from .text import joined

if TYPE_CHECKING:
    from ..studies.population import Population

# A reference is listed if the paragraph holds its key.
_REFERENCES = {
    "Moroz and Nelson 1998": "J. D. Moroz and P. Nelson, Macromolecules 31, 6333 (1998).",
    "Marko and Siggia 1995": "J. F. Marko and E. D. Siggia, Macromolecules 28, 8759 (1995).",
    "Marko 2007": "J. F. Marko, Phys. Rev. E 76, 021926 (2007).",
    "Skoruppa and Carlon 2022": "E. Skoruppa and E. Carlon, Phys. Rev. E 106, 024412 (2022).",
    "Segers et al. 2024": "Segers, Skoruppa, Schiessel and Carlon, arXiv:2410.23145 (2024).",
    "Lansdorp and Saleh": "B. M. Lansdorp and O. A. Saleh, Rev. Sci. Instrum. 83, 025115 (2012).",
}
_MODELS = {
    "closed-form": "its closed-form high-force expressions",
    "series": "the series of its Appendix B",
    "exact": "the numerically exact ground level of its Hamiltonian",
}
_INTERVALS = {
    "covariance": "Intervals are from the covariance matrix and Student's t.",
    "profile": "Intervals are from the profile of the residual sum, with Student's t.",
    "bootstrap": "Intervals are percentiles of {0.resamples} bootstrap resamples (seed {0.seed}), "
    "with the points selected anew in each.",
}
_RARE_TERMS = ("force0", "torque0", "drift", "kappa")  # not worth a mention if they are held at 0
_OBSERVABLES = {"torque_pNnm": "torque", "ceff_nm": "effective twist stiffness"}
_OFFSETS = {
    "kappa": "the prefactor κ of the loops that form before buckling",
    "z0": "the zero of height",
    "turn0": "the zero of turns",
    "force0": "an offset in force",
    "torque0": "an offset in torque",
    "drift": "a linear drift in height",
    "scale": "a factor on the relative extension",
}


class Methods(NamedTuple):
    """A methods paragraph, and the references that it cites."""

    paragraph: str
    references: list[str]


def _of_some(count: int, total: int) -> str:
    """Returns ' of 3 molecules' if something applies to only so many, and '' if to all."""
    return "" if count == total else f" of {counted(count, 'molecule')}"


def _range_text(values: Sequence[float]) -> str:
    """Returns the range of some values as '9.1 to 9.8', or one number if the ends are alike."""
    low, high = digits(min(values)), digits(max(values))
    return low if low == high else f"{low} to {high}"


def _model_sentence(fits: Sequence[Fit], settings: Settings, datasets: Sequence[Dataset]) -> str:
    """Returns the sentence that says what was fitted, and to which model."""
    observables = dict.fromkeys(_OBSERVABLES.get(data.observable, "extension") for data in datasets)
    omega0 = dict.fromkeys(f"{entry['omega0']:g}" for fit in fits for entry in fit.inputs)
    model = _MODELS.get(settings.model, settings.model)
    if settings.kinks:
        kinks = "with the kink correction"
    elif settings.parameters["kappa"]:
        kinks = "and its gas of kinks for the loops that form before buckling"
    else:
        kinks = "without the kink correction"
    return (
        f"Measurements of {' and '.join(observables)} were fitted with twistfit {__version__} to "
        f"the torsional directed walk (Moroz and Nelson 1998), using {model} {kinks}, "
        f"at {settings.temperature:g} K and with ω0 = {' and '.join(omega0)} /nm."
    )


def _correction_sentences(
    fits: Sequence[Details], settings: Settings, datasets: Sequence[Dataset]
) -> Iterator[str]:
    """Yields a sentence for each way in which the data were corrected before the fit."""
    if any(data.redundancy is not None for data in datasets):
        yield "Raw traces were averaged into blocks, and errors allow for their correlation."
    from_tables = any("extension" in data.observable and not data.reduction for data in datasets)
    if settings.z_factor != 1 and from_tables:
        yield f"Heights were multiplied by {settings.z_factor:g}."
    if any(fit.problem.force_jitter for fit in fits):
        yield "Where the measured force jittered along a curve, its median was used."
    if any(fit.problem.points.compliance.any() for fit in fits):
        yield "Where the noise lay in the force, the force was fitted to the extension."
    if reversed_count := sum(len(fit.reversed_molecules) for fit in fits):
        whose = _of_some(reversed_count, sum(len(fit.problem.molecules) for fit in fits))
        why = ", as the melted side showed it to be" if settings.reverse_turns == "auto" else ""
        yield f"The sign of the turns{whose} was taken as reversed{why}."


def _parameter_sentences(fits: Sequence[Fit], settings: Settings, each: bool) -> Iterator[str]:
    """Yields the sentences on what was fitted and what was held, and then those on priors.

    `each` says that the molecules were fitted separately.
    """
    by_name: dict[str, list[Parameter]] = {}  # each has one entry for each fit or molecule
    for fit in fits:
        for name, p in as_measured(fit).items():
            by_name.setdefault(split_name(name).base, []).append(p)
    free = {}
    for name in PARAMETERS:
        if group := [p for p in by_name.get(name, ()) if not p.fixed]:
            free[name] = group
    held = [
        f"{name} = {held_values(group)}"
        for name, group in by_name.items()
        if name not in free
        and is_listed_when_fixed(name, settings)
        and (name not in _RARE_TERMS or group[0].value != 0)
    ]
    fitted = joined([_OFFSETS.get(name, name) for name in free]) if free else "nothing"
    how = " to each molecule separately" if each else ""
    holding = f", holding {', '.join(held)}" if held else ""
    yield f"We fitted {fitted} by least squares{how}{holding}."
    yield from _prior_sentences(free)


def _prior_sentences(free: Mapping[str, Sequence[Parameter]]) -> Iterator[str]:
    """Yields the sentences on the priors of these fitted parameters, and on those only assumed."""
    with_prior = []
    assumed = []
    for name, group in free.items():
        if priors := [p.prior for p in group if p.prior]:
            value = _range_text([prior["value"] for prior in priors])
            error = _range_text([prior["error"] for prior in priors])
            with_prior.append(f"{name} = {value} ± {error} {group[0].unit}".strip())
        if count := sum(p.assumed for p in group):
            assumed.append(name + _of_some(count, len(group)))
    if with_prior:
        yield f"Gaussian priors were put on {'; '.join(with_prior)}."
    if assumed:
        subject = "these are" if len(assumed) > 1 else "it is"
        yield f"The data did not improve on the prior of {joined(assumed)}: {subject} assumed."


def _cut_conditions(settings: Settings) -> Iterator[str]:
    """Yields what a point must have to pass each active cut, as 'a force from 0.3 to 5 pN'."""
    cuts = settings.active_cuts
    if cuts.force_range != (0, float("inf")):
        low, high = cuts.force_range
        yield f"a force from {low:g} to {high:g} pN"
    if cuts.denaturation == "sigma":
        low, high = cuts.sigma_window
        yield f"σ from {low:g} to {high:g} above {cuts.denaturation_force:g} pN"
    elif cuts.denaturation == "torque":
        low, high = cuts.torque_window
        yield f"a predicted torque τ from {low:g} to {high:g} pN nm"
    yield f"K² = Af/kT − (τ/2kT)² above {cuts.min_K2:g}"
    if cuts.tunneling:
        yield f"(τ/2kT)² below {cuts.tunneling_slope:g} (Af/kT − {cuts.tunneling_offset:g})"
    if cuts.buckling:
        yield f"a torque below {cuts.buckling_margin:g} of the buckling torque (Marko 2007)"


def _selection_sentences(fits: Sequence[Fit], settings: Settings) -> Iterator[str]:
    """Yields the sentences on which points were used, and for what."""
    workings = [details_of(fit) for fit in fits]
    if workings[0].estimate.lengths is not None:
        yield "L was taken from the untwisted points."
    if glitches := sum(details.cut_counts()["outlier"] for details in workings):
        yield f"We left out {counted(glitches, 'lone point')} far from both the curve and the fit."
    used = sum(fit.points_used for fit in fits)
    total = sum(fit.points_total for fit in fits)
    yield (
        f"Points were kept if they had {'; '.join(_cut_conditions(settings))}. Selection and fit "
        f"were repeated until they agreed, which left {used:,} of {total:,} points."
    )
    if torques := [details.problem.melting for details in workings if details.problem.melting]:
        yield (
            f"The unwound side{_of_some(len(torques), len(fits))} levelled off at "
            f"{_range_text(torques)} pN nm, so the lower limit of the torque was {MARGIN:g} of "
            "that."
        )
    if any(details.estimate.flanks is not None for details in workings):
        if settings.whole_curve:
            yield "These include the flanks past buckling, which were fitted last and gave only P."
        else:
            yield "P, which sets the buckling torque, was fitted to the flanks past buckling."


def _statistical_sentences(
    fits: Sequence[Details], settings: Settings, datasets: Sequence[Dataset]
) -> Iterator[str]:
    """Yields the sentences on the weights, the mixed model and the statistical intervals."""
    lacks_error_bars = any(data.error is None for data in datasets)
    if any(data.error is not None for data in datasets):
        yield "Points with error bars were weighted by them."
    if lacks_error_bars:
        group = "molecule and observable" if settings.weights == "molecule" else "observable"
        yield f"One noise level per {group} was estimated from the residuals."
    if scatter := curve_scatter(fits):
        if len(fits) > 1:
            scatter += " (medians)"
        yield (
            "Each curve was given random errors of its own in a mixed model. Their standard "
            f"deviations, by restricted maximum likelihood with a weak prior, were {scatter}."
        )
        tilt, curvature = np.median([fit.shape_scatter for fit in fits], axis=0)
        if tilt or curvature:
            yield (
                f"The crowns also scattered by {digits(tilt, 2)} nm in tilt and "
                f"{digits(100 * curvature, 2)}% in the C that they show."
            )
        if settings.errors.noise_power and lacks_error_bars:
            yield "The noise was allowed to rise toward low force, as a fitted power."
    yield _INTERVALS[settings.errors.method].format(settings.errors)
    has_several_molecules = len(fits[0].problem.molecules) > 1
    has_repeats = any(data.repeats is not None for data in datasets)
    if settings.errors.small_samples and (has_several_molecules or has_repeats):
        yield "Errors that rest on few molecules or repeats were widened to allow for that."


def _source_text(name: str, sizes: Iterable[str]) -> str:
    """Returns a source of error with the sizes that fits gave it: 'the height offset (±50 nm)'."""
    distinct = [size for size in dict.fromkeys(sizes) if size]
    if not distinct:
        return SOURCES[name].description
    size = listed(distinct, 3)
    if name in PARAMETERS and distinct[0].startswith("±"):
        size = f"{size} {PARAMETERS[name].unit}".strip()
    return f"{SOURCES[name].description} ({size})"


def _systematic_sentences(fits: Sequence[Fit], settings: Settings) -> Iterator[str]:
    """Yields the sentences on the sources of systematic error that affected any parameter."""
    sizes: dict[str, list[str]] = {}
    for fit in fits:
        for name, source in details_of(fit).shifts.items():
            if any(p.systematic.get(name) for p in fit.parameters.values()):
                sizes.setdefault(name, []).append(source.size)
    if sources := [_source_text(name, sizes[name]) for name in SOURCES if name in sizes]:
        yield (
            "Total errors add in quadrature the statistical error and, to first order, those from "
            f"{joined(sources)}."
        )
    if "model" in sizes:
        yield (
            "The model error is the method's bias on simulated chains (Skoruppa and Carlon 2022; "
            "Segers et al. 2024; and one supplied with twistfit); no correction was applied."
        )
        if settings.errors.low_force:
            yield "It grows toward low force, and the curves were weighted accordingly."


def _mean_sentences(population: "Population", settings: Settings) -> Iterator[str]:
    """Yields the sentences on how molecules were averaged, and on those that were left out."""
    yield (
        "Means over molecules are unweighted. Their statistical error is the larger of the "
        "standard error and what their own errors give; systematic errors are common to all."
    )
    if population.failed:
        yield f"{counted(len(population.failed), 'molecule')} could not be fitted."
    if not settings.beads.include_all:
        left_out = f"{len(population.rejected)} of {len(population.fits)}"
        if reasons := Counter(reason.code for reason in population.rejected.values()):
            counts = ", ".join(f"{count} {code}" for code, count in reasons.items())
            left_out += f" ({counts})"
        yield (
            "The mean leaves out tethers that were nicked or double, fits that missed the data, "
            "did not converge or ended on a bound, and molecules whose A or L lay over "
            f"{settings.beads.outlier_deviations:g} robust standard deviations and "
            f"{settings.beads.outlier_fraction * 100:g}% from the median: {left_out}."
        )
    if population.nicked and (count := population.nicked.summary["A"]["n"]):
        yield (
            f"{counted(count, 'tether')} that did not respond to twist "
            f"{'were' if count > 1 else 'was'} taken to be nicked, and fitted as relaxed at every "
            "turn count. That gave an A, which is kept apart from the mean of intact tethers."
        )


def methods(result: "Fit | Population") -> Methods:
    """Returns the methods paragraph of a fit or a population, and the references that it cites."""
    fits = [result] if isinstance(result, Fit) else list(result.fits.values())
    if not fits:
        return Methods("No molecule could be fitted.", [])
    workings = [details_of(fit) for fit in fits]
    settings = workings[0].problem.settings
    datasets = [data for details in workings for data in details.problem.datasets]
    of_recordings = [text for data in datasets if data.reduction for text in data.reduction.methods]
    sentences = [
        *dict.fromkeys(of_recordings),
        _model_sentence(fits, settings, datasets),
        *_correction_sentences(workings, settings, datasets),
        *_parameter_sentences(fits, settings, each=not isinstance(result, Fit)),
        *_selection_sentences(fits, settings),
        *_statistical_sentences(workings, settings, datasets),
        *_systematic_sentences(fits, settings),
    ]
    if len(fits) == 1 and (A := fits[0].A_marko_siggia):
        sentences.append(f"The interpolation formula of Marko and Siggia 1995 gave A = {A}.")
    if not isinstance(result, Fit):
        sentences += _mean_sentences(result, settings)
    paragraph = " ".join(sentences)
    references = [reference for key, reference in _REFERENCES.items() if key in paragraph]
    return Methods(paragraph, references)
