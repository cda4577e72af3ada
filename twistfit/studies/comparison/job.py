"""From what the user names to a comparison: the path that the command line and the API share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ...diagnostics.trust import pooled
from ...errors import DataError
from ...fitting.plans import check_names
from ...inputs.call import Call
from ...inputs.conditions import Condition, Design, control_among, load_conditions
from ...inputs.items import Progress, items_of
from ...inputs.options import recorded
from ..fit import describe_inputs
from ..parallel import check_jobs
from ..population import fit_each
from . import notices
from .assumptions import on_trust
from .contrast import contrast
from .fitted import Fitted
from .pairing import common_beads, for_beads, in_turns, with_zeros
from .result import Comparison, Workings, entries_of, trends_of
from .slopes import lines_of


@dataclass
class _Fitter:
    """Fits one condition after another, under one progress bar."""

    jobs: int | None
    reading: Mapping[str, Any]
    progress: Progress | None
    total: int
    done: int = 0

    def __call__(self, condition: Condition, bp: float | None) -> Fitted:
        def report(label: str, done: int, _: int) -> None:
            if self.progress:
                self.progress(label, self.done + done, self.total)

        # Where no bead can be fitted, the hats may still show their tops.
        population = fit_each(
            condition.datasets, condition.settings, self.jobs, condition.unreadable, self.reading,
            report, may_be_empty=True,
        )  # fmt: skip
        self.done += len(condition.beads)
        return Fitted(condition, population, bp)


def _fit_all(
    conditions: Sequence[Condition], first: Condition, paired: Mapping[str, bool], fit: _Fitter
) -> dict[str, Fitted]:
    """The control comes first, since the others take their zeros from it."""
    control = fit(first, first.bp)
    lengths = control.estimates
    if any(paired.values()) and (turned := in_turns(first, lengths)) is not first:
        control = replace(fit, progress=None)(turned, first.bp)
    fitted = {}
    for condition in conditions:
        if condition is first:
            fitted[first.name] = control
        elif paired[condition.name]:
            own = with_zeros(in_turns(condition, lengths), control.estimates)
            fitted[condition.name] = fit(own, condition.bp)
        else:
            fitted[condition.name] = fit(condition, condition.bp)
    return fitted


def _paths(call: Call) -> list[str] | None:
    """What --from would read again."""
    items = items_of(call.data)
    return items if all(isinstance(item, str) and item != "-" for item in items) else None


def compare(
    call: Call,
    design: Design,
    jobs: int | None = 1,
    progress: Progress | None = None,
    announce: Callable[[list[Condition]], None] | None = None,
) -> Comparison:
    """Reads, fits and compares. `announce` is shown the conditions in between."""
    check_jobs(jobs)
    settings, reading = call.settings, recorded(call.reading)
    conditions = load_conditions(call.data, reading, settings, design.by, progress)
    check_names(settings, list(dict.fromkeys(bead for c in conditions for bead in c.beads)))
    conditions = [replace(c, settings=for_beads(c.settings, c.beads)) for c in conditions]
    first = control_among(conditions, design.control)
    if announce:
        announce(conditions)
    about_call = list(call.notices)
    if call.saved_comparison:
        about_call += call.saved_comparison.changed_inputs(
            d for c in conditions for d in c.datasets
        )
    paired = {
        c.name: bool(common_beads(first, c)) and not design.unpaired
        for c in conditions
        if c is not first
    }
    fit = _Fitter(jobs, reading, progress, sum(len(c.beads) for c in conditions))
    fitted = _fit_all(conditions, first, paired, fit)
    control = fitted[first.name]
    contrasts = {name: contrast(control, fitted[name], pairs) for name, pairs in paired.items()}
    said = [
        *about_call,
        *notices.of_inputs(conditions, settings, design),
        *notices.of_contrasts(fitted, control, contrasts, design.unpaired),
        *notices.passed_on(fitted, first.name, contrasts),
    ]
    if not any(own.estimates or own.tops for own in fitted.values()):
        raise DataError(next(notice.message for notice in said if notice.code == "not-compared"))
    lines = lines_of(list(fitted.values()), contrasts, design.by or "")
    trusted = pooled(on_trust(control, fitted[name], own) for name, own in contrasts.items())
    return Comparison(
        control=first.name,
        conditions={name: own.population for name, own in fitted.items()},
        changes=entries_of(contrasts),
        pairs={n: {"paired": c.paired, "left_out": dict(c.left_out)} for n, c in contrasts.items()},
        warnings=tuple(said),
        settings=settings.to_dict() | {"reading": reading},
        options=design._asdict() | {"data": _paths(call)},
        inputs=describe_inputs([data for c in conditions for data in c.datasets], settings),
        _workings=Workings(fitted, contrasts, lines or {}, trusted),
        trends=trends_of(lines),
    )
