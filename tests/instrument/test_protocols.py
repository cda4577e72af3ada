"""The ways in which labs really run their tweezers, each against what was simulated."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import twistfit
from benchmarks.protocols import PROTOCOLS, RIG, stairs
from benchmarks.recordings import protocol_run
from twistfit.inputs.loading import load
from twistfit.instrument.law import law_force
from twistfit.settings import changed, load_settings
from twistfit.simulation.recordings import Leg, simulate_recording

BP = 7900
TO_THE_SURFACE = "down to the surface, beside a short tether"
HATS = replace(RIG, beads=("stuck", "good"), forces=(2, 0.7), turns=(-10, 20), speed=1, dwell=10)
STEPS = replace(RIG, beads=("good", "stuck"), turns=range(-12, 25, 2), dwell=1.5)


def simulated(setup, seed=0):
    """Returns the arguments of a Recording and the truth, at 50 Hz, which is quick."""
    chain = changed(load_settings("lab"), set={"L": 0.338 * BP}).chain()
    run = simulate_recording(chain, replace(setup, rate=50, z_factor=1), seed)
    return (run.time, run.magnet, run.turns, np.concatenate([*run.blocks])), run.truth


@cache
def named(protocol):
    """Returns one of the benchmarks' protocols, as `simulated` does."""
    return simulated(PROTOCOLS[protocol].setup)


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    """Calls a function of twistfit on arrays, with or without the true law in the config."""
    folder = tmp_path_factory.mktemp("rig")
    without_law, with_law = folder / "without_law.toml", folder / "with_law.toml"
    without_law.write_text('extends = "lab"\n[instrument]\nbead_radius = "500nm"\n')
    terms = ", ".join(f"{key} = {value}" for key, value in RIG.law.items())
    with_law.write_text(without_law.read_text() + f"force_law = {{ {terms} }}")

    def call(function, *arrays, law=False, **options):
        config = with_law if law else without_law
        return function(twistfit.Recording(*arrays), config=config, **{"bp": BP} | options)

    return call


def codes(notices):
    return [notice.code for notice in notices]


def force_ratio(point, truth):
    """Returns a calibrated force over the simulated one."""
    factor = truth.factor[int(point["molecule"].removeprefix("bead"))]
    return point["force_pN"] / (factor * RIG.force_at(point["magnet_mm"]))


def test_a_rest_that_is_too_short_gives_no_force(rig):
    arrays, truth = named("rests of 1 s at low force")
    points = rig(twistfit.calibrate, *arrays)["points"]
    assert min(RIG.force_at(point["magnet_mm"]) for point in points) > 0.2
    assert all(0.6 < force_ratio(point, truth) < 1.6 for point in points)


def test_a_bead_that_keeps_still_by_luck_gives_no_force(rig):
    (time, magnet, turns, positions), _ = named("rests of 1 s at low force")
    positions, weakest = positions.copy(), magnet == magnet.max()
    still = np.random.default_rng(0).normal(0, 30, (weakest.sum(), 2))
    positions[weakest, 2, :2] = np.nanmedian(positions[:, 2, :2], axis=0) + still
    points = rig(twistfit.calibrate, time, magnet, turns, positions)["points"]
    assert max(point["magnet_mm"] for point in points) < magnet.max()


def test_rests_of_a_few_relaxation_times_do_not_bias_the_force(rig):
    legs = [Leg(2, 0, 0, 15), *stairs(1, 0.1, 8, 4)]
    arrays, truth = simulated(replace(RIG, legs=legs, beads=("stuck", *["good"] * 24)))
    points = rig(twistfit.calibrate, *arrays)["points"]
    slow = [force_ratio(point, truth) for point in points if point["relaxation_s"] > 0.04]
    assert len(slow) > 50
    assert np.exp(np.mean(np.log(slow))) == pytest.approx(1, abs=0.05)


@pytest.fixture(scope="module")
def calibrated_to_the_surface(rig):
    return rig(twistfit.calibrate, *named(TO_THE_SURFACE)[0])


