"""Which points form a curve, and at which setting of the force."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import twistfit
from twistfit.curves.grouping import group_points

TURNS = np.arange(-15.0, 18)


def same_partition(one, other):
    """Whether two labellings group the points alike."""
    return len({*zip(one, other, strict=True)}) == len({*one}) == len({*other})


@given(st.integers(0, 10**6), st.sampled_from([0, 0.002, 0.01, 0.025]), st.integers(2, 17))
def test_forces_20_percent_apart_are_told_apart_despite_jitter(seed, jitter, count):
    truth = np.arange(count).repeat(len(TURNS))
    force = 0.3 * 1.2**truth * np.random.default_rng(seed).normal(1, jitter, len(truth))
    grouping = group_points(force.round(3), np.tile(TURNS, count))
    assert len(grouping.forces) == grouping.curve.max() + 1 == count
    misplaced = (grouping.curve != truth).sum()
    assert misplaced <= (2 if jitter > 0.01 else 0)
    assert grouping.forces == pytest.approx(0.3 * 1.2 ** np.arange(count), rel=0.003 + jitter)


@pytest.mark.parametrize("jitter", [0, 0.02])
@pytest.mark.parametrize("visits", [[0.5, 1, 2, 0.5], [0.5, 2] * 12])
def test_a_force_set_again_is_a_new_curve_at_the_same_setting(jitter, visits):
    set_to = np.repeat(visits, len(TURNS))
    force = set_to * np.random.default_rng(0).normal(1, jitter, len(set_to))
    grouping = group_points(force, np.tile(TURNS, len(visits)))
    assert same_partition(grouping.curve, np.arange(len(visits)).repeat(len(TURNS)))
    assert same_partition(grouping.setting, set_to)


@pytest.mark.parametrize("jitter", [0, 0.01])
def test_curves_are_found_with_the_rows_in_any_order(jitter):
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


def test_what_was_read_counts_the_settings_of_a_force_that_jitters():
    force = np.repeat([0.5, 2], len(TURNS)) * np.random.default_rng(0).normal(1, 0.01, 66)
    frame = pd.DataFrame({"force_pN": force, "turns": np.tile(TURNS, 2), "extension_nm": 2000.0})
    assert ", 2 forces (" in twistfit.read(frame)[0].source.understood[0]
