"""One self-contained HTML page."""

from base64 import b64encode
from collections import Counter
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from jinja2 import Environment, StrictUndefined

from .._version import __version__
from ..errors import listed
from ..studies.result import FitResult, details_of
from . import fit_tables, study_tables
from .canvas import Draw, render
from .fit_figures import draw_fit, draw_population
from .methods import methods
from .text import Block, printable

if TYPE_CHECKING:
    from ..studies.population import Population


def _figure(draw: Draw, caption: str) -> dict[str, str]:
    return {"png": b64encode(render(draw)).decode(), "caption": caption}


def _population_details(population: "Population") -> list[Block]:
    totals = Counter[str]()
    codes: dict[str, list[str]] = {}
    for name, fit in population.fits.items():
        totals.update(details_of(fit).cut_counts())
        for code in dict.fromkeys(notice.code for notice in fit.warnings):
            codes.setdefault(code, []).append(name)
    cuts = [[name, f"{n:,}"] for name, n in totals.items() if n]
    warned = [[code, str(len(names)), listed(names, 12)] for code, names in codes.items()]
    return [
        Block("What each cut removed, over all molecules", ["cut", "points"], cuts, "lr"),
        *[Block("Warnings of single molecules", ["code", "count", "molecules"], warned, "lrl")]
        * bool(warned),
        *reversed(list(study_tables.molecule_blocks(population, None))),
    ]


def page(result: "FitResult | Population", command: str) -> str:
    """`command` is the command line that repeats the fit."""
    caption = "Filled points were fitted and open ones cut. Lines are the fitted model."
    if isinstance(result, FitResult):
        fits, overview = [result], fit_tables.overview(result)
        answer, details = (
            list(fit_tables.answer_blocks(result)),
            list(fit_tables.detail_blocks(result)),
        )
        if len((complete := fit_tables.parameters_block(result, None)).rows) > len(answer[0].rows):
            details.append(complete._replace(title="All parameters", notes=()))
        figures = [_figure(partial(draw_fit, result), caption)]
    else:
        fits, overview = list(result.fits.values()), study_tables.population_overview(result)
        answer, details = list(study_tables.summary_blocks(result)), _population_details(result)
        good = [fit for name, fit in result.fits.items() if name not in result.rejected] or fits
        middle = sorted(good, key=lambda fit: fit.parameters["C"].value)[len(good) // 2]
        figures = [
            _figure(partial(draw_population, result), "Every molecule that could be fitted."),
            _figure(partial(draw_fit, middle), f"The molecule with the median C. {caption}"),
        ]
    text, references = methods(fits, each=not isinstance(result, FitResult))
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.filters["printable"] = printable
    template = Path(__file__).with_name("page.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(
        version=__version__,
        subject=listed(dict.fromkeys(Path(entry["path"]).name for entry in result.inputs), 3),
        overview=overview,
        answer=answer,
        warnings=result.warnings,
        figures=figures,
        details=details,
        inputs=result.inputs,
        command=command,
        methods=text,
        references=references,
    )
