"""Tethers that do not respond to twist, from the start or from some point of the run on.

A nick in mid-run is a change point, after which each curve is flat. It is sought against the hats
of the main fit. If one is likely, the molecule is fitted again without the flat points, and that
fit has the last word.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..curves.grouping import members
from ..errors import Level, Notice, listed
from ..fitting.estimate import Estimate
from ..fitting.evaluation import chain_at, relative_to_length
from ..fitting.gathering import clock_times
from ..fitting.problem import ABSOLUTE, Problem, per_molecule, slot
from ..measurements.dataset import Dataset, some_points
from ..settings.parameters import usual_range
from ..theory.terms import Array, Index, Mask
from .causes import as_preset, refit_under
from .flatness import (
    CLEAR_DROP,
    FEWEST_DOF,
    LEAST_NOISE,
    POOLED_DOF,
    Curves,
    centred,
    flatness,
    flatness_against_fit,
    is_flat_beside_ordinary_dna,
    ordinary_dna,
    sigma_from,
    twist_response,
)

_MOST_POINTS = 100_000
_FORCES = (0.2, 6.5)  # pN; below there is no crown, and above nothing buckles
_MELTS_FROM = 0.7  # pN
_SOFTER = 0.7  # a factor on the twist, which turns the hat of ordinary DNA into a soft molecule's
_AMPLITUDES = (0.5, 2.0)  # of an intact curve's response to twist, over the expected one
_FLANK = 0.08  # in z/L; a crown falls by less
_LARGEST_DRIFT = 0.03  # in z/L, along one curve
_LEAST_HAT = 0.25  # of the fall of ordinary DNA
_LEAST_SHARE = 0.15  # of the expected response, which an intact molecule surely shows
# In chi-square. The first two only choose what is tested; the last is four standard errors.
_SLIGHT, _SUSPECT, _SURE = 2.0, 4.0, 16.0


class Nicks(NamedTuple):
    """What was found, and the Datasets up to their nicks, if any of them is to be cut short."""

    notices: list[Notice]
    truncated: list[Dataset] | None


def find_nicks(problem: Problem, fit: Estimate | None, datasets: Sequence[Dataset]) -> Nicks:
    """Names nicked tethers. If glitches are left out, one with a clock is used up to its nick.

    `fit` is that of the problem, or None if it gave none.
    """
    curves, keep = _curves(problem, fit), np.ones(problem.points.size, bool)
    owner = problem.points.molecule[curves.place]
    never_coiled, notices = list[int](), list[Notice]()
    for places in members(owner):
        own, molecule = curves.take(places), int(owner[places[0]])
        match = problem.matches[molecule]
        if _never_coils(problem, molecule, own):
            never_coiled.append(molecule)
        elif not (match and match.tent) and (nick := _in_mid_run(problem, datasets, molecule, own)):
            notice, lost = nick
            notices.append(notice)
            keep &= ~lost
    if never_coiled:
        flat = curves.take(np.isin(owner, never_coiled))
        notices.insert(0, _never_coiled_notice(problem, never_coiled, flat))
    return Nicks(notices, None if keep.all() else _kept(datasets, keep))


def is_nicked_throughout(fit: Estimate) -> bool:
    """Whether the one molecule of a fit responds to twist in none of its curves."""
    curves = _curves(fit.problem, fit)
    return bool(curves.place.size) and _never_coils(fit.problem, 0, curves)


def shows_ordinary_dna(fit: Estimate | None) -> bool:
    """Whether a fit has found a C that an intact molecule can have."""
    if fit is None or slot("C") not in fit.fitted:
        return False
    usual = usual_range("C", fit.problem.settings.polymer)
    return bool(usual.low <= fit.x[slot("C")] <= usual.high)


def _times(problem: Problem) -> Array:
    """Returns when each point was measured, by the clock or by the order of rows."""
    time = problem.points.time
    return time if time.any() else np.arange(len(time), dtype=float)


def _sense(problem: Problem, molecule: int) -> int:
    """Returns the sign of overwinding in the file: as the curves show it, or else as it was set."""
    match = problem.matches[molecule]
    return int(match.sense if match and match.sense else problem.senses[molecule])


def _curves(problem: Problem, fit: Estimate | None) -> Curves:
    """Returns the extensions that could show a nick, with the response that is expected of them.

    That is the fitted rod's, or ordinary DNA's where a nick may have ruined the fit.
    """
    points, time = problem.points, _times(problem)
    usable = (points.force > _FORCES[0]) & (points.force < _FORCES[1]) & ~points.outlier
    usable &= (points.kind <= ABSOLUTE) & bool(points.sigma.any() or points.turns.any())
    place = np.flatnonzero(usable & ~problem.settings.cuts.outside_forces(points.force))
    place = place[:: 1 + len(place) // _MOST_POINTS]
    place = place[np.lexsort((time[place], points.curve[place]))]
    points = points.take(place)

    x, chain = problem.start, ordinary_dna(problem)
    if fit is not None and shows_ordinary_dna(fit):
        x, chain = fit.x, chain_at(problem, fit.x, np.inf, problem.chain.omega0)
    # The curves show their top, even where the settings do not follow them.
    tops = per_molecule(x, "turn0").copy()
    for molecule, match in enumerate(problem.matches):
        if match and not problem.wanted[slot("turn0", molecule)]:
            tops[molecule] = match.top
    senses = np.array([_sense(problem, molecule) for molecule in range(len(tops))])
    owner = points.molecule
    sigma = senses[owner] * sigma_from(points, tops[owner], per_molecule(x, "L")[owner])
    seen = relative_to_length(points, x, points.measured)
    expected = twist_response(chain, points.force, sigma)
    return Curves(place, points.curve, time[place], points.force, sigma, seen, expected)


def _never_coils(problem: Problem, molecule: int, curves: Curves) -> bool:
    """Whether none of a molecule's curves responds to twist as a hat does."""
    match = problem.matches[molecule]
    if match and match.both_sides:
        return False  # there is a crown, though a molecule as soft as this may not buckle
    ordinary = twist_response(ordinary_dna(problem), curves.force, curves.sigma)
    falls = [(np.ptp(curves.seen[own]), np.ptp(ordinary[own])) for own in members(curves.curve)]
    coiled = [seen > _LEAST_HAT * expected for seen, expected in falls if expected > _FLANK]
    # Where no curve reaches a flank, only the template match can say that there is a crown.
    responds = any(coiled) if coiled else match is not None
    return not responds and is_flat_beside_ordinary_dna(problem, curves)


