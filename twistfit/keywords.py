"""The keywords of the public functions, typed so that editors complete them and mypy checks them.

A test keeps them equal to the options of the command line.
"""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, TypedDict

from .reading.options import InputOptions
from .settings.changes import Assignments, check_keywords

# Options of the command line that are members of the result in Python, with what replaces them.
_RESULT_MEMBERS = {
    "plot": 'result.save("fit.png"), or result.plot()',
    "plot_style": 'result.save("fit.pdf", style="simple")',
    "report": 'result.save("fit.html")',
    "output": 'result.save("fit.json")',
    "csv": 'result.save("fit.csv"), or result.table',
    "json": 'result.save("fit.json"), or result.to_dict()',
    "residuals": "result.points",
    "curves": "result.curves",
    "lines": "result.lines",
}


class ModelKeywords(TypedDict, total=False):
    """The keywords that choose the theory and the rod's constants."""

    model: Literal["closed-form", "series", "exact"] | None
    kinks: bool | None
    temperature: float | str | None
    set: Assignments | None
    whole_curve: bool | None


class FitKeywords(InputOptions, ModelKeywords, total=False):
    """The keywords of `fit` and `compare`."""

    fix: Assignments | None
    free: Assignments | None
    prior: Mapping[str, Sequence[float] | str] | Iterable[str] | str | None
    force_range: Sequence[float] | str | None
    reverse_turns: bool | Literal["auto"] | None
    z_factor: float | None
    errors: Literal["covariance", "profile", "bootstrap"] | None
    force_error: float | None
    seed: int | None
    include_all: bool | None
    jobs: int | None


class CalibrateKeywords(TypedDict, total=False):
    """The keywords of `calibrate`, for a recording."""

    bp: float | None
    motors: str | os.PathLike[str] | None
    reference: Iterable[str] | str | None
    molecule: Iterable[str | int] | str | int | None
    where: Mapping[str, object] | Iterable[str] | str | None
    decimal: str | None
    same_molecule: bool | None
    fix: Assignments | None
    z_factor: float | None
    temperature: float | str | None


def check_fit_keywords(options: Iterable[str]) -> None:
    """Refuses an unknown keyword. For one that asks for an output, it names the result's member."""
    for name in options:
        if name in _RESULT_MEMBERS:
            member = _RESULT_MEMBERS[name]
            raise TypeError(f"there is no keyword '{name}'. Use the result: {member}.")
    check_keywords(options, FitKeywords.__annotations__)
