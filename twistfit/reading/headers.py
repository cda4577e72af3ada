"""Reads the role, unit, force and molecule of a column from the words of its header."""

import re
import unicodedata
from dataclasses import dataclass, replace
from functools import lru_cache

from ..measurements.labels import read_label
from ..measurements.units import BY_SPELLING, FACTORS, INSTRUMENT_UNITS, SECONDS, is_newton_metre
from ..measurements.words import brackets_in, plain_micro, words_of

TWISTS = ("sigma", "turns")
AXES = ("force", *TWISTS)  # what the experimenter sets
MEASURED = ("extension", "torque", "ceff")
QUANTITIES = (*AXES, *MEASURED)
RATIO_UNITS = ("1", "%")  # an extension in one of these is z/L
ColumnLabel = tuple[float | None, str | None]  # the force and molecule of a column in a wide table

LONGEST_HEADER = 200  # characters; more are prose, and are not looked at

_SYMBOLS = {
    "σ": " sigma ", "Σ": " sigma ", "Δ": " delta ", "∆": " delta ", "δ": " delta ", "τ": " torque ",
    "Γ": " torque ", "θ": " angle ", "Å": "a", "å": "a", "%": " percent ",
    "°": " deg ", "±": " error ", "+/-": " error ", "\\g(s)": " sigma ", "#": " no ",
}  # fmt: skip
# Each phrase is replaced, in this order, by words of the tables below.
_PHRASES = [
    (re.compile(rf"\b(?:{pattern})\b"), word)
    for pattern, word in [
        (r"(?:delta ?|d ?)lk (?:over )?lk ?[0o]?|specific linking(?: \w+)?", "sigma"),
        (r"(?:super ?(?:coil(?:ing)?|helical|helix)|linking(?: number)?|twist) ?density", "sigma"),
        (r"(?:delta ?|d ?)lk|(?:delta|excess) link(?:ing)?(?: number)?", "turns"),
        (r"linking (?:number )?(?:difference|change)", "turns"),
        (r"(?:z|x|l|ext|extension) (?:over )?l ?[0c]?(?! ?\w)|relext|zrel", "relative extension"),
        (
            r"c ?eff(?:ective)?|effective (?:twist|torsional)(?: \w+)??(?: length| stiffness)",
            "ceff",
        ),
        (r"(?:standard|std|st) ?(?:error|err)(?: of(?: the)? mean)?|s e m|s e", "sem"),
        (r"(?:standard|std|st) ?(?:deviation|dev)|s d", "sd"),
        (r"end to end|bead to bead", "distance"),
        (
            r"(force|fz?|z?ext|extension|dist(?:ance)?|height|z(?:pos)?|torque|tau|ceff)"
            r"([pf]n|[nu]m|pnnm|kb?t)",
            r"\1 \2",
        ),
        (r"(?<=\w )x 1(?:0+| e \d+)", "by 1000"),  # a factor, and not the x of an extension
        (r"k b t", "kt"),
        (r"u m", "um"),
        (r"p n", "pn"),
    ]
]
# Words for each role, the surest first. Those after the bar also have other meanings.
_WORDS = {
    "ceff": "ceff |",
    "torque": "torque | tau",
    "sigma": "sigma supercoiling | sig",
    "turns": "turns turn rotations rotation revolutions nturns | rot rots revs twist angle",
    "extension": "extension extensions ext z zext distance dist elongation height zpos | length x",
    "force": "force forces f tension | load fz",
}
# For each word its role, and its rank: 0 before the bar, and 1 after it.
_ROLES = {
    word: (role, rank)
    for role, words in _WORDS.items()
    for rank, group in enumerate(words.split("|"))
    for word in group.split()
}
_ERRORS = dict.fromkeys(["error", "errors", "err", "sem", "se", "uncertainty", "unc"], "error")
_ERRORS |= dict.fromkeys(["sd", "std", "rms", "noise"], "sd")
_RELATIVE = {"relative", "rel", "fractional", "normalized", "normalised", "norm", "frac"}
_MOLECULE = {"molecule", "mol", "bead", "tether"}
_FLOW_CELLS = {"flowcell", "fc", "chamber", "slide", "coverslip", "fov", "field", "fieldview"}
_REPEATS = {"sweep", "direction", "dir", "repeat", "rep", "cycle", "scan", "pass", "phase", "step",
            "trial"}  # fmt: skip
