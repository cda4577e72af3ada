"""The noise model, against scipy and against noise whose make-up is known."""

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

import twistfit
from benchmarks import experiments
from twistfit.fitting import noise
from twistfit.fitting.start import build_problem
from twistfit.settings import load_settings
from twistfit.studies.result import details_of
from twistfit.uncertainty.allowances import excess_variance


def points_of(steps, forces=experiments.FORCES):
    """Returns the Points of simulated hats, with so many steps of twist at each force."""
    datasets = twistfit.read(experiments.hats(0, steps=steps, forces=forces))
    return build_problem(datasets, load_settings()).points


def excess_of(points, residual):
    """Returns the Excess that these weighted residuals show, with no leverage."""
    levels = noise.Levels(np.ones(3), np.full(3, np.inf))
    return excess_variance(points, residual, np.zeros(points.size), levels)


@pytest.mark.parametrize("size", [3, 5, 30])
def test_unequal_noise_is_bartletts_test(size):
    base = np.random.default_rng(0).standard_normal(size)
    verdicts = []
    for ratio in np.geomspace(1.5, 60, 120):
        groups = [base, base, ratio * base]
        squares = np.array([group.var() * size for group in groups])
        verdicts.append(noise.variances_differ(squares, np.full(3, size - 1.0)))
        assert verdicts[-1] == (stats.bartlett(*groups).pvalue < noise.RARE)
    assert set(verdicts) == {True, False}


def test_each_force_gets_its_own_noise_only_if_they_differ():
    points = points_of(45)
    white = np.random.default_rng(0).standard_normal(points.size)
    assert (excess_of(points, white).variance == 1).all()
    residual = 3 * white / points.force**0.5
    excess_by_force = excess_of(points, residual).variance[::45]
    mean_square = (residual**2).reshape(4, 45).mean(axis=1)
    assert excess_by_force == pytest.approx(mean_square / mean_square.mean(), abs=0.06)


@pytest.mark.parametrize(("slow", "memory"), [(1.0, 5), (0.2, 100)])
def test_correlation_is_found_even_under_fast_noise(slow, memory):
    points = points_of(100_000, (1.0,))
    random = np.random.default_rng(0)
    alike = np.exp(-1 / memory)  # the correlation of neighbours in the drift, an AR(1) process
    drift = lfilter([np.sqrt(1 - alike**2)], [1, -alike], random.standard_normal(points.size))
    residual = slow * drift + np.sqrt(1 - slow**2) * random.standard_normal(points.size)
    true = 1 + slow**2 * 2 * alike / (1 - alike)
    assert excess_of(points, residual).shared[0] == pytest.approx(true, rel=0.3)


def test_degrees_of_freedom_are_those_of_the_forces_that_count():
    points = points_of(100)
    variance = np.repeat([3.0, 1, 1, 1], 100)
    excess = noise.Excess(variance, np.full(400, 10.0), np.full(400, 0.1), {})
    influence = 1e-3 * np.column_stack(
        [points.force == 1, variance**-0.5, 2.0 * (points.force > 0.5) + (points.force == 1)]
    )
    # Ten independent points at each force; the third column has variances of 9, 4 and 4.
    assert noise.effective_dof(points, excess, influence**2 * variance[:, None]) == pytest.approx(
        [10, 40, 10 * 17**2 / 113]
    )


def test_a_stretching_curve_pools_its_error_bars_with_neighbouring_forces():
    force = np.geomspace(0.3, 30, 30)
    better, dof = noise.moderated_errors(
        force, np.full(30, 2.0), np.where(np.arange(30) < 28, 3.0, 1)
    )
    assert dof.tolist() == [20] * 10 + [36] * 18 + [np.inf] * 2
    assert better == pytest.approx(2, rel=1e-3)


@pytest.mark.parametrize("config", ["paper", "lab"])
def test_each_observable_has_its_own_level_and_a_small_molecule_borrows_it(hats, config):
    torque = twistfit.predict(hats.force_pN, hats.sigma, experiments.TRUTH).torque_pNnm
    frame = hats.assign(torque_pNnm=torque + np.random.default_rng(1).normal(0, 0.5, len(hats)))
    small = experiments.hats(1, noise=1, steps=3).iloc[1::2]
    fit = twistfit.fit(frame, small, config=config, model="series", set="omega0=1.85")
    levels = details_of(fit).estimate.solution.levels.level
    assert levels[[0, 1, 3]] == pytest.approx(
        [10 / 5400, (frame.torque_pNnm - torque).std(), 10 / 5400], rel=0.12
    )
