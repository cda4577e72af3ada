"""The line to quote, what stands against it, and what limits it."""

import math
from collections.abc import Iterable, Mapping, Sequence

from ..diagnostics.trust import HIDDEN_HEIGHT, OIL_FACTOR, STUCK_FRACTION
from ..diagnostics.verdict import Trusted, Verdict, to_read
from ..errors import Level, Notice, counted, listed
from ..rounding import digits, with_error
from ..settings.parameters import split_name
from ..studies.population import NickedTethers, Population, counts_in, trusted_by, trusted_by_nicked
from ..studies.result import Fit, Parameter, details_of
from ..uncertainty.sources import SOURCES
from .budgets import Cause, largest_error, trust_lines
from .text import Block

_QUOTED = ("C", "A")
_TRUSTED = {
    "z_factor": f"the height scale is right (with --z-factor {OIL_FACTOR}: {{}})",
    "length": f"the tether is as long as --bp (if it is {STUCK_FRACTION:.0%} shorter: {{}})",
    "z0": f"heights start at the surface (if {HIDDEN_HEIGHT:g} nm are hidden: {{}})",
}
_LEAST_EFFECT = 0.005  # less would be shown as 0%
_NOISE = {
    "C": Cause("noise", "Measure for longer, or at more turns before buckling at 0.5 to 2 pN."),
    "A": Cause("noise", "Measure for longer, or at more forces."),
}
_SCATTER = Cause("the scatter between molecules", "Measure more molecules.")
_WIDENED = {
    "observables-disagree": Cause(
        "the disagreement between the observables", "Check the calibration of force and torque."
    ),
    "molecules-differ": _SCATTER,
}


def stated(name: str, p: Parameter) -> str:
    """'C = 100 ± 5 nm', with the total error; or the value and why it has none."""
    if p.fixed or p.assumed:
        return f"{name} = {digits(p.value, 3)} {p.unit} ({'held' if p.fixed else 'assumed'})"
    return f"{name} = {with_error(p.value, p.total_error or p.stderr)} {p.unit}"


def _largest_error(
    name: str, statistical: Mapping[Cause, float], systematic: Mapping[str, float], fit: Fit
) -> str:
    """Which part of the error on A or C is the largest, and what would shrink it."""
    parts = {
        Cause(SOURCES[s].description, details_of(fit).cure_of(s)): e for s, e in systematic.items()
    }
    return largest_error(name, parts | dict(statistical), "nm")


def _priors(result: Fit) -> Cause:
    names = dict.fromkeys(split_name(name).base for name, p in result.parameters.items() if p.prior)
    which = f"the prior{'s' * (len(names) > 1)} on {', '.join(names)}"
    if names.keys() <= details_of(result).problem.settings.priors.keys():
        return Cause(which, "Only a narrower prior, or data that measure it, would reduce this.")
    return Cause(which, "If you know it more precisely, give a narrower --prior.")


def limit_of_fit(result: Fit) -> list[str]:
    """For C, or for A if C was not measured."""
    for name in _QUOTED:
        p = result.parameters[name]
        if p.stderr is not None and not p.assumed:
            codes = [n.code for n in result.warnings if name == "C" or n.code == "molecules-differ"]
            cause = next((_WIDENED[code] for code in _WIDENED if code in codes), _NOISE[name])
            priors = details_of(result).from_priors.get(name, 0.0)
            rest = math.sqrt(max(p.stderr**2 - priors**2, 0.0))
            return [
                _largest_error(name, {cause: rest, _priors(result): priors}, p.systematic, result)
            ]
    return []


def limit_of_mean(population: Population) -> list[str]:
    """The same for a population."""
    for name in _QUOTED:
        entry = population.summary[name]
        if entry["n"]:
            common = sum(error**2 for error in entry["systematic"].values())
            rest = math.sqrt(max(entry["total_error"] ** 2 - common, 0.0))
            cause = _SCATTER if entry["n"] > 1 else _NOISE[name]
            fit = next(f for n, f in population.fits.items() if counts_in(population, n))
            return [_largest_error(name, {cause: rest}, entry["systematic"], fit)]
    return []


