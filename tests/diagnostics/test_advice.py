"""A cure that a message names works, and is not named for a fault that only looks alike."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import twistfit
from benchmarks import experiments
from benchmarks.imperfect import hat_curves
from twistfit.diagnostics import causes
from twistfit.errors import WARNINGS, Level
from twistfit.fitting.problem import slot
from twistfit.settings import load_settings

CASES = Path(__file__).parents[1] / "cases"
ROD = twistfit.Rod(A=45, C=100, D=-12, L=7900 * 0.338, omega0=1.77)
SYMPTOMS = {code for code, level in WARNINGS.items() if level is Level.FAULT}
SYMPTOMS |= {
    "trend-force",
    "trend-sigma",
    "outliers",
    "correlated-residuals",
    "plectoneme-differs",
    "chi2",
}
CURES = ("--free force0", "--force-range 0:30", "--config rna", "--free turn0", "--reverse-turns")


def case(name):
    """Returns a function that reads this table of tests/cases."""
    return lambda: pd.read_csv(CASES / f"{name}.csv")


def overstretched():
    """Returns a stretching curve that goes on to 65 pN."""
    frame = experiments.trap_curve(0, offset=0, noise=0, top=65)
    noise = np.random.default_rng(0).normal(0, 5, len(frame))
    return frame.assign(extension_nm=frame.extension_nm + noise)


def glitch():
    """Returns hats in which one point is 40 nm too low."""
    frame = hat_curves(ROD)
    frame.loc[101, "extension_nm"] -= 40
    return frame


def two_tethers():
    """Returns a curve of two tethers. They share the force, which halves A as an offset does."""
    frame = experiments.trap_curve(0, offset=0, noise=0.002, top=8)
    return frame.assign(force_pN=2 * frame.force_pN)


# For each fault: what makes the data, the options that show it, and the option that cures it.
FAULTS = {
    "force offset": (case("force_offset"), "--config lab", "--free force0"),
    "overstretched": (overstretched, "--config lab", "--force-range 0:30"),
    "RNA": (case("rna"), "--config lab --bp 4200", "--config rna"),
    "RNA under paper": (case("rna"), "--bp 4200", "--config rna"),
    "height under paper": (case("offset"), "--bp 7900", "--config lab"),
    "glitch under paper": (glitch, "--bp 7900", "--config lab"),
    "reversed": (case("reversed"), "--config lab --bp 7900 --no-reverse-turns", "--reverse-turns"),
    "reversed under paper": (case("reversed"), "--bp 7900", "--reverse-turns"),
    "off centre": (lambda: hat_curves(ROD, turn0=7), "--bp 7900", "--free turn0"),
    "off centre at one force": (case("one_force_turn5"), "--bp 7900", "--config lab"),
    "wrong P": (lambda: hat_curves(ROD), "--config lab --bp 7900 --fix P=14", "--fix P=20"),
}


def symptoms(run, line):
    """Returns the symptoms of a fit of data.csv with these options, but for mended glitches."""
    warnings = run("fit data.csv --json", *shlex.split(line)).json["warnings"]
    return [
        w for w in warnings if w["code"] in SYMPTOMS and not w["message"].startswith("Left out")
    ]


@pytest.mark.parametrize("fault", FAULTS)
def test_one_warning_names_the_cure_that_works(run, write, fault):
    make, options, cure = FAULTS[fault]
    write(make())
    (warning,) = symptoms(run, options)
    assert re.search(cure.replace("P=20", "P=(20|19.[5-9])"), warning["message"])
    assert [other for other in CURES if other in warning["message"] and other != cure] == []
    assert symptoms(run, f"{options} {cure}") == []


@pytest.mark.parametrize(
    ("make", "options", "code"),
    [
        (two_tethers, "--config lab", "unusual-value"),
        (case("braid"), "--config lab --force 3", "double-tether"),
        (case("braid"), "--force 3", "double-tether"),
        (case("clean"), "--config lab --bp 12000", "unusual-value"),
        (case("clean"), "--config lab --bp 7900 --prior A=60+-1", "prior-conflict"),
        (case("clean"), "--config lab --bp 7400 --fix z0=0", "prior-conflict"),
    ],
)
def test_a_fault_that_looks_alike_gets_no_such_cure(run, write, make, options, code):
    write(make())
    warnings = symptoms(run, options)
    assert code in {warning["code"] for warning in warnings}
    assert [cure for cure in CURES for warning in warnings if cure in warning["message"]] == []


def test_an_option_that_was_given_wrongly_is_not_advised_again(run, write):
    write(hat_curves(ROD))
    (warning,) = symptoms(run, "--config lab --bp 7900 --reverse-turns")
    assert "Leave out --reverse-turns" in warning["message"]
    (warning,) = symptoms(run, "--config lab --bp 7900 --fix turn0=6")
    assert "Correct --fix turn0" in warning["message"]


@pytest.mark.parametrize(
    ("name", "options", "advice"),
    [
        ("reversed", "--bp 7900 --no-reverse-turns", "Use --reverse-turns."),
        ("offset", "--fix drift=0 --force-error 0.01", "Give --bp N, so that the offset is fitted"),
    ],
)
def test_lab_is_not_advised_to_one_who_uses_it(run, name, options, advice):
    done = run(f"fit {CASES / name}.csv --config lab {options}")
    output = " ".join((done.out + done.err).split())
    assert advice in output
    assert not re.search("--config lab|lab preset", output)


def test_data_that_only_lab_can_fit_say_so(run):
    line = f"fit {CASES / 'one_force_centred.csv'} --free turn0"
    assert "--config lab fits" in run(line).err
    assert run(f"{line} --config lab").status == 0


def test_hats_at_low_force_are_no_tents():
    frame = hat_curves(ROD, forces=(0.2, 0.3, 0.5), noise=10)
    result = twistfit.fit(frame, config="lab", bp=7900)
    assert "double-tether" not in {notice.code for notice in result.warnings}


@pytest.mark.parametrize(
    "make",
    [lambda: experiments.repeated(0, 3), lambda: experiments.traces(0, rows=150)],
    ids=["repeats", "short traces"],
)
def test_paper_warns_of_a_small_sample_and_lab_allows_for_it(make):
    frame = make()
    paper = twistfit.fit(frame, config="paper", set="omega0=1.85")
    lab = twistfit.fit(frame, config="lab", set="omega0=1.85")
    assert "small-sample" in {notice.code for notice in paper.warnings}
    assert "small-sample" not in {notice.code for notice in lab.warnings}
    paper_width = paper.parameters["A"].interval95[1] - paper.rod.A
    lab_width = lab.parameters["A"].interval95[1] - lab.rod.A
    assert lab_width > 1.3 * paper_width


@pytest.mark.parametrize("config", ["paper", "lab"])
def test_two_molecules_that_plainly_differ_draw_a_warning(config):
    pair = [
        experiments.hats(C, twistfit.Rod(C=C, D=-10, L=5400), 3).assign(molecule=str(C))
        for C in (60, 100)
    ]
    assert "molecules-differ" in {w.code for w in twistfit.fit(*pair, config=config).warnings}


def test_the_cross_check_of_very_many_points_takes_a_sample_that_agrees(monkeypatch):
    datasets, settings = twistfit.read(experiments.hats(0, steps=500)), load_settings()
    whole = causes.lab_fit(datasets, settings)
    monkeypatch.setattr(causes, "_MOST_POINTS", 1000)
    sample = causes.lab_fit(datasets, settings)
    assert sample.problem.points.size == pytest.approx(1000, rel=0.1)
    C = slot("C")
    assert abs(sample.x[C] - whole.x[C]) < 3 * sample.stderr[C] < 15
