"""Bounds spend what they should, at ordinary schedules and at awkward ones."""

import pickle

import numpy as np
import pytest
from gsd_checks import (
    assert_share,
    designs,
    first_stop,
    simpson_crossing,
    spendings,
    timings,
    z_paths,
)
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.stats import norm

from rctbayes import gsd

# The designs here are awkward on purpose; test_gsd_arguments.py checks the warnings.
pytestmark = pytest.mark.filterwarnings("ignore:`(futility|efficacy)` (has no effect|is Hwang)")


@given(designs())
def test_alpha_and_power_are_the_targets(d):
    assert d.table["cum_alpha"].iloc[-1] == pytest.approx(d.alpha, rel=1e-7)
    assert d.operating(0).p_reject <= d.alpha * (1 + 1e-7)
    assert d.operating(d.drift).power == pytest.approx(1 - d.beta, abs=1e-8)
    assert d.inflation >= 1 - 1e-9 and not np.any(d.futility_z > d.efficacy_z)


@given(timings, spendings, spendings, st.booleans())
def test_each_look_spends_its_share_by_an_independent_integral(timing, alphas, betas, binding):
    d = gsd.build_design(timing, efficacy=alphas, futility=betas, binding=binding)
    floor = d.futility_z if binding else np.full(len(timing), np.nan)
    null = simpson_crossing(timing, d.efficacy_z, floor, 0)[0]
    assert_allclose(null.cumsum(), alphas.cumulative(0.025, timing), atol=1e-7)
    missed = simpson_crossing(timing, d.efficacy_z, d.futility_z, d.drift)[1]
    assert_allclose(missed.cumsum(), betas.cumulative(0.2, timing), atol=1e-7)


@pytest.mark.parametrize("efficacy", ["obf", "pocock", "haybittle_peto", gsd.wang_tsiatis(0.3)])
@pytest.mark.parametrize("futility", [None, "obf"])
def test_one_look_is_the_fixed_design(efficacy, futility):
    d = gsd.build_design([1], alpha=0.05, sided=2, efficacy=efficacy, futility=futility)
    assert_allclose([*d.efficacy_z, d.drift], [norm.isf(0.025), norm.isf(0.025) + norm.isf(0.2)])
    assert_allclose([d.inflation, d.expected_info_h0, d.expected_info_h1], 1)
    assert "single analysis" in repr(d)


@pytest.mark.parametrize(
    ("timing", "points"),
    [(np.arange(1, 51) / 50, 501), ([0.5, 0.505, 0.995, 1], 1201), ([0.01, 0.5, 1], 401)],
    ids=["50 looks", "0.5% apart", "first at 1%"],
)
@pytest.mark.parametrize("spending", [gsd.spend_obf(), gsd.spend_pocock()], ids=["obf", "pocock"])
def test_awkward_schedules(timing, points, spending):
    d = gsd.build_design(timing, efficacy=spending, futility=spending)
    null = simpson_crossing(timing, d.efficacy_z, np.full(len(timing), np.nan), 0, points)[0]
    assert_allclose(null.cumsum(), spending.cumulative(0.025, timing), atol=1e-7)
    power = simpson_crossing(timing, d.efficacy_z, d.futility_z, d.drift, points)[0].sum()
    assert power == pytest.approx(0.8, abs=1e-7)


@pytest.mark.parametrize("alpha", [1e-6, 1e-12, 1e-40])
def test_tiny_alpha_keeps_its_digits(alpha):
    d = gsd.build_design([0.5, 1], alpha=alpha, efficacy="pocock")
    first, last = d.efficacy_z

    def density(z):  # of the second z, for a trial that did not stop at the first
        return norm.pdf(z) / alpha * norm.cdf(first * 2**0.5 - z)

    assert norm.sf(first) / alpha + quad(density, last, last + 9)[0] == pytest.approx(1, abs=1e-7)


def test_a_look_that_spends_nothing_has_no_bound():
    later = gsd.build_design([0.6, 1], efficacy=gsd.spend_custom([0.4, 1]))
    d = gsd.build_design([0.2, 0.6, 0.8, 1], efficacy=gsd.spend_custom([0, 0.4, 0.4, 1]))
    assert_allclose(d.efficacy_z, [np.nan, later.efficacy_z[0], np.nan, later.efficacy_z[1]])
    underflow = gsd.build_design([1e-4, 1], futility="obf")
    assert_allclose(underflow.efficacy_z, [np.nan, norm.isf(0.025)])
    assert underflow.inflation == pytest.approx(1) and "nan" not in repr(underflow)


@pytest.mark.parametrize("binding", [False, True])
def test_switching_a_look_off_passes_its_spending_on(binding):
    rules = {"efficacy": "pocock", "futility": gsd.spend_hsd(-2), "binding": binding}
    d = gsd.build_design([0.3, 0.6, 1], efficacy_at=[2, 3], futility_at=[2, 3], **rules)
    fewer = gsd.build_design([0.6, 1], **rules)
    assert_allclose(d.efficacy_z, [np.nan, *fewer.efficacy_z])
    assert_allclose(d.futility_z, [np.nan, *fewer.futility_z])


