"""Decisions and adjusted inference at the information that a trial really reaches."""

import warnings

import numpy as np
import pytest
from gsd_checks import assert_share, designs, first_stop, simpson_crossing, timings, z_paths
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import norm, t

from rctbayes import gsd

pytestmark = pytest.mark.filterwarnings("ignore:`(futility|efficacy)` is Hwang")
OBF = gsd.build_design([1 / 3, 2 / 3, 1])
GUARDED = gsd.build_design([1 / 3, 2 / 3, 1], futility=gsd.spend_hsd(-2))
TWO_SIDED = gsd.build_design([1 / 3, 2 / 3, 1], alpha=0.05, sided=2, efficacy="pocock")


def quietly(design, z, **options):
    """Monitor a path that may have crossed a bound before its last look."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The test ended")
        return design.monitor(z, **options)


@pytest.mark.parametrize(
    ("design", "z", "options", "decision"),
    [
        (GUARDED, 1.0, {}, "continue"),
        (GUARDED, GUARDED.efficacy_z[0], {}, "stop_success"),
        (GUARDED, GUARDED.futility_z[0], {}, "stop_futility"),
        (GUARDED, [-1, 1.5], {}, "continue"),
        (GUARDED, [-1, 1.5, 2.0], {}, "stop_success"),
        (GUARDED, [1, 1.5, 1.9], {}, "no_success"),
        (GUARDED, [1, 0], {"final": True}, "no_success"),
        (OBF, -5, {}, "continue"),
        (OBF, [1, 2.0], {"final": True}, "stop_success"),
        (OBF, [1, 1.9], {"timing": [0.5, 1.1]}, "no_success"),
        (OBF, [1, 1, 2.0], {"timing": [0.3, 0.6, 0.9]}, "continue"),
        (OBF, [1, 1, 1, 2.2], {"timing": [0.3, 0.6, 0.9, 1]}, "stop_success"),
        (TWO_SIDED, -2.5, {}, "stop_success"),
    ],
)
def test_decisions(design, z, options, decision):
    m = design.monitor(z, **options)
    assert m.decision == decision and m.look == np.size(z)
    assert (m.p_value is None) == (m.ci is None) == (m.estimate is None) == (decision == "continue")
    assert "nan" not in repr(m) and "None" not in m._repr_html_()


@given(designs(), timings, st.sampled_from([0.7, 1, 1.05]))
def test_earlier_bounds_stay_and_alpha_holds(d, timing, end):
    timing = np.append(timing[:-1] * min(end, 1), end)
    last = quietly(d, np.ones(len(timing)), timing=timing, final=True)
    for k in range(1, len(timing)):
        earlier = quietly(d, np.ones(k), timing=timing[:k], final=False)
        assert_allclose(earlier.efficacy_z, last.efficacy_z[:k], atol=1e-7)
        assert_allclose(earlier.futility_z, last.futility_z[:k], atol=1e-7)
    if d.binding:  # futility may leave too few trials running to spend it all
        assert last.bounds.stops(0.0).efficacy.sum() * d.sided <= d.alpha + 1e-8
    else:
        floor = -last.efficacy_z if d.sided == 2 else np.full(len(timing), np.nan)
        spent = simpson_crossing(timing, last.efficacy_z, floor, 0)[0].sum()
        assert spent * d.sided == pytest.approx(d.alpha, abs=1e-7)


def test_haybittle_peto_keeps_its_interim_bound():
    m = gsd.build_design(efficacy="haybittle_peto").monitor([1, 2, 2.1], timing=[0.2, 0.7, 0.9])
    assert m.decision == "stop_success" and m.efficacy_z[:2].tolist() == [3, 3]
    spent = simpson_crossing(m.timing, m.efficacy_z, [np.nan] * 3, 0)[0].sum()
    assert spent == pytest.approx(0.025, abs=1e-7)
    assert_allclose(m.table["repeated_p_value"], [np.nan, np.nan, m.p_value])


@given(designs(), st.floats(-4, 4))
def test_every_summary_agrees_with_the_decision(d, z):
    middle = (np.fmax(d.futility_z, 0) + np.fmin(d.efficacy_z, 4))[:-1] / 2
    m = d.monitor([*middle, z])
    success = m.decision == "stop_success"
    assert (m.p_value <= d.alpha) == (m.repeated_p_value <= d.alpha) == success
    assert m.ci[0] < m.estimate < m.ci[1]
    for low, high in (m.ci, m.repeated_ci):
        assert (low > 0) == (m.favours == "treatment")
        assert d.sided == 1 or (high < 0) <= (m.favours == "control")


@pytest.mark.parametrize(("design", "z"), [(OBF, 4.0), (OBF, 12), (GUARDED, -1), (TWO_SIDED, -3)])
def test_the_first_look_gives_the_fixed_design_answers(design, z):
    m = design.monitor(z, timing=0.4, se=2.5)
    assert m.p_value == pytest.approx(
        2 * norm.sf(abs(z)) if design.sided == 2 else norm.sf(z), 1e-9, 0
    )
    assert_allclose([m.estimate, *m.ci], [2.5 * z, *norm.interval(0.95, 2.5 * z, 2.5)])


def test_a_two_sided_test_is_symmetric():
    up, down = (TWO_SIDED.monitor([sign * 1.5, sign * 2.9]) for sign in (1, -1))
    assert (up.favours, down.favours) == ("treatment", "control")
    assert (down.p_value, down.repeated_p_value) == (up.p_value, up.repeated_p_value)
    assert_allclose([down.estimate, *down.ci], [-up.estimate, -up.ci[1], -up.ci[0]])
    assert_allclose(down.repeated_ci, np.negative(up.repeated_ci)[::-1])
    assert "in favour of control" in " ".join(repr(down).split())


@pytest.mark.parametrize(
    "rules", [{"sided": 2}, {"futility": "pocock", "binding": True}], ids=["two-sided", "binding"]
)
def test_the_limits_are_where_simulated_trials_put_them(rules):
    d = gsd.build_design([0.3, 0.6, 1], alpha=0.1, efficacy="pocock", **rules)
    m, tail = d.monitor([1.0, 2.6]), 0.1 / d.sided
    targets = {0: m.p_value / d.sided, m.ci[0]: tail, m.estimate: 0.5, m.ci[1]: 1 - tail}
    for drift, share in targets.items():
        z = z_paths(d.timing, drift, 100_000, 4)
        look, success = first_stop(z, d.efficacy_z, d.futility_z, d.sided)
        assert_share(((look == 0) & success) | ((look > 0) & (z[:, 1] >= 2.6)), share)


@pytest.mark.parametrize("efficacy", ["obf", gsd.spend_hsd(1), gsd.wang_tsiatis(0.25)])
@pytest.mark.parametrize("sided", [1, 2])
def test_the_repeated_p_value_is_the_alpha_that_puts_the_bound_at_z(efficacy, sided):
    rules, seen = {"efficacy": efficacy, "sided": sided}, {"z": [0.5, 2.2], "timing": [0.4, 0.6]}
    alpha = gsd.build_design(**rules).monitor(**seen).repeated_p_value
    assert gsd.build_design(alpha=alpha, **rules).monitor(**seen).efficacy_z[1] == pytest.approx(
        2.2
    )


def test_binding_futility_widens_the_repeated_interval():
    d = gsd.build_design(futility=[0, 0.5], binding=True)
    low, high = d.monitor([0.1, 3.5]).repeated_ci
    assert low == pytest.approx(0.1 * 3**0.5)  # any larger drift would have stopped at look 1
    assert high == pytest.approx(OBF.monitor([0.1, 3.5]).repeated_ci[1])


def test_the_outlook_uses_the_updated_bounds():
    m = GUARDED.monitor(1.1, timing=0.45)
    assert_allclose(m.bounds.timing, [0.45, 2 / 3, 1])
    paths = z_paths(m.bounds.timing[1:], GUARDED.drift, 100_000, 5, start=(0.45, 1.1 * 0.45**0.5))
    success = first_stop(paths, m.bounds.efficacy[1:], m.bounds.futility[1:], 1)[1]
    assert_share(success, m.conditional_power("design"))
    assert GUARDED.monitor(1.1).predictive_power() == GUARDED.predictive_power(1, 1.1)
    with pytest.raises(ValueError, match="final look"):
        GUARDED.monitor([1, 1.5, 1]).conditional_power()


def test_a_crossing_ends_the_test_whatever_follows():
    binding = gsd.build_design(futility=0, binding=True)
    for design, first, decision in [(OBF, 4, "stop_success"), (binding, -1, "stop_futility")]:
        with pytest.warns(UserWarning, match="ended at look 1"):
            m = design.monitor([first, 2.9])
        assert (m.decision, m.ci) == (decision, design.monitor(first).ci)
    overruled = GUARDED.monitor([-1, 2.9])
    assert overruled.ci == pytest.approx(OBF.monitor([-1, 2.9]).ci)
    assert "overruled at look 1" in repr(overruled)


def test_statistics_give_estimates_in_their_own_units_and_sign():
    arms = {
        "n_control": [50, 100],
        "n_treat": [50, 100],
        "sd_control": [9, 10],
        "sd_treat": [9, 10],
    }
    means = {"mean_control": [40, 40], "mean_treat": [39, 38]}
    test = gsd.z_normal(**arms, **means, direction="less", margin=2)
    m, drift = OBF.monitor(test), OBF.monitor(test.z)
    centred = test.z[-1] - np.array([drift.estimate, *drift.ci[::-1]]) * (2 / 3) ** 0.5
    assert_allclose([m.estimate, *m.ci], -2 + t.ppf(norm.cdf(centred), 198) * 2**0.5)
    assert_allclose(m.table["naive_estimate"], [-1, -2])
    with pytest.warns(UserWarning, match="not in step"):
        gsd.build_design([0.2, 0.8, 1]).monitor(test)


def test_no_events_is_no_evidence_but_has_an_interval():
    test = gsd.z_binary(events_control=0, n_control=9, events_treat=0, n_treat=9, direction="less")
    m = OBF.monitor(test, final=True)
    assert m.p_value == 0.5 and "nan" not in repr(m)
    assert_allclose(m.ci, np.array([-1, 1]) / (1 + 9 / norm.isf(0.025) ** 2))  # Wilson's limit


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"z": []}, "`z`.*at least one"),
        ({"z": [1, np.nan]}, "finite"),
        ({"z": "1.5"}, "number"),
        ({"z": [1, 1, 1, 1]}, "give their `timing`"),
        ({"timing": [0.5]}, "one value for each z"),
        ({"timing": [0.5, 0.4]}, "increase"),
        ({"timing": [220, 440]}, "planned maximum"),
        ({"timing": [1, 1.2]}, "no alpha is left"),
        ({"se": 0}, "`se`"),
        ({"se": [1, 2, 3]}, "latest look"),
        ({"final": "yes"}, "True or False"),
        ({"se": 1, "null_value": 0.2}, "be given with `null_value`"),
        ({"direction": "less"}, "does not change the sign of z"),
    ],
)
def test_bad_data_are_refused(bad, message):
    with pytest.raises(ValueError, match=message):
        OBF.monitor(**{"z": [1, 2], **bad})
