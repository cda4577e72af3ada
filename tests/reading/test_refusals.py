"""A file that is malformed, ambiguous or too large gets its cause and its cure."""

import zipfile

import openpyxl
import pytest

import twistfit
from twistfit.reading import limits

HEAD = "force_pN,sigma,extension_nm\n"
GOOD = "1,0,900\n1,0.01,890\n2,0,950\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (HEAD, "no rows of numbers under its header"),
        (b"\x89PNG\r\n\x1a\n" + bytes(range(256)), "PNG picture"),
        (bytes(range(256)) * 4, "binary"),
        (b"PK\x03\x04broken", "cannot be opened as a workbook"),
        ("sigma,extension_nm\n0,900\n", "no force column.*--force"),
        ("force_pN,sigma,colour\n1,0,3\n", "no extension, torque.*--column"),
        (GOOD, "no header.*--column force_pN=1"),
        (HEAD + GOOD + "1,oops,900\n" + GOOD, "row 5, column 'sigma': 'oops' is not a number"),
        (HEAD + "1,x,y\n" + GOOD, "row 2, column 'sigma'"),
        (HEAD + GOOD + "2,0.01,9O0\n", "row 5, column 'extension_nm'"),
        (HEAD + GOOD + "bead lost\n" + GOOD, "row 5, column 'force_pN'"),
        (HEAD + GOOD + "1,0,9_00\n" + GOOD, "row 5"),
        (HEAD + GOOD + "1,0,01,900\n" + GOOD, "row 5, column 4"),
        (HEAD + GOOD + "sigma,force_pN,extension_nm\n" + GOOD, "row 5"),
        (HEAD + GOOD + '1,0,"900\n' + GOOD, "row 5: a quotation mark"),
        (HEAD + "0,5,0,01,900,5\n" * 3, "decimal marks"),
        (HEAD + "-1,0,900\n", "no row can be used"),
        ("force_pN;turns;z_nm\n1;0;1,234\n2;0;1,345\n", "--decimal"),
        ("force_pN,sigma,extension\n1,0,0.8\n", "extension_um=3 or --column relative_extension=3"),
        ("force_pN,sigma,z (pixels)\n1,0,800\n", "'pixels'"),
        ("force_pN,sigma x 1000,z_nm\n1,-5,800\n", "scaled"),
        ("force_pN,sigma,torque\n1,0.01,8\n", "torque_kT"),
        ("force_pN,sigma,z/L\n1,0,85\n", "too large for z/L"),
        ("force_pN,z_nm,sigma\n1,900,12\n2,950,8\n", "standard deviation"),
        ("Force x (pN),Force y (pN),z_nm\n1,2,900\n", "could each be the force"),
        (
            "force_pN,winding,z_nm\n" + "".join(f"1,{n},900\n" for n in range(-3, 4)),
            "--column turns=2",
        ),
        (HEAD + "1,0," + "9" * limits.LINE_LENGTH + "\n", "characters a line"),
        ("1," * 2500 + "1\n", "2,000 columns"),
    ],
    ids=lambda value: ascii(value)[:40],
)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(write, content, message):
    with pytest.raises(twistfit.TwistfitError, match=message) as refusal:
        twistfit.read(write(content, "bead.csv"))
    assert "bead.csv" in str(refusal.value)
    assert refusal.value.exit_status == 1


def test_options_settle_what_was_ambiguous(write):
    path = write("force_pN;turns;z_nm\n1;0;1,234\n")
    assert twistfit.read(path, decimal="point")[0].value[0] == 1234
    assert twistfit.read(path, decimal="comma")[0].value[0] == 1.234
    path = write("force_pN,winding,z_nm\n" + "".join(f"1,{n},900\n" for n in range(-3, 4)))
    assert twistfit.read(path, column="turns=winding")[0].turns[0] == -3
    assert not twistfit.read(path, column="turns=none")[0].sigma.any()


def test_a_file_whose_name_misleads_is_refused(write):
    with pytest.raises(twistfit.TwistfitError, match="text file, not a workbook"):
        twistfit.read(write(HEAD + GOOD, "book.xlsx"))
    with pytest.raises(twistfit.TwistfitError, match="--force"):
        twistfit.read(write("turns,z_nm\n0,900\n", "bead_0_5pN.txt"))


@pytest.mark.parametrize(
    ("limit", "message"), [("ROWS", "10 rows"), ("FILE_BYTES", "MB"), ("VALUES", "cells")]
)
def test_a_file_past_a_limit_is_refused(write, monkeypatch, limit, message):
    monkeypatch.setattr(limits, limit, 10)
    with pytest.raises(twistfit.TwistfitError, match=f"past the limit.*{message}"):
        twistfit.read(write(HEAD + GOOD * 5))


def test_a_far_off_cell_is_refused_before_the_sheet_is_loaded(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["BAA1000000"] = 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(twistfit.TwistfitError, match="cells in a sheet"):
        twistfit.read(tmp_path / "far.xlsx")


def test_an_ods_file_is_limited_by_its_repeated_cells_and_its_unpacked_size(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "far.ods", "w") as archive:
        archive.writestr(
            "content.xml",
            '<t:table><t:table-row t:number-rows-repeated="900000">'
            '<t:table-cell t:number-columns-repeated="900" o:value-type="float"/>'
            "</t:table-row></t:table>",
        )
    with pytest.raises(twistfit.TwistfitError, match="cells in a sheet"):
        twistfit.read(tmp_path / "far.ods")
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 10)
    with pytest.raises(twistfit.TwistfitError, match="when unpacked"):
        twistfit.read(tmp_path / "far.ods")
