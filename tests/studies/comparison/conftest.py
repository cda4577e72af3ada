"""Simulated experiments that the tests of comparisons share."""

import pytest

import twistfit
from benchmarks.compare import BP, DRUG, LOW_FORCE_TURNS, NONE, experiment

TWO = {"bare": NONE, "drug": DRUG}


@pytest.fixture(scope="session")
def pair():
    """Three beads without and with a drug, on an instrument that is off in force and height."""
    return experiment(1, TWO, beads=3)


@pytest.fixture(scope="session")
def compared(pair):
    """The comparison of those three beads, with their drift known to be zero."""
    return twistfit.compare(pair, by="condition", bp=BP, fix={"drift": 0})


@pytest.fixture(scope="session")
def low_hats():
    """Two beads with one hat at low force, which are quick to compare."""
    return experiment(2, TWO, beads=2, forces=(0.2,), turns=LOW_FORCE_TURNS, noise=10)
