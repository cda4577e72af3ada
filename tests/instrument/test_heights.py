"""The height of each step, with drift and lost beads, against what was simulated."""

import numpy as np
import pytest
from scipy.signal import lfilter

import twistfit
from twistfit.instrument.heights import _long_run_variance

ROD = twistfit.Rod(A=45, C=100, D=-12, L=0.338 * 7900, omega0=1.77)


def pulls(lab, data):
    """The crown's heights less the truth, in their own errors, but for a common offset."""
    turns = data.turns - lab.run.truth.turn0[int(data.name[4:])]
    sigma = 2 * np.pi * turns / (ROD.omega0 * ROD.L)
    true = twistfit.predict(lab.true_force(data), sigma, ROD, config="lab")
    miss, error = (data.value - true.extension_nm)[true.valid], data.error[true.valid]
    return (miss - np.average(miss, weights=error**-2)) / error


def test_every_step_is_found(original_lab, steps):
    assert [data.name for data in steps] == ["bead0", "bead2"]
    hat = list(original_lab.setup.turns)
    assert steps[0].turns.tolist() == (hat + hat[::-1]) * 2
    assert steps[0].source.notices == ()
    assert steps[0].reduction.drift_removed


@pytest.mark.parametrize(
    "changes",
    [
        {"radius": 1400, "rate": 100, "dwell": 4, "forces": (0.5, 1)},
        {"speed": 1.0, "dwell": 3, "forces": (0.5, 2)},
        {"glitches": 0.02, "lost_frames": 0.1, "drift": 2, "forces": (0.5, 2)},
    ],
    ids=["slow beads", "steady turning", "poor tracking"],
)
def test_heights_scatter_by_their_errors(record, changes):
    lab = record(**changes, turns=range(-8, 9), beads=("stuck", *["good"] * 4))
    scatter = np.concatenate([pulls(lab, data) for data in lab.read()])
    assert len(scatter) > 70
    assert 0.75 < scatter.std() < 1.25


@pytest.mark.parametrize("correlation", [0, 0.5, 0.8])
def test_the_long_run_variance_of_an_autoregression_is_recovered(correlation):
    kicks = np.random.default_rng(0).standard_normal((700, 600))
    frames = lfilter([1], [1, -correlation], kicks)[:, 200:]  # once the start is forgotten
    usual = np.median(_long_run_variance(frames, 0).reshape(-1, 7), axis=1).mean()
    assert usual == pytest.approx(1 / (1 - correlation) ** 2, rel=0.06)


def test_a_noisy_reference_counts_in_the_errors(lab, steps):
    frames = lab.frames()
    frames[:, 7] += np.random.default_rng(0).normal(0, 0.008, len(frames))
    lab.save(frames)
    noisy = lab.read()[0]
    added = np.var(noisy.value - steps[0].value)
    assert np.median(noisy.error**2 - steps[0].error ** 2) > 0.6 * added


def test_the_drift_is_gone_and_the_references_glitches_stay_out(lab, steps):
    frames = lab.frames()
    frames[:, 4::3] += 0.3 * np.sin(frames[:, [1]] / 2e4)
    frames[::50, 7] += 2
    frames[3000:3100, 5:8] = np.nan
    lab.save(frames)
    change = lab.read()[0].value - steps[0].value
    in_gap = abs(steps[0].row - 3000) < 50
    assert np.ptp(change[~in_gap]) < 0.3
    assert abs(change - np.median(change))[in_gap] < steps[0].error[in_gap]


def test_the_loss_of_one_of_two_references_makes_no_step(lab, steps):
    frames = lab.frames()
    second = frames[:, 5:8] + 7
    lost_at = len(frames) // 2 + 900
    second[lost_at:] = np.nan
    lab.save(np.column_stack([frames, second]))
    found = lab.read()
    assert len(found) == 2 and found[0].reduction.drift_removed
    change = found[0].value - steps[0].value
    after = steps[0].row > lost_at
    assert abs(change[after].mean() - change[~after].mean()) < 0.1
    assert (abs(change - change.mean()) < 0.5 * steps[0].error).all()


@pytest.mark.parametrize("lost_at", [0, 8000])
def test_without_a_reference_drift_stays_in_the_budget(lab, lost_at):
    frames = lab.frames()
    frames[lost_at:, 5:8] = np.nan
    lab.save(frames)
    data = lab.read()[0]
    assert "no-reference" in [notice.code for notice in data.source.notices]
    assert not data.reduction.drift_removed