def test_binding_haybittle_peto_with_a_late_look():
    timing, efficacy = [0.53, 0.97, 1], gsd.haybittle_peto()
    d = gsd.build_design(
        timing, alpha=0.1, beta=0.05, efficacy=efficacy, futility="obf", binding=True
    )
    null = simpson_crossing(timing, d.efficacy_z, d.futility_z, 0)[0]
    missed = simpson_crossing(timing, d.efficacy_z, d.futility_z, d.drift)[1]
    assert null.sum() == pytest.approx(0.1, abs=1e-7)
    assert_allclose(missed.cumsum(), gsd.spend_obf().cumulative(0.05, timing), atol=1e-7)


def test_futility_values_may_leave_a_gap_for_the_final_look():
    d = gsd.build_design(futility=[0, None, None])
    assert_allclose(d.futility_z, gsd.build_design(futility=[0, None]).futility_z)


def test_two_sided_futility_spends_beta_inside_its_wedge():
    d = gsd.build_design([0.4, 0.7, 1], sided=2, futility="pocock")
    spent = gsd.spend_pocock().cumulative(0.2, d.timing[:2])
    assert_allclose(d.table["cum_futility_h1"][:2], spent, atol=1e-9)
    first = norm(d.drift * 0.4**0.5)
    assert first.cdf(d.futility_z[0]) - first.cdf(-d.futility_z[0]) == pytest.approx(spent[0])


@pytest.mark.parametrize("sided", [1, 2])
def test_operating_and_outlook_against_simulated_paths(sided):
    d = gsd.build_design(
        [0.2, 0.5, 0.7, 1], alpha=0.2, sided=sided, futility="pocock", binding=True
    )
    for drift in (0, -1, d.drift):
        look, success = first_stop(
            z_paths(d.timing, drift, 100_000, 1), d.efficacy_z, d.futility_z, sided
        )
        assert_share(success, d.operating(drift).power)
        for k, p in enumerate(d.operating(drift).p_stop):
            assert_share(look == k, p)

    z, t = 0.9, 0.2
    beliefs = z / t**0.5 + np.random.default_rng(2).normal(size=100_000) / t**0.5
    for drift, p in [(1.5, d.conditional_power(1, z, 1.5)), (beliefs, d.predictive_power(1, z))]:
        paths = z_paths(d.timing[1:], drift, 100_000, 3, start=(t, z * t**0.5))
        assert_share(first_stop(paths, d.efficacy_z[1:], d.futility_z[1:], sided)[1], p)


def test_predictive_power_averages_conditional_power_over_the_posterior():
    d = gsd.build_design([0.3, 0.6, 1], futility=gsd.spend_hsd(-2))
    drifts = np.linspace(-6, 9, 151)
    weights = norm.pdf(drifts, 1, 2) * norm.pdf(1.2, drifts * 0.3**0.5)
    average = np.average([d.conditional_power(1, 1.2, drift) for drift in drifts], weights=weights)
    assert d.predictive_power(1, 1.2, prior=(1, 2)) == pytest.approx(average, abs=1e-7)


def test_a_design_cannot_be_changed_and_can_be_pickled():
    timing = np.array([0.5, 1])
    d = gsd.build_design(timing, futility="obf")
    timing[0] = 0.1
    with pytest.raises(ValueError, match="read-only"):
        d.efficacy_z[0] = 0
    assert d.timing[0] == 0.5 and repr(pickle.loads(pickle.dumps(d))) == repr(d)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"timing": []}, "`timing`.*at least one"),
        ({"timing": 3}, "`timing`.*list"),
        ({"timing": [0.6, 0.3, 1]}, "increase"),
        ({"timing": [0.3, 0.6]}, "end at 1"),
        ({"timing": [0, 1]}, r"`timing\[0\]`"),
        ({"timing": [np.nan, 1]}, "finite"),
        ({"timing": np.arange(1, 202) / 201}, "at most 200 looks"),
        ({"alpha": 2.5}, "pass 0.025"),
        ({"alpha": "0.025"}, "`alpha`.*number"),
        ({"beta": 0.99}, "1 minus the power"),
        ({"sided": 3}, "`sided`"),
        ({"efficacy": gsd.spend_obf}, "call the builder"),
        ({"efficacy": "pocok"}, "did you mean 'pocock'"),
        ({"efficacy": gsd.spend_custom([0.5, 1])}, "each of 3 looks"),
        ({"efficacy": gsd.haybittle_peto(), "alpha": 0.001}, "interim looks spend"),
        ({"efficacy_at": [1, 2]}, "final look"),
        ({"futility": gsd.wang_tsiatis(0)}, "spending function"),
        ({"futility": [0, 3]}, "below the efficacy bound"),
        ({"futility": [-np.inf, 0]}, "give None"),
        ({"futility": [0]}, "2 interim looks"),
        ({"futility": -1, "sided": 2}, r"\|z\|"),
        ({"futility": "obf", "futility_at": [0]}, "`futility_at`"),
        ({"binding": True}, "no futility bound"),
    ],
)
def test_bad_designs_are_refused(bad, message):
    with pytest.raises(ValueError, match=message):
        gsd.build_design(**bad)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ((3, 1.0), "interim look"),
        ((0, 1.0), "`look`"),
        ((1, np.inf), "`z`"),
        ((1, 1, "trnd"), "trend"),
    ],
)
def test_bad_conditional_power_is_refused(bad, message):
    with pytest.raises(ValueError, match=message):
        gsd.build_design().conditional_power(*bad)
