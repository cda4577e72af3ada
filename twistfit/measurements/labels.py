"""Forces in labels: headers, comments, titles and the names of files."""

import math
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from .numbers import numeral, plain_signs
from .quantities import FORCE_LIMITS
from .units import FACTORS, UNITS, unit_after_number

_SPELLINGS = sorted(
    (word for name in FACTORS["force"] for word in UNITS[name].spellings.split()), key=len
)
# These patterns only find where a force is written. `numeral` says what its digits mean.
# They are compiled on first use, since most tables have no such label.
_UNIT = rf"(?:{'|'.join(reversed(_SPELLINGS))})(?![^\W\d_])"
_DIGITS = (
    r"(?:\d+p\d+"  # 0p5
    r"|\.?\d(?:\d|[.,]\d|(?<!\w{4})[ ']\d{3}(?= ?f))*+"  # only femtonewtons come in thousands
    r"(?:\.(?= ?e[-+\d]| [pfn]N))?)"  # a last point may be a full stop
)
_POWER = r"(?:[ed][-+]?\d+| ?[x×*·] ?10(?:\^|\*\*)?[({]?-?\d+[)}]?)"
_PLUS_MINUS = r"(?:±|\+ ?/? ?-|\\pm)"
_ERROR = (
    rf"(?: ?[(\[]? ?{_PLUS_MINUS} ?{_DIGITS}{_POWER}?(?: ?%| ?{_UNIT}(?= ?[)\]]))?"
    rf"| ?\({_DIGITS}\))"
)
_KEY = (  # 'F =', 'Force (pN):' or 'Force [pN]'
    r"(?<![^\W_])(?P<key>f|force|f_?(?:z|mag)|tension)[ _]?(?:in )?"
    rf"[(\[/]?(?P<key_unit>{_UNIT})?(?P<closed>[)\]])? ?"
    r"(?:(?P<equals>[=:≈~]+) ?|(?(closed),? ?|(?!)))"
)
_FORCE = (
    rf"(?i)(?:{_KEY})?\(?(?(key)\+?)(?<![\d.])(?P<digits>{_DIGITS})(?P<power>{_POWER})?+"
    rf"{_ERROR}?[)\]]?(?P<late_power>{_POWER})?+"
    rf"(?:[ _,;-]?[(\[]?(?P<unit>{_UNIT})[)\]]?(?:{_ERROR}(?: ?{_UNIT})?)?)?"
)
_SUPERSCRIPTS = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹$", "-0123456789 ")
_TORQUE = r"[ .·∙⋅*_-]*(?i:nm)\b"
_RATE = r" ?(?:/|per) ?(?:[nuµμm]?m|s|sec|min|turn|rad|V)\b|[ .·∙⋅*]s\b|\^|[·∙⋅*][uµμ]?m\b"
_OTHER_UNIT = r"(?i) ?(?:k?Hz|fps|frames|m?s|[nuµμm]?m|%)(?!\w)"
_OTHER_FORCE = (
    r"(?i)(?:offset|error|uncertainty|noise|resolution|increment|modulus|_max|_min"
    r"|force step|\bsd|\bstd)"
    r"(?: of| in| on| is)?(?: the)?(?: force)?[ :=(~]*$"
)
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
_UNREAD = (
    r"\b(?:F|[Ff]orce) ?(?:\(\w+\) ?)?= ?[^\s,;]+|\d ?[µμum]N\b(?!\W?m\b)|[?½¼¾] ?pN\b"
    rf"|\d ?[pf]N(?![^\W\d_])(?!{_TORQUE})"
)


class _Mention(NamedTuple):
    start: int
    end: int
    force: float | None  # in pN; None if it cannot be read


def _value(match: re.Match[str], unit: str) -> float | None:
    power = re.sub(r"(?i)^ ?[x×*·] ?10|[^-\d]", "", match["power"] or match["late_power"] or "0")
    number = numeral(f"{match['digits'].lower().replace('p', '.')}e{power}")
    if number is None or (match["power"] and match["late_power"]):
        return None
    forces = {mark: value * UNITS[unit].factor for mark, value in number.values.items()}
    if len(set(forces.values())) > 1 and "," in match["digits"]:
        # 1,500 pN and 1,500 fN are both 1.5 pN, since tweezers give neither 1500 nor 0.0015.
        forces = {mark: force for mark, force in forces.items() if 0.02 <= force <= 200}
    force = float(f"{forces.get('.', forces.get(',', math.inf)):.15g}")
    return force if force == 0 or FORCE_LIMITS[0] <= force <= FORCE_LIMITS[1] else None


