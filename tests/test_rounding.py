"""A value is shown with no more digits than its error justifies."""

import pytest

from twistfit.rounding import with_error


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (51.598, 1.015, "51.6 ± 1.0"),
        (15.5645, 0.0767, "15.56 ± 0.08"),
        (17647, 657, "17600 ± 700"),
        (-0.2, 15, "0 ± 15"),
        (48, 1e-13, "48.000000 ± 0.000000"),
    ],
)
def test_values_are_rounded_to_their_errors(value, error, text):
    assert with_error(value, error) == text
