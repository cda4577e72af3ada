"""Finds forces in labels: headers, comments, titles and the names of files."""

import math
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from .numbers import numeral, plain_signs
from .quantities import FORCE_LIMITS
from .units import FACTORS, UNITS, unit_after_number

_USUAL_FORCES = (0.02, 200)  # pN, which tweezers can give
_CONTEXT = 40  # characters on either side of a number, which may say what it is
_LONGEST_LABEL = 2000  # characters; no more are searched

_SPELLINGS = sorted(
    (word for name in FACTORS["force"] for word in UNITS[name].spellings.split()), key=len
)
# These patterns only find where a force is written. `numeral` says what its digits mean.
# They are compiled on first use, since most tables have no such label.
# In them, [^\W\d_] is any letter, and [^\W_] any letter or digit. A group that must not give back
# what it matched is atomic, since Python before 3.11.5 mishandles possessive groups.
_UNIT = rf"(?:{'|'.join(reversed(_SPELLINGS))})(?![^\W\d_])"
_DIGITS = (
    r"(?:\d+p\d+"  # 0p5
    r"|\.?\d(?>(?:\d|[.,]\d|(?<!\w{4})[ ']\d{3}(?= ?f))*)"  # only femtonewtons come in thousands
    r"(?:\.(?= ?e[-+\d]| [pfn]N))?)"  # a last point may be a full stop
)
_POWER = r"(?:[ed][-+]?\d+| ?[x×*·] ?10(?:\^|\*\*)?[({]?-?\d+[)}]?)"  # e-1, or x 10^-1
_PLUS_MINUS = r"(?:±|\+ ?/? ?-|\\pm)"
_ERROR = (  # '± 0.05', '(± 0.05 pN)', '+- 10%' or '(4)'
    rf"(?: ?[(\[]? ?{_PLUS_MINUS} ?{_DIGITS}{_POWER}?(?: ?%| ?{_UNIT}(?= ?[)\]]))?"
    rf"| ?\({_DIGITS}\))"
)
_KEY = (  # 'F =', 'Force (pN):' or 'Force [pN]'
    r"(?<![^\W_])(?P<key>f|force|f_?(?:z|mag)|tension)[ _]?(?:in )?"
    rf"[(\[/]?(?P<key_unit>{_UNIT})?(?P<closed>[)\]])? ?"
    r"(?:(?P<equals>[=:≈~]+) ?|(?(closed),? ?|(?!)))"
)
# A number with its key, error and unit, if it has them. A late power follows the error.
_FORCE = (
    rf"(?i)(?:{_KEY})?\(?(?(key)\+?)(?<![\d.])(?P<digits>{_DIGITS})(?>(?P<power>{_POWER})?)"
    rf"{_ERROR}?[)\]]?(?>(?P<late_power>{_POWER})?)"
    rf"(?:[ _,;-]?[(\[]?(?P<unit>{_UNIT})[)\]]?(?:{_ERROR}(?: ?{_UNIT})?)?)?"
)
_SUPERSCRIPTS = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹$", "-0123456789 ")
# After a unit of force, these make it one of torque, or of a stiffness or a rate.
_TORQUE = r"[ .·∙⋅*_-]*(?i:nm)\b"
_RATE = r" ?(?:/|per) ?(?:[nuµμm]?m|s|sec|min|turn|rad|V)\b|[ .·∙⋅*]s\b|\^|[·∙⋅*][uµμ]?m\b"
# After 'f = 60', these show that f is no force.
_OTHER_UNIT = r"(?i) ?(?:k?Hz|fps|frames|m?s|[nuµμm]?m|%)(?!\w)"
# Before a force, these show that it is not the stretching force.
_OTHER_FORCE = (
    r"(?i)(?:offset|error|uncertainty|noise|resolution|increment|modulus|_max|_min"
    r"|force step|\bsd|\bstd)"
    r"(?: of| in| on| is)?(?: the)?(?: force)?[ :=(~]*$"
)
# Numbers that only name something, as in 'bead 3', a date or a pH.
_SERIAL = (
    r"(?i:(?:bead|mol|molecule|tether|run|hat|curve|step|sample)[ _#-]*\d+(?![\d.,])"
    r"|\d{4}-\d\d-\d\d|\d{6,}|pH ?[\d.]+)"
)
# Before or after a number, these make it a bound, one of several, or part of a larger expression.
_NOT_ALONE_BEFORE = (
    r"(?i)(?:(?<![^\W_])(?<!\.)\d[\d.]* ?(?:-|/|\.\.+|to|and|or|&|:(?! ))"  # 1-2, 1/2, 1 or 2
    r"|(?<![\w.])\d+\.\d+,"  # 0.5, 1
    rf"|\d[*^]|\d \+|\de[-+]|(?<![-=])[<>≤≥]=?|{_PLUS_MINUS}"
    r"|\b(?:up to|below|above|max(?:imum)?(?: force)?|min(?:imum)? force)[ :=]*) ?$"
    r"|(?:^|[ =:(])-$"  # a minus sign, but not the dash in hat-2pN
)
_NOT_ALONE_AFTER = r" ?(?:[-/*^+,;:]|\.\.+)? ?[.\d]*\d|[^\W_]| [^\W\d_]++(?! ?[=:])"
# Once the forces are taken out of a text, these show one that could not be read.
_UNREAD = (
    r"\b(?:F|[Ff]orce) ?(?:\(\w+\) ?)?= ?[^\s,;]+|\d ?[µμum]N\b(?!\W?m\b)|[?½¼¾] ?pN\b"
    rf"|\d ?[pf]N(?![^\W\d_])(?!{_TORQUE})"
)


