"""Which column is what: long tables, wide ones, and the user's own choices."""

import re
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from ...errors import DataError, Notice, listed
from ...measurements.amounts import names_temperature
from ...measurements.labels import read_label
from ...measurements.numbers import is_number
from ...measurements.units import FACTORS
from ..headers import (
    MEASURED,
    TWISTS,
    ColumnLabel,
    Header,
    names_flow_cell,
    names_repeat,
    parse_header,
)
from ..options import Condition, Reading
from .blocks import block_numbers
from .choices import find_columns, has_known_unit, no_such_column, with_choices, without_rivals
from .error_bars import error_columns
from .head import Head
from .layout import Curve, Layout, column_named
from .omissions import joined_blocks, stray_error_bars, unread_columns
from .titles import Doubts, labelled_headers, molecules_by_title

_MOST_SPARE_COLUMNS = 12  # each is read as text, which is slow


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


class _Partners(NamedTuple):
    """Values with the same partners are one curve."""

    twist: int | None
    force: int | None
    samples: int | None
    label: ColumnLabel | None


def _name_bare_columns(head: Head, headers: list[Header], notices: list[Notice]) -> None:
    """In a wide table a header may be only a force, or only a molecule."""
    if any(h.role == "force" and not h.error and not h.names_force for h in headers):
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
            if h.role in (None, "force") and not h.error and h.is_labelled:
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


def _best(
    headers: list[Header], roles: tuple[str, ...], blocks: list[int] | None = None
) -> list[int]:
    """The columns with the best claim in their block to one of these roles, earlier roles first."""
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
    block = blocks or [0] * len(headers)
    best = {block[place]: claims[place] for place in sorted(claims, key=claims.__getitem__)[::-1]}
    return [
        place
        for place, claim in claims.items()
        if claim == best[block[place]]
        or (claim.same_kind(best[block[place]]) and headers[place].is_labelled)
    ]


def _headers(head: Head, reading: Reading, notices: list[Notice]) -> tuple[list[Header], Doubts]:
    """Every column's role, from its own words, the lines around it and the user."""
    headers, doubts = labelled_headers(head)
    headers = with_choices(head, headers, reading.columns)
    for place, molecule in molecules_by_title(head, headers).items():
        if headers[place].role in MEASURED or headers[place].error or headers[place].names_force:
            headers[place] = replace(headers[place], molecule=molecule, titled=True)
    headers = without_rivals(headers, reading.columns)
    _name_bare_columns(head, headers, notices)
    _name_by_unit(head, headers, notices)
    return headers, doubts


def plan(head: Head, reading: Reading) -> Layout:
    """Gives every column its role, or refuses a table that could be read in two ways."""
    notices = list[Notice]()
    headers, doubts = _headers(head, reading, notices)
    by = _tested(head, headers, reading.by, "--by")[0] if reading.by else None
    if by is not None and headers[by].role not in ("force", *TWISTS, *MEASURED):
        headers[by] = replace(headers[by], role="other")  # 'sample' then names no molecule
    blocks = block_numbers(headers)
    measured = [places for role in MEASURED if (places := _best(headers, (role,), blocks))]
    if not measured:
        raise _no_measurement(head)
    twists, forces = _best(headers, TWISTS, blocks), _best(headers, ("force",), blocks)
    forces = [place for place in forces if not headers[place].names_force]
    most = max(map(len, measured))
    labels = {headers[place].label for places in measured for place in places}
    wide = bool(blocks) or (most > 1 and (len(labels) > 1 or most in (len(twists), len(forces))))
    for role, places in (("twist", twists), ("force", forces)):
        if blocks:
            crowded = Counter(blocks[place] for place in places)
            places = [place for place in places if crowded[blocks[place]] > 1]
        if len(places) > 1 and (blocks or not wide):
            raise DataError(
                f"{head.label}: {listed(column_named(headers, p) for p in places)} could each be "
                f"the {role}. Choose with --column {headers[places[0]].role}={places[0] + 1}."
            )
    if not wide:
        measured = [places[:1] for places in measured]
    tests = [(_tested(head, headers, test.header, "--where"), test) for test in reading.conditions]
    curves = list(_curves(headers, measured, twists, forces, tests, wide, blocks))
    if len(curves) == 1 and not reading.molecules:
        curves = [replace(curves[0], molecule=None)]
    if reading.one_molecule:
        curves = [
            replace(c, molecule=None) if headers[c.values[0][0]].titled else c for c in curves
        ]
    if not reading.same_molecule:
        notices += joined_blocks(head, headers, curves)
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
    notices += stray_error_bars(head, headers, curves)
    notices += unread_columns(head, headers, used, declined)
    wide = len(curves) > 1
    layout = Layout(headers, curves, molecule, suspects, notices, wide, doubts, by, head.alone)
    return _with_bookkeeping(layout, reading)


