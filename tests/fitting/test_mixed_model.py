"""The mixed model against dense matrices, and against data whose scatter is known."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import twistfit
from benchmarks import real_curves
from twistfit.fitting.curve_effects import MODEL_ERROR, CurveEffects
from twistfit.fitting.evaluation import evaluate
from twistfit.fitting.noise import log_softness
from twistfit.studies.result import details_of

MOSCONI = Path(__file__).parents[2] / "data" / "mosconi2009_extension.csv"
NO_PRIORS = {"L": 2670, "kappa": 0, "turn0": 0}
MANY = tuple(np.geomspace(0.45, 5, 16).round(2))


def fit(frame, **options):
    """Returns the fit under `lab`, with the base pairs of the simulated molecule."""
    return twistfit.fit(frame, **{"config": "lab", "bp": real_curves.BP} | options)


def scattered(seed, **scatter):
    """Returns simulated hat curves that scatter as a whole by so much."""
    return real_curves.experiment(seed, real_curves.Scenario(**scatter))[0]


def dense(design, curve):
    """Returns the covariance V = 1 + U U' of all points, as a full matrix."""
    return np.eye(len(curve)) + (design @ design.T) * (curve[:, None] == curve)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, 999), st.sampled_from([1, 3, 40, 200]), st.floats(0.01, 300))
def test_whitening_is_the_inverse_root_of_the_covariance(seed, curves, size):
    random = np.random.default_rng(seed)
    curve, design = random.integers(curves, size=120), size * random.normal(1, 0.3, (120, 2))
    effects, covariance = CurveEffects(design, curve, curves), dense(design, curve)
    root = effects.whiten(np.eye(120))
    assert root == pytest.approx(root.T, abs=1e-8)
    assert root @ covariance @ root == pytest.approx(np.eye(120), abs=1e-5)
    assert effects.precision == pytest.approx(np.linalg.inv(covariance).diagonal(), abs=1e-7)


def dense_problem(result):
    """Returns a fit's solution, and its weighted residuals, slopes and effects, not whitened."""
    solution = details_of(result).estimate.solution
    model = evaluate(solution.problem, solution.points, solution.x, solution.free.names)
    weight = solution.weight
    residual = (solution.points.measured - model.predicted) * weight
    return solution, residual, model.slopes * weight[:, None], solution.effects.design


def test_the_fit_is_generalised_least_squares():
    result = fit(scattered(0, curve_height=4, curve_force=0.02), fix=NO_PRIORS)
    solution, residual, slopes, design = dense_problem(result)
    weight = np.linalg.inv(dense(design, solution.points.curve))
    covariance = np.linalg.inv(slopes.T @ weight @ slopes)
    errors = np.sqrt(covariance.diagonal())
    assert np.abs(covariance @ slopes.T @ weight @ residual / errors).max() < 0.03
    # The model's error weighs the curves, but it is in the budget and not in the statistical error.
    influence = covariance @ slopes.T @ weight
    random = influence @ dense(design[:, :MODEL_ERROR], solution.points.curve) @ influence.T
    stated = [result.parameters[name].stderr for name in solution.free.names]
    assert stated == pytest.approx(np.sqrt(random.diagonal()), rel=0.01)


def test_the_variances_maximise_the_restricted_likelihood():
    result = fit(scattered(1, forces=MANY[::2], curve_height=8, curve_force=0.01), fix=NO_PRIORS)
    solution, residual, slopes, design = dense_problem(result)
    curve, between = solution.points.curve, solution.levels.between[:MODEL_ERROR]
    softness = log_softness(solution.points)
    height = (np.bincount(curve, design[:, 1]) / np.maximum(np.bincount(curve), 1))[curve]
    common = np.column_stack([height, design[:, 1] - height]) / result.between_curves.force

    def deviance(logs):
        """Returns -2 ln of the posterior, at these changes of noise level, power and scatters."""
        noise, factors = np.exp(logs[0] + logs[1] * softness), np.exp(logs[2:])
        total = dense(design * np.append(factors, 1), curve) + np.diag(noise**2 - 1)
        weight = np.linalg.inv(total + common @ common.T)
        normal, pull = slopes.T @ weight @ slopes, slopes.T @ weight @ residual
        chi2 = residual @ weight @ residual - pull @ np.linalg.solve(normal, pull)
        prior = 3 * (2 * np.log(factors * between) + (factors * between) ** -2).sum()
        prior += ((solution.levels.power + logs[1] - 0.75) / 0.4) ** 2
        return chi2 + np.linalg.slogdet(normal)[1] - np.linalg.slogdet(weight)[1] + prior

    steps = 0.12 * np.vstack([np.eye(6), -np.eye(6)])
    assert min(map(deviance, steps)) > deviance(np.zeros(6))


