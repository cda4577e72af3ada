"""The examples in the manual and in --help work as written."""

import re
import shlex
from pathlib import Path

import pytest

import twistfit
from twistfit.settings import load_settings

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language, *pages):
    text = "".join(page.read_text("utf-8") for page in pages or PAGES)
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.M | re.S)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks("sh", p)], ids=lambda p: p.name)
def test_commands(run, page):
    for line in "".join(blocks("sh", page)).splitlines():
        done = run("", *shlex.split(line)[1:])
        assert done.status == 0, (line, done.err)


@pytest.mark.parametrize(
    "command", ["", "fit", "check", "predict", "ceff", "domain", "simulate", "chiral"]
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
    assert load_settings(write(blocks("toml")[0], "c.toml")).parameters["P"] == 24
    names = {}
    exec(blocks("python")[0], names)
    assert abs(names["C"].value - 100) < 3 * names["C"].stderr


def test_the_readme_shows_the_real_output(run):
    printed = [line.rstrip() for line in run("fit --example").out.splitlines()]
    assert "\n".join(printed).endswith(blocks("text", PAGES[0])[1].rstrip())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
