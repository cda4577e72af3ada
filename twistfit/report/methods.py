"""A methods paragraph, built from the settings that a fit really used."""

from collections.abc import Iterator, Sequence

from .._version import __version__
from ..errors import listed
from ..settings import Settings
from ..settings.parameters import split_name
from ..studies.result import FitResult, details_of
from .fit_tables import is_constant
from .text import digits

_REFERENCES = {
    "Moroz and Nelson 1998": "J. D. Moroz and P. Nelson, Macromolecules 31, 6333 (1998).",
    "Marko 2007": "J. F. Marko, Phys. Rev. E 76, 021926 (2007).",
    "Skoruppa and Carlon 2022": "E. Skoruppa and E. Carlon, Phys. Rev. E 106, 024412 (2022).",
    "Segers et al. 2024": "Segers, Skoruppa, Schiessel and Carlon, arXiv:2410.23145 (2024).",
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


def _sentences(fits: Sequence[FitResult], each: bool) -> Iterator[str]:
    details = [details_of(fit) for fit in fits]
    settings = details[0].settings
    datasets = [data for own in details for data in own.datasets]
    kinds = dict.fromkeys(_OBSERVABLES.get(data.observable, "extension") for data in datasets)
    rates = dict.fromkeys(f"{entry['omega0']:g}" for fit in fits for entry in fit.inputs)
    model, kinks = _MODELS.get(settings.model, settings.model), "" if settings.kinks else "out"
    yield (
        f"Measurements of {' and '.join(kinds)} were fitted with twistfit {__version__} to the "
        f"torsional directed walk (Moroz and Nelson 1998), using {model} with{kinks} the kink "
        f"correction, at {settings.temperature:g} K and with ω0 = {' and '.join(rates)} /nm."
    )
    if any(data.redundancy is not None for data in datasets):
        yield "Raw traces were averaged into blocks, and errors allow for their correlation."
    fitted = dict.fromkeys(
        split_name(n).base for f in fits for n, p in f.parameters.items() if not p.fixed
    )
    held: dict[str, dict[str, None]] = {}
    for name, p in (item for fit in fits for item in fit.parameters.items()):
        base = split_name(name).base
        if base not in fitted and is_constant(base, settings):
            held.setdefault(base, {})[f"{digits(p.value, 5)} {p.unit}".strip()] = None
    how = " to each molecule separately" if each else ""
    constants = ", ".join(f"{name} = {listed(values, 3)}" for name, values in held.items())
    yield f"We fitted {', '.join(fitted) or 'nothing'} by least squares{how}, holding {constants}."
    if details[0].length_from_untwisted:
        yield "L was taken from the untwisted points."
    used, total = (sum(getattr(f, key) for f in fits) for key in ("points_used", "points_total"))
    yield (
        f"Points were kept if they had {'; '.join(_cuts(settings))}. Selection and fit were "
        f"repeated until they agreed, which left {used:,} of {total:,} points."
    )
    if any(own.P_from_flanks for own in details):
        yield "These include the flanks past buckling, which were fitted last and gave only P."
    if any(data.error is not None for data in datasets):
        yield "Points with error bars were weighted by them."
    if any(data.error is None for data in datasets):
        unit = "molecule and observable" if settings.weights == "molecule" else "observable"
        yield f"One noise level per {unit} was estimated from the residuals."
    yield _INTERVALS[settings.errors.method].format(settings.errors)
    yield (
        f"Systematic errors were propagated to first order from a {settings.errors.force * 100:g}% "
        "error in force and from held values."
    )
    if any("model" in fit.parameters["C"].systematic for fit in fits):
        yield (
            "The model error is the method's bias on simulated chains (Skoruppa and Carlon 2022; "
            "Segers et al. 2024); no correction was applied."
        )
    if each and not settings.beads.include_all:
        beads = settings.beads
        yield (
            "The mean leaves out tethers that did not respond to twist, fits that did not converge "
            "or ended on a bound, and molecules whose A or L lay over "
            f"{beads.outlier_deviations:g} robust standard deviations and "
            f"{beads.outlier_fraction * 100:g}% from the median."
        )


def methods(fits: Sequence[FitResult], each: bool) -> tuple[str, list[str]]:
    """The paragraph, and the references that it cites."""
    text = " ".join(_sentences(fits, each))
    return text, [reference for key, reference in _REFERENCES.items() if key in text]
