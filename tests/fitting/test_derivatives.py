"""The analytic derivatives of a fit, against finite differences."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import experiments
from twistfit.fitting import solver
from twistfit.fitting.evaluation import evaluate
from twistfit.fitting.linear import Free
from twistfit.fitting.problem import slot
from twistfit.fitting.start import build_problem
from twistfit.inputs.loading import load
from twistfit.settings import changed, load_settings
from twistfit.theory.models import MODELS


def problem_with_everything_free(model, kinks):
    """Returns a problem of 16 points, with every observable and every parameter of the crown."""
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
    return build_problem(load(frames, {})[0], settings)


@pytest.mark.parametrize("dense_limit", [100, 0])
@pytest.mark.parametrize("kinks", [True, False])
@pytest.mark.parametrize("model", MODELS)
def test_the_jacobian_agrees_with_finite_differences(model, kinks, dense_limit, monkeypatch):
    monkeypatch.setattr(solver, "_DENSE_PARAMETERS", dense_limit)
    problem = problem_with_everything_free(model, kinks)
    x, free = problem.start, Free(problem.wanted)
    weight = np.linspace(1, 2, 16)
    objective = solver.Objective(problem, problem.points, weight, x, problem.priors, None)
    callbacks = solver._Callbacks(objective, x, free, None)
    values = x[free.slots]

    jacobian = callbacks.jacobian(values)
    assert callbacks.sparse == (dense_limit == 0)
    if callbacks.sparse:
        jacobian = jacobian.toarray()
    for column, step in enumerate(np.diag(1e-4 * values)):
        difference = callbacks.residual(values + step) - callbacks.residual(values - step)
        slope = difference / (2 * step[column])
        np.testing.assert_allclose(jacobian[:, column], slope, rtol=1e-4, atol=1e-7)


@pytest.mark.parametrize("kinks", [True, False])
@pytest.mark.parametrize("model", MODELS)
def test_the_slope_by_log_force_agrees_with_finite_differences(model, kinks):
    problem = problem_with_everything_free(model, kinks)
    x, points = problem.start, problem.points
    force0 = x[slot("force0")]

    def predicted(factor):
        scaled = points._replace(force=(points.force - force0) * factor + force0)
        return evaluate(problem, scaled, x).predicted

    slope = evaluate(problem, points, x, ["force"]).slopes[:, 0]
    np.testing.assert_allclose(slope, (predicted(1.0001) - predicted(0.9999)) / 2e-4, rtol=1e-4)


def assert_slopes(problem, whole):
    """Checks the slope by each parameter that exists against a central difference."""
    points, x = problem.points, problem.start
    names = [name for name in Free(problem.exists).names if not (whole and name == "kappa")]
    slopes = evaluate(problem, points, x, names, whole=whole).slopes
    for name, slope in zip(names, slopes.T, strict=True):
        step = problem.mask_of(name) * 1e-5 * max(abs(x[slot(name)]), 1)
        up, down = (evaluate(problem, points, x + s, whole=whole).predicted for s in (step, -step))
        expected = (up - down) / 2 / step.max()
        np.testing.assert_allclose(slope, expected, rtol=2e-3, atol=2e-5, err_msg=name)


def test_the_slopes_are_right_past_buckling():
    twist = {"force_pN": [0.5, 0.5, 0.5, 2, 2, 0.5], "turns": [-25, 3, 30, 10, 45, 90]}
    frame = pd.DataFrame(twist | {"extension_nm": 2000.0, "torque_pNnm": 5.0})
    settings = changed(load_settings("lab"), set={"L": 2700, "F": 0.5}, fix="kappa=0")
    problem = build_problem(load([frame], {})[0], settings)
    coiled = evaluate(problem, problem.points, problem.start, whole=True).coiled
    assert {0, 1, 2} == set(np.ceil(np.minimum(coiled, 2)))  # the crown, a flank, and past its end
    assert_slopes(problem, whole=True)


def test_the_slopes_are_right_where_the_force_is_fitted_to_the_extension():
    settings = changed(load_settings("lab"), free="force0", set={"L": 16400})
    problem = build_problem(load([experiments.trap_curve(0)], {})[0], settings)
    assert problem.points.compliance.all()
    assert_slopes(problem, whole=False)
