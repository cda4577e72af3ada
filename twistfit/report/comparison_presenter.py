"""What a comparison shows. It stands apart so that `fit` does not wait for its imports."""

from collections.abc import Iterator, Sequence
from typing import IO, TYPE_CHECKING

from ..measurements.records import Columns, labelled
from ..studies.comparison.result import Comparison, change_columns, comparison_document, workings_of
from ..studies.result import details_of
from ..studies.views.beads import molecule_lines
from ..studies.views.details import Details
from ..studies.views.lines import numbered_lines
from . import comparison_tables as tables
from . import files
from .presenters import Presenter
from .text import Block

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_WARNING_LINES = 18  # with more, the table of changes would leave the screen


class ComparisonPresenter(Presenter):
    """The presenter of a comparison."""

    result: Comparison
    index = ("condition", "parameter")

    def __init__(self, result: Comparison) -> None:
        self.result = result

    def read(self) -> Block:
        return tables.read_block(own.condition for own in workings_of(self.result).fitted.values())

    def screen(self, details: bool) -> list[Block]:
        blocks = [Block("", notes=tables.overview(self.result))]
        if details:
            blocks += tables.detail_blocks(self.result)
        return [*blocks, *self.answers()]

    def room_for_warnings(self, blocks: Sequence[Block], printed: int) -> int:
        return _WARNING_LINES

    def answers(self) -> list[Block]:
        return tables.answer_blocks(self.result)

    def quote(self) -> Block:
        return tables.quote(self.result)

    def sentence(self) -> str:
        if self.result.verdict.quotable and (slopes := tables.slopes(self.result)):
            return f"{super().sentence()} A straight line describes the change of {slopes}."
        return super().sentence()

    def methods(self) -> str:
        from .comparison_page import comparison_methods

        return comparison_methods(self.result)[0]

    def table(self) -> Columns:
        return change_columns(self.result)

    def lines(self) -> Columns:
        from .comparison_figures import trend_lines

        curves = (
            labelled("condition", name, line)
            for name, population in self.result.conditions.items()
            for line in molecule_lines(population)
        )
        return numbered_lines([*trend_lines(self.result), *curves])

    def fits(self) -> Iterator[tuple[str, Details]]:
        for name, population in self.result.conditions.items():
            yield from ((name, details_of(fit)) for fit in population.fits.values())

    def write_json(self, file: IO[str]) -> None:
        each = ((name, population.to_dict()) for name, population in self.result.conditions.items())
        files.write_json(file, comparison_document(self.result), "conditions", each, named=True)

    def page(self, command: str) -> str:
        from .comparison_page import comparison_page

        return comparison_page(self.result, command)

    def draw(self, figure: "Figure") -> None:
        from .comparison_figures import draw_comparison

        draw_comparison(self.result, figure)

    def draw_simple(self, axes: "Axes") -> None:
        from .comparison_figures import draw_simple_comparison

        draw_simple_comparison(self.result, axes)
