"""A rule belongs to its planned information, and alpha holds whichever looks are made."""

import numpy as np
import pytest
from gsd_checks import simpson_crossing
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from rctbayes import gsd

pytestmark = pytest.mark.filterwarnings("ignore:The test ended")
PLANNED = [0.25, 0.6, 1]
EFFICACY = {
    "obf": gsd.spend_obf(),
    "pocock": gsd.spend_pocock(),
    "custom": gsd.spend_custom([0.1, 0.4, 1]),
    "wang_tsiatis": gsd.wang_tsiatis(0.1),
    "haybittle_peto": gsd.haybittle_peto(),
}
rules = st.sampled_from(
    [{}, {"efficacy_at": [2, 3]}, {"sided": 2}, {"futility": [0, 1]}]
    + [
        {"binding": True, **futility}
        for futility in (
            {"futility": [0.5, 1.5]},
            {"futility": gsd.spend_hsd(1)},
            {"futility": gsd.spend_hsd(1), "futility_at": [2]},
            {"futility": gsd.spend_custom([0.5, 0.9, 1])},
        )
    ]
)
interims = st.sets(st.sampled_from([0.05, 0.15, 0.25, 0.3, 0.45, 0.6, 0.7, 0.85, 0.95]), max_size=5)


@pytest.mark.parametrize("family", EFFICACY)
@settings(max_examples=30)
@given(rules=rules, made=interims, end=st.sampled_from([0.98, 1, 1.2]))
def test_alpha_holds_under_skipped_added_and_late_looks(family, rules, made, end):
    design, timing = gsd.build_design(PLANNED, efficacy=EFFICACY[family], **rules), sorted(made)
    last = design.monitor(np.ones(len(timing) + 1), timing=[*timing, end], final=True)
    assert np.nanmin(last.efficacy_z) > 1
    lower = last.futility_z if design.binding else np.full(len(last.z), np.nan)
    lower = -last.efficacy_z if design.sided == 2 else lower
    error = design.sided * simpson_crossing(last.timing, last.efficacy_z, lower, 0)[0].sum()
    assert error < 0.025 + 1e-6 and (design.binding or error > 0.025 - 1e-6)
    for k in range(1, len(timing) + 1):
        then = design.monitor(np.ones(k), timing=timing[:k], final=False)
        assert_allclose(then.efficacy_z, last.efficacy_z[:k], atol=1e-7)
        assert_allclose(then.futility_z, last.futility_z[:k], atol=1e-7)


def test_a_skipped_look_does_not_shift_the_efficacy_looks():
    design = gsd.build_design(PLANNED, efficacy_at=[2, 3])
    result = design.monitor(4.0, timing=0.6)
    assert result.decision == "stop_success" and result.repeated_p_value < 0.025
    assert_allclose(result.efficacy_z, [2.669], atol=5e-4)  # rpact
    assert design.monitor([1, 5], timing=[0.1, 0.25]).decision == "continue"


def test_an_added_look_does_not_shift_the_futility_bounds():
    design = gsd.build_design([0.4, 0.7, 1], futility=[0, 1.0])
    result = design.monitor([0.3, 0.5], timing=[0.2, 0.4])
    assert result.decision == "continue"
    assert_allclose(result.bounds.timing, [0.2, 0.4, 0.7, 1])
    assert_allclose(result.bounds.futility[:3], [np.nan, 0, 1])
    assert design.monitor(0.5, timing=0.7).decision == "stop_futility"


@pytest.mark.parametrize("family", EFFICACY)
def test_a_planned_look_has_spent_its_alpha_whatever_came_before(family):
    design = gsd.build_design(PLANNED, efficacy=EFFICACY[family])
    for timing in ([0.6], [0.1, 0.25, 0.6], [0.1, 0.2, 0.4, 0.6]):
        result = design.monitor(np.ones(len(timing)), timing=timing)
        assert result.decision == "continue" and "some alpha is kept" not in repr(result)
        if family == "haybittle_peto":
            assert np.all(result.efficacy_z == 3)
        else:
            spent = simpson_crossing(timing, result.efficacy_z, [np.nan] * len(timing), 0)[0]
            assert spent.sum() == pytest.approx(design.table["cum_alpha"][1], abs=1e-7)


def test_a_classical_trial_ends_with_its_planned_looks_unless_told_otherwise():
    design, seen = gsd.build_design(PLANNED, efficacy="haybittle_peto"), [0.25, 0.6, 0.9]
    assert design.monitor([1, 1, 2.5], timing=seen).decision == "stop_success"
    assert design.monitor([1, 1, 2.5], timing=seen, final=False).decision == "continue"
    assert "Look 3 is an interim look" in repr(design.monitor([1] * 4, timing=[*seen, 1]))


@pytest.mark.parametrize("z", [-1, 0.5, 1.6])
def test_a_late_look_under_binding_futility_leaves_alpha_unspent(z):
    design = gsd.build_design([0.5, 1], futility=gsd.spend_hsd(1), binding=True)
    result = design.monitor([2.01, z], timing=[0.95, 1])
    assert result.decision == "no_success" and result.repeated_p_value > 0.025
    assert result.repeated_ci[0] < 0 and "leaves few trials running" in repr(result)


def test_no_design_has_a_success_bound_below_zero():
    with pytest.raises(ValueError, match="leave enough trials running"):
        gsd.build_design([0.5, 1], efficacy_at=[2], futility=1.959, binding=True)
