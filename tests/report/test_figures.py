"""What the figures hold, read back from their lines and their files."""

import re
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import twistfit
from benchmarks import curves, experiments
from twistfit.report import hat_figures, theory_figures
from twistfit.report.point_tables import residuals_block
from twistfit.settings import load_settings
from twistfit.studies.prediction import ceff_columns
from twistfit.studies.result import details_of


def drawn(draw):
    """Returns a new figure with this drawing."""
    figure = Figure()
    draw(figure)
    return figure


def lines(axes):
    """Returns the lines on some axes, without those that only hold markers."""
    return [line for line in axes.lines if line.get_linestyle() != "None"]


def fit_figure(data, **options):
    """Fits some data, and returns the full figure."""
    return drawn(partial(hat_figures.draw_fit, twistfit.fit(data, **options)))


@pytest.fixture(scope="module")
def frame():
    frame = curves.experiment(3)[0][["force_pN", "turns", "extension_nm"]]
    return frame[frame.extension_nm > 100]


@pytest.mark.parametrize("config", ["lab", "paper"])
def test_every_line_runs_through_the_files_own_points(frame, config):
    whole, *crowns = fit_figure(frame, config=config).axes
    assert (whole.get_xlabel(), whole.get_ylabel()) == ("turns", "extension (nm)")
    reach = []
    for line in lines(whole):
        x, y = line.get_data()
        misses = [
            np.fmax.reduce(np.abs(y - np.interp(x, hat.turns, hat.extension_nm, np.nan, np.nan)))
            for _, hat in frame.groupby("force_pN")
        ]
        assert np.nanmin(misses) < 0.02 * frame.extension_nm.max()
        reach.append(x[np.isfinite(y)].max())
    assert max(reach) >= 0.99 * frame.turns.max()  # so the flanks are drawn
    assert [text.get_text() for text in whole.texts] == ["melted"]
    assert [axes.get_title() for axes in crowns[::2]][:2] == ["crown at 0.5 pN", "crown at 1 pN"]


def test_no_line_turns_upward_on_real_hats(original):
    figure = fit_figure(original("qian_figure_S5.xlsx"), sheet="S5A", bp=6481, config="lab")
    for line in lines(figure.axes[0]):
        x, y = line.get_data()
        outward = np.diff(y) * np.sign(np.diff(np.abs(x)))
        assert not (outward[np.abs(x[1:]) > 5] > 0).any()


def test_no_flank_is_drawn_on_curves_that_do_not_buckle():
    frame = experiments.hats(0, forces=(2, 4), reach=0.02, config="lab")
    whole = fit_figure(frame, config="lab").axes[0]
    assert min(np.nanmin(line.get_ydata()) for line in lines(whole)) > frame.extension_nm.min() - 20


def test_force_ramps_at_a_few_twists_are_drawn_against_force():
    frame = experiments.hats(0, forces=tuple(np.geomspace(0.6, 5, 30)), steps=3, config="lab")
    figure = fit_figure(frame, config="lab")
    assert (figure.axes[1].get_xlabel(), len(lines(figure.axes[0]))) == ("force (pN)", 3)


def test_each_of_many_forces_has_its_own_line_and_a_place_on_the_colour_bar():
    forces = (0.4 * 1.15 ** np.arange(17)).round(2)
    frame = experiments.hats(0, noise=0.5, forces=tuple(forces), steps=9, reach=0.006, config="lab")
    whole = fit_figure(frame, config="lab").axes[0]
    at_zero = [np.interp(0, *line.get_data()) for line in lines(whole)]
    assert at_zero == pytest.approx(list(frame.query("sigma == 0").extension_nm), abs=3)
    (bar,) = whole.child_axes
    named = [text.get_text() for text in bar.get_yticklabels()]
    assert len(named) > 2 and set(named) <= {f"{force:.3g} pN" for force in forces}
    assert not any("pN" in text.get_text() for text in whole.get_legend().get_texts())


@pytest.mark.parametrize("jitter", [0, 0.015])
def test_a_stretching_curve_beside_hats_is_drawn_against_force(jitter):
    hats = experiments.hats(0, forces=(0.5, 2), config="lab")
    ramp = experiments.hats(1, forces=tuple(np.geomspace(0.4, 6, 25)), steps=1, reach=0)
    frame = pd.concat([hats, ramp])
    frame["force_pN"] *= np.random.default_rng(0).normal(1, jitter, len(frame))
    whole, *_, stretched, below = fit_figure(frame, config="lab").axes
    named = [text.get_text() for text in whole.get_legend().get_texts() if "pN" in text.get_text()]
    assert [float(name.split()[0]) for name in named] == pytest.approx([2, 0.5], rel=0.01)
    assert {*named} <= {f"{force:.3g} pN" for force in frame.force_pN}
    assert (below.get_xlabel(), len(lines(stretched))) == ("force (pN)", 1)
    points = np.concatenate([marks.get_offsets() for marks in stretched.collections])
    assert sorted(points[:, 0]) == pytest.approx(sorted(frame.force_pN[len(hats) :]))


