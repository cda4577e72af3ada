"""From warnings to one verdict, which the terminal, the report, JSON and Python all show."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

from ..errors import WARNINGS, Level, Notice


class Trusted(NamedTuple):
    """Something that is either so or not, and that neither the data nor the user has settled."""

    name: str
    effects: Mapping[str, float]  # relative changes of A and C, if it is wrong in the usual way


@dataclass(frozen=True)
class Verdict:
    """Whether a result can be quoted.

    Attributes:
        quotable: something was measured, and no fault stands against it.
        against: the codes of the faults, then those of the doubts.
        on_trust: what the data could not check and the user did not state.
    """

    quotable: bool
    against: list[str]
    on_trust: list[str]

    def to_dict(self) -> dict[str, Any]:
        """As JSON shows it."""
        return asdict(self)


def _codes_at(notices: Sequence[Notice], *levels: Level) -> list[str]:
    """Each code once, the gravest first."""
    return list(dict.fromkeys(n.code for level in levels for n in notices if n.level is level))


def to_read(notices: Sequence[Notice]) -> list[str]:
    """The codes that do not stand against a result but limit it. A mended fault does neither."""
    unmended = [n for n in notices if WARNINGS[n.code] is n.level or n.level is not Level.INPUT]
    return _codes_at(unmended, Level.LIMIT, Level.INPUT)


def judge(notices: Sequence[Notice], measured: bool, trusted: Iterable[Trusted] = ()) -> Verdict:
    """`measured` says whether there is any value to quote."""
    return Verdict(
        measured and not _codes_at(notices, Level.FAULT),
        _codes_at(notices, Level.FAULT, Level.DOUBT),
        [item.name for item in trusted],
    )