def _with_bookkeeping(layout: Layout, reading: Reading) -> Layout:
    """Returns the layout with the columns that say where and how a bead was measured."""
    unread = {
        place: header.text
        for place, header in enumerate(layout.headers)
        if header.role in (None, "other") and header.text and not header.error
    }
    temperature = next((p for p, text in unread.items() if names_temperature(text)), None)
    unread = {place: text for place, text in unread.items() if place != layout.by}
    if layout.molecule is not None and not reading.same_molecule:
        flow_cell = next((p for p, text in unread.items() if names_flow_cell(text)), None)
        layout = replace(layout, flow_cell=flow_cell)
    if reading.by is None:
        return layout
    spare = [p for p, text in unread.items() if p != layout.flow_cell and not names_repeat(text)]
    if reading.same_molecule or layout.wide:
        spare = []
    return replace(layout, temperature=temperature, spare=spare[:_MOST_SPARE_COLUMNS])


def columns_meant(head: Head, headers: list[Header], name: str) -> list[int]:
    """Returns the columns that an option names. It may leave out their unit, or give their role."""
    wanted = parse_header(name)
    places = find_columns(head, headers, name) or [
        place
        for place, h in enumerate(headers)
        if re.sub(r"\s*[(\[].*", "", h.text).lower() == wanted.text.lower()
    ]
    if not places and wanted.role not in (None, "other") and wanted.is_plain and not wanted.unit:
        places = [] if wanted.error else _best(headers, (str(wanted.role),))
    return places


def _tested(head: Head, headers: list[Header], name: str, option: str) -> list[int]:
    """Returns the columns that --where or --by names, of which there must be some."""
    if places := columns_meant(head, headers, name):
        return places
    raise no_such_column(head, f"{option} {name}")


def _curves(
    headers: list[Header],
    measured: list[list[int]],
    twists: list[int],
    forces: list[int],
    tests: list[tuple[list[int], Condition]],
    wide: bool,
    blocks: list[int] | None,
) -> Iterator[Curve]:
    def partner(places: list[int], value: int, first_value: int) -> int | None:
        own = [place for place in places if blocks[place] == blocks[value]] if blocks else []
        return _partner(own or places, value, first_value)

    counts = [p for p, h in enumerate(headers) if h.role in ("count", "n")]
    clocks = _best(headers, ("time",)) or [
        p for p, h in enumerate(headers) if twists and h.text == "t" and h.role is None
    ]
    groups: dict[_Partners, list[tuple[int, int | None]]] = {}
    for places in measured:
        for value, error in zip(places, error_columns(headers, places, wide), strict=True):
            twist, force, count = (partner(c, value, places[0]) for c in (twists, forces, counts))
            label = headers[value].label if wide else None
            groups.setdefault(_Partners(twist, force, count, label), []).append((value, error))
    first_value = min(places[0] for places in measured)
    for (twist, force, count, _), values in groups.items():
        value = values[0][0]
        own = {place for pair in values for place in pair}
        conditions = [
            (next((p for p in places if p in own), partner(places, value, first_value)), test)
            for places, test in tests
        ]
        yield Curve(
            tuple(values),
            twist,
            force,
            count=count if any(error is not None for _, error in values) else None,
            time=partner(clocks if wide else clocks[:1], value, first_value),
            molecule=headers[value].molecule,
            conditions=tuple((place, test) for place, test in conditions if place is not None),
        )


def _partner(places: list[int], value: int, first_value: int) -> int | None:
    """The column that goes with a value: on its left if the table starts that way."""
    if len(places) <= 1:
        return next(iter(places), None)
    after = bisect_left(places, value)
    return places[max(after - 1, 0) if places[0] < first_value else min(after, len(places) - 1)]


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