@pytest.mark.parametrize(("config", "follows"), [("lab", True), ("paper", False)])
def test_the_residuals_are_those_within_each_curve_if_it_has_an_offset(config, follows):
    frame = experiments.hats(0, noise=0.5, reach=0.006, config=config)
    offsets = dict(zip(experiments.FORCES, [6, -6, 6, -6], strict=True))
    frame["extension_nm"] += frame.force_pN.map(offsets)
    crowns = fit_figure(frame, config=config).axes[1:]
    misses = []
    for axes, below in zip(crowns[::2], crowns[1::2], strict=True):
        x, y = axes.collections[-1].get_offsets().T
        _, residual = below.collections[-1].get_offsets().T
        above_line = y - np.interp(x, *lines(axes)[0].get_data())
        assert list(above_line) == pytest.approx(list(residual), abs=0.05)
        assert any("moved" in text.get_text() for text in axes.texts) == follows
        misses.append(abs(residual.mean()))
    assert (max(misses) < 0.3) == follows


def test_a_line_that_has_hardly_moved_gets_no_note():
    frame = experiments.hats(0, noise=0.01, steps=11, config="lab")
    figure = fit_figure(frame, config="lab", fix={"omega0": 1.85, "kappa": 0})
    assert "crown at 1 pN" in [axes.get_title() for axes in figure.axes]
    assert not [text for axes in figure.axes for text in axes.texts if "0.0 nm" in text.get_text()]


def test_a_table_by_force_names_measured_forces_however_many():
    forces = np.geomspace(0.5, 6, 200)
    result = twistfit.fit(experiments.hats(0, forces=tuple(forces), steps=1, reach=0))
    rows = residuals_block(details_of(result).panels()[0], brief=False).rows
    assert 3 < len(rows) <= 10
    assert {end for row in rows for end in row[0].split(" to ")} <= {f"{f:.3g}" for f in forces}
    assert sum(int(row[1]) + int(row[4]) for row in rows) == len(forces)


def test_ceff_has_no_line_below_its_range():
    curve = ceff_columns(load_settings("lab"), np.geomspace(0.01, 10, 50))
    (axes,) = drawn(partial(theory_figures.draw_ceff, curve, curve, 100)).axes
    for line in axes.lines[:3]:
        assert list(np.isfinite(line.get_ydata())) == list(curve["valid"])
    assert 0 < curve["valid"].sum() < 50


@pytest.mark.parametrize("mode", ["--each", ""])
def test_the_report_shows_every_molecule(run, write, monkeypatch, mode):
    seen = []

    def draw_sheet_and_keep_its_axes(sheet, figure):
        hat_figures.draw_sheet(sheet, figure)
        seen.extend(figure.axes)

    monkeypatch.setattr(hat_figures, "SHEET_ROWS", 1)
    monkeypatch.setattr("twistfit.report.page.draw_fit", lambda *_: None)
    monkeypatch.setattr("twistfit.report.page.draw_sheet", draw_sheet_and_keep_its_axes)
    beads = pd.concat(experiments.hats(n, steps=9).assign(molecule=f"b{n}") for n in range(5))
    assert run(f"fit {mode} --report r.html", write(beads)).status == 0
    assert [axes.texts[-1].get_text().split()[0] for axes in seen] == [f"b{n}" for n in range(5)]
    assert len(re.findall('alt="The curves of', Path("r.html").read_text("utf-8"))) == 2


def test_the_line_of_a_traps_curve_is_the_rod(original):
    options = {"free": "force0", "fix": "z0=3.05um", "force_range": (0, 30)}
    result = twistfit.fit(original("fdfit_sample01.csv"), config="lab", **options)
    force, height = lines(drawn(partial(hat_figures.draw_fit, result)).axes[0])[0].get_data()
    points = result.points.query("4 < force_pN < 25")
    assert np.abs(np.interp(points.force_pN, force, height) - points.measured).mean() < 60


@pytest.mark.parametrize(
    ("line", "start"),
    [
        ("fit --example --plot f.pdf", b"%PDF"),
        ("predict --force 0.5,1 --sigma -0.03:0.03:31 --whole-curve --plot f.PNG", b"\x89PNG"),
        ("ceff --force 0.5 --plot f.svg", b"<?xml"),
        ("domain --force 1 --config lab --plot f.png", b"\x89PNG"),
    ],
)
def test_a_figure_is_saved_in_the_format_that_its_suffix_names(run, line, start):
    assert run(line).status == 0
    assert [path.read_bytes()[: len(start)] for path in Path().iterdir()] == [start]


def test_each_observable_has_its_panel(run):
    known = Path(__file__).parents[2] / "data" / "known"
    assert run("fit --config lab --plot f.svg", *known.glob("*.csv")).status == 0
    drawn = Path("f.svg").read_text("utf-8")
    assert all(unit in drawn for unit in ("residual (z/L)", "residual (pN nm)", "residual (nm)"))
