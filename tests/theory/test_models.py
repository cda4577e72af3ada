"""The three models against reference values, limits and a dense eigenvalue solver."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import eigh_tridiagonal

import twistfit
from twistfit.theory.exact import eigenvalue
from twistfit.theory.models import MODELS

# From an implementation that shares no code with this one. Torque and K2 have six decimals.
REFERENCE = pd.read_csv(Path(__file__).with_name("predictions.csv"))
SETUP = ["model", "kinks", "A", "C", "D", "L", "temperature_K"]


@pytest.mark.parametrize(("setup", "rows"), list(REFERENCE.groupby(SETUP)))
def test_predictions_match_an_independent_implementation(setup, rows):
    model, kinks, A, C, D, L, temperature = setup
    rod = twistfit.Rod(A=A, C=C, D=D, L=L)
    predicted = twistfit.predict(
        rows.force_pN, rows.sigma, rod, model=model, kinks=bool(kinks), temperature=temperature
    )
    np.testing.assert_allclose(predicted.relative_extension, rows.relative_extension, 0, 1e-7)
    np.testing.assert_allclose(predicted.torque_pNnm, rows.torque_pNnm, 0, 6e-7)
    np.testing.assert_allclose(predicted.K2, rows.K2, 0, 6e-7)


@pytest.mark.parametrize(
    ("model", "ceff"), [("closed-form", 88.766), ("series", 84.677), ("exact", 84.230)]
)
def test_ceff_is_the_slope_of_the_torque(model, ceff):
    assert twistfit.ceff(0.5, model=model) == pytest.approx(ceff, abs=5e-4)
    torque = twistfit.predict(0.5, 1e-6, model=model, kinks=False).torque_pNnm
    assert torque / (0.01380649 * 298.15 * 1.85e-6) == pytest.approx(ceff, abs=5e-4)


@pytest.mark.parametrize(
    ("a", "tau", "eps"),
    [
        (1.2, 0, 0.82028349144),
        (3.57, 1.5, 1.38096039004 + 0.02398064911j),
        (15.5, 4, 3.01204143329 + 0.00276698051j),
        (95, 8, 8.58094562441),
    ],
)
def test_the_eigenvalue_and_its_interpolation_match_known_levels(a, tau, eps):
    a, tau = np.array([a], float), np.array([tau], float)
    assert eigenvalue(a, tau)[0] == pytest.approx(eps, abs=2e-10)
    assert MODELS["exact"].level(a, tau**2 / 4)[0] == pytest.approx(eps.real, abs=1e-9)


def dense_level(a, tau, size=70):
    """Returns the level nearest to K - 1/4, from the full matrix."""
    m = 1j * tau
    j = m + np.arange(size)
    ratio = np.array([m / (m + 1), *(m * m / (j[1:] * (j[1:] + 1)))])
    off = a * (j[1:] ** 2 - m * m) / (j[1:] * np.sqrt(4 * j[1:] ** 2 - 1))
    matrix = (
        np.diag(j * (j + 1) / 2 + tau**2 / 2 + a * (1 - ratio)) + np.diag(off, 1) + np.diag(off, -1)
    )
    levels = np.linalg.eigvals(matrix)
    return levels[np.abs(levels - (np.sqrt(a - tau**2 / 4) - 0.25)).argmin()].real


@given(st.floats(np.log(0.02), np.log(100)), st.floats(0, 0.6))
def test_the_exact_level_matches_a_dense_eigenvalue_solver(log_force, fraction):
    a = 12 * np.exp(log_force)
    level = MODELS["exact"].level(np.array([a]), np.array([fraction * a]))[0]
    assert level == pytest.approx(dense_level(a, 2 * np.sqrt(fraction * a)), abs=1e-8)


@pytest.mark.parametrize("a", [0.05, 0.5, 5, 50, 1200])
def test_exact_without_torque_is_the_worm_like_chain(a):
    n = np.arange(120.0)
    cosine = n[1:] / np.sqrt(4 * n[1:] ** 2 - 1)  # between Legendre polynomials
    state = eigh_tridiagonal(n * (n + 1) / 2, -a * cosine, select="i", select_range=(0, 0))[1][:, 0]
    slack = MODELS["exact"].terms(np.array([a], float), np.zeros(1)).s[0]
    assert 1 - slack == pytest.approx(2 * cosine @ (state[1:] * state[:-1]), abs=1e-8)


def test_series_approaches_exact_at_large_K():
    a = np.array([100.0, 1600.0])
    series, exact = (MODELS[name].terms(a, 0.2 * a) for name in ("series", "exact"))
    for gap in (np.abs(series.s / exact.s - 1), np.abs(series.v / exact.v - 1)):
        assert gap[0] < 5e-3
        assert gap[1] < gap[0] / 10


def test_exact_never_jumps_to_another_level():
    a, y = np.meshgrid(12 * np.geomspace(0.02, 100, 300), np.linspace(0, 0.6, 120))
    level = eigenvalue(a.ravel(), 2 * np.sqrt(a * y).ravel()).real.reshape(a.shape)
    # The next level lies about 2K, and at least 1, above.
    for axis in (0, 1):
        assert np.abs(np.diff(level, 2, axis)).max() < 0.01


@pytest.mark.parametrize("name", MODELS)
@given(st.floats(3, 500), st.floats(0.01, 0.6))
def test_the_derivatives_of_slack_and_writhe_match_finite_differences(name, a, fraction):
    h = 1e-4 * a
    t = fraction * a
    # The point itself, a step either way in a, and a step either way in t.
    terms = MODELS[name].terms(
        a + h * np.array([0, 1, -1, 0, 0]), t + h * np.array([0, 0, 0, 1, -1])
    )
    for value, by_a, by_t in (terms[:3], terms[3:]):
        assert by_a[0] == pytest.approx((value[1] - value[2]) / (2 * h), rel=2e-4)
        assert by_t[0] == pytest.approx((value[3] - value[4]) / (2 * h), rel=2e-4, abs=1e-7)
