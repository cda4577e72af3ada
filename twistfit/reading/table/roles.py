"""Decides which column of a table holds what, and makes its layout. Start at `layout_of`."""

import re
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

from ...errors import DataError, Notice, listed
from ...measurements.amounts import names_temperature
from ...measurements.labels import read_label
from ...measurements.numbers import is_number
from ...measurements.units import FACTORS
from ..headers import (
    MEASURED,
    QUANTITIES,
    RATIO_UNITS,
    TWISTS,
    Header,
    names_flow_cell,
    names_repeat,
    parse_header,
)
from ..options import Reading
from .choices import find_columns, has_known_unit, no_such_column, with_choices, without_rivals
from .head import Head
from .layout import (
    Curve,
    TableLayout,
    UnreadableForces,
    column_name,
    joined_block_warnings,
    stray_error_warnings,
    unread_column_warnings,
)
from .pairing import RoleColumns, block_numbers, paired_curves
from .titles import labelled_headers, molecules_by_title

_MOST_SPARE_COLUMNS = 12  # each is read as text, which is slow
_CAPTION_CELLS = 3  # a caption such as 'Torque' stands within the first so many of its line
_UNTELLING_UNITS = {"1", "%", "A", "m", "mm", "N", "kT"}  # other things are measured in these too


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


def layout_of(head: Head, reading: Reading) -> TableLayout:
    """Returns the role of every column, or refuses a table that could be read in two ways."""
    notices: list[Notice] = []
    headers, unreadable_forces = _headers_with_roles(head, reading, notices)
    by = _required_columns(head, headers, reading.by, "--by")[0] if reading.by else None
    if by is not None and headers[by].role not in QUANTITIES:
        headers[by] = replace(headers[by], role="other")  # 'sample' then names no molecule
    columns = _role_columns(head, headers)
    curves = _curves(head, headers, columns, reading)

    if not reading.same_molecule:
        notices += joined_block_warnings(head.label, headers, curves)
    notices += stray_error_warnings(head.label, headers, curves)
    used = {place for places in columns.measured for place in places}
    declined = {
        role.role for role, target in reading.columns if not role.error and target.lower() == "none"
    }
    notices += unread_column_warnings(head.label, headers, used, declined)

    layout = TableLayout(
        headers,
        curves,
        molecule=next(iter(_best_columns(headers, ("molecule",))), None),
        possible_twists=_possible_twists(headers, columns, reading),
        notices=notices,
        wide=len(curves) > 1,
        unreadable_forces=unreadable_forces,
        by=by,
        alone=head.alone,
    )
    return _with_bookkeeping(layout, reading)


def _headers_with_roles(
    head: Head, reading: Reading, notices: list[Notice]
) -> tuple[list[Header], UnreadableForces]:
    """Returns each column's header, as its words, the lines around it and the user define it.

    Also returns the forces that cannot be read. What had to be inferred is added to `notices`.
    """
    headers, unreadable_forces = labelled_headers(head)
    headers = with_choices(head, headers, reading.columns)
    for place, molecule in molecules_by_title(head, headers).items():
        header = headers[place]
        if header.role in MEASURED or header.error or header.names_force:
            headers[place] = replace(header, molecule=molecule, titled=True)
    headers = without_rivals(headers, reading.columns)

    # In a wide table a header may be only a number, only a force, or only a molecule.
    has_force_column = any(h.role == "force" and not h.error and not h.names_force for h in headers)
    if not has_force_column and any(header.role in TWISTS for header in headers):
        _read_numbers_as_forces(head, headers, notices)
    if not has_force_column or any(header.molecule for header in headers):
        _give_roles_to_bare_labels(head, headers)
    _give_roles_by_unit(head, headers, notices)
    return headers, unreadable_forces


def _read_numbers_as_forces(head: Head, headers: list[Header], notices: list[Notice]) -> None:
    """Gives columns that are headed by bare numbers those forces in pN, unless they are 1, 2, 3."""
    places = [place for place, name in enumerate(head.names) if is_number(name)]
    only_counts = all(head.names[place] == str(number) for number, place in enumerate(places, 1))
    if len(places) < 2 or only_counts:
        return
    for place in places:
        headers[place] = replace(headers[place], force=read_label(f"{head.names[place]} pN").force)
    message = f"{head.label}: the numbers in the header are taken as forces in pN."
    notices.append(Notice("unit-inferred", message))


def _give_roles_to_bare_labels(head: Head, headers: list[Header]) -> None:
    """Makes measurements of columns headed only by a force or molecule, if no column is one yet.

    They are extensions, unless their unit or a caption above them says otherwise.
    """
    if _has_column(headers, MEASURED):
        return
    captions = (
        parse_header(cell)
        for _, cells in head.other_lines
        for cell in cells[:_CAPTION_CELLS]
        if cell
    )
    caption = next((h for h in captions if h.role in MEASURED), Header("", "extension"))
    for place, header in enumerate(headers):
        if header.role in (None, "force") and not header.error and header.is_labelled:
            unit = header.unit if has_known_unit(header) else None
            role = "torque" if unit in ("pN nm", "kT") else caption.role
            headers[place] = replace(header, role=role, unit=unit or caption.unit)


def _give_roles_by_unit(head: Head, headers: list[Header], notices: list[Notice]) -> None:
    """Makes a lone unknown column in pN the force if there is none. Likewise for a measurement."""
    for role, rivals in (("force", ("force",)), ("torque", MEASURED), ("extension", MEASURED)):
        units = FACTORS[role].keys() - _UNTELLING_UNITS
        places = [p for p, h in enumerate(headers) if not (h.role or h.error) and h.unit in units]
        if len(places) != 1 or _has_column(headers, rivals):
            continue
        (place,) = places
        headers[place] = replace(headers[place], role=role)
        message = (
            f"{head.label}: {column_name(headers, place)} is taken as the {role}, by its "
            f"unit alone. To confirm or change that, use --column {role}=HEADER."
        )
        notices.append(Notice("unit-inferred", message))


