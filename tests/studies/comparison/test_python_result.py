"""A comparison in Python has the members of a fit, and gives what the command line gives."""

import html
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from studies.comparison.cases import split_conditions

import twistfit
from benchmarks.compare import BP, LOW_FORCE_TURNS, NONE, experiment
from twistfit import TwistfitError


def test_python_and_the_command_line_give_the_same_text_json_and_figure(run, write):
    doses = {f"{dose} mM": NONE | {"turn0": -dose} for dose in (0, 1, 3)}
    path = write(experiment(0, doses, 2, forces=(0.35,), turns=LOW_FORCE_TURNS, noise=10))
    files = "--output cli.json --lines lines.csv --plot cli.svg --plot-style simple"
    done = run(f"compare --by condition --bp {BP} {files}", path)
    result = twistfit.load("cli.json")
    warnings = done.err[done.err.index("Warning") :]
    assert str(result).split() == done.out.replace("Quote:", f"{warnings}Quote:").split()
    result.save("own.json")
    assert json.loads(Path("own.json").read_bytes()) == json.loads(Path("cli.json").read_bytes())
    assert "A straight line describes the change of the twist" in result.quote
    with pytest.raises(TwistfitError, match="is an input"):
        result.save(path)

    trend = pd.read_csv("lines.csv").query("kind == 'trend' and parameter == 'twist'")
    assert np.polyfit(trend.amount, trend.change, 1)[0] == pytest.approx(
        result.trends["twist"]["slope"]
    )
    (axes,) = result.plot(style="simple").axes
    assert axes.get_ylabel() in Path("cli.svg").read_text("utf-8") and "twist" in axes.get_ylabel()
    drawn = max((line.get_xydata() for line in axes.lines), key=len)
    np.testing.assert_allclose(drawn, trend[["amount", "change"]])


def test_the_table_and_the_predictions_agree_with_the_changes_and_the_points(compared):
    C = compared.changes["drug"]["C"]
    row = compared.table.loc["drug", "C"]
    assert (row.value, row.total_error) == (C["value"], C["total_error"])
    assert compared.quote.startswith("From condition = bare") and "paired" in compared.methods
    points = compared.points.query("condition == 'drug' and dataset == 'bead2' and cut.isna()")
    model = compared.predict(
        points.force_pN, turns=points.turns, condition="drug", molecule="bead2"
    )
    np.testing.assert_allclose(model.extension_nm, points.predicted)
    assert set(compared.lines.condition) == set(compared.curves.condition) == {"bare", "drug"}
    with pytest.raises(TwistfitError, match="Choose a condition"):
        compared.predict(1)


def test_the_twist_is_read_off_the_right_axis(compared):
    axes = Figure().subplots()
    compared.plot(ax=axes)
    axes.figure.draw_without_rendering()
    (right,) = axes.child_axes
    marks = {line.get_marker(): line.get_ydata()[0] for line in axes.lines[2:]}
    on_right = np.interp(marks["D"], axes.get_ylim(), right.get_ylim())
    assert on_right == pytest.approx(compared.changes["drug"]["twist"]["value"])
    assert marks["o"] == pytest.approx(100 * (compared.changes["drug"]["C"]["value"] - 1))


def test_frames_with_odd_names_are_shown_saved_and_repeated(run, low_hats):
    frames = dict(zip(["<i>a", "$x^$"], split_conditions(low_hats).values(), strict=True))
    result = twistfit.compare(frames, bp=BP)
    assert "<i>" not in result._repr_html_() and html.escape("<i>a") in result._repr_html_()
    result.save("change.svg", style="simple")
    assert "$x^$" in Path("change.svg").read_text("utf-8")
    result.save("change.json")
    assert twistfit.load("change.json", frames).to_dict() == result.to_dict()
    with pytest.raises(TwistfitError, match="not made from files"):
        twistfit.load("change.json")


def test_a_condition_without_a_fit_still_shows_itself(run, low_hats, monkeypatch):
    monkeypatch.setattr("twistfit.report.page.render", lambda draw: b"")
    result = twistfit.compare(low_hats, by="condition", bp=BP, force_range=(1, 5))
    empty = result.conditions["drug"]
    assert not empty.fits and list(empty.table.status) == ["failed", "failed"]
    assert empty.quote.startswith("Nothing to quote") and "could not be fitted" in str(empty)
    assert "Nothing to quote" in empty._repr_html_() and empty.lines.empty and empty.points.empty
    assert all(empty.plot(style=style).axes for style in ("full", "simple"))
    empty.save("empty.html")
    assert empty.methods in Path("empty.html").read_text("utf-8")
