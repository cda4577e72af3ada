"""What `import twistfit` offers."""

import doctest
import json

import numpy as np
import pytest

import twistfit
from twistfit import api


def test_the_public_names_are_these_and_each_is_documented():
    assert twistfit.__all__ == [
        "FitResult",
        "Recording",
        "Rod",
        "TwistfitError",
        "calibrate",
        "ceff",
        "compare",
        "example_path",
        "fit",
        "load",
        "predict",
        "read",
    ]
    assert all(getattr(twistfit, name).__doc__ for name in twistfit.__all__)


def test_the_examples_in_the_docstrings_hold():
    assert doctest.testmod(api) == (0, 2)


def test_paths_datasets_and_frames_give_one_answer(write, hats):
    path = write(hats)
    rods = [vars(twistfit.fit(data).rod) for data in (path, twistfit.read(path), hats)]
    assert rods[0] == rods[1] == rods[2]


def test_a_fitted_rod_predicts_the_fit(hats):
    result = twistfit.fit(hats)
    predicted = twistfit.predict(hats.force_pN, hats.sigma, result.rod).extension_nm
    np.testing.assert_allclose(result.points.predicted, predicted)


def test_arrays_broadcast():
    assert twistfit.predict([[1], [2]], [0, 0.01, 0.02]).valid.shape == (2, 3)
    assert twistfit.ceff([[1], [2]]).shape == (2, 1)


@pytest.mark.parametrize(
    "call",
    [
        lambda: twistfit.Rod(A=-1),
        lambda: twistfit.predict(0),
        lambda: twistfit.predict([1, 2], [0, 0, 0]),
        lambda: twistfit.fit(),
        lambda: twistfit.fit(3),
        lambda: twistfit.ceff("x"),
    ],
)
def test_bad_calls_raise_the_one_error(call):
    with pytest.raises(twistfit.TwistfitError):
        call()


def test_a_misspelt_keyword_is_not_ignored(hats):
    with pytest.raises(TypeError, match="modle"):
        twistfit.fit(hats, modle="exact")


@pytest.mark.parametrize("each", [False, True])
def test_a_document_is_a_copy(hats, each):
    def spoil(value):
        for entry in list(value.values() if isinstance(value, dict) else value):
            if isinstance(entry, dict | list):
                spoil(entry)
        value.clear()

    result = twistfit.fit(hats, each=each, prior="A=48+-5")
    before = json.dumps(result.to_dict())
    spoil(result.to_dict())
    assert json.dumps(result.to_dict()) == before
