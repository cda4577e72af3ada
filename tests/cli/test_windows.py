"""Paths, quotes and encodings as they are on Windows. These tests run on every system."""

import io
import json
import sys
from pathlib import PureWindowsPath

import openpyxl
import pandas as pd
import pytest

from benchmarks import experiments
from twistfit import cli
from twistfit.errors import UsageError
from twistfit.inputs.loading import load
from twistfit.report import files
from twistfit.report.text import command_line
from twistfit.settings import load_settings

TABLE = "force_pN,turns,z_nm\n1,0,900\n"


def test_the_lock_file_of_an_open_workbook_is_passed_over(tmp_path, write):
    lock = write(b"\x05Anna " + bytes(160), "books/~$a.xlsx")
    for name in "ab":
        book = openpyxl.Workbook()
        for row in (["force_pN", "turns", "z_nm"], [1, 0, 900]):
            book.active.append(row)
        book.save(tmp_path / "books" / f"{name}.xlsx")
    expanded = sorted(map(str, (tmp_path / "books").iterdir()))
    assert lock in expanded
    for named in ([tmp_path / "books" / "*.xlsx"], expanded):
        assert [data.name for data in load(named, {}).datasets] == ["a", "b"]


@pytest.mark.parametrize(
    ("pattern", "names"),
    [
        ("run [1]/*.csv", ["a1", "a2", "b[3]"]),
        ("run [1]/a[12].csv", ["a1", "a2"]),
        ("run*/b[3].csv", ["b[3]"]),
        ("run [1-9]/*.csv", ["other"]),
    ],
)
def test_brackets_in_a_pattern_are_first_part_of_a_name(tmp_path, write, pattern, names):
    for name in ("run [1]/a1", "run [1]/a2", "run [1]/b[3]", "run 1/other"):
        write(TABLE, f"{name}.csv")
    assert [data.name for data in load([tmp_path / pattern], {}).datasets] == names


def test_csv_that_is_redirected_is_utf_8(write, monkeypatch, hats):
    path = write(pd.concat([hats.assign(drug="0 μM"), hats.assign(drug="10 μM")]))
    raw = io.BytesIO()
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(raw, "cp1252"))
    assert cli.run(["compare", path, "--by", "drug", "--config", "paper", "--csv"]) == 0
    assert "\n10 μM," in raw.getvalue().decode("utf-8")


@pytest.mark.parametrize(
    ("name", "cell"),
    [("-5", "-5"), ("+2.5e-3", "+2.5e-3"), ("-5%", "-5%"), ("-5+1", "'-5+1"), ("-5 uM", "'-5 uM")],
)
def test_a_number_needs_no_guard_against_formulas(name, cell):
    file = io.StringIO()
    files.write_csv(file, [{"condition": pd.Series([name]).to_numpy(object)}])
    assert file.getvalue() == f"condition\n{cell}\n"


def test_a_suggested_command_has_the_quotes_of_its_system():
    words = ["fit", r"C:\lab\run.txt", "my runs\\", "a(1)&b.txt", 'say "x"', "--bp=7900"]
    expected = r"""twistfit fit C:\lab\run.txt "my runs\\" "a(1)&b.txt" "say \"x\"" --bp=7900"""
    assert command_line(words, windows=True) == expected
    assert command_line(["fit", "my run.txt"], windows=False) == "twistfit fit 'my run.txt'"


@pytest.mark.parametrize(
    "path", [r"C:\Users\lab\h.csv", r"C:\temp\forces.txt", r"new\b.csv", r"D:\Anna's\h.csv"]
)
def test_a_windows_path_in_double_quotes_is_refused_with_a_form_that_works(write, path):
    text = '# as in "C:\\x.csv"\n[files.{}]\nomega0 = 1.8\n'
    with pytest.raises(UsageError, match=r"line 2: .*backslash") as refusal:
        load_settings(write(text.format(f'"{path}"'), "lab.toml"))
    for cure in (str(refusal.value).partition("Write ")[2], json.dumps(path)):
        (name,) = load_settings(write(text.format(cure), "lab.toml")).files
        assert PureWindowsPath(name) == PureWindowsPath(path)


@pytest.mark.parametrize("folder", ["D:\\lab\\", "\\\\server\\share\\", "data\\", "/home/lab/"])
@pytest.mark.parametrize("command", ["fit --same-molecule", "compare"])
def test_what_was_saved_on_another_system_repeats(run, write, command, folder):
    for seed, day in enumerate(["monday", "tuesday"]):
        write(experiments.hats(seed, steps=9, forces=(1, 2)), f"{day}/h2.csv")
    write('extends = "paper"\n[files."tuesday/h2.csv"]\nomega0 = 1.7', "own.toml")
    saved = run(f"{command} monday/h2.csv tuesday/h2.csv --config own.toml --json").json
    text = json.dumps(saved)
    slash = folder[-1]
    for day in ("monday", "tuesday"):
        text = text.replace(f'"{day}/h2.csv"', json.dumps(f"{folder}{day}{slash}h2.csv"))
    again = run(f"{command} --json --from", write(text, "saved.json")).json
    key = "changes" if command == "compare" else "parameters"
    assert list(again[key].values()) == list(saved[key].values())
    assert [w["code"] for w in again["warnings"]] == [w["code"] for w in saved["warnings"]]
