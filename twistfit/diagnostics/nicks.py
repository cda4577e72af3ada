"""Finds tethers that do not respond to twist, from the start or from some point of the run on.

A nick in mid-run is a change point, after which each curve is flat. It is sought against the hats
of the main fit. If one is likely, the molecule is fitted again without the flat points, and that
fit has the last word.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..curves.grouping import group_members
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

_MOST_POINTS = 100_000  # more are thinned, to save time
_LOWEST_FORCE = 0.2  # pN; below it there is no crown
_HIGHEST_FORCE = 6.5  # pN; above it nothing buckles
_LOWEST_MELTING_FORCE = 0.7  # pN; below it unwound DNA buckles instead
_SOFTER = 0.7  # a factor on the twist, which turns the hat of ordinary DNA into a soft molecule's
_AMPLITUDES = (0.5, 2.0)  # of an intact curve's response to twist, over the expected one
_FLANK_FALL = 0.08  # in z/L; a crown falls by less
_LARGEST_DRIFT = 0.03  # in z/L, along one curve
_LEAST_HAT = 0.25  # of the fall of ordinary DNA, for a curve to count as a hat
_LEAST_SHARE = 0.15  # of the expected response, which an intact molecule surely shows
# Evidence, in chi-square. The first two only choose what is tested.
_SLIGHT = 2.0
_SUSPECT = 4.0
_SURE = 16.0  # four standard errors


class Nicks(NamedTuple):
    """The warnings about nicks, and the Datasets up to their nicks if any is to be cut short."""

    notices: list[Notice]
    truncated: list[Dataset] | None


def find_nicks(problem: Problem, fit: Estimate | None, datasets: Sequence[Dataset]) -> Nicks:
    """Returns the warnings about nicked tethers, and the data to fit instead.

    `fit` is that of the problem, or None if it gave none. If the settings leave glitches out, a
    tether whose points have times is used up to its nick.
    """
    all_curves = _curves_to_test(problem, fit)
    molecule_of_point = problem.points.molecule[all_curves.place]
    keep = np.ones(problem.points.size, bool)
    never_coiled: list[int] = []
    notices: list[Notice] = []
    for places in group_members(molecule_of_point):
        molecule = int(molecule_of_point[places[0]])
        curves = all_curves.take(places)
        match = problem.matches[molecule]
        if _never_coils(problem, molecule, curves):
            never_coiled.append(molecule)
        elif match and match.tent:
            continue  # a double tether has a warning of its own
        elif nick := _nick_in_mid_run(problem, datasets, molecule, curves):
            notice, left_out = nick
            notices.append(notice)
            keep &= ~left_out
    if never_coiled:
        flat = all_curves.take(np.isin(molecule_of_point, never_coiled))
        notices.insert(0, _never_coiled_notice(problem, never_coiled, flat))
    return Nicks(notices, None if keep.all() else _with_only(datasets, keep))


def is_nicked_throughout(fit: Estimate) -> bool:
    """Whether the one molecule of a fit has twisted curves, and responds to twist in none."""
    curves = _curves_to_test(fit.problem, fit)
    return curves.place.size > 0 and _never_coils(fit.problem, 0, curves)


def _shows_ordinary_dna(fit: Estimate) -> bool:
    """Whether a fit has found a C that an intact molecule can have."""
    if slot("C") not in fit.fitted:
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


def _places_to_test(problem: Problem) -> Index:
    """Returns the places of the extensions that could show a nick, by curve and then by time."""
    points = problem.points
    if not (points.sigma.any() or points.turns.any()):
        return np.empty(0, np.intp)
    usable = (points.kind <= ABSOLUTE) & ~points.outlier
    usable &= (points.force > _LOWEST_FORCE) & (points.force < _HIGHEST_FORCE)
    usable &= ~problem.settings.cuts.outside_forces(points.force)
    places = np.flatnonzero(usable)
    places = places[:: 1 + len(places) // _MOST_POINTS]
    return places[np.lexsort((_times(problem)[places], points.curve[places]))]


def _curves_to_test(problem: Problem, fit: Estimate | None) -> Curves:
    """Returns the extensions that could show a nick, with the response that is expected of them.

    That is the fitted rod's, or ordinary DNA's where a nick may have ruined the fit.
    """
    places = _places_to_test(problem)
    points = problem.points.take(places)
    if fit is not None and _shows_ordinary_dna(fit):
        x = fit.x
        chain = chain_at(problem, x, np.inf, problem.chain.omega0)
    else:
        x = problem.start
        chain = ordinary_dna(problem)

    # The curves show their top, even where the settings do not follow them.
    tops = per_molecule(x, "turn0").copy()
    for molecule, match in enumerate(problem.matches):
        if match and not problem.wanted[slot("turn0", molecule)]:
            tops[molecule] = match.top
    senses = np.array([_sense(problem, molecule) for molecule in range(len(tops))])
    lengths = per_molecule(x, "L")
    owner = points.molecule
    sigma = senses[owner] * sigma_from(points, tops[owner], lengths[owner])
    return Curves(
        place=places,
        curve=points.curve,
        time=_times(problem)[places],
        force=points.force,
        sigma=sigma,
        measured=relative_to_length(points, x, points.measured),
        expected=twist_response(chain, points.force, sigma),
    )


def _never_coils(problem: Problem, molecule: int, curves: Curves) -> bool:
    """Whether none of a molecule's curves responds to twist as a hat does."""
    match = problem.matches[molecule]
    if match and match.both_sides:
        return False  # there is a crown, though a molecule as soft as this may not buckle
    ordinary = twist_response(ordinary_dna(problem), curves.force, curves.sigma)
    coiled = []  # for each curve that should reach a flank, whether it does
    for curve in group_members(curves.curve):
        expected_fall = np.ptp(ordinary[curve])
        if expected_fall > _FLANK_FALL:
            coiled.append(np.ptp(curves.measured[curve]) > _LEAST_HAT * expected_fall)
    # Where no curve reaches a flank, only the template match can say that there is a crown.
    responds = any(coiled) if coiled else match is not None
    return not responds and is_flat_beside_ordinary_dna(problem, curves)


