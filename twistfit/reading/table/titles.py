"""What the lines over and under a header say of its columns: units, forces and molecules."""

import re
from collections import Counter
from dataclasses import replace

from ...errors import DataError
from ...measurements.labels import Label, read_label
from ...measurements.numbers import is_missing, is_number
from ..headers import MEASURED, TWISTS, Header, molecule_tag, parse_header, tidy_name, unit_named
from .head import Head

Doubts = dict[int, tuple[int | None, str]]  # the row and text of a force that cannot be read


def labelled_headers(head: Head) -> tuple[list[Header], Doubts]:
    """The headers, with the units beneath them and the forces over or under them."""
    headers = [parse_header(name) for name in head.names]
    doubts: Doubts = {
        p: (head.header_row, h.text) for p, h in enumerate(headers) if h.force_in_doubt
    }
    for number, written in head.others:
        cells = written + [""] * (len(headers) - len(written))
        filled = [cell for cell in cells if not is_missing(cell)]
        labels = _force_labels(head, number, written, headers)
        beneath = head.header_row is not None and number > head.header_row
        if labels:
            for place, (text, label) in _spans(labels, headers).items():
                if headers[place].force is None:
                    doubt = label.in_doubt
                    headers[place] = replace(
                        headers[place], force=label.force, force_in_doubt=doubt
                    )
                    doubts |= {place: (number, text)} if doubt else {}
        elif (
            beneath
            and len(cells) == len(headers)
            and any(unit_named(c) for c in filled if c != "1")
        ):
            for place, cell in enumerate(cells):
                old = headers[place]
                # Origin starts the row with the word Units if it also writes an index.
                if not is_missing(cell) and old.unit is None and cell.lower() != "units":
                    new = parse_header(f"{old.text} ({cell.strip('()[] ')})")
                    headers[place] = replace(
                        new, force=old.force, force_in_doubt=old.force_in_doubt
                    )
    return headers, doubts


def _force_labels(
    head: Head, number: int, cells: list[str], headers: list[Header]
) -> dict[int, tuple[str, Label]]:
    """By column, the cells of a line that gives the columns their forces."""
    texts = {place: cell for place, cell in enumerate(cells) if not is_missing(cell)}
    first, *rest = texts.values() or [""]
    caption = parse_header(first)
    if (
        rest
        and caption.role == "force"
        and caption.force is None
        and all(c[0] in "0123456789." for c in rest)
    ):
        # 'Force (pN), 0.5, 1, 2'
        unit = caption.unit or "pN"
        texts = {
            place: cell if read_label(cell).forces else f"{cell} {unit}"
            for place, cell in list(texts.items())[1:]
        }
    labels = {place: (text, _title_label(text)) for place, text in texts.items()}
    named = [p for p, (_, label) in labels.items() if label.forces or label.in_doubt]
    values = [place for place, header in enumerate(headers) if _may_be_measured(header)]
    if len(named) < 2 or len(values) < 2:
        return {}
    if head.spaced and len(cells) != len(headers):
        places = _spread(len(named), headers)
        if places is None and all(headers[place].force is None for place in values):
            raise DataError(
                f"{head.label}, row {number}: these {len(named)} forces cannot be matched to the "
                f"{len(headers)} columns. Put each in its column's header, as in z_0.5pN."
            )
        return {new: labels[old] for new, old in zip(places or [], named, strict=False)}
    return {place: label for place, label in labels.items() if place < len(headers)}


def _title_label(text: str) -> Label:
    """A title is read like a remark, unless it names a measurement as a header does."""
    return read_label(text, in_header=parse_header(text).role in MEASURED)


def _may_be_measured(header: Header) -> bool:
    return header.role in (None, *MEASURED) and not header.error


def _spread(count: int, headers: list[Header]) -> list[int] | None:
    """Between spaces, titles have lost their places. Where each of `count` like blocks starts."""
    for shared in range(3):
        size, left = divmod(len(headers) - shared, count)
        roles = [(header.role, header.error) for header in headers[shared:]]
        if size and not left and roles == roles[:size] * count:
            return list(range(shared, len(headers), size))
    return None


