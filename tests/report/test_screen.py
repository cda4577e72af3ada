"""What `fit` prints: short by default, with the answer last and never more certain than it is."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import twistfit
from benchmarks import curves, experiments
from twistfit.errors import Level, Notice, TwistfitError
from twistfit.report import files, fit_tables, outputs, terminal, verdict
from twistfit.studies.result import Parameter, details_of
from twistfit.uncertainty.sources import SOURCES


@pytest.fixture(scope="module")
def three_forces():
    frame = curves.experiment(3)[0].query("force_pN < 3")
    return frame[["force_pN", "turns", "extension_nm"]]


@pytest.fixture(scope="module")
def sound_fit(three_forces):
    return twistfit.fit(three_forces, config="lab")


def test_a_sound_fit_fills_one_screen_and_ends_with_its_answer(run, write, three_forces, sound_fit):
    bp = round(sound_fit.rod.L / 0.338)
    line = f"fit --config lab --bp {bp} {Path(write(three_forces)).name}"
    done = run(line)
    C = run(f"{line} --json").json["parameters"]["C"]
    lines = done.out.splitlines()
    assert done.err == ""
    assert len(lines) <= 40
    assert max(map(len, lines)) <= 80
    assert lines[-3] == "Nothing stands against it."
    assert all(line.startswith("On trust: ") for line in lines[-2:])
    value, error = map(float, re.match(r"Quote: C = (\S+) ± (\S+) nm", lines[-4]).groups())
    assert (value, error) == pytest.approx((C["value"], C["total_error"]), abs=0.5)


def test_details_add_every_table(run, write, three_forces):
    name = Path(write(three_forces)).name
    short = run("fit --config lab", name).out
    full = run("fit --config lab --details", name).out
    for title in (
        "each cut removed",
        "The points",
        "each curve shows",
        "Beside Marko's model",
        "Correlations",
        "68% interval",
        "Errors by source",
    ):
        assert title in full
        assert title not in short
    assert max(map(len, full.splitlines())) <= 80


@pytest.mark.parametrize("count", [3, 6, 14])
def test_many_warnings_still_fit_and_faults_stay_whole(run, capsys, sound_fit, count):
    codes = ["chi2", "trend-force", "trend-sigma", "held", "rows-skipped", "few-points"]
    message = "Something here is not as it should be. " + "Then come its cause and its cure. " * 5
    notices = [Notice(codes[n % 6], message) for n in range(count)]
    notices.append(Notice("misfit", message + "The end."))
    presenter = outputs.presenter_of(replace(sound_fit, warnings=tuple(notices)))
    outputs.show(presenter, details=False, printed=3)
    out, err = capsys.readouterr()
    assert 3 + len((out + err).splitlines()) <= 50
    assert all(notice.code in err for notice in notices)
    assert "The end." in " ".join(err.split())
    assert "Do not quote yet" in out


def test_what_asks_nothing_of_the_user_is_left_to_details(run):
    line = "fit --example --fix C=85"
    brief, whole = run(line).out, run(f"{line} --details").out
    for text in ("Fixed parameters: F = 0", "Remark (selection-cycle)"):
        assert text not in brief
        assert text in whole
    assert "selection-cycle" in [
        notice["code"] for notice in run(f"{line} --json").json["warnings"]
    ]


def test_a_prediction_with_loops_says_so(run):
    assert run("predict --force 1 --config lab").out.startswith("exact model, with loops,")


def test_a_remark_is_no_warning(run):
    done = run("fit --example")
    assert "consistent with zero" in done.out
    assert "consistent with zero" not in done.err
    assert "poorly-determined" not in done.out[done.out.index("C = 119") :]
    assert "poorly-determined" in {w["code"] for w in run("fit --example --json").json["warnings"]}


@pytest.mark.parametrize(
    ("notice", "start", "end"),
    [
        (Notice("poorly-determined", "", Level.REMARK), "Quote", "Nothing stands against it."),
        (Notice("turns-reversed", "", Level.INPUT), "Quote", "Nothing stands against it."),
        (Notice("rows-skipped", ""), "Quote", "read the warnings: rows-skipped."),
        (Notice("chi2", ""), "Quote", "Against it: chi2. The errors may be too small."),
        (Notice("at-bound", ""), "Do not quote yet", "Each warning names its cure."),
    ],
)
def test_the_verdict_follows_the_gravest_warning(example, notice, start, end):
    block = verdict.of_fit(replace(example, warnings=(notice,)))
    assert block.title.startswith(start)
    assert block.notes[0].endswith(end)


def test_a_held_value_is_never_quoted(run, write, hats):
    out = run("fit", write(hats[hats.sigma == 0])).out
    assert re.search(r"Quote: A = [^C]*\nC was held, not measured", out)


def test_the_named_cure_shrinks_the_largest_error():
    def fit(steps, noise, **options):
        frame = experiments.hats(0, noise=noise, steps=steps, config="lab")
        return twistfit.fit(frame, config="lab", fix={"z0": 0}, **options)

    for before, words, after in (
        (fit(11, 20), "from noise", fit(44, 20)),
        (fit(41, 1, force_error=0.3), "more precise calibration", fit(41, 1, force_error=0.05)),
    ):
        assert words in verdict.limit_of_fit(before)[0]
        assert after.parameters["C"].total_error < 0.75 * before.parameters["C"].total_error


@pytest.mark.parametrize(
    ("source", "option", "in_use"),
    [
        ("force", "--force-error", {"force_error": 0.1}),
        ("height", "--z-factor", {"z_factor": 1}),
        ("L", "--bp", {"bp": 16000}),
        ("model", "--config lab", {"config": "lab"}),
        ("z0", "--config lab", {"config": "lab", "bp": 16000}),
    ],
)
def test_a_cure_is_not_shown_to_one_who_uses_it(hats, source, option, in_use):
    before, after = (details_of(twistfit.fit(hats, **given)) for given in ({}, in_use))
    assert option in before.cure_of(source)
    assert option not in after.cure_of(source)


def test_a_narrower_prior_cures_the_error_that_a_prior_causes():
    path = Path(__file__).parents[1] / "cases" / "one_force_turn5.csv"
    wide, narrow = (
        twistfit.fit(path, config="lab", bp=7900, prior={"A": (45, error)}) for error in (12, 2)
    )
    assert "the priors on A" in verdict.limit_of_fit(wide)[0]
    assert narrow.parameters["C"].total_error < 0.75 * wide.parameters["C"].total_error


def test_every_source_of_error_fits_a_line(run, capsys):
    errors = {"systematic": dict.fromkeys(SOURCES, 0.25), "total_error": 0.8}
    turn0 = Parameter(1234.5, 0.0123, "turns", False, assumed=True, **errors)
    labels = dict.fromkeys(SOURCES, "force 12.5%")
    terminal.show(fit_tables.source_blocks({f"turn0[{n}]": turn0 for n in range(9)}, labels))
    assert capsys.readouterr().out.count("0.25") == 9 * len(SOURCES)


def test_a_file_that_cannot_be_written_does_not_cost_the_fit(run, monkeypatch):
    write_csv = files.write_csv

    def full_disk(file, tables):
        if "r.csv" in file.name:
            raise TwistfitError("Cannot write r.csv: no space.")
        write_csv(file, tables)

    monkeypatch.setattr(files, "write_csv", full_disk)
    done = run("fit --example --output o.json --residuals r.csv --curves c.csv")
    assert done.status == 1
    assert "C = 119 ± " in done.out
    assert done.err.splitlines()[-1] == "Error: Cannot write r.csv: no space."
    assert sorted(path.name for path in Path().iterdir()) == ["c.csv", "o.json"]


@pytest.mark.parametrize(
    ("line", "key"),
    [("ceff --force 0.02", "ceff_exact_nm"), ("predict --force 0.5 --sigma 0.025", "torque_pNnm")],
)
def test_a_table_shows_no_value_outside_the_theory_but_json_keeps_it(run, line, key):
    (point,) = run(f"{line} --config lab --json").json["points"]
    assert not point["valid"]
    shown = np.array(re.findall(r"-?\d+\.\d+", run(f"{line} --config lab").out), dtype=float)
    assert np.abs(shown - point[key]).min() > 0.06