def _starts_a_curve(curves: Curves) -> Mask:
    """Returns, for each point, whether it is the first of its curve."""
    return np.append(True, curves.curve[1:] != curves.curve[:-1])


def _gains_if_flat(curves: Curves) -> Array:
    """Returns, for each point, twice the log likelihood that its curve gains if flat from there on.

    Each curve has its own offset and noise, and its response may differ from the expected one by
    a factor. That is a linear regression, which running sums give for every change point at once.
    """
    is_first = _starts_a_curve(curves)
    starts = np.flatnonzero(is_first)
    curve = is_first.cumsum() - 1
    sizes = np.bincount(curve)
    measured = centred(curves.measured, curve)
    total_squares = np.bincount(curve, measured**2)[curve]
    terms = np.array([curves.expected, curves.expected**2, curves.expected * measured])

    def residual_squares(sums: Array) -> Array:
        """Returns what the regression leaves, from sums of `terms` over the points that respond."""
        response, response_squared, product = sums
        spread = np.maximum(response_squared - response**2 / sizes[curve], 1e-30)
        amplitude = np.clip(product / spread, *_AMPLITUDES)
        explained = amplitude * (2 * product - amplitude * spread)
        squares: Array = np.maximum(total_squares - explained, 0)
        return squares

    intact = residual_squares(np.add.reduceat(terms, starts, axis=1)[:, curve])
    sums_before = terms.cumsum(axis=1) - terms
    nicked = residual_squares(sums_before - sums_before[:, starts[curve]])

    # The usual noise is that of the longer curves, each at its best fit, be it nicked or not.
    least_squares = np.minimum(intact[starts], np.minimum.reduceat(nicked, starts))
    variances = least_squares / np.maximum(sizes - 2, 1)
    usual_variance = np.median(variances[sizes >= sizes.max() / 2])
    pooled = POOLED_DOF * (usual_variance + LEAST_NOISE**2)
    gains: Array = (sizes[curve] - 1 + POOLED_DOF) * np.log((intact + pooled) / (nicked + pooled))
    return gains


def _possible_orders(
    curves: Curves, gains: Array, timed: bool
) -> list[tuple[Array | Index, float]]:
    """Returns a sort key and a penalty for each order in which the curves may have been taken.

    Without a clock, a table may have been sorted. Its curves are then taken as they stand,
    backwards, and with the flattest last. The freer the choice, the more it must gain.
    """
    if timed:
        return [(curves.time, 0.0)]
    is_first = _starts_a_curve(curves)
    gain_of_whole_curve = gains[is_first][is_first.cumsum() - 1]
    return [(curves.curve, 0.0), (-curves.curve, _SLIGHT), (gain_of_whole_curve, _SUSPECT)]


class _Sequence(NamedTuple):
    """One order in which a molecule's points may have been taken."""

    points: Index  # in that order
    gains: Array  # of a nick just before each of them, less the penalty of the order


