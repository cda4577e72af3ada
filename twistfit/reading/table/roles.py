"""Which column is what: long tables, wide ones, and the user's own choices."""

import re
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from ...errors import DataError, Notice, listed
from ...measurements.labels import read_label
from ...measurements.numbers import is_number
from ...measurements.units import FACTORS
from ..headers import MEASURED, TWISTS, Header, parse_header
from ..options import Condition, Reading
from .choices import find_columns, has_known_unit, no_such_column, with_choices, without_rivals
from .head import Head
from .layout import Curve, Layout, column_named
from .titles import Doubts, labelled_headers, molecules_by_title

_Label = tuple[float | None, str | None]  # the force and molecule of a column in a wide table


class _Claim(NamedTuple):
    """What speaks against a column having a role. Earlier fields count first; less is better."""

    ambiguous_word: bool
    role_rank: int  # sigma is preferred to turns
    relative: bool  # z is preferred to z/L
    not_chosen: bool
    extra_words: int

    def same_kind(self, other: "_Claim") -> bool:
        """Whether the two differ at most in how they are worded or were chosen."""
        return self._replace(not_chosen=other.not_chosen, extra_words=other.extra_words) == other


class _ErrorClaim(NamedTuple):
    """What speaks against a column being a value's error bar, read like a `_Claim`."""

    not_chosen: bool
    elsewhere: bool  # not between this value and the next
    is_deviation: bool
    place: int


class _Partners(NamedTuple):
    """Values with the same partners are one curve."""

    twist: int | None
    force: int | None
    samples: int | None
    label: _Label | None


def _name_bare_columns(head: Head, headers: list[Header], notices: list[Notice]) -> None:
    """In a wide table a header may be only a force, or only a molecule."""
    if any(h.role == "force" and not h.error and not _names_force(h) for h in headers):
        if not any(h.molecule for h in headers):
            return
    elif any(h.role in TWISTS for h in headers):
        numbers = [p for p, name in enumerate(head.names) if is_number(name)]
        counting = [head.names[p] for p in numbers] == [str(n + 1) for n in range(len(numbers))]
        if len(numbers) > 1 and not counting:
            for place in numbers:
                force = read_label(f"{head.names[place]} pN").force
                headers[place] = replace(headers[place], force=force)
            message = f"{head.label}: the numbers in the header are taken as forces in pN."
            notices.append(Notice("unit-inferred", message))
    titles = [parse_header(cell) for _, cells in head.others for cell in cells[:3] if cell]
    title = next((h for h in titles if h.role in MEASURED), Header("", "extension"))
    if not any(h.role in MEASURED and not h.error for h in headers):
        for place, h in enumerate(headers):
            if h.role in (None, "force") and not h.error and _is_labelled(h):
                unit = h.unit if has_known_unit(h) else None
                role = "torque" if unit in ("pN nm", "kT") else title.role
                headers[place] = replace(h, role=role, unit=unit or title.unit)


def _name_by_unit(head: Head, headers: list[Header], notices: list[Notice]) -> None:
    """A lone column in pN is the force, whatever it is called; likewise for the measurement."""
    for role, rivals in (("force", ("force",)), ("torque", MEASURED), ("extension", MEASURED)):
        units = FACTORS[role].keys() - {"1", "%", "A", "m", "mm", "N", "kT"}
        places = [p for p, h in enumerate(headers) if not (h.role or h.error) and h.unit in units]
        if len(places) == 1 and not any(h.role in rivals and not h.error for h in headers):
            old = headers[places[0]]
            headers[places[0]] = replace(old, role=role)
            message = (
                f"{head.label}: {column_named(headers, places[0])} is taken as the {role}, by its "
                f"unit alone. To confirm or change that, use --column {role}=HEADER."
            )
            notices.append(Notice("unit-inferred", message))


def _best(headers: list[Header], roles: tuple[str, ...]) -> list[int]:
    """The columns with the best claim to one of these roles, earlier roles first."""
    claims = {
        place: _Claim(
            ambiguous_word=h.ambiguous,
            role_rank=roles.index(h.role),
            relative=h.unit in ("1", "%") and h.role in MEASURED,
            not_chosen=not h.chosen,
            extra_words=h.extra_words,
        )
        for place, h in enumerate(headers)
        if h.role in roles and not h.error
    }
    best = min(claims.values(), default=None)
    return [
        place
        for place, claim in claims.items()
        if best and (claim == best or (claim.same_kind(best) and _is_labelled(headers[place])))
    ]


def _names_force(header: Header) -> bool:
    return header.force is not None or header.force_in_doubt


def _is_labelled(header: Header) -> bool:
    return _names_force(header) or header.molecule is not None


def _label(header: Header) -> _Label:
    return header.force, header.molecule


