"""Intervals invert the test that was used, and cover as they say."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from rctbayes import gsd

FIXED, TWO = gsd.build_design([1]), gsd.build_design([0.5, 1], efficacy="pocock")


def counted(x_c, n_c, x_t, n_t, direction="less", margin=0.0):
    arms = {"events_control": x_c, "n_control": n_c, "events_treat": x_t, "n_treat": n_t}
    return gsd.z_binary(**arms, direction=direction, margin=margin)


@pytest.mark.parametrize(
    ("counts", "expected"),
    [
        ((10, 50, 1, 150), (-0.3242, -0.1041)),  # as gsDesign's ciBinomial
        ((6, 100, 0, 200), (-0.1248, -0.0278)),
        ((0, 200, 0, 200), (-0.0188, 0.0188)),
        ((0, 20, 10, 10), (0.7225, 1)),
        ((20, 20, 0, 10), (-1, -0.7225)),
    ],
)
@pytest.mark.parametrize(("direction", "margin"), [("less", 0), ("greater", 0.1), ("less", -0.05)])
def test_one_look_gives_the_score_interval_whatever_the_margin(counts, expected, direction, margin):
    test = counted(*counts, direction, margin)
    result = FIXED.monitor(test)
    assert_allclose([result.ci, result.repeated_ci], [expected] * 2, atol=5e-5)
    assert result.estimate == pytest.approx(test.estimate[0], abs=1e-9)


@pytest.mark.filterwarnings("ignore:`margin` is")
@given(st.integers(0, 19), st.integers(1, 60), st.sampled_from(["less", "greater"]))
def test_repeated_limits_put_the_score_test_on_the_bound(x_c, x_t, direction):
    low, high = TWO.monitor(counted(x_c, 20, x_t, 60, direction, 0.1)).repeated_ci
    z = [counted(x_c, 20, x_t, 60, "less", limit).z[0] for limit in (low, high) if limit < 1]
    assert_allclose(z, np.array([-1, 1])[: len(z)] * TWO.efficacy_z[0], atol=1e-6)


@given(st.integers(0, 8), st.integers(0, 20), st.sampled_from([0, 0.1, -0.05]))
def test_intervals_pass_the_margin_exactly_when_the_trial_succeeds(x_c, x_t, margin):
    result = TWO.monitor(counted([2, 2 + x_c], [20, 40], [6, 6 + x_t], [40, 80], "less", margin))
    success = result.decision == "stop_success"
    assert (result.ci[1] < margin) == (result.repeated_ci[1] < margin) == success


def coverage(limits, chances, truth):
    return chances @ ((limits[:, 0] <= truth) & (truth <= limits[:, 1]))


RISKS = list(product([0.01, 0.1, 0.3, 0.5, 0.8], repeat=2))


def test_coverage_of_one_look_over_every_outcome_of_unequal_arms():
    tables = np.array(list(product(range(11), range(31))))
    limits = np.array([FIXED.monitor(counted(x_c, 10, x_t, 30)).ci for x_c, x_t in tables])
    found = [
        coverage(limits, stats.binom.pmf(tables, [10, 30], risks).prod(axis=1), np.diff(risks))
        for risks in RISKS
    ]
    # Counts are whole, so the score interval's coverage swings about its level.
    assert min(found) > 0.92 and 0.945 < np.mean(found) < 0.97


@pytest.mark.slow
def test_coverage_of_two_looks_over_every_outcome_of_unequal_arms():
    paths = np.array(list(product(range(6), range(11), repeat=2)))
    stagewise, repeated = [], []
    for c1, t1, c2, t2 in paths:
        first = TWO.monitor(counted(c1, 5, t1, 10))
        last = first
        if first.decision == "continue":
            last = TWO.monitor(counted([c1, c1 + c2], [5, 10], [t1, t1 + t2], [10, 20]))
        both = np.array([first.repeated_ci, last.repeated_ci])
        stagewise.append(last.ci)
        repeated.append([both[:, 0].max(), both[:, 1].min()])
    for limits in map(np.array, (stagewise, repeated)):
        found = [
            coverage(limits, stats.binom.pmf(paths, [5, 10] * 2, p * 2).prod(axis=1), np.diff(p))
            for p in RISKS
        ]
        assert min(found) > 0.90 and 0.945 < np.mean(found) < 0.97


@pytest.mark.parametrize("equal", [True, False], ids=["Student", "Welch"])
@pytest.mark.parametrize(("direction", "margin"), [("greater", 0), ("less", 1.5)])
def test_means_get_the_t_interval(equal, direction, margin):
    rng = np.random.default_rng(1)
    arms = {"control": rng.normal(0, 1, 6), "treat": rng.normal(2, 2, 15)}
    given = {f"mean_{arm}": x.mean() for arm, x in arms.items()}
    given |= {f"sd_{arm}": x.std(ddof=1) for arm, x in arms.items()}
    test = gsd.z_normal(
        **given, n_control=6, n_treat=15, direction=direction, margin=margin, equal_variance=equal
    )
    theirs = stats.ttest_ind(arms["treat"], arms["control"], equal_var=equal)
    assert_allclose(test.estimate / test.se, theirs.statistic)
    assert_allclose(FIXED.monitor(test).ci, theirs.confidence_interval())
    level = 1 - 2 * stats.norm.sf(TWO.efficacy_z[0])
    assert_allclose(TWO.monitor(test).repeated_ci, theirs.confidence_interval(level))


def test_ten_in_each_arm_give_the_t_interval_on_18_degrees_of_freedom():
    arms = {"sd_control": 1, "n_control": 10, "sd_treat": 1, "n_treat": 10}
    test = gsd.z_normal(mean_control=0, mean_treat=2, **arms, direction="greater")
    assert_allclose([*FIXED.monitor(test).ci, *test.se], [1.060, 2.940, 0.447], atol=5e-4)


def test_a_look_with_no_bound_allows_every_possible_effect():
    design = gsd.build_design([0.5, 1], efficacy_at=[2])
    assert design.monitor(counted(3, 20, 1, 20)).repeated_ci == (-1, 1)
    arms = {"sd_control": 1, "n_control": 10, "sd_treat": 1, "n_treat": 10}
    means = gsd.z_normal(mean_control=0, mean_treat=1, **arms, direction="less")
    assert design.monitor(means).repeated_ci == (-np.inf, np.inf)


def test_a_hazard_ratio_is_reported_against_its_margin():
    log_hr, se, margin = np.log(1.02), 0.1155, np.log(1.3)
    result = FIXED.monitor((margin - log_hr) / se, se=se, null_value=margin, direction="less")
    assert_allclose(np.exp([result.estimate, *result.ci]), [1.02, 0.813, 1.279], atol=5e-4)
    assert "non-inferiority" in result.printout().sentence
