"""Bounds, p-values and intervals against lists of every possible trial."""

import numpy as np
import pytest
import vaccine_oracle as oracle
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from rctbayes import gsd, vaccine

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # the designs are drawn at random
EXAMPLE = vaccine.exact_design([12, 24, 36], **oracle.EXAMPLE)
schedules = st.lists(st.integers(1, 14), min_size=1, max_size=3).map(np.cumsum)
gammas = st.sampled_from([-6, -2.5, -1, 1, 3])


@st.composite
def designs(draw):
    """Small designs for superiority, super-superiority and non-inferiority."""
    events, ve0 = draw(schedules), draw(st.sampled_from([-2.1, -0.3, 0, 0.3, 0.55]))
    return vaccine.exact_design(
        events,
        ve0=ve0,
        ve1=1 - (1 - ve0) * draw(st.floats(0.05, 0.8)),
        ratio=draw(st.sampled_from([0.45, 1, 2, 3])),
        alpha=draw(st.sampled_from([0.003, 0.025, 0.11])),
        beta=draw(st.sampled_from([0.07, 0.21])),
        efficacy=gsd.spend_hsd(draw(gammas)),
        futility=gsd.spend_hsd(draw(gammas)),
        futility_at=draw(st.lists(st.integers(1, len(events)), min_size=1, unique=True)),
    )


@st.composite
def trials(draw):
    """A design and the counts at all of its looks."""
    design = draw(designs())
    steps = np.diff(design.events, prepend=0).tolist()
    return design, np.cumsum([draw(st.integers(0, step)) for step in steps])


def bounds_at(design, alpha):
    spent = oracle.hsd(design.efficacy.param, alpha, design.spending_time)
    return oracle.efficacy_bounds(design.events, oracle.share(design.ve0, design.ratio), spent)


@settings(max_examples=80)
@given(designs())
def test_bounds_and_probabilities_follow_their_definitions(design):
    events, a = design.events, bounds_at(design, design.alpha)
    p0, p1 = (oracle.share(ve, design.ratio) for ve in (design.ve0, design.ve1))
    beta = oracle.hsd(design.futility.param, design.beta, events / events[-1])
    beta[[k not in design.futility_at for k in range(1, len(events) + 1)]] = np.nan
    b = oracle.futility_bounds(events, p1, a, beta)
    assert_array_equal(design.efficacy_bound, a)
    assert_array_equal(design.futility_bound, b)
    for ve, p, ours in ((design.ve0, p0, design.cum_alpha), (design.ve1, p1, design.cum_power)):
        assert_allclose(ours, oracle.stops(events, p, a, np.full(len(a), np.nan))[0].cumsum())
        obeyed = design.operating(ve)[["p_efficacy", "p_futility"]]
        assert_allclose(obeyed.T, oracle.stops(events, p, a, b), atol=1e-14)


@pytest.mark.parametrize("n", [1, 20, 1_000, 100_000])
def test_a_single_look_is_the_binomial_test(n):
    design, p0 = vaccine.exact_design([n], ve0=0.3, ve1=0.6), oracle.share(0.3, 1)
    (a,) = design.efficacy_bound
    assert stats.binom.cdf(a, n, p0) <= 0.025 < stats.binom.cdf(a + 1, n, p0)
    assert_allclose(design.cum_alpha, stats.binom.cdf(a, n, p0), rtol=1e-8)
    assert_allclose(design.repeated_p_values([a + 1]), stats.binom.cdf(a + 1, n, p0), rtol=1e-8)


@given(designs(), st.lists(st.integers(1, 20), min_size=2, max_size=6).map(np.cumsum))
def test_later_looks_never_move_earlier_bounds(design, events):
    whole, start = design.update(events, max_spend=True), design.update(events[:-1])
    assert_array_equal(whole.efficacy_bound[:-1], start.efficacy_bound)
    assert_array_equal(whole.futility_bound[:-1], start.futility_bound)
    assert_array_equal(start.update(events, max_spend=True).efficacy_bound, whole.efficacy_bound)
    assert_allclose(start.spending_time, np.minimum(events[:-1] / design.events[-1], 1))
    assert whole.target_alpha[-1] == design.alpha
    assert (whole.cum_alpha <= whole.target_alpha * (1 + 1e-9)).all()


