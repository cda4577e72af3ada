"""Forces against what was simulated, and each warning against its cure."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

import twistfit
from twistfit.instrument.fluctuations import allan_variance
from twistfit.instrument.law import fit_law, law_force

KT = 0.01380649 * 298.15


def blurred(seed, relaxation, frames=20_000, stiffness=5e-4):
    """Returns a column of a bead's positions in a well, each the mean of 40 substeps.

    `relaxation` is in frames. At an extension of 2 um, the force is 1 pN.
    """
    kept = np.exp(-1 / (40 * relaxation))
    kicks = np.random.default_rng(seed).standard_normal(40 * frames)
    path = lfilter([np.sqrt(KT / stiffness * (1 - kept**2))], [1, -kept], kicks)
    return "\n".join(f"{x:.2f}" for x in path.reshape(-1, 40).mean(axis=1))


def test_the_allan_variance_is_the_published_one_without_dead_time():
    frames, relaxation = 2.0 ** np.arange(8), np.array(3.7)
    r = relaxation / frames
    published = 2 * r * (1 + 2 * r * np.exp(-1 / r) - r / 2 * np.exp(-2 / r) - 1.5 * r)
    found = allan_variance(relaxation, np.array(1.0), np.array(1.0), frames)
    np.testing.assert_allclose(found, published, rtol=1e-9)


@pytest.mark.parametrize("relaxation", [0.4, 6])
def test_one_column_is_corrected_for_blur(write, relaxation):
    found = twistfit.calibrate(write(blurred(0, relaxation)), rate=100, extension="2um")
    (point,) = found["points"]
    assert point["force_error_pN"] < 0.04
    assert point["force_pN"] == pytest.approx(1.0, abs=3 * point["force_error_pN"])
    assert point["relaxation_s"] == pytest.approx(relaxation / 100, rel=0.1)


def test_the_error_of_a_force_is_its_scatter(write):
    paths = (write(blurred(seed, 2, frames=1500)) for seed in range(40))
    points = [twistfit.calibrate(path, rate=60, extension=2000)["points"][0] for path in paths]
    pulls = [(point["force_pN"] - 1) / point["force_error_pN"] for point in points]
    assert 0.7 < np.std(pulls) < 1.3 and abs(np.mean(pulls)) < 0.5


def test_one_column_that_is_too_fast_is_refused(write, refused):
    assert "too fast" in refused("calibrate --rate 100 --extension 2um", write(blurred(0, 0.05)))


def test_tweezepys_trace_gives_its_stiffness_and_drag(original):
    options = {"rate": 100, "extension": 1000, "temperature": 296.96}
    found = twistfit.calibrate(original("tweezepy_trace.txt"), **options)
    assert found["points"][0]["stiffness_pN_per_nm"] == pytest.approx(6.22e-4, abs=0.12e-4)
    assert found["beads"][0]["drag_pNs_per_nm"] == pytest.approx(0.977e-5, abs=0.031e-5)


def test_a_law_is_recovered():
    law, magnet = {"F0": 0.05, "A1": 9, "d1": 1.5, "A2": 6, "d2": 0.4}, np.linspace(0, 7, 15)
    found = fit_law(magnet, law_force(law, magnet), np.eye(15) * 0.001**2, magnet[[0, -1]])
    between = np.linspace(0, 7, 50)
    np.testing.assert_allclose(law_force(found, between), law_force(law, between), rtol=0.005)


def test_each_bead_has_its_own_factor(lab, steps):
    for data in steps:
        assert 0.02 < data.reduction.force_error < 0.04
        np.testing.assert_allclose(data.force_pN, lab.true_force(data), rtol=0.04)
    lab.configure(force_from='"law"')
    for data in lab.read():
        np.testing.assert_allclose(data.force_pN, lab.setup.force_at(data.reduction.magnet_mm))
        assert data.reduction.force_error is None


def test_C_is_found_with_nothing_known_of_magnets_or_beads(lab):
    lab.configure(force_law=None, field_axis=None, bead_radius=None)
    assert lab.force_miss(lab.read()) < 0.06
    found = twistfit.fit(lab.path, config=lab.config, bp=7900, each=True)
    assert not found.rejected
    assert not found.verdict.against
    assert found.summary["C"]["mean"] == pytest.approx(100, rel=0.06)
    assert 1 < found.summary["C"]["systematic"]["force_law"] < 5


def test_a_short_exposure_is_allowed_for_if_stated_and_else_widens_the_errors(record):
    lab = record(exposure=0.2, rate=30, dwell=4)
    lab.assert_sound(force_within=0.05)
    lab.configure(exposure=None)
    datasets = lab.read()
    assert lab.force_miss(datasets) > 0.1
    assert any("exposure" in notice.message for notice in datasets[0].source.notices)
    lab.configure(force_law=None)
    for data in lab.read():
        miss = np.log(lab.true_force(data) / data.force_pN)
        assert 0.1 < miss.mean() < 2 * data.reduction.force_error < 5 * miss.mean()
        assert np.ptp(miss) < 2 * np.ptp(data.reduction.force_tilt)


def test_the_range_of_an_unknown_exposure_holds_the_force(original, write):
    path, config = original("emory_force_run.csv"), original("emory_force_run.toml")
    short = write(Path(config).read_text("utf-8") + '\nexposure = "2ms"', "short.toml")
    unknown, known = (twistfit.calibrate(path, config=c, bp=6000) for c in (config, short))
    (message,) = (w["message"] for w in unknown["warnings"] if "exposure" in w["message"])
    low, high = map(float, re.search(r"highest lies from (\S+) to (\S+)", message).groups())
    given, true = unknown["points"][-1], known["points"][-1]["force_pN"]
    assert low == pytest.approx(given["force_pN"], rel=0.02) and true < high < 1.15 * true
    assert true < given["force_pN"] + 2 * given["force_error_pN"]
    assert not any("exposure" in warning["message"] for warning in known["warnings"])


def test_positions_in_pixels_are_named(lab, refused):
    frames = lab.frames()
    frames[:, 2::3] /= 0.01
    frames[:, 3::3] /= 0.01
    lab.save(frames)
    assert "x and y may be in pixels" in refused("reduce", *lab.arguments)
    lab.configure(pixel_size='"10nm"')
    assert lab.force_miss(lab.read()) < 0.05


def test_quarter_turns_exchange_the_axes(record):
    lab = record(turns=(0.25, 0.6), dwell=40, forces=(0.5, 2))
    lab.assert_sound(force_within=0.08)


def test_beads_that_are_too_fast_for_the_camera_get_the_force_of_the_law(record, refused):
    lab = record(rate=10, forces=(4, 8), radius=250)
    data = lab.read()[0]
    (notice,) = data.source.notices
    assert notice.code == "uncalibrated" and "too fast" in notice.message
    assert data.reduction.force_error is None
    assert "too fast" in refused("calibrate", *lab.arguments)
    lab.configure(force_from='"law"')
    assert lab.codes() == []
    lab.configure(force_from='"fluctuations"')
    assert 'force_from = "law"' in refused("fit", *lab.arguments)


def test_measured_forces_need_a_length_from_bp_or_fix(lab, refused):
    assert lab.codes(bp=None) == ["no-zero", "uncalibrated"]
    lab.configure(force_law=None)
    assert "--bp N" in refused("fit", lab.path, "--config", lab.config)
    found = twistfit.calibrate(lab.path, config=lab.config, fix={"L": 2670})
    zeros = [bead["zero_nm"] for bead in found["beads"]]
    np.testing.assert_allclose(zeros, lab.run.truth.zero[[0, 2]], atol=20)


def test_a_config_that_will_not_find_the_zero_draws_a_warning(lab):
    lab.config.write_text(lab.config.read_text().replace('"lab"', '"paper"'))
    assert lab.codes() == ["no-zero"]


def has_warning(data, code, words):
    return any(notice.code == code and words in notice.message for notice in data.source.notices)


def test_a_wrong_field_axis_is_named(lab):
    lab.configure(field_axis='"y"')
    assert has_warning(lab.read()[0], "axes-disagree", 'field_axis = "x"')


def test_a_wrong_radius_shows_in_the_two_axes_and_in_the_drag(lab):
    lab.configure(bead_radius='"1.4um"')
    data = lab.read()[0]
    assert has_warning(data, "axes-disagree", "bead_radius")
    assert has_warning(data, "unusual-drag", "bead_radius")


@pytest.mark.parametrize(
    ("law", "words"),
    [
        ("{ A1 = 18, d1 = 1.5, A2 = 6, d2 = 0.6 }", "times the force"),
        ("{ A1 = 5, d1 = 2.2 }", "shape differs"),
    ],
)
def test_a_wrong_law_is_named_and_cured_by_measured_forces(lab, law, words):
    lab.configure(force_law=law)
    assert has_warning(lab.read()[0], "off-law", words)
    lab.configure(force_from='"fluctuations"')
    lab.assert_sound(force_within=0.06)


def test_one_bead_far_from_the_law_is_named_only_if_it_is_wanted(lab):
    frames = lab.frames()
    odd = frames[:, 2:5].copy()
    odd[:, :2] = frames[:, 5:7] + 0.7 * (odd[:, :2] - frames[:, 5:7])
    lab.save(np.column_stack([frames, odd]))
    (notice,) = lab.read()[0].source.notices
    assert notice.code == "off-law" and "bead3" in notice.message and "bead0" not in notice.message
    assert lab.codes(molecule=["bead0", "bead2"]) == []
