"""The predictive rule: reference cases, a plain simulation, and one calculation with `analyze`."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from bayes_cases import ANCOVA, BINARY, assert_same, conditions, simulate
from numpy.testing import assert_allclose
from scipy import stats
from trials import from_counts

import rctbayes as rb
from rctbayes.bayes.design.forecast import Rest, predictive_chance
from rctbayes.core.montecarlo import Streams

REFERENCE = json.loads((Path(__file__).parents[2] / "reference" / "rules.json").read_text())
RULE = rb.interim_predictive(0.9, 0.1)
DESIGN = {"analysis_at": [30, 45], "analysis_by": "enrolled", "interim_function": RULE}
CALENDAR = {"enroll_rates": 1, "enroll_pattern": "fixed", "followup_time": 10}
VALUES = {"n_total": 60, "p_control": 0.3, "p_treat": 0.6} | CALENDAR


@pytest.mark.parametrize("case", REFERENCE["predictive"], ids=lambda case: case["name"])
def test_the_predictive_rule_matches_the_reference(case):
    given, n = case["design"]["interim_function"], 60_000
    rule = rb.interim_predictive(given["stop_enrolling"], given["futility"])
    design = case["design"] | {"interim_function": rule}
    found = simulate(BINARY, case["values"], n_sims=n, **design).results_overall
    for name, expected in case["expected"].items():
        error = case["sd"][name] * np.sqrt(1 / n + 1 / case["n_sims"])
        assert abs(found[name][0] - expected) < 4 * error, name


@pytest.mark.parametrize("case", REFERENCE["one_arm"])
def test_predictive_futility_in_one_arm_matches_the_enumeration(case):
    given = case["input"]
    found = simulate(
        rb.build_model_binary(n_arms=1, prior_treat=given["prior"]),
        {"n_total": given["looks"][-1]},
        {"p_treat": given["truths"]},
        n_sims=40_000,
        thresholds_success=given["goal"],
        p_sig_scs=given["final"],
        analysis_at=given["looks"],
        interim_function=rb.interim_predictive(futility=given["futility"]),
    ).results_overall
    for name, expected in case["expected"].items():
        assert (abs(found[name] - expected) < 4 * found[f"{name}_se"]).all(), name


@cache
def wins(n0, n1):
    """By events on control and on treatment, whether P(treatment is higher) reaches 0.95."""
    y0, y1 = np.ogrid[: n0 + 1, : n1 + 1]
    return stats.hypergeom.cdf(y1, n0 + n1 + 2, n1 + 1, y0 + y1 + 1) >= 0.95


@cache
def ahead(n, y, m):
    return stats.betabinom.pmf(np.arange(m + 1), m, 1 + y, 1 + n - y)


def chance(n, y, more):
    grid = wins(*n + more)[y[0] : y[0] + more[0] + 1, y[1] : y[1] + more[1] + 1]
    return ahead(n[0], y[0], more[0]) @ grid @ ahead(n[1], y[1], more[1])


@cache
def splits(left):
    return [(np.array([left - k, k]), stats.binom.pmf(k, left, 0.5)) for k in range(left + 1)]


def at_full_size(n, y, awaited, left):
    return sum(weight * chance(n, y, awaited + more) for more, weight in splits(left))


def one_trial(rng, delay):
    arm = rng.integers(2, size=60)
    event = rng.random(60) < np.array([0.3, 0.6])[arm]

    def counts(size):
        return np.bincount(arm[:size], minlength=2), np.bincount(
            arm[:size][event[:size]], minlength=2
        )

    for size in (30, 45, 60):
        (n, y), (everyone, events) = counts(size - delay), counts(size)
        if size == 60 or chance(n, y, everyone - n) >= 0.9:
            won, early = wins(*everyone)[tuple(events)], size < 60
            estimate = np.diff((1 + events) / (2 + everyone))[0]
            return won, 0, size, early, early and not won, size, estimate - 0.3, size + delay
        if at_full_size(n, y, everyone - n, 60 - size) < 0.1:
            return 0, 1, size, 0, 0, size - delay, np.diff((1 + y) / (2 + n))[0] - 0.3, size


@pytest.mark.parametrize("delay", [0, pytest.param(10, marks=pytest.mark.slow)])
def test_the_predictive_rule_matches_a_trial_by_trial_simulation(delay):
    rng = np.random.default_rng(1)
    plain = np.array([one_trial(rng, delay) for _ in range(2000)], dtype=float)
    values = VALUES if delay else {k: v for k, v in VALUES.items() if k not in CALENDAR}
    result = simulate(BINARY, values, n_sims=20_000, p_sig_scs=0.95, **DESIGN)
    names = ["pwr_scs", "pwr_ftl", "n_expect", "prop_stop_enrolling", "prop_reversed"]
    names += ["n_analyzed_expect", "bias", "duration_expect"][: 2 + bool(delay)]
    found, plain = result.results_overall.loc[0, names], plain[:, : len(names)]
    assert (abs(found - plain.mean(axis=0)) <= 4 * 1.05 * stats.sem(plain)).all()
    assert_allclose(
        result.results_interim["cumul_stp"][1], result.results_overall["prop_stop_early"]
    )


def with_awaited(events, n, awaited):
    waiting = pd.DataFrame({"arm": np.repeat(["A", "B"], awaited), "outcome": np.nan})
    return pd.concat([from_counts(events, n), waiting], ignore_index=True)


@pytest.mark.parametrize(
    ("events", "decision"),
    [([1, 7], "stop_enrolling"), ([3, 5], "continue"), ([6, 3], "stop_futility")],
)
def test_a_real_trial_gets_the_rules_own_probabilities(events, decision):
    design = rb.build_design(BINARY, p_sig_scs=0.95, **DESIGN)
    a = rb.analyze(design, with_awaited(events, [11, 9], [3, 7]), n_total=60, control="A")
    n, awaited = np.array([11, 9]), np.array([3, 7])
    assert (a.decision, a.planned_look, a.summary["n_analyzed"][0]) == (decision, 1, 20)
    assert_allclose(a.pr_predictive_enrolled, chance(n, events, awaited), atol=1e-8)
    assert_allclose(a.pr_predictive, at_full_size(n, events, awaited, 30), atol=1e-8)
    assert "predictive probability" in a.recommendation and not a.cautions


def test_after_enrolment_has_stopped_the_final_threshold_decides():
    design = rb.build_design(BINARY, p_sig_scs=0.95, **DESIGN)
    for events, decision in {(2, 11): "stop_success", (5, 7): "no_success"}.items():
        a = rb.analyze(design, from_counts(events, [14, 16]), n_total=60, control="A", look=3)
        assert a.decision == decision


MODELS = {
    "binary": (BINARY, {"p_control": 0.5, "p_treat": 0.25}, 0.1),
    "count": (rb.build_model_count(), {"rate_control": 2, "rate_treat": 1.3}, 0.25),
    "normal": (
        rb.build_model_normal(sigma=2, prior_control=(5, 0.7)),
        {"mean_control": 5, "mean_treat": 4},
        0.6,
    ),
    "ancova": (ANCOVA, {"b_arms_treat": -0.6, "b_covariate": 1}, 0.4),
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(("fixed", "random"), [((1, 1), 0), ((4, 9), 0), ((2, 0), 60)])
def test_the_formulas_match_completed_trials(name, fixed, random):
    (model, values, relevant), rng = MODELS[name], np.random.default_rng(1)
    criteria = {"p_sig_scs": 0.9, "extra_success": [(-relevant, 0.5)], "direction": "less"}
    plan = rb.build_design(model, **criteria).plan({"n_total": 100})
    blocks = [model.simulate(n_total=30, seed=seed, **values) for seed in range(30)]
    each = [model.observe(b["arm"].cat.codes, b["outcome"], b.get("covariate")) for b in blocks]
    data = {key: np.concatenate([one[key] for one in each]) for key in each[0]}
    rest = Rest(np.tile(fixed, (30, 1)), np.full(30, random), 0.3)
    found = predictive_chance(model, plan, data, rest)
    for level in (0.1, 0.9):
        assert (
            (predictive_chance(model, plan, data, rest, level) >= level) == (found >= level)
        ).all()

    open_ = abs(found - 0.5).argmin()
    counts = fixed + rng.multinomial(random, [0.7, 0.3], 30_000)
    final = model.posterior(model.predict(each[open_], counts, Streams(1)))
    won = (final.cdf(plan.targets[0], 0) >= 0.9) & (final.cdf(plan.targets[0], -relevant) >= 0.5)
    assert abs(found[open_] - won.mean()) < 4 * stats.sem(won)


def test_a_saved_result_and_its_trials_tell_the_same_story(tmp_path):
    design = DESIGN | {"interim_function": rb.interim_predictive([0.8, 0.7], [None, 0.1])}
    result = simulate(BINARY, VALUES | {"dropout": 0.1}, **design)
    result.save(tmp_path / "run.zip")
    assert_same(loaded := rb.load(tmp_path / "run.zip"), result)
    assert repr(loaded) == repr(result) and not result.results_interim["prop_ftl_look"][0]
    halted = (result.results_raw["interim_decision"] == "stop_enrolling").sum()
    assert halted / 500 == result.results_overall["prop_stop_enrolling"][0] > 0
    with pytest.raises(ValueError, match="interim_predictive"):
        rb.resummarize_boundaries(result, 0.99)


def test_calibration_and_size_search_move_the_final_threshold_and_the_size():
    design = {"analysis_at": [0.5], "interim_function": RULE, "randomization": "block"}
    model, values = rb.build_model_normal(sigma=1), {"n_total": 200, "mean_control": 0}
    null = conditions(model, values | {"mean_treat": 0}, **design)
    found = rb.calibrate_boundary(null, n_sims=40_000, seed=1)
    z = stats.norm.ppf(
        found.p_sig_scs
    )  # with nobody awaited, and no futility, it is Pocock's design
    error = 1 - stats.multivariate_normal(cov=[[1, 0.5**0.5], [0.5**0.5, 1]]).cdf([z, z])
    assert abs(error - 0.025) < 4 * found.type1_error_se and found.design.rule == RULE
    effect = rb.build_conditions(found.design, {}, {"mean_control": 0, "mean_treat": 0.4})
    assert 210 < rb.find_sample_size(effect, n_sims=4000, seed=1).n_total < 260


@pytest.mark.parametrize(
    "model",
    [
        rb.build_model_binary(n_arms=3),
        rb.build_model_ancova(prior_effect=stats.norm()),
        rb.build_model_survival(),
    ],
)
def test_a_model_with_no_formula_is_refused(model):
    with pytest.raises(ValueError, match="interim_predictive"):
        rb.build_design(model, interim_function=RULE)


def test_mistaken_levels_are_refused_or_told():
    for wrong in ({"stop_enrolling": 95}, {"futility": "0.1"}, {"futility": []}):
        with pytest.raises(ValueError, match=next(iter(wrong))):
            rb.interim_predictive(**wrong)
    with pytest.raises(ValueError, match="each of the 1 interim"):
        rb.build_design(
            BINARY, analysis_at=[0.5], interim_function=rb.interim_predictive([0.9, 0.8])
        )
    with pytest.warns(UserWarning, match="below which to stop"):
        rb.build_design(BINARY, interim_function=rb.interim_predictive(futility=0.9))
