"""Files are written whole, never over an input, and users' text stays text."""

import csv
import html
import os
import re
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd
import pytest

from benchmarks import experiments
from twistfit.report.files import replacing
from twistfit.rounding import with_error

NAMES = ["<script>alert(1)</script>", "=1+1", "[bold red]x[/nope]", "$\\frac{$"]


@pytest.fixture
def odd_names(write):
    return write(
        pd.concat(
            experiments.hats(n, steps=9).assign(molecule=name) for n, name in enumerate(NAMES)
        )
    )


@pytest.mark.parametrize("mode", ["", "--each"])
def test_names_stay_text(run, odd_names, mode):
    done = run(
        f"fit {mode} --plot p.svg --residuals r.csv --report r.html --output o.json", odd_names
    )
    drawn = " ".join(ElementTree.parse("p.svg").getroot().itertext())
    page = Path("r.html").read_text("utf-8")
    for name in NAMES:
        assert name in done.out
        assert name in drawn
        assert name in html.unescape(page)
    assert "<script" not in page
    with Path("r.csv").open() as file:
        assert {row["dataset"] for row in csv.DictReader(file)} == {*NAMES, "'=1+1"} - {"=1+1"}
    assert run("predict --force 1 --from o.json").status == 0


def test_control_characters_do_not_reach_the_terminal(run, write, hats):
    done = run("fit --each", write(hats.assign(molecule="a\x1b[2Jb")))
    assert "a\\x1b[2Jb" in done.out
    assert "\x1b" not in done.out + done.err


@pytest.mark.parametrize(
    ("line", "start"),
    [
        ("fit --example --plot f.pdf", b"%PDF"),
        ("predict --force 0.5,1 --sigma -0.03:0.03:31 --whole-curve --plot f.PNG", b"\x89PNG"),
        ("ceff --force 0.5 --plot f.svg", b"<?xml"),
        ("domain --force 1 --config lab --plot f.png", b"\x89PNG"),
    ],
)
def test_figures_by_suffix(run, line, start):
    assert run(line).status == 0
    assert [path.read_bytes()[: len(start)] for path in Path().iterdir()] == [start]


def test_each_observable_has_its_panel(run):
    known = Path(__file__).parents[2] / "data" / "known"
    assert run("fit --config lab --plot f.svg", *known.glob("*.csv")).status == 0
    drawn = Path("f.svg").read_text("utf-8")
    assert all(unit in drawn for unit in ("residual (z/L)", "residual (pN nm)", "residual (nm)"))


@pytest.mark.parametrize("target", ["bead.csv", "./sub/../bead.csv", "link.csv", "c.toml"])
def test_an_output_never_overwrites_an_input(run, write, hats, target):
    inputs = [Path(write(hats, "bead.csv")), Path(write("kinks = false", "c.toml"))]
    before = [path.read_bytes() for path in inputs]
    os.link("bead.csv", "link.csv")
    Path("sub").mkdir()
    assert run("fit be*.csv --config c.toml --residuals", target).status == 2
    assert [path.read_bytes() for path in inputs] == before


def test_an_interrupted_write_leaves_the_old_file(write, tmp_path):
    path = write("old", "fit.json")
    with pytest.raises(KeyboardInterrupt), replacing(path) as file:
        file.write("half")
        raise KeyboardInterrupt
    assert [p.read_text() for p in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (51.598, 1.015, "51.6 ± 1.0"),
        (15.5645, 0.0767, "15.56 ± 0.08"),
        (17647, 657, "17600 ± 700"),
        (-0.2, 15, "0 ± 15"),
        (48, 1e-13, "48.000000 ± 0.000000"),
    ],
)
def test_values_are_rounded_to_their_errors(value, error, text):
    assert with_error(value, error) == text


def test_the_methods_follow_the_settings(run, write, hats):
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


def test_the_page_in_a_browser(run, odd_names, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("Chromium is not on PATH")
    run("fit --each --report page.html", odd_names)
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-sync",
        "--disable-background-networking",
        "--disable-component-update",
        "--enable-logging=stderr",
        f"--user-data-dir={tmp_path / 'profile'}",
        *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
    ]

    def browse(action):
        line = [browser, *flags, action, (tmp_path / "page.html").as_uri()]
        return subprocess.run(line, capture_output=True, encoding="utf-8", timeout=90, check=True)

    shown = browse("--dump-dom")
    cells = {html.unescape(cell) for cell in re.findall(r"<td[^>]*>([^<]*)</td>", shown.stdout)}
    assert set(NAMES) < cells
    assert {link[:22] for link in re.findall(r'(?:src|href)="([^"]*)', shown.stdout)} == {
        "data:image/png;base64,"
    }
    assert "Content Security Policy" not in shown.stderr  # nothing tried to load
    browse(f"--print-to-pdf={tmp_path / 'page.pdf'}")
    assert (tmp_path / "page.pdf").read_bytes().count(b"/Subtype /Image") >= 2
