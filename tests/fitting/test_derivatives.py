"""The analytic Jacobian against finite differences, and the Schur algebra against dense."""

import numpy as np
import pandas as pd
import pytest

from twistfit.fitting import solver
from twistfit.fitting.evaluation import evaluate
from twistfit.fitting.linear import Free, Linear
from twistfit.fitting.start import build_problem
from twistfit.settings import changed, load_settings
from twistfit.studies.loading import load
from twistfit.theory.models import MODELS


@pytest.mark.parametrize("dense_limit", [100, 0])
@pytest.mark.parametrize("kinks", [True, False])
@pytest.mark.parametrize("model", MODELS)
def test_jacobian(model, kinks, dense_limit, monkeypatch):
    monkeypatch.setattr(solver, "_DENSE_PARAMETERS", dense_limit)
    force = [0.4, 0.7, 2.0, 6.0]
    frames = [
        pd.DataFrame(
            {"force_pN": force, "turns": [-6, 8, 12, 3], "extension_nm": 2500.0, "torque_pNnm": 5.0}
        ),
        pd.DataFrame(
            {
                "force_pN": force,
                "sigma": [0.012, -0.01, 0, 0.02],
                "relative_extension": 0.8,
                "ceff_nm": 80.0,
            }
        ),
    ]
    values = {"F": 0.7, "z0": 40, "turn0": 1.5, "scale": 1.02, "L": 3000}
    settings = changed(
        load_settings(), model=model, kinks=kinks, set=values, free=[*values, "gamma"]
    )
    problem = build_problem(load(frames, {})[0], settings)
    x, free, points = problem.start, Free(problem.wanted), problem.points
    calls = solver._Calls(
        solver.Objective(problem, points, np.linspace(1, 2, 16), x), x, free, None
    )
    at = x[free.slots]
    jacobian = calls.jacobian(at)
    assert calls.sparse == (dense_limit == 0)
    jacobian = jacobian.toarray() if calls.sparse else jacobian
    for column, step in enumerate(np.diag(1e-4 * at)):
        slope = (calls.residual(at + step) - calls.residual(at - step)) / (2 * step[column])
        np.testing.assert_allclose(jacobian[:, column], slope, rtol=1e-4, atol=1e-7)
    up, down = (
        evaluate(problem, points._replace(force=points.force * k), x).predicted
        for k in (1.0001, 0.9999)
    )
    np.testing.assert_allclose(
        evaluate(problem, points, x, ["force"]).slopes[:, 0], (up - down) / 2e-4, rtol=1e-4
    )


def test_elimination_by_molecule_is_the_dense_solution():
    random = np.random.default_rng(0)
    mask = np.array([1, 1, 0, 0, 1, 0, 1, 0, 1, 0, 0, 0, 1, 0, 1, 0, 1, 1], dtype=bool)
    free, molecule = Free(mask), np.arange(60) % 3
    slopes, variance, change = (
        random.normal(size=(60, 6)),
        random.uniform(1, 3, 60),
        random.normal(size=(60, 2)),
    )
    dense = np.zeros((60, len(free) + 1))
    dense[np.arange(60)[:, None], free.columns(molecule)] = slopes
    dense = dense[:, :-1]
    inverse, linear = np.linalg.pinv(dense), Linear(slopes, molecule, free)
    covariance = linear.covariance(variance, len(free))
    np.testing.assert_allclose(covariance.leading, inverse * variance @ inverse.T, atol=1e-12)
    np.testing.assert_allclose(covariance.variance, covariance.leading.diagonal())
    np.testing.assert_allclose(linear.response(change), inverse @ change)
    np.testing.assert_allclose(linear.unexplained(change), change - dense @ inverse @ change)
    np.testing.assert_allclose(linear.leverage(), (dense @ inverse).diagonal())