class Label(NamedTuple):
    """What a piece of text says about the stretching force."""

    forces: tuple[float, ...]  # in pN, each once
    remainder: str  # the text without them
    unreadable: bool  # some of it looks like a force, and is none that can be read

    @property
    def force(self) -> float | None:
        """The force in pN, or None unless the text names just one."""
        return self.forces[0] if len(self.forces) == 1 and not self.unreadable else None

    @property
    def in_doubt(self) -> bool:
        """Whether the text speaks of force without naming just one."""
        return self.unreadable or len(self.forces) > 1


class _Mention(NamedTuple):
    """A span of text that is written like a force."""

    start: int
    end: int
    force: float | None  # in pN; None if it cannot be read, and NaN if it is no stretching force


@lru_cache(maxsize=4096)
def read_label(text: str, in_header: bool = False) -> Label:
    """Returns the forces in text such as 'bead3_0p5pN', 'F = 2' or '(5.0 ± 0.4)e-1 pN'.

    In a header 'z 0.5 pN/nm' is a height in nm, and 'error 0.5 pN' is its error. Elsewhere they
    are a stiffness and the error of a force.
    """
    if not _may_hold_a_force(text):
        return Label((), text, False)
    text = _normalised(text)
    mentions = list(_mentions(text, in_header))
    remainder = _text_without(text, mentions)
    values = [mention.force for mention in mentions]
    forces = dict.fromkeys(f for f in values if f is not None and not math.isnan(f))
    # 'Force 2' has no unit, but in a header it is only the second force column.
    lacks_unit = not in_header and re.fullmatch(r"(?:F|[Ff]orce)[ ,;]+[\d.,]+", remainder.strip())
    unreadable = None in values or bool(lacks_unit) or bool(re.search(_UNREAD, remainder))
    return Label(tuple(forces), remainder, unreadable)


def _may_hold_a_force(text: str) -> bool:
    """Whether text has the characters that any force needs. This spares most text the patterns."""
    characters = set(text)
    if characters.isdisjoint("fFnN"):
        return False
    return any(character.isnumeric() or character in "=?" for character in characters)


def _normalised(text: str) -> str:
    """Returns the text with a keyboard's signs, plain exponents and single spaces."""
    text = " ".join(plain_signs(text[:_LONGEST_LABEL]).translate(_SUPERSCRIPTS).split())
    # In 'bead 2 500 fN' the space parts two numbers, not the digits of one.
    return re.sub(rf"({_SERIAL}) (?=\d{{3}} ?f)", r"\1_", text, flags=re.IGNORECASE)


def _text_without(text: str, mentions: list[_Mention]) -> str:
    """Returns the text with a space in the place of each mention."""
    pieces = []
    position = 0
    for mention in mentions:
        pieces.append(text[position : mention.start])
        position = mention.end
    return " ".join([*pieces, text[position:]])


