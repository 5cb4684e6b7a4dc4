"""Real looks against the plan, the words of the recommendation, slips, and every argument."""

import inspect
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from trials import from_counts

import rctbayes as rb
from rctbayes import gsd
from rctbayes.bayes.design.interim import ThresholdRule
from rctbayes.bayes.monitoring.position import locate, reached
from rctbayes.studies.study import study_from_text

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

BINARY, THREE = rb.build_model("binary_2arms"), rb.build_model_binary(n_arms=3)
OBF = rb.boundary_spending(gsd.spend_obf())
PLANNED = (400, 600, 948)
THOMPSON = {"interim_function": rb.interim_thompson(), "adaptive": True}


def design(model=BINARY, **rules):
    return rb.build_design(model, **{"direction": "less", "analysis_at": [0.5]} | rules)


def pending(trial, each):
    return pd.concat([trial, from_counts([0, 0], [each, each]).assign(outcome=np.nan)])


def test_pending_outcomes_keep_a_trial_open():
    data, plan = pending(from_counts([100, 78], [476, 476]), 24), design(p_sig_scs=OBF)
    a = rb.analyze(plan, data, n_total=1000, control="A")
    assert (a.decision, a.final) == ("continue", False) and "look=2" in a.cautions[0]
    closed = rb.analyze(plan, data, n_total=1000, control="A", look=2)
    assert (closed.decision, closed.final) == ("no_success", True)


def test_ten_participants_are_not_the_look_planned_at_100():
    plan = design(p_sig_scs=[0.99, 0.99, 0.98], analysis_at=[100, 2000])
    a = rb.analyze(plan, from_counts([5, 0], [5, 5]), n_total=4000, control="A")
    assert a.planned_look is None and "not planned" in a.cautions[0]
    assert a.boundaries["n"].tolist() == [10, 100, 2000, 4000]


