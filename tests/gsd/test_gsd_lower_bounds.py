"""Futility scales, spending time and harm bounds, with each other and in a real trial."""

import numpy as np
import pytest
from gsd_checks import assert_share, simpson_crossing, z_paths
from numpy.testing import assert_allclose
from scipy.stats import norm

from rctbayes import gsd

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
TIMING = [0.3, 0.55, 0.8, 1]
HARM = {"harm": "pocock", "harm_alpha": 0.1}
READ = {
    "p": lambda result: norm.sf(result.z[-1]),
    "effect_fraction": lambda r: r.z[-1] / np.sqrt(r.timing[-1]) / r.design.drift,
    "conditional_power_design": lambda result: result.conditional_power("design"),
    "conditional_power_trend": lambda result: result.conditional_power("trend"),
    "predictive_power": lambda result: result.predictive_power(),
}


@pytest.mark.parametrize("binding", [False, True])
@pytest.mark.parametrize("scale", READ)
def test_a_bound_keeps_its_value_on_and_off_schedule_and_never_moves_later(scale, binding):
    design = gsd.build_design(TIMING, futility=0.3, futility_scale=scale, binding=binding, **HARM)
    lower = np.append(design.futility_z[:-1], np.nan)
    power = simpson_crossing(TIMING, design.efficacy_z, lower, design.drift)[0].sum()
    assert power == pytest.approx(0.8, abs=1e-6)
    for timing in (TIMING[:2], [0.36, 0.5]):
        first = design.monitor(2.0, timing=timing[:1])
        second = design.monitor([2.0, 2.0], timing=timing)
        assert second.futility_z[0] == pytest.approx(first.futility_z[0], abs=1e-8)
        on_bound = design.monitor([2.0, second.futility_z[1]], timing=timing)
        assert READ[scale](on_bound) == pytest.approx(0.3, abs=1e-6)
        bounds = second.bounds
        lower = bounds.futility if binding else np.nan * bounds.futility
        error = simpson_crossing(bounds.timing, bounds.efficacy, lower, 0)[0].sum()
        assert error == pytest.approx(0.025, abs=1e-6)


@pytest.mark.parametrize("options", [{"sided": 2, "alpha": 0.05}, {"efficacy": "haybittle_peto"}])
def test_a_scale_serves_two_sided_and_classical_designs(options):
    rules = {"futility": 0.2, "futility_scale": "conditional_power_trend", "binding": True}
    design = gsd.build_design([0.5, 1], **rules, **options)
    assert design.conditional_power(1, design.futility_z[0]) == pytest.approx(0.2)
    assert design.operating(0).p_reject == pytest.approx(design.alpha)


def test_a_spending_time_sets_the_alpha_and_the_repeated_p_value():
    design = gsd.build_design([0.45, 0.8, 1], spending_time=[1 / 3, 2 / 3, 1])
    for timing, given, read in [(0.5, 0.4, 0.4), (0.45, None, 1 / 3), (0.625, None, 0.5)]:
        bound = design.monitor(1, timing=timing, spending_time=given).efficacy_z[0]
        assert norm.sf(bound) == pytest.approx(2 * norm.sf(norm.isf(0.0125) / np.sqrt(read)))
        on_bound = design.monitor(bound, timing=timing, spending_time=given)
        assert on_bound.repeated_p_value == pytest.approx(0.025)
    ended = design.monitor([1, 1], timing=[0.45, 0.9], spending_time=[1 / 3, 1])
    assert ended.decision == "no_success"
    assert ended.bounds.stops(0).efficacy.sum() == pytest.approx(0.025)


