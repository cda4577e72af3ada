"""The public functions. Their keywords mirror the options of the command line."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Unpack, overload

from numpy.typing import ArrayLike

from .errors import UsageError, suggest
from .keywords import CalibrateKeywords, FitKeywords, ModelKeywords, check_fit_keywords
from .measurements.dataset import Dataset
from .reading.options import ReadOptions
from .settings import Settings, changed, load_settings
from .settings.changes import FIT_KEYWORDS, MODEL_KEYWORDS, check_keywords, with_rod
from .settings.rod import Rod
from .settings.shipped import shipped_tables
from .studies.prediction import Prediction, ceff_points, predict_points, with_base_pairs
from .theory.terms import Array

if TYPE_CHECKING:
    import pandas as pd

    from .inputs.call import Call
    from .inputs.items import Data
    from .measurements.arrays import Recording
    from .results import ComparisonResult, FitResult, PopulationResult, Provenance

Config = str | os.PathLike[str]


def predict(
    force: ArrayLike,
    sigma: ArrayLike | None = None,
    rod: Rod | None = None,
    *,
    turns: ArrayLike | None = None,
    bp: float | None = None,
    config: Config = "paper",
    **options: Unpack[ModelKeywords],
) -> Prediction:
    """Returns the extension and the torque of an ideal molecule.

    For a curve that lies on your data, with their zeros and scale, use the `predict` of a result.

    Parameters
    ----------
    force : array_like
        The force in pN. It broadcasts with the twist.
    sigma : array_like, optional
        The supercoiling density, with 2% written as 0.02. The default is no twist.
    rod : Rod, optional
        The molecule's constants, in place of the config's.
    turns : array_like, optional
        The twist in turns, in place of `sigma`. It needs a length, from `bp`, `rod` or `set`.
    bp : float, optional
        The length in base pairs, in place of any other L.
    config : str or path
        The method: "paper", "lab", "rna", or a TOML file.
    model : {"closed-form", "series", "exact"}, optional
        The model, in place of the config's.
    kinks : bool, optional
        Whether to apply the paper's correction for loops.
    temperature : float or str, optional
        In kelvin, or as in "23C".
    set : dict, optional
        Parameters' values in pN and nm, such as {"A": 45}.
    whole_curve : bool, optional
        Whether to go on past buckling.

    Returns
    -------
    Prediction
        Arrays such as `extension_nm`, `relative_extension` and `torque_pNnm`. Its `valid` and
        `flags` say where the theory holds.

    Examples
    --------
    >>> round(float(predict(1.3, 0.02).relative_extension), 4)
    0.8369
    """
    settings = _model_settings(config, rod, options)
    if bp is not None:
        settings = with_base_pairs(settings, bp)
    if turns is not None and "L" not in settings.given:
        raise UsageError("Turns need the molecule's length. Give bp=N, or a rod.")
    return predict_points(settings, force, sigma, turns)


def ceff(
    force: ArrayLike,
    rod: Rod | None = None,
    *,
    config: Config = "paper",
    **options: Unpack[ModelKeywords],
) -> Array:
    """Returns the effective twist stiffness.

    Parameters
    ----------
    force : array_like
        The force in pN.
    rod : Rod, optional
        The molecule's constants, in place of the config's.
    config : str or path
        The method: "paper", "lab", "rna", or a TOML file.
    model, kinks, temperature, set, whole_curve : optional
        As for `predict`.

    Returns
    -------
    ndarray
        C_eff in nm, in the shape of `force`.

    Examples
    --------
    >>> round(float(ceff(0.5, model="closed-form")), 1)
    88.8
    """
    return ceff_points(_model_settings(config, rod, options), force)


def read(
    path: "str | os.PathLike[str] | pd.DataFrame | Recording",
    *,
    config: Config = "paper",
    motors: str | os.PathLike[str] | None = None,
    reference: Iterable[str] | str | None = None,
    **options: Unpack[ReadOptions],
) -> list[Dataset]:
    """Returns the measurements of a table, or the steps of a recording.

    Parameters
    ----------
    path : str, path, DataFrame or Recording
        What to read.
    config : str or path
        For a recording, a TOML file with an [instrument] table.
    motors : str or path, optional
        A recording's motor log, as a file, folder or pattern.
    reference : str or list of str, optional
        A recording's stuck beads, which show the drift. By default they are detected.
    bp : float, optional
        The molecule's length in base pairs.
    force : float or str, optional
        The force in pN, if the table states none.
    sheet : str or list of str, optional
        The sheets of a workbook to read.
    column : dict, optional
        What a column holds, by its header or number, such as {"extension_um": "height"}.
    decimal : {"point", "comma"}, optional
        The decimal mark, if 1,234 could be read both ways.
    molecule : str or list of str, optional
        The molecules to keep.
    where : dict, optional
        The rows to keep, by a value or a range, such as {"step": 3, "time": (0, 600)}.

    Returns
    -------
    list of Dataset
        One for each molecule and observable, in pN and nm.
    """
    from .inputs import loading

    check_keywords(options, ReadOptions.__annotations__)
    reading = {**options, "motors": motors, "reference": reference}
    return loading.load([path], reading, load_settings(config)).datasets


def calibrate(
    *paths: "str | os.PathLike[str] | Recording",
    config: Config = "paper",
    rate: float | None = None,
    extension: float | str | None = None,
    **options: Unpack[CalibrateKeywords],
) -> dict[str, Any]:
    """Returns the forces that the beads' fluctuations give.

    Parameters
    ----------
    *paths : str, path or Recording
        Recordings, or one column of positions along the field in nm.
    config : str or path
        For a recording, a TOML file with an [instrument] table.
    rate : float, optional
        For a column of positions, the frame rate in Hz.
    extension : float or str, optional
        For a column of positions, the tether's extension in nm, or as in "2.5um".
    bp, motors, reference, molecule, where, decimal : optional
        As for `read`.
    same_molecule, fix, z_factor, temperature : optional
        As for `fit`.

    Returns
    -------
    dict
        The document that `twistfit calibrate --json` prints, with forces in pN.
    """
    from .studies import calibration

    check_keywords(options, CalibrateKeywords.__annotations__)
    call = _call_of(paths, load_settings(config), options)
    return calibration.calibrate(paths, call.settings, call.reading, rate, extension).to_dict()


@overload
def fit(
    *data: "Data", config: Config = ..., each: Literal[False] = ..., **options: Unpack[FitKeywords]
) -> "FitResult": ...
@overload
def fit(
    *data: "Data", config: Config = ..., each: Literal[True], **options: Unpack[FitKeywords]
) -> "PopulationResult": ...
@overload
def fit(
    *data: "Data", config: Config = ..., each: bool, **options: Unpack[FitKeywords]
) -> "FitResult | PopulationResult": ...
def fit(
    *data: "Data", config: Config = "paper", each: bool = False, **options: Unpack[FitKeywords]
) -> "FitResult | PopulationResult":
    """Fits A, C, D and L to extension, torque or C_eff. It prints nothing.

    Parameters
    ----------
    *data : str, path, DataFrame, Recording, or what `read` returned
        The measurements. A path may be a pattern.
    config : str or path
        The method: "paper", "lab", "rna", or a TOML file. Publish with "lab".
    each : bool
        Whether to fit each molecule separately, and average them.
    bp : float, optional
        The molecule's length in base pairs.
    temperature : float or str, optional
        In kelvin, or as in "23C". The default is 25 °C.
    z_factor : float, optional
        A factor on every height: about 0.88 for an oil objective.
    fix : dict or list, optional
        The parameters to hold, in pN and nm, such as {"A": 45} or ["A=45", "D"].
    free : list of str, optional
        Parameters to fit that would be held, such as ["force0"].
    prior : dict or list, optional
        Gaussian priors as a value and an error, such as {"A": (45, 3)} or ["A=45+-3"].
    set : dict or list, optional
        Parameters' values, or their starting values, such as {"A": 45}.
    force_range : (float, float), optional
        The lowest and the highest force to keep, in pN.
    reverse_turns : bool, optional
        Whether positive turns underwind the DNA. By default, "lab" detects this.
    same_molecule : bool, optional
        Whether all inputs are of the same molecule.
    whole_curve : bool, optional
        Whether to fit the points past buckling too, which give P.
    errors : {"covariance", "profile", "bootstrap"}, optional
        The method for the statistical intervals.
    force_error : float, optional
        The relative error of the force calibration. The default for a table is 0.1.
    seed : int, optional
        The random seed of the bootstrap.
    include_all : bool, optional
        With `each`, whether the molecules that look bad count as well.
    jobs : int or None, optional
        With `each`, the number of processes. The default is 1, and None chooses it.
    model, kinks : optional
        As for `predict`.
    force, sheet, column, decimal, molecule, where, motors, reference : optional
        As for `read`.

    Returns
    -------
    FitResult or PopulationResult
        The second with `each`. Both have `table`, `plot`, `predict` and `save`. What would be a
        warning on the command line is in `warnings`, and `verdict` sums those up.

    Raises
    ------
    TwistfitError
        If there is no answer. The message names the cause and the cure.
    """
    check_fit_keywords(options)
    call = _call_of(data, load_settings(config), options)
    call.each = each
    keywords: dict[str, Any] = {"config": config}
    if each:
        keywords["each"] = True
    provenance = _provenance(call, "fit", data, {**keywords, **options})
    return _run_fit(call, options.get("jobs", 1), provenance)


def compare(
    *data: "Data | Mapping[Any, Data]",
    by: str | None = None,
    control: str | float | None = None,
    unpaired: bool = False,
    config: Config = "lab",
    **options: Unpack[FitKeywords],
) -> "ComparisonResult":
    """Measures what changed between conditions, with the errors that they share cancelled.

    Parameters
    ----------
    *data : as for `fit`, or a dict of those
        Each path, DataFrame or result of `read` is a condition. A dict gives them names.
    by : str, optional
        The header of a column whose values are the conditions, or "molecule".
    control : str or float, optional
        The condition that the others are compared with. The default is the first.
    unpaired : bool
        Whether beads of the same name are different beads.
    config : str or path
        The method: "lab", "rna", "paper", or a TOML file.
    **options
        The keywords of `fit`, such as `bp` and `temperature`.

    Returns
    -------
    ComparisonResult
        Its `table` and `changes` hold ratios for A, C, L and P, and differences for D (nm), turn0
        (turns) and twist (degrees per kbp). It also has `plot`, `predict` and `save`.

    Raises
    ------
    TwistfitError
        If there is no answer. The message names the cause and the cure.
    """
    check_fit_keywords(options)
    call = _call_of(data, load_settings(config, "lab"), options)
    design = {
        "by": None if by is None else str(by),
        "control": None if control is None else str(control),
        "unpaired": bool(unpaired),
    }
    given = {name: value for name, value in design.items() if value}
    provenance = _provenance(call, "compare", data, {**given, "config": config, **options})
    return _run_comparison(call, design, options.get("jobs", 1), provenance)


def load(
    path: str | os.PathLike[str], *data: "Data | Mapping[Any, Data]", jobs: int | None = 1
) -> "FitResult | PopulationResult | ComparisonResult":
    """Repeats a saved fit or comparison, as `--from` does.

    Parameters
    ----------
    path : str or path
        The JSON file that `save` or `--output` wrote.
    *data : optional
        The data, as for `fit` or `compare`. A saved result holds none, so give them again if they
        were DataFrames or what `read` returned. Files are found and read anew.
    jobs : int or None, optional
        The number of processes, as for `fit`.

    Returns
    -------
    FitResult, PopulationResult or ComparisonResult
        The repeated result. Its `warnings` say if an input has changed, or if a fit differs from
        what was saved.
    """
    from .inputs.call import repeat, repeat_comparison
    from .inputs.saved import SavedComparison, load_saved

    if not isinstance(path, str | os.PathLike):
        raise UsageError(f"load needs the name of a saved result, not {type(path).__name__}.")
    saved = load_saved(os.fspath(path))
    if isinstance(saved, SavedComparison):
        call = repeat_comparison(saved, list(data), {})
    else:
        call = repeat(saved, os.fspath(path), list(data), {}, ())
    provenance = _provenance(call, "load", (path, *data), {})
    provenance = provenance._replace(inputs=(*provenance.inputs, Path(path).absolute()))
    if isinstance(saved, SavedComparison):
        return _run_comparison(call, saved.design, jobs, provenance)
    return _run_fit(call.with_example(), jobs, provenance)


def example_path(name: str) -> Path:
    """Returns the path of a published table that comes with twistfit.

    Parameters
    ----------
    name : {"mosconi2009_extension.csv", "strick1996.csv", "allemand1998.csv"}
        The table. SOURCES.md, in the same folder, says whom to cite for it.

    Returns
    -------
    Path
        Where it is installed.
    """
    tables = shipped_tables()
    if name not in tables:
        raise UsageError(f"twistfit has no example '{name}'. {suggest(str(name), tables)}")
    return tables[name]


def _model_settings(config: Config, rod: Rod | None, options: Mapping[str, Any]) -> Settings:
    """Returns a prediction's settings: the config, with the rod and then the options over it."""
    check_keywords(options, MODEL_KEYWORDS)
    return changed(with_rod(load_settings(config), rod), **options)