def _error_bars(headers: list[Header], values: list[int], wide: bool) -> list[int | None]:
    """The error column of each of these values, which have one role."""
    role, labels = headers[values[0]].role, Counter(_label(headers[p]) for p in values)
    by_label, owners, owner = dict[_Label, list[int]](), dict[int, int](), -1
    several_roles = len({h.role for h in headers if h.role in MEASURED and not h.error}) > 1
    for place, h in enumerate(headers):
        if not h.error:
            owner = place
        elif h.role in (role, None):
            by_label.setdefault(_label(h), []).append(place)
            # An error that names no quantity belongs to the column on its left.
            if h.role is None and (several_roles or not _is_labelled(h) or labels[_label(h)] != 1):
                owners[place] = owner
    last = [p for places in by_label.values() for p in places if p > values[-1]]
    alike = len(by_label) == len({headers[place].error for place in last}) == 1
    if wide and alike and len(last) == len(values) == sum(map(len, by_label.values())):
        return list(last)  # all the values, then all the errors in the same order
    bars: list[int | None] = []
    plain = by_label.get((None, None), [])
    for value, end in zip(values, [*values[1:], len(headers)], strict=True):
        own, claims = headers[value], []
        near = plain[bisect_right(plain, value) : bisect_left(plain, end)] if wide else plain
        for place in near + (by_label.get(_label(own), []) if _is_labelled(own) else []):
            h = headers[place]
            # The error of z/L does not describe z, nor the other way round.
            same_kind = h.unit in (None, "%") or (h.unit == "1") == (own.unit in ("1", "%"))
            elsewhere = wide and not value < place < end
            if elsewhere and labels[_label(own)] > 1:
                continue
            if owners.get(place, value) == value and (same_kind or h.chosen):
                claims.append(_ErrorClaim(not h.chosen, elsewhere, h.error != "error", place))
        bars.append(min(claims).place if claims else None)
    return bars


def _headers(head: Head, reading: Reading, notices: list[Notice]) -> tuple[list[Header], Doubts]:
    """Every column's role, from its own words, the lines around it and the user."""
    headers, doubts = labelled_headers(head)
    headers = with_choices(head, headers, reading.columns)
    for place, molecule in molecules_by_title(head, headers).items():
        if headers[place].role in MEASURED or headers[place].error or _names_force(headers[place]):
            headers[place] = replace(headers[place], molecule=molecule, titled=True)
    headers = without_rivals(headers, reading.columns)
    _name_bare_columns(head, headers, notices)
    _name_by_unit(head, headers, notices)
    return headers, doubts


def plan(head: Head, reading: Reading) -> Layout:
    """Gives every column its role, or refuses a table that could be read in two ways."""
    notices = list[Notice]()
    headers, doubts = _headers(head, reading, notices)
    measured = [places for role in MEASURED if (places := _best(headers, (role,)))]
    if not measured:
        raise _no_measurement(head)
    twists, forces = _best(headers, TWISTS), _best(headers, ("force",))
    forces = [place for place in forces if not _names_force(headers[place])]
    most = max(map(len, measured))
    labels = {_label(headers[place]) for places in measured for place in places}
    wide = most > 1 and (len(labels) > 1 or most in (len(twists), len(forces)))
    for role, places in (("twist", twists), ("force", forces)):
        if len(places) > 1 and not wide:
            raise DataError(
                f"{head.label}: {listed(column_named(headers, p) for p in places)} could each be "
                f"the {role}. Choose with --column {headers[places[0]].role}={places[0] + 1}."
            )
    if not wide:
        measured = [places[:1] for places in measured]
    tests = [(_tested(head, headers, condition), condition) for condition in reading.conditions]
    curves = list(_curves(headers, measured, twists, forces, tests, wide))
    if len(curves) == 1 and not reading.molecules:
        curves = [replace(curves[0], molecule=None)]
    if reading.one_molecule:
        curves = [
            replace(c, molecule=None) if headers[c.values[0][0]].titled else c for c in curves
        ]
    if not reading.same_molecule:
        notices += _joined(head, headers, curves)
    untwisted = any(role.role in TWISTS for role, _ in reading.columns) or all(
        headers[places[0]].role == "ceff" for places in measured
    )
    suspects = [p for p, h in enumerate(headers) if h.role in (None, "n") and not h.error]
    molecule = next(iter(_best(headers, ("molecule",))), None)
    if twists or untwisted:
        suspects = [p for p in _best(headers, ("turns",))[:1] if p not in twists]
    used = {place for places in measured for place in places}
    declined = {
        role.role for role, to in reading.columns if not role.error and to.lower() == "none"
    }
    notices += _unread(head, headers, used, declined)
    return Layout(headers, curves, molecule, suspects, notices, len(curves) > 1, doubts)


def _tested(head: Head, headers: list[Header], condition: Condition) -> list[int]:
    """The columns that --where means. Their unit may be left out, or their role named instead."""
    wanted = parse_header(condition.header)
    places = find_columns(head, headers, condition.header) or [
        place
        for place, h in enumerate(headers)
        if re.sub(r"\s*[(\[].*", "", h.text).lower() == wanted.text.lower()
    ]
    if not places and wanted.role not in (None, "other") and wanted.is_plain and not wanted.unit:
        places = [] if wanted.error else _best(headers, (str(wanted.role),))
    if not places:
        raise no_such_column(head, f"--where {condition.header}")
    return places


