"""A force in a label is read as any number is, or is known to be in doubt."""

import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import twistfit
from twistfit.measurements.labels import read_label


@pytest.mark.parametrize(
    "text",
    [
        "F = 5.000000e-01 pN", "Force 0.50 +/- 0.05 pN", "0.50(4) pN", "(0.50 ± 0.05) pN",
        "0.5 pN ± 0.05 pN", "0.5 pN +- 10%", "0.5 (±0.05) pN", "0.5 pN (± 0.05 pN)", "500fN",
        "(5.0 ± 0.4)e-1 pN", "5.0(4)e-1 pN", "5 × 10⁻¹ pN", "5x10^-1 pN", "5E-13 N", "0.0005 nN",
        "bead3_0p5pN.txt", "hat-0.5pN", "2024-05-03-0.5pN", "F0.5pN", "0,5 pN", ".5 pN", "0.5-pN",
        "F = 0.5", "F=0.5, T=23", "F=0.5 T=23", "Force (fN): 500", "Force [pN] 0.5", "force_pN=0.5",
        "F = 0.5 +/- 0.05", "F = 0.5.", "0.5 piconewtons", "bead 3, 0.5 pN", "0.5 pN, 0.50 pN",
        "F = 0.5 pN, error 0.05 pN", "0.5 pN, trap 0.1 pN/nm", "0.5 pN; f = 60 Hz",
        "0.5 pN and 8 pN nm", "0.5 pN in 1 N NaOH", "F = 0.5 [pN]", "F ~ 0.5 pN", "Bead 1 - 0.5 pN",
        "bead 2 500 fN", "step 2: 0.5 pN",
        "pH 7.4, 0.5 pN", "3 mm -> 0.5 pN", "Force;0,5;pN",
        "F = 0.5 pN, stretch modulus 1100 pN", "$0.5 \\pm 0.1$ pN",
    ],
)  # fmt: skip
def test_each_spelling_of_half_a_piconewton_is_read(text):
    assert read_label(text).force == 0.5


@pytest.mark.parametrize("text", ["1,500 fN", "1,500 pN", "1.500 pN", "F = 1 500 fN", "1'500 fN"])
def test_digit_groups_are_read_so_that_the_force_is_physical(text):
    assert read_label(text).force == 1.5


@pytest.mark.parametrize(
    "text",
    [
        "1-2 pN", "0.5 to 2 pN", "1/2 pN", "F = 1/2", "-0.5 pN", "F = -0.5", "> 5 pN", "F = two pN",
        "F = 0.5.1 pN", "0.5, 1 pN", "F = 2 uN", "F = 2 N", "F = ?", "1 pN then 2 pN", "± 0.05 pN",
        "F = 0.5, 1, 2", "max force 5 pN", "0.5 +0.1 -0.2 pN", "F = 2 dyn", "1e99 pN", "½ pN",
        "0..5 pN", "hat.2pN", "Force 2", "F = O.5 pN", "5e- 1 pN",
    ],
)  # fmt: skip
def test_a_range_a_bound_or_a_garbled_force_is_in_doubt(text):
    assert read_label(text).in_doubt


@pytest.mark.parametrize(
    "text",
    ["Force (pN)", "8 pN·nm", "f = 60 Hz", "force offset 0.1 pN", "run_3n", "N = 20", "pH 7.5"],
)
def test_another_quantity_is_neither_a_force_nor_in_doubt(text):
    label = read_label(text)
    assert (label.forces, label.in_doubt) == ((), False)


@st.composite
def labels(draw):
    """Draws a label with a force in some unit and notation, and that force in pN."""

    def pick(*options):
        return draw(st.sampled_from(options))

    force = draw(st.integers(5, 6000)) / 100
    unit, size = pick(("pN", 1), ("fN", 1e-3), ("nN", 1e3), ("N", 1e12), ("piconewton", 1))
    form = pick("{:.6e}", "{:.4E}", "{:+.5e}", "{:.6g}")
    mark = pick(".", ",")
    space = pick("", " ", "\xa0")
    number, error = (form.format(x / size).replace(".", mark) for x in (force, force / 8))
    error = error.lstrip("+")
    sign = space + pick("±", "+/-", "+-") + space
    value = pick(
        f"{number}{space}{unit}",
        f"{number}(4){space}{unit}",
        f"{number}{sign}{error}{space}{unit}",
        f"({number}{sign}{error}){space}{unit}",
        f"{number}{space}{unit}{sign}{error}{space}{unit}",
    )
    before = pick("", "F = ", "Force: ", "bead3_", "hat 2 at ", "z (nm), ")
    return before + value + pick("", ".txt", " (red)", ", 23 C", "_run2"), force


@settings(max_examples=300)
@given(labels())
def test_any_spelling_of_any_force_is_read(case):
    text, force = case
    assert read_label(text).force == pytest.approx(force, rel=1e-9)


def test_no_pattern_has_a_possessive_group():
    """Python before 3.11.5, such as Debian 12's, matches them wrongly or raises SystemError."""
    sources = Path(twistfit.__file__).parent.rglob("*.py")
    assert [p.name for p in sources if re.search(r"[)}][?*+]\+", p.read_text("utf-8"))] == []
