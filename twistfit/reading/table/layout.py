"""Which column is what: long tables, wide ones, and the user's own choices."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from ...errors import DataError, Notice, UsageError, listed, suggest
from ...measurements.labels import forces_named
from ...measurements.numbers import is_missing, is_number
from ...measurements.units import FACTORS
from ..headers import MEASURED, TWISTS, Header, parse_header, unit_named
from .head import Head

ROLES = (
    "force", "sigma", "turns", "extension", "relative_extension", "torque", "ceff",
    "extension_error", "extension_sd", "torque_error", "ceff_error", "count", "molecule",
    "time", "force_pN", "sigma_percent", "extension_nm", "extension_um", "torque_pNnm", "ceff_nm",
)  # fmt: skip
Choice = tuple[Header, str]  # a role, and the header or number of the column that has it


@dataclass(frozen=True)
class Curve:
    """Columns that belong together, by their place in the table. A long table has one Curve."""

    values: tuple[tuple[int, int | None], ...]  # each observable's column and its error's
    twist: int | None
    force: int | None
    count: int | None  # that a standard deviation needs
    repeats: int | None  # the same column, or a count beside a standard error
    time: int | None


@dataclass(frozen=True)
class Layout:
    """How a table is to be read."""

    headers: list[Header]
    curves: list[Curve]
    molecule: int | None
    suspects: list[int]  # other columns that might be the twist
    notices: list[Notice]

    def numeric(self) -> list[int]:
        """The columns whose numbers are needed."""
        places = set()
        for curve in self.curves:
            places |= {curve.twist, curve.force, curve.count}
            places |= {place for pair in curve.values for place in pair}
        return sorted(place for place in places if place is not None)

    def optional(self) -> list[int]:
        """The columns whose numbers are used if they make sense, and never stop the reading."""
        places = {place for curve in self.curves for place in (curve.repeats, curve.time)}
        return sorted({p for p in (*places, *self.suspects) if p is not None} - {*self.numeric()})

    def title(self, place: int) -> str:
        """A column as messages name it."""
        text = self.headers[place].text
        return f"'{text}'" if text else str(place + 1)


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


class _ErrorClaim(NamedTuple):
    """What speaks against a column being a value's error bar, read like a `_Claim`."""

    not_chosen: bool
    is_deviation: bool
    place: int


class _Partners(NamedTuple):
    """Values with the same partners are one curve."""

    twist: int | None
    force: int | None
    samples: int | None
    label: tuple[float | None, str | None] | None  # the force and molecule in a wide table


def choices(column: Mapping[str, str | int] | Iterable[str] | str | None) -> list[Choice]:
    """The user's --column options."""
    if isinstance(column, Mapping):
        column = [f"{role}={header}" for role, header in column.items()]
    chosen = []
    for option in [column] if isinstance(column, str) else column or ():
        name, _, target = option.partition("=")
        if not target.strip():
            raise UsageError(f"--column needs ROLE=HEADER, such as force=Fmag, not '{option}'.")
        role = parse_header(name)
        if role.role in (None, "other", "n") or not role.is_plain:
            raise UsageError(f"--column: '{name}' is not a role. {suggest(name, ROLES)}")
        chosen.append((role, target.strip()))
    return chosen


def _with_labels(head: Head) -> list[Header]:
    """The headers, with the units beneath them and the forces over or under them."""
    headers = [parse_header(name) for name in head.names]
    for number, cells in head.others:
        cells = cells + [""] * (len(headers) - len(cells))
        filled = [cell for cell in cells if not is_missing(cell)]
        forces = [forces_named(cell) for cell in cells[: len(headers)]]
        if (
            filled[1:]
            and parse_header(filled[0]).role == "force"
            and all(map(is_number, filled[1:]))
        ):
            unit = parse_header(filled[0]).unit or "pN"
            forces = [forces_named(f"{cell} {unit}") for cell in cells[: len(headers)]]
        beneath = head.header_row is not None and number > head.header_row
        if sum(len(found) == 1 for found in forces) > 1:
            force = None
            for place, found in enumerate(forces):
                force = found[0] if len(found) == 1 else force
                headers[place] = replace(headers[place], force=headers[place].force or force)
        elif beneath and len(cells) == len(headers) and any(map(unit_named, filled)):
            for place, cell in enumerate(cells):
                old = headers[place]
                # Origin starts the row with the word Units if it also writes an index.
                if not is_missing(cell) and old.unit is None and cell.lower() != "units":
                    new = parse_header(f"{old.text} ({cell.strip('()[] ')})")
                    headers[place] = replace(new, force=old.force)
    return headers


