"""twistfit ceff."""

from functools import partial
from typing import Any

import click

from ..report.theory_tables import ceff_block
from ..studies.prediction import ceff_columns
from . import options as shared


@click.command("ceff")
@shared.force_option
@shared.model_options
@shared.table_options
def command(**options: Any) -> None:
    """Predict the effective twist stiffness at a given force.

    \b
    Examples:
      twistfit ceff --force 0.5
      twistfit ceff --force 0.3:5:20 --set C=100 --plot ceff.png
    """
    settings, force = shared.rod_settings(options), shared.forces(options)
    columns = ceff_columns(settings, force)
    if options["plot"]:
        from ..report import canvas, theory_figures

        curve = ceff_columns(settings, shared.plotted_forces(force))
        draw = partial(theory_figures.draw_ceff, curve, columns, settings.parameters["C"])
        canvas.save(draw, options["plot"])
    shared.print_points(options, settings, columns, partial(ceff_block, columns, settings))
