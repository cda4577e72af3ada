"""The torque and the extension before buckling, the valid domain, and Appendix A."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import twistfit
from twistfit.errors import UsageError
from twistfit.settings import changed, load_settings
from twistfit.theory.chiral import coarse_grain
from twistfit.theory.cuts import bounce_action, domain, failures
from twistfit.theory.models import MODELS
from twistfit.theory.response import force_at, respond, sigma_at, torque_at

chains = st.builds(
    lambda model, kinks, A, C: changed(
        load_settings(), model=model, kinks=kinks, set={"A": A, "C": C, "D": 0}
    ).chain(),
    st.sampled_from(list(MODELS)),
    st.booleans(),
    st.floats(30, 70),
    st.floats(50, 160),
)


@given(chains, st.floats(0.3, 30))
def test_torque_inverts_sigma_and_the_hat_is_symmetric(chain, force):
    force = np.full(21, force)
    tau = np.linspace(-1.4, 1.4, 21) * np.sqrt(chain.reduced(force))
    sigma = sigma_at(chain, force, tau)
    state = respond(chain, force, sigma)
    assert (np.diff(sigma) > 0).all()
    np.testing.assert_allclose(state.tau, tau, atol=1e-9)
    np.testing.assert_allclose(state.z, state.z[::-1], atol=1e-8)


@given(chains, st.floats(0.3, 10), st.floats(-0.02, 0.02), st.floats(0, 50))
def test_torque_does_not_depend_on_the_guess(chain, force, sigma, guess):
    force, sigma = np.array([force]), np.array([sigma])
    cold, warm = (torque_at(chain, force, sigma, g) for g in (None, np.array([guess])))
    np.testing.assert_allclose(warm, cold, atol=1e-9)


def test_a_point_without_a_solution_has_no_value():
    predicted = twistfit.predict(0.3, [0.0, 0.2], config="lab", set={"kappa": 0})
    assert np.isnan(predicted.relative_extension).tolist() == [False, True]
    assert predicted.flags == [(), ("K2",)]


@pytest.mark.parametrize(
    ("a", "tau", "action"), [(3.57, 1.5, 6.8980), (15.5, 4, 10.5224), (9, 0, 24)]
)
def test_the_bounce_action_matches_known_values(a, tau, action):
    assert bounce_action(np.array([a], float), np.array([tau], float))[0] == pytest.approx(
        action, abs=1e-4
    )


@pytest.mark.parametrize("config", ["paper", "lab"])
def test_domain_ends_where_the_cuts_begin(config):
    settings = load_settings(config)
    chain, force = settings.chain(), np.array([0.3, 0.39, 0.5, 1, 3, 10])
    region = domain(chain, settings.cuts, force)
    for edge in (region["sigma_min"], region["sigma_max"]):
        for factor, is_cut in ((0.999, False), (1.001, True)):
            failed = failures(chain, settings.cuts, respond(chain, force, factor * edge))
            assert (failed.any(axis=0) == is_cut).all()
    assert np.isnan(domain(chain, settings.cuts, np.array([0.06]))["sigma_max"])


def test_appendix_a_gives_known_values_and_refuses_an_unstable_rod():
    assert coarse_grain(84, 60, 110, 30) == pytest.approx((59.818, 0.46657, 64.096, -0.5), rel=1e-5)
    assert coarse_grain(50, 50, 100, 0) == (50, 0, 50, 0)
    with pytest.raises(UsageError, match="unstable"):
        coarse_grain(84, 60, 110, 82)


@given(st.floats(30, 70), st.floats(0.2, 60), st.sampled_from(sorted(MODELS)))
def test_the_force_at_an_extension_inverts_the_rod(A, force, model):
    chain = changed(load_settings("lab"), model=model, set={"A": A}).chain()
    forces, sigma = np.array([force]), np.zeros(1)
    assert force_at(chain, respond(chain, forces, sigma).z, sigma) == pytest.approx(force, rel=1e-7)


@pytest.mark.parametrize("force", [0.2, 2.0])
def test_each_unit_of_ends_adds_kT_over_f(force):
    free, periodic = (twistfit.predict(force, config="lab", set={"ends": c}) for c in (0, 1))
    assert periodic.extension_nm - free.extension_nm == pytest.approx(
        load_settings("lab").chain().kT / force
    )
