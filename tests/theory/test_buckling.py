"""The loops before buckling, the buckling torque, and the whole hat."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import twistfit
from twistfit.settings import load_settings
from twistfit.theory.buckling import buckling_tau, hat, whole_curve
from twistfit.theory.response import respond, sigma_at

BARE = load_settings("lab").chain()._replace(kappa=0, D=0, L=2700)


@given(st.floats(0.15, 4), st.floats(-0.8, 0.8), st.floats(1, 800))
def test_loops_add_the_stated_twist_and_slack(force, fraction, kappa):
    looped = BARE._replace(kappa=kappa)
    force = np.array([force])
    tau = fraction * buckling_tau(BARE, force)
    a = BARE.reduced(force)
    x = 2 * np.pi * tau
    k0 = kappa * a / 5 * np.exp(-2 * np.pi * np.sqrt(2 * a))

    sigma, looped_sigma = sigma_at(BARE, force, tau), sigma_at(looped, force, tau)
    twist = 2 * k0 * np.sqrt(2 * a) * (np.sinh(x) - x) / BARE.A
    assert BARE.omega0 * (looped_sigma - sigma) == pytest.approx(twist, abs=1e-12)

    state = respond(looped, force, looped_sigma)
    assert state.tau == pytest.approx(tau, abs=1e-8)
    slack = 2 * k0 * (np.cosh(x) - 1 - x * x / 2)
    assert respond(BARE, force, sigma).z - state.z == pytest.approx(slack, abs=1e-8)


@given(st.floats(0.3, 5), st.floats(0, 800), st.floats(14, 28))
def test_a_whole_curve_falls_without_a_jump_to_the_end_of_markos_flank(force, kappa, P):
    chain, force = BARE._replace(kappa=kappa, P=P), np.full(2001, force)
    plateau = buckling_tau(chain, force[:1])[0]
    state = whole_curve(chain, force, np.linspace(0, plateau / (P * chain.omega0), 2001)).state
    assert -0.003 < np.diff(state.z).min() <= np.diff(state.z).max() < 1e-9
    assert -1e-9 < np.diff(state.tau).min() <= np.diff(state.tau).max() < 0.01 * plateau
    assert (state.z[-1], state.tau[-1]) == pytest.approx((0, plateau), abs=1e-6)


def test_a_hat_is_symmetric_at_low_force_and_melts_at_high_force():
    sigma = np.array([-0.04, -0.03, 0.03, 0.04])
    low, high = (hat(BARE, np.full(4, force), sigma, melting=-10).state for force in (0.4, 2.0))
    assert low.z == pytest.approx(low.z[::-1])
    assert high.tau[:2] * BARE.kT == pytest.approx([-10, -10])
    assert high.z[0] == high.z[1] > high.z[3]


def test_a_negative_kappa_is_refused():
    with pytest.raises(twistfit.TwistfitError, match="kappa must be 0 or more"):
        twistfit.Rod(kappa=-1)


def test_buckling_torque_nears_markos_formula_at_high_force():
    chain, force = load_settings("lab").chain(), 10.0
    g = force - np.sqrt(chain.kT * force / chain.A)
    ceff = chain.C * (1 - chain.C / (4 * chain.A) * np.sqrt(chain.kT / (chain.A * force)))
    marko = np.sqrt(2 * chain.kT * chain.P * g / (1 - chain.P / ceff))
    assert buckling_tau(chain, np.array([force]))[0] * chain.kT == pytest.approx(marko, rel=0.01)


def test_whole_curve_is_continuous_and_ends_at_zero():
    chain, sigma = load_settings("lab").chain()._replace(kappa=0), np.linspace(0, 0.12, 4001)
    state, coiled = whole_curve(chain, np.ones_like(sigma), sigma)
    assert np.abs(np.diff(state.z)).max() < 1e-3
    assert np.ptp(state.tau[coiled > 0]) < 1e-9
    end = state.tau[-1] / (chain.P * chain.omega0)
    assert sigma[np.argmax(state.z <= 0)] == pytest.approx(end, abs=4e-5)
