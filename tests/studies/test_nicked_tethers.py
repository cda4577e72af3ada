"""With --each, a tether that is nicked from the start gives A, and never C."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import twistfit
from benchmarks import experiments, nicks

BP = 7900
INTACT = twistfit.Rod(A=48, C=100, D=-12, L=0.338 * BP, omega0=1.77)
NICKED = twistfit.Rod(A=40, L=INTACT.L, omega0=1.77)
LAB = {"config": "lab", "bp": BP, "each": True}


def bead(name, seed):
    """Returns a bead's hats. Its name says whether it is nicked, stuck or intact."""
    frame = experiments.hats(seed, INTACT, noise=3, steps=11, config="lab")
    noise = np.random.default_rng(seed).normal(0, 3, len(frame))
    if name.startswith("nicked"):
        relaxed = twistfit.predict(frame.force_pN, 0, NICKED, config="lab").extension_nm
        frame["extension_nm"] = relaxed + noise
    elif name == "stuck":
        frame["extension_nm"] = 150 + noise
    return frame.assign(molecule=name)


def field(*names):
    """Returns one table with the beads of these names."""
    return pd.concat([bead(name, seed) for seed, name in enumerate(names)], ignore_index=True)


def test_nicked_tethers_give_their_own_A_beside_the_intact_ones():
    frame = field("intact", "nicked1", "nicked2", "stuck")
    population = twistfit.fit(frame, **LAB)
    assert population.summary == twistfit.fit(frame, molecule="intact", **LAB).summary
    assert list(population.rejected) == ["nicked1", "nicked2", "stuck"]
    A = population.nicked.summary["A"]
    assert (A["n"], A["mean"]) == (2, pytest.approx(NICKED.A, abs=1.5))
    assert list(population.nicked.rejected) == ["stuck"]
    table = population.table
    assert list(table.status)[:3] == ["good", "nicked", "nicked"]
    assert list(table.C.notna()) == list(table.in_summary) == [True, False, False, False]
    assert "From 2 nicked tethers: A = " in str(population)
    assert "nicked" not in population.quote and "taken to be nicked" in population.methods


def test_include_all_takes_no_C_from_a_nicked_tether():
    population = twistfit.fit(field("intact", "nicked"), include_all=True, **LAB)
    assert population.summary["C"]["mean"] == population.fits["intact"].rod.C
    assert [population.summary[name]["n"] for name in "AC"] == [2, 1]
    assert "nicked" in population.verdict.against


def test_a_field_of_only_nicked_tethers_gives_A_and_no_quote(run, write):
    path = write(field("nicked1", "nicked2"))
    done = run(f"fit --config lab --bp {BP} --each --plot f.svg --output f.json", path)
    assert "From 2 nicked tethers: A = " in done.out and "Quote:" not in done.out
    drawn = Path("f.svg").read_text("utf-8")
    assert "over 2 nicked tethers" in drawn and "force (pN)" in drawn and "C (nm)" not in drawn
    population = twistfit.load("f.json")
    document = population.to_dict()
    assert (document["summary"]["A"]["n"], document["verdict"]["quotable"]) == (0, False)
    assert document["nicked"]["verdict"]["quotable"]
    assert all(fit["parameters"]["C"]["fixed"] for fit in document["nicked"]["fits"])
    line = population.lines.query("molecule == 'nicked1'")
    truth = twistfit.predict(line.force_pN, 0, NICKED, config="lab").relative_extension
    np.testing.assert_allclose(line.relative_extension, truth, atol=0.005)
    assert population.plot(style="simple").axes[0].get_xlabel() == "force (pN)"


def test_a_tether_that_is_nicked_during_the_run_is_not_taken_for_relaxed():
    turns, random = np.arange(-14.0, 31, 2), np.random.default_rng(0)
    _, spoiled = nicks.hats(INTACT, (0.5, 1, 2, 4), turns, 0.5, random)
    population = twistfit.fit(spoiled, **LAB)
    assert population.rejected["data"].code == "nicked" and population.nicked is None
    assert np.isnan(population.table.C["data"])