def _mentions(text: str, in_header: bool) -> Iterator[_Mention]:
    """Yields each span of text that is written like a force, with what it means."""
    for match in re.finditer(_FORCE, text):
        before = text[max(0, match.start() - _CONTEXT) : match.start()]
        after = text[match.end() : match.end() + _CONTEXT]
        if not _is_written_as_force(match, in_header) or _is_torque(
            match, before, after, in_header
        ):
            continue
        force: float | None
        if _is_other_quantity(match, before, after, in_header):
            force = math.nan
        elif _stands_alone(match, before, after):
            force = _force_in_pN(match)
        else:
            force = None
        yield _Mention(match.start(), match.end(), force)


def _written_unit(match: re.Match[str]) -> str | None:
    """Returns the unit after the number, or else the one in its key, or None."""
    return match["unit"] or match["key_unit"]


def _is_written_as_force(match: re.Match[str], in_header: bool) -> bool:
    """Whether a number follows a key such as 'F =', or has a unit that is surely one of force."""
    if match["key"]:
        if match["equals"]:
            return True
        # In a header, 'Force (pN) 2' is the second force column.
        return bool(match["key_unit"]) and not in_header
    # '1 N NaOH' and 'run_3n' hold no newtons.
    unit = _written_unit(match)
    if unit == "N":
        has_power = bool(match["power"] or match["late_power"])
        return has_power or match["digits"].startswith("0.000")
    return unit not in (None, "n", "nn", "NN")


def _is_torque(match: re.Match[str], before: str, after: str, in_header: bool) -> bool:
    """Whether the unit goes on as 'pN nm'. In the header of a height, that nm is the height's."""
    if not match["unit"] or not re.match(_TORQUE, after) or match[0].endswith((")", "]")):
        return False
    is_height = in_header and re.search(r"(?i)(?<![a-z])(?:z(?![a-z])|ext|height)", before)
    return not is_height


def _is_other_quantity(match: re.Match[str], before: str, after: str, in_header: bool) -> bool:
    """Whether the words around a number make it a frequency, a stiffness, an error or the like."""
    if not match["unit"] and re.match(_OTHER_UNIT, after):
        return True
    if in_header:
        return False
    if match["unit"] and re.match(_RATE, after):
        return True
    return re.search(_OTHER_FORCE, before) is not None


def _stands_alone(match: re.Match[str], before: str, after: str) -> bool:
    """Whether a number is a whole value, and not a bound, one of a list or part of a formula."""
    if not match["unit"]:
        return not re.match(_NOT_ALONE_AFTER, after)
    if match["digits"].startswith(".") and re.search(r"[^\W\d_]{2}$", before):
        return False  # in 'hat.2pN' the point may be part of the name
    if match["key"]:
        return True
    return not re.search(_NOT_ALONE_BEFORE, re.sub(_SERIAL, "x", before))


def _force_in_pN(match: re.Match[str]) -> float | None:
    """Returns the force that a match states, in pN, or None if it has no one possible value."""
    if match["power"] and match["late_power"]:
        return None
    power = match["power"] or match["late_power"] or "0"
    exponent = re.sub(r"(?i)^ ?[x×*·] ?10|[^-\d]", "", power)
    digits = match["digits"].lower().replace("p", ".")
    number = numeral(f"{digits}e{exponent}")
    if number is None:
        return None
    unit = UNITS[unit_after_number(_written_unit(match) or "pN") or ""]
    by_decimal_mark = {mark: value * unit.factor for mark, value in number.values.items()}
    if len(set(by_decimal_mark.values())) > 1 and "," in digits:
        # 1,500 pN and 1,500 fN are both 1.5 pN, since tweezers give neither 1500 nor 0.0015.
        low, high = _USUAL_FORCES
        by_decimal_mark = {mark: f for mark, f in by_decimal_mark.items() if low <= f <= high}
    force = by_decimal_mark.get(".", by_decimal_mark.get(","))
    if force is None:
        return None
    force = float(f"{force:.15g}")  # without the rounding error of the unit's factor
    return force if force == 0 or FORCE_LIMITS[0] <= force <= FORCE_LIMITS[1] else None
