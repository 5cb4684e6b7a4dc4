"""Interim functions, built in and the user's own, with and without adaptation."""

import numpy as np
import pytest
from bayes_cases import assert_same, simulate
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import rctbayes as rb
from rctbayes.bayes.design.adaptive import share_out

LOOKS = {"analysis_at": [0.25, 0.5, 0.75], "p_sig_ftl": 0.9}
GO_ON = {"decision": "continue", "modified_params": None}


def own_rar(interim_summaries, current_n, analysis_at, n_total):
    row = interim_summaries.iloc[0]
    treated = min(max(0.5 + (row["pr_scs"] - 0.5) * 0.8, 0.2), 0.8)
    decision = "stop_futility" if row["pr_ftl"] >= 0.8 else "continue"
    if row["pr_scs"] >= 1 - 0.02 * (current_n / n_total) ** 0.5:
        decision = "stop_success"
    return {"decision": decision, "modified_params": {"p_alloc": [1 - treated, treated]}}


@pytest.mark.parametrize("randomization", ["simple", "block"])
def test_a_users_copy_of_rar_gives_the_same_trials(randomization):
    built_in = rb.interim_rar(0.2, 0.8, 0.8, 0.8, rb.boundary_obf(0.98))
    first, *others = (
        simulate(
            n_sims=200, adaptive=True, randomization=randomization, interim_function=f, **LOOKS
        )
        for f in (built_in, own_rar, lambda *seen: built_in(*seen))
    )
    for other in others:
        assert_same(first, other, ["overall", "summ", "arms", "allocation", "raw"])


def test_earlier_participants_are_kept_and_the_next_batch_follows_the_rule():
    fixed = simulate(interim_function=rb.interim_continue(), **LOOKS).results_raw
    result = simulate(
        adaptive=True, randomization="simple", interim_function=rb.interim_rar(), **LOOKS
    )
    raw = result.results_raw
    assert raw["pr_scs"][::4].equals(fixed["pr_scs"][::4])
    used = np.array(raw["p_alloc_used"].tolist()).reshape(-1, 4, 2)[..., 1]
    pr_scs = raw["pr_scs"].to_numpy().reshape(-1, 4)
    assert_allclose(used, np.column_stack([used[:, 0] * 0 + 0.5, 0.25 + pr_scs[:, :3] / 2]))
    assert_allclose(result.results_allocation["p_alloc_mean"][1::2], used.mean(axis=0))
    spread = np.quantile(used, 0.9, axis=0, method="inverted_cdf")
    assert_allclose(result.results_allocation["p_alloc_q90"][1::2], spread, atol=0.0025)
    assert result.results_overall["avg_adaptations_per_trial"][0] == 3


def test_a_changed_true_value_governs_later_batches_of_that_trial():
    def boost(interim_summaries, current_n, analysis_at, n_total):
        change = current_n == analysis_at[0] and interim_summaries["mean"][0] > 0
        return GO_ON | {"modified_params": {"b_arms_treat": 100} if change else None}

    values = {"n_total": 400, "b_arms_treat": 0}
    raw = simulate(
        values=values, adaptive=True, randomization="block", interim_function=boost, **LOOKS
    ).results_raw
    means = raw["mean"].to_numpy().reshape(-1, 4)
    boosted = means[:, 0] > 0
    assert_allclose(np.median(means[boosted, 1:], axis=0), [50, 200 / 3, 75], rtol=0.01)
    assert np.abs(means[~boosted]).max() < 1


@pytest.mark.parametrize("rule", [own_rar, rb.interim_rar()])
def test_changes_are_ignored_with_one_warning_unless_adaptive(rule):
    with pytest.warns(UserWarning, match="adaptive=True") as caught:
        result = simulate(grid={"sigma": [1, 2]}, n_sims=50, interim_function=rule, **LOOKS)
    assert len(caught) == 1 and set(result.results_raw["p_alloc_used"]) == {(0.5, 0.5)}
    assert not result.results_overall["prop_trials_adapted"].any()


def test_a_function_that_raises_sometimes_is_recorded():
    def shaky(interim_summaries, current_n, analysis_at, n_total):
        if interim_summaries["mean"][0] > 0.5:
            raise KeyError("no such site")
        return GO_ON

    with pytest.warns(UserWarning, match=r"(?s)Traceback.*shaky.*no such site") as caught:
        result = simulate(n_sims=100, interim_function=shaky, **LOOKS)
    raw = result.results_raw
    failed = raw["error"].notna()
    assert failed.equals((raw["mean"] > 0.5) & (raw["id_look"] < 4)) and not raw["stopped"].any()
    assert len(caught) == 1
    assert f"{raw['id_iter'][failed].nunique()} of 100 trials" in str(caught[0].message)
    with pytest.raises(ValueError, match="run power_analysis again"):
        rb.resummarize_boundaries(result, p_sig_scs=0.99)


def test_a_function_that_always_raises_ends_the_run():
    with pytest.raises(RuntimeError, match=r"(?s)every trial.*ZeroDivisionError"):
        simulate(n_sims=20, interim_function=lambda a, b, c, d: 1 / 0, **LOOKS)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (None, "be a dict"),
        ({"decision": "stop"}, "must be one of"),
        (GO_ON | {"modified_params": {"n_total": 300}}, "cannot change `n_total`"),
        (GO_ON | {"modified_params": {"p_alloc": [0.5, 0.5, 0]}}, "have 2 shares"),
        (GO_ON | {"modified_params": {"p_alloc": [1.5, -0.5]}}, "at least 0"),
        (GO_ON | {"modified_params": {"sigma": -1}}, "above 0"),
    ],
)
def test_a_wrong_answer_ends_the_run(answer, message):
    with pytest.raises(ValueError, match=message):
        simulate(n_sims=2, adaptive=True, interim_function=lambda *seen: answer, **LOOKS)