def test_the_law_stays_positive_down_to_the_surface(calibrated_to_the_surface, tmp_path, run):
    arrays, _ = named(TO_THE_SURFACE)
    found = calibrated_to_the_surface
    force = law_force(found["force_law"], np.linspace(arrays[1].min(), arrays[1].max(), 200))
    assert force.min() > 0 and (np.diff(force) < 0).all()
    table = np.column_stack([*arrays[:3], arrays[3].reshape(len(arrays[0]), -1)])
    beads = [f"{axis}{bead} (nm)" for bead in range(5) for axis in "XYZ"]
    header = ",".join(["Time (s)", "Magnet position (mm)", "Turns", *beads])
    np.savetxt(path := tmp_path / "run.csv", table, "%.8g", ",", header=header, comments="")
    assert run(f"calibrate --bp {BP} --plot", tmp_path / "forces.png", path).status == 0
    assert (tmp_path / "forces.png").stat().st_size > 10_000


def test_a_short_tether_is_named_and_gets_its_own_force(rig, calibrated_to_the_surface):
    arrays, truth = named(TO_THE_SURFACE)
    found = calibrated_to_the_surface
    (message,) = (w["message"] for w in found["warnings"] if w["code"] == "tether-length")
    assert "bead4 is at least" in message and "bead2" not in message
    strong = [p for p in found["points"] if p["molecule"] == "bead4" and p["force_pN"] > 1]
    assert np.mean([force_ratio(point, truth) for point in strong]) == pytest.approx(1, abs=0.12)
    assert rig(twistfit.fit, *arrays, each=True).rejected["bead4"].code == "tether-length"


def test_tethers_that_all_seem_too_long_point_to_the_scale_of_height(rig):
    (*motors, positions), _ = named(TO_THE_SURFACE)
    data = rig(twistfit.read, *motors, positions[:, :4] / [1, 1, 0.85], law=True)
    (notice,) = (n for n in data[0].source.notices if n.code == "tether-length")
    assert notice.level == "fault" and "z_factor" in notice.message and "--bp" in notice.message
    sound = rig(twistfit.read, *motors, positions[:, :4], law=True)
    assert "tether-length" not in codes(sound[0].source.notices)


@pytest.fixture(scope="module")
def steady(rig):
    """The first tether of a force run whose stage is read in every frame."""
    return rig(twistfit.read, *named("force run")[0], law=True)[0]


