"""Splits a header into words and brackets, be it a table's, a recording's or a force table's."""

import re
import unicodedata

# Also as it comes out of a wrong encoding: 'Âµm', or a replacement sign before m or s.
_MICRO = re.compile(r"Â?[µμΜ]|Î¼|\\mu ?|\\g\(m\)|\ufffd(?=[ms](?![a-z]))")
_CAMEL_CASE = re.compile(r"(?<=[a-z]{3})(?!(?<=p)N)(?=[A-Z])")  # but not the N of pN
_WORD = re.compile(r"[α-ω]|[^\W\d_α-ω]+|\d+")  # a Greek letter is a word of its own
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")


def plain_micro(text: str) -> str:
    """Returns the text with a u for each way of writing micro."""
    return _MICRO.sub("u", text)


def words_of(text: str) -> list[str]:
    """Returns the words and numbers in lower case: 'beadZ2_µm' gives bead, z, 2 and um."""
    text = unicodedata.normalize("NFKC", plain_micro(text))
    return _WORD.findall(_CAMEL_CASE.sub(" ", text).lower())


def brackets_in(text: str) -> list[re.Match[str]]:
    """Returns each pair of round or square brackets. Group 1 is what stands between them."""
    return list(_BRACKETS.finditer(plain_micro(text)))
