"""The HTML report of a result, which is one self-contained page, and its cell in a notebook."""

from base64 import b64encode
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from .._version import __version__
from ..errors import Notice, listed
from ..rounding import with_error
from ..studies.result import Fit, details_of
from ..studies.views.beads import BAD, NICKED, beads_of, drawn_mean
from . import fit_tables, point_tables, study_tables, terminal, verdict
from .canvas import Draw, render
from .hat_figures import Thumbnail, draw_fit, draw_sheet, sheets
from .methods import Methods, methods
from .recording_figures import draw_forces
from .recording_tables import reduction_blocks
from .study_figures import draw_population
from .text import Block, printable

if TYPE_CHECKING:
    from ..studies.comparison.result import Comparison
    from ..studies.population import Population

_MOST_CURVE_TABLES = 30  # molecules; --curves saves those of all
_FIT_CAPTION = (
    "Filled points were fitted and open ones were not. Solid lines are the fit, drawn only where "
    "the theory holds."
)


class Picture(NamedTuple):
    """A figure as the page holds it: a PNG file in base64, and a caption."""

    png: str
    caption: str


class Contents(NamedTuple):
    """The parts of a page that depend on the kind of result, from top to bottom.

    Attributes:
        heading: the words before the names of the input files.
        sheets: the pictures with every molecule's curves.
    """

    heading: str
    quote: Block
    overview: Sequence[str]
    answers: Sequence[Block]
    figures: Sequence[Picture]
    methods: Methods
    sheets: Sequence[Picture]
    details: Sequence[Block]


def picture(draw: Draw, caption: str) -> Picture:
    """Draws a figure, and returns it as the page holds it."""
    return Picture(b64encode(render(draw)).decode(), caption)


def _filled(template: str, **parts: object) -> str:
    """Returns a template with these parts, all of them escaped."""
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["printable"] = printable
    return environment.get_template(template).render(**parts)


def html_page(result: "Fit | Population | Comparison", contents: Contents, command: str) -> str:
    """Returns the page with these contents, and with the result's warnings and inputs.

    `command` is what repeats the result.
    """
    file_names = dict.fromkeys(Path(entry["path"]).name for entry in result.inputs)
    return _filled(
        "page.html",
        subject=listed(file_names, 3),
        warnings=verdict.warnings(result.warnings),
        remarks=verdict.remarks(result.warnings, details=True),
        inputs=result.inputs,
        version=__version__,
        command=command,
        **contents._asdict(),
    )


def notebook_cell(quote: Block, answers: Iterable[Block], notices: Sequence[Notice]) -> str:
    """Returns the verdict, the tables of the answer and the warnings, as a notebook shows them."""
    warnings = verdict.warnings(notices)
    remarks = [
        terminal.notice_text(remark, whole=False)
        for remark in verdict.remarks(notices, details=False)
    ]
    return _filled("cell.html", quote=quote, answers=answers, warnings=warnings, remarks=remarks)


def _thumbnails(fit: Fit, remark: str = "", bad: bool = False) -> Iterator[Thumbnail]:
    """Yields a thumbnail for each molecule of a fit."""
    details = details_of(fit)
    for name, panel in details.panel_of_each():
        yield Thumbnail(name, remark, bad, panel, details.lines(panel))


def _population_thumbnails(population: "Population") -> Iterator[Thumbnail]:
    """Yields a thumbnail for each fitted molecule, with its A and C or else why it looks bad."""
    beads = beads_of(population)
    for name, fit, kind in zip(beads.names, beads.fits, beads.kinds, strict=True):
        if kind == BAD:
            yield from _thumbnails(fit, f"bad: {population.rejected[name].code}", bad=True)
            continue
        remarks = []
        for key in ("A", "C"):
            p = fit.parameters[key]
            if not (p.fixed or p.assumed):
                remarks.append(f"{key} {with_error(p.value, p.stderr)}")
        if kind == NICKED:
            remarks.append("nicked")
        yield from _thumbnails(fit, ", ".join(remarks))


def _sheet_pictures(thumbnails: Iterable[Thumbnail]) -> list[Picture]:
    """Returns a picture for each printed page of thumbnails."""
    return [
        picture(partial(draw_sheet, sheet), f"The curves of {sheet[0].name} to {sheet[-1].name}.")
        for sheet in sheets(list(thumbnails))
    ]


def _typical_molecule(population: "Population") -> Picture:
    """Returns the figure of the molecule with the median value, among those behind the mean."""
    beads = beads_of(population)
    mean = drawn_mean(population)
    fits = [fit for fit, kind in zip(beads.fits, beads.kinds, strict=True) if kind == mean.kind]
    ranked = sorted(fits or beads.fits, key=lambda fit: fit.parameters[mean.name].value)
    caption = f"The molecule with the median {mean.name}. {_FIT_CAPTION}"
    return picture(partial(draw_fit, ranked[len(ranked) // 2]), caption)


def _with_recordings(contents: Contents, fits: Iterable[Fit]) -> Contents:
    """Returns contents with the table of recorded beads and the figure of their forces, if any."""
    datasets = [data for fit in fits for data in details_of(fit).problem.datasets]
    tables = reduction_blocks(datasets)
    if not tables:
        return contents
    caption = "Points are forces from fluctuations, and lines join those that the fit used."
    forces = picture(partial(draw_forces, datasets), caption)
    return contents._replace(
        figures=[*contents.figures, forces], details=[*tables, *contents.details]
    )


def fit_page(result: Fit, command: str) -> str:
    """Returns the HTML report of one fit. `command` is what repeats it."""
    parameters = fit_tables.parameters_block(result)
    details = [*fit_tables.error_blocks(result), *fit_tables.detail_blocks(result)]
    all_parameters = fit_tables.parameters_block(result, most=None)
    if len(all_parameters.rows) > len(parameters.rows):
        details.append(all_parameters._replace(title="All parameters", notes=()))
    has_several_molecules = len(details_of(result).problem.molecules) > 1
    contents = Contents(
        heading=f"{result.settings['polymer']} stiffness from",
        quote=verdict.of_fit(result),
        overview=fit_tables.overview(result),
        answers=[parameters.with_notes(verdict.limit_of_fit(result))],
        figures=[picture(partial(draw_fit, result), _FIT_CAPTION)],
        methods=methods(result),
        sheets=_sheet_pictures(_thumbnails(result)) if has_several_molecules else [],
        details=details,
    )
    return html_page(result, _with_recordings(contents, [result]), command)


def population_page(population: "Population", command: str) -> str:
    """Returns the HTML report of a population. `command` is what repeats it."""
    fits = list(population.fits.values())
    summary = study_tables.summary_block(population, offsets=True)
    figures = [
        picture(partial(draw_population, population), "Every molecule that could be fitted.")
    ]
    if fits:
        figures.append(_typical_molecule(population))
    contents = Contents(
        heading=f"{population.settings['polymer']} stiffness from",
        quote=verdict.of_population(population),
        overview=study_tables.population_overview(population),
        answers=[summary.with_notes(verdict.limit_of_mean(population))],
        figures=figures,
        methods=methods(population),
        sheets=_sheet_pictures(_population_thumbnails(population)),
        details=[
            *study_tables.error_blocks(population),
            *study_tables.tally_blocks(population),
            *reversed(list(study_tables.molecule_blocks(population, most=None))),
            *point_tables.curve_blocks(fits, _MOST_CURVE_TABLES),
        ],
    )
    return html_page(population, _with_recordings(contents, fits), command)
