"""`analyze` on real counts and summaries, against group-sequential bounds and the simulator."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from support import reference
from trials import from_counts

import rctbayes as rb
from rctbayes import gsd
from rctbayes.bayes.monitoring.position import locate, reached
from rctbayes.bayes.simulation.running import complete_records

BINARY, ANCOVA = rb.build_model("binary_2arms"), rb.build_model("ancova_cont_2arms")
INDO, OPT = reference("bayes")["trial_data"]
SPENDING = rb.boundary_spending(gsd.spend_obf(), alpha=0.025)


def analyze(events, n, *, n_total=948, look=None, **rules):
    """Two arms with a harmful event."""
    design = rb.build_design(BINARY, **{"direction": "less", "analysis_at": [400, 600]} | rules)
    return rb.analyze(design, from_counts(events, n), n_total=n_total, control="A", look=look)


@pytest.fixture(scope="module")
def indomethacin():
    data = from_counts([52, 27], [307, 295], ["0_placebo", "1_indomethacin"])
    data = pd.DataFrame(
        {"rx": data["arm"], "outcome": data["outcome"].map(["0_no", "1_yes"].__getitem__)}
    )
    design = rb.build_design(
        BINARY, direction="less", p_sig_scs=SPENDING, p_sig_ftl=0.9, analysis_at=[400, 600]
    )
    return rb.analyze(design, data, n_total=948, **INDO["columns"])


def test_the_indomethacin_trial_matches_the_closed_form(indomethacin):
    a, expected = indomethacin, INDO["expected"]
    assert (a.n_analyzed, a.n_missing) == (expected["n_analyzed"], expected["n_missing"])
    assert_allclose(a.summary["pr_scs"], expected["pr_scs"], atol=1e-9)
    assert (a.decision, a.look, a.next_allocation) == ("stop_success", 2, None)
    z = gsd.build_design(timing=[400 / 948, 602 / 948, 1]).efficacy_z
    assert_allclose(a.boundaries["p_sig_scs"], stats.norm.cdf(z))
    for name, level in (("ci_lower", 0.025), ("median", 0.5), ("ci_upper", 0.975)):
        x = a.summary[name][0]
        below = stats.beta(53, 256).expect(lambda p, x=x: stats.beta.cdf(p + x, 28, 269))
        assert_allclose(below, level, atol=1e-5)


def test_a_final_analysis_that_comes_early_says_so_beside_the_recommendation():
    early, on_time = (analyze([40, 38], [n, n]) for n in (460, 474))
    assert early.decision == on_time.decision == "no_success"
    assert "920 of the planned 948" in early.outlook[0] and on_time.outlook == []


def test_the_periodontal_trial_matches_lm():
    # By arm: participants analysed and missing, means before and after, and covariances.
    arms = {
        "C": (339, 71, [2.857660767, 2.831498525], [0.3061655798, 0.2302163708, 0.2900021856]),
        "T": (320, 93, [2.86464375, 2.44975], [0.2970150702, 0.1191085627, 0.1315327335]),
    }
    rng, parts = np.random.default_rng(1), []
    for label, (n, missing, means, (xx, xy, yy)) in arms.items():
        z = np.linalg.qr(np.column_stack([np.ones(n), rng.normal(size=(n, 2))]))[0][:, 1:]
        rows = means + np.sqrt(n - 1) * z @ np.linalg.cholesky([[xx, xy], [xy, yy]]).T
        rows = np.vstack([rows, np.tile([3, np.nan], (missing, 1))])
        parts.append(pd.DataFrame(rows, columns=["BL.PD.avg", "V5.PD.avg"]).assign(Group=label))
    design = rb.build_design(ANCOVA, direction=OPT["direction"])
    a = rb.analyze(design, pd.concat(parts), n_total=823, **OPT["columns"])
    found = {"n_analyzed": a.n_analyzed, "n_missing": a.n_missing, **a.summary.iloc[0]}
    for name, value in OPT["expected"].items():
        assert_allclose(found[name], value, rtol=2e-6, err_msg=name)
    assert "look=1" in repr(a)


def test_an_ancova_without_a_covariate_is_a_t_test():
    trial = ANCOVA.simulate(n_total=30, b_arms_treat=0.5, b_covariate=1, seed=1)
    a = rb.analyze(rb.build_design(ANCOVA), trial, n_total=30, control="control")
    control, treated = (rows["outcome"] for _, rows in trial.groupby("arm", observed=True))
    test = stats.ttest_ind(treated, control)
    assert_allclose(a.summary[["ci_lower", "ci_upper"]].iloc[0], test.confidence_interval())
    assert_allclose(a.summary["pr_scs"], stats.t.cdf(test.statistic, 28))
    assert "no covariate" in " ".join(a.notes)


def test_counts_give_the_f_distribution():
    model = rb.build_model_count(prior_control=(1, 1), prior_treat=(1, 1))
    data = pd.DataFrame({"arm": list("AAABBBB"), "outcome": ["3", "5", " 4", "1", "0", ".", "2"]})
    a = rb.analyze(rb.build_design(model, direction="less"), data, n_total=6, control="A")
    assert_allclose(a.summary["pr_scs"], stats.f(8, 26, scale=4 / 13).cdf(1))
    assert a.arms["events"].tolist() == [12, 3] and a.n_missing == 1


@pytest.mark.parametrize(
    ("n", "look", "sizes"),
    [
        (150, None, [150, 400, 600, 948]),
        (390, None, [390, 600, 948]),
        (412, None, [412, 600, 948]),
        (500, None, [400, 500, 600, 948]),
        (590, None, [400, 590, 948]),
        (750, None, [400, 600, 750, 948]),
        (750, 2, [400, 750, 948]),
        (602, 1, [602, 948]),
    ],
)
def test_spending_counts_the_looks_already_passed(n, look, sizes):
    z = gsd.build_design(timing=np.divide(sizes, 948)).efficacy_z
    found = reached("p_sig_scs", SPENDING, locate((400, 600, 948), n, look))
    assert_allclose(found, stats.norm.cdf(z))


@given(st.integers(20, 1300), st.sampled_from([None, 3]))
def test_a_spending_boundary_holds_alpha_whenever_the_look_comes(n, look):
    position = locate((400, 600, 948), n, look)
    z = stats.norm.ppf(np.nan_to_num(reached("p_sig_scs", SPENDING, position), nan=1))
    t = np.array(position.sizes)
    correlation = np.sqrt(np.minimum.outer(t, t) / np.maximum.outer(t, t))
    normal = stats.multivariate_normal(cov=correlation, seed=1)
    assert_allclose(1 - normal.cdf(z), 0.025, atol=5e-5)  # SciPy integrates to about 1e-5
    assert position.final == (look == 3 or n >= 901) and t[position.index] == n


@pytest.mark.parametrize(
    ("threshold", "n", "expected"),
    [
        (rb.boundary_obf(0.975), 620, 1 - 0.025 * np.sqrt(620 / 948)),
        (rb.boundary_linear(0.99, 0.9), 1000, 0.9),
        (lambda t: 1 - t / 10, 474, 0.95),
        ((0.999, 0.99, 0.97), 620, 0.99),
        ((0.999, 0.99, 0.97), 750, 0.99),
        ((0.9, 0.99, 0.97), 100, 0.9),
        ((None, 0.99, 0.97), 500, np.nan),
        (rb.boundary_spending(gsd.haybittle_peto()), 610, stats.norm.cdf(3)),
        (rb.boundary_spending(gsd.spend_custom([0.2, 0.5, 1])), 200, 1 - 0.1 * 0.025),
    ],
)
def test_other_thresholds_are_read_at_the_fraction_reached(threshold, n, expected):
    position = locate((400, 600, 948), n)
    assert_allclose(reached("p_sig_scs", threshold, position)[position.index], expected)


@pytest.mark.parametrize(
    ("events", "n", "rules", "decision"),
    [
        ([6, 4], [20, 20], {}, "continue"),
        ([12, 2], [20, 20], {}, "stop_success"),
        ([3, 9], [20, 20], {}, "stop_futility"),
        ([3, 9], [20, 20], {"p_sig_ftl": None}, "continue"),
        ([12, 2], [20, 20], {"interim_function": rb.interim_futility_only()}, "continue"),
        ([4, 6], [20, 20], {"interim_function": rb.interim_futility_only(0.7)}, "stop_futility"),
        ([24, 4], [40, 40], {"interim_function": rb.interim_continue()}, "stop_success"),
        ([12, 8], [40, 40], {}, "no_success"),
        ([6, 18], [40, 39], {}, "no_success"),
        ([12, 8], [45, 45], {}, "no_success"),
        ([6, 4], [20, 20], {"look": 2}, "no_success"),
        (
            [12, 2],
            [20, 20],
            {"thresholds_futility": -0.9, "on_conflict": "futility"},
            "stop_futility",
        ),
    ],
)
def test_decisions(events, n, rules, decision):
    a = analyze(events, n, n_total=80, **{"analysis_at": [40], "p_sig_ftl": 0.9} | rules)
    assert a.decision == decision and "nan" not in repr(a).lower()
    assert not a.final or a.pr_predictive == (decision == "stop_success")


def test_success_and_futility_together_are_an_error():
    with pytest.raises(ValueError, match="on_conflict"):
        analyze([60, 20], [200, 200], thresholds_futility=-0.9, p_sig_ftl=0.9)


def test_real_and_simulated_trials_get_the_same_verdict():
    design = rb.build_design(
        BINARY, p_sig_scs=rb.boundary_obf(0.9), p_sig_ftl=0.5, analysis_at=[40]
    )
    values = {"n_total": 60, "p_control": 0.3, "p_treat": 0.4}
    result = rb.power_analysis(rb.build_conditions(design, {}, values), n_sims=15, seed=1)
    raw, ((record,),) = result.results_raw, complete_records(result, medians=True)
    first = raw[raw["id_look"] == 1].reset_index()
    assert first["interim_decision"].nunique() == 3
    for trial, row in first.iterrows():
        data = from_counts(record.data["total"][trial, 0], record.data["n"][trial, 0])
        a = rb.analyze(design, data, n_total=60, control="A")
        assert a.decision == row["interim_decision"]
        names = ["pr_scs", "pr_ftl", "mean", "sd", "median"]
        assert_allclose(a.summary[names].iloc[0], row[names].astype(float), atol=1e-7)


def test_an_adaptive_design_gives_the_next_allocation():
    rule = rb.interim_rar(adaptation_strength=0.4)
    rules = {"n_total": 80, "analysis_at": [40], "interim_function": rule}
    a = analyze([8, 4], [20, 20], adaptive=True, **rules)
    share = 0.5 + (stats.beta(9, 13).expect(stats.beta(5, 17).cdf) - 0.5) * 0.4
    assert_allclose(a.next_allocation, [1 - share, share])
    assert analyze([16, 8], [40, 40], adaptive=True, **rules).next_allocation is None
    with pytest.warns(UserWarning, match="not adaptive"):
        assert analyze([8, 4], [20, 20], **rules).next_allocation is None


def test_thompson_sampling_drops_and_allocates():
    design = rb.build_design(
        rb.build_model_binary(n_arms=3),
        direction="less",
        analysis_at=[300],
        interim_function=rb.interim_thompson(),
        adaptive=True,
    )
    data = from_counts([25, 20, 50], [100] * 3)
    a = rb.analyze(design, data, n_total=600, control="A")
    better = stats.beta(26, 76).expect(stats.beta(21, 81).cdf)
    weights = np.sqrt([1 - better, better, 0])
    assert_allclose(a.next_allocation, weights / weights.sum(), atol=1e-6)
    assert a.decision == "continue" and a.arms["dropped"].tolist() == [False, False, True]
    later = rb.analyze(design, data, n_total=600, control="A", dropped=["b"])
    assert later.decision == "stop_success" and "A (control)" in later.recommendation


def test_a_users_function_sees_the_real_trial():
    def rule(interim_summaries, current_n, analysis_at, n_total, floor):
        assert (current_n, analysis_at, n_total) == (41, [41, 80], 80)
        ratio = float(interim_summaries["mean"][0]) / floor
        decision = "continue" if ratio > 1 else "stop_futility"
        return {"decision": decision, "modified_params": {"p_alloc": [0.25, 0.75]}}

    design = rb.build_design(BINARY, analysis_at=[0.5], interim_function=rule, adaptive=True)

    def run(**options):
        return rb.analyze(design, from_counts([4, 8], [20, 21]), n_total=80, control="A", **options)

    assert run(interim_args={"floor": 0.1}).next_allocation == (0.25, 0.75)
    assert run(interim_args={"floor": 0.3}).decision == "stop_futility"
    with pytest.raises(ValueError, match="needs `floor`"):
        run()
    with pytest.raises(ValueError, match="ZeroDivisionError"):
        run(interim_args={"floor": 0})


def test_the_union_decides_and_treatments_set_the_order():
    design = rb.build_design(rb.build_model_binary(n_arms=3), p_sig_scs=0.9)
    data = from_counts([10, 17, 18], [40] * 3)
    a = rb.analyze(design, data, n_total=120, control="A")
    both = stats.beta(11, 31).expect(lambda p: np.prod(stats.beta.sf(p, [18, 19], [24, 23])))
    assert a.summary["parameter"].tolist() == ["risk_diff_1", "risk_diff_2", "union"]
    assert_allclose(a.summary["pr_scs"][2], both, atol=1e-5)
    assert a.pr_predictive is None and len(a.plot().axes) == 2
    strict = rb.build_design(design.model, p_sig_scs=both + 0.005)
    swapped = rb.analyze(strict, data, n_total=120, control="A", treatments=["C", "B"])
    assert_allclose(swapped.summary["mean"][:2], a.summary["mean"][1::-1])
    assert swapped.summary["dec_scs"].tolist() == [True, True, False]
    assert (a.decision, swapped.decision) == ("stop_success", "no_success")


@settings(max_examples=8)
@given(st.integers(0, 30), st.randoms(use_true_random=False))
def test_missing_outcomes_and_row_order_change_nothing(missing, random):
    design, clean = rb.build_design(BINARY), from_counts([3, 9], [20, 20])
    gaps = {"arm": random.choices("AB", k=missing)}
    gaps["outcome"] = random.choices(["", "NA", "n/a", ".", None], k=missing)
    messy = pd.concat([clean, pd.DataFrame(gaps, dtype=object)])
    messy = messy.sample(frac=1, random_state=missing).set_axis([" ARM", "Outcome "], axis=1)
    a, b = (rb.analyze(design, data, n_total=40, control="a") for data in (clean, messy))
    assert a.summary.equals(b.summary) and (b.n_analyzed, b.n_missing) == (40, missing)


def test_a_missing_covariate_is_counted_apart():
    trial = ANCOVA.simulate(n_total=25, b_arms_treat=1, seed=1)
    trial.loc[:2, "outcome"] = trial.loc[2:4, "covariate"] = np.nan
    options = {"n_total": 20, "control": "control", "covariate": "covariate"}
    a, b = (rb.analyze(rb.build_design(ANCOVA), data, **options) for data in (trial, trial[5:]))
    assert a.summary.equals(b.summary) and a.n_missing == 5
    assert "3 with no outcome and 2 with an outcome but no covariate" in a.notes[0]


@pytest.mark.parametrize(
    ("model", "change", "options", "message"),
    [
        (ANCOVA, {"outcome": "<5"}, {}, "'outcome', the row with index 3: '<5'"),
        (BINARY, {"outcome": 2}, {}, "index 3: '2' is a third label"),
        (rb.build_model_count(), {"outcome": 1.5}, {}, "index 3: '1.5' is not a count"),
        (BINARY, {"arm": "C"}, {}, "index 3: 'C' is an extra arm"),
        (BINARY, {"arm": None}, {}, "index 3: the value is missing"),
        (BINARY, {}, {"control": "placebo"}, "`control` is 'placebo'"),
        (BINARY, {}, {"control": None}, "`control` must"),
        (BINARY, {}, {"outcome": "outcom"}, "did you mean 'outcome'"),
        (BINARY, {}, {"covariate": "age"}, "takes no covariate"),
        (BINARY, {}, {"arm": "outcome", "outcome": "outcome"}, "another column"),
        (ANCOVA, {}, {"covariate": "outcome"}, "another column"),
        (ANCOVA, {}, {"covariate": ["age", "sex"]}, "one column name"),
        (ANCOVA, {}, {"event": 1}, "`event`"),
        (BINARY, {}, {"look": 3}, "`look`"),
        (BINARY, {}, {"look": 1, "n_total": 10}, "`look`"),
        (BINARY, {}, {"n_total": "40"}, "`n_total`"),
        (BINARY, {}, {"p_alloc": [1, 2]}, "`p_alloc`"),
        (BINARY, {}, {"dropped": "B"}, "`dropped`"),
        (BINARY, {}, {"interim_args": {"floor": 1}}, "`interim_args`"),
        (BINARY, {}, {"sampler_args": {"draws": 100}}, "`sampler_args`"),
    ],
)
def test_bad_input_is_refused_and_the_data_are_untouched(model, change, options, message):
    data = from_counts([2, 3], [6, 6]).assign(age=range(12)).astype(object)
    for name, value in change.items():
        data.loc[3, name] = value
    before, design = data.copy(), rb.build_design(model, analysis_at=[0.5])
    with pytest.raises(ValueError, match=message):
        rb.analyze(design, data, **{"n_total": 24, "control": "A"} | options)
    assert data.equals(before)


@pytest.mark.parametrize(
    ("outcome", "message"),
    [([np.nan] * 4, "nothing to analyse"), ([1, 2, np.nan, np.nan], "0 in 'B'"), ([7] * 4, "vary")],
)
def test_data_with_no_posterior_are_explained(outcome, message):
    data = pd.DataFrame({"arm": list("AABB"), "outcome": outcome})
    with pytest.raises(ValueError, match=message):
        rb.analyze(rb.build_design(ANCOVA), data, n_total=10, control="A")


def test_labels_stay_text_in_the_printout_and_the_plots():
    data = from_counts([3, 9], [20, 20], ["<b>$x^$</b>", "None"])
    a = rb.analyze(rb.build_design(BINARY), data, n_total=40, control="<b>$x^$</b>")
    assert "<b>" not in a._repr_html_() and "&lt;b&gt;" in a._repr_html_()
    assert a.plot()._repr_png_() and a.plot(type="boundaries")._repr_png_()
    with pytest.raises(ValueError, match="did you mean 'posterior'"):
        a.plot(type="posteriors")


def test_the_plotted_curves_are_the_prior_and_the_posterior(indomethacin):
    (x, posterior), (_, prior) = (line.get_data() for line in indomethacin.plot().axes[0].lines[:2])
    assert_allclose(prior, 1 - np.abs(x), atol=1e-3)  # the difference of two uniform risks
    assert_allclose(np.trapezoid(x * posterior, x), 28 / 297 - 53 / 309, atol=1e-4)


def test_a_result_does_not_grow_with_the_participants():
    design = rb.build_design(BINARY)
    small, large = (
        pickle.dumps(
            rb.analyze(design, from_counts([n // 5] * 2, [n] * 2), n_total=2 * n, control="A")
        )
        for n in (100, 20_000)
    )
    assert len(large) < 1.1 * len(small)
