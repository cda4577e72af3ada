"""The user's own choices of columns."""

from collections.abc import Sequence
from dataclasses import replace

from ...errors import UsageError, listed
from ...measurements.units import FACTORS
from ..headers import MEASURED, TWISTS, Header
from ..options import Choice
from .blocks import block_numbers
from .head import Head


def has_known_unit(header: Header) -> bool:
    """Whether its unit is one of any role's."""
    return any(header.unit in units for units in FACTORS.values())


def find_columns(head: Head, headers: list[Header], target: str) -> list[int]:
    """The columns with this header, or else the one with this number."""
    wanted = " ".join(target.split())
    places = [p for p, h in enumerate(headers) if wanted in (h.text, head.names[p])] or [
        p
        for p, h in enumerate(headers)
        if wanted.lower() in (h.text.lower(), head.names[p].lower())
    ]
    if not places and wanted.isdecimal() and 1 <= int(wanted[:9]) <= len(headers):
        return [int(wanted) - 1]
    return places


def no_such_column(head: Head, option: str) -> UsageError:
    """The refusal of an option that names no column."""
    names = listed((f"'{name}'" for name in head.names if name), 12) or "not named"
    return UsageError(
        f"{option}: {head.label} has no such column. Its {len(head.names)} columns are {names}; "
        "a number counts them from 1."
    )


def _targets(head: Head, headers: list[Header], role: Header, target: str) -> list[int]:
    places = find_columns(head, headers, target)
    if not places:
        raise no_such_column(head, f"--column {role.text}={target}")
    first = headers[places[0]]
    if first.chosen:
        raise UsageError(f"--column gives column '{target}' two roles. Choose one.")
    if first.force is None:
        return places
    # In a wide table one column stands for its like under the other forces.
    return [
        place
        for place, h in enumerate(headers)
        if h.force is not None and not h.chosen and (h.role, h.error) == (first.role, first.error)
    ]


def _given(old: Header, role: Header) -> Header:
    """A unit in the header stands unless the role names another."""
    unit = role.unit or (old.unit if old.role == role.role or has_known_unit(old) else None)
    return replace(
        old,
        role=role.role,
        error=role.error,
        unit=unit,
        chosen=True,
        ambiguous=False,
        extra_words=0,
    )


def with_choices(head: Head, headers: list[Header], chosen: list[Choice]) -> list[Header]:
    """The chosen columns have their roles. Others of the same name are taken to hold the same."""
    headers = headers.copy()
    for role, target in chosen:
        if target.lower() == "none":
            continue
        named = find_columns(head, headers, target)
        units = {headers[place].unit for place in named}
        for place in _targets(head, headers, role, target):
            # A like column under another force keeps a unit of its own.
            has_own_unit = headers[place].unit not in units and has_known_unit(headers[place])
            headers[place] = _given(
                headers[place], replace(role, unit=None) if has_own_unit else role
            )
    by_text = {h.text: h for h in headers if h.chosen and h.text}
    return [
        replace(_given(h, by_text[h.text]), chosen=False)
        if h.role is None and h.text in by_text
        else h
        for h in headers
    ]


def without_rivals(headers: list[Header], chosen: list[Choice]) -> list[Header]:
    """Sets aside what a choice replaces, and every block but those that were chosen from."""
    # Without a twist each, only the columns of a named molecule are its own.
    blocks: Sequence[object] = block_numbers(headers) or [
        h.molecule if h.role in MEASURED or h.error else None for h in headers
    ]
    picks = [(block, h) for block, h in zip(blocks, headers, strict=True) if h.chosen]
    wanted = {block for block, h in picks if h.role in MEASURED and not h.error} or {
        block for block, h in picks if h.role in TWISTS
    }
    wanted.discard(None)
    inside = {h.role for block, h in zip(blocks, headers, strict=True) if block in wanted}
    twists = {h.text: h for _, h in picks if h.role in TWISTS and len(wanted) > 1}
    kept = []
    for block, h in zip(blocks, headers, strict=True):
        foreign = wanted and block is not None and block not in wanted
        if h.chosen:
            kept.append(h)
        elif h.text in twists and h.role in TWISTS and block in wanted:
            kept.append(_given(h, twists[h.text]))  # each block keeps its own twist
        elif (foreign and (h.role in (*MEASURED, *inside) or h.error)) or _is_replaced(h, chosen):
            kept.append(replace(h, role="other", error=None))
        else:
            kept.append(h)
    return kept


def _is_replaced(header: Header, chosen: list[Choice]) -> bool:
    for role, _ in chosen:
        rivals = TWISTS if role.role in TWISTS else (role.role,)
        if header.role in rivals and bool(header.error) == bool(role.error):
            return True
        if role.error and header.error and not header.role:
            return True
    return False
