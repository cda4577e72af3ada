"""Reads the units, forces and molecules of columns from the lines over and under their header."""

import re
from collections import Counter
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from ...errors import DataError
from ...measurements.labels import Label, read_label
from ...measurements.numbers import is_missing, is_number
from ..headers import (
    AXES,
    MEASURED,
    QUANTITIES,
    Header,
    molecule_tag,
    parse_header,
    tidy_name,
    unit_named,
)
from .head import Head
from .layout import UnreadableForces

_MOST_SHARED_COLUMNS = 2  # that stand before all blocks, such as a time and a twist


class _Title(NamedTuple):
    """A cell over or under a column, and what it says about force."""

    text: str
    label: Label

    @property
    def names_force(self) -> bool:
        """Whether it names a force, be that readable or not."""
        return bool(self.label.forces) or self.label.in_doubt


def labelled_headers(head: Head) -> tuple[list[Header], UnreadableForces]:
    """Returns the headers, with the units under them and the forces over or under them.

    Also returns where a column's force is written in a way that cannot be read.
    """
    headers = [parse_header(name) for name in head.names]
    unreadable: UnreadableForces = {
        place: (head.header_row, h.text) for place, h in enumerate(headers) if h.force_in_doubt
    }
    for row, cells in head.other_lines:
        if titles := _force_titles(head, row, cells, headers):
            for place, (text, label) in _force_title_of_each_column(titles, headers).items():
                if headers[place].force is not None:
                    continue
                headers[place] = replace(
                    headers[place], force=label.force, force_in_doubt=label.in_doubt
                )
                if label.in_doubt:
                    unreadable[place] = (row, text)
        elif _is_row_of_units(head, row, cells):
            for place, cell in enumerate(cells):
                headers[place] = _with_unit(headers[place], cell)
    return headers, unreadable


def _is_row_of_units(head: Head, row: int, cells: list[str]) -> bool:
    """Whether a line stands under the header, is no wider, and names a unit."""
    if head.header_row is None or row <= head.header_row or len(cells) > len(head.names):
        return False
    return any(unit_named(cell) for cell in cells if not is_missing(cell) and cell != "1")


def _with_unit(header: Header, cell: str) -> Header:
    """Returns the header with the unit in the cell under it, unless it has one of its own."""
    # Origin starts the row with the word Units if it also writes an index.
    if is_missing(cell) or header.unit is not None or cell.lower() == "units":
        return header
    with_unit = parse_header(f"{header.text} ({cell.strip('()[] ')})")
    return replace(with_unit, force=header.force, force_in_doubt=header.force_in_doubt)


def _filled(cells: list[str]) -> dict[int, str]:
    """Returns the cells that are not empty, by column."""
    return {place: cell for place, cell in enumerate(cells) if not is_missing(cell)}


def _force_titles(
    head: Head, row: int, cells: list[str], headers: list[Header]
) -> dict[int, _Title]:
    """Returns a line's titles by column if it gives several columns a force, or else nothing."""
    texts = _with_unit_of_caption(_filled(cells))
    titles = {place: _Title(text, _label_of(text)) for place, text in texts.items()}
    forces = [title for title in titles.values() if title.names_force]
    values = [header for header in headers if _may_be_measured(header)]
    if len(forces) < 2 or len(values) < 2:
        return {}
    if not head.spaced or len(cells) == len(headers):
        return {place: title for place, title in titles.items() if place < len(headers)}
    starts = _starts_of_like_blocks(len(forces), headers)
    if not starts and all(header.force is None for header in values):
        raise DataError(
            f"{head.label}, row {row}: these {len(forces)} forces cannot be matched to the "
            f"{len(headers)} columns. Put each in its column's header, as in z_0.5pN."
        )
    return dict(zip(starts, forces, strict=False))


def _with_unit_of_caption(texts: dict[int, str]) -> dict[int, str]:
    """Returns the cells 'Force (pN), 0.5, 1' as '0.5 pN, 1 pN', and other lines as they are."""
    if len(texts) < 2:
        return texts
    (_, first), *numbers = texts.items()
    caption = parse_header(first)
    if caption.role != "force" or caption.force is not None:
        return texts
    if not all(text[0] in "0123456789." for _, text in numbers):
        return texts
    unit = caption.unit or "pN"
    return {place: text if read_label(text).forces else f"{text} {unit}" for place, text in numbers}


def _label_of(title: str) -> Label:
    """Returns what a title says about force. It is read as a header if it names a measurement."""
    return read_label(title, in_header=parse_header(title).role in MEASURED)


def _may_be_measured(header: Header) -> bool:
    return header.role in (None, *MEASURED) and not header.error


def _starts_of_like_blocks(count: int, headers: list[Header]) -> list[int]:
    """Returns the first column of each of `count` like blocks, or nothing if there are none such.

    This places titles that are parted by spaces, and so have lost their columns.
    """
    for shared in range(_MOST_SHARED_COLUMNS + 1):
        size, remainder = divmod(len(headers) - shared, count)
        roles = [(header.role, header.error) for header in headers[shared:]]
        if size and not remainder and roles == roles[:size] * count:
            return list(range(shared, len(headers), size))
    return []


