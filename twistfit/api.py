"""The public functions. Their keywords mirror the options of the command line."""

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal, Unpack, overload

from numpy.typing import ArrayLike

from .measurements.dataset import Dataset
from .reading.options import ReadOptions
from .settings import Settings, changed, load_settings
from .settings.options import MODEL_KEYWORDS, check_keywords, with_rod
from .settings.rod import Rod
from .studies.prediction import Prediction, ceff_points, predict_points
from .theory.terms import Array

if TYPE_CHECKING:
    import pandas as pd

    from .inputs.items import Data
    from .measurements.arrays import Recording
    from .studies.comparison.result import Comparison
    from .studies.population import Population
    from .studies.result import FitResult

Config = str | os.PathLike[str]


def _model(config: Config, rod: Rod | None, options: dict[str, Any]) -> Settings:
    check_keywords(options, MODEL_KEYWORDS)
    return changed(with_rod(load_settings(config), rod), **options)


def predict(
    force: ArrayLike,
    sigma: ArrayLike = 0.0,
    rod: Rod | None = None,
    *,
    config: Config = "paper",
    **options: Any,
) -> Prediction:
    """Extension and torque at these forces (pN) and supercoiling densities, which broadcast.

    `rod` replaces the config's constants. Further keywords: model, kinks, temperature, set,
    whole_curve. The result's `valid` and `flags` say where the theory holds.

    >>> round(float(predict(1.3, 0.02).relative_extension), 4)
    0.8369
    """
    return predict_points(_model(config, rod, options), force, sigma)


def ceff(
    force: ArrayLike,
    rod: Rod | None = None,
    *,
    config: Config = "paper",
    **options: Any,
) -> Array:
    """The effective twist stiffness in nm at these forces (pN). Keywords as for `predict`.

    >>> round(float(ceff(0.5, model="closed-form")), 1)
    88.8
    """
    return ceff_points(_model(config, rod, options), force)


def read(
    path: "str | os.PathLike[str] | pd.DataFrame | Recording",
    *,
    config: Config = "paper",
    motors: str | os.PathLike[str] | None = None,
    reference: Iterable[str] | str | None = None,
    **options: Unpack[ReadOptions],
) -> list[Dataset]:
    """A file's or DataFrame's measurements in pN and nm: a Dataset per molecule and observable.

    Keywords: bp, force, sheet, column (such as {"extension_um": "height"}), decimal, molecule,
    where (such as {"step": 3, "time": (0, 600)}).

    A recording is reduced to its steps, as by `twistfit reduce`. That needs a `config` with an
    [instrument] table; `motors` and `reference` apply to recordings only.
    """
    from .inputs.loading import load

    check_keywords(options, ReadOptions.__annotations__)
    reading = {**options, "motors": motors, "reference": reference}
    return load([path], reading, load_settings(config)).datasets


def calibrate(
    *paths: "str | os.PathLike[str] | Recording",
    config: Config = "paper",
    rate: float | None = None,
    extension: float | str | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Forces from the beads' fluctuations: the document that `twistfit calibrate --json` prints.

    For a recording, the keywords are bp, motors, reference, molecule, where, decimal,
    same_molecule, fix, z_factor and temperature. One column of positions in nm needs `rate` in Hz
    and `extension` in nm.
    """
    from .studies import calibration

    names = ("bp", "motors", "reference", "molecule", "where", "decimal", "same_molecule")
    reading = {name: options.pop(name) for name in names if name in options}
    check_keywords(options, ("fix", "z_factor", "temperature"))
    settings = changed(load_settings(config), **options)
    return calibration.calibrate(paths, settings, reading, rate, extension).to_dict()


@overload
def fit(
    *data: "Data", config: Config = ..., each: Literal[False] = ..., **options: Any
) -> "FitResult": ...
@overload
def fit(
    *data: "Data", config: Config = ..., each: Literal[True], **options: Any
) -> "Population": ...
def fit(
    *data: "Data", config: Config = "paper", each: bool = False, **options: Any
) -> "FitResult | Population":
    """Fits the rod to paths, DataFrames or what `read` returned.

    Keywords: those of `read` and `predict`, and fix, free, prior, force_range, reverse_turns,
    z_factor, errors, force_error, seed, same_molecule. `fix` and `set` take a dict such as
    {"A": 45}, or a list such as ["A=45", "D"]; `prior` takes {"A": (45, 3)} or ["A=45+-3"]. With
    each=True every molecule is fitted alone; then jobs and include_all apply.

    Raises TwistfitError, with the cause and its cure, where there is no answer. Nothing is
    printed: what would be a warning on the command line is in the result's `warnings`.
    """
    from .inputs.call import Call
    from .inputs.options import READING
    from .studies.job import run

    reading = {name: options.pop(name) for name in READING if name in options}
    jobs = options.pop("jobs", 1)
    return run(Call(list(data), changed(load_settings(config), **options), reading, each), jobs)


def compare(
    *data: "Data | Mapping[Any, Data]",
    by: str | None = None,
    control: str | float | None = None,
    unpaired: bool = False,
    config: Config = "lab",
    **options: Any,
) -> "Comparison":
    """What changed between conditions, with the errors that they share cancelled.

    Each path, DataFrame or result of `read` is a condition; a dict gives them names. With `by`,
    each value of that column is one, or with by="molecule" each molecule. `control` is the first
    unless it is named. Beads of the same name are paired, unless `unpaired` is set. The other
    keywords are those of `fit` with each=True.

    The result's `changes` hold, by condition and parameter, ratios for A, C, L and P and
    differences for D, turn0 and twist.
    """
    from .inputs.call import Call
    from .inputs.conditions import Design
    from .inputs.options import READING
    from .studies.comparison import job

    reading = {name: options.pop(name) for name in READING if name in options}
    jobs = options.pop("jobs", 1)
    by, control = (None if name is None else str(name) for name in (by, control))
    call = Call(list(data), changed(load_settings(config, "lab"), **options), reading)
    return job.compare(call, Design(by, control, bool(unpaired)), jobs)
