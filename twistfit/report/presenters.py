"""What each kind of result shows. The command line and Python both ask a presenter for it.

Figures and pages are imported where they are made, since their libraries are slow to load.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import IO, TYPE_CHECKING

from ..measurements.records import Columns, labelled, records
from ..studies.population import Population, fit_documents, population_document
from ..studies.result import Fit, details_of, fit_document, parameter_columns
from ..studies.views.beads import bead_columns, mean_lines, molecule_lines
from ..studies.views.details import Details
from ..studies.views.lines import numbered_lines
from . import files, fit_tables, point_tables, study_tables, terminal, verdict
from .text import Block

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..studies.comparison.result import Comparison

# A usual fit, of one file with one observable at three forces, fills one screen.
_SCREEN_LINES = 50
_USUAL_FORCES = 3
_USUAL_BLOCKS = 3  # the overview, one table of residuals, and the parameters
_LINES_PER_FILE = 4
_LINES_PER_PANEL = 16  # that a second observable adds, in its table, parameters and remarks


class Presenter(ABC):
    """The tables, figures, words and files of one result.

    Attributes:
        result: what is presented.
        index: the columns that name a row of `table`.
    """

    result: "Fit | Population | Comparison"
    index: tuple[str, ...]

    def inputs_block(self) -> Block:
        """Returns what was understood of the inputs."""
        return fit_tables.inputs_block(self.result.inputs)

    @abstractmethod
    def screen(self, details: bool) -> list[Block]:
        """Returns the blocks for the terminal: first the overview, and last the answer."""

    def room_for_warnings(self, blocks: Sequence[Block], printed: int) -> int | None:
        """Returns how many lines the warnings may take below these tables, or None for any."""
        return None

    @abstractmethod
    def answers(self) -> list[Block]:
        """Returns the few tables that hold the answer."""

    @abstractmethod
    def quote(self) -> Block:
        """Returns the line to quote, and what stands against it."""

    def sentence(self) -> str:
        """Returns the line to quote, or else all that stands in its place."""
        block = self.quote()
        if self.result.verdict.quotable:
            return block.title.removeprefix("Quote: ")
        return " ".join([f"{block.title.rstrip('.')}.", *block.notes])

    @abstractmethod
    def methods(self) -> str:
        """Returns the methods paragraph."""

    @abstractmethod
    def table(self) -> Columns:
        """Returns the answer as columns of numbers, for --csv and `Result.table`."""

    @abstractmethod
    def lines(self) -> Columns:
        """Returns the lines that the figures draw, as columns of numbers."""

    @abstractmethod
    def fits(self) -> Iterator[tuple[str | None, Details]]:
        """Yields each single fit, with the name of its condition if it has one."""

    def points(self) -> Iterator[Columns]:
        """Yields the table of points of each fit."""
        for condition, details in self.fits():
            yield _in_condition(condition, details.point_columns())

    def curves(self) -> Iterator[Columns]:
        """Yields the table of curves of each fit."""
        for condition, details in self.fits():
            yield _in_condition(condition, details.curve_columns())

    @abstractmethod
    def write_json(self, file: IO[str]) -> None:
        """Writes the JSON document, which is also the saved result."""

    @abstractmethod
    def page(self, command: str) -> str:
        """Returns the HTML report. `command` is what repeats the result."""

    @abstractmethod
    def draw(self, figure: "Figure") -> None:
        """Draws the full figure."""

    @abstractmethod
    def draw_simple(self, axes: "Axes") -> None:
        """Draws the one panel for a paper."""


def _in_condition(condition: str | None, columns: Columns) -> Columns:
    """Returns a table with a column that names its condition, if it has one."""
    return columns if condition is None else labelled("condition", condition, columns)


class FitPresenter(Presenter):
    """The presenter of one fit."""

    result: Fit
    index = ("parameter",)

    def __init__(self, result: Fit) -> None:
        self.result = result

    def screen(self, details: bool) -> list[Block]:
        blocks = [Block("", notes=fit_tables.overview(self.result))]
        if details:
            blocks += fit_tables.detail_blocks(self.result)
            blocks += fit_tables.error_blocks(self.result)
        else:
            panels = details_of(self.result).panels(used_only=True)
            blocks += [point_tables.residuals_block(panel, brief=True) for panel in panels]
        return [*blocks, self._parameters(brief=not details)]

    def _parameters(self, brief: bool) -> Block:
        """Returns the table of parameters, with the largest error named under it."""
        block = fit_tables.parameters_block(self.result, brief=brief)
        return block.with_notes(verdict.limit_of_fit(self.result))

    def room_for_warnings(self, blocks: Sequence[Block], printed: int) -> int:
        # More forces, files or panels lengthen the output, and take nothing from the warnings.
        lines = _SCREEN_LINES
        lines += sum(max(len(block.rows) - _USUAL_FORCES, 0) for block in blocks[:-1])
        lines += _LINES_PER_FILE * (len(self.result.inputs) - 1)
        lines += _LINES_PER_PANEL * max(len(blocks) - _USUAL_BLOCKS, 0)
        quote_with_gap = 1 + terminal.height(self.quote())
        return lines - printed - quote_with_gap

    def answers(self) -> list[Block]:
        return [self._parameters(brief=True)]

    def quote(self) -> Block:
        return verdict.of_fit(self.result)

    def methods(self) -> str:
        from .methods import methods

        return methods(self.result).paragraph

    def table(self) -> Columns:
        return parameter_columns(self.result)

    def lines(self) -> Columns:
        return numbered_lines(details_of(self.result).line_columns())

    def fits(self) -> Iterator[tuple[None, Details]]:
        yield None, details_of(self.result)

    def write_json(self, file: IO[str]) -> None:
        points = records(details_of(self.result).point_columns())
        files.write_json(file, fit_document(self.result), "points", points)

    def page(self, command: str) -> str:
        from .page import fit_page

        return fit_page(self.result, command)

    def draw(self, figure: "Figure") -> None:
        from .hat_figures import draw_fit

        draw_fit(self.result, figure)

    def draw_simple(self, axes: "Axes") -> None:
        from .hat_figures import draw_simple_fit

        draw_simple_fit(self.result, axes)


class PopulationPresenter(Presenter):
    """The presenter of a population."""

    result: Population
    index = ("molecule",)

    def __init__(self, result: Population) -> None:
        self.result = result

    def screen(self, details: bool) -> list[Block]:
        population = self.result
        blocks = [Block("", notes=study_tables.population_overview(population))]
        blocks += study_tables.molecule_blocks(population)
        if details:
            blocks += study_tables.tally_blocks(population)
            blocks += point_tables.curve_blocks(list(population.fits.values()))
            blocks += study_tables.error_blocks(population)
        return [*blocks, self._summary(offsets=details)]

    def _summary(self, offsets: bool) -> Block:
        """Returns the table of means, with the largest error named under it."""
        block = study_tables.summary_block(self.result, offsets)
        return block.with_notes(verdict.limit_of_mean(self.result))

    def answers(self) -> list[Block]:
        return [self._summary(offsets=False), *study_tables.molecule_blocks(self.result)]

    def quote(self) -> Block:
        return verdict.of_population(self.result)

    def methods(self) -> str:
        from .methods import methods

        return methods(self.result).paragraph

    def table(self) -> Columns:
        return bead_columns(self.result)

    def lines(self) -> Columns:
        return numbered_lines([*molecule_lines(self.result), *mean_lines(self.result)])

    def fits(self) -> Iterator[tuple[None, Details]]:
        return ((None, details_of(fit)) for fit in self.result.fits.values())

    def write_json(self, file: IO[str]) -> None:
        files.write_json(file, population_document(self.result), "fits", fit_documents(self.result))

    def page(self, command: str) -> str:
        from .page import population_page

        return population_page(self.result, command)

    def draw(self, figure: "Figure") -> None:
        from .study_figures import draw_population

        draw_population(self.result, figure)

    def draw_simple(self, axes: "Axes") -> None:
        from .study_figures import draw_simple_population

        draw_simple_population(self.result, axes)
