"""Correlated rows are blocked; independent ones are left alone."""

import numpy as np
import pandas as pd
import pytest

import twistfit
from benchmarks import experiments
from twistfit.curves.traces import correlation_time


def test_the_correlation_time_of_known_noise_is_recovered():
    noise = (
        experiments.traces(0, rows=100_000).extension_nm
        - experiments.hats(0, noise=0, steps=100_000).extension_nm
    )
    assert correlation_time(noise.to_numpy()[:100_000]) == pytest.approx(60, rel=0.2)


def test_blocks_keep_every_row_and_do_not_smear():
    frame = experiments.traces(1)
    (data,) = twistfit.read(frame)
    assert len(data) < 200
    assert data.rows.sum() == len(frame)
    for row, rows, force, value in zip(data.row, data.rows, data.force_pN, data.value, strict=True):
        block = frame.iloc[row - 1 : row - 1 + rows]
        assert (block.force_pN == force).all()
        assert np.ptp(block.sigma) <= 0.002
        assert block.extension_nm.mean() == pytest.approx(value)


def test_steps_of_twist_are_not_mixed():
    frame = experiments.traces(2, rows=8200)
    frame["sigma"] = np.tile(np.repeat(np.linspace(-0.01, 0.01, 41), 200), 4)
    assert set(twistfit.read(frame)[0].sigma) == set(frame.sigma)


@pytest.mark.parametrize("noise", [0, 0.1, 20])
def test_independent_rows_are_not_blocked(noise):
    sweep = experiments.hats(0, noise=noise, steps=1500, reach=0.05, config="lab", whole_curve=True)
    repeats = pd.concat([experiments.hats(seed, noise=noise) for seed in range(20)])
    for frame in (sweep, repeats):
        assert len(twistfit.read(frame)[0]) == len(frame)