@pytest.mark.parametrize(("height", "force"), [(12, 0.0), (0, 0.06), (0, 0.0)])
def test_many_curves_show_their_scatter(height, force):
    frames = [
        scattered(seed, forces=MANY, curve_height=height, curve_force=force) for seed in range(3)
    ]
    fitted_height, fitted_force, _ = np.median([fit(frame).between_curves for frame in frames], 0)
    if height:
        assert fitted_height == pytest.approx(height, rel=0.3)
    else:
        assert fitted_height < 4
    if force:
        assert fitted_force == pytest.approx(force, rel=0.3)
    else:
        assert fitted_force < 0.03
    if not height and not force:
        assert fitted_height < 2
        assert fitted_force < 0.013


def test_zero_turns_each_effect_off(write):
    frame = scattered(2, curve_height=4, curve_force=0.02)
    for key, has_height, has_force in [("curve_height", False, True), ("curve_force", True, False)]:
        config = write(f'extends = "lab"\n[errors]\n{key} = 0', "c.toml")
        between = fit(frame, config=config).to_dict()["between_curves"]
        assert (between["height_nm"] > 0, between["force"] > 0) == (has_height, has_force)
    assert fit(frame, config="paper", fix="z0=0").between_curves == (0, 0, 0)


def test_a_zero_of_torque_for_each_curve_does_not_move_C():
    frame = real_curves.experiment(0, real_curves.Scenario(reach=(-0.008, 0.012)))[0]
    rod = twistfit.Rod(A=45, C=100, L=2670, omega0=1.77)
    torque = twistfit.predict(frame.force_pN, frame.turns * 10.5 / 7900, rod, config="lab")
    offsets = frame.force_pN.map({0.5: 1.5, 1: -1.0, 2: 0.8, 4: -1.4})
    noise = np.random.default_rng(0).normal(0, 0.1, len(frame))
    frame = frame[["force_pN", "turns"]].assign(torque_pNnm=torque.torque_pNnm + offsets + noise)
    result = fit(frame, fix={"A": 45})
    assert abs(result.rod.C - 100) < 2 * result.parameters["C"].stderr < 4
    assert result.between_curves.torque_pNnm > 0.7
    assert result.verdict.against == []


def test_profile_and_bootstrap_see_the_same_errors(write):
    frame = scattered(3, curve_height=4, curve_force=0.02)
    config = write('extends = "lab"\n[errors]\nresamples = 60', "c.toml")
    plain, profile, bootstrap = (
        np.ptp(fit(frame, config=config, errors=method, fix="P=20").parameters["A"].interval68)
        for method in ("covariance", "profile", "bootstrap")
    )
    assert profile == pytest.approx(plain, rel=0.05)
    assert bootstrap == pytest.approx(plain, rel=0.3)


def test_a_glitch_is_judged_against_its_own_curve():
    frame = scattered(4, forces=MANY[::2], curve_height=12)
    row = frame.query("turns == 2").index[3]
    frame.loc[row, "extension_nm"] += 25
    assert fit(frame).points.query("cut == 'outlier'").row.tolist() == [row + 1]


def test_scatter_that_no_instrument_has_stands_against_the_result():
    frame = scattered(0, forces=MANY[::2], curve_force=0.25)
    assert {"trend-force", "misfit"} & {*fit(frame).verdict.against}


def test_mosconis_curves_give_a_precise_C():
    result = twistfit.fit(MOSCONI, config="lab")
    assert result.parameters["C"].stderr < 4
    assert result.parameters["D"].stderr < 2.5
    assert result.verdict.against == []