def _sequences(curves: Curves, timed: bool) -> Iterator[_Sequence]:
    """Yields each order in which the points may have been taken, with the gains of a nick in it.

    Without a clock, the points of each curve are tried in both directions too.
    """
    directions = (1,) if timed else (1, -1)
    for direction in directions:
        places = np.arange(len(curves.curve))[::direction]
        directed = curves.take(places)
        gains = _gains_if_flat(directed)
        # What each point adds, so that a sum up to the end of the run is the gain of a nick there.
        gain_of_next = np.append(np.where(_starts_a_curve(directed), 0, gains)[1:], 0)
        increments = gains - gain_of_next
        for key, penalty in _possible_orders(directed, gains, timed):
            order = np.argsort(key, kind="stable")
            totals = increments[order][::-1].cumsum()[::-1]
            if direction < 0:
                penalty += _SLIGHT
            yield _Sequence(places[order], totals - penalty)


def _suspects(curves: Curves, timed: bool) -> Iterator[Curves]:
    """Yields the points after the best change point, and after the best in the curves beyond it.

    A nick distorts the fit, so that an intact crown before it may be taken for flat as well.
    """
    points, gains = max(_sequences(curves, timed), key=lambda sequence: sequence.gains.max())
    if gains.max() < _SUSPECT:
        return
    while len(points) > FEWEST_DOF and gains.max() > 0:
        # On the crown a nick hardly shows, so the earliest that is about as likely is taken.
        start = np.argmax(gains > gains.max() - _SLIGHT)
        suspect = curves.take(np.sort(points[start:]))
        if _slopes_beyond_drift(suspect):
            return
        yield suspect
        curve = curves.curve[points]
        end_of_curve = np.flatnonzero(curve == curve[start])[-1] + 1
        points, gains = points[end_of_curve:], gains[end_of_curve:]


def _likely_flat(problem: Problem, curves: Curves, timed: bool) -> Curves | None:
    """Returns the earliest suspects that are surely flat, or else the flattest that seem so."""
    flattest, best_evidence = None, _SUSPECT
    for suspect in _suspects(curves, timed):
        evidence = flatness(problem, suspect, suspect.expected, leeway=[]).evidence
        if evidence >= _SURE:
            return suspect
        if evidence >= best_evidence:
            flattest, best_evidence = suspect, evidence
    return flattest


def _slopes_beyond_drift(flat: Curves) -> bool:
    """Whether a curve's thirds differ in height by more than drift explains.

    Chromatin takes up turns with little shortening, but a nicked tether does so with none.
    """
    for curve in group_members(flat.curve):
        if len(curve) >= 3 * FEWEST_DOF:
            heights = [np.median(third) for third in np.array_split(flat.measured[curve], 3)]
            if np.ptp(heights) > _LARGEST_DRIFT:
                return True
    return False


def _after_nick(problem: Problem, curves: Curves, flat: Curves, timed: bool) -> Mask:
    """Returns which of the Problem's points may follow the nick: whole curves, without a clock."""
    if not timed:
        return np.isin(problem.points.curve, flat.curve)
    intact = ~np.isin(curves.place, flat.place)
    later: Mask = _times(problem) > curves.time[intact].max(initial=-np.inf)
    return later


def _has_clock(datasets: Sequence[Dataset], name: str) -> bool:
    """Whether all data of the molecule with this name are extensions in nm, with times."""
    of_molecule = [data for data in datasets if data.name == name]
    in_nm = all(data.observable == "extension_nm" for data in of_molecule)
    return in_nm and clock_times(of_molecule) is not None


def _nick_in_mid_run(
    problem: Problem, datasets: Sequence[Dataset], molecule: int, curves: Curves
) -> tuple[Notice, Mask] | None:
    """Returns the warning of a molecule's nick and the points to leave out, or None without one."""
    name = problem.molecules[molecule]
    timed = _has_clock(datasets, name)
    flat = _likely_flat(problem, curves, timed)
    if flat is None:
        return None

    of_molecule = problem.points.molecule == molecule
    before_nick = of_molecule & ~_after_nick(problem, curves, flat, timed)
    intact = _fit_of_intact_points(problem, _with_only(datasets, before_nick))
    if not _is_surely_flat(problem, molecule, flat, intact):
        return None
    if intact is not None:
        # The flat points distorted the main fit, so the fit of the others places the nick better.
        rod = chain_at(intact.problem, intact.x, np.inf, problem.chain.omega0)
        curves = curves._replace(expected=twist_response(rod, curves.force, curves.sigma))
        flat = _likely_flat(problem, curves, timed) or flat

    if timed and intact is not None and problem.settings.infer.glitches:
        lost = of_molecule & _after_nick(problem, curves, flat, timed)
        message = (
            f"{name} stops responding to twist at about {_first_row(problem, flat)}, as when a "
            f"tether is nicked. It is used up to there, which leaves out {lost.sum()} of its "
            f"{of_molecule.sum()} points."
        )
        return Notice("bead-lost", message, Level.REMARK), lost
    return _mid_run_notice(problem, name, flat), np.zeros_like(of_molecule)