def _curves(
    headers: list[Header],
    measured: list[list[int]],
    twists: list[int],
    forces: list[int],
    tests: list[tuple[list[int], Condition]],
    wide: bool,
) -> Iterator[Curve]:
    counts = [p for p, h in enumerate(headers) if h.role in ("count", "n")]
    clocks = _best(headers, ("time",)) or [
        p for p, h in enumerate(headers) if twists and h.text == "t" and h.role is None
    ]
    groups: dict[_Partners, list[tuple[int, int | None]]] = {}
    for places in measured:
        for value, error in zip(places, _error_bars(headers, places, wide), strict=True):
            twist, force, count = (_partner(c, value, places[0]) for c in (twists, forces, counts))
            label = _label(headers[value]) if wide else None
            groups.setdefault(_Partners(twist, force, count, label), []).append((value, error))
    first_value = min(places[0] for places in measured)
    for (twist, force, count, _), values in groups.items():
        value = values[0][0]
        spreads = {headers[error].error for _, error in values if error is not None}
        own = {place for pair in values for place in pair}
        conditions = [
            (next((p for p in places if p in own), _partner(places, value, first_value)), test)
            for places, test in tests
        ]
        yield Curve(
            tuple(values),
            twist,
            force,
            count=count if "sd" in spreads else None,
            repeats=count if spreads else None,
            time=_partner(clocks if wide else clocks[:1], value, first_value),
            molecule=headers[value].molecule,
            conditions=tuple((place, test) for place, test in conditions if place is not None),
        )


def _partner(places: list[int], value: int, first_value: int) -> int | None:
    """The column that goes with a value: on its left if the table starts that way."""
    if len(places) <= 1:
        return next(iter(places), None)
    after = bisect_left(places, value)
    return places[max(after - 1, 0) if places[0] < first_value else min(after, len(places) - 1)]


def _joined(head: Head, headers: list[Header], curves: list[Curve]) -> Iterator[Notice]:
    """Like blocks that nothing tells apart may be repeats, or different samples."""
    alike: dict[object, list[int]] = {}
    for curve in curves:
        for value, _ in curve.values:
            if not headers[value].force_in_doubt:
                kind = (headers[value].role, headers[value].force, curve.molecule, curve.force)
                alike.setdefault(kind, []).append(value)
    if places := next((places for places in alike.values() if len(places) > 1), None):
        yield Notice(
            "blocks-joined",
            f"{head.label}: {listed((column_named(headers, p) for p in places), 4)} are read as "
            "one molecule at one force. If they are different samples, write a title above each "
            "block; if not, say --same-molecule.",
        )


def _looks_like_torque(header: Header) -> bool:
    return header.unit in FACTORS["torque"] or bool(re.search(r"(?i)torq|pn\W?nm$", header.text))


def _unread(
    head: Head, headers: list[Header], used: set[int], declined: set[str | None]
) -> Iterator[Notice]:
    """Columns that look like a measurement and are not read. The user declined some roles."""
    first = {headers[place].role: place for place in sorted(used, reverse=True)}
    unread: dict[str, list[int]] = {}
    for place, h in enumerate(headers):
        if place in used or h.error:
            continue
        if h.role in first and h.role is not None:
            taken = headers[first[h.role]]
            # z/L beside z says nothing new, and neither does x beside z.
            if (h.unit in ("1", "%")) == (
                taken.unit in ("1", "%")
            ) and h.ambiguous <= taken.ambiguous:
                unread.setdefault(h.role, []).append(place)
        elif _looks_like_torque(h) and (
            h.role is None or ("torque" not in first and parse_header(h.text).role == "other")
        ):
            unread.setdefault("torque", []).append(place)
        elif h.role is None and (_names_force(h) or "extension" in h.text.lower()):
            unread.setdefault("extension", []).append(place)
    for role, places in unread.items():
        if role in declined:
            continue
        names = listed((column_named(headers, place) for place in places), 4)
        problem = (
            f"the {role} is read from {column_named(headers, first[role])}, not from {names}"
            if role in first
            else f"{names} may hold the {role}, and is not read"
        )
        cure = f"To read that one, use --column {role}={places[0] + 1}"
        yield Notice("column-ignored", f"{head.label}: {problem}. {cure}.")


def _no_measurement(head: Head) -> DataError:
    if not any(head.names):
        return DataError(
            f"{head.label} has no header that names its {len(head.names)} columns. Name them by "
            "number, as in --column force_pN=1 --column turns=2 --column extension_nm=3."
        )
    return DataError(
        f"{head.label}: no extension, torque or C_eff column among "
        f"{listed((repr(name) for name in head.names), 12)}. Name one, as in "
        "--column extension_nm=HEADER. Over a column per force, write forces as '0.5 pN'."
    )
