"""The result of a fit, as plain data."""

import math
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._version import __version__
from ..diagnostics.verdict import Verdict, judge
from ..errors import Notice
from ..fitting.variances import BetweenCurves
from ..measurements.records import FORMAT, Columns, records
from ..rounding import with_error
from ..settings.parameters import split_name
from ..settings.rod import Rod, rod_of
from ..theory.rod import turns_per_sigma
from ..uncertainty.assessment import FittedStiffness
from ..uncertainty.maxwell import Maxwell
from ..uncertainty.total import Interval
from .views.details import Details, Resampling

_MOST_IN_REPR = 6  # parameters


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
        prior: the `value` and `error` that the fit took as known beforehand, if any.
        assumed: the data did not improve on that prior, so this is no measurement.
        total_error, total95: statistical and systematic errors together; quote these.
    """

    value: float
    stderr: float | None
    unit: str
    fixed: bool
    held_because: str | None = None
    interval68: Interval | None = None
    interval95: Interval | None = None
    systematic: Mapping[str, float] = field(default_factory=dict)
    prior: Mapping[str, float] | None = None
    assumed: bool = False
    total_error: float | None = None
    total95: Interval | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """One fit as plain data. `twistfit.FitResult` adds what shows it, and describes the fields."""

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
    _details: Details

    @property
    def verdict(self) -> Verdict:
        """Whether A and C can be quoted, what stands against them, and what was taken on trust."""
        measured = any(is_measured(self.parameters[name]) for name in ("A", "C"))
        return judge(self.warnings, measured, self._details.on_trust)

    @property
    def between_curves(self) -> BetweenCurves:
        """How far whole curves scatter, as `height_nm`, `force` (a fraction) and `torque_pNnm`."""
        return self._details.between_curves

    @property
    def A_marko_siggia(self) -> FittedStiffness | None:
        """The `value` and `stderr` of A in nm by the widely used Marko-Siggia formula."""
        return self._details.A_marko_siggia

    @property
    def maxwell(self) -> Maxwell | None:
        """Measured torque over what the extension implies, as `ratio` and `error`."""
        return self._details.maxwell

    @property
    def rod(self) -> Rod:
        """The fitted rod, for `predict` and `ceff`. Of several lengths it takes the median."""
        return rod_of({name: p.value for name, p in self.parameters.items()})

    def to_dict(self) -> dict[str, Any]:
        """Returns the document that `twistfit fit --json` prints."""
        return fit_document(self) | {"points": list(records(self._details.point_columns()))}

    def __repr__(self) -> str:
        values = []
        for name, p in as_measured(self).items():
            if not p.fixed:
                text = f"{name} = {with_error(p.value, p.total_error)} {p.unit}".strip()
                values.append(f"{text} (assumed)" if p.assumed else text)
        return repr_of(self, values[:_MOST_IN_REPR], self.warnings)


def details_of(result: Fit) -> Details:
    """Returns what reports show of a fit beyond its public attributes."""
    return result._details


def is_measured(parameter: Parameter) -> bool:
    """Whether the data gave a parameter: it was fitted, and is more than its prior."""
    return not (parameter.fixed or parameter.assumed)


def repr_of(result: object, values: Sequence[str], warnings: Sequence[Notice]) -> str:
    """Returns the repr of a result: its values with their total errors, and its warnings' codes."""
    stated = f"{', '.join(values).replace('±', '+/-')} (total errors)" if values else "no value"
    return f"<{type(result).__name__}: {stated}; warnings {[notice.code for notice in warnings]}>"


def in_other_unit(p: Parameter, factor: float, unit: str) -> Parameter:
    """Returns the parameter with its value and errors multiplied by a positive factor."""

    def times(value: float | None) -> float | None:
        return None if value is None else factor * value

    def interval(ends: Interval | None) -> Interval | None:
        return None if ends is None else (times(ends[0]), times(ends[1]))

    prior = None if p.prior is None else {key: factor * value for key, value in p.prior.items()}
    return replace(
        p,
        value=factor * p.value,
        unit=unit,
        stderr=times(p.stderr),
        total_error=times(p.total_error),
        interval68=interval(p.interval68),
        interval95=interval(p.interval95),
        total95=interval(p.total95),
        systematic={source: factor * error for source, error in p.systematic.items()},
        prior=prior,
    )


def as_measured(result: Fit) -> dict[str, Parameter]:
    """Returns the parameters to show. Where no length is known, none is shown or implied.

    The zero of turns is then a sigma. L stays only if the finite-length term makes use of it.
    """
    parameters = dict(result.parameters)
    if not result._details.problem.length_unknown:
        return parameters
    sigma_per_turn = 1 / turns_per_sigma(parameters["omega0"].value, parameters["L"].value)
    for name, p in result.parameters.items():
        if split_name(name).base == "turn0":
            parameters[name] = in_other_unit(p, sigma_per_turn, "as σ")
    if not parameters["ends"].value:
        del parameters["L"]
    return parameters