_COUNT = {"count", "counts", "samples", "nsamples", "npoints", "npts", "repeats", "frames"}
_CLOCK = {"time", "times", "timestamp", "elapsed", "clock"}
_TIME_UNITS = {word for word, unit in INSTRUMENT_UNITS.items() if unit in SECONDS}
# These words add nothing to what a column holds.
_NEUTRAL = {"mean", "avg", "average", "measured", "raw", "corrected", "dna", "added", "applied",
            "in", "of", "the", "no", "id", "name", "number", "num", "nr", "value", "at",
            "y"}  # fmt: skip
# A column with one of these is about the instrument or a model, not a measurement of the DNA.
_ELSEWHERE = {"trap", "piezo", "stage", "contour", "persistence", "diameter", "radius", "ref",
              "reference", "offset", "fit", "fitted", "model", "predicted", "theory", "residual",
              "speed", "rate", "velocity", "slope", "variance", "var", "ci", "min", "max", "time",
              "index", "idx", "row", "frame", "temperature", "repeat", "trial",
              "replicate"}  # fmt: skip
_MAGNET = {"magnet", "motor", "mag"}  # its turns are the DNA's, but its height is not
_POWERS_OF_TEN = {"10", "100", "1000"}
# In brackets these describe the quantity, as in 'z (mean)'. Other words there are a unit.
_NOT_A_UNIT = _NEUTRAL | _ERRORS.keys() | _RELATIVE | {"sigma", "turns", "ceff", "z", "f"}
_UNDERSTOOD = _ROLES.keys() | _ERRORS.keys() | _NEUTRAL | _RELATIVE | _MOLECULE


@dataclass(frozen=True)
class Header:
    """One column, as far as its header tells."""

    text: str
    role: str | None = None  # a key of units.FACTORS, or molecule, count, n, time or other
    unit: str | None = None  # a key of FACTORS[role] if it is understood, else as written
    error: str | None = None  # "error" or "sd" if the column is the spread of its role
    force: float | None = None  # in a wide table
    molecule: str | None = None  # in a table with a column per molecule
    force_in_doubt: bool = False  # it is labelled with a force that cannot be read
    titled: bool = False  # its molecule is named by a title over its block
    chosen: bool = False  # the user gave it its role
    ambiguous: bool = False  # its role rests on a word with other meanings, such as 'length'
    extra_words: int = 0  # that are not understood, as in 'extension of the handle'

    @property
    def names_force(self) -> bool:
        """Whether a force stands in or over it, be that readable or not."""
        return self.force is not None or self.force_in_doubt

    @property
    def is_labelled(self) -> bool:
        """Whether it is one of several, told apart by a force or a molecule."""
        return self.names_force or self.molecule is not None

    @property
    def label(self) -> ColumnLabel:
        """The force in pN and the molecule, which tell it from other columns of its role."""
        return self.force, self.molecule

    @property
    def is_plain(self) -> bool:
        """Whether it says its role and nothing else."""
        return not (self.ambiguous or self.extra_words)

    @property
    def is_measured(self) -> bool:
        """Whether the column holds a measurement, as one headed only by a force does."""
        is_bare_force = self.role is None and self.force is not None
        return not self.error and (self.role in MEASURED or is_bare_force)


def _words(text: str) -> list[str]:
    """Returns a header's words, with symbols spelt out and each known phrase as one word."""
    text = unicodedata.normalize("NFKC", plain_micro(text))
    for symbol, word in _SYMBOLS.items():
        text = text.replace(symbol, word)
    text = " ".join(words_of(text))
    for pattern, word in _PHRASES:
        text = pattern.sub(word, text)
    return text.split()