def test_spending_times_override_the_events():
    design = vaccine.exact_design([12, 24, 36], **oracle.EXAMPLE | {"futility_at": None})
    times = {"spending_time": [0.5, 0.9], "futility_spending_time": [0.2, 0.3]}
    updated = design.update([9, 17], **times)
    a = oracle.efficacy_bounds([9, 17], oracle.share(0.3, 3), oracle.hsd(1, 0.025, [0.5, 0.9]))
    b = oracle.futility_bounds([9, 17], oracle.share(0.8, 3), a, oracle.hsd(-2, 0.1, [0.2, 0.3]))
    assert_array_equal(updated.efficacy_bound, a)
    assert_array_equal(updated.futility_bound, b)


def test_custom_spending_is_tied_to_the_planned_looks():
    spending = gsd.spend_custom([0, 0.4, 1])
    design = vaccine.exact_design([20, 40, 60], ve0=0, ve1=0.7, efficacy=spending)
    assert design.efficacy_bound[0] == -1 and design.repeated_p_values([0]) == 1
    assert_allclose(design.update([30, 50]).target_alpha, [0.005, 0.0175])


@settings(max_examples=60)
@given(trials())
def test_a_p_value_is_where_the_count_starts_to_cross(trial):
    design, x = trial
    usual, smallest = (design.repeated_p_values(x, method=m) for m in ("bisection", "smallest"))
    assert_array_equal(usual <= design.alpha, x <= design.efficacy_bound)
    assert (smallest <= usual * (1 + 1e-9)).all()
    for k in np.flatnonzero(usual < 0.999):
        for p in (usual[k], smallest[k]):
            assert bounds_at(design, p * (1 - 1e-8))[k] < x[k] <= bounds_at(design, p + p / 1e8)[k]
        assert all(bounds_at(design, smallest[k] * t)[k] < x[k] for t in np.linspace(0.3, 0.99, 12))


def test_a_count_can_cross_then_fail_then_cross_again():
    second = [bounds_at(EXAMPLE, alpha)[1] for alpha in (0.0295, 0.0297, 0.035, 0.0401, 0.0402)]
    assert second == [10, 11, 10, 10, 11]
    assert 0.0295 < EXAMPLE.repeated_p_values([3, 11], method="smallest")[1] < 0.0297
    assert 0.0401 < EXAMPLE.repeated_p_values([3, 11])[1] < 0.0402


@pytest.mark.parametrize("alpha", [0.025, 0.03, 0.0335, 0.035, 0.0404])
def test_the_default_p_value_agrees_with_the_decision_inside_the_gaps(alpha):
    design = vaccine.exact_design([12, 24, 36], **oracle.EXAMPLE | {"alpha": alpha})
    crosses = bounds_at(design, alpha) >= [3, 11, 18]
    assert_array_equal(design.repeated_p_values([3, 11, 18]) <= alpha, crosses)


def test_p_values_at_the_extremes():
    design = vaccine.exact_design([200, 400], ve0=0, ve1=0.5, efficacy=gsd.spend_power(1))
    for method in ("bisection", "smallest"):
        assert_allclose(design.repeated_p_values([0], method=method), 2 * 0.5**200, rtol=1e-9)
        assert_allclose(design.repeated_p_values([200, 400], method=method), 1)


def test_p_values_with_a_look_after_every_event():
    design, x = vaccine.exact_design(range(1, 61), ve0=0, ve1=0.7), np.arange(1, 61) // 4
    assert_array_equal(design.repeated_p_values(x) <= 0.025, x <= design.efficacy_bound)


