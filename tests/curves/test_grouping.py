import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import twistfit
from twistfit.curves.grouping import group_points
from twistfit.curves.outliers import spikes

TURNS = np.arange(-15.0, 18)


def same_partition(one, other):
    return len({*zip(one, other, strict=True)}) == len({*one}) == len({*other})


@given(st.integers(0, 10**6), st.sampled_from([0, 0.002, 0.01, 0.025]), st.integers(2, 17))
def test_forces_20_percent_apart_that_jitter(seed, jitter, count):
    truth = np.arange(count).repeat(len(TURNS))
    force = 0.3 * 1.2**truth * np.random.default_rng(seed).normal(1, jitter, len(truth))
    found = group_points(force.round(3), np.tile(TURNS, count))
    assert len(found.forces) == found.curve.max() + 1 == count
    assert (found.curve != truth).sum() <= 2 * (jitter > 0.01)
    assert found.forces == pytest.approx(0.3 * 1.2 ** np.arange(count), rel=0.003 + jitter)


@pytest.mark.parametrize("jitter", [0, 0.02])
@pytest.mark.parametrize("visits", [[0.5, 1, 2, 0.5], [0.5, 2] * 12])
def test_a_force_set_again_is_a_new_curve_at_the_same_setting(jitter, visits):
    set_to = np.repeat(visits, len(TURNS))
    force = set_to * np.random.default_rng(0).normal(1, jitter, len(set_to))
    found = group_points(force, np.tile(TURNS, len(visits)))
    assert same_partition(found.curve, np.arange(len(visits)).repeat(len(TURNS)))
    assert same_partition(found.setting, set_to)


@pytest.mark.parametrize("jitter", [0, 0.01])
def test_rows_in_any_order(jitter):
    random = np.random.default_rng(0)
    set_to, twist = np.repeat([0.5, 1, 2], len(TURNS)), np.tile(TURNS, 3)
    for order in (np.argsort(twist, kind="stable"), random.permutation(len(twist))):
        force = set_to[order] * random.normal(1, jitter, len(order))
        assert same_partition(group_points(force, twist[order]).curve, set_to[order])


def test_each_point_of_a_stretching_curve_is_a_curve():
    stretch = np.geomspace(0.1, 6, 300)
    assert group_points(stretch, None).curve.tolist() == list(range(300))
    force, twist = np.append(np.full(len(TURNS), 0.4), stretch), np.append(TURNS, 0 * stretch)
    assert np.bincount(group_points(force, twist).curve).tolist() == [len(TURNS)] + [1] * 300


def test_a_jump_at_buckling_is_no_glitch():
    x = np.arange(30.0)
    y = np.where(x < 15, 1000, 950 - 20 * (x - 15)) + np.random.default_rng(0).normal(0, 0.3, 30)
    y[14] += 5
    assert not spikes(x, y).any()
    y[7] -= 40
    assert np.flatnonzero(spikes(x, y)).tolist() == [7]


def test_what_was_read_counts_the_settings_of_a_force_that_jitters():
    force = np.repeat([0.5, 2], len(TURNS)) * np.random.default_rng(0).normal(1, 0.01, 66)
    frame = pd.DataFrame({"force_pN": force, "turns": np.tile(TURNS, 2), "extension_nm": 2000.0})
    assert ", 2 forces (" in twistfit.read(frame)[0].source.understood[0]