def _apply(head: Head, headers: list[Header], chosen: list[Choice]) -> None:
    for role, target in chosen:
        rivals = TWISTS if role.role in TWISTS else (role.role,)
        places = [] if target.lower() == "none" else _find(head, headers, role, target)
        for place, old in enumerate(headers):
            if place in places:
                # A unit in the header stands unless the role names another.
                unit = role.unit or (old.unit if old.role == role.role or _is_unit(old) else None)
                headers[place] = replace(
                    role,
                    text=old.text,
                    unit=unit,
                    force=old.force,
                    molecule=old.molecule,
                    chosen=True,
                )
            elif not old.chosen and (
                (old.role in rivals and bool(old.error) == bool(role.error))
                or (role.error and old.error and not old.role)
            ):
                headers[place] = replace(old, role="other", error=None)


def _is_unit(header: Header) -> bool:
    return any(header.unit in units for units in FACTORS.values())


def _find(head: Head, headers: list[Header], role: Header, target: str) -> list[int]:
    wanted = " ".join(target.split())
    places = [p for p, h in enumerate(headers) if wanted in (h.text, head.names[p])] or [
        p
        for p, h in enumerate(headers)
        if wanted.lower() in (h.text.lower(), head.names[p].lower())
    ]
    if not places and wanted.isdecimal() and 1 <= int(wanted[:9]) <= len(headers):
        places = [int(wanted) - 1]
    if not places:
        names = listed((f"'{name}'" for name in head.names if name), 12) or "not named"
        raise UsageError(
            f"--column {role.text}={target}: {head.label} has no such column. Its {len(headers)} "
            f"columns are {names}; a number counts them from 1."
        )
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


def _name_bare_columns(head: Head, headers: list[Header], notices: list[Notice]) -> None:
    """In a wide table a header may be only a force, or only a molecule."""
    if any(h.role == "force" and not h.error and h.force is None for h in headers):
        if not any(h.molecule for h in headers):
            return
    elif any(h.role in TWISTS for h in headers):
        numbers = [p for p, name in enumerate(head.names) if is_number(name)]
        counting = [head.names[p] for p in numbers] == [str(n + 1) for n in range(len(numbers))]
        if len(numbers) > 1 and not counting:
            for place in numbers:
                found = forces_named(f"{head.names[place]} pN")
                headers[place] = replace(headers[place], force=found[0] if found else None)
            message = f"{head.label}: the numbers in the header are taken as forces in pN."
            notices.append(Notice("unit-inferred", message))
    titles = [parse_header(cell) for _, cells in head.others for cell in cells[:3] if cell]
    title = next((h for h in titles if h.role in MEASURED), Header("", "extension"))
    if not any(h.role in MEASURED and not h.error for h in headers):
        for place, h in enumerate(headers):
            if h.role in (None, "force") and not h.error and (h.force or h.molecule):
                unit = h.unit if _is_unit(h) else None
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
                f"{head.label}: '{old.text}' is taken as the {role}, by its unit alone. To confirm "
                f"or change that, use --column {role}=HEADER."
            )
            notices.append(Notice("unit-inferred", message))


def _best(headers: list[Header], roles: tuple[str, ...]) -> list[int]:
    """The columns with the best claim to one of these roles, earlier roles first."""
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
    best = min(claims.values(), default=None)
    return [
        place
        for place, claim in claims.items()
        if best and (claim == best or (claim.same_kind(best) and _is_labelled(headers[place])))
    ]


def _is_labelled(header: Header) -> bool:
    return header.force is not None or header.molecule is not None


