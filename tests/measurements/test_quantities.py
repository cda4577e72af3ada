"""Options, configs, headers and cells share one table of units and one grammar of a number."""

import pytest

from twistfit import TwistfitError
from twistfit.measurements.amounts import as_axis_title
from twistfit.measurements.numbers import NumberColumn
from twistfit.measurements.quantities import kelvin, quantity
from twistfit.reading.headers import parse_header


@pytest.mark.parametrize(
    ("written", "name", "unit", "value"),
    [
        ("nm", "nm", "nm", 2), ("µm", "um", "nm", 2e3), ("μm", "um", "nm", 2e3),
        ("Microns", "um", "nm", 2e3), ("mm", "mm", "nm", 2e6), ("m", "m", "nm", 2e9),
        ("Å", "A", "nm", 0.2), ("PN", "pN", "pN", 2), ("fN", "fN", "pN", 2e-3),
        ("nN", "nN", "pN", 2e3), ("N", "N", "pN", 2e12), ("piconewtons", "pN", "pN", 2),
        ("turns", "turns", "turns", 2), ("deg", "deg", "turns", 1 / 180),
        ("pN·nm", "pN nm", "pN nm", 2), ("N m", "N m", "pN nm", 2e21),
    ],
)  # fmt: skip
def test_a_unit_is_spelt_alike_everywhere(written, name, unit, value):
    assert quantity(f"2{written}", unit, "x") == pytest.approx(value)
    assert parse_header(f"quantity ({written})").unit == name
    column = NumberColumn(".")
    assert (column.add([f"2 {written}"]), column.unit) == ([], name)


@pytest.mark.parametrize("text", ["-1500", "−1.5e3", "–1.5E+03", "-1.5D3", "-1 500", "-1500."])
def test_a_number_is_spelt_alike_everywhere(text):
    column = NumberColumn(".")
    column.add([text])
    assert quantity(text, "", "x") == column.pieces[0][0] == -1500


@pytest.mark.parametrize(
    ("text", "unit"),
    [("1,500", "nm"), ("2pN", "nm"), ("2a", "nm"), ("2 1", "turns"), ("2%", ""), ("2kT", "pN nm")],
)
def test_a_comma_or_a_unit_of_another_dimension_is_refused(text, unit):
    with pytest.raises(TwistfitError, match="is not a number"):
        quantity(text, unit, "x")


def test_options_also_take_inverse_lengths_infinity_and_temperatures():
    assert quantity("1.85/nm", "1/nm", "x") == 1.85
    assert quantity("Inf", "pN", "x") == float("inf")
    assert kelvin("23 °C") == kelvin("23degC") == kelvin("296.15K")


@pytest.mark.parametrize(
    ("header", "title"),
    [("drug_uM", "drug (µM)"), ("T_C", "T (°C)"), ("NaCl (mM)", "NaCl (mM)"), ("buffer", "buffer")],
)
def test_a_unit_at_the_end_of_a_header_goes_into_brackets_on_an_axis(header, title):
    assert as_axis_title(header) == title