def _call_of(data: Iterable[Any], settings: Settings, options: Mapping[str, Any]) -> "Call":
    """Returns the Call of these data. Each keyword goes to its settings or its reading options."""
    from .inputs.call import Call
    from .inputs.options import READING_OPTIONS

    reading = {name: options[name] for name in READING_OPTIONS if name in options}
    method = {name: options[name] for name in FIT_KEYWORDS if name in options}
    return Call(list(data), changed(settings, **method), reading)


def _run_fit(
    call: "Call", jobs: int | None, provenance: "Provenance"
) -> "FitResult | PopulationResult":
    """Reads and fits the data of a call, and returns the result with its public members."""
    from .results import fit_result, population_result
    from .studies.job import run
    from .studies.population import Population

    result = run(call, jobs)
    if isinstance(result, Population):
        return population_result(result, provenance)
    return fit_result(result, provenance)


def _run_comparison(
    call: "Call", design: Mapping[str, Any], jobs: int | None, provenance: "Provenance"
) -> "ComparisonResult":
    """Returns the comparison of the conditions in the data that `call` names.

    `design` holds the values of the keywords `by`, `control` and `unpaired`.
    """
    from .inputs.conditions import Design
    from .results import comparison_result
    from .studies.comparison import job

    return comparison_result(job.compare(call, Design(**design), jobs), provenance)


