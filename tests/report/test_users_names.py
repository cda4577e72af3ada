"""No output holds an escape code that a name brought in, or that the console cannot read."""

import io
import sys
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd
import pytest

from benchmarks import experiments
from twistfit.report import terminal

NAME, SPELT = "a\x1b[2J\x9b\u202e\uffffb", r"a\x1b[2J\x9b\u202e\uffffb"


def harmless(text):
    return not set(text) & set("\x1b\x9b\u202e\uffff")


@pytest.mark.parametrize("mode", ["", "--each"])
def test_a_name_is_spelt_out_in_every_file(run, write, monkeypatch, mode):
    monkeypatch.setattr("twistfit.report.page.render", lambda draw: b"")
    beads = [experiments.hats(n, steps=9, forces=(1, 2)) for n in range(2)]
    path = write(pd.concat([beads[0].assign(molecule=NAME), beads[1].assign(molecule="c")]))
    outputs = "--residuals r.csv --curves c.csv --report r.html --plot p.svg"
    done = run(f"fit {mode} --details --output f.json {outputs}", path)
    assert done.status == 0
    assert harmless(done.out + done.err + Path("f.json").read_text("utf-8"))
    for name in outputs.split()[1::2]:
        text = Path(name).read_text("utf-8")
        assert harmless(text) and SPELT in text, name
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
