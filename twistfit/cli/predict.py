"""The `predict` command, for a configured rod or for a molecule of a saved fit."""

from functools import partial
from typing import Any, NamedTuple

import click
import numpy as np

from ..errors import Notice, UsageError
from ..measurements.records import Columns
from ..report import terminal
from ..report.text import Block
from ..report.theory_tables import prediction_block, readout_note, rod_line
from ..settings import Settings
from ..settings.fitted import Readout, one_of
from ..settings.parameters import assignment
from ..settings.saved import SavedFit
from ..studies.prediction import Prediction, past_buckling, predict_points, with_base_pairs
from ..theory.terms import Array
from . import options as shared


class _Subject(NamedTuple):
    """The molecule that a prediction is of, and the notes on it that go under the table."""

    settings: Settings
    readout: Readout
    notes: list[str]


@click.command("predict")
@shared.force_option
@shared.sigma_option
@click.option(
    "--turns",
    metavar="TURNS",
    help="The twist in turns, in place of --sigma. It needs --bp or --from.",
)
@click.option("--bp", type=float, metavar="N", help="The molecule's length in base pairs.")
@click.option("--molecule", metavar="NAME", help="With --from, choose one of several molecules.")
@shared.whole_curve_option
@shared.model_options
@shared.table_options
def predict_command(**options: Any) -> None:
    """Predict extension and torque at a given force and twist.

    With --from, the prediction has the fit's own zeros and scale, so that it lies on the data.

    \b
    Examples:
      twistfit predict --force 1.3 --sigma 0.02
      twistfit predict --force 1 --turns -5:10:4 --bp 7900 --config lab
      twistfit predict --force 0.5,1,2 --sigma -0.04:0.04:81 --plot hats.png
    """
    settings, readout, notes = _subject(options)
    force, sigma, turns = _requested_points(options)
    prediction = predict_points(settings, force, sigma, turns, readout)
    columns = _columns(prediction, turns)
    if options["plot"]:
        from ..report import canvas, theory_figures

        title = rod_line(settings, ("A", "C", "D"))
        draw = partial(theory_figures.draw_prediction, columns, title, settings.whole_curve)
        canvas.save(draw, options["plot"])

    def screen_table() -> Block:
        buckled = past_buckling(settings, prediction, readout)
        table = prediction_block(columns, settings, buckled, readout.has_length)
        return table._replace(notes=[*notes, *table.notes])

    shared.print_points(options, settings, columns, screen_table)


def _requested_points(options: shared.Options) -> tuple[Array, Array | None, Array | None]:
    """Returns the force (pN), sigma and turns of the points. A twist that was not given is None."""
    if options["turns"] is not None:
        if shared.was_given("sigma"):
            raise UsageError("Give either --sigma or --turns.")
        force, turns = shared.force_twist_grid(options, "turns")
        return force, None, turns
    if shared.was_given("sigma"):
        force, sigma = shared.force_twist_grid(options, "sigma")
        return force, sigma, None
    return shared.forces(options), None, None


def _columns(prediction: Prediction, turns: Array | None) -> Columns:
    """Returns a prediction as the columns to print. It has turns only if the user gave `turns`."""
    columns: Columns = {
        name: values
        for name, values in vars(prediction).items()
        if not name.startswith("_") and name != "turns"
    }
    columns["valid"] = prediction.valid
    columns["flags"] = np.fromiter(prediction.flags, dtype=object)
    if turns is not None:
        columns["turns"] = turns
    return columns


def _subject(options: shared.Options) -> _Subject:
    """Returns the molecule that the options describe."""
    bp = options["bp"]
    sets_L = any(assignment(text)[0] == "L" for text in options["set"])
    if bp is not None and sets_L:
        raise UsageError("Give the length either with --bp or with --set L=VALUE.")
    saved = shared.saved_fit(options)
    if saved is None:
        subject = _configured_subject(options)
    else:
        if bp == saved.reading.get("bp"):
            bp = None  # it only repeats the fitted molecule's, so the fitted L stands
        subject = _saved_subject(saved, options, other_length=sets_L or bp is not None)
    if bp is None:
        return subject
    return subject._replace(settings=with_base_pairs(subject.settings, bp))


def _configured_subject(options: shared.Options) -> _Subject:
    """Returns the rod of --config and --set, on an ideal instrument."""
    if options["molecule"] is not None:
        raise UsageError("--molecule chooses among the molecules of a saved fit. Add --from.")
    settings = shared.with_model_options(shared.configured_settings(options), options)
    has_length = options["bp"] is not None or "L" in settings.given
    if options["turns"] is not None and not has_length:
        raise UsageError("--turns needs the molecule's length. Give --bp N, or --set L=VALUE.")
    return _Subject(settings, Readout(), [])


def _saved_subject(saved: SavedFit, options: shared.Options, other_length: bool) -> _Subject:
    """Returns one molecule of a saved fit, or else the bare rod that its molecules share.

    `other_length` says that the options replace the fitted length. The fit's zeros then lapse.
    """
    name = options["molecule"]
    if name is None and len(saved.molecules) == 1:
        (name,) = saved.molecules

    if name is None:
        if options["turns"] is not None and not other_length:
            raise _needs_a_molecule("--turns", options["saved"], saved)
        subject = _bare_rod(saved)
        held = saved.held
    elif not saved.molecules:
        raise _needs_a_molecule("--molecule", options["saved"], saved)
    else:
        subject = _fitted_molecule(saved, name)
        held = saved.held_by_molecule[name]

    settings = shared.with_model_options(subject.settings, options, held)
    if other_length:
        note = "This is the fitted rod at another length, without any zeros."
        return _Subject(settings, Readout(), [note])
    return subject._replace(settings=settings)


def _fitted_molecule(saved: SavedFit, name: str) -> _Subject:
    """Returns the named molecule of a saved fit with its zeros, and warns if it looked bad."""
    molecule = one_of(saved.molecules, name, "molecule", "--molecule")
    settings = molecule.settings(saved.settings)
    if name in saved.left_out:
        message = f"{name} looks bad, and was left out of the saved fit's summary."
        terminal.warn([Notice("beads-rejected", message)])
    return _Subject(settings, molecule.readout, [readout_note(name, molecule.readout)])


def _bare_rod(saved: SavedFit) -> _Subject:
    """Returns the rod of a saved fit, without the zeros of any molecule."""
    molecules = saved.molecules.values()
    has_length = not molecules or any(molecule.readout.has_length for molecule in molecules)
    note = f"This is the bare rod of the fit, and may lie off its data. {_why_no_molecule(saved)}"
    return _Subject(saved.rod_settings(), Readout(has_length=has_length), [note])


def _needs_a_molecule(option: str, path: str, saved: SavedFit) -> UsageError:
    """Returns the refusal of an option that needs one molecule of the fit saved at `path`."""
    return UsageError(f"{option} cannot be used with {path}. {_why_no_molecule(saved)}")


def _why_no_molecule(saved: SavedFit) -> str:
    """Returns the sentences that say why a saved fit gives no single molecule, and the cure."""
    if not saved.molecules:
        return "It was saved without its zeros. Save it again with 'twistfit fit --from'."
    return "It has several molecules. Choose one with --molecule."