def _provenance(
    call: "Call", function: str, data: Iterable[Any], keywords: Mapping[str, Any]
) -> "Provenance":
    """Returns the files that a call reads, and the line of Python that a report quotes for it."""
    from .results import Provenance

    arguments = [_as_code(item) for item in data]
    arguments += [f"{name}={_as_code(value)}" for name, value in keywords.items()]
    inputs = tuple(Path(path).absolute() for path in call.sources())
    return Provenance(inputs, f"twistfit.{function}({', '.join(arguments)})")


def _as_code(value: Any) -> str:
    """Returns an argument as it might have been typed. Data in memory are named by their type."""
    if isinstance(value, os.PathLike):
        return repr(os.fspath(value))
    if isinstance(value, Mapping):
        pairs = ", ".join(f"{_as_code(key)}: {_as_code(entry)}" for key, entry in value.items())
        return "{" + pairs + "}"
    if isinstance(value, list | tuple):
        items = ", ".join(map(_as_code, value))
        # One item between parentheses would be no tuple.
        return f"[{items}]" if isinstance(value, list) or len(value) == 1 else f"({items})"
    if hasattr(value, "tolist"):
        return _as_code(value.tolist())
    if value is None or isinstance(value, str | int | float):
        return repr(value)
    return f"<{type(value).__name__}>"
