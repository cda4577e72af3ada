"""Which column holds the error bars of which."""

from bisect import bisect_left, bisect_right
from collections import Counter
from typing import NamedTuple

from ..headers import MEASURED, ColumnLabel, Header


class _ErrorClaim(NamedTuple):
    """What speaks against a column being a value's error bar. Earlier fields count first."""

    not_chosen: bool
    elsewhere: bool  # not between this value and the next
    is_deviation: bool
    place: int


def error_columns(headers: list[Header], values: list[int], wide: bool) -> list[int | None]:
    """The error column of each of these values, which have one role."""
    role, labels = headers[values[0]].role, Counter(headers[p].label for p in values)
    by_label, owners, owner = dict[ColumnLabel, list[int]](), dict[int, int](), -1
    several_roles = len({h.role for h in headers if h.role in MEASURED and not h.error}) > 1
    for place, h in enumerate(headers):
        if not h.error:
            owner = place
        elif h.role in (role, None):
            by_label.setdefault(h.label, []).append(place)
            # An error that names no quantity belongs to the column on its left.
            if h.role is None and (several_roles or not h.is_labelled or labels[h.label] != 1):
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
        for place in near + (by_label.get(own.label, []) if own.is_labelled else []):
            h = headers[place]
            # The error of z/L does not describe z, nor the other way round.
            same_kind = h.unit in (None, "%") or (h.unit == "1") == (own.unit in ("1", "%"))
            elsewhere = wide and not value < place < end
            if elsewhere and labels[own.label] > 1:
                continue
            if owners.get(place, value) == value and (same_kind or h.chosen):
                claims.append(_ErrorClaim(not h.chosen, elsewhere, h.error != "error", place))
        bars.append(min(claims).place if claims else None)
    return bars