@lru_cache(maxsize=1024)
def tidy_name(text: str) -> str:
    """Returns a name with plain spaces and composed accents, so that look-alikes are equal."""
    return " ".join(unicodedata.normalize("NFC", text).replace("\0", " ").split())


def molecule_tag(text: str) -> str | None:
    """Returns the 'bead 3' in a longer text, or None. 'bead 3 pN' names a force instead."""
    tag = re.search(r"(?i)(?:molecule|mol|bead|tether)[ _#-]*\d+(?![\d.,]*\s?[pfnuµμ][Nm]\b)", text)
    return tag[0] if tag else None


def names_flow_cell(header: str) -> bool:
    """Whether a header names the place in which beads are numbered, as 'flow cell' does."""
    return "".join(word for word in _words(header) if word not in _NEUTRAL) in _FLOW_CELLS


def names_repeat(header: str) -> bool:
    """Whether a header tells apart the repeated curves of one bead, as 'sweep' does."""
    return not _REPEATS.isdisjoint(_words(header))


def is_phrase(first: str, second: str) -> bool:
    """Whether two words make one term, as 'supercoiling' and 'density' do."""
    return len(_words(f"{first} {second}")) < len(_words(first) + _words(second))


def unit_named(text: str) -> str | None:
    """Returns the unit that this whole text spells, or None. A pure number has the unit '1'."""
    if text.strip(" ()[]") == "-":
        return "1"
    if is_newton_metre(text):
        return "N m"
    words = [word for word in _words(text) if word != "in"]
    return "1" if words == ["relative", "extension"] else BY_SPELLING.get("".join(words))


@lru_cache(maxsize=4096)
def parse_header(text: str) -> Header:
    """Returns the role, unit and labels in a header. Its role is None if no word is known."""
    text = " ".join(text.split())
    label = read_label(plain_micro(text), in_header=True)
    without_force = label.remainder if label.forces or label.unreadable else text
    words, unit = _split_unit(without_force[:LONGEST_HEADER])
    if unit is None and label.forces and (lone_unit := unit_named(without_force)):
        words, unit = [], lone_unit
    if label.unreadable and unit in FACTORS["force"]:
        unit = None  # it belongs to the force that could not be read
    tag = molecule_tag(text)
    header = Header(text, unit=unit, force=label.force, molecule=tag, force_in_doubt=label.in_doubt)
    if _is_clock(set(_words(without_force[:LONGEST_HEADER])) - set(_words(tag or ""))):
        return replace(header, role="time")
    return _with_role(header, words)


def _split_unit(text: str) -> tuple[list[str], str | None]:
    """Returns the words of a header without its unit, and that unit or None.

    Brackets are looked in first. An unknown unit in them is returned as it is written.
    """
    text = plain_micro(text)
    unit = None
    for match in brackets_in(text):
        inside = match[1]
        known_unit = unit_named(inside)
        if not known_unit and set(_words(inside)) <= _NOT_A_UNIT:
            continue
        unit = unit or known_unit or inside.strip()
        # A single letter also occurs inside words, so it is removed with its brackets.
        text = text.replace(inside, " ") if len(inside) > 1 else re.sub(r"[(\[].[)\]]", " ", text)
    words = _words(text)
    return _split_bare_unit(words) if unit is None else (words, unit)


def _split_bare_unit(words: list[str]) -> tuple[list[str], str | None]:
    """Returns the words without a unit that stands among them, as in 'z nm', and that unit.

    The longest unit is taken, and of equally long ones the last. The first word is never a unit.
    """
    for size in (3, 2, 1):
        for start in range(len(words) - size, 0, -1):
            piece = words[start : start + size]
            spelling = "".join(piece)
            unit = "N m" if piece == ["n", "m"] else BY_SPELLING.get(spelling)
            if not unit or piece == ["1"]:
                continue
            if len(spelling) == 1 and start < len(words) - 1:
                continue  # a single letter is a unit only at the end
            if unit == "turns" and _ROLES.keys().isdisjoint(words[:start]):
                continue  # in 'magnet turns' it is the role
            return words[:start] + words[start + size :], unit
    return words, None


