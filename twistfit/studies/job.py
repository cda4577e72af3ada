"""From what the user names to a result: the path that the command line and the API share."""

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

from ..errors import UsageError
from ..inputs.gather import gather, recorded
from ..inputs.loading import Data
from ..measurements.dataset import Dataset
from ..settings import Settings

if TYPE_CHECKING:
    from ..uncertainty.intervals import Progress
    from .population import Population
    from .result import FitResult


def run(
    data: Iterable[Data],
    settings: Settings,
    reading: Mapping[str, Any],
    each: bool = False,
    jobs: int = 1,
    progress: "Progress | None" = None,
    announce: Callable[[list[Dataset]], None] | None = None,
) -> "FitResult | Population":
    """Reads and fits. `announce` is shown the data in between."""
    if isinstance(jobs, bool) or not isinstance(jobs, int) or jobs < 1:
        raise UsageError(f"--jobs must be a whole number of at least 1, not {jobs!r}.")
    record = recorded(reading)
    datasets, unreadable = gather(data, settings, record, each, progress)
    if announce:
        announce(datasets)
    if each:
        from .population import fit_each

        return fit_each(datasets, settings, jobs, unreadable, record, progress)
    from .fit import fit_datasets

    return fit_datasets(datasets, settings, record, progress)
