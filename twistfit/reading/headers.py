"""What the words of one column header mean."""

import re
import unicodedata
from dataclasses import dataclass, replace
from functools import lru_cache

from ..measurements.labels import read_label
from ..measurements.units import BY_SPELLING, FACTORS, INSTRUMENT_UNITS, SECONDS, is_newton_metre
from ..measurements.words import brackets_in, plain_micro, words_of

TWISTS = ("sigma", "turns")
MEASURED = ("extension", "torque", "ceff")
ColumnLabel = tuple[float | None, str | None]  # the force and molecule of a column in a wide table

_SYMBOLS = {
    "σ": " sigma ", "Σ": " sigma ", "Δ": " delta ", "∆": " delta ", "δ": " delta ", "τ": " torque ",
    "Γ": " torque ", "θ": " angle ", "Å": "a", "å": "a", "%": " percent ",
    "°": " deg ", "±": " error ", "+/-": " error ", "\\g(s)": " sigma ", "#": " no ",
}  # fmt: skip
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
_NEUTRAL = {"mean", "avg", "average", "measured", "raw", "corrected", "dna", "added", "applied",
            "in", "of", "the", "no", "id", "name", "number", "num", "nr", "value", "at",
            "y"}  # fmt: skip
# A column with one of these is about the instrument or a model, not a measurement of the DNA.
_ELSEWHERE = {"trap", "piezo", "stage", "contour", "persistence", "diameter", "radius", "ref",
              "reference", "offset", "fit", "fitted", "model", "predicted", "theory", "residual",
              "speed", "rate", "velocity", "slope", "variance", "var", "ci", "min", "max", "time",
              "index", "idx", "row", "frame", "temperature", "repeat", "trial",
              "replicate"}  # fmt: skip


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
        """What tells it from its like."""
        return self.force, self.molecule

    @property
    def is_plain(self) -> bool:
        """Whether it says its role and nothing else."""
        return not (self.ambiguous or self.extra_words)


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
    """Names that look the same are the same."""
    return " ".join(unicodedata.normalize("NFC", text).replace("\0", " ").split())


def molecule_tag(text: str) -> str | None:
    """The 'bead 3' in a longer text."""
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
    """The unit that this text spells, if it is one."""
    if text.strip(" ()[]") == "-":
        return "1"
    if is_newton_metre(text):
        return "N m"
    words = [word for word in _words(text) if word != "in"]
    return "1" if words == ["relative", "extension"] else BY_SPELLING.get("".join(words))


def _split_unit(text: str) -> tuple[list[str], str | None]:
    """The words of a header without its unit, and that unit."""
    text, unit = plain_micro(text), None
    for inside in (match[1] for match in brackets_in(text)):
        within = set(_words(inside))
        if known := unit_named(inside):
            unit = unit or known
        elif within - _NEUTRAL - _ERRORS.keys() - _RELATIVE - {"sigma", "turns", "ceff", "z", "f"}:
            unit = unit or inside.strip()
        else:
            continue
        text = text.replace(inside, " ") if len(inside) > 1 else re.sub(r"[(\[].[)\]]", " ", text)
    words = _words(text)
    if unit is None:
        for size in (3, 2, 1):
            for start in range(len(words) - size, 0, -1):
                piece = words[start : start + size]
                found = "N m" if piece == ["n", "m"] else BY_SPELLING.get("".join(piece))
                # A single letter is a unit only at the end, and a digit never is.
                if (
                    found
                    and (len("".join(piece)) > 1 or start == len(words) - 1)
                    and piece != ["1"]
                ):
                    if found == "turns" and not _ROLES.keys() & set(words[:start]):
                        continue
                    return words[:start] + words[start + size :], found
    return words, unit


@lru_cache(maxsize=4096)
def parse_header(text: str) -> Header:
    """The role, unit and labels in a header. Its role is None if no word is known."""
    text = " ".join(text.split())
    label = read_label(plain_micro(text), in_header=True)
    bare = label.rest if label.forces or label.unreadable else text
    words, unit = _split_unit(bare[:200])
    if unit is None and label.forces and (alone := unit_named(bare)):
        words, unit = [], alone
    if label.unreadable and unit in FACTORS["force"]:
        unit = None  # it belongs to the force that could not be read
    tag = molecule_tag(text)
    header = Header(text, unit=unit, force=label.force, molecule=tag, force_in_doubt=label.in_doubt)
    present = set(words)
    found = sorted((_ROLES[word] for word in present & _ROLES.keys()), key=_precedence)
    roles = [role for role, _ in found]
    error = next((_ERRORS[word] for word in reversed(words) if word in _ERRORS), None)
    if present & {"dz", "zerr", "zsd", "zstd"}:
        roles, error = ["extension"], "sd" if present & {"zsd", "zstd"} else "error"
    if "sigma" in roles and ((len(roles) > 1 and "turns" not in roles) or _is_dimensional(unit)):
        roles, error = [role for role in roles if role != "sigma"], error or "sd"
    if _is_clock(set(_words(bare[:200])) - (set(_words(tag or "")))):
        return replace(header, role="time")
    if present & _ELSEWHERE or (
        present & {"magnet", "motor", "mag"} and roles[:1] == ["extension"]
    ):
        return replace(header, role="other")
    if not roles:
        if error:
            return replace(header, error=error)
        return replace(header, role=None if tag else _bookkeeping(present, unit))
    role = roles[0]
    unknown = present - _ROLES.keys() - _ERRORS.keys() - _NEUTRAL - _RELATIVE - _MOLECULE
    if role == "extension" and unit is None and present & _RELATIVE:
        unit = "1"
    if role == "torque" and unit == "nm":
        unit = "N m"
    if "angle" in present and unit is None:
        unit = "degrees or radians"
    if present & {"10", "100", "1000"} and not tag:
        unit = "a scaled unit"
    ambiguous = min((rank for name, rank in found if name == role), default=0) > 0
    if ambiguous and unit is not None and unit not in FACTORS[role]:
        return replace(header, role=None)
    return replace(
        header, role=role, unit=unit, error=error, ambiguous=ambiguous, extra_words=len(unknown)
    )


def _is_clock(words: set[str]) -> bool:
    """'Time' and 't (s)', but neither 'dwell time' nor a bare 't', which may be the turns."""
    words = {re.sub(r"^time(?:ms|sec|min)$", "time", word) for word in words}
    rest = words - _TIME_UNITS - _NEUTRAL - {"stamp", "t"}
    return rest <= _CLOCK and bool(rest or ("t" in words and words & _TIME_UNITS))


def _precedence(match: tuple[str, int]) -> tuple[int, int]:
    return match[1], list(_WORDS).index(match[0])


def _is_dimensional(unit: str | None) -> bool:
    return unit not in FACTORS["sigma"] and (unit in FACTORS["extension"] or unit == "pN nm")


def _bookkeeping(words: set[str], unit: str | None) -> str | None:
    """The roles that hold no measurement."""
    rest = words - _NEUTRAL
    if unit == "turns" and len(rest) <= 1:
        return "turns"
    if rest and rest <= _MOLECULE | {"label", "beadid", "moleculeid"} and rest != {"label"}:
        return "molecule" if unit in (None, "1") else None
    if rest == {"n"}:
        return "n"
    return "count" if rest and rest <= _COUNT | {"n", "points"} else None
