"""--each fits every bead, leaves out the bad ones, and averages the others."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from studies.lab_fits import (
    BP,
    CASES,
    ROD,
    lab_fit,
)

import twistfit
from benchmarks import (
    bad_beads,
    experiments,
)
from benchmarks.imperfect import hat_curves


def test_bad_beads_are_caught_and_good_ones_kept():
    made, left_out, mean = bad_beads.screen(11, 80)
    assert min(made.values()) >= 3
    assert made - left_out == {"good": made["good"]}
    assert mean == pytest.approx(105, rel=0.03)


def test_the_summary_is_of_the_good_beads_unless_all_are_included():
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


def test_each_bead_has_its_own_zero():
    population = lab_fit("beads", bp=BP, each=True, set="ends=1")  # as they were simulated
    A, C, L = (population.summary[name] for name in "ACL")
    assert (A["n"], population.rejected) == (10, {})
    assert abs(A["mean"] - 52) < 1
    assert abs(C["mean"] - 100) < 4
    assert (L["n"], L["assumed"]) == (0, True)
    # A rise that is 1% off moves every A by 2%, however many beads there are.
    assert A["systematic"]["priors"] == pytest.approx(0.02 * 52, rel=0.15)
    joint_A = lab_fit("beads", bp=BP).parameters["A"]
    assert joint_A.systematic["priors"] == pytest.approx(0.02 * 52, rel=0.15)


def test_each_never_counts_a_misfit_or_a_tent():
    tent = pd.read_csv(CASES / "braid.csv").assign(force_pN=3)
    population = twistfit.fit(CASES / "each_counts_misfits.csv", tent, config="lab", each=True)
    reasons = [why.code for why in population.rejected.values()]
    assert reasons == ["misfit", "misfit", "double-tether"]
    assert population.summary["A"]["n"] == 0


def test_each_never_counts_an_absurd_fit_that_misses_its_error_bars():
    frame = hat_curves(replace(ROD, A=20), noise=10).assign(extension_error_nm=1.0)
    assert [why.code for why in lab_fit(frame, bp=BP, each=True).rejected.values()] == ["misfit"]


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
    noise = np.random.default_rng(0).normal(0, 5, len(flat))
    frame.loc[nicked, "extension_nm"] = (flat + noise)[nicked]
    path = write(frame)
    assert "nicked" not in twistfit.fit(path, each=True).verdict.against
    done = run("fit --each --include-all --output fit.json --report r.html", path)
    assert done.status == 0
    verdict = json.loads(Path("fit.json").read_bytes())["verdict"]
    assert (verdict["quotable"], "nicked" in verdict["against"]) == (False, True)
    assert verdict == vars(twistfit.fit(path, each=True, include_all=True).verdict)
    assert "Do not quote yet" in done.out
    assert "Do not quote yet" in Path("r.html").read_text("utf-8")