@pytest.mark.parametrize("phase", [0, 17, 41])
def test_a_polled_stage_gives_the_same_steps(rig, steady, phase):
    (time, magnet, turns, positions), _ = named("force run")
    last_poll = np.maximum((np.arange(len(time)) + phase) // 50 * 50 - phase, 0)
    readings = np.where(last_poll > 0, magnet[last_poll], 0)
    polled = rig(twistfit.read, time, readings, turns, positions, law=True)[0]
    np.testing.assert_allclose(polled.reduction.magnet_mm, steady.reduction.magnet_mm)
    assert (np.abs(polled.value - steady.value) < 2 * steady.error).all()


def test_a_force_ramp_gives_a_stretching_curve(rig):
    found = rig(twistfit.fit, *named("force ramp")[0], law=True, molecule="bead2")
    assert found.points_used > 20
    assert found.parameters["A"].value == pytest.approx(45, rel=0.08)


def test_a_parked_rotor_is_no_twist(rig):
    (time, magnet, turns, positions), _ = named("force run")
    jitter = np.random.default_rng(0).normal(0, 1e-4, len(time))
    at_zero, parked = (
        rig(twistfit.fit, time, magnet, turns + more, positions, law=True, each=True)
        for more in (0, 4 + jitter)
    )
    assert parked.summary["A"]["mean"] == pytest.approx(at_zero.summary["A"]["mean"])
    assert parked.summary["C"]["n"] == 0 and not parked.rejected
    assert "untwisted" in codes(parked.warnings) and "untwisted" not in codes(at_zero.warnings)
    told = rig(twistfit.fit, time, magnet, 4 + jitter, positions, fix={"turn0": 4}, each=True)
    assert "untwisted" not in codes(told.warnings)


def test_a_parked_rotor_beside_a_table_keeps_its_turns(rig):
    (time, magnet, _, positions), _ = named("force run")
    table = rig(twistfit.read, *simulated(HATS)[0], law=True)

    def read(recording, config, **options):
        return load([recording, *table], options, load_settings(config)).datasets

    jitter = np.random.default_rng(0).normal(0, 1e-4, len(time))
    joined = rig(read, time, magnet, 4 + jitter, positions, same_molecule=True)
    assert set(joined[-1].turns) == {4}


def test_a_dip_that_all_beads_share_is_subtracted(rig):
    sound, dipping = (
        rig(twistfit.read, *simulated(replace(HATS, dip=dip))[0], law=True)[0] for dip in (0, 450)
    )
    np.testing.assert_allclose(dipping.turns, sound.turns, atol=0.1)
    assert np.median(np.abs(dipping.value - sound.value)) < 0.5
    assert np.abs(dipping.value - sound.value).max() < 10


def test_tethers_that_do_not_coil_are_nicked(rig):
    found = rig(twistfit.fit, *named("two nicked tethers")[0], each=True)
    assert {name: why.code for name, why in found.rejected.items()} == {
        "bead2": "nicked",
        "bead3": "nicked",
    }


@pytest.mark.parametrize("protocol", ["force run", "one hat, and a stretch off its top"])
def test_the_error_of_a_measured_law_draws_no_warning(rig, protocol):
    found = rig(twistfit.fit, *named(protocol)[0], each=True)
    assert not found.rejected and not found.verdict.against
    low, high = found.summary["A"]["total95"]
    assert low < 45 < high


@pytest.mark.parametrize("seed", [605, 617])
def test_forces_too_low_to_measure_well_reject_no_bead(tmp_path, seed):
    found, rod = protocol_run(tmp_path, PROTOCOLS["rests of 5 s down to 0.04 pN"], seed)
    assert not found.rejected and not found.verdict.against
    assert found.summary["A"]["mean"] == pytest.approx(rod["A"], rel=0.15)


def test_a_reference_that_lifts_is_named_and_left_out_if_there_is_another(rig):
    (*motors, positions), _ = simulated(replace(STEPS, beads=("good", "loose", "stuck")))
    sound, both, alone = (
        rig(twistfit.read, *motors, positions[:, beads], law=True)[0]
        for beads in ([0, 2], [0, 1, 2], [0, 1])
    )
    assert codes(sound.source.notices) == []
    assert np.ptp(both.value - sound.value) < 0.01
    for data, level in ((both, "remark"), (alone, "doubt")):
        (notice,) = data.source.notices
        assert (notice.code, notice.level) == ("reference-moves", level)
        assert "bead1" in notice.message


def test_a_bead_is_used_up_to_its_nick(rig):
    arrays, _ = simulated(replace(STEPS, beads=("nicks", "stuck"), dwell=3))
    found = rig(twistfit.fit, *arrays, law=True, each=True)
    assert "bead-lost" in codes(found.warnings) and not found.rejected
    assert found.fits["bead0"].points_total == pytest.approx(0.6 * 4 * len(STEPS.turns), abs=5)
    assert found.summary["C"]["mean"] == pytest.approx(100, rel=0.12)


@pytest.mark.parametrize("seed", [1101, 1109])
def test_a_nick_is_found_although_it_has_distorted_the_fit(tmp_path, seed):
    found, rod = protocol_run(tmp_path, PROTOCOLS["one bead is nicked at 60% of the run"], seed)
    assert "bead-lost" in codes(found.fits["bead0"].warnings)
    assert pytest.approx(rod["C"], rel=0.1) == found.fits["bead0"].rod.C


def test_a_real_run_gives_its_forces_and_shows_two_nicked_tethers(original, write):
    path = original("cmaddry_run3")
    rig = """
        extends = "lab"
        [instrument]
        columns = { beads = 4, magnet = 2, turns = 3 }
        length_unit = "um"
        pixel_size = "64.6nm"
        turn_unit = "deg"
        frame_rate = 400
        bead_radius = "500nm"
    """
    options = {"config": write(rig, "rig.toml"), "bp": 6200}
    datasets = twistfit.read(path, **options)
    assert "reference: bead0, bead1" in datasets[0].source.understood
    for data in datasets:
        force = data.reduction.measured[:, 1]
        assert force[-1] == pytest.approx(3.03, rel=0.15)
        assert np.abs(np.diff(np.log(force))).max() < np.log(4)
    assert [bool(data.reduction.odd_length) for data in datasets] == [False, True]
    found = twistfit.fit(datasets, config=options["config"], each=True)
    assert codes(found.rejected.values()) == ["nicked", "nicked"]
    assert found.nicked.rejected["bead3"].code == "tether-length"
    assert found.nicked.summary["A"]["mean"] == pytest.approx(45, abs=5)
    curves = found.plot().axes[-1]
    assert (curves.get_xlabel(), len(curves.get_legend().get_texts())) == ("force (pN)", 2)
