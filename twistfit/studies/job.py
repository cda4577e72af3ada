"""From what the user names to a result: the path that the command line and the API share."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ..errors import Notice, Progress, listed
from ..inputs.call import Call, logs_checksum
from ..inputs.options import given_options
from ..measurements.dataset import Dataset
from ..settings.saved import Quoted, SavedFit
from .parallel import check_jobs

if TYPE_CHECKING:
    from .population import Population
    from .result import Fit

# As a fraction of a value's error. An error is printed with two digits, so less would not show.
_VISIBLE_CHANGE = 0.03


def run(
    call: Call,
    jobs: int | None = 1,
    progress: Progress | None = None,
    announce: Callable[[list[Dataset]], None] | None = None,
) -> "Fit | Population":
    """Reads the data of a call, and returns their fit, or with --each a fit of every molecule.

    `announce` is shown the data after they are read and before they are fitted.
    """
    check_jobs(jobs)
    reading = given_options(call.reading)
    datasets, unreadable = call.load(progress)
    if announce:
        announce(datasets)

    result: Fit | Population
    if call.each:
        from .each import fit_each

        result = fit_each(datasets, call.settings, jobs, unreadable, reading, progress)
        quoted = {
            name: Quoted(entry["mean"], entry["total_error"])
            for name, entry in result.summary.items()
        }
    else:
        from .fit import fit_datasets

        result = fit_datasets(datasets, call.settings, reading, progress)
        quoted = {name: Quoted(p.value, p.total_error) for name, p in result.parameters.items()}

    inputs = _with_log_checksums(result.inputs, datasets, reading)
    warnings = result.warnings
    if saved := call.repeated:
        warnings = (*_repeat_notices(saved, quoted), *warnings)
    return replace(result, inputs=inputs, warnings=warnings)


def _with_log_checksums(
    inputs: Sequence[Mapping[str, Any]], datasets: Sequence[Dataset], reading: Mapping[str, Any]
) -> tuple[dict[str, Any], ...]:
    """Returns a result's `inputs`, where each recording also has the checksum of its logs."""
    recordings = {data.source.path for data in datasets if data.reduction}
    checksums = {path: {"logs_sha256": logs_checksum(path, reading)} for path in recordings}
    return tuple({**entry, **checksums.get(entry["path"], {})} for entry in inputs)


def _differs_visibly(now: Quoted, then: Quoted) -> bool:
    """Whether a repeat's value or error would be printed otherwise than the saved one."""
    tolerance = _VISIBLE_CHANGE * (now.error or then.error or 0)
    if now.value is None or then.value is None or abs(now.value - then.value) > tolerance:
        return True
    if not then.error:  # the first release saved no total error
        return False
    return now.error is None or abs(now.error - then.error) > tolerance


def _repeat_notices(saved: SavedFit, quoted: Mapping[str, Quoted]) -> Iterator[Notice]:
    """Yields a warning if a repeat does not give the values and errors that were saved."""
    changes = []
    for name, then in saved.quoted.items():
        now = quoted.get(name, Quoted(None, None))
        if _differs_visibly(now, then):
            changes.append(f"{name} was {then} and is {now}")
    if changes:
        yield Notice(
            "repeat-differs",
            f"This repeat differs from the fit that twistfit {saved.version} saved: "
            f"{listed(changes, 3)}.",
        )
