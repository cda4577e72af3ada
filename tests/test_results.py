"""A result shows, tabulates, evaluates and saves itself, as the command line would."""

import html
import io
import json
import pickle
import re
from pathlib import Path
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import twistfit
from benchmarks import experiments
from twistfit import TwistfitError, api, keywords
from twistfit.inputs.options import READING_OPTIONS
from twistfit.settings.changes import FIT_KEYWORDS, MODEL_KEYWORDS

BP = 7900
ROD = twistfit.Rod(A=45, C=100, D=-12, L=0.338 * BP, omega0=1.77)
PER_SIGMA = ROD.omega0 * ROD.L / (2 * np.pi)
ODD = "<b>$x^$</b>"  # a name that HTML and matplotlib would both take for markup
METHOD = {"config": "lab", "bp": BP, "temperature": "35C", "reverse_turns": True}
OPTIONS = f"--config lab --bp {BP} --temperature 35C --reverse-turns"


def measured(seed=0, z0=300.0, top=7.0):
    """Returns hats from an instrument with zeros of its own, whose positive turns underwind."""
    force, turns = np.repeat([0.5, 1, 2], 15), np.tile(np.linspace(-5, 5, 15), 3)
    clean = twistfit.predict(force, turns / PER_SIGMA, ROD, config="lab", temperature="35C")
    noise = np.random.default_rng(seed).normal(0, 1, len(force))
    height = clean.extension_nm + z0 + noise
    return pd.DataFrame({"force_pN": force, "turns": top - turns, "extension_nm": height})


def as_relative(frame):
    """Returns the table in sigma and z/L, with a scale of height that is 3% off."""
    return pd.DataFrame(
        {
            "force_pN": frame.force_pN,
            "sigma": frame.turns / PER_SIGMA,
            "relative_extension": 1.03 * frame.extension_nm / ROD.L,
        }
    )


def two_beads():
    return pd.concat(
        [measured().assign(molecule=ODD), measured(1, -200, -3).assign(molecule="b")],
        ignore_index=True,
    )


@pytest.fixture(scope="module")
def fit():
    return twistfit.fit(measured(), **METHOD)


@pytest.fixture(scope="module")
def population():
    return twistfit.fit(two_beads(), each=True, **METHOD)


@pytest.fixture(scope="module")
def relative():
    """A table of z/L with no length, whose top is not at zero."""
    frame = as_relative(measured(z0=0, top=1.5))
    return frame, twistfit.fit(frame, **METHOD | {"bp": None})


def test_predict_lies_on_the_data(fit):
    frame, points = measured(), fit.points
    model = fit.predict(frame.force_pN, turns=frame.turns)
    assert np.abs(model.extension_nm - frame.extension_nm).max() < 4
    np.testing.assert_allclose(points.turns, frame.turns)
    np.testing.assert_allclose(model.extension_nm, points.predicted)
    assert list(model.valid) == list(points.cut.isna())
    by_sigma = fit.predict(points.force_pN, sigma=points.sigma)
    np.testing.assert_allclose(by_sigma.extension_nm, points.predicted)
    np.testing.assert_allclose(by_sigma.turns, frame.turns)
    assert fit.predict(1).turns == pytest.approx(7, abs=0.3)
    flank = fit.predict(1, turns=-15, whole_curve=True)
    assert flank.valid and flank.extension_nm < frame.extension_nm.min()


def test_a_saved_fit_that_lacks_a_field_of_the_readout_still_opens(fit, run):
    fit.save("fit.json")
    document = json.loads(Path("fit.json").read_text("utf-8"))
    (molecule,) = document["molecules"].values()
    assert molecule["readout"].pop("force0") == 0
    Path("older.json").write_text(json.dumps(document), "utf-8")
    line = "predict --force 1 --turns 3 --json --from"
    assert run(line, "older.json").json["points"] == run(line, "fit.json").json["points"]


def test_predict_invents_no_length(relative, run):
    frame, result = relative
    model = result.predict(frame.force_pN, sigma=frame.sigma)
    assert np.abs(model.relative_extension - frame.relative_extension).max() < 0.002
    np.testing.assert_allclose(model.relative_extension, result.points.predicted)
    assert list(result.points.table_sigma) == list(frame.sigma)
    assert np.isnan([model.extension_nm, model.turns, result.points.turns]).all()
    assert "L" not in result.table.index and "extension_nm" not in result.lines
    with pytest.raises(TwistfitError, match="knows no length"):
        result.predict(1, turns=3)
    result.save("fit.json")
    (point,) = run("predict --from fit.json --force 1 --sigma 0.004 --json").json["points"]
    assert point["extension_nm"] is None
    assert point["relative_extension"] == result.predict(1, 0.004).relative_extension
    assert "L =" not in run("predict --from fit.json --force 1").out
    (point,) = run(f"predict --from fit.json --force 1 --bp {BP} --json").json["points"]
    assert point["extension_nm"] == pytest.approx(point["relative_extension"] * ROD.L)


