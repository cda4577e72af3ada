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
    """The annotation of a setting's field. A field without one gets these defaults.

    Attributes:
        rule: what the value must satisfy, if it is a number or a pair of numbers.
        choices: the values that it may take, if it is a word.
        keyword: its name in the Python functions, if it has one. With hyphens for underscores,
            that is its option on the command line.
        table: the config's table that it stands in, for a field of Settings itself.
    """

    rule: Rule = NOT_NEGATIVE
    choices: tuple[str | bool, ...] = ()
    keyword: str = ""
    table: str = ""

    @property
    def option(self) -> str:
        """The keyword as the command line spells it, such as --force-error."""
        return f"--{self.keyword.replace('_', '-')}"
