"""Group-sequential results beside those of gsDesign and rpact."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from support import reference

from rctbayes import gsd

SHARED, RPACT = reference("gsd"), reference("gsd_rpact")
DESIGN_KEYS = ("timing", "alpha", "beta", "sided", "efficacy", "futility", "binding", "futility_at")


def every(section):
    """Run a test on each case, with its design, its other inputs and its expected values."""
    cases = []
    for i, case in enumerate(SHARED[section]):
        rest = dict(case["input"])
        design = {key: rest.pop(key) for key in DESIGN_KEYS if key in rest}
        cases.append(pytest.param(design, rest, case["expected"], id=str(i)))
    return pytest.mark.parametrize(("design", "rest", "expected"), cases)


# The tolerances of the next five tests are those stated in gsd.json.
@every("designs")
def test_designs(design, rest, expected):
    d = gsd.build_design(**design, **rest)
    for name, value in expected.items():
        found = d.futility_z[:-1] if name == "futility_z_interim" else getattr(d, name)
        assert_allclose(found, np.array(value, dtype=float), atol=2e-5, rtol=0, err_msg=name)


@every("after_stopping")
def test_after_stopping(design, rest, expected):
    m = gsd.build_design(**design).monitor(**rest)
    assert m.decision == expected["decision"]
    names = [
        "p_value",
        "repeated_p_value",
        "drift_median_unbiased",
        "drift_ci",
        "drift_repeated_ci",
    ]
    found = [m.p_value, m.repeated_p_value, m.estimate, *m.ci, *m.repeated_ci]
    assert_allclose(found, np.hstack([expected[name] for name in names]), atol=2e-4, rtol=0)


@every("conditional_power")
def test_conditional_power(design, rest, expected):
    d = gsd.build_design(**design)
    for drift, value in expected.items():
        assert d.conditional_power(**rest, drift=drift) == pytest.approx(value, abs=1e-5)


@every("binary_size")
def test_binary_size(design, rest, expected):
    size = gsd.size_binary(gsd.build_design(**design), **rest)
    assert size.n_fixed == pytest.approx(expected["n_fixed_total"], rel=1e-4)


@every("survival_size")
def test_survival_size(design, rest, expected):
    size = gsd.size_survival(gsd.build_design(**design), **rest)
    for name, value in expected.items():
        assert_allclose(getattr(size, name), value, rtol=1e-4, err_msg=name)


TIMING, GIVEN = [0.25, 0.55, 0.8, 1], [0, 0.5, 1]
RULES = {
    "haybittle_peto": {"efficacy": gsd.haybittle_peto()},
    "custom": {"efficacy": gsd.spend_custom([0, 0.005, 0.01, 0.025])},
    "wang_tsiatis": {"efficacy": gsd.wang_tsiatis(0.2)},
    "two_sided": {"efficacy": gsd.spend_pocock(), "sided": 2, "alpha": 0.05},
    "two_sided_futility": {"futility": gsd.spend_pocock(), "sided": 2, "alpha": 0.05},
    "given": {"futility": GIVEN},
    "given_binding": {"efficacy": gsd.spend_pocock(), "futility": GIVEN, "binding": True},
    "wang_tsiatis_binding": {"efficacy": gsd.wang_tsiatis(0.2), "futility": GIVEN, "binding": True},
}


@pytest.mark.parametrize("name", RPACT["designs"])
def test_more_designs_against_rpact(name):
    d, expected = gsd.build_design(TIMING, **RULES[name]), np.array(RPACT["designs"][name], float)
    assert_allclose(d.efficacy_z, expected[:4], atol=1e-7)
    # rpact solves two-sided futility bounds at a slightly lower drift, as the next test shows.
    apart = 2e-5 if name == "two_sided_futility" else 1e-7
    assert_allclose([d.inflation, d.expected_info_h0, d.expected_info_h1], expected[4:], atol=apart)


def test_rpact_solves_binding_two_sided_bounds_for_rejection_in_either_direction():
    rules = {"efficacy": gsd.spend_pocock(), "futility": gsd.spend_hsd(2), "binding": True}
    d = gsd.build_design(TIMING, sided=2, alpha=0.05, **rules)
    at_drift = d.solver(d.timing)

    def excess(drift):
        stops = at_drift(drift)[0].stops(drift)
        return stops.efficacy.sum() + stops.harm.sum() - 0.8

    theirs = at_drift(brentq(excess, d.drift - 0.1, d.drift))[0]
    assert_allclose(theirs.efficacy, RPACT["either_direction"]["efficacy_z"], atol=1e-7)
    assert_allclose(theirs.futility[:3], RPACT["either_direction"]["futility_z"], atol=1e-7)


def test_rpact_drops_narrow_early_wedges_and_spreads_or_carries_their_beta():
    timing, spending = np.arange(1, 6) / 5, gsd.spend_hsd(-4)

    def bounds(**futility):
        rules = {"sided": 2, "alpha": 0.05, "beta": 0.1, "efficacy": "pocock"}
        return gsd.build_design(timing, **rules, **futility).futility_z[:4]

    assert_allclose(bounds(futility=spending), [0.010, 0.084, 0.556, 1.421], atol=5e-4)
    left = np.maximum(spending.cumulative(1, timing) - spending.cumulative(1, 0.4), 0)
    found = {"spread": bounds(futility=gsd.spend_custom(left / left[-1]))}
    found["carried"] = bounds(futility=spending, futility_at=[3, 4, 5])
    for name, theirs in RPACT["dropped_wedge"].items():
        # rpact's drift is lower by the rejections for harm, which moves the fourth decimal.
        assert_allclose(found[name], np.array(theirs, dtype=float), atol=5e-4)


@pytest.mark.parametrize("name", RPACT["analyses"])
def test_more_analyses_against_rpact(name):
    m, expected = (
        gsd.build_design(TIMING, **RULES[name]).monitor([1, 2, 2.7]),
        RPACT["analyses"][name],
    )
    # rpact searches to 1e-6, in alpha and in a mean that is a thousandth of the drift.
    assert_allclose([m.p_value, m.repeated_p_value], expected[:2], atol=2e-6)
    assert_allclose([m.estimate, *m.ci, m.repeated_ci[0]], expected[2:], atol=1e-3)


def test_margins_and_schoenfeld_against_rpact():
    d, expected = gsd.build_design(TIMING), RPACT["sizes"]
    s = gsd.size_binary(d, p_control=0.15, p_treat=0.14, margin=0.05, ratio=2, direction="less")
    assert_allclose(s.n, expected["binary"], rtol=1e-6)
    s = gsd.size_normal(d, delta=2, margin=1, sd=10, ratio=2, direction="greater")
    assert_allclose([*s.n, *s.table["efficacy_effect"]], expected["normal"], rtol=1e-6)
    s = gsd.size_survival(
        d,
        hr=0.7,
        ratio=2,
        hazard_control=[0.05, 0.02],
        hazard_periods=[6],
        dropout_hazard=-math.log(0.9) / 12,
        enroll_rates=[1, 3],
        enroll_periods=[4, 8],
        min_followup=12,
        method="schoenfeld",
    )
    found = [*s.n, *s.table["efficacy_effect"], *s.events, *s.calendar_time]
    assert_allclose(found, expected["survival"], rtol=1e-6)
    assert "Schoenfeld" in repr(s)