def _force_title_of_each_column(
    titles: dict[int, _Title], headers: list[Header]
) -> dict[int, _Title]:
    """Returns, by column, the title whose force holds there.

    A force holds to its right, up to the next force or the title of another block.
    """
    by_column = {}
    current = None
    has_value = False  # whether the current force has met a column that may be measured
    for place, header in enumerate(headers):
        title = titles.get(place)
        if title and title.names_force:
            current = title
            has_value = False
        elif title and has_value and not header.error and _is_free_text(title.text):
            current = None
        is_spacer = has_value and not header.text and not title
        if current and not is_spacer:
            by_column[place] = current
            has_value = has_value or _may_be_measured(header)
    return by_column


def _is_free_text(title: str) -> bool:
    """Whether a title names neither a role, nor an error, nor a unit."""
    header = parse_header(title)
    return not (header.role or header.error or unit_named(title))


def title_of(text: str) -> str:
    """Returns a title without its force: 'Bare DNA' for 'Bare DNA at 1 pN'."""
    label = _label_of(text)
    if not label.forces:
        return tidy_name(text)
    title = re.sub(r"(?i)\b(?:at|force)\s*$|@", "", label.remainder.strip(" ,;:-_"))
    return tidy_name(title.strip(" ,;:-_()[]"))


def molecules_by_title(head: Head, headers: list[Header]) -> dict[int, str]:
    """Returns the molecule of each column, if a line of titles parts the table into molecules.

    Of several such lines, the nearest to the header decides.
    """
    values = [place for place, header in enumerate(headers) if header.is_measured]
    if len(values) < 2 or any(headers[place].molecule for place in values):
        return {}
    nearest_first = sorted(head.other_lines, key=lambda line: abs(line[0] - (head.header_row or 0)))
    for row, cells in nearest_first:
        titles = _titles_by_column(head, row, cells, headers)
        if molecules := _molecules_under(titles, headers, values):
            return molecules
    return {}


def _titles_by_column(
    head: Head, row: int, cells: list[str], headers: list[Header]
) -> dict[int, str]:
    """Returns a line's titles by the column where each starts, or nothing if it is a remark."""
    titles = _filled(cells)
    if not titles:
        return {}
    is_comment = row in head.comment_rows
    if head.spaced and len(cells) != len(headers):
        if is_comment and not all(map(molecule_tag, titles.values())):
            return {}
        starts = _starts_of_like_blocks(len(titles), headers)
        return dict(zip(starts, titles.values(), strict=False))
    if is_comment and head.spaced and len(titles) == len(cells):
        return {}  # as many words as columns, by chance
    if is_comment and max(titles) >= len(headers):
        return {}
    return titles


def _molecules_under(
    titles: dict[int, str], headers: list[Header], values: list[int]
) -> dict[int, str]:
    """Returns the molecule of each column under these titles, or nothing if they name none.

    `values` are the measured columns.
    """
    starts = [p for p in sorted(titles) if p < len(headers) and titles[p] != titles.get(p - 1)]
    start_of: dict[int, int] = {}  # for each column, where the title over it starts
    for start, stop in pairwise([*starts, len(headers)]):
        start_of |= dict.fromkeys(range(start, stop), start)
    if not all(place in start_of for place in values):
        return {}
    over_values = {start_of[place] for place in values}
    if len(over_values) < 2:
        return {}
    # A caption may stand over the first twist. Over another, it is part of 'Salt, 150, pH, 7'.
    if any(start not in over_values and headers[start].role in AXES for start in starts[1:]):
        return {}
    names = {start: title_of(titles[start]) for start in over_values}
    one_caption_then_values = len(over_values) == len(values) == len(starts) - 1
    if one_caption_then_values and all(map(is_number, names.values())):
        return {}  # 'Date, 3, 5'
    if not _name_molecules([(headers[place], names[start_of[place]]) for place in values]):
        return {}
    return {
        place: names[start] or titles[start] for place, start in start_of.items() if start in names
    }


def _name_molecules(columns: list[tuple[Header, str]]) -> bool:
    """Whether the titles of the measured columns, each given after its header, name molecules."""
    names = {name for _, name in columns}
    if len(names) < 2 or all(map(unit_named, names)):
        return False
    if all(h.role in QUANTITIES and h.extra_words < 2 for h in map(parse_header, names)):
        return False  # 'Extension' and 'Torque', or '(+) supercoiling' and '(-) supercoiling'
    if all(map(molecule_tag, names)):
        return True
    # '2 pN (red)' and '1 pN (blue)' are one molecule. Two need a force, or a name, twice.
    by_force = Counter((h.role if h.force else h.force, h.force) for h, _ in columns)
    by_name = Counter((header.role, name) for header, name in columns)
    return max(by_force.values()) > 1 or max(by_name.values()) > 1
