"""The shipped data, against an independent implementation and against the lmfit script."""

import pandas as pd
import pytest

import twistfit
from benchmarks import peer
from twistfit.settings.shipped import example_paths

# points, A, C, its error, D, L, rms
INDEPENDENT = {
    "default": (32, "51.60", "118.7", 4.1, "-10.6", 15564, "0.0072"),
    "kinks off": (32, "51.65", "119.9", None, "-10.6", 15566, "0.0072"),
    "model closed-form": (28, "51.6", "150", 15, "-7", 15555, "0.0074"),
    "K2 > 2.5": (38, "49.9", "103.7", None, "-41", 15480, "0.0137"),
    "K2 > 3.5": (24, "51.2", "133", 26, "-7", 15620, "0.0078"),
    "K2 > 4": (15, "48.5", "123", 40, "-12", None, "0.0056"),
    "K2 > 4.5": (15, "48.5", "123", 40, "-12", None, "0.0056"),
    "wide denaturation window": (45, "51.2", "117.0", 2.0, "-3", 15570, "0.0073"),
    "C held at 85 nm": (30, "49.7", "85", None, "-9", 15450, "0.0096"),
    "F in place of D": (32, "51.6", "118.7", None, "0", 15560, "0.0072"),
}


def rounds_to(value, text):
    """Returns whether the value is the text, when rounded to as many decimals."""
    return f"{value:.{len(text.partition('.')[2])}f}" == text


def test_check_reproduces_the_independent_fits(run):
    document = run("check --example --json").json
    checks = {check["name"]: check for check in document["checks"]}
    for name, (points, A, C, error, D, L, rms) in INDEPENDENT.items():
        fitted = checks[name]["parameters"]
        assert checks[name]["points_used"] == points, name
        assert rounds_to(checks[name]["rms"], rms), name
        for key, text in {"A": A, "C": C, "D": D}.items():
            assert rounds_to(fitted[key]["value"], text), name
        if error is not None:
            assert fitted["C"]["stderr"] == pytest.approx(error, rel=0.025)
        if L is None:
            assert fitted["L"]["held_because"]
        else:
            assert fitted["L"]["value"] == pytest.approx(L, abs=5)
    assert rounds_to(checks["constant C_eff"]["parameters"]["C"]["value"], "76.6")
    assert rounds_to(checks["F in place of D"]["parameters"]["F"]["value"], "0.99")
    assert "C depends on your choices" in document["verdict"]
    assert "K2 > 2.5" in document["verdict"]


@pytest.mark.parametrize("start", [{"A": 40, "C": 70, "D": 0}, {"A": 60, "C": 140, "D": 67}])
def test_other_starts_give_the_same_answer(example, start):
    other = twistfit.fit(*example_paths(), set=start)
    assert other.points_used == 32
    for name in "ACDL":
        p = example.parameters[name]
        assert other.parameters[name].value == pytest.approx(p.value, abs=0.01 * p.stderr)


def test_values_errors_and_correlations_are_lmfits(example):
    for name, p in peer.fit([pd.read_csv(path) for path in example_paths()]).params.items():
        assert example.parameters[name].value == pytest.approx(p.value, abs=0.01 * p.stderr)
        assert example.parameters[name].stderr == pytest.approx(p.stderr, rel=1e-3)
        assert example.correlations[name] == pytest.approx(p.correl, abs=2e-3)


def test_L_from_the_untwisted_points_is_their_own_and_its_error_reaches_C(write):
    result = twistfit.fit(
        *example_paths(), config=write('[fit]\nlength_from = "untwisted"', "c.toml")
    )
    flat = [pd.read_csv(path).query("sigma == 0") for path in example_paths()]
    alone = twistfit.fit(*flat).parameters["L"]
    assert result.parameters["L"].value == pytest.approx(alone.value, abs=1)
    with_exact_L = twistfit.fit(*example_paths(), fix={"L": alone.value})
    assert result.parameters["C"].stderr > with_exact_L.parameters["C"].stderr


def test_a_cycle_keeps_the_common_points_and_says_so():
    result = twistfit.fit(*example_paths(), fix="C=85")
    assert "selection-cycle" in {notice.code for notice in result.warnings}
    assert result.converged
    assert result.points.cut.isna().sum() == result.points_used == result.dof + 3
