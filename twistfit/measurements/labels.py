"""Forces in labels: headers, comments, titles and the names of files."""

import re

from .numbers import numeral
from .units import UNITS

_FORCE_LABEL = re.compile(
    r"(?<![\d.,])(\d+(?:[.,p]\d+)?|\.\d+)[ _]?([pf])N(?![ .·∙*_-]*nm\b)(?![a-z])"
    r"|\b(?:f|force) ?[\[(]?(?:pN)?[\])]? ?[=:] ?(\d*[.,]?\d+)(?![\d.,]| ?[a-z])",
    re.IGNORECASE,
)


def forces_named(text: str) -> list[float]:
    """The forces in text such as 'bead3_0.5pN', '0p5 pN' or 'F = 2'."""
    return [
        number.values["."] * UNITS[f"{prefix.lower() or 'p'}N"].factor
        for digits, prefix, bare in _FORCE_LABEL.findall(text)
        if (number := numeral(re.sub("[,pP]", ".", digits or bare)))
    ]


def without_forces(text: str) -> str:
    """The rest of a label."""
    return _FORCE_LABEL.sub(" ", text)
