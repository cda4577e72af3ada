"""The analytic Jacobian against finite differences, and the Schur algebra against dense."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import experiments
from twistfit.fitting import solver
from twistfit.fitting.evaluation import evaluate
from twistfit.fitting.linear import Free, Linear, prior_rows
from twistfit.fitting.problem import Priors, per_molecule, slot
from twistfit.fitting.start import build_problem
from twistfit.inputs.loading import load
from twistfit.settings import changed, load_settings
from twistfit.settings.parameters import OWN, SHARED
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
    values |= {"force0": 0.05, "torque0": 0.3, "drift": 12, "kappa": 300, "ends": 0.6}
    settings = changed(
        load_settings(),
        model=model,
        kinks=kinks,
        set=values,
        free=[*values, "gamma"],
        reverse_turns=kinks,
        prior=["A=45+-3", "L=3000+-30"],
    )
    problem = build_problem(load(frames, {})[0], settings)
    x, free, points = problem.start, Free(problem.wanted), problem.points
    calls = solver._Calls(
        solver.Objective(problem, points, np.linspace(1, 2, 16), x, problem.priors, None),
        x,
        free,
        None,
    )
    at = x[free.slots]
    jacobian = calls.jacobian(at)
    assert calls.sparse == (dense_limit == 0)
    jacobian = jacobian.toarray() if calls.sparse else jacobian
    for column, step in enumerate(np.diag(1e-4 * at)):
        slope = (calls.residual(at + step) - calls.residual(at - step)) / (2 * step[column])
        np.testing.assert_allclose(jacobian[:, column], slope, rtol=1e-4, atol=1e-7)
    up, down = (
        evaluate(problem, points._replace(force=(points.force - 0.05) * k + 0.05), x).predicted
        for k in (1.0001, 0.9999)
    )
    np.testing.assert_allclose(
        evaluate(problem, points, x, ["force"]).slopes[:, 0], (up - down) / 2e-4, rtol=1e-4
    )


def test_elimination_by_molecule_is_the_dense_solution():
    random = np.random.default_rng(0)
    mask = np.zeros(len(SHARED) + 3 * len(OWN), dtype=bool)
    mask[[slot("A"), slot("C"), slot("gamma"), slot("L", 0), slot("L", 2), slot("turn0", 2)]] = True
    per_molecule(mask, "z0")[:] = True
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


def test_priors_are_rows_of_the_dense_solution():
    random = np.random.default_rng(1)
    mask, weight = (
        np.zeros(len(SHARED) + 2 * len(OWN), dtype=bool),
        np.zeros(len(SHARED) + 2 * len(OWN)),
    )
    mask[[slot("A"), slot("C"), slot("L", 0), slot("L", 1)]] = True
    weight[[slot("C"), slot("L", 1), slot("D")]] = 3, 5, 7
    free, molecule, slopes = Free(mask), np.arange(20) % 2, random.normal(size=(20, 3))
    dense = np.zeros((22, 4))
    dense[np.arange(20)[:, None], free.columns(molecule)] = slopes
    dense[20, 1], dense[21, 3] = 3, 5
    inverse, linear = (
        np.linalg.pinv(dense),
        Linear(slopes, molecule, free, prior_rows(free, Priors(weight, weight))),
    )
    np.testing.assert_allclose(
        linear.covariance(np.ones(20), 4).leading, inverse @ inverse.T, atol=1e-12
    )
    np.testing.assert_allclose(linear.leverage(), (dense @ inverse).diagonal()[:20])
    np.testing.assert_allclose(linear.prior_response[:, 1:], inverse[:, 20:], atol=1e-12)


def assert_slopes(problem, whole):
    points, x = problem.points, problem.start
    names = [name for name in Free(problem.exists).names if not (whole and name == "kappa")]
    slopes = evaluate(problem, points, x, names, whole=whole).slopes
    for name, found in zip(names, slopes.T, strict=True):
        step = problem.only(name) * 1e-5 * max(abs(x[slot(name)]), 1)
        up, down = (evaluate(problem, points, x + s, whole=whole).predicted for s in (step, -step))
        np.testing.assert_allclose(found, (up - down) / 2 / step.max(), 2e-3, 2e-5, err_msg=name)


def test_slopes_past_buckling():
    twist = {"force_pN": [0.5, 0.5, 0.5, 2, 2, 0.5], "turns": [-25, 3, 30, 10, 45, 90]}
    frame = pd.DataFrame(twist | {"extension_nm": 2000.0, "torque_pNnm": 5.0})
    settings = changed(load_settings("lab"), set={"L": 2700, "F": 0.5}, fix="kappa=0")
    problem = build_problem(load([frame], {})[0], settings)
    coiled = evaluate(problem, problem.points, problem.start, whole=True).coiled
    assert {0, 1, 2} == set(np.ceil(np.minimum(coiled, 2)))
    assert_slopes(problem, whole=True)


def test_slopes_where_the_force_is_fitted_to_the_extension():
    settings = changed(load_settings("lab"), free="force0", set={"L": 16400})
    problem = build_problem(load([experiments.trap_curve(0)], {})[0], settings)
    assert problem.points.compliance.all()
    assert_slopes(problem, whole=False)
