"""Numbers and names as text, and the tables that the terminal and the page both show."""

import os
import re
import shlex
from collections.abc import Iterable, Sequence
from typing import NamedTuple

# Control characters, line breaks, changes of the writing direction, and what XML cannot hold.
_CONTROL = re.compile(
    "[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)
_SENTENCE_END = re.compile(r"(?<=[.?])\s+(?=[A-Z'-])")
_SHORTEST_SENTENCE = 30  # characters; fewer say too little to stand for a whole message


class Block(NamedTuple):
    """A table with a title and notes. `align` has an l or an r for each column."""

    title: str
    headers: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    align: str = ""
    notes: Sequence[str] = ()

    def with_notes(self, notes: Iterable[str]) -> "Block":
        """Returns this block with more notes under those that it has."""
        return self._replace(notes=[*self.notes, *notes])


def printable(text: str) -> str:
    """Returns text with its control characters spelt out, so that it cannot steer a terminal."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def command_line(arguments: Sequence[str], windows: bool = os.name == "nt") -> str:
    """Returns a call of twistfit with the quotes that this system's shells need."""
    if not windows:
        return shlex.join(["twistfit", *arguments])
    return " ".join(["twistfit", *map(_in_double_quotes, arguments)])


def _in_double_quotes(argument: str) -> str:
    """Returns an argument quoted for Windows, unless it is a plain word.

    cmd.exe and PowerShell give a meaning to ( & ^ , and more.
    """
    if re.fullmatch(r"[\w.:/\\=+-]+", argument):
        return argument
    # Backslashes count double before a quotation mark, be it the closing one.
    escaped = re.sub(r'(\\*)("|\Z)', lambda m: 2 * m[1] + m[2].replace('"', '\\"'), argument)
    return f'"{escaped}"'


def joined(words: Sequence[str]) -> str:
    """Returns words as a list in prose: 'A, C and D'."""
    if len(words) <= 1:
        return "".join(words)
    return f"{', '.join(words[:-1])} and {words[-1]}"


def plural(noun: str, count: int) -> str:
    """Returns a noun with an s if the count is more than one."""
    return f"{noun}s" if count > 1 else noun


def first_sentence(message: str) -> str:
    """Returns a message's first sentence, with the second if the first is only a few words.

    A decimal point ends neither.
    """
    end = _SENTENCE_END.search(message, _SHORTEST_SENTENCE)
    return message[: end.start()] if end else message
