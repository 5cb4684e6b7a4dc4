"""`analyze` under each rule and calendar: the simulation's decisions, in true sentences."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from trials import from_counts

import rctbayes as rb

BINARY, THREE = rb.build_model_binary(), rb.build_model_binary(n_arms=3)
ROBUST = rb.prior_mixture([(1, stats.beta(12, 36))]).robustify(0.1)
BY_ARM = {"interim_function": rb.interim_by_arm(), "adaptive": True, "p_sig_ftl": 0.6}
PREDICTIVE = {"interim_function": rb.interim_predictive(0.8, 0.2)}
MARGINS = {"equivalence_prob": 0.6, "equivalence_diff": 0.13, "futility_diff": 0.05}
THOMPSON = {
    "interim_function": rb.interim_thompson(superiority=0.95, futility_prob=0.7, **MARGINS),
    "adaptive": True,
}
SHAPE = {"p_sig_scs": rb.boundary_linear(0.99, 0.9)}
CASES = {
    "by arm": (THREE, BY_ARM | {"p_sig_scs": [0.95, 0.93, 0.9]}),
    "predictive": (BINARY, PREDICTIVE | {"p_sig_scs": 0.9}),
    "two criteria": (BINARY, {"p_sig_scs": 0.8, "extra_success": [(0.15, 0.5)], "p_sig_ftl": 0.5}),
    "one arm": (rb.build_model_binary(n_arms=1), PREDICTIVE | {"thresholds_success": 0.27}),
    "Thompson": (THREE, THOMPSON),
    "mixture": (rb.build_model_binary(prior_control=ROBUST), {"p_sig_scs": 0.95, "p_sig_ftl": 0.5}),
}
LOOKS = {"outcomes": [40, 80], "enrolled": [60, 100], "time": [6, 10]}


def awaiting(events, n, enrolled):
    later = from_counts(0 * np.array(n), np.subtract(enrolled, n)).assign(outcome=np.nan)
    return pd.concat([from_counts(events, n), later], ignore_index=True)


def replayed(design, record, trial):
    """A simulated trial taken through `analyze` look by look: its last look and analysis."""
    options, dropped = {"control": "A"} if design.model.n_arms > 1 else {}, {}
    for k in range(3):
        counts = (record.data["total"], record.data["n"], record.timeline.randomised)
        data = awaiting(*(values[trial, k] for values in counts))
        a = rb.analyze(design, data, n_total=150, look=k + 1, dropped=dropped, **options)
        if a.decision != "continue":
            return k, a
        if "status" in a.arms:
            closed = a.arms[a.arms["status"].isin(["success", "futility"])]
            dropped = dict(zip(closed["label"], closed["status"], strict=True))
        elif "dropped" in a.arms:
            dropped = a.arms["label"][a.arms["dropped"]].tolist()
    raise AssertionError("The final analysis went on.")


@pytest.mark.slow
@pytest.mark.parametrize("by", LOOKS)
@pytest.mark.parametrize("name", CASES)
def test_a_simulated_trial_ends_in_the_same_way_when_it_is_analysed_as_a_real_one(name, by):
    model, rules = CASES[name]
    design = rb.build_design(model, analysis_at=LOOKS[by], analysis_by=by, **rules)
    values = {"n_total": 150, "enroll_rates": 10, "followup_time": 2, "dropout": 0.1}
    values |= {"p_treat": [0.25, 0.37] if model.n_arms == 3 else 0.35}
    values |= {"p_control": 0.25} if model.n_arms > 1 else {}
    result = rb.power_analysis(rb.build_conditions(design, None, values), 12, seed=1)
    record, seen = result.records[0][0], set()
    end = record.ending
    for trial in range(12):
        k, a = replayed(design, record, trial)
        halted = bool(design.rule.halt) and end.halted[trial]
        ending = [{"no_success"}, {"stop_success"}, {"stop_futility", "no_success"}]
        own = ending[end.outcome[trial]]
        expected = {"stop_enrolling", "stop_equivalence"} if halted else own
        assert k == end.stop[trial] and a.decision in expected
        seen.add(a.decision)
    assert len(seen) > 1


def test_a_final_analysis_made_short_by_dropout_has_the_final_threshold():
    design = rb.build_design(BINARY, analysis_at=[0.5], **SHAPE)
    data = awaiting([9, 15], [45, 45], [50, 50])
    assert rb.analyze(design, data, n_total=100, control="A", look=2).summary["p_sig_scs"][0] == 0.9


@pytest.mark.filterwarnings("ignore:Only the final value")
@pytest.mark.parametrize("shape", [SHAPE["p_sig_scs"], rb.boundary_spending("pocock")])
def test_the_final_threshold_stands_when_enrolment_has_stopped_early(shape):
    design = rb.build_design(BINARY, analysis_at=[40, 60], p_sig_scs=shape, **PREDICTIVE)
    a = rb.analyze(design, from_counts([5, 14], [28, 27]), n_total=100, control="A", look=3)
    assert a.summary["p_sig_scs"][0] == design.plan({"n_total": 100}).p_sig_scs[-1]
    assert "an earlier look ended enrolment" in a.cautions[-1]


def test_looks_by_enrolment_count_those_who_await_their_outcome():
    design = rb.build_design(BINARY, analysis_at=[250], analysis_by="enrolled", **SHAPE)
    data, plan = awaiting([9, 15], [100, 100], [150, 150]), {"n_total": 300, "control": "A"}
    final, late = (rb.analyze(design, data, look=k, **plan) for k in (2, 1))
    assert final.boundaries["n"].tolist() == [250, 300]
    assert late.summary["p_sig_scs"][0] == design.plan({"n_total": 300}).p_sig_scs[0]
    assert "300 of 300 planned participants randomised and 200 analysed" in late.recommendation
    with pytest.raises(ValueError, match="none between here and the final analysis"):
        rb.analyze(design, data, **plan)
    assert "no one in the data awaits" in rb.analyze(design, data[:200], **plan).cautions[0]


def test_a_trial_that_is_complete_before_a_dated_look_has_its_final_analysis():
    looks = {"analysis_at": [6, 12], "analysis_by": "time"}
    data, plan = from_counts([9, 15], [50, 50]), {"n_total": 100, "control": "A"}
    a = rb.analyze(rb.build_design(BINARY, **looks), data, earlier_looks=[40], **plan)
    assert a.final and a.boundaries["n"].tolist() == [40, 100] and a.boundaries["time"][0] == 6
    shaped = rb.boundary_spending(rb.gsd.wang_tsiatis(0.25))
    with pytest.raises(ValueError, match="Wang-Tsiatis"):
        rb.analyze(rb.build_design(BINARY, p_sig_scs=shaped, **looks), data, **plan)


def test_an_earlier_winner_is_named_or_is_refused_if_it_ended_the_trial():
    data = from_counts([55, 40, 45], [225, 225, 75])
    plan = {"n_total": 900, "control": "A", "dropped": {"C": "success"}}
    rules = BY_ARM | {"analysis_at": [225, 525]}
    a = rb.analyze(rb.build_design(THREE, **rules), data, **plan)
    assert a.recommendation.startswith("Stop with success for C, C having won at an earlier look")
    assert "Next" not in str(a)
    first = rb.build_design(THREE, **rules | {"interim_function": rb.interim_by_arm("first")})
    with pytest.raises(ValueError, match="stops at the first"):
        rb.analyze(first, data, **plan)


@pytest.mark.parametrize(("events", "why"), [([60, 52, 66], "futile"), ([60, 30, 66], "inferior")])
def test_thompson_sampling_says_which_arm_it_drops_and_why(events, why):
    rule = rb.interim_thompson(
        equivalence_prob=0.8, equivalence_diff=0.08, futility_prob=0.9, futility_diff=0.03
    )
    design = rb.build_design(THREE, analysis_at=[600], adaptive=True, interim_function=rule)
    a = rb.analyze(design, from_counts(events, [200] * 3), n_total=1800, control="A")
    rng, asked = np.random.default_rng(1), events if why == "futile" else events[::2]
    draws = rng.beta(np.add(asked, 1), np.subtract(201, asked), (100_000, len(asked)))
    assert abs(a.pr_equivalence - (np.ptp(draws, axis=1) < 0.08).mean()) < 4 * 0.5 / 100_000**0.5
    assert (a.decision == "stop_equivalence") == (a.pr_equivalence >= 0.8)
    assert a.decision != "continue" or f"dropping B as {why}" in a.recommendation


def test_a_count_trial_with_an_empty_arm_says_why_it_goes_on():
    design = rb.build_design(rb.build_model_count(), analysis_at=[20], **PREDICTIVE)
    a = rb.analyze(design, awaiting([3, 0], [20, 0], [30, 30]), n_total=100, control="A")
    assert a.decision == "continue" and "an arm has no outcome yet" in a.recommendation


@pytest.mark.parametrize(
    ("n_total", "weight", "words"),
    [
        (120, 0.1, "below that, the trial would be a success"),
        (120, 0.01, "above that, the trial would go on"),
        (60, 0.01, "above that, the trial would end without success"),
    ],
)
def test_the_tipping_point_says_what_the_decision_would_become(n_total, weight, words):
    prior = rb.prior_mixture([(1, stats.beta(12, 36))]).robustify(weight)
    design = rb.build_design(rb.build_model_binary(prior_control=prior), analysis_at=[60])
    a = rb.analyze(design, from_counts([11, 28], [20, 40]), n_total=n_total, control="A")
    assert words in " ".join(a.outlook)
