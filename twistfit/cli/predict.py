"""twistfit predict."""

from functools import partial
from typing import Any

import click
import numpy as np

from ..measurements.records import Columns
from ..report.theory_tables import prediction_block, rod_line
from ..studies.prediction import past_buckling, predict_points
from . import options as shared


@click.command("predict")
@shared.force_option
@shared.sigma_option
@shared.whole_curve_option
@shared.model_options
@shared.table_options
def command(**options: Any) -> None:
    """Predict extension and torque at a given force and twist.

    \b
    Examples:
      twistfit predict --force 1.3 --sigma 0.02
      twistfit predict --force 0.5,1,2 --sigma -0.04:0.04:81 --plot hats.png
    """
    settings = shared.rod_settings(options)
    prediction = predict_points(settings, *shared.grid(options))
    columns: Columns = {n: v for n, v in vars(prediction).items() if not n.startswith("_")}
    columns["valid"] = prediction.valid
    columns["flags"] = np.fromiter(prediction.flags, dtype=object)
    if options["plot"]:
        from ..report import canvas, theory_figures

        title = rod_line(settings, ("A", "C", "D"))
        draw = partial(theory_figures.draw_prediction, columns, title, settings.whole_curve)
        canvas.save(draw, options["plot"])
    shared.print_points(
        options,
        settings,
        columns,
        lambda: prediction_block(columns, settings, past_buckling(settings, prediction)),
    )