def _starts_a_curve(curves: Curves) -> Mask:
    """Returns, for each point, whether it is the first of its curve."""
    return np.append(True, curves.curve[1:] != curves.curve[:-1])


def _gains(curves: Curves) -> Array:
    """Returns, for each point, twice the log likelihood that its curve gains if flat from there on.

    Each curve has its own offset and noise, and its response may differ from the expected one by
    a factor.
    """
    first = _starts_a_curve(curves)
    starts, curve = np.flatnonzero(first), first.cumsum() - 1
    sizes = np.bincount(curve)
    seen, expected = centred(curves.seen, curve), curves.expected
    terms = np.array([expected, expected**2, expected * seen])
    squares = np.bincount(curve, seen**2)[curve]

    def residual_squares(sums: Array) -> Array:
        size = np.maximum(sums[1] - sums[0] ** 2 / sizes[curve], 1e-30)
        amplitude = np.clip(sums[2] / size, *_AMPLITUDES)
        left: Array = np.maximum(squares - amplitude * (2 * sums[2] - amplitude * size), 0)
        return left

    before = terms.cumsum(axis=1) - terms
    intact = residual_squares(np.add.reduceat(terms, starts, axis=1)[:, curve])
    nicked = residual_squares(before - before[:, starts[curve]])
    least = np.minimum(intact[starts], np.minimum.reduceat(nicked, starts))
    usual_variance = np.median((least / np.maximum(sizes - 2, 1))[sizes >= sizes.max() / 2])
    pooled = POOLED_DOF * (usual_variance + LEAST_NOISE**2)
    gains: Array = (sizes[curve] - 1 + POOLED_DOF) * np.log((intact + pooled) / (nicked + pooled))
    return gains


