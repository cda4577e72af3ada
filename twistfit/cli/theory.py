"""The commands that evaluate the theory and need no twist: `ceff`, `domain` and `chiral`."""

import sys
from functools import partial
from typing import Any

import click
import numpy as np

from ..measurements.records import FORMAT
from ..report import files, terminal
from ..report.theory_tables import ceff_block, chiral_block, domain_block, rod_line
from ..theory.terms import Array
from . import options as shared

# A figure shows at least the forces that magnetic tweezers usually reach, in pN.
_LOWEST_PLOTTED_FORCE, _HIGHEST_PLOTTED_FORCE = 0.1, 10
_PLOTTED_POINTS = 400


def _plotted_forces(force: Array) -> Array:
    """Returns the forces of a figure's smooth lines, in pN: the usual range, and all of `force`."""
    lowest = min(force.min(), _LOWEST_PLOTTED_FORCE)
    highest = max(force.max(), _HIGHEST_PLOTTED_FORCE)
    return np.geomspace(lowest, highest, _PLOTTED_POINTS)


@click.command("ceff")
@shared.force_option
@shared.model_options
@shared.table_options
def ceff_command(**options: Any) -> None:
    """Predict the effective twist stiffness at a given force.

    \b
    Examples:
      twistfit ceff --force 0.5
      twistfit ceff --force 0.3:5:20 --set C=100 --plot ceff.png
    """
    from ..studies.prediction import ceff_columns

    settings = shared.rod_settings(options)
    force = shared.forces(options)
    columns = ceff_columns(settings, force)
    if options["plot"]:
        from ..report import canvas, theory_figures

        curve = ceff_columns(settings, _plotted_forces(force))
        draw = partial(theory_figures.draw_ceff, curve, columns, settings.parameters["C"])
        canvas.save(draw, options["plot"])
    shared.print_points(options, settings, columns, partial(ceff_block, columns, settings))


@click.command("domain")
@shared.force_option
@shared.model_options
@shared.table_options
def domain_command(**options: Any) -> None:
    """Show the forces and twists at which the theory holds.

    \b
    Example:
      twistfit domain --force 0.3,0.5,1,2,5 --config lab --plot domain.png
    """
    from ..theory.cuts import domain, sigma_limits

    settings = shared.rod_settings(options)
    force = shared.forces(options)
    chain = settings.chain()
    cuts = settings.active_cuts
    columns = domain(chain, cuts, force)
    if options["plot"]:
        from ..report import canvas, theory_figures

        plotted = _plotted_forces(force)
        title = rod_line(settings, ("A", "C", "P"))
        region = domain(chain, cuts, plotted)
        limits = sigma_limits(chain, cuts, plotted)
        canvas.save(partial(theory_figures.draw_domain, region, limits, title), options["plot"])
    shared.print_points(options, settings, columns, partial(domain_block, columns, settings))


@click.command("chiral")
@click.option("--a1", type=float, required=True, metavar="NM", help="Bend stiffness for tilt.")
@click.option("--a2", type=float, required=True, metavar="NM", help="Bend stiffness for roll.")
@click.option("--c", type=float, required=True, metavar="NM", help="Twist stiffness.")
@click.option("--g", type=float, required=True, metavar="NM", help="Twist-bend coupling.")
@shared.json_option
def chiral_command(a1: float, a2: float, c: float, g: float, as_json: bool) -> None:
    """Compute A and F from the constants of a base pair.

    This is Appendix A of Moroz and Nelson (1998).

    \b
    Example:
      twistfit chiral --a1 84 --a2 60 --c 110 --g 30
    """
    from ..theory.chiral import coarse_grain

    rod = coarse_grain(a1, a2, c, g)
    if as_json:
        files.write_json(sys.stdout, {"format": FORMAT, **rod._asdict()})
    else:
        terminal.show([chiral_block(*rod)])
