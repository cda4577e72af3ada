"""The commands as a user calls them."""

import csv
import io
import json
from pathlib import Path

import pytest

from twistfit import __version__

SAVED = Path(__file__).parents[1] / "release" / "format_1" / "example.json"


def test_the_example_prints_the_papers_fit_within_80_columns(run):
    done = run("fit --example")
    assert done.status == 0
    for part in (
        "32 of 101",
        "51.6 ± 1.0",
        "118.7 ± 4.",
        "-11 ± 15",
        "15.56 ± 0.08",
        "C·kT",
        "largest error",
    ):
        assert part in done.out
    assert "Warning" in done.err
    assert "Warning" not in done.out
    assert max(map(len, (done.out + done.err).splitlines())) <= 80


def test_json_has_the_promised_shape(run):
    document = run("fit --example --json").json
    assert (document["format"], document["twistfit"]) == (1, __version__)
    assert document["converged"] is True
    assert (document["points_used"], document["points_total"], document["dof"]) == (32, 101, 28)
    assert set(document["parameters"]["A"]) == {
        "value",
        "stderr",
        "unit",
        "fixed",
        "held_because",
        "interval68",
        "interval95",
        "systematic",
        "prior",
        "assumed",
        "total_error",
        "total95",
    }
    assert document["points"][0] == {
        "dataset": "strick1996",
        "row": 2,
        "rows": 1,
        "force_pN": 0.1,
        "sigma": -0.0226,
        "observable": "relative_extension",
        "measured": 0.0474,
        "predicted": None,
        "residual": None,
        "cut": "K2",
        "turns": None,
        "table_sigma": -0.0226,
    }
    first_input = document["inputs"][0]
    assert {"path": "strick1996.csv", "rows": 50, "rows_skipped": 0}.items() < first_input.items()
    assert run("fit --example --config lab --json").json["parameters"]["omega0"]["value"] == 1.85


def test_a_large_file_gets_a_summary(run):
    run("simulate --force 0.5,1,2 --sigma -0.01:0.01:21 --noise 5 --molecules 60 --output many.csv")
    assert len(run("fit many.csv").out.splitlines()) < 70


def test_predict_prints_values_and_says_where_the_theory_fails(run):
    out = run("predict --force 1.3 --sigma 0.02").out
    assert all(part in out for part in ("0.8369", "13.95", "The theory holds"))
    points = run("predict --force 0.1,1 --sigma -0.02,0 --json").json["points"]
    assert [p["flags"][:1] for p in points] == [["K2"], ["K2"], ["denaturation"], []]
    assert "melts" in run("predict --force 1 --sigma -0.02").out
    (buckled,) = run("predict --force 1 --sigma 0.02 --config lab --json").json["points"]
    assert "buckling" in buckled["flags"]
    rows = list(csv.DictReader(io.StringIO(run("predict --force 1:2:3 --sigma 0,0.01 --csv").out)))
    assert [row["force_pN"] for row in rows[::2]] == ["1.0", "1.5", "2.0"]


def test_ceff_leads_with_its_answer(run):
    assert run("ceff --force 0.5").out.splitlines()[0] == "C_eff = 84.7 nm at 0.5 pN"
    rows = run("ceff --force 0.5,1 --model closed-form").out.splitlines()
    assert next(row for row in rows if "yes" in row).split()[:3] == ["0.5", "88.8", "84.7"]


def test_an_output_named_csv_says_that_it_is_json(run):
    done = run("fit --example --output fit.csv")
    assert json.loads(Path("fit.csv").read_text("utf-8"))["converged"]
    assert "JSON" in done.err and "--csv" in done.err


def test_a_fit_that_was_saved_without_its_zeros_says_so(run):
    assert "without its zeros" in " ".join(run("predict --force 1 --from", SAVED).out.split())
    assert run("predict --force 1 --turns 3 --from", SAVED).status == 2


def test_ceff_gives_every_models_value_beside_the_chosen_one(run):
    out = run("ceff --force 0.5").out
    assert all(part in out for part in ("paper's formula", "88.8", "84.7"))
    (point,) = run("ceff --force 0.5 --model exact --json").json["points"]
    assert point["ceff_nm"] == point["ceff_exact_nm"] != point["ceff_series_nm"]


def test_domain_gives_the_limit_of_sigma_the_critical_torque_and_the_kink_radius(run):
    low, high = run("domain --force 0.1,1 --json").json["points"]
    assert (low["sigma_max"], high["sigma_max"]) == (None, 0.01)
    assert high["critical_torque_pNnm"] == pytest.approx((4 * 49 * 4.1164) ** 0.5, rel=1e-4)
    assert high["kink_radius_nm"] == pytest.approx((49 * 4.1164 / 2) ** 0.5, rel=1e-4)


def test_chiral_gives_A_from_the_constants_of_a_base_pair(run):
    rod = run("chiral --a1 84 --a2 60 --c 110 --g 30 --json").json
    assert rod["A_nm"] == pytest.approx(59.818, abs=1e-3)