def _change_points(curves: Curves, timed: bool) -> Iterator[tuple[float, Index]]:
    """Yields the best gain and its flat points, for each order in which they may have been taken.

    Without a clock, a table may have been sorted. Its curves are then taken as they stand,
    backwards, and with the flattest last, and each of them in both directions. The freer the
    choice, the more it must gain.
    """
    places = np.arange(len(curves.curve))
    for direction in (1,) if timed else (1, -1):
        own = curves.take(places[::direction])
        gains, first = _gains(own), _starts_a_curve(own)
        # What each point adds, so that a sum up to the end of the run is the gain of a nick there.
        added = gains - np.append(np.where(first, 0, gains)[1:], 0)
        orders: list[tuple[Array | Index, float]] = [(own.time, 0.0)]
        if not timed:
            flattest_last = gains[first][first.cumsum() - 1]
            orders = [(own.curve, 0.0), (-own.curve, _SLIGHT), (flattest_last, _SUSPECT)]
        for key, cost in orders:
            order = np.argsort(key, kind="stable")
            totals = added[order][::-1].cumsum()[::-1]
            # On the crown a nick hardly shows, so the earliest that is about as likely is taken.
            start = np.argmax(totals > totals.max() - _SLIGHT)
            if direction < 0:
                cost += _SLIGHT
            yield totals.max() - cost, places[::direction][order[start:]]


def _likely_flat(problem: Problem, curves: Curves, timed: bool) -> Curves | None:
    """Returns the points after a molecule's best change point, if they seem to lie flat."""
    gain, after = max(_change_points(curves, timed), key=lambda found: found[0])
    if gain < _SUSPECT or len(after) <= FEWEST_DOF:
        return None
    flat = curves.take(np.sort(after))
    if _slopes_beyond_drift(flat):
        return None
    return flat if flatness(problem, flat, flat.expected, leeway=[]).evidence >= _SUSPECT else None


def _slopes_beyond_drift(flat: Curves) -> bool:
    """Whether a curve's thirds differ in height by more than drift explains.

    Chromatin takes up turns with little shortening, but a nicked tether does so with none.
    """
    for own in members(flat.curve):
        if len(own) >= 3 * FEWEST_DOF:
            heights = [np.median(third) for third in np.array_split(flat.seen[own], 3)]
            if np.ptp(heights) > _LARGEST_DRIFT:
                return True
    return False


def _lost(problem: Problem, curves: Curves, flat: Curves, timed: bool) -> Mask:
    """Returns which of the Problem's points may follow the nick: whole curves, without a clock."""
    if not timed:
        return np.isin(problem.points.curve, flat.curve)
    intact = ~np.isin(curves.place, flat.place)
    later: Mask = _times(problem) > curves.time[intact].max(initial=-np.inf)
    return later