def test_predict_has_the_zeros_of_force_and_torque():
    force, sigma = np.repeat([1.0, 2.0], 9), np.tile(np.linspace(-0.005, 0.01, 9), 2)
    torque = twistfit.predict(force, sigma, ROD).torque_pNnm + np.resize([1.9, 2.1], 18)
    frame = pd.DataFrame({"force_pN": force + 0.2, "sigma": sigma, "torque_pNnm": torque})
    result = twistfit.fit(frame, fix={"force0": 0.2}, free="torque0", bp=BP)
    model = result.predict(frame.force_pN, frame.sigma)
    np.testing.assert_allclose(model.torque_pNnm, result.points.predicted)
    assert not result.predict(0.1).valid


@pytest.mark.parametrize("each", [False, True])
def test_each_molecule_has_its_own_zeros(population, run, each):
    frame = two_beads()
    result = population if each else twistfit.fit(frame, **METHOD)
    result.save("fit.json")
    for name, rows in frame.groupby("molecule"):
        model = result.predict(rows.force_pN, turns=rows.turns, molecule=name)
        assert np.abs(model.extension_nm - rows.extension_nm).max() < 5
    line = "predict --from fit.json --force 1 --turns -2"
    (point,) = run(f"{line} --molecule b --json").json["points"]
    assert point["extension_nm"] == result.predict(1, turns=-2, molecule="b").extension_nm
    assert "z0 = -" in run(f"{line} --molecule b --bp {BP}").out
    assert "--molecule" in run(line).err
    assert "bare rod" in run("predict --from fit.json --force 1").out
    for name, message in ((None, "Choose a molecule"), ("bb", "Did you mean 'b'")):
        with pytest.raises(TwistfitError, match=message):
            result.predict(1, molecule=name)


def test_turns_can_be_predicted_without_a_fit_if_there_is_a_length(run):
    expected = twistfit.predict(1, 4 / PER_SIGMA, config="lab", set={"L": ROD.L}).extension_nm
    (point,) = run(f"predict --config lab --force 1 --turns 4 --bp {BP} --json").json["points"]
    assert (point["turns"], point["extension_nm"]) == (4, pytest.approx(expected))
    assert twistfit.predict(1, turns=4, bp=BP, config="lab").extension_nm == pytest.approx(expected)
    with pytest.raises(TwistfitError, match="length"):
        twistfit.predict(1, turns=4)


def test_the_table_quote_and_methods_give_the_fits_own_numbers(fit):
    C = fit.parameters["C"]
    row = fit.table.loc["C", ["value", "unit", "total_error", "stderr", "total95_low"]]
    assert list(row) == [C.value, "nm", C.total_error, C.stderr, C.total95[0]]
    assert np.isnan(fit.table.total_error["gamma"]) and fit.table.assumed["L"]
    stated = re.match(r"C = (\S+) ± (\S+) nm, A = .* \(total errors\)$", fit.quote)
    assert float(stated[2]) == pytest.approx(C.total_error, abs=0.5) != C.stderr
    assert f"C = {stated[1]} +/- {stated[2]} nm" in repr(fit) and "total errors" in repr(fit)
    assert "308.15 K" in fit.methods
    assert pickle.loads(pickle.dumps(fit)).quote == fit.quote


def test_a_result_with_a_fault_gives_no_bare_quote():
    result = twistfit.fit(experiments.hats(0, twistfit.Rod(A=120, L=5400), noise=2, steps=9))
    assert result.quote.startswith("Do not quote yet") and "Against it" in result.quote
    assert "Do not quote yet" in result._repr_html_()
    assert all(notice.code in str(result) for notice in result.warnings)


def test_a_populations_table_has_a_row_for_each_molecule_with_its_status(population):
    stub = pd.DataFrame({"molecule": ["stub"], "force_pN": 1, "sigma": 0, "extension_nm": 2000})
    table = twistfit.fit(experiments.hats(0, steps=9), stub, each=True).table
    assert list(table.status) == ["good", "failed"] and list(table.in_summary) == [True, False]
    assert population.table.C.mean() == pytest.approx(population.summary["C"]["mean"])
    assert population.table.C_stderr["b"] == population.fits["b"].table.stderr["C"]
    assert "L" not in population.table  # it was only assumed
    assert len(population.points) == len(two_beads())


