"""From what the user names to a comparison: the path that the command line and the API share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from ...diagnostics.verdict import pooled_trust
from ...errors import DataError, Progress
from ...fitting.plans import check_names
from ...inputs.call import Call
from ...inputs.conditions import Condition, Design, control_among, load_conditions
from ...inputs.items import items_of
from ...inputs.options import given_options
from ..each import fit_each
from ..fit import describe_inputs, settings_record
from ..parallel import check_jobs
from . import notices
from .assumptions import on_trust
from .contrast import contrast
from .fitted import FittedCondition
from .pairing import common_beads, for_beads, in_turns, with_zeros
from .result import Comparison, Workings, entries_of, trends_of
from .slopes import lines_of


def compare(
    call: Call,
    design: Design,
    jobs: int | None = 1,
    progress: Progress | None = None,
    announce: Callable[[list[Condition]], None] | None = None,
) -> Comparison:
    """Reads and fits the conditions of a call, and returns how each differs from the control.

    `announce` is shown the conditions after they are read and before they are fitted.
    """
    check_jobs(jobs)
    settings = call.settings
    reading = given_options(call.reading)
    conditions = load_conditions(call.data, reading, settings, design.by, progress)
    check_names(settings, list(dict.fromkeys(bead for c in conditions for bead in c.beads)))
    conditions = [replace(c, settings=for_beads(c.settings, c.beads)) for c in conditions]
    control = control_among(conditions, design.control)
    if announce:
        announce(conditions)
    datasets = [data for condition in conditions for data in condition.datasets]
    warnings = list(call.notices)
    if call.saved_comparison:
        warnings += call.saved_comparison.changed_inputs(datasets)

    is_paired = {
        condition.name: bool(common_beads(control, condition)) and not design.unpaired
        for condition in conditions
        if condition is not control
    }
    fitted = _fit_conditions(conditions, control, is_paired, jobs, reading, progress)
    fitted_control = fitted[control.name]
    contrasts = {
        name: contrast(fitted_control, fitted[name], paired) for name, paired in is_paired.items()
    }

    warnings += notices.about_inputs(conditions, settings, design)
    warnings += notices.about_contrasts(fitted, fitted_control, contrasts, design.unpaired)
    warnings += notices.passed_on(fitted, control.name, contrasts)
    if not any(condition.estimates or condition.tops for condition in fitted.values()):
        reason = next(notice for notice in warnings if notice.code == "not-compared")
        raise DataError(reason.message)

    lines = lines_of(list(fitted.values()), contrasts, design.by or "")
    trusted = pooled_trust(
        on_trust(fitted_control, fitted[name], contrasts[name]) for name in contrasts
    )
    return Comparison(
        control=control.name,
        conditions={name: condition.population for name, condition in fitted.items()},
        changes=entries_of(contrasts),
        pairs={
            name: {"paired": c.paired, "left_out": dict(c.left_out)}
            for name, c in contrasts.items()
        },
        warnings=tuple(warnings),
        settings=settings_record(settings, reading),
        options=design._asdict() | {"data": _paths(call)},
        inputs=describe_inputs(datasets, settings),
        _workings=Workings(fitted, contrasts, lines or {}, trusted),
        trends=trends_of(lines),
    )


def _fit_conditions(
    conditions: Sequence[Condition],
    control: Condition,
    is_paired: Mapping[str, bool],
    jobs: int | None,
    reading: Mapping[str, Any],
    progress: Progress | None,
) -> dict[str, FittedCondition]:
    """Returns the fits of every condition, by its name, made under one progress bar.

    The control is fitted first, since paired beads take their zeros and their turns from it.
    """
    bead_count = sum(len(condition.beads) for condition in conditions)
    beads_done = 0

    def report(label: str, done_in_condition: int, _: int) -> None:
        if progress:
            progress(label, beads_done + done_in_condition, bead_count)

    def fit(condition: Condition, bp: float | None, bar: Progress | None) -> FittedCondition:
        population = fit_each(
            condition.datasets,
            condition.settings,
            jobs,
            condition.unreadable,
            reading,
            bar,
            may_be_empty=True,  # where no bead can be fitted, the hats may still show their tops
        )
        return FittedCondition(condition, population, bp)

    fitted_control = fit(control, control.bp, report)
    beads_done += len(control.beads)
    with_lengths = fitted_control.estimates  # these convert sigma to turns in every condition
    if any(is_paired.values()):
        control_in_turns = in_turns(control, with_lengths)
        if control_in_turns is not control:
            fitted_control = fit(control_in_turns, control.bp, None)

    fitted = {}
    for condition in conditions:
        if condition is control:
            fitted[control.name] = fitted_control
            continue
        prepared = condition
        if is_paired[condition.name]:
            prepared = with_zeros(in_turns(condition, with_lengths), fitted_control.estimates)
        fitted[condition.name] = fit(prepared, condition.bp, report)
        beads_done += len(condition.beads)
    return fitted


def _paths(call: Call) -> list[str] | None:
    """Returns the paths that --from would read again, or None unless all the data were files."""
    items = items_of(call.data)
    return items if all(isinstance(item, str) and item != "-" for item in items) else None