def _in_mid_run(
    problem: Problem, datasets: Sequence[Dataset], molecule: int, curves: Curves
) -> tuple[Notice, Mask] | None:
    """Returns what there is to say of a nick and the points to leave out, or None without one."""
    name, points = problem.molecules[molecule], problem.points
    own = [data for data in datasets if data.name == name]
    timed = all(d.observable == "extension_nm" for d in own) and clock_times(own) is not None
    flat = _likely_flat(problem, curves, timed)
    if flat is None:
        return None
    mine = points.molecule == molecule
    rest = _fit_of_the_rest(problem, _kept(datasets, mine & ~_lost(problem, curves, flat, timed)))
    if rest is None:
        # A softer molecule buckles later, which leaves a longer crown to be taken for flat.
        if not is_flat_beside_ordinary_dna(problem, flat._replace(sigma=_SOFTER * flat.sigma)):
            return None
    else:
        found = flatness_against_fit(problem, flat, rest, _sense(problem, molecule))
        if found.evidence < _SURE or found.share > _LEAST_SHARE + 2 * found.error:
            return None
        # The flat points distorted the main fit, so the fit of the rest places the nick better.
        rod = chain_at(rest.problem, rest.x, np.inf, problem.chain.omega0)
        curves = curves._replace(expected=twist_response(rod, curves.force, curves.sigma))
        flat = _likely_flat(problem, curves, timed) or flat
    lost = mine & _lost(problem, curves, flat, timed)

    forces, row = _where(problem, flat)
    if timed and rest is not None and problem.settings.infer.glitches:
        message = (
            f"{name} stops responding to twist at about {row}, as when a tether is nicked. It is "
            f"used up to there, which leaves out {lost.sum()} of its {mine.sum()} points."
        )
        return Notice("bead-lost", message, Level.REMARK), lost
    message = (
        f"The extension of {name} does not respond to twist at {forces}, from {row} on, as when a "
        "tether is nicked during the run. That distorts A and C."
    )
    cure = "Leave those points out of the file, or choose the others with --force-range or --where."
    return Notice("nicked", message, cure=cure + _melting_hint(problem, flat)), np.zeros_like(lost)


def _fit_of_the_rest(problem: Problem, rest: Sequence[Dataset]) -> Estimate | None:
    """Returns the fit of a molecule's other points, or None unless they show ordinary DNA."""
    settings = problem.settings
    if not settings.infer.turns:  # a method that does not find the zeros foretells a curve poorly
        settings = as_preset(settings, "lab")
    fit = refit_under(rest, settings) if rest else None
    return fit if shows_ordinary_dna(fit) else None


def _kept(datasets: Sequence[Dataset], keep: Mask) -> list[Dataset]:
    """Returns the Datasets with only these points. `keep` runs along the Problem's points."""
    parts = np.split(keep, np.cumsum([len(data) for data in datasets]))
    return [
        data if own.all() else some_points(data, own)
        for data, own in zip(datasets, parts, strict=False)
        if own.any()
    ]


def _where(problem: Problem, flat: Curves) -> tuple[str, str]:
    """Returns the forces of these points and the row of the first, in words."""
    first = int(flat.place[flat.time.argmin()])
    number = problem.points.dataset[first]
    data = problem.datasets[number]
    row = data.row[first - sum(map(len, problem.datasets[:number]))]
    forces = [f"{np.median(flat.force[own]):.3g}" for own in members(flat.curve)]
    return f"{listed(dict.fromkeys(forces), 5)} pN", f"row {row} of {data.source.path}"


def _melting_hint(problem: Problem, flat: Curves) -> str:
    """Returns the advice that melted DNA is flat too, if nothing has shown which side melts."""
    molecules = set(problem.points.molecule[flat.place].tolist())
    shown = any((match := problem.matches[m]) and match.sense for m in molecules)
    too_slack_to_melt = (flat.force[flat.expected < -CLEAR_DROP] < _MELTS_FROM).any()
    if shown or problem.settings.reverse_turns is True or too_slack_to_melt:
        return ""
    return " Underwound DNA is flat too: if positive turns underwind, use --reverse-turns."


def _never_coiled_notice(problem: Problem, molecules: list[int], flat: Curves) -> Notice:
    """Returns the warning for molecules that were nicked from the start."""
    effect = "C is wrong. Leave it out, or use --each."
    if len(problem.molecules) == 1:
        effect = "it cannot give C. With --each it is fitted without twist, for A."
    return Notice(
        "nicked",
        f"The extension of {listed(problem.molecules[m] for m in molecules)} does not respond to "
        f"twist, as with a nicked tether, so {effect}{_melting_hint(problem, flat)}",
    )
