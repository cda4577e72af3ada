"""From what the user names to a result: the path that the command line and the API share."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from ..errors import Notice, listed
from ..inputs.call import Call, logs_checksum
from ..inputs.items import Progress
from ..inputs.options import recorded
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
    """Reads and fits. `announce` is shown the data in between."""
    check_jobs(jobs)
    record = recorded(call.reading)
    datasets, unreadable = call.load(progress)
    if announce:
        announce(datasets)
    result: Fit | Population
    if call.each:
        from .population import fit_each

        result = fit_each(datasets, call.settings, jobs, unreadable, record, progress)
        found = {n: Quoted(e["mean"], e["total_error"]) for n, e in result.summary.items()}
    else:
        from .fit import fit_datasets

        result = fit_datasets(datasets, call.settings, record, progress)
        found = {n: Quoted(p.value, p.total_error) for n, p in result.parameters.items()}
    logs = {
        path: {"logs_sha256": logs_checksum(path, record)}
        for path in {data.source.path for data in datasets if data.reduction}
    }
    differences = _differences(saved, found) if (saved := call.repeated) else ()
    return replace(
        result,
        inputs=tuple({**entry, **logs.get(entry["path"], {})} for entry in result.inputs),
        warnings=(*differences, *result.warnings),
    )


def _differences(saved: SavedFit, found: dict[str, Quoted]) -> Iterator[Notice]:
    """A warning if a repeat does not give the values and errors that were saved."""
    changes = []
    for name, then in saved.quoted.items():
        now = found.get(name, Quoted(None, None))
        slack = _VISIBLE_CHANGE * (now.error or then.error or 0)
        # The first release saved no total error.
        pairs = [(now.value, then.value), *([(now.error, then.error)] if then.error else [])]
        if any(a is None or b is None or abs(a - b) > slack for a, b in pairs):
            changes.append(f"{name} was {then} and is {now}")
    if changes:
        yield Notice(
            "repeat-differs",
            f"This repeat differs from the fit that twistfit {saved.version} saved: "
            f"{listed(changes, 3)}.",
        )