def test_extra_looks_are_remembered_as_in_rpact():
    sizes, found = [500, 700, 900, 1000], []
    for k, n in enumerate(sizes):
        data = from_counts([n // 10] * 2, [n // 2] * 2)
        a = rb.analyze(
            design(p_sig_scs=OBF), data, n_total=1000, control="A", earlier_looks=sizes[:k]
        )
        found.append(a.boundaries["p_sig_scs"][a.look - 1])
    assert_allclose(found, [0.9985, 0.9931, 0.9842, 0.9808], atol=5e-5)
    assert_allclose(a.boundaries["p_sig_scs"], found)


@pytest.mark.parametrize(
    "family",
    [
        gsd.spend_obf(),
        gsd.spend_pocock(),
        gsd.spend_custom([0, 0.5, 1]),
        gsd.wang_tsiatis(0),
        gsd.wang_tsiatis(0.5),
        gsd.haybittle_peto(),
    ],
    ids=lambda family: family.code,
)
@settings(max_examples=10, deadline=None)
@given(st.sets(st.integers(2, 94), max_size=4), st.integers(945, 1300))
def test_any_looks_hold_alpha_and_keep_thresholds_above_a_half(family, tens, end):
    sizes, boundary = [10 * n for n in sorted(tens)] + [end], rb.boundary_spending(family)
    used = []
    for k, n in enumerate(sizes):  # each analysis knows only of those before it
        position = locate(PLANNED, n, earlier_looks=sizes[:k], pending=n < end)
        used.append(reached("p_sig_scs", boundary, position)[position.index])
    used = np.nan_to_num(used, nan=1)
    correlation = np.sqrt(np.minimum.outer(sizes, sizes) / np.maximum.outer(sizes, sizes))
    error = 1 - stats.multivariate_normal(cov=correlation, seed=1).cdf(stats.norm.ppf(used))
    assert_allclose(error, 0.025, atol=1e-4)  # SciPy integrates to a few times 1e-5
    assert position.final and used.min() > 0.5


@pytest.mark.parametrize(
    ("earlier", "n", "expected", "stands_for"),
    [
        ([], 600, [0.99, 0.97], 1),
        ([200], 400, [np.nan, np.nan, 0.99, 0.97], 0),
        ([400, 590], 610, [np.nan, 0.99, 0.99, 0.97], None),
        ([400, 600, 930], 948, [np.nan, 0.99, 0.99, 0.97], 2),
    ],
)
def test_a_listed_threshold_stays_with_its_planned_size(earlier, n, expected, stands_for):
    position = locate(PLANNED, n, earlier_looks=earlier)
    assert_allclose(reached("p_sig_scs", (None, 0.99, 0.97), position), expected)
    assert position.stands_for == stands_for


@pytest.mark.parametrize(
    ("earlier", "words"),
    [
        ([0.25], "pass 200"),
        ([1, 2], "number of participants"),
        ([100, 200], "leave this analysis out"),
        ([150, 100], "increase"),
        ("100", "number"),
    ],
)
def test_earlier_looks_that_cannot_be_are_refused(earlier, words):
    data = from_counts([9, 9], [100, 100])
    with pytest.raises(ValueError, match=f"`earlier_looks.*{words}"):
        rb.analyze(design(), data, n_total=400, control="A", earlier_looks=earlier)


def test_the_cost_of_an_extra_look_is_given_for_plain_thresholds():
    data = from_counts([9, 9], [100, 100])
    a = rb.analyze(design(), data, n_total=400, control="A", earlier_looks=[100])
    sizes = [100, 200, 400]
    correlation = np.sqrt(np.minimum.outer(sizes, sizes) / np.maximum.outer(sizes, sizes))
    error = 1 - stats.multivariate_normal(cov=correlation, seed=1).cdf([stats.norm.ppf(0.975)] * 3)
    assert f"to {error:.2%}" in a.cautions[0]


def test_the_designs_own_rule_object_judges_the_real_trial(monkeypatch):
    asked, move = [], ThresholdRule.move
    monkeypatch.setattr(ThresholdRule, "move", lambda r, *a: asked.append(r) or move(r, *a))
    plan = design(interim_function=rb.interim_success_futility(OBF, [0.9]))
    rb.analyze(plan, from_counts([9, 9], [60, 60]), n_total=400, control="A")
    assert len(asked) == 1 and asked[0] is plan.rule


def test_a_study_file_takes_earlier_looks():
    text = "{study: monitor, model: binary_2arms, design: {analysis_at: [60, 120]}, n_total: 240, "
    text += "data: example, columns: {control: placebo}, earlier_looks: %s}"
    for typed, sizes in (("[]", [121, 240]), ("[50, 90]", [50, 90, 121, 240])):
        with warnings.catch_warnings(action="ignore"):
            assert study_from_text(text % typed).built.analysis.boundaries["n"].tolist() == sizes


def test_a_win_for_control_is_not_called_success():
    plan = design(analysis_at=[0.25, 0.5, 0.75], **THOMPSON)
    lost, won = (
        rb.analyze(plan, from_counts(events, [100, 100]), n_total=400, control="A")
        for events in ([10, 30], [30, 10])
    )
    assert lost.decision == won.decision == "stop_success"
    assert lost.recommendation.startswith("Stop, with control declared best")
    assert "success" not in repr(lost).lower() and won.recommendation.startswith("Stop for success")
    ax = lost.plot(type="boundaries").axes[0]
    assert "control is best" in ax.get_ylabel() and "uccess" not in ax.lines[0].get_label()


def test_success_under_a_margin_is_called_non_inferiority():
    data = from_counts([100, 104], [1000, 1000])
    a = rb.analyze(design(thresholds_success=0.05), data, n_total=4000, control="A")
    assert "non-inferiority within a margin of 0.05" in a.recommendation
    assert a.decision == "stop_success" and "benefit" not in repr(a)


def test_one_winning_arm_and_one_harmful_arm_are_both_named():
    data = from_counts([30, 10, 55], [100] * 3)
    a = rb.analyze(design(THREE), data, n_total=600, control="A")
    alone, against = a.outlook
    assert "joint" in a.recommendation and "for B would meet" in alone
    assert "against a benefit on the risk difference for C" in against


@pytest.mark.parametrize(
    ("model", "sizes", "options", "words"),
    [
        (BINARY, [100, 100], {"n_total": 100}, "total over all arms"),
        (BINARY, [100, 100], {"control": "drug"}, "'Placebo' is analysed as a treatment"),
        (BINARY, [66, 134], {}, "`p_alloc`"),
        (BINARY, [66, 134], {"p_alloc": [2 / 3, 1 / 3]}, "control first"),
        (rb.build_model_ancova(), [100, 100], {}, "only 0 and 1"),
    ],
)
def test_a_slip_is_warned_of_and_printed(model, sizes, options, words):
    data = from_counts([9, 9], sizes, ["Placebo", "drug"])
    with pytest.warns(UserWarning, match=words):
        a = rb.analyze(design(model), data, **{"n_total": 400, "control": "placebo"} | options)
    assert words in a.printout().cautions[0]


def test_a_slip_in_the_design_stays_in_the_analysis():
    with pytest.warns(UserWarning, match="0.975"):
        slipped = design(p_sig_scs=0.025)
    a = rb.analyze(slipped, from_counts([9, 9], [100, 100]), n_total=400, control="A")
    assert len(a.cautions) == 1 and "0.975" in a.printout().cautions[0]


def cut_rule(interim_summaries, current_n, analysis_at, n_total, cut=1):
    return {"decision": "stop_success" if interim_summaries["pr_scs"][0] > cut else "continue"}


TRIAL = from_counts([30, 20, 25], [100] * 3).assign(
    site=list("ABCCAB") * 50, other=[0, 1, 1] * 100, age=np.arange(300) % 37
)
CHANGES = {
    "n_events": 50,
    "time": "x",
    "n_total": 700,
    "arm": "site",
    "control": "B",
    "outcome": "other",
    "event": 0,
    "covariate": "age",
    "treatments": ["C", "B"],
    "id": "site",
    "where": {"other": 1},
    "missing": [9],
    "blank": "no",
    "look": 2,
    "earlier_looks": [50],
    "p_alloc": [0.4, 0.3, 0.3],
    "dropped": ["C"],
    "interim_args": {"cut": 0.1},
    "sampler_args": {"draws": 100},
    "seed": 2,
}


@pytest.mark.parametrize("final", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "plan",
    [
        design(),
        pytest.param(design(THREE, **THOMPSON), marks=pytest.mark.slow),
        pytest.param(design(interim_function=cut_rule), marks=pytest.mark.slow),
    ],
    ids=["two arms", "ranked", "function"],
)
def test_each_argument_changes_the_analysis_or_is_explained(plan, final):
    assert {"design", "data", *CHANGES} == set(inspect.signature(rb.analyze).parameters)
    arms = plan.model.n_arms
    data, usual = TRIAL[: 100 * arms], {"n_total": 100 * arms * (2 - final), "control": "A"}
    changes = CHANGES | {"look": 2 - final} | ({"p_alloc": [0.45, 0.55]} if arms == 2 else {})
    before = repr(rb.analyze(plan, data, **usual))
    for name, value in changes.items():
        try:
            assert repr(rb.analyze(plan, data, **usual | {name: value})) != before, name
        except ValueError as error:
            assert name in str(error) or repr(value) in str(error), name


@pytest.mark.parametrize("kind", ["posterior", "boundaries"])
@pytest.mark.parametrize("arms", [2, 3])
def test_long_names_stay_inside_the_figure(kind, arms):
    labels = [
        "Placebo plus best supportive care",
        "Enoxaparin 40 mg once daily plus stockings " * 2,
    ]
    data = from_counts([9] * arms, [50] * arms, [*labels, "W$" * 60])
    plan = design(rb.build_model_binary(n_arms=arms), p_sig_ftl=0.9)
    figure = rb.analyze(plan, data, n_total=100 * arms, control=labels[0]).plot(type=kind)
    figure.draw_without_rendering()
    drawn, (width, height) = figure.get_tightbbox(), figure.get_size_inches()
    assert min(drawn.x0, drawn.y0) >= 0 and drawn.x1 <= width and drawn.y1 <= height
