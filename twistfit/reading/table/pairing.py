"""Finds which columns belong together: blocks, values and their error bars, and whole curves.

A block is one of several like tables side by side, each with a twist or a force of its own.
"""

from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from ..headers import MEASURED, RATIO_UNITS, TWISTS, ColumnLabel, Header
from ..options import RowFilter
from .layout import Curve


class RoleColumns(NamedTuple):
    """The places of the columns that are read in each role, before they are paired."""

    measured: list[list[int]]  # a list for each of extension, torque and C_eff that occurs
    twists: list[int]
    forces: list[int]
    counts: list[int]
    times: list[int]
    blocks: list[int] | None  # the block of every column, if the table has several
    wide: bool  # whether several columns of one measured role are read


class _Partners(NamedTuple):
    """The columns that go with a value. Values with the same partners are one curve."""

    twist: int | None
    force: int | None
    samples: int | None
    label: ColumnLabel | None


class _ErrorClaim(NamedTuple):
    """What speaks against a column being a value's error bar. Earlier fields count first."""

    not_chosen: bool
    elsewhere: bool  # not between this value and the next
    is_deviation: bool
    place: int


def block_numbers(headers: list[Header]) -> list[int] | None:
    """Returns the block of each column, counted from 0, or None if the table is a single one."""
    return _blocks_by(headers, TWISTS) or _blocks_by(headers, ("force",))


def _blocks_by(headers: list[Header], roles: tuple[str, ...]) -> list[int] | None:
    """Returns the block of each column, if several blocks each have an axis in these roles."""
    axes = _axis_of_each_block(headers, roles)
    if len(axes) < 2:
        return None
    starts = []
    for previous, axis in pairwise(axes):
        # What stands before the first twist, such as a force, may stand before each.
        lead = 0
        longest_lead = min(axes[0], axis - previous - 1)
        while lead < longest_lead and _alike(headers[axes[0] - lead - 1], headers[axis - lead - 1]):
            lead += 1
        starts.append(axis - lead)
    blocks = [bisect_right(starts, place) for place in range(len(headers))]
    values = [place for place, header in enumerate(headers) if header.is_measured]
    each_has_a_value = len({blocks[place] for place in values}) == len(axes)
    # Unlabelled, 'turns, z, sigma, z/L' is one table in two units.
    labels_differ = len({headers[place].label for place in values}) > 1
    axes_agree = len({(headers[place].role, headers[place].extra_words) for place in axes}) == 1
    return blocks if each_has_a_value and (labels_differ or axes_agree) else None


def _axis_of_each_block(headers: list[Header], roles: tuple[str, ...]) -> list[int]:
    """Returns the first column in these roles, and the first such after each measurement.

    Turns and sigma next to each other are one block's twist, said twice.
    """
    axes = []
    block_is_complete = True
    for place, header in enumerate(headers):
        if block_is_complete and header.role in roles and not (header.error or header.ambiguous):
            axes.append(place)
            block_is_complete = False
        if header.is_measured:
            block_is_complete = True
    return axes


def _alike(one: Header, other: Header) -> bool:
    """Whether two columns have the same role or, if they have none, the same header."""
    return (one.role or one.text, one.error) == (other.role or other.text, other.error)


def paired_curves(
    headers: list[Header], columns: RoleColumns, row_filters: list[tuple[list[int], RowFilter]]
) -> Iterator[Curve]:
    """Yields a table's curves: its values, each with the error, twist and force that go with it.

    `row_filters` are those of --where, each after all the columns that it names.
    """
    blocks = columns.blocks
    values_by_partners: dict[_Partners, list[tuple[int, int | None]]] = {}
    for places in columns.measured:
        errors = _error_columns(headers, places, columns.wide)
        for value, error in zip(places, errors, strict=True):
            partners = _Partners(
                twist=_partner(columns.twists, value, places[0], blocks),
                force=_partner(columns.forces, value, places[0], blocks),
                samples=_partner(columns.counts, value, places[0], blocks),
                label=headers[value].label if columns.wide else None,
            )
            values_by_partners.setdefault(partners, []).append((value, error))

    first_value = min(places[0] for places in columns.measured)
    times = columns.times if columns.wide else columns.times[:1]
    for partners, values in values_by_partners.items():
        value = values[0][0]
        values_and_errors = {place for pair in values for place in pair}
        curve_filters = []
        for places, row_filter in row_filters:
            in_curve = [place for place in places if place in values_and_errors]
            tested = in_curve[0] if in_curve else _partner(places, value, first_value, blocks)
            if tested is not None:
                curve_filters.append((tested, row_filter))
        has_errors = any(error is not None for _, error in values)
        yield Curve(
            tuple(values),
            partners.twist,
            partners.force,
            count=partners.samples if has_errors else None,
            time=_partner(times, value, first_value, blocks),
            molecule=headers[value].molecule,
            row_filters=tuple(curve_filters),
        )