@pytest.mark.parametrize("each", [False, True])
def test_python_and_the_command_line_give_the_same(run, write, each):
    path = write(two_beads() if each else measured())
    result = twistfit.fit(path, each=each, **METHOD)
    line = f"fit {OPTIONS} {'--each' if each else ''}"
    done = run(f"{line} --output cli.json --lines l.csv --plot cli.png --plot-style simple", path)
    assert str(result).split() == done.out.split()
    for name in ("own.json", "own.csv", "own.png"):
        result.save(name, style="simple")
    assert json.loads(Path("own.json").read_bytes()) == json.loads(Path("cli.json").read_bytes())
    assert Path("own.png").read_bytes() == Path("cli.png").read_bytes()
    assert Path("own.csv").read_text("utf-8") == run(f"{line} --csv", path).out
    saved = pd.read_csv("own.csv", index_col=0)
    pd.testing.assert_frame_equal(saved.select_dtypes(float), result.table.select_dtypes(float))
    lines = pd.read_csv("l.csv").select_dtypes("number")
    pd.testing.assert_frame_equal(lines, result.lines.select_dtypes("number"), check_dtype=False)
    assert twistfit.load("cli.json").to_dict() == result.to_dict()


def test_a_frames_fit_is_repeated_with_its_frame(fit, population, run):
    for result, frame in ((population, two_beads()), (fit, measured())):
        result.save("fit.json")
        assert twistfit.load("fit.json", frame).to_dict() == result.to_dict()
    other = twistfit.load("fit.json", measured(seed=5))
    assert other.warnings[0].code == "repeat-differs"
    with pytest.raises(TwistfitError, match=r"twistfit\.load\(path, frame\)"):
        twistfit.load("fit.json")


def test_a_files_options_are_not_applied_to_a_frame(run, write):
    twistfit.fit(write(experiments.hats(0, steps=9)), bp=16000).save("fit.json")
    other = twistfit.load("fit.json", experiments.hats(1, steps=9))
    assert "--bp 16000" in other.warnings[0].message and other.settings["reading"] == {}


def test_the_report_names_the_call(fit, run, monkeypatch):
    monkeypatch.setattr("twistfit.report.page.render", lambda draw: b"")
    fit.save("fit.HTML")
    page = html.unescape(Path("fit.HTML").read_text("utf-8"))
    assert f"twistfit.fit(<DataFrame>, config='lab', bp={BP}," in page and fit.methods in page


def test_save_never_replaces_an_input(run, write, tmp_path, monkeypatch):
    write(experiments.hats(0, steps=9), "bead.csv")
    results = [twistfit.fit("be*.csv"), twistfit.fit(twistfit.read("bead.csv"))]
    results.append(twistfit.fit("bead.csv", each=True).fits["bead"])
    results[0].save("fit.json")
    loaded = twistfit.load("fit.json")
    before = Path("bead.csv").read_bytes()
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    for result in (*results, loaded):
        with pytest.raises(TwistfitError, match="is an input"):
            result.save(Path("..") / "bead.csv")
    with pytest.raises(TwistfitError, match="is an input"):
        loaded.save(Path("..") / "fit.json")
    assert (tmp_path / "bead.csv").read_bytes() == before
    results[0].save("bead.csv")  # another file, in this folder


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: p.save("fit.xlsx"), r"\.json, \.html, \.csv"),
        (lambda p: p.save("no/such/fit.json"), "folder exists"),
        (lambda p: p.save(io.StringIO()), "name of a file"),
        (lambda p: p.save("fit.png", style="plain"), "'full' or 'simple'"),
        (lambda p: p.fits["b"].save("b.json"), "part of a larger result"),
        (lambda p: p.plot("simple"), 'style="simple"'),
        (lambda p: p.predict(1, 0, turns=0, molecule="b"), "either as sigma or as turns"),
        (lambda p: p.predict(1, turns=np.inf, molecule="b"), "turns must be finite"),
        (lambda p: p.predict([1, 2], turns=[1, 2, 3], molecule="b"), "do not broadcast"),
        (lambda p: twistfit.load("missing.json"), "missing.json"),
        (lambda p: twistfit.example_path("mosconi"), "mosconi2009_extension.csv"),
    ],
)
def test_a_wrong_call_names_its_cure(population, run, call, message):
    with pytest.raises(TwistfitError, match=message):
        call(population)
    assert not list(Path().iterdir())


def test_a_damaged_readout_is_refused(fit, run, write):
    document = fit.to_dict()
    document["molecules"]["data"]["readout"]["z0"] = "high"
    done = run("predict --force 1 --from", write(json.dumps(document), "fit.json"))
    assert done.status == 2 and "not a saved fit" in done.err


def test_names_stay_text_in_a_notebook(population):
    cell = population._repr_html_()
    assert ODD not in cell and html.escape(ODD) in cell
    assert "tex2jax_ignore" in cell.lstrip().partition("\n")[0]


