"""A user's name stays text in every output: it is never markup, a formula or an escape code."""

import contextlib
import csv
import functools
import html
import io
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd
import pytest

from benchmarks import experiments
from twistfit import cli
from twistfit.report import terminal

MARKUP_NAMES = ["<script>alert(1)</script>", "=1+1", "[bold red]x[/nope]", "$\\frac{$"]
CONTROL_NAME = "a\x1b[2J\x9b\u202e\uffffb"
SPELT_OUT = r"a\x1b[2J\x9b\u202e\uffffb"


def harmless(text):
    """Whether text has none of the control characters of CONTROL_NAME."""
    return not set(text) & set("\x1b\x9b\u202e\uffff")


@pytest.mark.parametrize("mode", ["", "--each"])
def test_a_name_is_spelt_out_in_every_file(run, write, monkeypatch, mode):
    monkeypatch.setattr("twistfit.report.page.render", lambda draw: b"")
    beads = [experiments.hats(n, steps=9, forces=(1, 2)) for n in range(2)]
    path = write(pd.concat([beads[0].assign(molecule=CONTROL_NAME), beads[1].assign(molecule="c")]))
    outputs = "--residuals r.csv --curves c.csv --report r.html --plot p.svg"
    done = run(f"fit {mode} --details --output f.json {outputs}", path)
    assert done.status == 0
    assert harmless(done.out + done.err + Path("f.json").read_text("utf-8"))
    for name in outputs.split()[1::2]:
        text = Path(name).read_text("utf-8")
        assert harmless(text) and SPELT_OUT in text, name
    ElementTree.parse("p.svg")


@pytest.mark.skipif(sys.platform == "win32", reason="Windows allows no such file name")
def test_a_files_name_is_spelt_out(run):
    done = run("simulate --force 1 --sigma 0 --molecules 1 --recording", "a\x1b[2J.txt")
    assert done.status == 0
    assert harmless(done.out + Path("a\x1b[2J.toml").read_text("utf-8"))


@pytest.mark.parametrize("legacy", [False, True])
def test_the_old_windows_console_gets_no_escape_codes(run, monkeypatch, legacy):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr("rich.console.detect_legacy_windows", lambda: legacy)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.delenv("NO_COLOR", raising=False)
    done = run("fit --example")
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    with terminal.progress_bar() as progress:
        progress("Fitting", 1, 2)
    for text in (done.out, done.err, screen.getvalue()):
        assert text
        assert ("\x1b" in text) != legacy


def test_control_characters_do_not_reach_the_terminal(run, write, hats):
    done = run("fit --each", write(hats.assign(molecule="a\x1b[2Jb")))
    assert "a\\x1b[2Jb" in done.out
    assert "\x1b" not in done.out + done.err


@pytest.fixture(scope="module")
def fit_markup_names(tmp_path_factory):
    """Fits beads with MARKUP_NAMES once in each mode, and gives the outputs' folder and screen."""
    beads = pd.concat(
        experiments.hats(n, steps=9).assign(molecule=name) for n, name in enumerate(MARKUP_NAMES)
    )

    @functools.cache
    def fit(mode):
        folder = tmp_path_factory.mktemp("names")
        beads.to_csv(folder / "data.csv", index=False)
        outputs = "--plot p.svg --residuals r.csv --report r.html --output o.json"
        with pytest.MonkeyPatch.context() as patch:
            patch.chdir(folder)
            patch.setenv("COLUMNS", "80")
            with contextlib.redirect_stdout(io.StringIO()) as screen:
                cli.run(f"fit {mode} {outputs} data.csv".split())
        return folder, screen.getvalue()

    return fit


@pytest.mark.parametrize("mode", ["", "--each"])
def test_a_name_that_looks_like_markup_stays_text(run, fit_markup_names, mode):
    folder, screen = fit_markup_names(mode)
    drawn = " ".join(ElementTree.parse(folder / "p.svg").getroot().itertext())
    page = (folder / "r.html").read_text("utf-8")
    for name in MARKUP_NAMES:
        assert name in screen
        assert name in drawn
        assert name in html.unescape(page)
    assert "<script" not in page
    with (folder / "r.csv").open() as file:
        in_csv = {row["dataset"] for row in csv.DictReader(file)}
    assert in_csv == {*MARKUP_NAMES, "'=1+1"} - {"=1+1"}
    assert run("predict --force 1 --from", folder / "o.json").status == 0


def test_a_browser_shows_and_prints_the_page_and_loads_nothing(fit_markup_names, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("Chromium is not on PATH")
    folder, _ = fit_markup_names("--each")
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
    ]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")

    def browse(action):
        line = [browser, *flags, action, (folder / "r.html").as_uri()]
        return subprocess.run(line, capture_output=True, encoding="utf-8", timeout=90, check=True)

    shown = browse("--dump-dom")
    cells = {html.unescape(cell) for cell in re.findall(r"<td[^>]*>([^<]*)</td>", shown.stdout)}
    assert set(MARKUP_NAMES) < cells
    assert {link[:22] for link in re.findall(r'(?:src|href)="([^"]*)', shown.stdout)} == {
        "data:image/png;base64,"
    }
    assert "Content Security Policy" not in shown.stderr  # nothing tried to load
    browse(f"--print-to-pdf={tmp_path / 'page.pdf'}")
    assert (tmp_path / "page.pdf").read_bytes().count(b"/Subtype /Image") >= 2
