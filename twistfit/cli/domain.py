"""twistfit domain."""

from functools import partial
from typing import Any

import click

from ..report.theory_tables import domain_block, rod_line
from ..theory.domain import domain, sigma_limits
from . import options as shared


@click.command("domain")
@shared.force_option
@shared.model_options
@shared.table_options
def command(**options: Any) -> None:
    """Show the forces and twists at which the theory holds.

    \b
    Example:
      twistfit domain --force 0.3,0.5,1,2,5 --config lab --plot domain.png
    """
    settings, force = shared.rod_settings(options), shared.forces(options)
    chain, cuts = settings.chain(), settings.active_cuts
    columns = domain(chain, cuts, force)
    if options["plot"]:
        from ..report import canvas, theory_figures

        smooth, title = shared.plotted_forces(force), rod_line(settings, ("A", "C", "P"))
        region, limits = domain(chain, cuts, smooth), sigma_limits(chain, cuts, smooth)
        canvas.save(partial(theory_figures.draw_domain, region, limits, title), options["plot"])
    shared.print_points(options, settings, columns, partial(domain_block, columns, settings))