def drawn_lines(axes):
    """Returns the vertices of all lines, sorted."""
    vertices = np.concatenate([line.get_xydata() for line in axes.lines])
    return sorted(map(tuple, vertices[np.isfinite(vertices[:, 1])]))


def test_the_lines_are_those_drawn_and_run_through_the_table(fit, relative):
    for frame, result in ((measured(), fit), relative):
        _, x, y = frame.columns
        lines = result.lines.query("kind == 'fit'")
        assert drawn_lines(result.plot(style="simple").axes[0]) == sorted(
            zip(lines[x], lines[y], strict=True)
        )
        for force, line in lines.groupby("force_pN"):
            rows = frame[frame.force_pN == force]
            line = line.sort_values(x)
            at_points = np.interp(rows[x], line[x], line[y], np.nan, np.nan)
            assert np.nanmax(np.abs(at_points / rows[y] - 1)) < 0.002
            model = result.predict(force, **{x: line[x]})
            np.testing.assert_allclose(getattr(model, y), line[y] - line["shift"])


def test_the_simple_figure_is_fit_for_a_paper(run, write):
    hat = write(measured().query("force_pN == 0.5"), "my_hat.csv")
    ramp = experiments.hats(1, ROD, 1, tuple(np.geomspace(0.6, 5, 9)), 1, 0, "lab")
    stretch = write(ramp.assign(extension_nm=ramp.extension_nm + 300), "my_stretch.csv")
    figure = twistfit.fit(hat, stretch, same_molecule=True, **METHOD).plot(style="simple")
    (axes,) = figure.axes
    (inset,) = axes.child_axes
    assert (axes.get_xlabel(), inset.get_xlabel()) == ("turns", "force (pN)")
    axes.set_ylabel("$z$")  # a user's own label may be a formula
    for ending in ("svg", "pdf"):
        figure.savefig(f"figure.{ending}")
    svg = Path("figure.svg").read_text("utf-8")
    texts = [t.text for t in ElementTree.fromstring(svg).findall(".//{*}text") if t.text.strip()]
    words = {text for text in texts if re.search("[a-z]", text)}
    assert words == {"turns", "force (pN)", "extension (nm)", "0.5 pN"}
    assert min(map(float, re.findall(r"font(?:-size)?: ([\d.]+)px", svg))) > 6.5
    assert 80 < 25.4 * figure.get_figwidth() < 90
    assert b"/Type3" not in Path("figure.pdf").read_bytes()
    figure.draw_without_rendering()
    marks = axes.transData.transform(np.concatenate([c.get_offsets() for c in axes.collections]))
    for key in (inset, axes.get_legend()):
        assert key.get_window_extent().count_contains(marks) == 0


def test_plot_leaves_matplotlib_alone(fit, population):
    before = dict.copy(mpl.rcParams)
    figure = Figure()
    left, right = figure.subplots(1, 2)
    assert fit.plot(ax=left) is population.plot(right) is figure
    assert [text.get_text() for text in left.get_legend().get_texts()] == ["2 pN", "1 pN", "0.5 pN"]
    assert left.spines["top"].get_visible() and len(figure.axes) == 2
    (band,) = right.patches
    C = population.summary["C"]
    assert (band.get_y(), band.get_height()) == pytest.approx(
        (C["mean"] - C["total_error"], 2 * C["total_error"])
    )
    edges = population.lines.query("kind == 'band'").C
    assert (edges.min(), np.ptp(edges)) == pytest.approx((band.get_y(), band.get_height()))
    assert len(population.plot().axes) == 1  # two beads make no histogram
    assert dict.copy(mpl.rcParams) == before


@pytest.mark.parametrize("name", ["plot", "report", "output"])
def test_an_output_keyword_names_save(hats, name):
    for function in (twistfit.fit, twistfit.compare):
        with pytest.raises(TypeError, match=r"result\.save\("):
            function(hats, **{name: "x"})


def test_every_keyword_is_typed_and_documented():
    assert set(keywords.FitKeywords.__annotations__) == {*FIT_KEYWORDS, *READING_OPTIONS, "jobs"}
    assert set(keywords.ModelKeywords.__annotations__) == set(MODEL_KEYWORDS)
    typed = {
        api.fit: keywords.FitKeywords,
        api.predict: keywords.ModelKeywords,
        api.ceff: keywords.ModelKeywords,
        api.calibrate: keywords.CalibrateKeywords,
        api.read: api.ReadOptions,
    }
    for function, declared in typed.items():
        heads = re.findall(r"^ *([*\w, ]+) : ", function.__doc__, re.M)
        described = {name.strip("* ") for head in heads for name in head.split(",")}
        explicit = function.__annotations__.keys() - {"options", "return"}
        assert described == {*explicit, *declared.__annotations__}, function.__name__
