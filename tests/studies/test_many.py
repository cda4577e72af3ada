"""--each, and the verdict of check."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import twistfit
from benchmarks import bad_beads, experiments


def test_bad_beads_are_caught_and_good_ones_kept():
    made, left_out, mean = bad_beads.screen(11, 80)
    assert min(made.values()) >= 3
    assert made - left_out == {"good": made["good"]}
    assert mean == pytest.approx(105, rel=0.03)


def test_summary_counts_what_it_says():
    frame, kinds = experiments.beads(3, 14, bad=0.3)
    stub = pd.DataFrame({"molecule": ["stub"], "force_pN": 1, "sigma": 0, "extension_nm": 4000})
    population, everyone = (
        twistfit.fit(frame, stub, each=True, include_all=flag) for flag in (False, True)
    )
    good = pd.Series([population.fits[n].rod.C for n, kind in kinds.items() if kind == "good"])
    expected = {"mean": good.mean(), "sd": good.std(), "sem": good.sem(), "n": len(good)}
    assert {key: population.summary["C"][key] for key in expected} == pytest.approx(expected)
    assert "only one point" in population.failed["stub"]
    assert everyone.summary["L"]["n"] == len(everyone.fits) > len(good)
    assert everyone.rejected == population.rejected


def test_molecules_that_agree_by_luck_do_not_hide_their_noise(hats):
    twins = [hats.assign(molecule=name) for name in "abcde"]
    pair, five = (twistfit.fit(*twins[:count], each=True) for count in (2, 5))
    (notice,) = (notice for notice in pair.warnings if notice.code == "few-molecules")
    assert pair.summary["C"]["sem"] == 0
    assert f"give {pair.fits['a'].parameters['C'].stderr / 2**0.5:.2g} nm" in notice.message
    assert "few-molecules" not in {notice.code for notice in five.warnings}


def test_jobs_give_the_same_numbers():
    frame = experiments.beads(4, 6, bad=0.3)[0]
    one, two = (
        twistfit.fit(frame, each=True, config="lab", jobs=jobs).to_dict() for jobs in (1, 2)
    )
    assert one == two


def test_an_unreadable_file_is_one_bad_bead(run, write):
    for number in range(2):
        write(experiments.hats(number), f"bead{number}.csv")
    write("", "bead9.csv")
    document = run("fit bead*.csv --each --json").json
    assert [fit["molecule"] for fit in document["fits"]] == ["bead0", "bead1"]
    assert "is empty" in document["failed"][0]["reason"]
    assert run("fit bead9.csv --each").status == 1
    assert run("fit bead0.csv missing.csv --each").status == 2


def test_check_is_calm_where_C_is_stable(run, write):
    path = write(experiments.hats(0, noise=20, forces=(1.5, 2, 3, 4), steps=201, config="lab"))
    document = run("check --config lab --set omega0=1.85 --json", path).json
    assert document["verdict"].startswith("C does not depend")
    assert {"P = 28 nm", "buckling margin 0.8", "without 2 pN"} < {
        c["name"] for c in document["checks"]
    }


def test_check_does_not_hold_an_approximation_against_the_exact_model(run, write):
    path = write(experiments.hats(0, noise=2, steps=21, config="lab"))
    rows = run("check --config lab --set omega0=1.85 --json", path).json["checks"]
    default, rough = (
        next(r for r in rows if r["name"] == n) for n in ("default", "model closed-form")
    )
    assert rough["parameters"]["C"]["value"] > 1.05 * default["parameters"]["C"]["value"]
    assert not rough["moved"]


def test_check_explains_a_variant_that_cannot_be_fitted(run, write):
    path = write(experiments.hats(0, forces=(0.33,)))
    checks = {check["name"]: check for check in run("check --json", path).json["checks"]}
    assert checks["K2 > 4.5"]["error"]
    assert checks["K2 > 4.5"]["points_used"] is None
    assert "without 0.33 pN" not in checks
    assert "no fit" in run("check --plot check.png", path).out


def test_a_remark_does_not_hide_a_warning_of_the_same_code(run):
    run(
        "simulate --force 0.5,1,2 --sigma -0.01:0.01:11 --noise 25 --molecules 6 --set L=2670 "
        "--config lab --output beads.csv"
    )
    done = run("fit beads.csv --config lab --bp 7900 --each")
    assert "is uncertain by more than 20%" in " ".join(done.err.split())
    assert "Nothing stands against it" not in done.out


def test_the_faults_of_every_counted_bead_stand_against_the_mean(run, write):
    frame, _ = experiments.beads(0, 6)
    nicked = frame.molecule.isin(["bead1", "bead2"])
    flat = twistfit.predict(frame.force_pN, 0, experiments.TRUTH).extension_nm
    frame.loc[nicked, "extension_nm"] = (flat + np.random.default_rng(0).normal(0, 5, len(flat)))[
        nicked
    ]
    path = write(frame)
    assert "nicked" not in twistfit.fit(path, each=True).verdict.against
    verdict = run("fit --each --include-all --json", path).json["verdict"]
    assert (verdict["quotable"], "nicked" in verdict["against"]) == (False, True)
    assert verdict == vars(twistfit.fit(path, each=True, include_all=True).verdict)
    assert "Do not quote yet" in run("fit --each --include-all --report r.html", path).out
    assert "Do not quote yet" in Path("r.html").read_text("utf-8")
