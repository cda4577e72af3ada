"""A methods paragraph, built from the settings that a fit really used."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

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
from .fit_tables import curve_scatter, held_values, is_constant, is_idle
from .text import joined

if TYPE_CHECKING:
    from ..studies.population import Population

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


def _cuts(settings: Settings) -> Iterator[str]:
    cuts = settings.active_cuts
    if cuts.force_range != (0, float("inf")):
        yield "a force from {:g} to {:g} pN".format(*cuts.force_range)
    if cuts.denaturation == "sigma":
        yield "σ from {:g} to {:g} above {:g} pN".format(
            *cuts.sigma_window, cuts.denaturation_force
        )
    elif cuts.denaturation == "torque":
        yield "a predicted torque τ from {:g} to {:g} pN nm".format(*cuts.torque_window)
    yield f"K² = Af/kT − (τ/2kT)² above {cuts.min_K2:g}"
    if cuts.tunneling:
        yield f"(τ/2kT)² below {cuts.tunneling_slope:g} (Af/kT − {cuts.tunneling_offset:g})"
    if cuts.buckling:
        yield f"a torque below {cuts.buckling_margin:g} of the buckling torque (Marko 2007)"


def _model(fits: Sequence[Fit], settings: Settings, data: Sequence[Dataset]) -> str:
    kinds = dict.fromkeys(_OBSERVABLES.get(own.observable, "extension") for own in data)
    rates = dict.fromkeys(f"{entry['omega0']:g}" for fit in fits for entry in fit.inputs)
    model, kinks = _MODELS.get(settings.model, settings.model), "" if settings.kinks else "out"
    return (
        f"Measurements of {' and '.join(kinds)} were fitted with twistfit {__version__} to the "
        f"torsional directed walk (Moroz and Nelson 1998), using {model} with{kinks} the kink "
        f"correction, at {settings.temperature:g} K and with ω0 = {' and '.join(rates)} /nm."
    )


def _corrections(
    details: Sequence[Details], settings: Settings, data: Sequence[Dataset]
) -> Iterator[str]:
    if any(own.redundancy is not None for own in data):
        yield "Raw traces were averaged into blocks, and errors allow for their correlation."
    heights = any("extension" in own.observable and not own.reduction for own in data)
    if settings.z_factor != 1 and heights:
        yield f"Heights were multiplied by {settings.z_factor:g}."
    if any(own.problem.force_jitter for own in details):
        yield "Where the measured force jittered along a curve, its median was used."
    if any(own.problem.points.compliance.any() for own in details):
        yield "Where the noise lay in the force, the force was fitted to the extension."
    if turned := sum(len(own.reversed) for own in details):
        whose = _of_some(turned, sum(len(own.problem.molecules) for own in details))
        why = ", as the melted side showed it to be" * (settings.reverse_turns == "auto")
        yield f"The sign of the turns{whose} was taken as reversed{why}."


def _of_some(count: int, total: int) -> str:
    return "" if count == total else f" of {counted(count, 'molecule')}"


def _span(values: Iterable[float]) -> str:
    low, *_, high = sorted(2 * [*values])
    return " to ".join(dict.fromkeys((digits(low), digits(high))))


def _parameters(fits: Sequence[Fit], settings: Settings, each: bool) -> Iterator[str]:
    by_base: dict[str, list[Parameter]] = {}
    for name, p in (item for fit in fits for item in as_measured(fit).items()):
        by_base.setdefault(split_name(name).base, []).append(p)
    free = {name: [p for p in by_base.get(name, ()) if not p.fixed] for name in PARAMETERS}
    fitted = [_OFFSETS.get(name, name) for name, own in free.items() if own]
    constants = ", ".join(
        f"{name} = {held_values(own)}"
        for name, own in by_base.items()
        if not free[name] and is_constant(name, settings) and not is_idle(name, own[0])
    )
    how = " to each molecule separately" if each else ""
    holding = f", holding {constants}" * bool(constants)
    yield f"We fitted {joined(fitted) or 'nothing'} by least squares{how}{holding}."
    priors = [
        f"{name} = {_span(q['value'] for q in known)} ± {_span(q['error'] for q in known)} "
        f"{own[0].unit}".strip()
        for name, own in free.items()
        if (known := [p.prior for p in own if p.prior])
    ]
    if priors:
        yield f"Gaussian priors were put on {'; '.join(priors)}."
    assumed = [
        name + _of_some(count, len(own))
        for name, own in free.items()
        if (count := sum(p.assumed for p in own))
    ]
    if assumed:
        verb = "these are" if len(assumed) > 1 else "it is"
        yield f"The data did not improve on the prior of {joined(assumed)}: {verb} assumed."


def _selection(
    fits: Sequence[Fit], details: Sequence[Details], settings: Settings
) -> Iterator[str]:
    if details[0].estimate.lengths is not None:
        yield "L was taken from the untwisted points."
    if glitches := sum(own.cut_counts()["outlier"] for own in details):
        yield f"We left out {counted(glitches, 'lone point')} far from both the curve and the fit."
    used, total = (sum(getattr(f, key) for f in fits) for key in ("points_used", "points_total"))
    yield (
        f"Points were kept if they had {'; '.join(_cuts(settings))}. Selection and fit were "
        f"repeated until they agreed, which left {used:,} of {total:,} points."
    )
    if melting := [torque for own in details if (torque := own.problem.melting)]:
        yield (
            f"The unwound side{_of_some(len(melting), len(details))} levelled off at "
            f"{_span(melting)} pN nm, so the lower limit of the torque was {MARGIN:g} of that."
        )
    if any(own.estimate.flanks is not None for own in details):
        yield (
            "These include the flanks past buckling, which were fitted last and gave only P."
            if settings.whole_curve
            else "P, which sets the buckling torque, was fitted to the flanks past buckling."
        )


def _source(name: str, stated: Iterable[str]) -> str:
    """'the height offset (±50 nm)'."""
    sizes = [size for size in dict.fromkeys(stated) if size]
    if not sizes:
        return SOURCES[name].description
    size = listed(sizes, 3)
    if name in PARAMETERS and sizes[0].startswith("±"):
        size = f"{size} {PARAMETERS[name].unit}".strip()
    return f"{SOURCES[name].description} ({size})"


def _errors(fits: Sequence[Fit], settings: Settings, data: Sequence[Dataset]) -> Iterator[str]:
    if any(own.error is not None for own in data):
        yield "Points with error bars were weighted by them."
    if any(own.error is None for own in data):
        unit = "molecule and observable" if settings.weights == "molecule" else "observable"
        yield f"One noise level per {unit} was estimated from the residuals."
    if scatter := curve_scatter([details_of(fit) for fit in fits]):
        yield (
            "Each curve was given random errors of its own in a mixed model. Their standard "
            "deviations, by restricted maximum likelihood with a weak prior, were "
            f"{scatter}{' (medians)' * (len(fits) > 1)}."
        )
        tilt, curvature = np.median([details_of(fit).shape_scatter for fit in fits], axis=0)
        if tilt or curvature:
            yield (
                f"The crowns also scattered by {digits(tilt, 2)} nm in tilt and "
                f"{digits(100 * curvature, 2)}% in the C that they show."
            )
        if settings.errors.noise_power and any(own.error is None for own in data):
            yield "The noise was allowed to rise toward low force, as a fitted power."
    yield _INTERVALS[settings.errors.method].format(settings.errors)
    few = len(details_of(fits[0]).problem.molecules) > 1 or any(
        own.repeats is not None for own in data
    )
    if settings.errors.small_samples and few:
        yield "Errors that rest on few molecules or repeats were widened to allow for that."
    sizes: dict[str, list[str]] = {}
    for fit in fits:
        for name, source in details_of(fit).shifts.items():
            if any(p.systematic.get(name) for p in fit.parameters.values()):
                sizes.setdefault(name, []).append(source.size)
    if sources := [_source(name, sizes[name]) for name in SOURCES if name in sizes]:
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
    if len(fits) == 1 and (A := fits[0].A_marko_siggia):
        yield f"The interpolation formula of Marko and Siggia 1995 gave A = {A}."


def _mean(population: "Population", settings: Settings) -> Iterator[str]:
    yield (
        "Means over molecules are unweighted. Their statistical error is the larger of the "
        "standard error and what their own errors give; systematic errors are common to all."
    )
    if failed := len(population.failed):
        yield f"{counted(failed, 'molecule')} could not be fitted."
    if not settings.beads.include_all:
        beads, fates = settings.beads, Counter(why.code for why in population.rejected.values())
        reasons = ", ".join(f"{count} {code}" for code, count in fates.items())
        yield (
            "The mean leaves out tethers that were nicked or double, fits that missed the data, "
            "did not converge or ended on a bound, and molecules whose A or L lay over "
            f"{beads.outlier_deviations:g} robust standard deviations and "
            f"{beads.outlier_fraction * 100:g}% from the median: {len(population.rejected)} of "
            f"{len(population.fits)}{f' ({reasons})' * bool(reasons)}."
        )
    if population.nicked and (count := population.nicked.summary["A"]["n"]):
        yield (
            f"{counted(count, 'tether')} that did not respond to twist "
            f"{'were' if count > 1 else 'was'} taken to be nicked, and fitted as relaxed at every "
            "turn count. That gave an A, which is kept apart from the mean of intact tethers."
        )


def methods(result: "Fit | Population") -> tuple[str, list[str]]:
    """The paragraph, and the references that it cites."""
    fits = [result] if isinstance(result, Fit) else list(result.fits.values())
    if not fits:
        return "No molecule could be fitted.", []
    details = [details_of(fit) for fit in fits]
    settings, data = (
        details[0].problem.settings,
        [d for own in details for d in own.problem.datasets],
    )
    sentences = [
        *dict.fromkeys(text for own in data if own.reduction for text in own.reduction.methods),
        _model(fits, settings, data),
        *_corrections(details, settings, data),
        *_parameters(fits, settings, each=not isinstance(result, Fit)),
        *_selection(fits, details, settings),
        *_errors(fits, settings, data),
        *(() if isinstance(result, Fit) else _mean(result, settings)),
    ]
    text = " ".join(sentences)
    return text, [reference for key, reference in _REFERENCES.items() if key in text]
