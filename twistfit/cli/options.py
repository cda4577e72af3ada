"""Options that several commands share, and what they come to."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar

import click
import numpy as np

from ..errors import Notice, UsageError
from ..measurements.quantities import MAX_RANGE_POINTS, check_forces, number_list
from ..measurements.records import FORMAT, Columns, records
from ..report import files, terminal
from ..report.text import Block
from ..settings import Settings, changed, load_settings
from ..settings.changes import MODEL_KEYWORDS
from ..settings.parameters import PARAMETERS, assignment, split_name
from ..settings.saved import SavedFit, load_fit
from ..settings.schema import ERROR_METHODS
from ..theory.models import MODELS
from ..theory.terms import Array

Options = dict[str, Any]
_Function = TypeVar("_Function", bound=Callable[..., Any])


def group(*decorators: Callable[[Any], Any]) -> Callable[[_Function], _Function]:
    """Several options as one decorator, listed in the help in this order."""

    def apply(function: _Function) -> _Function:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def fix_option(metavar: str, text: str) -> Callable[[Any], Any]:
    """Returns --fix, whose help depends on what the command can hold."""
    return click.option("--fix", multiple=True, metavar=metavar, help=text)


def z_factor_option(text: str) -> Callable[[Any], Any]:
    """Returns --z-factor, whose help depends on whether a config may give the factor."""
    return click.option("--z-factor", type=float, metavar="X", help=text)


temperature_option = click.option(
    "--temperature", metavar="T", help="The temperature, as in 296.15 or 23C. The default is 25C."
)
model_options = group(
    click.option(
        "--config",
        metavar="NAME|FILE",
        help="The method: paper (the default), lab, rna, or your own TOML file.",
    ),
    click.option(
        "--from",
        "saved",
        metavar="FIT.json",
        help="Use the parameters and settings of a saved fit.",
    ),
    click.option(
        "--model", type=click.Choice(list(MODELS)), help="Use this model in place of the config's."
    ),
    click.option(
        "--kinks/--no-kinks", default=None, help="Turn the paper's correction for loops on or off."
    ),
    temperature_option,
    click.option(
        "--set",
        multiple=True,
        metavar="NAME=VALUE",
        help="Give a parameter's value, or its starting value in a fit. Repeatable. "
        f"The names are {', '.join(PARAMETERS)}.",
    ),
)
whole_curve_option = click.option(
    "--whole-curve", is_flag=True, default=None, help="Continue the curves past buckling."
)
force_option = click.option(
    "--force",
    required=True,
    metavar="PN",
    help="The force: a number, a list (0.5,1,2) or a range FIRST:LAST:COUNT.",
)
sigma_option = click.option(
    "--sigma",
    default="0",
    metavar="SIGMA",
    help="The supercoiling density, written like --force, as in -0.02:0.02:41. The default is 0.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
plot_option = click.option("--plot", metavar="FILE", help="Draw a figure, as .png, .svg or .pdf.")
error_options = group(
    click.option(
        "--force-error",
        type=float,
        metavar="FRACTION",
        help="The relative error of your force calibration. The default for a table is 0.1.",
    ),
    click.option(
        "--errors",
        type=click.Choice(ERROR_METHODS),
        help="The method for the statistical intervals. The default is covariance.",
    ),
    click.option("--seed", type=int, metavar="N", help="The random seed of the bootstrap."),
)
bead_options = group(
    click.option(
        "--jobs",
        type=int,
        metavar="N",
        help="Fit the beads in N processes. The default is several from about 60 beads.",
    ),
    click.option(
        "--include-all", is_flag=True, default=None, help="Count the beads that look bad as well."
    ),
)
table_options = group(
    click.option("--csv", "as_csv", is_flag=True, help="Print the points as CSV."),
    json_option,
    plot_option,
)


def saved_path(options: Options) -> str | None:
    """What --from names."""
    path: str | None = options["saved"]
    if path is not None and options["config"] is not None:
        raise UsageError("--from brings its own settings. Give either --from or --config.")
    return path


def configured(options: Options, default: str = "paper") -> Settings:
    """The settings that --config names."""
    return load_settings(default if options["config"] is None else options["config"], default)


def saved_fit(options: Options) -> SavedFit | None:
    """Returns the fit that --from names, if it is given."""
    return None if (path := saved_path(options)) is None else load_fit(path)


def rod_settings(options: Options, offsets: tuple[str, ...] = ()) -> Settings:
    """Returns the settings of a command that fits nothing, and checks its output paths.

    `offsets` are the parameters of a measurement that the command applies.
    """
    if (saved := saved_fit(options)) is None:
        return with_model_options(configured(options), options, [], offsets)
    return with_model_options(saved.rod_settings(), options, saved.held, offsets)


def with_model_options(
    settings: Settings, options: Options, held: list[str], offsets: tuple[str, ...] = ()
) -> Settings:
    """Returns the settings with the options of the model, and checks the output paths.

    `held` are the stiffnesses that a saved fit did not determine.
    """
    check_one_format(options)
    for text in options["set"]:
        name = split_name(assignment(text)[0])
        if name.molecule is not None:
            raise UsageError(f"--set {text}: there is one molecule here. Leave out the brackets.")
        if PARAMETERS[name.base].of_measurement and name.base not in offsets:
            raise UsageError(
                f"--set {text}: {name} describes a measurement, and has no effect here."
            )
    settings = changed(settings, **{name: options.get(name) for name in MODEL_KEYWORDS})
    outputs = {f"--{name}": options.get(name) for name in ("plot", "output")}
    files.check_outputs(outputs, [*settings.sources, *filter(None, [options["saved"]])])
    if held:
        message = f"The saved fit did not determine {' or '.join(held)}; it was only held."
        terminal.warn([Notice("held", message)])
    return settings


def check_one_format(options: Options) -> None:
    """Refuses --json together with --csv."""
    if options.get("as_json") and options.get("as_csv"):
        raise UsageError("Give either --json or --csv.")


def forces(options: Options) -> Array:
    """What --force lists."""
    force = number_list(options["force"], "pN", "--force")
    check_forces(force)
    return force


def grid(options: Options, twist: str = "sigma") -> tuple[Array, Array]:
    """Returns every twist at every force. `twist` is the option that lists the twists."""
    force, twists = forces(options), number_list(options[twist], "", f"--{twist}")
    if len(force) * len(twists) > MAX_RANGE_POINTS:
        raise UsageError(f"--force times --{twist} may have at most {MAX_RANGE_POINTS:,} points.")
    return np.repeat(force, len(twists)), np.tile(twists, len(force))


def was_given(name: str) -> bool:
    """Returns whether the command line has this option, even if at its default."""
    source = click.get_current_context().get_parameter_source(name)
    return source is not click.core.ParameterSource.DEFAULT


def plotted_forces(force: Array) -> Array:
    """A smooth range for a figure: the usual one, stretched to hold these forces."""
    return np.geomspace(min(force.min(), 0.1), max(force.max(), 10), 400)


def print_points(
    options: Options, settings: Settings, columns: Columns, block: Callable[[], Block]
) -> None:
    """As JSON, as CSV or as a table."""
    if options["as_json"]:
        head = {"format": FORMAT, "model": settings.model, "settings": settings.to_dict()}
        files.write_json(sys.stdout, head, "points", records(columns))
    elif options["as_csv"]:
        files.write_csv(sys.stdout, [columns])
    else:
        terminal.show([block()])