@given(trials())
def test_the_exact_interval_is_clopper_pearson(trial):
    design, x = trial
    for row in design.monitor(x).table.itertuples():
        low, high = stats.binomtest(row.x, row.events).proportion_ci(1 - 2 * design.alpha)
        assert oracle.share(row.upper, design.ratio) == pytest.approx(low, abs=1e-9)
        assert row.lower == -np.inf or oracle.share(row.lower, design.ratio) == pytest.approx(high)


def test_the_adjusted_interval_covers_and_agrees_with_the_test():
    design = vaccine.exact_design([8, 16], ve0=0, ve1=0.8, alpha=0.05, efficacy=gsd.spend_hsd(1))
    ends = [[x] for x in range(design.efficacy_bound[0] + 1)]
    ends += [[max(len(ends), x - 8), x] for x in range(len(ends), 17)]
    results = {(len(x), x[-1]): design.monitor(x) for x in ends}
    assert all((r.adjusted_ci[0] > 0) == (r.decision == "stop_success") for r in results.values())
    for ve in np.linspace(-1, 0.95, 40):
        counts, chance = oracle.every_path(design.events, oracle.share(ve, 1))
        limits = np.array([results.get((1, i), results.get((2, j))).adjusted_ci for i, j in counts])
        assert max(chance[limits[:, 0] > ve].sum(), chance[limits[:, 1] < ve].sum()) <= 0.05


@pytest.mark.parametrize(
    ("x", "decision", "look", "words"),
    [
        ([3], "stop_success", 1, "Stop for efficacy. At look 1 the experimental arm had 3 of 12"),
        ([4], "continue", 1, "above the efficacy bound of 3 and below the futility bound of 9"),
        ([9], "stop_futility", 1, "at or above the futility bound of 9"),
        ([9, 10], "stop_success", 2, "went on after crossing the futility bound at look 1"),
        ([3, 11, 23], "stop_success", 1, "do not change the decision"),
        ([5, 12, 19], "no_success", 3, "Efficacy not shown"),
    ],
)
def test_the_decision_in_words(x, decision, look, words):
    result = EXAMPLE.monitor(x)
    assert (result.decision, result.look) == (decision, look)
    assert words in result.printout().sentence


def test_a_trial_short_of_its_events_ends_only_when_told():
    assert EXAMPLE.update([12, 24, 31]).monitor([5, 12, 16]).decision == "continue"
    closed = EXAMPLE.update([12, 24, 31], max_spend=True)
    assert closed.monitor([5, 12, 16]).decision == "no_success"


@given(schedules, st.floats(0.3, 5), st.floats(0.3, 5), st.floats(0.6, 0.999), st.floats(0.01, 0.4))
def test_bayesian_bounds_follow_their_definitions(events, a0, b0, threshold, limit):
    design = vaccine.bayesian_design(
        events, ve0=0.1, ratio=2, prior=(a0, b0), p_sig_scs=threshold, futility_predictive=limit
    )
    for n, a, b in zip(events, design.efficacy_bound, design.futility_bound, strict=True):
        x, left = np.arange(n + 1), events[-1] - n
        wins = stats.beta.cdf(oracle.share(0.1, 2), a0 + x, b0 + n - x) >= threshold
        hope = stats.betabinom.cdf(design.efficacy_bound[-1] - x, left, a0 + x, b0 + n - x)
        assert_array_equal(x <= a, wins)
        assert_array_equal(x >= b, (hope < limit) & ~wins)


def test_the_posterior_against_integration():
    plan = vaccine.bayesian_design([30], ve0=0.3, ratio=2, prior=(2, 3), p_sig_scs=0.99)
    result = plan.monitor([11])

    def above(ve):
        def density(p):
            return stats.beta.pdf(p, 2, 3) * stats.binom.pmf(11, 30, p)

        return integrate.quad(density, 0, oracle.share(ve, 2))[0] / integrate.quad(density, 0, 1)[0]

    assert_allclose([above(ve) for ve in (0.3, *result.ci)], [result.pr_scs, 0.975, 0.025])
