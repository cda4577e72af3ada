"""The examples in the manual and in --help work as written."""

import re
import shlex
from pathlib import Path

import pytest

import twistfit
from twistfit.settings import load_settings

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SHOW_OUTPUT = (
    "README.md",
    "first-fit.md",
    "curves.md",
    "many-beads.md",
    "compare.md",
    "experiment.md",
)


def blocks(language, *pages):
    text = "".join(page.read_text("utf-8") for page in pages or PAGES)
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.M | re.S)


def appears(shown, printed):
    """Word for word. A number may be 3% or its last digit off, as on another machine."""
    wanted, words = (
        re.sub("-{3,}", "", text).replace("±", " ± ").split() for text in (shown, printed)
    )

    def same(one, other):
        if not all(re.fullmatch(r"-?\d+(\.\d+)?", word) for word in (one, other)):
            return one == other
        last_digit = 10.0 ** -len(one.partition(".")[2])
        return float(other) == pytest.approx(float(one), rel=0.03, abs=1.01 * last_digit)

    starts = range(len(words) - len(wanted) + 1)
    return any(all(map(same, wanted, words[start:])) for start in starts)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks("sh", p)], ids=lambda p: p.name)
def test_commands(run, page):
    """And what the page shows as their output is what they print."""
    printed, first = "", ["twistfit fit --example"] * (page.name == "README.md")
    for line in first + "".join(blocks("sh", page)).splitlines():
        done = run("", *shlex.split(line)[1:])
        assert done.status == 0, (line, done.err)
        printed += done.out + done.err
    for shown in blocks("text", page) if page.name in SHOW_OUTPUT else ():
        assert shown.startswith("python3") or appears(shown, printed)


@pytest.mark.parametrize(
    "command",
    [
        "",
        "fit",
        "check",
        "compare",
        "reduce",
        "calibrate",
        "predict",
        "ceff",
        "domain",
        "simulate",
        "chiral",
    ],
)
def test_help_examples(run, command):
    examples = re.findall(r"^ +twistfit (.*)", run(f"{command} --help").out, re.M)
    assert {run(example).status for example in examples} == {0}


@pytest.mark.parametrize("table", blocks("csv"), ids=lambda table: table[:12])
def test_layouts(write, table):
    heights = [z for data in twistfit.read(write(table)) for z in data.value]
    assert len(heights) >= 2
    assert all(1800 < z < 15_000 for z in heights)


def test_config_and_python(write):
    assert (
        load_settings(write(blocks("toml", ROOT / "docs" / "presets.md")[0], "c.toml")).parameters[
            "P"
        ]
        == 24
    )
    names = {}
    exec(blocks("python", ROOT / "docs" / "scripting.md")[0], names)
    assert abs(names["C"].value - 100) < 3 * names["C"].stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
