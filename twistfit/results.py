"""The results that Python users hold: the plain data of `studies`, shown by `report`."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, cast

from numpy.typing import ArrayLike

from .errors import UsageError
from .measurements.records import Columns
from .report import files, outputs
from .report.outputs import presenter_of
from .settings import changed
from .settings.fitted import one_of
from .studies.comparison.result import Comparison
from .studies.population import Population
from .studies.prediction import Prediction, predict_points
from .studies.result import Fit, details_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Style = Literal["full", "simple"]
# What `save` writes, by the ending of the file's name.
_KIND_OF_SUFFIX = {
    ".json": "output",
    ".html": "report",
    ".csv": "table",
    **dict.fromkeys(files.FIGURE_SUFFIXES, "plot"),
}


class Provenance(NamedTuple):
    """Where a result came from.

    Attributes:
        inputs: the files that `save` must not replace. Their paths are absolute, since the
            working folder may change.
        call: the Python that made the result.
        is_part: the result is one molecule or one condition of what that call returned.
    """

    inputs: tuple[Path, ...]
    call: str
    is_part: bool = False


def _frame(tables: Iterable[Columns]) -> "pd.DataFrame":
    """Returns the tables' rows as one DataFrame. If none has a row, it has the first's columns."""
    import pandas as pd

    frames = [pd.DataFrame(columns) for columns in tables]
    if not frames:
        frames = [pd.DataFrame()]
    with_rows = [frame for frame in frames if len(frame)]
    return pd.concat(with_rows if with_rows else frames[:1], ignore_index=True)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The members that a fit, a population and a comparison all have."""

    _provenance: Provenance = field(kw_only=True)

    @property
    def table(self) -> "pd.DataFrame":
        """The answer as a DataFrame, in pN and nm. `total_error` is the error to quote.

        A fit has a row for each parameter, a population for each molecule, and a comparison for
        each condition and parameter.
        """
        presenter = presenter_of(self)
        return _frame([presenter.table()]).infer_objects().set_index(list(presenter.index))

    @property
    def points(self) -> "pd.DataFrame":
        """One row per point, with its prediction, its residual, and the cut that removed it."""
        return _frame(presenter_of(self).points())

    @property
    def curves(self) -> "pd.DataFrame":
        """One row per molecule, force and side: the top, buckling point, slope and plateau."""
        return _frame(presenter_of(self).curves())

    @property
    def lines(self) -> "pd.DataFrame":
        """The lines of the figure, in the units of its axes. `line` numbers the unbroken ones."""
        return _frame([presenter_of(self).lines()])

    @property
    def quote(self) -> str:
        """The sentence for a paper, with total errors. If there is none yet, it says why."""
        return presenter_of(self).sentence()

    @property
    def methods(self) -> str:
        """The methods paragraph for a paper, from the settings that were really used."""
        return presenter_of(self).methods()

    def plot(self, ax: "Axes | None" = None, style: Style = "full") -> "Figure":
        """Draws the result, and leaves matplotlib's style and backend as they are.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Draws the simple panel on these axes, in your own style.
        style : {"full", "simple"}
            "full" is the figure for checking the result. "simple" is one panel for a paper,
            86 mm wide, with no file name and no notes.

        Returns
        -------
        matplotlib.figure.Figure
            The figure of `ax`, or else a new one. A notebook shows that if it is the value of a
            cell, and its `savefig` keeps text editable. For `plt.show()`, give `ax`.
        """
        from matplotlib.axes import Axes

        from .report import canvas

        outputs.check_style(style)
        presenter = presenter_of(self)
        if ax is None:
            return canvas.new_figure(outputs.draw_function(presenter, style))
        if not isinstance(ax, Axes):
            raise UsageError(
                f"ax must be one matplotlib Axes, not {type(ax).__name__}. To choose a style, "
                'write plot(style="simple").'
            )
        presenter.draw_simple(ax)
        return cast("Figure", ax.get_figure(root=True))

    def save(self, path: str | os.PathLike[str], style: Style = "full") -> None:
        """Writes one file, of the kind that the ending of its name says.

        Parameters
        ----------
        path : str or path
            ".json" is the saved result, which `twistfit.load` repeats. ".html" is the report,
            ".csv" is `table`, and ".png", ".pdf" or ".svg" is the figure.
        style : {"full", "simple"}
            The style of a figure, as in `plot`.

        Raises
        ------
        TwistfitError
            If the path is that of an input, or cannot be written.
        """
        outputs.check_style(style)
        if not isinstance(path, str | os.PathLike):
            raise UsageError(f"save needs the name of a file, not {type(path).__name__}.")
        kind = _KIND_OF_SUFFIX.get(Path(path).suffix.lower())
        if kind is None:
            suffixes = ", ".join(_KIND_OF_SUFFIX)
            raise UsageError(f"save {path}: the name must end in one of {suffixes}.")
        if kind == "output" and self._provenance.is_part:
            raise UsageError(
                f"save {path}: this is part of a larger result, and cannot be repeated alone. "
                "Save the whole result, or fit this part by itself."
            )
        files.check_outputs({"save": os.fspath(path)}, self._provenance.inputs)
        outputs.write_files(
            presenter_of(self), {kind: os.fspath(path)}, self._provenance.call, style
        )

    def __str__(self) -> str:
        return outputs.as_text(presenter_of(self))

    def _repr_html_(self) -> str:
        """Returns what a notebook shows: the quote, the answers and the warnings."""
        from .report.page import notebook_cell

        presenter = presenter_of(self)
        return notebook_cell(presenter.quote(), presenter.answers(), presenter.result.warnings)