def test_a_named_reference_is_used_and_a_wrong_name_is_refused(lab, refused):
    frames = lab.frames()
    lab.save(np.column_stack([frames, frames[:, 5:8] + 1]))
    found = twistfit.fit(lab.path, config=lab.config, bp=7900, each=True, reference="bead3")
    assert list(found.fits) == ["bead0", "bead2"] and not (found.rejected or found.failed)
    assert "stuck, and not used: bead1" in found.inputs[0]["understood"]
    assert "or name bead1, bead3" in refused("reduce --reference bead0", *lab.arguments)
    assert "no such bead" in refused("reduce --reference bead9", *lab.arguments)


def test_a_reference_is_found_from_heights_alone(lab, steps):
    frames, log = lab.frames(), lab.frames(lab.motors)
    header = "Time (ms),Magnet Height (mm),Magnet Angle (Turns),Box 0,Box 1,Box 2"
    table = np.column_stack([log[:, 1:], frames[:, 4::3]])
    np.savetxt(lab.path, table, "%.9g", ",", header=header, comments="")
    found = lab.read()
    assert [data.name for data in found] == ["bead0", "bead2"]
    assert np.abs(found[0].value - steps[0].value).max() < 3 * steps[0].error.max()


@pytest.mark.parametrize("fate", ["lost", "stuck", "frozen", "wild"])
def test_a_bead_is_used_up_to_where_it_ends(lab, steps, fate):
    frames = lab.frames()
    end = frames[7000:]
    end[:, 2:5] = {
        "lost": np.nan,
        "stuck": end[:, 5:8] - frames[0, 5:8] + frames[0, 2:5] - [0, 0, 1.5],
        "frozen": frames[6999, 2:5],
        "wild": frames[0, 2:5] + np.random.default_rng(0).normal(0, 2, (len(end), 3)),
    }[fate]
    lab.save(frames)
    datasets = ended, other = lab.read()
    assert 7000 - 500 < ended.row[-1] < 7000 - 100
    assert ended.reduction.ended.startswith("stuck" if fate == "stuck" else "lost")
    np.testing.assert_allclose(ended.value, steps[0].value[: len(ended)], atol=0.01)
    assert len(other) == len(steps[1]) and not other.reduction.ended
    assert lab.force_miss(datasets) < 0.08


def test_a_taut_short_tether_has_not_stuck(record):
    lab = record(bp=1500, forces=(0.5, 10), turns=(0,), dwell=20, rate=200)
    assert [len(data) for data in lab.read(bp=1500)] == [2, 2]


def test_recordings_of_the_same_beads_join(lab, steps, run):
    frames, log = lab.frames(), lab.frames(lab.motors)
    cut = steps[0].row[34] - 40
    for name, rows in (("a", slice(cut)), ("b", slice(cut, None))):
        for end, table in (("", frames[rows]), ("_motors", log[rows])):
            table[:, 1] -= table[0, 1]
            lab.save(table, lab.path.with_name(f"part_{name}{end}.txt"))
    line = "reduce part_*.txt --config run.toml --bp 7900 --json"
    points = [p for p in run(line, "--same-molecule").json["points"] if p["molecule"] == "bead0"]
    np.testing.assert_allclose([p["extension_nm"] for p in points], steps[0].value, atol=1)
    np.testing.assert_allclose([p["force_pN"] for p in points], steps[0].force_pN, rtol=0.005)
    assert np.all(np.diff([p["time_s"] for p in points]) > 0)
    assert len({p["molecule"] for p in run(line).json["points"]}) == 4


def test_molecule_and_where_choose_beads_and_steps(original_lab, steps):
    (data,) = original_lab.read(molecule="bead2", where={"turns": (0, 4), "magnet_mm": (2, 9)})
    chosen = (steps[1].turns >= 0) & (steps[1].turns <= 4) & (steps[1].reduction.magnet_mm > 2)
    assert len(data) == 9
    np.testing.assert_allclose(data.value, steps[1].value[chosen])


def test_a_large_drift_is_sized(record):
    lab = record(beads=("good",) * 3, drift=0)
    assert lab.codes() == ["no-reference"]
    frames = lab.frames()
    frames[:, 4::3] += 0.2 / lab.setup.z_factor * frames[:, [1]] / frames[-1, 1]
    lab.save(frames)
    size = lab.read()[0].source.notices[1].message.partition("drifts by ")[2].split()[0]
    assert float(size) == pytest.approx(200, abs=50)


def test_the_error_bars_can_be_set_aside(original_lab):
    assert original_lab.read(column="extension_error=none")[0].error is None
