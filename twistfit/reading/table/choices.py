"""Applies --column, by which the user says what a column holds."""

from collections.abc import Sequence
from dataclasses import replace

from ...errors import UsageError, listed
from ...measurements.units import FACTORS
from ..headers import MEASURED, TWISTS, Header
from ..options import Choice
from .head import Head
from .pairing import block_numbers

_MOST_DIGITS = 9  # of a column's number; Python refuses to convert thousands of digits


def has_known_unit(header: Header) -> bool:
    """Whether a header's unit is one that some role can have."""
    return any(header.unit in units for units in FACTORS.values())


def find_columns(head: Head, headers: list[Header], target: str) -> list[int]:
    """Returns the columns with this header, or else the one with this number, counted from 1.

    Case matters only if some header matches exactly.
    """
    wanted = " ".join(target.split())
    spellings = [(header.text, name) for header, name in zip(headers, head.names, strict=True)]
    places = [place for place, texts in enumerate(spellings) if wanted in texts]
    if not places:
        places = [p for p, texts in enumerate(spellings) if wanted.lower() in map(str.lower, texts)]
    if not places and wanted.isdecimal() and 1 <= int(wanted[:_MOST_DIGITS]) <= len(headers):
        return [int(wanted) - 1]
    return places


def no_such_column(head: Head, option: str) -> UsageError:
    """Returns the error for an option that names no column of the table."""
    names = listed((f"'{name}'" for name in head.names if name), 12) or "not named"
    return UsageError(
        f"{option}: {head.label} has no such column. Its {len(head.names)} columns are {names}; "
        "a number counts them from 1."
    )


def with_choices(head: Head, headers: list[Header], choices: list[Choice]) -> list[Header]:
    """Returns the headers with the roles that the user gave them.

    An unknown column with the same header as a chosen one is taken to hold the same.
    """
    headers = headers.copy()
    for role, target in choices:
        if target.lower() == "none":
            continue
        named = find_columns(head, headers, target)
        if not named:
            raise no_such_column(head, f"--column {role.text}={target}")
        if headers[named[0]].chosen:
            raise UsageError(f"--column gives column '{target}' two roles. Choose one.")
        named_units = {headers[place].unit for place in named}
        for place in _with_like_columns(headers, named):
            header = headers[place]
            # A like column under another force keeps a unit of its own.
            keeps_unit = header.unit not in named_units and has_known_unit(header)
            headers[place] = _in_role(header, replace(role, unit=None) if keeps_unit else role)
    chosen_by_text = {header.text: header for header in headers if header.chosen and header.text}
    for place, header in enumerate(headers):
        if header.role is None and header.text in chosen_by_text:
            headers[place] = replace(_in_role(header, chosen_by_text[header.text]), chosen=False)
    return headers


def _with_like_columns(headers: list[Header], named: list[int]) -> list[int]:
    """Returns the named columns or, in a table with a column per force, all that are like them."""
    first = headers[named[0]]
    if first.force is None:
        return named
    return [
        place
        for place, h in enumerate(headers)
        if h.force is not None and not h.chosen and (h.role, h.error) == (first.role, first.error)
    ]


def _in_role(header: Header, role: Header) -> Header:
    """Returns a header with a chosen role. Its unit stands unless the role names another."""
    unit = role.unit
    if not unit and (header.role == role.role or has_known_unit(header)):
        unit = header.unit
    return replace(
        header,
        role=role.role,
        error=role.error,
        unit=unit,
        chosen=True,
        ambiguous=False,
        extra_words=0,
    )


def without_rivals(headers: list[Header], choices: list[Choice]) -> list[Header]:
    """Returns the headers with the role 'other' for the columns that a choice sets aside.

    These are the columns whose role went to another, and the blocks that were not chosen from.
    """
    # Without a twist each, only the columns of a named molecule are its own.
    blocks: Sequence[object] = block_numbers(headers) or [
        h.molecule if h.role in MEASURED or h.error else None for h in headers
    ]
    columns = list(zip(blocks, headers, strict=True))
    wanted = _chosen_blocks(columns)
    # A role that the wanted blocks lack, such as a shared force, is still read from another.
    roles_set_aside = {*MEASURED, *(header.role for block, header in columns if block in wanted)}
    chosen_twists = {}
    if len(wanted) > 1:
        chosen_twists = {h.text: h for h in headers if h.chosen and h.role in TWISTS}
    result = []
    for block, header in columns:
        in_other_block = bool(wanted) and block is not None and block not in wanted
        goes_with_block = header.role in roles_set_aside or header.error
        if header.chosen:
            result.append(header)
        elif block in wanted and header.role in TWISTS and header.text in chosen_twists:
            result.append(_in_role(header, chosen_twists[header.text]))  # each keeps its own twist
        elif (in_other_block and goes_with_block) or _is_replaced(header, choices):
            result.append(replace(header, role="other", error=None))
        else:
            result.append(header)
    return result


def _chosen_blocks(columns: list[tuple[object, Header]]) -> set[object]:
    """Returns the blocks in which the user chose a measurement or, if in none, a twist."""
    chosen = [(block, header) for block, header in columns if header.chosen]
    blocks = {block for block, header in chosen if header.role in MEASURED and not header.error}
    if not blocks:
        blocks = {block for block, header in chosen if header.role in TWISTS}
    return blocks - {None}


def _is_replaced(header: Header, choices: list[Choice]) -> bool:
    """Whether the user gave this column's role to another column, or to none."""
    for role, _ in choices:
        rivals = TWISTS if role.role in TWISTS else (role.role,)
        if header.role in rivals and bool(header.error) == bool(role.error):
            return True
        if role.error and header.error and not header.role:
            return True
    return False
