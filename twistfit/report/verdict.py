"""The last lines of a result: what to quote, what stands against it, and what limits it."""

import math
from collections.abc import Iterable, Mapping, Sequence

from ..diagnostics.verdict import (
    HIDDEN_HEIGHT,
    OIL_FACTOR,
    STUCK_FRACTION,
    Trusted,
    Verdict,
    limiting_codes,
)
from ..errors import Level, Notice, counted, listed
from ..rounding import digits, with_error
from ..settings.parameters import split_name
from ..studies.population import NickedTethers, Population, counts_in, trusted_by, trusted_by_nicked
from ..studies.result import Fit, Parameter, details_of
from ..uncertainty.sources import SOURCES
from .budgets import Cause, largest_error
from .text import Block, plural

_QUOTED = ("C", "A")
_ASSUMPTIONS = {
    "z_factor": f"the height scale is right (with --z-factor {OIL_FACTOR}: {{}})",
    "length": f"the tether is as long as --bp (if it is {STUCK_FRACTION:.0%} shorter: {{}})",
    "z0": f"heights start at the surface (if {HIDDEN_HEIGHT:g} nm are hidden: {{}})",
}
_LEAST_EFFECT = 0.005  # less would be shown as 0%
# The screen has room for no more. A length from --bp and a trusted z0 seldom come together.
_MOST_TRUST_LINES = 2
_INNER_WORKINGS = {"selection-cycle"}
_NOISE = {
    "C": Cause("noise", "Measure for longer, or at more turns before buckling at 0.5 to 2 pN."),
    "A": Cause("noise", "Measure for longer, or at more forces."),
}
_SCATTER = Cause("the scatter between molecules", "Measure more molecules.")
_DISAGREEMENT = Cause(
    "the disagreement between the observables", "Check the calibration of force and torque."
)


def remarks(notices: Iterable[Notice], details: bool) -> list[Notice]:
    """Returns the notices that are mere remarks, and say nothing against the result.

    Those about the inner workings of a fit ask nothing of the user, and are among the `details`.
    """
    return [
        notice
        for notice in notices
        if notice.level is Level.REMARK and (details or notice.code not in _INNER_WORKINGS)
    ]


def warnings(notices: Iterable[Notice]) -> list[Notice]:
    """Returns the notices that are more than remarks, the gravest first."""
    serious = [notice for notice in notices if notice.level is not Level.REMARK]
    return sorted(serious, key=lambda notice: list(Level).index(notice.level))


def parameter_text(name: str, p: Parameter) -> str:
    """Returns 'C = 100 ± 5 nm' with the total error, or else the value and why it has none."""
    if p.fixed or p.assumed:
        return f"{name} = {digits(p.value, 3)} {p.unit} ({'held' if p.fixed else 'assumed'})"
    return f"{name} = {with_error(p.value, p.total_error or p.stderr)} {p.unit}"


def _systematic_causes(systematic: Mapping[str, float], fit: Fit) -> dict[Cause, float]:
    """Returns systematic errors by their causes, each with the cure that suits this fit."""
    details = details_of(fit)
    return {
        Cause(SOURCES[source].description, details.cure_of(source)): error
        for source, error in systematic.items()
    }


def _statistical_cause(name: str, result: Fit) -> Cause:
    """Returns what the statistical error on A or C comes from: noise, or what widened it."""
    codes = {notice.code for notice in result.warnings}
    if name == "C" and "observables-disagree" in codes:
        return _DISAGREEMENT
    if "molecules-differ" in codes:
        return _SCATTER
    return _NOISE[name]


def _prior_cause(result: Fit) -> Cause:
    """Returns a fit's priors as a cause of error. Its cure depends on who set them."""
    names = dict.fromkeys(split_name(name).base for name, p in result.parameters.items() if p.prior)
    description = f"the {plural('prior', len(names))} on {', '.join(names)}"
    if names.keys() <= details_of(result).problem.settings.priors.keys():
        cure = "Only a narrower prior, or data that measure it, would reduce this."
    else:
        cure = "If you know it more precisely, give a narrower --prior."
    return Cause(description, cure)


def limit_of_fit(result: Fit) -> list[str]:
    """Returns a note on the largest error of C, or else of A; none if neither was measured."""
    for name in _QUOTED:
        p = result.parameters[name]
        if p.stderr is not None and not p.assumed:
            from_priors = details_of(result).from_priors.get(name, 0.0)
            from_data = math.sqrt(max(p.stderr**2 - from_priors**2, 0.0))
            errors = _systematic_causes(p.systematic, result)
            errors[_statistical_cause(name, result)] = from_data
            errors[_prior_cause(result)] = from_priors
            return [largest_error(name, errors, "nm")]
    return []


def limit_of_mean(population: Population) -> list[str]:
    """Returns a note on the largest error of the mean C, or else A; none without a mean."""
    for name in _QUOTED:
        mean = population.summary[name]
        if mean["n"]:
            systematic_variance = sum(error**2 for error in mean["systematic"].values())
            statistical = math.sqrt(max(mean["total_error"] ** 2 - systematic_variance, 0.0))
            good_fit = next(f for bead, f in population.fits.items() if counts_in(population, bead))
            errors = _systematic_causes(mean["systematic"], good_fit)
            errors[_SCATTER if mean["n"] > 1 else _NOISE[name]] = statistical
            return [largest_error(name, errors, "nm")]
    return []


