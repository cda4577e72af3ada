"""Blocks: tables side by side, each with a twist or a force of its own."""

from bisect import bisect_right
from itertools import pairwise

from ..headers import MEASURED, TWISTS, Header


def is_measured(header: Header) -> bool:
    """Returns whether a column holds a measurement, as one headed only by a force does."""
    is_bare_force = header.role is None and header.force is not None
    return not header.error and (header.role in MEASURED or is_bare_force)


def _alike(one: Header, other: Header) -> bool:
    return (one.role or one.text, one.error) == (other.role or other.text, other.error)


def block_numbers(headers: list[Header]) -> list[int] | None:
    """The block of each column, if the table has several."""
    return _parted_by(headers, TWISTS) or _parted_by(headers, ("force",))


def _parted_by(headers: list[Header], roles: tuple[str, ...]) -> list[int] | None:
    # Turns and sigma next to each other are one block's twist, said twice.
    firsts, measured_since = [], True
    for place, h in enumerate(headers):
        if h.role in roles and not (h.error or h.ambiguous) and measured_since:
            firsts.append(place)
            measured_since = False
        measured_since |= is_measured(h)
    if len(firsts) < 2:
        return None
    starts = []
    for before, place in pairwise(firsts):
        # What stands before the first twist, such as a force, may stand before each.
        lead, most = 0, min(firsts[0], place - before - 1)
        while lead < most and _alike(headers[firsts[0] - lead - 1], headers[place - lead - 1]):
            lead += 1
        starts.append(place - lead)
    blocks = [bisect_right(starts, place) for place in range(len(headers))]
    values = [(block, h) for block, h in zip(blocks, headers, strict=True) if is_measured(h)]
    # Unlabelled, 'turns, z, sigma, z/L' is one table in two units.
    is_labelled = len({(h.force, h.molecule) for _, h in values}) > 1
    is_repeated = len({(headers[p].role, headers[p].extra_words) for p in firsts}) == 1
    all_filled = len({block for block, _ in values}) == len(firsts)
    return blocks if all_filled and (is_labelled or is_repeated) else None
