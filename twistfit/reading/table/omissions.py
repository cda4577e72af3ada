"""Warnings of what a layout leaves out, or lumps together."""

import re
from collections.abc import Iterator

from ...errors import Notice, listed
from ...measurements.units import FACTORS
from ..headers import MEASURED, TWISTS, Header, parse_header
from .head import Head
from .layout import Curve, column_named


def joined_blocks(head: Head, headers: list[Header], curves: list[Curve]) -> Iterator[Notice]:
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


def stray_error_bars(head: Head, headers: list[Header], curves: list[Curve]) -> Iterator[Notice]:
    """Names an error column that follows no quantity, where a measurement has no error bars."""
    pairs = [pair for curve in curves for pair in curve.values]
    bare = [value for value, error in pairs if error is None]
    used = {error for _, error in pairs}
    for place, header in enumerate(headers):
        left = next((h for h in reversed(headers[:place]) if not h.error), Header(""))
        has_owner = header.role or left.role in ("force", *TWISTS, *MEASURED) or left.unit
        if bare and header.error and place not in used and not has_owner:
            role = f"{headers[bare[0]].role}_{header.error}"
            yield Notice(
                "column-ignored",
                f"{head.label}: {column_named(headers, place)} does not say what it is the error "
                f"of, and is not read. To use it, say --column {role}={place + 1}.",
            )
            return


def _looks_like_torque(header: Header) -> bool:
    return header.unit in FACTORS["torque"] or bool(re.search(r"(?i)torq|pn\W?nm$", header.text))


def unread_columns(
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
        elif h.role is None and (h.names_force or "extension" in h.text.lower()):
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
