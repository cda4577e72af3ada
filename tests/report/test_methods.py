"""What was inferred or assumed is said so, in the methods paragraph and wherever it is shown."""

import re
from functools import partial
from pathlib import Path

import pytest

import twistfit
from benchmarks import curves
from twistfit.report import canvas, hat_figures
from twistfit.report.methods import methods

CASES = Path(__file__).parents[1] / "cases"


@pytest.fixture(scope="module")
def clean():
    """Sound hats, and their length in base pairs."""
    frame = curves.experiment(3)[0][["force_pN", "turns", "extension_nm"]]
    return frame, round(twistfit.fit(frame, config="lab").rod.L / 0.338)


def test_the_paragraph_says_what_was_done_and_no_more(clean):
    frame, bp = clean
    spoiled = frame.assign(turns=-frame.turns, extension_nm=frame.extension_nm / 0.88)
    spoiled.loc[frame.turns.abs().idxmin(), "extension_nm"] -= 300
    plain = methods(twistfit.fit(frame, config="lab", fix={"z0": 0, "P": 20})).paragraph
    corrected = twistfit.fit(spoiled, config="lab", bp=bp, z_factor=0.88, prior="C=90+-30")
    full = methods(corrected).paragraph
    for words in (
        "multiplied by 0.88",
        "reversed, as the melted side",
        "1 lone point",
        "the zero of height",
        "C = 90 ± 30 nm",
        f"L = {0.338 * bp:.0f} ±",
        "prior of L: it is assumed",
        "fitted to the flanks",
    ):
        assert words in full
        assert words not in plain
    assert "z0 = 0 nm" in plain


def test_an_assumed_value_is_never_shown_as_measured(run, write):
    path = write((CASES / "one_force_turn5.csv").read_text("utf-8"))
    options = f"--config lab --bp 7900 {path}"
    out = run(f"fit --details {options}").out
    rows = re.findall(r"^ A +\d.* ± .*", out, re.M)
    assert len(rows) == 2
    assert all(row.endswith("assumed") for row in rows)
    assert re.search(r"Quote: C = [^A]*\nA was assumed", out)
    assert re.search(r"^ data +assumed ", run(f"fit --each {options}").out, re.M)
    assert re.search(r"^ default +\d+ +assumed ", run(f"check {options}").out, re.M)
    draw = partial(hat_figures.draw_fit, twistfit.fit(path, config="lab", bp=7900))
    assert re.search(rb"A = [\d.]+ nm \(assumed\)", canvas.render(draw, "svg"))


def test_the_methods_follow_the_settings(run, write, hats, monkeypatch):
    monkeypatch.setattr("twistfit.report.page.render", lambda draw: b"")  # only the text is read
    run("fit --example --report paper.html")
    run(
        "fit --config lab --temperature 23C --fix D=0 --errors profile --report lab.html",
        write(hats),
    )
    paper, lab = (Path(name).read_text("utf-8") for name in ("paper.html", "lab.html"))
    for part in (
        "numerically exact",
        "296.15 K",
        "Phys. Rev. E 76",
        "D = 0 nm",
        "from the profile",
        "force calibration (10%), the shape of the force law, ",
    ):
        assert part in lab
        assert part not in paper
    assert "<pre>twistfit fit --example --report paper.html</pre>" in paper
    assert run("fit --example --json").json["inputs"][0]["sha256"] in paper