def _is_surely_flat(problem: Problem, molecule: int, flat: Curves, intact: Estimate | None) -> bool:
    """Whether suspect points are flat beside the fit of the others, or else beside soft DNA."""
    if intact is None:
        # A softer molecule buckles later, which leaves a longer crown to be taken for flat.
        return is_flat_beside_ordinary_dna(problem, flat._replace(sigma=_SOFTER * flat.sigma))
    share, error, evidence = flatness_against_fit(problem, flat, intact, _sense(problem, molecule))
    in_doubt = evidence < _SURE
    responds = share > _LEAST_SHARE + 2 * error
    return not (in_doubt or responds)


def _fit_of_intact_points(problem: Problem, datasets: Sequence[Dataset]) -> Estimate | None:
    """Returns the fit of the data before a nick, or None unless it shows ordinary DNA."""
    if not datasets:
        return None
    settings = problem.settings
    if not settings.infer.turns:  # a method that does not find the zeros foretells a curve poorly
        settings = as_preset(settings, "lab")
    fit = refit_under(datasets, settings)
    return fit if fit is not None and _shows_ordinary_dna(fit) else None


def _with_only(datasets: Sequence[Dataset], keep: Mask) -> list[Dataset]:
    """Returns the Datasets with only these points. `keep` runs along the Problem's points."""
    masks = np.split(keep, np.cumsum([len(data) for data in datasets]))
    return [
        data if mask.all() else some_points(data, mask)
        for data, mask in zip(datasets, masks, strict=False)
        if mask.any()
    ]


def _first_row(problem: Problem, flat: Curves) -> str:
    """Returns where the earliest of these points stands, as in 'row 31 of hats.csv'."""
    first = int(flat.place[flat.time.argmin()])
    number = problem.points.dataset[first]
    data = problem.datasets[number]
    points_before = sum(map(len, problem.datasets[:number]))
    return f"row {data.row[first - points_before]} of {data.source.path}"


def _melting_hint(problem: Problem, flat: Curves) -> str:
    """Returns the advice that melted DNA is flat too, or "" if these points cannot be melted."""
    matches = [problem.matches[m] for m in set(problem.points.molecule[flat.place].tolist())]
    melted_side_is_known = any(match and match.sense for match in matches)
    too_slack_to_melt = (flat.force[flat.expected < -CLEAR_DROP] < _LOWEST_MELTING_FORCE).any()
    if melted_side_is_known or problem.settings.reverse_turns is True or too_slack_to_melt:
        return ""
    return " Underwound DNA is flat too: if positive turns underwind, use --reverse-turns."


def _mid_run_notice(problem: Problem, name: str, flat: Curves) -> Notice:
    """Returns the warning for a molecule whose points after a nick are still in the fit."""
    forces = dict.fromkeys(
        f"{np.median(flat.force[curve]):.3g}" for curve in group_members(flat.curve)
    )
    cure = "Leave those points out of the file, or choose the others with --force-range or --where."
    return Notice(
        "nicked",
        f"The extension of {name} does not respond to twist at {listed(forces, 5)} pN, from "
        f"{_first_row(problem, flat)} on, as when a tether is nicked during the run. That distorts "
        "A and C.",
        cure=cure + _melting_hint(problem, flat),
    )


def _never_coiled_notice(problem: Problem, molecules: list[int], flat: Curves) -> Notice:
    """Returns the warning for molecules that were nicked from the start."""
    if len(problem.molecules) == 1:
        effect = "it cannot give C. With --each it is fitted without twist, for A."
    else:
        effect = "C is wrong. Leave it out, or use --each."
    return Notice(
        "nicked",
        f"The extension of {listed(problem.molecules[m] for m in molecules)} does not respond to "
        f"twist, as with a nicked tether, so {effect}{_melting_hint(problem, flat)}",
    )
