"""Skipped, added and late looks: rules stay with their events; errors and coverage hold."""

import numpy as np
import pytest
import vaccine_oracle as oracle
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import binom

from rctbayes import gsd, vaccine

pytestmark = pytest.mark.filterwarnings("ignore:At .* stricter than the threshold")
MIDDLE = {"ve0": 0.3, "ve1": 0.7, "futility_at": [2]}
EXACT = vaccine.exact_design([30, 60, 90], **MIDDLE, futility=gsd.spend_hsd(-2))
RULES = {"prior": (1, 1), "p_sig_scs": [0.999, 0.995, 0.98], "futility_predictive": 0.1}
BAYESIAN = vaccine.bayesian_design([30, 60, 90], **MIDDLE, **RULES)
real_looks = st.lists(st.integers(1, 14), min_size=1, max_size=4).map(np.cumsum)
nulls = st.sampled_from([-0.5, 0, 0.3])
ratios = st.sampled_from([0.5, 1, 3])


def type1_error(design):
    """By listing every path, with futility stops overruled."""
    p0, never = oracle.share(design.ve0, design.ratio), np.full(len(design.events), np.nan)
    return oracle.stops(design.events, p0, design.efficacy_bound, never)[0].sum()


def test_a_futility_bound_stays_with_its_planned_events():
    skipped, added = EXACT.update([60]), EXACT.update([15, 30])
    assert skipped.monitor([30]).decision == "stop_futility"
    assert added.monitor([6, 14]).decision == "continue"
    tails = binom.sf([17, 18], 60, oracle.share(0.7, 1))
    assert skipped.futility_bound == [19] and tails[1] <= oracle.hsd(-2, 0.2, 2 / 3) < tails[0]


@pytest.mark.parametrize(
    ("events", "options", "bounded"),
    [
        ([30, 33, 58, 70, 88, 120], {}, [58, 70]),
        ([30, 60], {"max_spend": True}, []),
        ([60], {"spending_time": [0.45]}, [60]),
        ([14, 29], {"spending_time": [1 / 3, 2 / 3]}, [29]),
    ],
)
def test_which_real_looks_have_a_futility_bound(events, options, bounded):
    design = EXACT.update(events, **options)
    assert design.events[~np.isnan(design.futility_bound)].tolist() == bounded


@pytest.mark.parametrize(
    ("seen", "events", "thresholds", "bounded"),
    [
        ([60], [60, 90], [0.995, 0.98], [60]),
        ([57], [57, 90], [0.995, 0.98], [57]),
        ([15, 30], [15, 30, 60, 90], [0.999, 0.999, 0.995, 0.98], [60]),
        ([30, 99], [30, 99], [0.999, 0.98], []),
    ],
)
def test_bayesian_rules_stay_with_their_planned_events(seen, events, thresholds, bounded):
    design = BAYESIAN.update(seen)
    assert (design.events.tolist(), design.p_sig_scs.tolist()) == (events, thresholds)
    assert design.events[~np.isnan(design.futility_bound)].tolist() == bounded


@pytest.mark.filterwarnings("error")
def test_bayesian_looks_as_planned_change_nothing():
    for seen in ([30], [30, 60], [30, 60, 90]):
        assert BAYESIAN.update([7], alpha=0.1).update(seen).table.equals(BAYESIAN.table)


def test_a_bayesian_trial_short_of_its_events_ends_only_when_told():
    assert BAYESIAN.update([30, 80]).monitor([9, 27]).decision == "continue"
    assert BAYESIAN.update([30, 80], max_spend=True).monitor([9, 27]).decision == "no_success"


def test_added_bayesian_looks_tighten_a_bound_and_say_so():
    with pytest.warns(UserWarning, match="stricter than the threshold"):
        design = BAYESIAN.update(range(5, 95, 5))
    assert "stricter than the threshold" in design.monitor([2]).printout().cautions[0]
    loose = BAYESIAN.update(range(5, 95, 5), alpha=0.2)
    assert design.cum_alpha[-1] <= BAYESIAN.cum_alpha[-1] < loose.cum_alpha[-1]
    assert not loose.cautions


@settings(max_examples=60)
@given(real_looks, nulls, ratios, st.booleans(), st.sampled_from([-4, 1, None]))
def test_spending_holds_alpha_at_any_looks(events, ve0, ratio, closes, gamma):
    spending = gsd.spend_hsd(gamma) if gamma else gsd.spend_custom([0.1, 0.6, 1])
    test = {"ve0": ve0, "ve1": 0.8, "ratio": ratio, "alpha": 0.1, "efficacy": spending}
    plan = vaccine.exact_design([8, 16, 24], **test, futility=gsd.spend_hsd(1), futility_at=[2])
    design = plan.update(events, max_spend=closes)
    assert type1_error(design) <= 0.1 * (1 + 1e-9)
    assert (design.table.efficacy_ve.dropna() > ve0).all()


@settings(max_examples=60)
@given(real_looks, nulls, ratios, st.booleans(), st.sampled_from([None, 0.05]))
def test_thresholds_hold_the_error_at_any_looks(events, ve0, ratio, closes, alpha):
    rules = {"prior": (1, 1), "p_sig_scs": [0.99, 0.97, 0.93], "futility_predictive": 0.2}
    plan = vaccine.bayesian_design([8, 16, 24], ve0=ve0, ratio=ratio, **rules)
    design = plan.update(events, max_spend=closes, alpha=alpha)
    assert type1_error(design) <= (alpha or type1_error(plan)) * (1 + 1e-9)
    if earlier := len(events) - 1:
        before = plan.update(events[:-1], alpha=alpha)
        assert_array_equal(before.efficacy_bound[:earlier], design.efficacy_bound[:earlier])
        assert_array_equal(before.futility_bound[:earlier], design.futility_bound[:earlier])


@pytest.mark.parametrize(("ve0", "ratio"), [(0.3, 3), (-0.5, 0.5)])
def test_intervals_cover_after_moved_looks_with_unequal_arms(ve0, ratio):
    test = {"ve0": ve0, "ve1": 0.9, "ratio": ratio, "alpha": 0.05, "efficacy": gsd.spend_hsd(1)}
    design = vaccine.exact_design([6, 12, 18], **test).update([10, 16], max_spend=True)
    early = design.efficacy_bound[0] + 1
    ends = [[x] for x in range(early)] + [[max(early, x - 6), x] for x in range(early, 17)]
    results = {(len(x), x[-1]): design.monitor(x) for x in ends}
    assert results[1, 0].adjusted_ci[1] == 1 and results[2, 16].adjusted_ci[0] == -np.inf
    for result in results.values():
        assert (result.adjusted_ci[0] > ve0) == (result.decision == "stop_success")
    alone = np.array([design.monitor([x]).ci for x in range(11)])
    for ve in np.linspace(-3, 0.99, 40):
        counts, chance = oracle.every_path(design.events, oracle.share(ve, ratio))
        adjusted = [results.get((1, i), results.get((2, j))).adjusted_ci for i, j in counts]
        for low, high in (np.transpose(adjusted), alone[counts[:, 0]].T):
            assert max(chance[low > ve].sum(), chance[high < ve].sum()) <= 0.05
    assert_allclose(alone[0], results[1, 0].adjusted_ci)


def test_an_interval_that_clears_the_null_without_a_success_is_explained():
    result = EXACT.monitor([6])
    assert result.decision == "continue" and result.ci[0] > 0.3
    assert "does not show efficacy" in result.printout().sentence