@dataclass(frozen=True, eq=False, repr=False)
class FitResult(Fit, Result):
    """What `twistfit.fit` returns. Read `verdict` and `warnings` before using the values.

    Attributes
    ----------
    parameters : dict
        By name, each with its `value`, `unit`, `total_error`, `total95` and `stderr`. A name is
        `L[molecule]` where several molecules have an L. `table` holds the same.
    verdict : Verdict
        Whether the result is `quotable`, what stands `against` it, and what was taken `on_trust`.
    warnings : tuple
        Each has a stable `code`, a `level` and a `message`.
    model : str
        "closed-form", "series" or "exact".
    converged : bool
        Whether the optimiser and the selection of points both came to rest.
    correlations : dict
        Between the fitted parameters, by name and then by name.
    chi2 : float or None
        None unless the data have error bars.
    dof : int
        Points less parameters, both counted on the crown of the curves.
    points_used, points_total : int
        The points that passed the cuts, and all that were read.
    rms : float or None
        Of the extension residuals used, in z/L.
    settings, inputs
        What is needed to repeat the fit.
    """

    def predict(
        self,
        force: ArrayLike,
        sigma: ArrayLike | None = None,
        *,
        turns: ArrayLike | None = None,
        molecule: str | int | None = None,
        whole_curve: bool | None = None,
    ) -> Prediction:
        """Returns the fitted model, with the fit's own method, zeros and scale.

        It lies on the data, once their heights have been multiplied by any `z_factor`.

        Parameters
        ----------
        force : array_like
            The force in pN. It broadcasts with the twist.
        sigma, turns : array_like, optional
            The twist, from the zero and in the direction of your table. For a table in turns,
            sigma is counted from the top of the hat. With neither, the molecule is relaxed.
        molecule : str, optional
            Which molecule, if several were fitted.
        whole_curve : bool, optional
            Whether to go on past buckling. The default is as in the fit.

        Returns
        -------
        Prediction
            Arrays such as `extension_nm`, `relative_extension` and `torque_pNnm`. Use them only
            where `valid` is true. If the fit knows no length, `extension_nm` and `turns` are NaN.
        """
        details = details_of(self)
        fitted = one_of(details.molecules, molecule, "molecule", "molecule=")
        settings = changed(fitted.settings(details.problem.settings), whole_curve=whole_curve)
        return predict_points(settings, force, sigma, turns, fitted.readout)