@pytest.mark.parametrize("binding", [False, True])
def test_futility_reads_its_own_clock_at_an_analysis(binding):
    design = gsd.build_design([0.5, 1], futility=gsd.spend_power(2), binding=binding)
    result = design.monitor(1, timing=0.6, spending_time=0.5, futility_spending_time=0.7)
    missed = norm.cdf(result.futility_z[0] - design.drift * np.sqrt(0.6))
    assert missed == pytest.approx(0.2 * 0.7**2)
    assert result.efficacy_z[0] == pytest.approx(design.efficacy_z[0])
    assert result.table["futility_spending_time"][0] == 0.7
    with pytest.raises(ValueError, match="read no clock"):
        gsd.build_design([0.5, 1], futility=0).monitor(1, futility_spending_time=0.7)


def test_harm_without_futility_spends_its_error_and_leaves_the_rest_alone():
    design, plain = gsd.build_design(TIMING, **HARM), gsd.build_design(TIMING)
    assert_allclose([*design.efficacy_z, design.drift], [*plain.efficacy_z, plain.drift])
    assert np.isnan(plain.harm_z).all()
    z = z_paths(np.array(TIMING), 0, 200_000, seed=1)
    ends = (z >= design.efficacy_z) | (z <= design.harm_z)
    harmed = (z <= design.harm_z) & (ends.cumsum(axis=1) == 1)
    for k, t in enumerate(TIMING):
        assert_share(harmed[:, : k + 1].any(axis=1), 0.1 * np.log1p((np.e - 1) * t))
    null = design.operating(0)
    assert null.p_harm.sum() == pytest.approx(0.1) and null.p_reject == null.power
    found = gsd.simulate(gsd.size_normal(design, delta=0.2), delta=0, seed=1).summary.iloc[0]
    assert abs(found["p_harm"] - 0.1) < 4 * found["p_harm_se"]


@pytest.mark.parametrize(
    ("z", "binding", "decision", "look", "words"),
    [
        ([-2.5], False, "stop_harm", 1, "should stop for harm"),
        ([-2.5], True, "stop_harm", 1, "must stop for harm"),
        ([-0.5], False, "stop_futility", 1, "may stop for futility"),
        ([0.5, -2.5], False, "stop_harm", 2, "the trial ends"),
        ([0.5, 0], False, "no_success", 2, "without rejecting"),
        ([-2.5, 2.5], False, "stop_success", 2, "harm bound was overruled at look 1"),
    ],
)
def test_harm_is_a_decision_of_its_own(z, binding, decision, look, words):
    result = gsd.build_design([0.5, 1], futility=0, binding=binding, **HARM).monitor(z)
    assert (result.decision, result.look) == (decision, look)
    assert words in " ".join(repr(result).split())


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        ({"futility": "obf", "futility_scale": "p"}, "finds its own bounds"),
        ({"futility_scale": "p"}, "set `futility`"),
        ({"futility": 20, "futility_scale": "predictive_power"}, "pass 0.2"),
        ({"futility": 1.2, "futility_scale": "effect_fraction"}, "share of the design effect"),
        ({"futility": 1e-6, "futility_scale": "p"}, "below the efficacy bound"),
        ({"futility": 0.01, "futility_scale": "conditional_power_design", "sided": 2}, "above 0"),
        ({"efficacy": "haybittle_peto", "spending_time": [0.2, 0.5, 1]}, "read no clock"),
        ({"futility": 0, "futility_spending_time": [0.2, 0.5, 1]}, "read no clock"),
        ({"spending_time": [0.5, 1]}, "3 in all"),
        ({"spending_time": [0.2, 0.5, 0.9]}, "end at 1"),
        ({"spending_time": [12, 24, 36]}, "divide each"),
        (HARM | {"sided": 2}, "already stops for harm"),
        ({"harm": "obf"}, "`harm_alpha`"),
        ({"harm_alpha": 0.1}, "come with a spending function"),
        (HARM | {"harm": "haybittle_peto"}, "be a spending function"),
    ],
)
def test_rules_with_no_meaning_are_refused(rules, words):
    with pytest.raises(ValueError, match=words):
        gsd.build_design(**rules)