def _spans(
    labels: dict[int, tuple[str, Label]], headers: list[Header]
) -> dict[int, tuple[str, Label]]:
    """A force holds to its right, up to the next one or the title of another block."""
    spans, current, served = {}, None, False
    for place, header in enumerate(headers):
        if place in labels:
            text, label = labels[place]
            own = parse_header(text)
            if label.forces or label.in_doubt:
                current, served = labels[place], False
            elif served and not (own.role or own.error or header.error or unit_named(text)):
                current = None
        is_spacer = served and not header.text and place not in labels
        if current and not is_spacer:
            spans[place], served = current, served or _may_be_measured(header)
    return spans


def title_of(text: str) -> str:
    """A title without its force."""
    label = _title_label(text)
    if not label.forces:
        return tidy_name(text)
    rest = re.sub(r"(?i)\b(?:at|force)\s*$|@", "", label.rest.strip(" ,;:-_"))
    return tidy_name(rest.strip(" ,;:-_()[]"))


def molecules_by_title(head: Head, headers: list[Header]) -> dict[int, str]:
    """The molecule of each column, where a line of titles parts like measurements into blocks."""
    values = [
        place
        for place, h in enumerate(headers)
        if not h.error and (h.role in MEASURED or (h.role is None and h.force is not None))
    ]
    if len(values) < 2 or any(headers[place].molecule for place in values):
        return {}
    nearest = sorted(head.others, key=lambda line: abs(line[0] - (head.header_row or 0)))
    for number, cells in nearest:
        titles = {place: cell for place, cell in enumerate(cells) if not is_missing(cell)}
        if head.spaced and len(cells) != len(headers):
            places = _spread(len(titles), headers) if titles else None
            is_remark = number in head.comment_rows and not all(map(molecule_tag, titles.values()))
            titles = {} if is_remark else dict(zip(places or [], titles.values(), strict=False))
        elif number in head.comment_rows and len(titles) == len(cells) and head.spaced:
            continue  # as many words as columns, by chance
        if number in head.comment_rows and max(titles, default=0) >= len(headers):
            continue
        if names := _molecules(titles, headers, values):
            return names
    return {}


def _molecules(titles: dict[int, str], headers: list[Header], values: list[int]) -> dict[int, str]:
    starts = [p for p in sorted(titles) if p < len(headers) and titles[p] != titles.get(p - 1)]
    owner = dict[int, int]()
    for start, end in zip(starts, [*starts[1:], len(headers)], strict=False):
        owner |= dict.fromkeys(range(start, end), start)
    used = {owner.get(place, -1) for place in values}
    # A caption may stand over the first twist. Over another, it is part of 'Salt, 150, pH, 7'.
    idle = [p for p in starts[1:] if p not in used and headers[p].role in ("force", *TWISTS)]
    if -1 in used or len(used) < 2 or idle:
        return {}
    names = {start: title_of(titles[start]) for start in used}
    meanings = [parse_header(name) for name in names.values()]
    if all(h.role in ("force", *TWISTS, *MEASURED) and h.extra_words < 2 for h in meanings):
        return {}  # 'Extension' and 'Torque', or '(+) supercoiling' and '(-) supercoiling'
    if all(map(unit_named, names.values())) or not any(names.values()):
        return {}
    if all(map(is_number, names.values())) and len(used) == len(values) == len(starts) - 1:
        return {}  # 'Date, 3, 5'
    # '2 pN (red)' and '1 pN (blue)' are one molecule. Two need a force, or a name, twice.
    by_force = Counter((h.force and h.role, h.force) for h in (headers[p] for p in values))
    by_name = Counter((headers[p].role, names[owner[p]]) for p in values)
    is_tagged = all(map(molecule_tag, names.values()))
    if len(set(names.values())) < 2 or not (is_tagged or max((by_force | by_name).values()) > 1):
        return {}
    return {
        place: names[start] or titles[start] for place, start in owner.items() if start in names
    }