def stretch_per_turn(result: Fit) -> Parameter | None:
    """Returns D as the length that a turn of overwinding adds, in nm per turn.

    It is None unless D was fitted and the rod can stretch.
    """
    D, gamma = result.parameters["D"], result.parameters["gamma"]
    if D.stderr is None or not math.isfinite(gamma.value):
        return None
    # The twist-stretch term of z/L is -kT D omega0^2 sigma / gamma, so the factor is negative.
    omega0 = result.parameters["omega0"].value
    factor = -2 * math.pi * result._details.problem.settings.kT * omega0 / gamma.value
    value = factor * D.value

    # The error of the ratio D / gamma, to first order and in the unit of D.
    from_gamma = D.value * (gamma.stderr or 0.0) / gamma.value
    correlation = result.correlations.get("D", {}).get("gamma", 0.0)
    variance = D.stderr**2 + from_gamma**2 - 2 * correlation * D.stderr * from_gamma
    stderr = -factor * math.sqrt(max(variance, 0.0))
    systematic = {source: -factor * error for source, error in D.systematic.items()}

    def converted(ends: Interval | None) -> Interval | None:
        """Returns an interval of D in nm per turn. The negative factor swaps its ends."""
        if ends is None or not D.stderr:
            return None
        high, low = (
            None if end is None else value - (end - D.value) * stderr / D.stderr for end in ends
        )
        return low, high

    return Parameter(
        value=value,
        stderr=stderr,
        unit="nm/turn",
        fixed=False,
        interval68=converted(D.interval68),
        interval95=converted(D.interval95),
        systematic=systematic,
        assumed=D.assumed,
        total_error=math.hypot(stderr, *systematic.values()),
        total95=converted(D.total95),
    )


def parameter_columns(result: Fit) -> Columns:
    """Returns a table with a row for each parameter. One that was held has no errors."""
    by_name = as_measured(result)
    parameters = list(by_name.values())
    low, high = np.array([p.total95 or (None, None) for p in parameters], dtype=float).T
    return {
        "parameter": np.array(list(by_name), dtype=object),
        "value": np.array([p.value for p in parameters]),
        "unit": np.array([p.unit for p in parameters], dtype=object),
        "total_error": np.array([p.total_error for p in parameters], dtype=float),
        "total95_low": low,
        "total95_high": high,
        "stderr": np.array([p.stderr for p in parameters], dtype=float),
        "fixed": np.array([p.fixed for p in parameters]),
        "assumed": np.array([p.assumed for p in parameters]),
    }


def _as_list(interval: Interval | None) -> list[float | None] | None:
    return None if interval is None else list(interval)


def _as_dict(fields: FittedStiffness | Maxwell | Resampling | None) -> dict[str, Any] | None:
    return None if fields is None else fields._asdict()


def parameters_document(parameters: Mapping[str, Parameter]) -> dict[str, Any]:
    """Returns the parameters as JSON holds them, by name.

    JSON has no infinity, so an inextensible rod's gamma is null.
    """
    return {
        name: {
            **vars(p),
            "value": p.value if math.isfinite(p.value) else None,
            "interval68": _as_list(p.interval68),
            "interval95": _as_list(p.interval95),
            "systematic": dict(p.systematic),
            "prior": None if p.prior is None else dict(p.prior),
            "total95": _as_list(p.total95),
        }
        for name, p in parameters.items()
    }


def _stretch_document(result: Fit) -> dict[str, Any] | None:
    """Returns `stretch_per_turn` as JSON holds it."""
    stretch = stretch_per_turn(result)
    if stretch is None:
        return None
    return {"value": stretch.value, "stderr": stretch.stderr, "total_error": stretch.total_error}


def fit_document(result: Fit) -> dict[str, Any]:
    """Returns what `twistfit fit --json` prints, without its points."""
    details = result._details
    C_by_observable = {name: C._asdict() for name, C in details.C_by_observable.items()}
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
        "C_by_observable": C_by_observable or None,
        "C_lab": _as_dict(details.C_lab),
        "A_marko_siggia": _as_dict(details.A_marko_siggia),
        "between_curves": details.between_curves._asdict(),
        "maxwell": _as_dict(details.maxwell),
        "bootstrap": _as_dict(details.bootstrap),
        "D_nm_per_turn": _stretch_document(result),
        "curves": list(records(details.curve_columns())),
        "molecules": {name: molecule.to_dict() for name, molecule in details.molecules.items()},
        "verdict": result.verdict.to_dict(),
        "warnings": [notice.to_dict() for notice in result.warnings],
        "settings": deepcopy(dict(result.settings)),
        "inputs": [deepcopy(dict(entry)) for entry in result.inputs],
    }