@dataclass(frozen=True, eq=False, repr=False)
class PopulationResult(Population, Result):
    """What `twistfit.fit(..., each=True)` returns. The mappings are by molecule.

    Attributes
    ----------
    fits : dict
        The FitResult of every molecule that could be fitted.
    failed : dict
        Why the others could not.
    rejected : dict
        Why a fitted molecule looks bad, as a `code` and a `message`. These are left out of the
        summary unless `include_all` is set.
    summary : dict
        By parameter, the `mean`, `sd`, `sem` and `n` of the molecules that count, and the mean's
        `systematic`, `total_error` and `total95`.
    nicked : NickedTethers or None
        The `fits`, `rejected`, `summary` and `verdict` of the nicked tethers, which give only A.
    verdict, warnings
        About the population. Each fit has its own as well.
    """

    fits: Mapping[str, FitResult]

    def predict(
        self,
        force: ArrayLike,
        sigma: ArrayLike | None = None,
        *,
        turns: ArrayLike | None = None,
        molecule: str | int | None = None,
        whole_curve: bool | None = None,
    ) -> Prediction:
        """Returns the fitted model of one `molecule`, as `FitResult.predict` describes."""
        fit = one_of(self.fits, molecule, "molecule", "molecule=")
        return fit.predict(force, sigma, turns=turns, whole_curve=whole_curve)


@dataclass(frozen=True, eq=False, repr=False)
class ComparisonResult(Comparison, Result):
    """What `twistfit.compare` returns. Read `verdict` and `warnings` before using the values.

    Attributes
    ----------
    control : str
        The name of the condition that the others are compared with.
    conditions : dict
        By name, what `fit(..., each=True)` gives.
    changes : dict
        By condition and parameter, the `value`, `total_error`, `total95`, `stderr`, `systematic`,
        `n` and `significant` of its change; or None if it was not measured. A, C, L and P are
        ratios to the control, D (nm) and turn0 (turns) are differences, and twist is the last in
        degrees per kbp, positive where the helix wound tighter.
    trends : dict or None
        By parameter, the `slope` of its change against the conditions, its `total_error` and
        `total95`, and the unit that it is `per`; or None where no straight line describes the
        changes. For a ratio it is the slope of the logarithm. The whole is None unless three or
        more conditions are numbers.
    pairs : dict
        By condition, whether it was `paired`, and why each bead was `left_out`.
    verdict, warnings
        About the changes. Each condition has its own as well.
    options, settings, inputs
        What is needed to repeat the comparison.
    """

    conditions: Mapping[str, PopulationResult]

    def predict(
        self,
        force: ArrayLike,
        sigma: ArrayLike | None = None,
        *,
        turns: ArrayLike | None = None,
        condition: str | float | None = None,
        molecule: str | int | None = None,
        whole_curve: bool | None = None,
    ) -> Prediction:
        """Returns the fitted model of one `molecule` in one `condition`, as in `FitResult`."""
        population = one_of(self.conditions, condition, "condition", "condition=")
        return population.predict(
            force, sigma, turns=turns, molecule=molecule, whole_curve=whole_curve
        )


def _field_values(result: Fit | Population | Comparison) -> dict[str, Any]:
    """Returns a dataclass's fields by name. Unlike `asdict`, it copies none of them."""
    return {member.name: getattr(result, member.name) for member in fields(result)}


def fit_result(fit: Fit, provenance: Provenance) -> FitResult:
    """Returns a fit with the members that show and save it."""
    return FitResult(**_field_values(fit), _provenance=provenance)


def population_result(population: Population, provenance: Provenance) -> PopulationResult:
    """Returns a population, and each of its fits, with the members that show and save it."""
    as_part = provenance._replace(is_part=True)

    def as_results(fits: Mapping[str, Fit]) -> dict[str, FitResult]:
        return {name: fit_result(fit, as_part) for name, fit in fits.items()}

    nicked = population.nicked
    if nicked is not None:
        nicked = replace(nicked, fits=as_results(nicked.fits))
    population = replace(population, fits=as_results(population.fits), nicked=nicked)
    return PopulationResult(**_field_values(population), _provenance=provenance)


def comparison_result(comparison: Comparison, provenance: Provenance) -> ComparisonResult:
    """Returns a comparison, and each of its conditions, with the members that show and save it."""
    as_part = provenance._replace(is_part=True)
    conditions = {
        name: population_result(population, as_part)
        for name, population in comparison.conditions.items()
    }
    comparison = replace(comparison, conditions=conditions)
    return ComparisonResult(**_field_values(comparison), _provenance=provenance)
