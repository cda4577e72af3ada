"""A glitch is told from a real feature of a curve by its neighbours."""

import numpy as np

from twistfit.curves.outliers import spikes


def test_a_jump_at_buckling_is_no_glitch():
    x = np.arange(30.0)
    y = np.where(x < 15, 1000, 950 - 20 * (x - 15)) + np.random.default_rng(0).normal(0, 0.3, 30)
    y[14] += 5
    assert not spikes(x, y).any()
    y[7] -= 40
    assert np.flatnonzero(spikes(x, y)).tolist() == [7]