def _mentions(text: str, in_header: bool) -> Iterator[_Mention]:
    """Forces, and with NaN what is in pN but is no stretching force."""
    for match in re.finditer(_FORCE, text):
        before, after = text[max(0, match.start() - 40) : match.start()], text[match.end() :][:40]
        written, keyed = match["unit"] or match["key_unit"], bool(match["key"])
        unit = unit_after_number(written or "pN") or ""
        if keyed and not match["equals"] and (in_header or not match["key_unit"]):
            continue  # 'Force (pN) 2' is the second force column
        # '1 N NaOH' and 'run_3n' hold no newtons.
        is_tiny = match["power"] or match["late_power"] or match["digits"].startswith("0.000")
        is_unit = written not in (None, "n", "nn", "NN") and (written != "N" or is_tiny)
        if not (keyed or is_unit):
            continue
        if match["unit"]:
            is_height = in_header and re.search(r"(?i)(?<![a-z])(?:z(?![a-z])|ext|height)", before)
            if re.match(_TORQUE, after) and not (is_height or match[0].endswith((")", "]"))):
                continue
            other = not in_header and re.match(_RATE, after)
            alone = keyed or not re.search(_NOT_ALONE_BEFORE, re.sub(_SERIAL, "x", before))
            # In 'hat.2pN' the point may be part of the name.
            alone &= not (match["digits"][0] == "." and re.search(r"[^\W\d_]{2}$", before))
        else:
            other, alone = re.match(_OTHER_UNIT, after), not re.match(_NOT_ALONE_AFTER, after)
        if other or (not in_header and re.search(_OTHER_FORCE, before)):
            yield _Mention(*match.span(), math.nan)
        else:
            yield _Mention(*match.span(), _value(match, unit) if alone else None)


class Label(NamedTuple):
    """What a piece of text says about force."""

    forces: tuple[float, ...]  # in pN, each once
    rest: str  # the text without them
    unreadable: bool  # some of it looks like a force, and is none that can be read

    @property
    def force(self) -> float | None:
        """The force, if it names just one."""
        return self.forces[0] if len(self.forces) == 1 and not self.unreadable else None

    @property
    def in_doubt(self) -> bool:
        """Whether it speaks of force without naming just one."""
        return self.unreadable or len(self.forces) > 1


@lru_cache(maxsize=4096)
def read_label(text: str, in_header: bool = False) -> Label:
    """The forces in text such as 'bead3_0p5pN', 'F = 2' or '(5.0 ± 0.4)e-1 pN'.

    In a header 'z 0.5 pN/nm' is a height in nm, and 'error 0.5 pN' is its error. Elsewhere they
    are a stiffness and the error of a force.
    """
    signs = set(text)
    if signs.isdisjoint("fFnN") or not any(sign.isnumeric() or sign in "=?" for sign in signs):
        return Label((), text, False)
    text = " ".join(plain_signs(text[:2000]).translate(_SUPERSCRIPTS).split())
    # In 'bead 2 500 fN' the space parts two numbers, not the digits of one.
    text = re.sub(rf"({_SERIAL}) (?=\d{{3}} ?f)", r"\1_", text, flags=re.IGNORECASE)
    mentions = list(_mentions(text, in_header))
    edges = [0, *(edge for mention in mentions for edge in mention[:2]), len(text)]
    rest = " ".join(text[start:end] for start, end in zip(edges[::2], edges[1::2], strict=True))
    values = [mention.force for mention in mentions]
    forces = tuple(dict.fromkeys(force for force in values if force is not None and force >= 0))
    no_unit = not in_header and re.fullmatch(r"(?:F|[Ff]orce)[ ,;]+[\d.,]+", rest.strip())
    return Label(forces, rest, None in values or bool(no_unit or re.search(_UNREAD, rest)))
