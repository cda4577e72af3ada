"""Each fault of the data draws its warning, and the sound data do not."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import twistfit
from benchmarks import experiments
from twistfit.errors import WARNINGS, Level
from twistfit.settings.shipped import example_paths

ROOT = Path(__file__).parents[2]


def raised(frame, nm, where):
    """Returns the table with the extensions of the rows `where` higher by `nm`."""
    return frame.assign(extension_nm=frame.extension_nm + np.where(where, nm, 0))


def codes(result):
    """Returns the codes of a fit's warnings."""
    return {notice.code for notice in result.warnings}


@pytest.fixture(scope="module")
def sound_fit():
    """The fit of the `hats` without any fault."""
    return twistfit.fit(experiments.hats(0), config="lab")


# For each code, a fit that should draw it. `h` is the table of sound hats.
FAULTS = {
    "chi2": lambda h: twistfit.fit(h.assign(extension_error_nm=4)),
    "trend-force": lambda h: twistfit.fit(raised(h, 40, h.force_pN == 1)),
    "trend-sigma": lambda h: twistfit.fit(raised(h, 60, h.sigma.abs() < 0.002)),
    "misfit": lambda h: twistfit.fit(raised(h, 500, h.force_pN == 2)),
    "large-residuals": lambda h: twistfit.fit(experiments.hats(0, noise=300)),
    "outliers": lambda h: twistfit.fit(raised(h, 120, h.index == 50)),
    "unequal-noise": lambda h: twistfit.fit(experiments.unequal_pair(0)),
    "unusual-value": lambda h: twistfit.fit(h.assign(force_pN=2 * h.force_pN)),
    "off-centre": lambda h: twistfit.fit(h.assign(sigma=h.sigma + 0.002)),
    "nicked": lambda h: twistfit.fit(experiments.hats(0, reach=0).assign(sigma=h.sigma)),
    "at-bound": lambda h: twistfit.fit(
        experiments.hats(0, twistfit.Rod(gamma=np.inf), noise=0), free="gamma", fix="D"
    ),
    "degenerate": lambda h: twistfit.fit(*example_paths(), free="F"),
    "few-points": lambda h: twistfit.fit(h.iloc[::30]),
    "unused-setting": lambda h: twistfit.fit(h, fix="scale=1.1"),
    "preset-disagrees": lambda h: twistfit.fit(ROOT / "data/known/skoruppa2022_extension.csv"),
    "indirect": lambda h: twistfit.fit(ROOT / "data/known/lipfert2011_ceff.csv"),
}


@pytest.mark.parametrize("code", FAULTS)
def test_a_fault_draws_its_warning_and_sound_data_do_not(hats, sound_fit, code):
    assert code in codes(FAULTS[code](hats))
    assert code not in codes(sound_fit)


def test_far_off_centre_is_pointed_out_even_when_nothing_fits():
    frame = experiments.hats(0, reach=0.02, forces=(0.5, 1))
    with pytest.raises(twistfit.TwistfitError, match=r"None of.*off centre.*\+159.*--free turn0"):
        twistfit.fit(frame.assign(sigma=frame.sigma + 0.1), set="L=5400")


def test_disagreeing_observables_widen_the_error(hats):
    stiffer = twistfit.Rod(**vars(experiments.TRUTH) | {"C": 140})
    torque = twistfit.predict(hats.force_pN, hats.sigma, stiffer).torque_pNnm
    result = twistfit.fit(
        hats.assign(torque_pNnm=torque + np.random.default_rng(0).normal(0, 0.5, len(hats)))
    )
    parts = result.to_dict()["C_by_observable"]
    low, high = result.parameters["C"].interval95
    assert low < parts["extension"]["value"] < 112 < 135 < parts["torque"]["value"] < high
    assert "observables-disagree" in codes(result)


def test_cross_check_gives_the_lab_value_and_can_be_turned_off(example, write):
    lab = twistfit.fit(*example_paths(), config="lab").rod.C
    assert example.to_dict()["C_lab"]["value"] == pytest.approx(lab)
    (message,) = (w.message for w in example.warnings if w.code == "preset-disagrees")
    assert all(part in message for part in ("118.7 ± ", f"{lab:.0f} ± ", "--config lab"))
    quiet = twistfit.fit(*example_paths(), config=write("[fit]\ncross_check = false", "c.toml"))
    assert quiet.to_dict()["C_lab"] is None


def test_a_file_per_force_draws_a_warning_and_same_molecule_joins_them(write, hats):
    paths = [
        write(curve.drop(columns="force_pN"), f"b_{force}pN.txt")
        for force, curve in hats.groupby("force_pN")
    ]
    assert "separate-files" in codes(twistfit.fit(paths))
    assert twistfit.fit(paths, same_molecule=True).rod == twistfit.fit(hats).rod


def test_the_same_data_twice_draw_a_warning(write, hats):
    result = twistfit.fit(write(hats, "a.csv"), write(hats, "b.csv"))
    assert "duplicate-input" in codes(result)


def test_a_nicked_tether_in_a_shared_fit_is_named(hats):
    nicked = experiments.hats(1, reach=0).assign(sigma=hats.sigma, molecule="limp")
    result = twistfit.fit(pd.concat([hats.assign(molecule="taut"), nicked]))
    (message,) = (w.message for w in result.warnings if w.code == "nicked")
    assert "limp" in message
    assert "taut" not in message


def test_the_table_of_codes_is_that_of_the_source_and_of_the_docs():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "twistfit").rglob("*.py"))
    in_source = set(re.findall(r'Notice\(\s*"([a-z0-9-]+)"', source))
    assert in_source - {"outlier"} <= WARNINGS.keys()  # that one is a reason to reject a bead
    assert [code for code in WARNINGS if source.count(f'"{code}"') < 2] == []
    page = (ROOT / "docs/warnings.md").read_text("utf-8")
    documented = {}
    for section in page.split("\n## ")[1:]:
        for code in re.findall(r"^\| `([a-z0-9-]+)` \|", section, re.M):
            documented[code] = Level(section.partition(":")[0].lower())
    assert documented == WARNINGS
