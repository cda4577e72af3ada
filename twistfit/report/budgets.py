"""What fits and comparisons both say of errors: their sources, the largest, and what is trusted."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from ..diagnostics.verdict import Trusted
from ..rounding import decimals_for, digits, fixed
from .text import Block

STATISTICAL = "statistical"
_MOST_COLUMNS = 6


class Budget(NamedTuple):
    """One quantity's errors, in the unit that its heading names."""

    heading: str
    value: float
    statistical: float | None
    systematic: Mapping[str, float]
    total: float | None


class Cause(NamedTuple):
    """One part of an error, and what would shrink it."""

    description: str
    cure: str


def budget_of(
    heading: str,
    factor: float,
    value: float,
    statistical: float | None,
    systematic: Mapping[str, float],
    total: float | None,
) -> Budget:
    """Returns a budget whose errors are multiplied by a factor. `value` is as it is shown."""
    scaled = {source: factor * error for source, error in systematic.items()}
    return Budget(
        heading, value, statistical and factor * statistical, scaled, total and factor * total
    )


def _cells(budget: Budget, sources: Iterable[str]) -> Iterator[str]:
    """Yields the errors, none of them with more decimals than the statistical one."""
    finest = decimals_for(budget.statistical or abs(budget.value) / 100, budget.value)
    for error in (budget.statistical, *map(budget.systematic.get, sources), budget.total):
        yield "-" if error is None else fixed(error, min(finest, decimals_for(error, budget.value)))


def budget_blocks(
    title: str, budgets: Sequence[Budget], labels: Mapping[str, str]
) -> Iterator[Block]:
    """Yields tables with a row for each source of error, and a column for each quantity.

    `labels` name the sources, in the order of the rows, and may rename STATISTICAL.
    """
    for first in range(0, len(budgets), _MOST_COLUMNS):
        own = budgets[first : first + _MOST_COLUMNS]
        sources = [s for s in labels if any(budget.systematic.get(s) for budget in own)]
        names = [labels.get(STATISTICAL, STATISTICAL), *(labels[s] for s in sources), "total"]
        rows = [list(row) for row in zip(names, *(_cells(b, sources) for b in own), strict=True)]
        yield Block(title, ["", *(budget.heading for budget in own)], rows, "l" + "r" * len(own))


def largest_error(subject: str, parts: Mapping[Cause, float], unit: str) -> str:
    """Returns the sentence that names the largest part of an error, and what would shrink it."""
    cause = max(parts, key=parts.__getitem__)
    size = digits(parts[cause], 2) + (unit if unit == "%" else f" {unit}")
    return f"The largest error on {subject} is from {cause.description} ({size}). {cause.cure}"


def trust_lines(trusted: Iterable[Trusted], wording: Mapping[str, str], least: float) -> list[str]:
    """Returns a line for each assumption whose failure would change something by `least` or more.

    `wording` has each assumption's words, with {} in place of its effects, in the order to show.
    """
    by_name, lines = {item.name: item.effects for item in trusted}, []
    for name, words in wording.items():
        felt = {key: size for key, size in by_name.get(name, {}).items() if abs(size) >= least}
        if felt:
            effects = ", ".join(f"{key} {size:+.0%}" for key, size in felt.items())
            lines.append(f"On trust: {words.format(effects)}.")
    return lines
