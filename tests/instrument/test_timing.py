"""A motor log that is roughly right gives the same steps, and a wrong one is refused."""

import numpy as np
import pytest


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda log: log[: len(log) // 2], "runs from 0 to"),
        (lambda log: log * [1, 1e-3, 1, 1], "runs from 0 to"),
        (lambda log: log + np.array([0, 1000, 0, 0]), "says that the magnets rest"),
        (lambda log: log - np.array([0, 1000, 0, 0]), "says that the magnets rest"),
        (lambda log: log[:, :2], "is not a motor log"),
    ],
)
def test_a_mismatched_motor_log_is_refused(lab, refused, spoil, words):
    lab.save(spoil(lab.frames(lab.motors)), lab.motors)
    error = refused("reduce", *lab.arguments)
    assert words in error and "--motors" in error


@pytest.mark.parametrize(
    "spoil",
    [
        lambda log, moved: log + np.array([0, 200, 0, 0]),
        lambda log, moved: log - np.array([0, 450, 0, 0]),
        lambda log, moved: log[moved],
        lambda log, moved: log[moved & ~np.r_[moved[1:], False]],
    ],
    ids=["late", "early", "silent at rest", "a row for each step"],
)
def test_a_log_that_is_only_roughly_right_gives_the_same_steps(lab, steps, spoil):
    log = lab.frames(lab.motors)
    moved = np.r_[True, np.diff(log[:, 2:], axis=0).any(axis=1)]
    lab.save(spoil(log, moved), lab.motors)
    for found, expected in zip(lab.read(), steps, strict=True):
        same = slice(len(found))
        assert len(found) >= len(expected) - 1 and (found.turns == expected.turns[same]).all()
        assert (np.abs(found.value - expected.value[same]) < 2 * found.error).all()
        np.testing.assert_allclose(found.force_pN, lab.true_force(found), rtol=0.04)


def test_an_encoder_that_jitters_gives_the_same_steps(lab, steps):
    log = lab.frames(lab.motors)
    log[:, 2:] += np.random.default_rng(0).normal(0, [0.001, 0.004], (len(log), 2))
    lab.save(log, lab.motors)
    for found, expected in zip(lab.read(), steps, strict=True):
        np.testing.assert_allclose(found.turns, expected.turns, atol=0.005)
        np.testing.assert_allclose(found.force_pN, expected.force_pN, rtol=0.01)
