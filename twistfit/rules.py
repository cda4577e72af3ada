"""How a setting is declared: a dataclass field, annotated with what it may be.

Its default, and with that its type, is its line in configs/paper.toml.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple


class Rule(NamedTuple):
    """A test of a value, and the words that end 'It must be ...'."""

    holds: Callable[[Any], bool]
    wording: str


NOT_NEGATIVE = Rule(lambda v: 0 <= v < math.inf, "finite and not negative")
FRACTION = Rule(lambda v: 0 < v <= 1, "above 0 and at most 1")
AROUND_ZERO = Rule(lambda v: v[0] <= 0 <= v[1], "a low and a high end, on either side of zero")


class Setting(NamedTuple):
    """What a field's type does not say. A field with no annotation gets these defaults."""

    rule: Rule = NOT_NEGATIVE  # for numbers
    choices: tuple[str | bool, ...] = ()  # for anything else
    keyword: str = ""  # of the Python functions; with hyphens, it is the command line's option
    table: str = ""  # the config's table, for a field of Settings itself that stands in one

    @property
    def option(self) -> str:
        """As the command line spells it."""
        return f"--{self.keyword.replace('_', '-')}"
