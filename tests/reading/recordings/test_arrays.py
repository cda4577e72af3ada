"""A Recording from arrays stands wherever a recording's path does."""

import numpy as np
import pytest

import twistfit


@pytest.fixture
def arrays(lab):
    frames, log = lab.frames(), lab.frames(lab.motors)
    positions = 1000 * frames[:, 2:].reshape(len(frames), -1, 3)
    return frames[:, 1] / 1000, log[:, 2], log[:, 3], positions


def test_arrays_give_the_steps_of_the_file_and_are_not_changed(lab, steps, arrays):
    before = arrays[3].copy()
    found = twistfit.read(
        twistfit.Recording(*arrays, names=["a", "b", "c"]), config=lab.config, bp=7900
    )
    assert [data.name for data in found] == ["a", "c"]
    for one, other in zip(found, steps, strict=True):
        np.testing.assert_allclose(one.value, other.value, atol=0.02)
        np.testing.assert_allclose(one.force_pN, other.force_pN, rtol=1e-3)
    np.testing.assert_array_equal(arrays[3], before)


def test_fit_and_calibrate_take_arrays(lab, arrays):
    recording, options = twistfit.Recording(*arrays), {"config": lab.config, "bp": 7900}
    result = twistfit.fit(recording, **options)
    assert abs(result.parameters["C"].value - 100) < 10
    assert result.to_dict()["inputs"][0]["sha256"] is None
    found = [twistfit.calibrate(one, **options)["points"] for one in (recording, lab.path)]
    forces = [[point["force_pN"] for point in points] for points in found]
    np.testing.assert_allclose(*forces, rtol=1e-3)


def test_the_beads_of_two_recordings_get_different_names(lab, arrays):
    two = [twistfit.Recording(*arrays), twistfit.Recording(*arrays)]
    found = twistfit.read(two, config=lab.config, bp=7900)
    assert len({data.name for data in found}) == 4


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"positions_nm": np.ones((2, 5, 3))}, "frames first"),
        ({"turns": np.ones(4)}, "each of the 5 frames"),
        ({"names": ["a", "a"]}, "2 different names"),
        ({"time_s": list("abcde")}, "plain numbers"),
        ({"time_s": [0, 1, 2, 1, 4]}, "frame 4: time runs backwards"),
        ({"turns": np.nan}, "'turns' has no values"),
        ({"magnet_mm": None, "turns": None}, "magnet_mm"),
    ],
)
def test_wrong_arrays_are_refused(changes, words):
    sound = {"time_s": range(5), "magnet_mm": 3, "turns": 0, "positions_nm": np.ones((5, 2, 3))}
    with pytest.raises(twistfit.TwistfitError, match=words):
        twistfit.read(twistfit.Recording(**sound | changes))