def _has_column(headers: list[Header], roles: tuple[str, ...]) -> bool:
    """Whether a column holds values, and not errors, in one of these roles."""
    return any(header.role in roles and not header.error for header in headers)


def _best_columns(
    headers: list[Header], roles: tuple[str, ...], blocks: list[int] | None = None
) -> list[int]:
    """Returns the columns with the best claim, in their block, to one of these roles.

    Earlier roles are preferred. A labelled column need only be of the same kind as the best.
    """
    claims = {
        place: _Claim(
            ambiguous_word=header.ambiguous,
            role_rank=roles.index(header.role),
            relative=header.unit in RATIO_UNITS and header.role in MEASURED,
            not_chosen=not header.chosen,
            extra_words=header.extra_words,
        )
        for place, header in enumerate(headers)
        if header.role in roles and not header.error
    }
    block_of = blocks or [0] * len(headers)
    best_in_block: dict[int, _Claim] = {}
    for place, claim in claims.items():
        best_in_block[block_of[place]] = min(claim, best_in_block.get(block_of[place], claim))
    places = []
    for place, claim in claims.items():
        best = best_in_block[block_of[place]]
        if claim == best or (claim.same_kind(best) and headers[place].is_labelled):
            places.append(place)
    return places


def _role_columns(head: Head, headers: list[Header]) -> RoleColumns:
    """Returns the columns to be read in each role. Refuses a table in which that is unclear."""
    blocks = block_numbers(headers)
    by_role = [_best_columns(headers, (role,), blocks) for role in MEASURED]
    measured = [places for places in by_role if places]
    if not measured:
        raise _no_measurement(head)
    twists = _best_columns(headers, TWISTS, blocks)
    forces = [p for p in _best_columns(headers, ("force",), blocks) if not headers[p].names_force]

    # Like columns are all read if labels tell them apart, or if each has an axis of its own.
    like_columns = max(map(len, measured))
    labels_differ = len({headers[place].label for places in measured for place in places}) > 1
    has_axis_each = like_columns in (len(twists), len(forces))
    wide = bool(blocks) or (like_columns > 1 and (labels_differ or has_axis_each))
    if blocks or not wide:
        _refuse_rival_axes(head, headers, "twist", twists, blocks)
        _refuse_rival_axes(head, headers, "force", forces, blocks)
    if not wide:
        measured = [places[:1] for places in measured]

    counts = [place for place, header in enumerate(headers) if header.role in ("count", "n")]
    times = _best_columns(headers, ("time",))
    if not times and twists:  # a bare t cannot then be the turns
        times = [place for place, h in enumerate(headers) if h.text == "t" and h.role is None]
    return RoleColumns(measured, twists, forces, counts, times, blocks, wide)


def _refuse_rival_axes(
    head: Head, headers: list[Header], axis: str, places: list[int], blocks: list[int] | None
) -> None:
    """Refuses a table in which several of these columns could be the same block's axis."""
    if blocks:
        per_block = Counter(blocks[place] for place in places)
        places = [place for place in places if per_block[blocks[place]] > 1]
    if len(places) > 1:
        raise DataError(
            f"{head.label}: {listed(column_name(headers, p) for p in places)} could each be "
            f"the {axis}. Choose with --column {headers[places[0]].role}={places[0] + 1}."
        )


def _no_measurement(head: Head) -> DataError:
    """Returns the error for a table without a column of extension, torque or C_eff."""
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


def _curves(
    head: Head, headers: list[Header], columns: RoleColumns, reading: Reading
) -> list[Curve]:
    """Returns a table's curves. They name a molecule only where that tells them apart."""
    row_filters = [
        (_required_columns(head, headers, row_filter.header, "--where"), row_filter)
        for row_filter in reading.row_filters
    ]
    curves = list(paired_curves(headers, columns, row_filters))
    if len(curves) == 1 and not reading.molecules:
        return [replace(curves[0], molecule=None)]
    if reading.one_molecule:
        return [replace(c, molecule=None) if headers[c.first_value].titled else c for c in curves]
    return curves


def _possible_twists(headers: list[Header], columns: RoleColumns, reading: Reading) -> list[int]:
    """Returns the unread columns whose numbers may show that they are the real twist.

    Without a twist, that is any unknown column. Beside sigma, it is a column of turns.
    """
    user_settled_it = any(role.role in TWISTS for role, _ in reading.columns)
    needs_no_twist = all(headers[places[0]].role == "ceff" for places in columns.measured)
    if columns.twists or user_settled_it or needs_no_twist:
        return [p for p in _best_columns(headers, ("turns",))[:1] if p not in columns.twists]
    return [place for place, h in enumerate(headers) if h.role in (None, "n") and not h.error]


def _with_bookkeeping(layout: TableLayout, reading: Reading) -> TableLayout:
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
    if places := find_columns(head, headers, name):
        return places
    wanted = parse_header(name)
    without_units = [re.sub(r"\s*[(\[].*", "", header.text).lower() for header in headers]
    if places := [p for p, text in enumerate(without_units) if text == wanted.text.lower()]:
        return places
    if wanted.role is None or wanted.role == "other":
        return []
    if not wanted.is_plain or wanted.unit or wanted.error:
        return []
    return _best_columns(headers, (wanted.role,))


def _required_columns(head: Head, headers: list[Header], name: str, option: str) -> list[int]:
    """Returns the columns that --where or --by names, and refuses a name that fits none."""
    if places := columns_meant(head, headers, name):
        return places
    raise no_such_column(head, f"{option} {name}")
