"""One arm against a goal, and the normal model with a known SD."""

import numpy as np
import pandas as pd
import pytest
from bayes_cases import assert_same
from numpy.testing import assert_allclose
from scipy import stats

import rctbayes as rb
from rctbayes.studies.model_keys import MODEL, read_model

pytestmark = pytest.mark.filterwarnings("error")
BINARY = rb.build_model_binary(n_arms=1, prior_treat=(0.2, 0.8))
COUNT = rb.build_model_count(n_arms=1, prior_treat=(2, 3))
NORMAL = rb.build_model_normal(sigma=2, n_arms=1, prior_treat=(0, 1))
OUTCOMES = [1] * 9 + [0] * 16
CASES = [  # with the posterior after those outcomes
    (BINARY, stats.beta(9.2, 16.8)),
    (COUNT, stats.gamma(11, scale=1 / 28)),
    (NORMAL, stats.norm(9 / 29, 2 / 29**0.5)),
]


@pytest.mark.parametrize(("model", "law"), CASES)
def test_analyze_needs_no_arm_and_gives_the_conjugate_posterior(model, law):
    design = rb.build_design(model, thresholds_success=0.2, p_sig_scs=0.9)
    outcomes = np.linspace(-3, 3.72, 25) if model is NORMAL else OUTCOMES  # the same total
    found = rb.analyze(design, pd.DataFrame({"outcome": outcomes}), n_total=25)
    row = found.summary.loc[0, ["pr_scs", "mean", "sd", "median", "ci_lower", "ci_upper"]]
    assert_allclose(
        row.tolist(), [law.sf(0.2), law.mean(), law.std(), *law.ppf([0.5, 0.025, 0.975])]
    )
    assert not any(word in repr(found) for word in ("margin", "inferior", "control", "alloc"))


def test_signs_of_a_second_arm_are_not_passed_over():
    design = rb.build_design(BINARY, thresholds_success=0.2)
    data = pd.DataFrame({"outcome": OUTCOMES, "arm": ["A", "B"] * 12 + ["A"]})
    with pytest.warns(UserWarning, match="pooled as one arm"):
        rb.analyze(design, data, n_total=25)
    for name, value in {"arm": "arm", "control": "A"}.items():
        with pytest.raises(ValueError, match="has one arm"):
            rb.analyze(design, data, n_total=25, **{name: value})
    assert rb.analyze(design, data, n_total=13, arm="arm", where={"arm": "A"}).n_analyzed == 13


@pytest.mark.parametrize("direction", ["greater", "less"])
@pytest.mark.parametrize("model", [BINARY, COUNT])
def test_the_protocol_table_is_the_decision_on_every_count(model, direction):
    design = rb.build_design(
        model,
        thresholds_success=0.3,
        p_sig_scs=0.9,
        p_sig_ftl=0.8,
        direction=direction,
        analysis_at=[0.02],
    )
    conditions = rb.build_conditions(design, {"n_total": 900, model.alone: 0.3})
    result = rb.power_analysis(conditions, 10, seed=1)
    for _, look in result.results_interim.iterrows():
        n = int(look["n_analyzed"])
        r = np.arange(n + 1)
        law = (
            stats.beta(0.2 + r, 0.8 + n - r)
            if model is BINARY
            else stats.gamma(2 + r, 0, 1 / (3 + n))
        )
        high, low = (0.9, 0.8) if direction == "greater" else (0.8, 0.9)
        ends = r[law.sf(0.3) >= high].min(), r[law.cdf(0.3) >= low].max()
        assert (look["events_scs"], look["events_ftl"]) == ends[
            :: 1 if direction == "greater" else -1
        ]
        assert f"at least {ends[0]} " in repr(result) and f"at most {ends[1]} " in repr(result)