def _error_of(headers: list[Header], value: int, curve_end: int) -> int | None:
    """An error that names no quantity belongs to the column on its left."""
    own = headers[value]
    found = []
    for place, h in enumerate(headers):
        owner = next((p for p in range(place, -1, -1) if not headers[p].error), None)
        if h.error and (h.role == own.role or (h.role is None and owner == value)):
            same_curve = (h.force, h.molecule) in ((own.force, own.molecule), (None, None))
            in_reach = curve_end > len(headers) or value < place < curve_end or _is_labelled(h)
            # The error of z/L does not describe z, nor the other way round.
            same_kind = h.unit in (None, "%") or (h.unit == "1") == (own.unit in ("1", "%"))
            if same_curve and in_reach and (same_kind or h.chosen):
                found.append(_ErrorClaim(not h.chosen, h.error != "error", place))
    return min(found).place if found else None


def plan(head: Head, chosen: list[Choice]) -> Layout:
    """Gives every column its role, or refuses a table that could be read in two ways."""
    headers, notices = _with_labels(head), list[Notice]()
    _apply(head, headers, chosen)
    _name_bare_columns(head, headers, notices)
    _name_by_unit(head, headers, notices)
    measured = [places for role in MEASURED if (places := _best(headers, (role,)))]
    if not measured:
        raise _no_measurement(head)
    twists, forces = _best(headers, TWISTS), _best(headers, ("force",))
    forces = [place for place in forces if headers[place].force is None]
    most = max(map(len, measured))
    labels = {(headers[p].force, headers[p].molecule) for places in measured for p in places}
    wide = most > 1 and (len(labels) > 1 or most in (len(twists), len(forces)))
    for role, places in (("twist", twists), ("force", forces)):
        if len(places) > 1 and not wide:
            raise DataError(
                f"{head.label}: {listed(repr(headers[p].text) for p in places)} could each be the "
                f"{role}. Choose with --column {headers[places[0]].role}={places[0] + 1}."
            )
    for places in [] if wide else measured:
        if len(places) > 1:
            role, texts = str(headers[places[0]].role), [repr(headers[p].text) for p in places]
            message = (
                f"{head.label}: the {role} is read from {texts[0]}, not from {listed(texts[1:])}. "
                f"To choose another, use --column {role}=HEADER."
            )
            notices.append(Notice("column-ignored", message))
            del places[1:]
    counts = [p for p, h in enumerate(headers) if h.role in ("count", "n")]
    groups: dict[_Partners, list[tuple[int, int | None]]] = {}
    for places in measured:
        for value, end in zip(places, [*places[1:], len(headers) + (not wide)], strict=True):
            twist, force, count = (_partner(c, value, places[0]) for c in (twists, forces, counts))
            error = _error_of(headers, value, end)
            label = (headers[value].force, headers[value].molecule) if wide else None
            groups.setdefault(_Partners(twist, force, count, label), []).append((value, error))
    curves = []
    clocks = _best(headers, ("time",)) or [
        p for p, h in enumerate(headers) if twists and h.text == "t" and h.role is None
    ]
    clocks = clocks if wide else clocks[:1]
    for (twist, force, count, _), values in groups.items():
        spreads = {headers[error].error for _, error in values if error is not None}
        time = _partner(clocks, values[0][0], measured[0][0])
        needed = count if "sd" in spreads else None
        curves.append(Curve(tuple(values), twist, force, needed, count if spreads else None, time))
    untwisted = any(role.role in TWISTS for role, _ in chosen) or all(
        headers[places[0]].role == "ceff" for places in measured
    )
    suspects = [p for p, h in enumerate(headers) if h.role in (None, "n") and not h.error]
    molecule = next(iter(_best(headers, ("molecule",))), None)
    if twists or untwisted:
        suspects = [p for p in _best(headers, ("turns",))[:1] if p not in twists]
    return Layout(headers, curves, molecule, suspects, notices)


def _partner(places: list[int], value: int, first_value: int) -> int | None:
    """The column that goes with a value: on its left if the table starts that way."""
    if len(places) <= 1:
        return next(iter(places), None)
    if places[0] < first_value:
        return max((place for place in places if place < value), default=places[0])
    return min((place for place in places if place > value), default=places[-1])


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