def trust_lines(trusted: Iterable[Trusted], wording: Mapping[str, str], least: float) -> list[str]:
    """Returns an "On trust" line for each assumption whose failure would matter.

    `wording` has each assumption's words, with {} in place of its effects, in the order to show.
    `least` is the smallest relative change that is named.
    """
    effects_of = {assumption.name: assumption.effects for assumption in trusted}
    lines = []
    for assumption, words in wording.items():
        effects = [
            f"{parameter} {change:+.0%}"
            for parameter, change in effects_of.get(assumption, {}).items()
            if abs(change) >= least
        ]
        if effects:
            lines.append(f"On trust: {words.format(', '.join(effects))}.")
    return lines


def _trust_lines_of_fit(trusted: Sequence[Trusted]) -> list[str]:
    """Returns the "On trust" lines of a fit or a mean, each within 80 columns."""
    return trust_lines(trusted, _ASSUMPTIONS, _LEAST_EFFECT)[:_MOST_TRUST_LINES]


def _objections(verdict: Verdict, notices: Sequence[Notice]) -> str:
    """Returns the sentences that say what stands against a result, or that nothing does."""
    against = listed(verdict.against)
    if not verdict.quotable:
        return f"Against it: {against}. Each warning names its cure."
    if against:
        return f"Against it: {against}. The errors may be too small."
    if codes := limiting_codes(notices):
        return f"No fault was found, but read the warnings: {listed(codes)}."
    return "Nothing stands against it."


def quote_block(
    values: str,
    unmeasured: str,
    verdict: Verdict,
    notices: Sequence[Notice],
    trusted: Sequence[Trusted] = (),
) -> Block:
    """Returns a block whose title is the line to quote, and whose notes give the verdict on it.

    `values` states what was measured, and `unmeasured` what was not. Either may be empty.
    """
    if not values:
        notes = [f"See: {listed(verdict.against)}."] if verdict.against else []
        return Block(f"Nothing to quote: {unmeasured}.", notes=notes)
    note = _objections(verdict, notices)
    if unmeasured:
        note = f"{unmeasured[0].upper()}{unmeasured[1:]}. {note}"
    if not verdict.quotable:
        return Block(f"Do not quote yet: {values}", notes=[note])
    return Block(f"Quote: {values}", notes=[note, *_trust_lines_of_fit(trusted)])


def _values_line(values: Sequence[str], basis: str = "") -> str:
    """Returns 'C = …, A = … (total errors)' with `basis` opening the brackets; '' for no values."""
    if not values:
        return ""
    return f"{', '.join(values)} ({basis}total {plural('error', len(values))})"


def of_fit(result: Fit) -> Block:
    """Returns the line to quote for a fit, with its verdict. It has no held or assumed value."""
    values = []
    names_by_state: dict[str, list[str]] = {}
    for name in _QUOTED:
        p = result.parameters[name]
        if p.fixed or p.assumed:
            names_by_state.setdefault("held" if p.fixed else "assumed", []).append(name)
        else:
            values.append(parameter_text(name, p))
    clauses = [
        f"{' and '.join(names)} {'were' if len(names) > 1 else 'was'} {state}"
        for state, names in names_by_state.items()
    ]
    unmeasured = f"{' and '.join(clauses)}, not measured" if clauses else ""
    trusted = details_of(result).on_trust
    return quote_block(_values_line(values), unmeasured, result.verdict, result.warnings, trusted)


def of_population(population: Population) -> Block:
    """Returns the line to quote for the mean of the molecules that count, with its verdict."""
    summary = population.summary
    measured = [name for name in _QUOTED if summary[name]["n"]]
    missing = [name for name in _QUOTED if name not in measured]
    values = [
        f"{name} = {with_error(summary[name]['mean'], summary[name]['total_error'])} nm"
        for name in measured
    ]
    counts = " and ".join(dict.fromkeys(str(summary[name]["n"]) for name in measured))
    unmeasured = f"no good molecule gave {' or '.join(missing)}" if missing else ""
    block = quote_block(
        _values_line(values, f"mean of {counts}; "),
        unmeasured,
        population.verdict,
        population.warnings,
        trusted_by(population),
    )
    nicked = population.nicked
    if nicked is None or not nicked.summary["A"]["n"]:
        return block
    if not values:
        block = block._replace(title=f"Nothing to quote for intact DNA: {unmeasured}.")
    return block.with_notes(_nicked_lines(nicked, with_trust=not values))


def _nicked_lines(nicked: NickedTethers, with_trust: bool) -> list[str]:
    """Returns the lines that give the A of the nicked tethers, and what stands against it."""
    A = nicked.summary["A"]
    value = f"A = {with_error(A['mean'], A['total_error'])} nm"
    line = f"From {counted(A['n'], 'nicked tether')}: {value} (total error)."
    if nicked.verdict.against:
        line += f" Against it: {listed(nicked.verdict.against)}."
    if not nicked.verdict.quotable:
        return [f"{line} Do not quote it yet."]
    if with_trust:
        return [line, *_trust_lines_of_fit(trusted_by_nicked(nicked))]
    return [line]
