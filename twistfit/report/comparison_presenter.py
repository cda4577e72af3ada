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
from .comparison_words import comparison_methods, significant_slopes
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

    def inputs_block(self) -> Block:
        conditions = [fitted.condition for fitted in workings_of(self.result).fitted.values()]
        return tables.read_block(conditions)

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
        if self.result.verdict.quotable and (slopes := significant_slopes(self.result)):
            return f"{super().sentence()} A straight line describes the change of {slopes}."
        return super().sentence()

    def methods(self) -> str:
        return comparison_methods(self.result).paragraph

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
            for fit in population.fits.values():
                yield name, details_of(fit)

    def write_json(self, file: IO[str]) -> None:
        head = comparison_document(self.result)
        conditions = self.result.conditions.items()
        documents = ((name, population.to_dict()) for name, population in conditions)
        files.write_json(file, head, "conditions", documents, named=True)

    def page(self, command: str) -> str:
        from .comparison_figures import CAPTION
        from .page import Contents, html_page, picture

        conditions, *changes = self.answers()
        contents = Contents(
            heading="What changed in",
            quote=self.quote(),
            overview=tables.overview(self.result),
            answers=[*changes, conditions],
            figures=[picture(self.draw, CAPTION)],
            methods=comparison_methods(self.result),
            sheets=[],
            details=list(tables.detail_blocks(self.result, most=None)),
        )
        return html_page(self.result, contents, command)

    def draw(self, figure: "Figure") -> None:
        from .comparison_figures import draw_comparison

        draw_comparison(self.result, figure)

    def draw_simple(self, axes: "Axes") -> None:
        from .comparison_figures import draw_simple_comparison

        draw_simple_comparison(self.result, axes)
