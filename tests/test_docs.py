"""The examples in the manual and in --help work as written.

A block of `sh` is run, and a block of `text` is part of what the page's commands print. A block of
`shell` needs the reader's own files or installs twistfit, so only its options are checked.
"""

import difflib
import hashlib
import re
import shlex
import shutil
import sys
from pathlib import Path

import pytest

import twistfit
from twistfit import cli
from twistfit.settings import load_settings
from twistfit.settings.parameters import PARAMETERS
from twistfit.uncertainty.sources import SOURCES

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
# The manual shows what Linux prints. Elsewhere a last digit may be rounded the other way.
LAST_DIGIT = 0 if sys.platform == "linux" else 1.01
DONE = {}  # by command and inputs: what it printed, and the files that it wrote


def blocks(language, *pages):
    text = "".join(page.read_text("utf-8") for page in pages or PAGES)
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.M | re.S)


def appears(shown, printed):
    """Word for word, whatever the widths of the columns."""
    wanted, words = (
        re.sub("-{3,}", "", text).replace("±", " ± ").split() for text in (shown, printed)
    )

    def same(one, other):
        if one == other or not all(re.fullmatch(r"[-+]?\d+(\.\d+)?", w) for w in (one, other)):
            return one == other
        return abs(float(other) - float(one)) < LAST_DIGIT * 10.0 ** -len(one.partition(".")[2])

    starts = range(len(words) - len(wanted) + 1)
    return any(all(map(same, wanted, words[start:])) for start in starts)


@pytest.fixture
def follow(run, tmp_path):
    """Runs a line in a clone, and gives its output. Pages share the work of equal commands."""

    def files():
        return {path: path.stat().st_mtime_ns for path in tmp_path.iterdir() if path.is_file()}

    def call(line):
        words, before = shlex.split(line)[1:], files()
        for name in (word for word in words if word.startswith(("data/", "tests/"))):
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, name)
        named = [Path(word).read_bytes() for word in words if Path(word).is_file()]
        key = (*words, *(hashlib.sha256(content).digest() for content in named))
        if key in DONE:
            for name, content in DONE[key][1].items():
                Path(name).write_bytes(content)
        else:
            done = run("", *words)
            assert done.status == 0, (line, done.err)
            written = {p.name: p.read_bytes() for p, at in files().items() if before.get(p) != at}
            DONE[key] = done.out + done.err, written
        return DONE[key][0]

    return call


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks("(?:sh|text)", p)], ids=lambda page: page.name
)
def test_a_pages_commands_run_and_print_what_it_shows(follow, page):
    lines = "".join(blocks("sh", page)).splitlines()
    lines += re.findall(r"\.venv/bin/(twistfit .*)", "".join(blocks("shell", page)))
    printed = "".join(map(follow, lines))
    for shown in blocks("text", page):
        differ = [line for line in shown.splitlines() if not appears(line, printed)]
        nearest = [difflib.get_close_matches(line, printed.splitlines(), 1) for line in differ]
        assert appears(shown, printed), f"The page shows {differ}, but {nearest} is printed."


def test_a_wrong_digit_is_noticed():
    assert appears("C = 100.4 ± 4.1", "Quote: C =  100.4±4.1 nm")
    assert not appears("C = 100.2 ± 4.1", "Quote: C = 100.4 ± 4.1 nm")


@pytest.mark.parametrize("command", ["", *cli._COMMANDS])
def test_the_examples_in_help_run_and_give_a_quotable_result(run, follow, command):
    examples = re.findall(r"^ +(twistfit .*)", run(f"{command} --help").out, re.M)
    assert examples
    hats = "twistfit simulate --force 0.5,1,2 --sigma -0.015:0.015:15 --noise 3 --config lab"
    for example in examples:
        if " run.txt --config" in example:
            follow("twistfit simulate --recording run.txt")
        for name, C in {"hats.csv": 100, "before.csv": 100, "after.csv": 80}.items():
            if name in example:
                follow(f"{hats} --set L=2670 --set C={C} --output {name}")
        assert "Do not quote" not in follow(example)


@pytest.mark.parametrize("command", ["fit", "check", "compare"])
def test_help_is_grouped_by_task(run, command):
    text = run(f"{command} --help").out
    titles = re.findall(r"^(\w[\w ]+):$", text, re.M)
    assert titles[0] == "Everyday options"
    assert text.index(f"  twistfit {command} ") < text.index(titles[0])
    ungrouped = re.findall(r"^  (?:-h, )?(--[\w-]+)", text.partition("Other options:")[2], re.M)
    assert set(ungrouped) <= {"--jobs", "--help"}


def test_every_option_in_the_manual_exists(run):
    offered = "".join(run(f"{command} --help").out for command in ("", *cli._COMMANDS))
    lines = (line for page in PAGES for line in page.read_text("utf-8").splitlines())
    text = "\n".join(line for line in lines if "benchmarks." not in line)
    option = r"(?<![\w-])--[a-z][a-z0-9-]*"
    assert set(re.findall(option, text)) <= set(re.findall(option, offered))


def test_the_reference_names_all_that_is_public(example):
    page = (DOCS / "scripting.md").read_text("utf-8")
    document = example.to_dict()
    names = {*twistfit.__all__, *document, *document["parameters"]["C"], *SOURCES}
    names |= {*document["verdict"], *document["between_curves"], *document["warnings"][0]}
    assert [name for name in names if not re.search(rf'`[."]?{name}\b', page)] == []
    page = (DOCS / "parameters.md").read_text("utf-8")
    assert [name for name in PARAMETERS if f"`{name}`" not in page] == []


@pytest.mark.parametrize("table", blocks("csv"), ids=lambda table: table[:12])
def test_each_example_table_is_read(write, table):
    heights = [z for data in twistfit.read(write(table)) for z in data.value]
    assert len(heights) >= 2
    assert all(1800 < z < 15_000 for z in heights)


def test_each_example_config_loads(write):
    for config in blocks("toml"):
        load_settings(write(config, "c.toml"))
    own = load_settings(write(blocks("toml", DOCS / "presets.md")[0], "c.toml"))
    assert own.parameters["P"] == 24


def test_the_python_example_recovers_its_C():
    names = {}
    exec(blocks("python", DOCS / "scripting.md")[0], names)
    assert abs(names["C"].value - 100) < 3 * names["C"].stderr


def test_the_notebook_example_saves_a_fit_and_repeats_it(run):
    names = {}
    exec(blocks("python", DOCS / "notebooks.md")[0], names)
    assert names["again"].quote == names["result"].quote


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_the_readme_lists_the_page(page):
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"
    if page.parent == DOCS:
        assert f"(docs/{page.name})" in PAGES[0].read_text("utf-8")