def test_simulate_is_seeded_and_reads_back(run, write):
    line = "simulate --force 0.5,1,3 --sigma -0.01:0.01:21 --noise 5 --set C=90 --seed"
    first, again, other = (run(line, seed).out for seed in (1, 1, 2))
    assert first == again != other
    C = run("fit --json", write(first)).json["parameters"]["C"]
    assert C["interval95"][0] < 90 < C["interval95"][1]


def test_a_saved_fit_is_used_again(run, write, hats):
    write(hats, "bead.csv")
    held = "--fix gamma=inf --fix z0=0 --fix turn0=0"
    run(f"fit bead.csv --config lab {held} --temperature 30C --bp 16000 --output fit.json")
    saved = json.loads(Path("fit.json").read_text())
    assert run("fit --from fit.json --json").json == saved
    (point,) = run("predict --from fit.json --force 0.5 --sigma -0.01 --json").json["points"]
    assert point["extension_nm"] == pytest.approx(saved["points"][0]["predicted"])
    other_data = write(hats[:60], "new.csv")
    A = run("fit --from fit.json --fix A --json", other_data).json["parameters"]["A"]
    assert (A["value"], A["fixed"]) == (saved["parameters"]["A"]["value"], True)
    write(hats[:100], "bead.csv")
    assert "input-changed" in run("fit --from fit.json").err


def test_a_fit_saved_in_format_1_still_opens(run):
    """The file is never rewritten: users hold files like it."""
    saved = json.loads(SAVED.read_text())
    C = run("fit --json --from", SAVED).json["parameters"]["C"]
    assert C["value"] == pytest.approx(saved["parameters"]["C"]["value"], abs=0.01)
    settings = run("ceff --force 1 --json --from", SAVED).json["settings"]
    assert settings["cuts"].items() >= saved["settings"]["cuts"].items()
    assert settings["parameters"]["C"] == saved["parameters"]["C"]["value"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("predict --force 0", "force must be positive"),
        ("predict --force -1", "force must be positive"),
        ("ceff --force nan", "--force"),
        ("domain --force inf", "--force"),
        ("predict --force 1 --set C=-5", "C must be positive"),
        ("predict --force 1 --set gama=5", "Did you mean 'gamma'"),
        ("predict --force 1 --set z0=50", "no effect"),
        ("predict --force 1:2", "FIRST:LAST:COUNT"),
        ("predict --force 1:2:999999999999", "at most"),
        ("predict --force 1 --json --csv", "either"),
        ("predict", "--force"),
        ("predict --force 1 --turns 5", "--bp"),
        ("predict --force 1 --turns 5 --sigma 0 --bp 7900", "either --sigma or --turns"),
        ("predict --force 1 --bp 7900 --set L=2000", "either with --bp"),
        ("predict --force 1 --bp 7.9", "base pairs"),
        ("predict --force 1 --molecule a", "--from"),
        ("fit --example --plot-style simple", "Add --plot"),
        ("fit --example --json --csv", "either"),
        ("fit --example --lines same.csv --curves same.csv", "also given"),
        ("predict --force 1 --from nothing.json", "nothing.json"),
        ("simulate --force 1 --noise -1", "--noise"),
        ("chiral --a1 84 --a2 60 --c 110 --g 90", "unstable"),
        ("fit", "--example"),
        ("fit missing.csv", "missing.csv"),
        ("fit --example --config labs", "labs"),
        ("fit --example --fix A --free A", "both"),
        ("fit --example --fix L[alemand1998]=15000", "Did you mean 'allemand1998'"),
        ("fit --example --free P", "--whole-curve"),
        ("fit --example --force-error 10", "--force-error"),
        ("fit --example --force-range 5:1", "--force-range"),
        ("fit --example --each --jobs 0", "--jobs"),
        ("fit --example --column forse=1", "Did you mean 'force'"),
        ("fit --example --plot fit.gif", ".png"),
        ("fit --example --output no/such/fit.json", "cannot write"),
        ("fit --example --curves no/such/curves.csv", "cannot write"),
        ("fit --example --output same.csv --residuals ./same.csv", "also given"),
        ("frobnicate", "frobnicate"),
    ],
)
def test_a_wrong_call_gets_one_line_and_status_2(run, line, message):
    done = run(line)
    assert done.status == 2
    assert len(done.err.splitlines()) == 1
    assert message in done.err


@pytest.mark.parametrize(
    ("rows", "message"),
    [("1,0,900\n", "only one point"), ("0.1,0,900\n0.1,0.01,800\n", "None of the 2")],
)
def test_data_without_an_answer_get_status_1(run, write, rows, message):
    done = run("fit --json", write("force_pN,sigma,extension_nm\n" + rows))
    assert (done.status, done.out) == (1, "")
    assert message in done.err


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format": 1', '"format": 2', "newer twistfit"),
        ('"example": true', '"bp": "many"', "not a saved fit"),
        ('"parameters"', '"parameter"', "not a saved fit"),
        ("{", "", "not a saved fit"),
    ],
)
def test_a_damaged_saved_fit_is_refused(run, write, old, new, message):
    text = SAVED.read_text()
    done = run("fit --from", write(text.replace(old, new, 1), "fit.json"))
    assert done.status == 2
    assert message in done.err
