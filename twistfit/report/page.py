"""One self-contained HTML page."""

from base64 import b64encode
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from jinja2 import Environment, StrictUndefined

from .._version import __version__
from ..errors import listed
from ..rounding import with_error
from ..studies.result import FitResult, details_of
from . import fit_tables, point_tables, study_tables, verdict
from .canvas import Draw, render
from .fit_figures import draw_population
from .hat_figures import Thumbnail, draw_fit, draw_sheet, sheets
from .methods import methods
from .recording_figures import draw_forces
from .recording_tables import reduction_blocks
from .text import printable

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


def filled_page(**parts: object) -> str:
    """The template with these parts, all of them escaped."""
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.filters["printable"] = printable
    template = Path(__file__).with_name("page.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(version=__version__, **parts)


def _thumbnails(fit: FitResult, remark: str = "", bad: bool = False) -> Iterator[Thumbnail]:
    details = details_of(fit)
    for name, panel in details.panel_of_each():
        yield Thumbnail(name, remark, bad, panel, details.lines(panel))


def _beads(population: "Population") -> Iterator[Thumbnail]:
    for name, fit in population.fits.items():
        measured = [
            f"{key} {with_error(p.value, p.stderr)}"
            for key in ("A", "C")
            if not ((p := fit.parameters[key]).fixed or p.assumed)
        ]
        why = population.rejected.get(name)
        yield from _thumbnails(fit, f"bad: {why.code}" if why else ", ".join(measured), bool(why))


def page(result: "FitResult | Population", command: str) -> str:
    """`command` is the command line that repeats the fit."""
    if isinstance(result, FitResult):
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
        good = [fit for name, fit in result.fits.items() if name not in result.rejected] or fits
        middle = sorted(good, key=lambda fit: fit.parameters["C"].value)[len(good) // 2]
        figures = [
            picture(partial(draw_population, result), "Every molecule that could be fitted."),
            picture(partial(draw_fit, middle), f"The molecule with the median C. {_CAPTION}"),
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
