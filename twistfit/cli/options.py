"""Declares the options that several commands share, and turns their values into settings."""

import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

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
from ..theory.models import MODELS
from ..theory.terms import Array

if TYPE_CHECKING:
    from ..reading.options import Option

Options = dict[str, Any]  # a command's values, by the names that click gives its options
_Function = TypeVar("_Function", bound=Callable[..., Any])


# Declarations


def group(*decorators: Callable[[Any], Any]) -> Callable[[_Function], _Function]:
    """Returns one decorator that adds several options, which the help lists in this order."""

    def apply(function: _Function) -> _Function:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def reading_option(name: str, option: "Option", text: str) -> Callable[[Any], Any]:
    """Returns the click option for one of `reading.options.OPTIONS`, with `text` as its help."""
    flag = f"--{name.replace('_', '-')}"
    if option.kind is bool:
        return click.option(flag, is_flag=True, default=None, help=text)
    return click.option(
        flag,
        type=click.Choice(option.choices) if option.choices else option.kind,
        metavar=option.metavar,
        multiple=option.repeatable,
        help=f"{text} Repeatable." if option.repeatable else text,
    )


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
table_options = group(
    click.option("--csv", "as_csv", is_flag=True, help="Print the points as CSV."),
    json_option,
    plot_option,
)


# What was given


def was_given(name: str) -> bool:
    """Returns whether the command line has this option, even if at its default."""
    source = click.get_current_context().get_parameter_source(name)
    return source is not click.core.ParameterSource.DEFAULT


def given_among(options: Options, names: Iterable[str]) -> Options:
    """Returns those of the named options that the command has, and that were given a value."""
    return {name: options[name] for name in names if options.get(name) not in (None, ())}


def forces(options: Options) -> Array:
    """Returns the forces that --force lists, in pN."""
    force = number_list(options["force"], "pN", "--force")
    check_forces(force)
    return force


def force_twist_grid(options: Options, twist: str = "sigma") -> tuple[Array, Array]:
    """Returns the force (pN) and the twist of each point, for every twist at every force.

    `twist` names the option that lists the twists: "sigma" or "turns".
    """
    force = forces(options)
    twists = number_list(options[twist], "", f"--{twist}")
    if len(force) * len(twists) > MAX_RANGE_POINTS:
        raise UsageError(f"--force times --{twist} may have at most {MAX_RANGE_POINTS:,} points.")
    return np.repeat(force, len(twists)), np.tile(twists, len(force))


# Settings


def saved_path(options: Options) -> str | None:
    """Returns the path that --from names, or None. It refuses --from together with --config."""
    path: str | None = options["saved"]
    if path is not None and options["config"] is not None:
        raise UsageError("--from brings its own settings. Give either --from or --config.")
    return path


def saved_fit(options: Options) -> SavedFit | None:
    """Returns the fit that --from names, or None if that is not given."""
    path = saved_path(options)
    return None if path is None else load_fit(path)


def configured_settings(options: Options, default: str = "paper") -> Settings:
    """Returns the settings that --config names, or else those of the preset `default`."""
    config = default if options["config"] is None else options["config"]
    return load_settings(config, default)


def rod_settings(options: Options, offsets: tuple[str, ...] = ()) -> Settings:
    """Returns the settings of a command that fits nothing, and checks its output paths.

    They come from --from or --config, with the options of the model over them. `offsets` are the
    parameters of a measurement, such as z0, that the command applies.
    """
    saved = saved_fit(options)
    if saved is None:
        return with_model_options(configured_settings(options), options, offsets=offsets)
    return with_model_options(saved.rod_settings(), options, saved.held, offsets)


def with_model_options(
    settings: Settings, options: Options, held: Sequence[str] = (), offsets: tuple[str, ...] = ()
) -> Settings:
    """Returns the settings with the options of the model, and checks the output paths.

    It warns of `held`, the stiffnesses that a saved fit did not determine. `offsets` is as in
    `rod_settings`.
    """
    check_one_format(options)
    _check_set_has_effect(options["set"], offsets)
    settings = changed(settings, **{name: options.get(name) for name in MODEL_KEYWORDS})
    check_output_paths(options, output_paths(options, ("plot", "output")), settings.sources)
    if held:
        message = f"The saved fit did not determine {' or '.join(held)}; it was only held."
        terminal.warn([Notice("held", message)])
    return settings


def _check_set_has_effect(assignments: Iterable[str], offsets: tuple[str, ...]) -> None:
    """Refuses a --set that names a molecule, or a measurement's parameter not among `offsets`."""
    for text in assignments:
        name = split_name(assignment(text)[0])
        if name.molecule is not None:
            raise UsageError(f"--set {text}: there is one molecule here. Leave out the brackets.")
        if PARAMETERS[name.base].of_measurement and name.base not in offsets:
            raise UsageError(
                f"--set {text}: {name} describes a measurement, and has no effect here."
            )


# Output


def check_one_format(options: Options) -> None:
    """Refuses --json together with --csv."""
    if options.get("as_json") and options.get("as_csv"):
        raise UsageError("Give either --json or --csv.")


def output_paths(options: Options, names: Iterable[str]) -> dict[str, str | None]:
    """Returns the path of each named output by its option, as in {"--plot": "fit.png"}."""
    return {f"--{name}": options.get(name) for name in names}


def check_output_paths(
    options: Options, outputs: Mapping[str, str | None], inputs: Iterable[str]
) -> None:
    """Refuses an output that cannot be written, or would replace an input or the file of --from."""
    protected = list(inputs)
    if options["saved"]:
        protected.append(options["saved"])
    files.check_outputs(outputs, protected)


def save_csv(path: str, columns: Columns) -> None:
    """Writes a table to a CSV file, which replaces any old one only when it is complete."""
    with files.replacing(path) as file:
        files.write_csv(file, [columns])


def print_points(
    options: Options, settings: Settings, columns: Columns, screen_table: Callable[[], Block]
) -> None:
    """Prints the points as JSON, as CSV, or else as the table that `screen_table` makes."""
    if options["as_json"]:
        head = {"format": FORMAT, "model": settings.model, "settings": settings.to_dict()}
        files.write_json(sys.stdout, head, "points", records(columns))
    elif options["as_csv"]:
        files.write_csv(sys.stdout, [columns])
    else:
        terminal.show([screen_table()])
