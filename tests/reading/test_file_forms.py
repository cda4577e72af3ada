"""One data set, written in the many ways that labs write it, gives the same numbers."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import twistfit
from twistfit.reading.files import read_file
from twistfit.reading.headers import parse_header

FORCE = np.repeat([0.5, 1.25, 3.0], 5)
SIGMA = np.tile([-0.01, -0.004, 0.0, 0.0035, 0.0125], 3)
HEIGHT = np.linspace(4100.25, 5020.75, 15)
# Ways to head each column: its name, its unit, and the factor that turns pN or nm into that unit.
NAMES = {
    "force": [("force_pN", "", 1), ("F", "pN", 1), ("Force", "N", 1e-12), ("FORCE", "fN", 1e3)],
    "sigma": [("sigma", "", 1), ("σ", "", 1), ("Supercoiling density", "", 1), ("sigma", "%", 100)],
    "height": [
        ("extension_nm", "", 1),
        ("z", "µm", 1e-3),
        ("Distance", "m", 1e-9),
        ("Extension", "Å", 10),
    ],
}


def assert_same_numbers(datasets):
    (data,) = datasets
    np.testing.assert_allclose(data.force_pN, FORCE, rtol=1e-9)
    np.testing.assert_allclose(data.sigma, SIGMA, rtol=1e-9)
    np.testing.assert_allclose(data.value, HEIGHT, rtol=1e-9)
    assert data.observable == "extension_nm"
    assert data.error is None


@st.composite
def files(draw):
    """Draws the bytes of a file that holds FORCE, SIGMA and HEIGHT in one of many forms."""

    def pick(*options):
        return draw(st.sampled_from(options))

    def maybe():
        return draw(st.booleans())

    delimiter = pick(",", ", ", ";", "\t", " ", "   ")
    spaced = delimiter.strip(" ") == ""
    decimal_mark = "," if "," not in delimiter and maybe() else "."
    quoted = maybe()
    minus = pick("-", "−")
    number_format = pick("{:.10g}", "{:.9e}", "{:+.9E}")
    unit_style = pick("{} ({})", "{} [{}]", "{}/{}", "row")
    columns = [
        (*pick(*NAMES[key]), v) for key, v in zip(NAMES, (FORCE, SIGMA, HEIGHT), strict=True)
    ]
    columns = draw(st.permutations(columns))

    def line(cells):
        return delimiter.join(f'"{cell}"' if quoted else cell for cell in cells)

    def number(value):
        return number_format.format(value).replace(".", decimal_mark).replace("-", minus)

    heads = [
        [
            name if not unit or unit_style == "row" else unit_style.format(name, unit)
            for name, unit, *_ in columns
        ]
    ]
    if unit_style == "row":
        blank = pick("-", "")
        heads.append([unit or blank for _, unit, *_ in columns])
    rows = [[number(values[n] * factor) for *_, factor, values in columns] for n in range(15)]
    if not spaced and maybe():
        heads = [["", *cells] for cells in heads]
        rows = [[str(n), *cells] for n, cells in enumerate(rows)]
    if maybe():
        rows.insert(7, [*rows[0][:-1], pick("NA", "NaN", "#N/A", "NA" if spaced else "")])
    mark = pick("", "# ", "% ")
    end = pick("", delimiter)
    lines = [mark + line(cells) for cells in heads] + [line(cells) + end for cells in rows]
    lines.insert(9, pick("", "# refocused at 14:05", "   "))
    lines.insert(0, pick("", "Hat curves of 3 May", "# force and extension, bead 7"))
    text = pick("\n", "\r\n", "\r").join(lines) + pick("", "\n", "\n\n")
    encodings = ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"]
    if "σ" not in text and "−" not in text:
        encodings.append("cp1252")
    return text.encode(pick(*encodings))


@settings(max_examples=250)
@given(files())
def test_any_combination_of_forms_gives_the_same_numbers(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "forms.txt"
    path.write_bytes(content)
    assert_same_numbers(twistfit.read(path))


@settings(max_examples=150)
@given(st.data())
def test_damage_is_read_or_refused_but_never_crashes(tmp_path_factory, data):
    content = bytearray(data.draw(files()))
    for _ in range(3):
        at = data.draw(st.integers(0, len(content)))
        content[at : at + data.draw(st.integers(0, 40))] = data.draw(st.binary(max_size=4))
    path = tmp_path_factory.getbasetemp() / "damaged.txt"
    path.write_bytes(content)
    try:
        datasets = twistfit.read(path)
    except twistfit.TwistfitError as error:
        assert "damaged.txt" in str(error)
    else:
        assert all(np.isfinite(d.value).all() and (d.force_pN > 0).all() for d in datasets)


@pytest.mark.parametrize(
    ("text", "role", "unit", "error"),
    [
        ("F [pN]", "force", "pN", None), ("Force/pN", "force", "pN", None),
        ("force.pN", "force", "pN", None), ("Force..pN.", "force", "pN", None),
        ("ForcePN", "force", "pN", None), ("Force in pN", "force", "pN", None),
        ("ΔLk", "turns", None, None), ("ΔLk/Lk0", "sigma", None, None),
        ("Magnet rotations", "turns", None, None), ("Rotation (deg)", "turns", "deg", None),
        ("Superhelical density (%)", "sigma", "%", None), ("Turns added", "turns", None, None),
        ("z/L", "extension", "1", None), ("<z>/L0", "extension", "1", None),
        ("Rel. extension", "extension", "1", None), ("Extension (z/L)", "extension", "1", None),
        ("Bead height (microns)", "extension", "um", None), ("z_m", "extension", "m", None),
        ("Torque (pN·nm)", "torque", "pN nm", None), ("Torque (N m)", "torque", "N m", None),
        ("τ / kBT", "torque", "kT", None), ("C_eff (nm)", "ceff", "nm", None),
        ("Effective torsional stiffness (nm)", "ceff", "nm", None),
        ("z SD (nm)", "extension", "nm", "sd"), ("sigma_z (nm)", "extension", "nm", "sd"),
        ("Std. error", None, None, "error"), ("extension_sem", "extension", None, "error"),
        ("Standard deviation (nm)", None, "nm", "sd"), ("Δz (nm)", "extension", "nm", None),
        ("Magnet height (mm)", "other", "mm", None), ("Contour length (nm)", "other", "nm", None),
        ("Bead ID", "molecule", None, None), ("Time (s)", "time", "s", None),
    ],
)  # fmt: skip
def test_a_header_gives_its_role_unit_and_kind_of_error(text, role, unit, error):
    header = parse_header(text)
    assert (header.role, header.unit, header.error) == (role, unit, error)


def table():
    return pd.DataFrame({"Force (pN)": FORCE, "σ": SIGMA, "z (µm)": HEIGHT / 1000})


@pytest.mark.parametrize("engine", ["openpyxl", "odf"])
def test_xlsx_and_ods_workbooks_give_the_same_numbers(tmp_path, engine):
    path = tmp_path / ("book.ods" if engine == "odf" else "book.xlsx")
    with pd.ExcelWriter(path, engine=engine) as book:
        pd.DataFrame({"note": ["by the window"]}).to_excel(book, sheet_name="Notes")
        table().to_excel(book, sheet_name="Bead 1", startrow=2, startcol=1)
    datasets = twistfit.read(path, sheet="bead 1")
    assert_same_numbers(datasets)
    assert datasets[0].row[0] == 4
    assert_same_numbers(twistfit.read(path))


def test_an_xls_workbook_gives_the_same_numbers(tmp_path):
    import xlwt

    book = xlwt.Workbook()
    sheet = book.add_sheet("one")
    for row, cells in enumerate([list(table()), *table().values.tolist()]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    book.save(str(tmp_path / "old.xls"))
    assert_same_numbers(twistfit.read(tmp_path / "old.xls"))


def test_standard_input_is_read_even_in_utf_16(monkeypatch):
    monkeypatch.setattr(
        "sys.stdin", io.TextIOWrapper(io.BytesIO(table().to_csv().encode("utf-16")))
    )
    assert_same_numbers(read_file("-"))


def test_a_data_frame_is_read_with_an_index_or_with_cells_of_text():
    assert_same_numbers(twistfit.read(table()))
    assert_same_numbers(twistfit.read(table().set_index(["Force (pN)", "σ"])))
    assert_same_numbers(twistfit.read(table().astype(str)))


def test_the_row_names_that_r_writes_need_no_header(write):
    rows = table().set_axis(range(1, 16)).to_csv(sep=" ", header=False)
    assert_same_numbers(twistfit.read(write('"force.pN" "sigma" "z.um"\n' + rows)))


def test_a_header_need_not_use_the_delimiter_of_the_rows(write):
    rows = table().to_csv(sep=" ", header=False, index=False)
    assert_same_numbers(twistfit.read(write("# Force (pN), sigma, Extension (um)\n" + rows)))


def test_notes_with_numbers_above_the_header_are_no_data(write):
    assert_same_numbers(
        twistfit.read(write("Salt,150,Buffer,10\nBeads,12,Good,7\n" + table().to_csv(index=False)))
    )


def test_a_row_of_units_that_starts_with_a_percent_sign_is_no_comment(write):
    rows = pd.DataFrame([SIGMA * 100, FORCE, HEIGHT * 10]).T.to_csv(header=False, index=False)
    assert_same_numbers(twistfit.read(write("sigma,F,z\n%,pN,Å\n" + rows)))


def test_a_table_without_a_header_is_read_by_column_numbers(write):
    path = write(table().to_csv(header=False, index=False))
    assert_same_numbers(twistfit.read(path, column={"force": 1, "sigma": 2, "extension_um": 3}))


def test_points_may_group_thousands_beside_decimal_commas(write):
    text = "F (pN);sigma;z (nm)\n" + "".join(
        f"{f};{s};{z:,.8f}\n".translate(str.maketrans(",.", ".,"))
        for f, s, z in zip(FORCE, SIGMA, HEIGHT, strict=True)
    )
    assert_same_numbers(twistfit.read(write(text)))
