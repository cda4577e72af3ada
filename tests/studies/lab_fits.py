"""What the tests of whole `lab` fits share: the true molecule, and ways to question a result."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import twistfit
from benchmarks import real_curves

CASES = Path(__file__).parents[1] / "cases"
MOSCONI = Path(__file__).parents[2] / "data" / "mosconi2009_extension.csv"
BP = 7900
ROD = twistfit.Rod(A=45, C=100, D=-12, L=BP * 0.338, omega0=1.77)  # its P is 20 nm


def lab_fit(*data, **options):
    """Returns the fit with the `lab` preset. A string names a table in tests/cases."""
    data = [CASES / f"{item}.csv" if isinstance(item, str) else item for item in data]
    return twistfit.fit(*data, **{"config": "lab"} | options)


@cache
def mosconi_fit():
    """Returns the `lab` fit of all of Mosconi's hats, which is made only once."""
    return lab_fit(MOSCONI)


def whole_hats(rod, forces, sigma, noise, melting=-11):
    """Returns a table of hats that buckle and melt. `noise` is in nm, and `melting` in pN nm."""
    height = [real_curves.real_hat(rod, force, sigma, melting) for force in forces]
    return pd.DataFrame(
        {
            "force_pN": np.repeat(forces, len(sigma)),
            "turns": np.tile(sigma * BP / 10.5, len(forces)),
            "extension_nm": np.random.default_rng(0).normal(np.concatenate(height), noise),
        }
    )


def warning_codes(result):
    """Returns the codes of a result's warnings, apart from the harmless selection-cycle."""
    return {notice.code for notice in result.warnings} - {"selection-cycle"}


def message_of(result, code):
    """Returns the message of the warning with this code. There must be exactly one."""
    (message,) = (notice.message for notice in result.warnings if notice.code == code)
    return message


def assert_recovers(result, **truth):
    """Asserts that each named parameter is within 2.5 standard errors of its true value."""
    for name, value in truth.items():
        fitted = result.parameters[name]
        assert abs(fitted.value - value) < 2.5 * fitted.stderr, f"{name} is {fitted.value}"


def total_intervals_hold(result, **truth):
    """Returns whether each named parameter's total 95% interval holds its true value."""
    for name, value in truth.items():
        low, high = result.parameters[name].total95
        if not low < value < high:
            return False
    return True
