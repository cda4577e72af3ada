"""The result of a fit, as plain data."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from .._version import __version__
from ..errors import Notice
from ..fitting.evaluation import relative_to_length
from ..fitting.problem import ABSOLUTE
from ..measurements.dataset import OBSERVABLES
from ..measurements.records import FORMAT, Columns, records
from ..settings.saved import rod_values
from ..theory.cuts import CUT_NAMES
from ..theory.rod import Rod
from ..theory.terms import Array

if TYPE_CHECKING:
    import pandas as pd

    from ..fitting.estimate import Estimate

Interval = tuple[float | None, float | None]


@dataclass(frozen=True)
class Parameter:
    """One parameter of a fit.

    Attributes:
        value, unit: in pN and nm.
        stderr: the statistical error; None if the parameter was not fitted.
        fixed: it was not fitted.
        held_because: why, where twistfit made that choice.
        interval68, interval95: (low, high), with None for an open end.
        systematic: errors that more points do not shrink, by source.
    """

    value: float
    stderr: float | None
    unit: str
    fixed: bool
    held_because: str | None = None
    interval68: Interval | None = None
    interval95: Interval | None = None
    systematic: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, repr=False)
class FitResult:
    """What `twistfit.fit` returns. Read `warnings` before using the values.

    Attributes:
        model: closed-form, series or exact.
        converged: the optimiser and the selection of points both came to rest.
        parameters: by name; `L[name]` where several molecules have an L.
        correlations: between the fitted parameters.
        chi2: None unless the data have error bars.
        dof: points less parameters, both counted on the crown of the curves.
        rms: of the extension residuals used, in z/L.
        warnings: each has a stable `code` and a `message`.
        settings, inputs: what is needed to repeat the fit.
    """

    model: str
    converged: bool
    parameters: Mapping[str, Parameter]
    correlations: Mapping[str, Mapping[str, float]]
    chi2: float | None
    dof: int
    points_used: int
    points_total: int
    rms: float | None
    warnings: tuple[Notice, ...]
    settings: Mapping[str, Any]
    inputs: tuple[Mapping[str, Any], ...]
    _fit: "Estimate"
    _extras: Mapping[str, Any]  # the JSON keys that only some fits have a value for

    @property
    def rod(self) -> Rod:
        """The fitted rod, for `predict` and `ceff`. Of several lengths it takes the median."""
        return Rod(**rod_values({name: p.value for name, p in self.parameters.items()}))

    @property
    def points(self) -> "pd.DataFrame":
        """One row per point, with its prediction, its residual, and the cut that removed it."""
        import pandas as pd

        return pd.DataFrame(point_columns(self))

    def to_dict(self) -> dict[str, Any]:
        """The document that `twistfit fit --json` prints."""
        return document(self) | {"points": list(records(point_columns(self)))}

    def __repr__(self) -> str:
        shown = [
            f"{name} = {p.value:.5g} +/- {p.stderr:.2g}"
            for name, p in self.parameters.items()
            if not p.fixed
        ]
        codes = [notice.code for notice in self.warnings]
        return f"<FitResult {', '.join(shown[:6])}; warnings {codes}>"


def parameters_document(parameters: Mapping[str, Parameter]) -> dict[str, Any]:
    """JSON has no infinity, so an inextensible rod's gamma is null."""
    return {
        name: vars(p)
        | {
            "value": p.value if math.isfinite(p.value) else None,
            "interval68": p.interval68 and list(p.interval68),
            "interval95": p.interval95 and list(p.interval95),
            "systematic": dict(p.systematic),
        }
        for name, p in parameters.items()
    }


def document(result: FitResult) -> dict[str, Any]:
    """The JSON document without its points."""
    return {
        "format": FORMAT,
        "twistfit": __version__,
        "model": result.model,
        "converged": result.converged,
        "parameters": parameters_document(result.parameters),
        "correlations": {name: dict(row) for name, row in result.correlations.items()},
        "chi2": result.chi2,
        "dof": result.dof,
        "points_used": result.points_used,
        "points_total": result.points_total,
        "rms": result.rms,
        **result._extras,
        "warnings": [dict(vars(notice)) for notice in result.warnings],
        "settings": dict(result.settings),
        "inputs": [dict(entry) for entry in result.inputs],
    }


def shown_predictions(fit: "Estimate") -> Array:
    """Far outside its range the theory gives extensions that no rod has. Those are no value."""
    points = fit.problem.points
    z = relative_to_length(points, fit.x, fit.model.predicted)
    absurd = (
        (points.kind <= ABSOLUTE)
        & (fit.model.cut != 0)
        & ~((z >= 0) & (z < 1.02 + points.force / 500))
    )
    return np.where(absurd, np.nan, fit.model.predicted)


def point_columns(result: FitResult) -> Columns:
    """The points of a fit. Values are in the unit of their observable."""
    fit = result._fit
    problem, points, predicted = fit.problem, fit.problem.points, shown_predictions(fit)
    return {
        "dataset": np.array(problem.molecules, dtype=object)[points.molecule],
        "row": np.concatenate([data.row for data in problem.datasets]),
        "rows": np.concatenate([data.rows for data in problem.datasets]),
        "force_pN": points.force,
        "sigma": fit.model.sigma,
        "observable": np.array(OBSERVABLES, dtype=object)[points.kind],
        "measured": points.measured,
        "predicted": predicted,
        "residual": points.measured - predicted,
        "cut": np.array([None, *CUT_NAMES], dtype=object)[fit.model.cut],
    }
