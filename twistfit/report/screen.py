"""What `fit` prints, and in which order. The answer comes last, where it stays on the screen."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from ..studies.result import FitResult, details_of
from . import fit_tables, point_tables, terminal, verdict
from .text import Block

if TYPE_CHECKING:
    from ..studies.population import Population

_SCREEN = 50  # lines
_USUAL_FORCES = 3
_PANEL = 16  # lines that a second observable adds, in its table, its parameters and its remarks


def _fit_blocks(result: FitResult, details: bool) -> Iterator[Block]:
    yield Block("", notes=fit_tables.overview(result))
    if details:
        yield from fit_tables.detail_blocks(result)
        yield from fit_tables.error_blocks(result)
    else:
        for panel in details_of(result).panels(used_only=True):
            yield point_tables.residuals_block(panel, brief=True)
    answer = fit_tables.parameters_block(result, brief=not details)
    yield answer._replace(notes=[*answer.notes, *verdict.limit_of_fit(result)])


def _population_blocks(population: "Population", details: bool) -> Iterator[Block]:
    from . import study_tables

    yield Block("", notes=study_tables.population_overview(population))
    yield from study_tables.molecule_blocks(population)
    if details:
        yield from study_tables.tally_blocks(population)
        yield from point_tables.curve_blocks(list(population.fits.values()))
        yield from study_tables.error_blocks(population)
    summary = study_tables.summary_block(population, offsets=details)
    yield summary._replace(notes=verdict.limit_of_mean(population))


def show_result(result: "FitResult | Population", details: bool, printed: int) -> None:
    """`printed` lines are on the screen already. Without `details`, a usual fit fills no more."""
    if isinstance(result, FitResult):
        blocks, quote = list(_fit_blocks(result, details)), verdict.of_fit(result)
    else:
        blocks = list(_population_blocks(result, details))
        quote = verdict.of_population(result)
    notices = result.warnings
    remarks = [terminal.remark(notice, whole=details) for notice in verdict.remarks(notices)]
    blocks[-1] = blocks[-1]._replace(notes=[*blocks[-1].notes, *remarks])
    printed += terminal.show(blocks)
    room = None
    if isinstance(result, FitResult) and not details:
        # More forces or more files make a longer table, and take nothing from the warnings.
        more = sum(max(len(block.rows) - _USUAL_FORCES, 0) for block in blocks[:-1])
        more += 4 * (len(result.inputs) - 1) + _PANEL * max(len(blocks) - 3, 0)
        room = _SCREEN + more - printed - 1 - terminal.height(quote)
    terminal.warn(verdict.warnings(notices), room)
    terminal.show([quote], gap=True)