def _partner(
    candidates: list[int], value: int, first_value: int, blocks: list[int] | None
) -> int | None:
    """Returns the one of the candidate columns that goes with a value, or None if there are none.

    Those in the value's own block come first. It is the nearest on the left if a candidate stands
    before the table's first value, and otherwise the nearest on the right.
    """
    if blocks:
        candidates = [place for place in candidates if blocks[place] == blocks[value]] or candidates
    if not candidates:
        return None
    on_the_right = bisect_left(candidates, value)
    if candidates[0] < first_value:
        return candidates[max(on_the_right - 1, 0)]
    return candidates[min(on_the_right, len(candidates) - 1)]


def _error_columns(headers: list[Header], values: list[int], wide: bool) -> list[int | None]:
    """Returns the error column, or None, for each of these value columns, which have one role."""
    label_counts = Counter(headers[place].label for place in values)
    by_label, owners = _possible_error_columns(headers, headers[values[0]].role, label_counts)

    # All the values may be followed by all their errors, in the same order.
    if wide and len(by_label) == 1:
        (places,) = by_label.values()
        one_kind = len({headers[place].error for place in places}) == 1
        if one_kind and len(places) == len(values) and places[0] > values[-1]:
            return list(places)

    unlabelled = by_label.get((None, None), [])
    errors: list[int | None] = []
    for value, next_value in pairwise([*values, len(headers)]):
        header = headers[value]
        candidates = unlabelled
        if wide:
            between = slice(bisect_right(unlabelled, value), bisect_left(unlabelled, next_value))
            candidates = unlabelled[between]
        if header.is_labelled:
            candidates = candidates + by_label.get(header.label, [])
        claims = []
        for place in candidates:
            error = headers[place]
            elsewhere = wide and not value < place < next_value
            if elsewhere and label_counts[header.label] > 1:
                continue
            if owners.get(place, value) == value and (error.chosen or _units_agree(error, header)):
                claims.append(_ErrorClaim(not error.chosen, elsewhere, error.error == "sd", place))
        errors.append(min(claims).place if claims else None)
    return errors


def _possible_error_columns(
    headers: list[Header], role: str | None, label_counts: Counter[ColumnLabel]
) -> tuple[dict[ColumnLabel, list[int]], dict[int, int]]:
    """Returns the error columns that may serve a role, by label, and the owners of some of them.

    An error that names no quantity is owned by the column on its left, unless its label alone
    picks out one value. `label_counts` says how many of the role's values have each label.
    """
    several_roles = len({h.role for h in headers if h.role in MEASURED and not h.error}) > 1
    by_label: dict[ColumnLabel, list[int]] = {}
    owners: dict[int, int] = {}
    on_the_left = -1
    for place, header in enumerate(headers):
        if not header.error:
            on_the_left = place
        elif header.role in (role, None):
            by_label.setdefault(header.label, []).append(place)
            has_unique_label = header.is_labelled and label_counts[header.label] == 1
            if header.role is None and (several_roles or not has_unique_label):
                owners[place] = on_the_left
    return by_label, owners


def _units_agree(error: Header, value: Header) -> bool:
    """Whether an error's unit suits a value. That of z/L does not describe z, nor the reverse."""
    return error.unit in (None, "%") or (error.unit == "1") == (value.unit in RATIO_UNITS)
