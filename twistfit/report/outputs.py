"""Prints a result, and writes its files. The command line and Python share all of it."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from ..errors import TwistfitError, UsageError
from ..measurements.records import Columns
from ..studies.population import Population
from ..studies.result import Fit
from . import files, terminal, verdict
from .presenters import FitPresenter, PopulationPresenter, Presenter
from .text import Block

if TYPE_CHECKING:
    from .canvas import Draw


def presenter_of(result: Any) -> Presenter:
    """Returns the presenter of a fit, a population or a comparison."""
    if isinstance(result, Fit):
        return FitPresenter(result)
    if isinstance(result, Population):
        return PopulationPresenter(result)
    from .comparison_presenter import ComparisonPresenter

    return ComparisonPresenter(result)


def _blocks_with_remarks(presenter: Presenter, details: bool) -> list[Block]:
    """Returns the terminal's tables, with the remarks under the last."""
    *blocks, answer = presenter.screen(details)
    remarks = verdict.remarks(presenter.result.warnings, details)
    notes = [terminal.notice_text(remark, whole=details) for remark in remarks]
    return [*blocks, answer.with_notes(notes)]


def show(presenter: Presenter, details: bool, printed: int) -> None:
    """Prints a result below `printed` lines. The answer comes last, and stays on the screen."""
    blocks = _blocks_with_remarks(presenter, details)
    printed += terminal.show(blocks)
    room = None if details else presenter.room_for_warnings(blocks, printed)
    terminal.warn(verdict.warnings(presenter.result.warnings), room)
    terminal.show([presenter.quote()], gap=True)


def as_text(presenter: Presenter) -> str:
    """Returns what was read and what `show` prints, with every warning in full."""
    overview, *tables = _blocks_with_remarks(presenter, details=False)
    blocks = [presenter.inputs_block().with_notes(overview.notes), *tables]
    if warnings := verdict.warnings(presenter.result.warnings):
        texts = [terminal.notice_text(warning, whole=True) for warning in warnings]
        blocks.append(Block("", notes=texts))
    return terminal.as_text([*blocks, presenter.quote()])


def check_style(style: object) -> None:
    """Refuses a style of figure that does not exist."""
    if style not in files.FIGURE_STYLES:
        raise UsageError(
            f"style must be {' or '.join(map(repr, files.FIGURE_STYLES))}, not {style!r}."
        )


def draw_function(presenter: Presenter, style: str) -> "Draw":
    """Returns the function that draws a result's figure in this style."""
    from .canvas import one_column

    return partial(one_column, presenter.draw_simple) if style == "simple" else presenter.draw


def _write(presenter: Presenter, kind: str, path: str, command: str, style: str) -> None:
    """Writes one file of a result. The arguments are as in `write_files`."""
    if kind == "plot":
        from . import canvas

        canvas.save(draw_function(presenter, style), path)
        return
    tables: dict[str, Callable[[], Iterable[Columns]]] = {
        "residuals": presenter.points,
        "curves": presenter.curves,
        "lines": lambda: [presenter.lines()],
        "table": lambda: [presenter.table()],
    }
    with files.replacing(path) as file:
        if kind == "output":
            presenter.write_json(file)
        elif kind == "report":
            file.write(presenter.page(command))
        else:
            files.write_csv(file, tables[kind]())


def write_files(presenter: Presenter, paths: Mapping[str, str], command: str, style: str) -> None:
    """Writes a result's files. If one cannot be written, the others still are.

    `paths` are by kind: "table", or one of `files.RESULT_FILES`. `command` is what repeats the
    result, for the report, and `style` is that of the figure.
    """
    failures = []
    for kind, path in paths.items():
        try:
            _write(presenter, kind, path, command, style)
        except TwistfitError as error:
            failures.append(str(error))
    if failures:
        raise TwistfitError(" ".join(failures))