def remarks(notices: Iterable[Notice]) -> list[Notice]:
    """Those that are nothing against the result."""
    return [notice for notice in notices if notice.level is Level.REMARK]


def warnings(notices: Iterable[Notice]) -> list[Notice]:
    """The others, the gravest first."""
    real = [notice for notice in notices if notice.level is not Level.REMARK]
    return sorted(real, key=lambda notice: list(Level).index(notice.level))


def _trust_lines(trusted: Sequence[Trusted]) -> list[str]:
    """At most two lines of 80 columns. A length from --bp and a trusted z0 seldom come together."""
    return trust_lines(trusted, _TRUSTED, _LEAST_EFFECT)[:2]


def judged(
    line: str, lacking: str, verdict: Verdict, notices: Sequence[Notice], trusted: Sequence[Trusted]
) -> Block:
    """The last lines of a result. `line` has the values, if any; `lacking` says which have none."""
    against = listed(verdict.against)
    if not line:
        return Block(f"Nothing to quote: {lacking}.", notes=[f"See: {against}."] * bool(against))
    if not verdict.quotable:
        said = f"Against it: {against}. Each warning names its cure."
    elif against:
        said = f"Against it: {against}. The errors may be too small."
    elif others := to_read(notices):
        said = f"No fault was found, but read the warnings: {listed(others)}."
    else:
        said = "Nothing stands against it."
    missing = f"{lacking[:1].upper()}{lacking[1:]}. " * bool(lacking)
    title = f"{'Quote' if verdict.quotable else 'Do not quote yet'}: {line}"
    return Block(title, notes=[missing + said, *_trust_lines(trusted if verdict.quotable else ())])


def _line(values: Sequence[str], of: str = "") -> str:
    return f"{', '.join(values)} ({of}total error{'s' * (len(values) > 1)})" if values else ""


def of_fit(result: Fit) -> Block:
    """The title is the line to quote. Held and assumed values are no part of it."""
    values, unmeasured = [], dict[str, list[str]]()
    for name in _QUOTED:
        p = result.parameters[name]
        if p.fixed or p.assumed:
            unmeasured.setdefault("held" if p.fixed else "assumed", []).append(name)
        else:
            values.append(stated(name, p))
    lacking = [
        f"{' and '.join(names)} {'were' if len(names) > 1 else 'was'} {how}"
        for how, names in unmeasured.items()
    ]
    why = f"{' and '.join(lacking)}, not measured" * bool(lacking)
    return judged(_line(values), why, result.verdict, result.warnings, details_of(result).on_trust)


def of_population(population: Population) -> Block:
    """The same for the mean of the molecules that count."""
    summary = population.summary
    measured = [name for name in _QUOTED if summary[name]["n"]]
    values = [
        f"{name} = {with_error(summary[name]['mean'], summary[name]['total_error'])} nm"
        for name in measured
    ]
    counts = " and ".join(dict.fromkeys(str(summary[name]["n"]) for name in measured))
    lacking = " or ".join(name for name in _QUOTED if name not in measured)
    why = f"no good molecule gave {lacking}" * bool(lacking)
    line = _line(values, f"mean of {counts}; ")
    block = judged(line, why, population.verdict, population.warnings, trusted_by(population))
    nicked = population.nicked
    if nicked is None or not nicked.summary["A"]["n"]:
        return block
    if not line:
        block = block._replace(title=f"Nothing to quote for intact DNA: {why}.")
    return block._replace(notes=[*block.notes, *_of_nicked(nicked, with_trust=not line)])


def _of_nicked(nicked: NickedTethers, with_trust: bool) -> list[str]:
    """Returns the lines that give the A of the nicked tethers, and what stands against it."""
    A, verdict = nicked.summary["A"], nicked.verdict
    value = f"A = {with_error(A['mean'], A['total_error'])} nm"
    line = f"From {counted(A['n'], 'nicked tether')}: {value} (total error)."
    if verdict.against:
        line += f" Against it: {listed(verdict.against)}."
    if not verdict.quotable:
        return [f"{line} Do not quote it yet."]
    return [line, *_trust_lines(trusted_by_nicked(nicked) if with_trust else ())]