@pytest.mark.parametrize("calendar", [{}, {"enroll_rates": 2, "followup_time": 3, "dropout": 0.1}])
@pytest.mark.parametrize("model", [BINARY, COUNT, NORMAL])
def test_a_goal_is_no_margin_and_the_result_survives_saving(model, calendar, tmp_path):
    design = rb.build_design(model, thresholds_success=0.4, direction="less", analysis_at=[0.5])
    conditions = rb.build_conditions(design, {model.alone: [0.4, 0.1]}, {"n_total": 40} | calendar)
    result = rb.power_analysis(conditions, 300, seed=1)
    assert result.labels == ["one-sided type I error", "power"]
    assert rb.compare_designs({"a": result}).table["prop_treated"].tolist() == [1, 1]
    result.save(tmp_path / "one.zip")
    assert_same(result, rb.load(tmp_path / "one.zip"))


@pytest.mark.parametrize("n_arms", [1, 2])
def test_the_normal_model_has_the_power_of_a_z_test(n_arms):
    design = rb.build_design(rb.build_model_normal(sigma=3, n_arms=n_arms), randomization="block")
    values = {"n_total": 50, "mean_treat": 1.2} | ({"mean_control": 0} if n_arms > 1 else {})
    found = rb.power_analysis(rb.build_conditions(design, values), 20_000, seed=1).results_overall
    power = stats.norm.cdf(1.2 * 50**0.5 / (3 * n_arms) - stats.norm.ppf(0.975))
    assert abs(found["pwr_scs"][0] - power) < 4 * found["pwr_scs_se"][0]
    assert abs(found["coverage"][0] - 0.95) < 4 * found["coverage_se"][0]


def test_data_that_contradict_the_known_sd_are_doubted():
    data = pd.DataFrame({"outcome": np.linspace(-30, 30, 25)})
    with pytest.warns(UserWarning, match="too narrow"):
        rb.analyze(rb.build_design(NORMAL), data, n_total=25)


def test_a_normal_prior_may_be_written_in_any_form():
    model = rb.build_model_normal(sigma=2, n_arms=3, prior_control=(1, 2), prior_treat=(0, 3))
    forms = {"prior_control": stats.norm(1, 2), "prior_treat": [stats.norm(0, 3), (0, 3)]}
    assert rb.build_model_normal(sigma=2, n_arms=3, **forms) == model
    spec = model.to_spec() | {"prior_control": {"distribution": "norm", "loc": 1, "scale": 2}}
    assert read_model(MODEL.form.read("model", spec)) == model


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: rb.build_design(BINARY), "it is the goal"),
        (lambda: rb.build_design(BINARY, thresholds_success=20), "pass 0.2"),
        (lambda: rb.build_design(NORMAL, interim_function=rb.interim_thompson()), "only one"),
        (lambda: rb.build_model_binary(n_arms=1, prior_control=(2, 8)), "prior_treat"),
        (lambda: rb.build_conditions(rb.build_design(NORMAL), {"mean_control": 0}), "mean_control"),
        (lambda: rb.build_model_normal(sigma=0), "sigma"),
        (lambda: rb.build_model_normal(sigma=1, prior_control=stats.t(3)), "prior_control"),
        (lambda: rb.build_model_normal(sigma=1, prior_treat=(0, -1)), "SD of prior_treat"),
        (lambda: rb.build_model_normal(sigma=1, prior_treat=0.5), "prior_treat"),
    ],
)
def test_what_makes_no_sense_is_refused(call, words):
    with pytest.raises(ValueError, match=words):
        call()


@pytest.mark.slow
@pytest.mark.parametrize(("model", "law"), CASES[:2])
def test_the_pymc_twin_of_one_arm_agrees(model, law):
    from rctbayes.bayes.models.twins import build_twin

    twin = build_twin(model, {"chains": 2, "draws": 4000})
    posterior = twin.posterior(model.observe([0] * 25, OUTCOMES), np.array([1]))
    error = law.std() / np.sqrt(posterior.diagnostics()["ess_bulk"][0])
    assert abs(posterior.moments(model.alone)[0][0] - law.mean()) < 4 * error
