"""What a report shows of a fit besides its parameters. The larger parts are made on demand."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...curves.grouping import group_members
from ...diagnostics.verdict import Trusted
from ...errors import Notice
from ...fitting.curve_effects import CURVATURE, OFFSET, TILT
from ...fitting.estimate import Estimate
from ...fitting.problem import ABSOLUTE, CUTS, RELATIVE, Problem
from ...fitting.variances import BetweenCurves, between_curves
from ...measurements.dataset import OBSERVABLES
from ...measurements.records import Columns
from ...settings.fitted import FittedMolecule
from ...theory.terms import Index
from ...uncertainty.assessment import FittedStiffness
from ...uncertainty.maxwell import Maxwell
from ...uncertainty.sources import SOURCES
from ...uncertainty.systematics import Systematic
from .curves import MeasuredCurve, curve_columns, marko_columns, measure_curves
from .lines import FitOverlay, line_columns, overlay
from .marko_siggia import marko_siggia_A
from .molecules import counted_sigma, counted_turns, fitted_molecules, has_length, has_sigma
from .panels import Panel, panels, recorded_predictions, shown_predictions, stretching_panel


class Resampling(NamedTuple):
    """How many resamples a bootstrap drew, and how many of their fits failed."""

    resamples: int
    failed: int


@dataclass(frozen=True, eq=False)
class Details:
    """The private part of a fit's result.

    Attributes:
        estimate: the fit itself, for further studies. Reports use the other members.
        shifts: the systematic errors, by their source.
        on_trust: what the data could not check and the user did not state.
        from_priors: by parameter, the part of its error that priors cause.
        C_by_observable: the C in nm that each kind of measurement gives alone.
        C_lab: the C in nm that --config lab gives, if the fit was checked against that.
        misfit: the warning that says that the model misses the data, if it does.
        maxwell: the measured torque over that which the extension implies.
    """

    estimate: Estimate
    shifts: Mapping[str, Systematic]
    on_trust: tuple[Trusted, ...]
    from_priors: Mapping[str, float]
    C_by_observable: Mapping[str, FittedStiffness]
    C_lab: FittedStiffness | None
    bootstrap: Resampling | None
    misfit: Notice | None
    maxwell: Maxwell | None

    @property
    def problem(self) -> Problem:
        """What was fitted: the settings, the molecules, their Datasets and the points."""
        return self.estimate.problem

    @property
    def source_labels(self) -> dict[str, str]:
        """A short heading for each systematic error, with its size, by its source."""
        return {
            name: f"{source.label} {source.size}".strip() for name, source in self.shifts.items()
        }

    def cure_of(self, source: str) -> str:
        """Returns what would shrink the systematic error from this source, in words."""
        return SOURCES[source].cure(self.estimate)

    @property
    def reversed_molecules(self) -> list[str]:
        """The molecules whose turns were counted the other way round."""
        signs = zip(self.problem.molecules, self.problem.senses, strict=True)
        return [name for name, sign in signs if sign < 0]

    @property
    def between_curves(self) -> BetweenCurves:
        """How far whole curves scatter in height, force and torque."""
        return between_curves(self.problem, self.estimate.solution.levels)

    @property
    def relative_scatter(self) -> float | None:
        """The standard deviation in z/L of the curves' heights, for a mixed model of z/L alone."""
        problem = self.problem
        kind = problem.points.kind
        if problem.curve_scatter is None or (kind == ABSOLUTE).any() or RELATIVE not in kind:
            return None
        starting_values = problem.curve_scatter[problem.points.dataset[kind == RELATIVE], 0]
        return float(starting_values.mean() * self.estimate.solution.levels.between[OFFSET])

    @property
    def shape_scatter(self) -> tuple[float, float]:
        """The scatter between curves in their tilt, in nm, and in the C that they show."""
        starting_values = self.problem.curve_scatter
        if starting_values is None or not starting_values[:, [TILT, CURVATURE]].any():
            return 0.0, 0.0
        errors = self.problem.settings.errors
        between = self.estimate.solution.levels.between
        return errors.curve_tilt * between[TILT], errors.curve_C * between[CURVATURE]

    @property
    def scatter_is_measured(self) -> bool:
        """Whether there were enough curves to outweigh the starting values of that scatter."""
        return bool(self.estimate.solution.levels.measured.any())

    def panels(self, used_only: bool = False) -> list[Panel]:
        """Returns the panels of the figure. With `used_only`, unused points have no residual."""
        fit = self.estimate
        if used_only:
            return panels(fit, np.where(fit.model.cut == 0, fit.model.predicted, np.nan))
        return panels(fit, shown_predictions(fit))

    def panel_of_each(self) -> Iterator[tuple[str, Panel]]:
        """Yields each molecule's name and its first panel, which shows extensions if it has any."""
        fit = self.estimate
        molecule = self.problem.points.molecule
        for places in group_members(molecule):
            name = self.problem.molecules[molecule[places[0]]]
            yield name, panels(fit, fit.model.predicted, places)[0]

    def lines(self, panel: Panel) -> FitOverlay:
        """Returns the lines to draw through each series of a panel."""
        return overlay(self.estimate, panel, self.curves)

    def line_columns(self) -> Iterator[Columns]:
        """Yields each line of the figure as a table."""
        for panel in self.panels():
            yield from line_columns(panel, self.lines(panel))

    def stretching(self) -> tuple[Panel, FitOverlay]:
        """Returns the points and the line of a fit without twist, as z/L against force."""
        panel = stretching_panel(self.estimate)
        return panel, self.lines(panel)

    @cached_property
    def curves(self) -> list[MeasuredCurve]:
        """The top, knees, flanks and plateaus of each curve."""
        return measure_curves(self.estimate)

    @cached_property
    def A_marko_siggia(self) -> FittedStiffness | None:
        """The A that the Marko-Siggia formula gives on the untwisted points."""
        return marko_siggia_A(self.estimate)

    @cached_property
    def molecules(self) -> dict[str, FittedMolecule]:
        """Each molecule's rod and readout, by its name."""
        return fitted_molecules(self.estimate)

    def curve_columns(self) -> Columns:
        """Returns the landmarks of each curve as a table, in the file's turns and nm."""
        return curve_columns(self.estimate, self.curves)

    def marko_columns(self) -> Columns:
        """Returns what Marko's model expects of the fitted rod, for the rows of `curve_columns`."""
        return marko_columns(self.estimate, self.curves)

    def cut_counts(self) -> dict[str, int]:
        """Returns how many points were used, and how many each cut removed."""
        counts = np.bincount(self.estimate.model.cut, minlength=len(CUTS) + 1)
        return dict(zip(("used", *CUTS), counts.tolist(), strict=True))

    def worst_points(self, count: int) -> Index:
        """Returns the places of so many used points, with the largest weighted residual first."""
        solution = self.estimate.solution
        return solution.used[np.argsort(-np.abs(solution.noise))[:count]]

    def point_columns(self, which: Index | slice = slice(None)) -> Columns:
        """Returns the table of these points, with values in the unit of their observable."""
        fit = self.estimate
        points = fit.problem.points.take(which)
        predicted = recorded_predictions(fit)[which]
        has_turns = has_length(fit.problem)[points.molecule]
        in_sigma = has_sigma(fit.problem)[points.molecule]
        return {
            "dataset": np.array(self.problem.molecules, dtype=object)[points.molecule],
            "row": np.concatenate([data.row for data in self.problem.datasets])[which],
            "rows": np.concatenate([data.rows for data in self.problem.datasets])[which],
            "force_pN": points.force,
            "sigma": fit.model.sigma[which],
            "observable": np.array(OBSERVABLES, dtype=object)[points.kind],
            "measured": points.measured,
            "predicted": predicted,
            "residual": points.measured - predicted,
            "cut": np.array([None, *CUTS], dtype=object)[fit.model.cut[which]],
            "turns": np.where(has_turns, counted_turns(points, fit.x), np.nan),
            "table_sigma": np.where(in_sigma, counted_sigma(points, fit.x), np.nan),
        }

    def used(self) -> Index:
        """Returns the places of the points that were fitted."""
        return np.flatnonzero(self.estimate.model.cut == 0)