def _is_clock(words: set[str]) -> bool:
    """Whether a header's words name the time of a measurement.

    'Time' and 't (s)' do, but neither 'dwell time' nor a bare 't', which may be the turns.
    """
    words = {re.sub(r"^time(?:ms|sec|min)$", "time", word) for word in words}
    telling = words - _TIME_UNITS - _NEUTRAL - {"stamp", "t"}
    if telling:
        return telling <= _CLOCK
    return "t" in words and bool(words & _TIME_UNITS)


def _with_role(header: Header, words: list[str]) -> Header:
    """Returns the header with the role that its words give it, and with its unit in that role."""
    present = set(words)
    matches = sorted((_ROLES[word] for word in present & _ROLES.keys()), key=_precedence)
    roles, error = _roles_and_error(words, [role for role, _ in matches], header.unit)
    is_magnet_height = bool(present & _MAGNET) and roles[:1] == ["extension"]
    if present & _ELSEWHERE or is_magnet_height:
        return replace(header, role="other")
    if not roles:
        if error:
            return replace(header, error=error)
        if header.molecule:
            return header
        return replace(header, role=_role_without_quantity(present, header.unit))
    role = roles[0]
    unit = _unit_in_role(header, role, present)
    ambiguous = min((rank for name, rank in matches if name == role), default=0) > 0
    if ambiguous and unit is not None and unit not in FACTORS[role]:
        return header  # the unit shows that the word has its other meaning
    extra_words = len(present - _UNDERSTOOD)
    return replace(
        header, role=role, unit=unit, error=error, ambiguous=ambiguous, extra_words=extra_words
    )


def _precedence(match: tuple[str, int]) -> tuple[int, int]:
    """Returns the sort key of a word's role and rank: sure words first, then as in `_WORDS`."""
    role, rank = match
    return rank, list(_WORDS).index(role)


def _roles_and_error(
    words: list[str], roles: list[str], unit: str | None
) -> tuple[list[str], str | None]:
    """Returns the roles that remain possible, and 'error' or 'sd' if the column is a spread.

    `roles` are those that the words name, the surest first.
    """
    present = set(words)
    error = next((_ERRORS[word] for word in reversed(words) if word in _ERRORS), None)
    if present & {"zsd", "zstd"}:
        return ["extension"], "sd"
    if present & {"dz", "zerr"}:
        return ["extension"], "error"
    # In 'sigma_z' and 'sigma (nm)', sigma is a standard deviation.
    beside_other_quantity = len(roles) > 1 and "turns" not in roles
    if "sigma" in roles and (beside_other_quantity or _is_length_or_torque(unit)):
        return [role for role in roles if role != "sigma"], error or "sd"
    return roles, error


def _is_length_or_torque(unit: str | None) -> bool:
    return unit not in FACTORS["sigma"] and (unit in FACTORS["extension"] or unit == "pN nm")


def _unit_in_role(header: Header, role: str, words: set[str]) -> str | None:
    """Returns the header's unit, in the light of its role and its other words.

    'a scaled unit' and 'degrees or radians' are no units. They are quoted when the column is
    refused.
    """
    if words & _POWERS_OF_TEN and not header.molecule:
        return "a scaled unit"
    if header.unit is None:
        if role == "extension" and words & _RELATIVE:
            return "1"
        if "angle" in words:
            return "degrees or radians"
    if role == "torque" and header.unit == "nm":
        return "N m"  # words are compared in lower case
    return header.unit


def _role_without_quantity(words: set[str], unit: str | None) -> str | None:
    """Returns the role of a header that names no quantity: turns, molecule, n, count or None."""
    telling = words - _NEUTRAL
    if unit == "turns" and len(telling) <= 1:
        return "turns"
    if not telling or telling == {"label"}:
        return None
    if telling <= _MOLECULE | {"label", "beadid", "moleculeid"}:
        return "molecule" if unit in (None, "1") else None
    if telling == {"n"}:
        return "n"
    return "count" if telling <= _COUNT | {"n", "points"} else None
