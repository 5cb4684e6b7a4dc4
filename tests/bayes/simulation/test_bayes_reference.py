"""The whole pipeline against other software, enumeration and participant-level simulation.

Every tolerance is four standard errors of the difference.
"""

import re

import numpy as np
import pytest
from bayes_cases import ANCOVA, best_arm_case, sequential_case, simulate
from scipy import stats
from support import reference

import rctbayes as rb
from rctbayes import gsd

REFERENCE = reference("bayes")


def assert_agrees(row, name, expected, their_sims):
    ours = row[f"{name}_se"] ** 2
    if 0 < expected < 1:  # a rare outcome may not occur at all in our trials
        ours = max(ours, expected * (1 - expected) / row["n_sims"])
    assert abs(row[name] - expected) <= 4 * np.sqrt(ours * (1 + row["n_sims"] / their_sims)), name


@pytest.mark.parametrize("case", REFERENCE["sequential"], ids=lambda case: case["name"])
def test_sequential_reference(case):
    result = rb.power_analysis(sequential_case(case), 100_000, seed=1, verbose=False)
    treat = result.results_arms.iloc[1]
    row = dict(result.results_overall.iloc[0])
    row |= {"n_mean_treat": treat["n_mean"], "n_mean_treat_se": treat["n_mean_se"]}
    trials = re.search(r"(\d+) trials", case["source"])
    for name, expected in case["expected"].items():
        assert_agrees(row, name, expected, int(trials[1]) if trials else np.inf)


@pytest.mark.filterwarnings("ignore:.*past 90%")
@pytest.mark.parametrize("case", REFERENCE["best_arm"], ids=["one best", "all equal"])
def test_best_arm_reference(case):
    n_sims, expected = 3000, case["expected"]
    result = rb.power_analysis(best_arm_case(case), n_sims, seed=1, verbose=False)
    row = result.results_overall.iloc[0]
    for name in ("pwr_scs", "n_expect"):
        assert_agrees(row, name, expected[name], case["n_sims"])
    for (_, arm), best in zip(result.results_arms.iterrows(), expected["prop_best"], strict=True):
        assert_agrees({**arm, "n_sims": n_sims}, "prop_best", best, case["n_sims"])
    looks = result.results_interim
    share = np.append(looks["prop_scs_look"][:-1], looks["prop_continue"].iloc[-2])
    second, fourth = (share @ (looks["n_analyzed"] - row["n_expect"]) ** k for k in (2, 4))
    se = np.sqrt((fourth - second**2) / (4 * second) * (1 / n_sims + 1 / case["n_sims"]))
    assert abs(np.sqrt(second) - expected["n_sd"]) <= 4 * se
    assert row["is_null"] == (len(set(case["input"]["p_arms"])) == 1)


def test_against_least_squares_on_participants():
    values = {"n_total": 48, "b_arms_treat": 0.9, "b_covariate": 1, "sigma": 2, "intercept": 5}
    values["p_alloc"] = [0.4, 0.6]
    trials = []
    for seed in range(1500):
        data = ANCOVA.simulate(seed=seed, **values)
        x = np.column_stack([data["arm"] == "treat", np.ones(48), data["covariate"]])
        y = data["outcome"].to_numpy()
        for n in (24, 48):
            fit, residual, *_ = np.linalg.lstsq(x[:n], y[:n])
            se = np.sqrt(residual[0] / (n - 3) * np.linalg.inv(x[:n].T @ x[:n])[0, 0])
            t, limit = fit[0] / se, stats.t.ppf([0.95, 0.3, 0.975], n - 3)
            if t >= limit[0] or t <= limit[1]:
                break
        error = fit[0] - 0.9
        trials.append((t >= limit[0], t <= limit[1], n, error, abs(error) <= limit[2] * se))
    design = {"p_sig_scs": 0.95, "p_sig_ftl": 0.7, "analysis_at": [0.5]}
    row = simulate(values=values, n_sims=50_000, **design).results_overall.iloc[0]
    names = ["pwr_scs", "pwr_ftl", "n_expect", "bias", "coverage"]
    for name, expected in zip(names, np.mean(trials, axis=0), strict=True):
        assert_agrees(row, name, expected, len(trials))


def test_spending_thresholds_give_the_frequentist_design():
    design = gsd.build_design(timing=[0.2, 0.5, 1], efficacy=gsd.spend_hsd(-2), beta=0.2)
    result = simulate(
        values={"n_total": 10_000},
        grid={"b_arms_treat": [0, design.drift / 50]},
        n_sims=100_000,
        p_sig_scs=rb.boundary_spending(gsd.spend_hsd(-2), alpha=0.025),
        analysis_at=[0.2, 0.5],
    )
    for (_, row), expected in zip(result.results_overall.iterrows(), (0.025, 0.8), strict=True):
        assert_agrees(row, "pwr_scs", expected, np.inf)


def test_union_is_the_joint_probability():
    model = rb.build_model_count(n_arms=3)
    values = {"n_total": 90, "rate_control": 1.0, "rate_treat": [1.5, 1.8]}
    result = simulate(model, values, n_sims=6, thresholds_success=[0, 0.2])
    raw, record, rng = result.results_raw, result.records[0][0], np.random.default_rng(1)
    shape, rate = model.priors.T
    for trial, (_, row) in enumerate(raw[raw["parameter"] == "union"].iterrows()):
        n, total = record.data["n"][trial, 0], record.data["total"][trial, 0]
        draws = np.log(rng.gamma(shape + total, 1 / (rate + n), (100_000, 3)))
        p = np.mean(np.all(draws[:, 1:] - draws[:, :1] > [0, 0.2], axis=1))
        assert abs(row["pr_scs"] - p) <= 4 * np.sqrt(row["pr_scs"] * (1 - row["pr_scs"]) / 1e5)
    union = raw[raw["parameter"] == "union"]
    assert result.results_overall["pwr_scs"][0] == union["dec_scs"].mean()


def test_standard_errors_match_the_spread_over_seeds():
    rule = rb.interim_rar(success_threshold=0.97, futility_threshold=0.8)
    design = {"analysis_at": [0.3, 0.6], "adaptive": True, "interim_function": rule}
    runs = {str(seed): simulate(n_sims=300, seed=seed, **design) for seed in range(100)}
    table = rb.compare_designs(runs).table
    names = ["pwr_scs", "n_expect", "pct_saved", "bias", "coverage", "agreement", "prop_treated"]
    for name in [*names, "avg_adaptations_per_trial"]:
        # A standard deviation of 100 values has a relative error of 1 / sqrt(200).
        assert abs(table[name].std() / table[f"{name}_se"].mean() - 1) < 4 / np.sqrt(200), name