def test_a_function_sees_each_parameter_and_its_own_arguments():
    seen = []

    def rule(interim_summaries, current_n, analysis_at, n_total, word, *, other=7):
        seen.append((interim_summaries["parameter"].tolist(), current_n, analysis_at, word, other))
        return {"decision": word}

    model, values = rb.build_model("ancova_cont_3arms"), {"n_total": 90, "b_arms_treat": [0, 0]}
    design = {"analysis_at": [30, 60], "interim_function": rule}
    result = simulate(model, values, {"word": ["stop_success", "continue"]}, n_sims=1, **design)
    rows = ["b_arms_treat_1", "b_arms_treat_2", "union"]
    calls = [(30, "stop_success"), (30, "continue"), (60, "continue")]
    assert seen == [(rows, n, [30, 60, 90], word, 7) for n, word in calls]
    assert result.results_overall["n_expect"].tolist() == [30, 90]
    with pytest.raises(ValueError, match="missing `word`"):
        simulate(model, values, **design)


def test_a_function_with_kwargs_gets_other_names_but_not_misspellings():
    def rule(interim_summaries, current_n, analysis_at, n_total, **own):
        return {"decision": "stop_futility" if own == {"threshold": 1} else "continue"}

    result = simulate(grid={"threshold": [1, 2]}, n_sims=2, interim_function=rule, **LOOKS)
    assert result.results_overall["n_expect"].tolist() == [50, 200]
    with pytest.raises(ValueError, match="did you mean 'sigma'"):
        simulate(grid={"sigmaa": [2]}, interim_function=rule, **LOOKS)


def test_built_in_rules_leave_the_final_look_to_the_design():
    rule = rb.interim_success_futility(0.999, [0.6, 0.7, 0.8])
    with_rule = simulate(interim_function=rule, **LOOKS)
    by_list = {"p_sig_scs": [0.999] * 3 + [0.975], "p_sig_ftl": [0.6, 0.7, 0.8, 0.9]}
    assert_same(with_rule, simulate(**LOOKS | by_list), ["overall", "interim"])


@given(
    arms=st.lists(st.tuples(st.floats(0, 1), st.booleans()), min_size=2, max_size=8),
    floor=st.floats(0, 0.08),
    control=st.none() | st.floats(0.1, 0.4),
)
def test_shares_respect_every_limit(arms, floor, control):
    weights, active = (np.array([column]) for column in zip(*arms, strict=True))
    active[0, -1] = True
    shares = share_out(weights, active, floor, control)
    assert_allclose(shares.sum(), 1)
    assert not shares[~active].any() and shares[active].min() >= floor - 1e-12
    assert control is None or not active[0, 0] or shares[0, 0] == control


@pytest.mark.parametrize(
    ("model", "values"),
    [
        (rb.build_model_ancova(n_arms=4), {"b_arms_treat": [-0.5, 0.2, 0.5]}),
        (rb.build_model_binary(n_arms=4), {"p_control": 0.3, "p_treat": [0.1, 0.4, 0.55]}),
        (rb.build_model_count(n_arms=4), {"rate_control": 1, "rate_treat": [0.5, 1.2, 1.6]}),
    ],
    ids=["ancova", "binary", "count"],
)
def test_thompson_never_returns_to_a_dropped_arm(model, values):
    rule = rb.interim_thompson(min_alloc=0.1, control_alloc=0.3, inferiority=0.03)
    design = {"target_params": model.parameters[2], "adaptive": True, "interim_function": rule}
    result = simulate(model, values | {"n_total": 400}, n_sims=200, **design, **LOOKS)
    record, arms = result.records[0][0], result.results_arms
    closed = record.p_alloc == 0
    assert closed.any() and (np.diff(closed.astype(int), axis=1) >= 0).all()
    assert not np.diff(record.data["n"], axis=1)[closed[:, 1:]].any()
    assert record.ending.dropped[closed[:, -1]].all()
    assert_allclose(arms["prop_best"].sum(), result.results_overall["pwr_scs"][0])
    assert arms["prop_best"].idxmax() == 3 and arms["prop_dropped"][1] == arms["prop_dropped"].max()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"inferiority": 0.5}, "every arm could be dropped"),
        ({"min_alloc": 0.6}, "at most 0.5"),
        ({"min_alloc": 0.3, "control_alloc": 0.8}, "at most 0.2"),
        ({"superiority": 0.3}, "at least 0.5"),
    ],
)
def test_impossible_thompson_settings_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        simulate(adaptive=True, interim_function=rb.interim_thompson(**settings), **LOOKS)


def test_a_value_drawn_from_a_list_of_one_prior_can_be_changed():
    def change(interim_summaries, current_n, analysis_at, n_total):
        changes = {"b_arms_treat": 1} if interim_summaries["mean"][0] > 0 else None
        return {"decision": "continue", "modified_params": changes}

    design = {"analysis_at": [0.5], "adaptive": True, "interim_function": change, "n_sims": 30}
    plain, listed = (
        simulate(options={"design_prior": {"b_arms_treat": prior}}, **design)
        for prior in (stats.norm(0, 0.1), [stats.norm(0, 0.1)])
    )
    assert_same(plain, listed)
