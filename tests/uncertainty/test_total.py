"""The total error of a fit, and of the mean over beads."""

import numpy as np
import pytest

import twistfit
from benchmarks import experiments
from twistfit.uncertainty.total import total


def test_totals_add_in_quadrature_and_keep_their_shape():
    error, (low, high) = total(100, 3, (92, None), {"force": 2.4, "model": 3.2})
    assert error == pytest.approx(5)
    assert (low, high) == (pytest.approx(100 - np.hypot(8, 1.96 * 4), abs=1e-3), None)


@pytest.mark.parametrize(("options", "agree_by_luck"), [({}, True), ({"spread": 0.15}, False)])
def test_the_total_of_a_population_takes_the_larger_of_noise_and_scatter(options, agree_by_luck):
    population = twistfit.fit(experiments.few_beads(0, 4, **options), config="lab", each=True)
    A = population.summary["A"]
    common = np.linalg.norm(list(A["systematic"].values()))
    noise = np.linalg.norm([fit.parameters["A"].stderr for fit in population.fits.values()]) / 4
    assert (A["sem"] < noise) == agree_by_luck
    assert A["total_error"] == pytest.approx(np.hypot(max(A["sem"], noise), common))
    assert A["total95"][1] - A["mean"] == pytest.approx(
        np.hypot(3.182 * A["sem"], 1.96 * common), rel=1e-3
    )


def test_a_population_of_one_has_the_total_of_its_bead():
    alone = twistfit.fit(experiments.hats(0), each=True)
    p = alone.fits["data"].parameters["C"]
    assert alone.summary["C"]["total95"] == pytest.approx(p.total95)
