"""One self-contained HTML page."""

from base64 import b64encode
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from .._version import __version__
from ..errors import Notice, listed
from ..rounding import with_error
from ..studies.result import Fit, details_of
from ..studies.views.beads import BAD, NICKED, beads_of, drawn_mean
from . import fit_tables, point_tables, study_tables, terminal, verdict
from .canvas import Draw, render
from .fit_figures import draw_population
from .hat_figures import Thumbnail, draw_fit, draw_sheet, sheets
from .methods import methods
from .recording_figures import draw_forces
from .recording_tables import reduction_blocks
from .text import Block, printable

if TYPE_CHECKING:
    from ..studies.population import Population


_MOST_CURVE_TABLES = 30
_CAPTION = (
    "Filled points were fitted and open ones were not. Solid lines are the fit, drawn only where "
    "the theory holds."
)


def picture(draw: Draw, caption: str) -> dict[str, str]:
    """A figure as the page holds it."""
    return {"png": b64encode(render(draw)).decode(), "caption": caption}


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


def filled_page(**parts: object) -> str:
    """Returns the whole page with these parts."""
    return _filled("page.html", version=__version__, **parts)


def notebook_cell(quote: Block, answers: Iterable[Block], notices: Sequence[Notice]) -> str:
    """Returns the verdict, the tables of the answer and the warnings, as a notebook shows them."""
    warnings, remarks = verdict.warnings(notices), map(terminal.remark, verdict.remarks(notices))
    return _filled("cell.html", quote=quote, answers=answers, warnings=warnings, remarks=remarks)


def _thumbnails(fit: Fit, remark: str = "", bad: bool = False) -> Iterator[Thumbnail]:
    details = details_of(fit)
    for name, panel in details.panel_of_each():
        yield Thumbnail(name, remark, bad, panel, details.lines(panel))


def _beads(population: "Population") -> Iterator[Thumbnail]:
    beads = beads_of(population)
    for name, fit, kind in zip(beads.names, beads.fits, beads.kinds, strict=True):
        remarks = [
            f"{key} {with_error(p.value, p.stderr)}"
            for key in ("A", "C")
            if not ((p := fit.parameters[key]).fixed or p.assumed)
        ]
        if kind == NICKED:
            remarks.append("nicked")
        elif kind == BAD:
            remarks = [f"bad: {population.rejected[name].code}"]
        yield from _thumbnails(fit, ", ".join(remarks), kind == BAD)


def _typical_molecule(population: "Population") -> Iterator[dict[str, str]]:
    """Yields the figure of the molecule with the median value, among those behind the mean."""
    if not population.fits:
        return
    beads, mean = beads_of(population), drawn_mean(population)
    pairs = zip(beads.fits, beads.kinds, strict=True)
    fits = [fit for fit, kind in pairs if kind == mean.kind] or beads.fits
    middle = sorted(fits, key=lambda fit: fit.parameters[mean.name].value)[len(fits) // 2]
    caption = f"The molecule with the median {mean.name}. {_CAPTION}"
    yield picture(partial(draw_fit, middle), caption)


def page(result: "Fit | Population", command: str) -> str:
    """`command` is the command line that repeats the fit."""
    if isinstance(result, Fit):
        fits, overview = [result], fit_tables.overview(result)
        quote, limit = verdict.of_fit(result), verdict.limit_of_fit(result)
        answer = fit_tables.parameters_block(result)
        details = [*fit_tables.error_blocks(result), *fit_tables.detail_blocks(result)]
        if len((complete := fit_tables.parameters_block(result, None)).rows) > len(answer.rows):
            details.append(complete._replace(title="All parameters", notes=()))
        figures = [picture(partial(draw_fit, result), _CAPTION)]
        thumbnails = (
            list(_thumbnails(result)) if len(details_of(result).problem.molecules) > 1 else []
        )
    else:
        fits, overview = list(result.fits.values()), study_tables.population_overview(result)
        quote, limit = verdict.of_population(result), verdict.limit_of_mean(result)
        answer = study_tables.summary_block(result, offsets=True)
        details = [
            *study_tables.error_blocks(result),
            *study_tables.tally_blocks(result),
            *reversed(list(study_tables.molecule_blocks(result, None))),
            *point_tables.curve_blocks(fits, _MOST_CURVE_TABLES),
        ]
        figures = [
            picture(partial(draw_population, result), "Every molecule that could be fitted."),
            *_typical_molecule(result),
        ]
        thumbnails = list(_beads(result))
    datasets = [data for fit in fits for data in details_of(fit).problem.datasets]
    if reductions := reduction_blocks(datasets):
        details = [*reductions, *details]
        caption = "Points are forces from fluctuations, and lines join those that the fit used."
        figures.append(picture(partial(draw_forces, datasets), caption))
    each = [
        picture(partial(draw_sheet, sheet), f"The curves of {sheet[0].name} to {sheet[-1].name}.")
        for sheet in sheets(thumbnails)
    ]
    text, references = methods(result)
    subject = listed(dict.fromkeys(Path(entry["path"]).name for entry in result.inputs), 3)
    return filled_page(
        subject=subject,
        heading=f"{result.settings['polymer']} stiffness from {subject}",
        overview=overview,
        quote=quote,
        answers=[answer._replace(notes=[*answer.notes, *limit])],
        warnings=verdict.warnings(result.warnings),
        remarks=verdict.remarks(result.warnings),
        figures=figures,
        each=each,
        details=details,
        inputs=result.inputs,
        command=command,
        methods=text,
        references=references,
    )
