"""Thompson sampling's stops for equivalence and futility, against posterior draws."""

import numpy as np
import pytest
from bayes_cases import BINARY, assert_same, conditions, simulate
from numpy.testing import assert_allclose
from scipy import stats
from trials import from_counts

import rctbayes as rb

MARGINS = {
    "equivalence_prob": 0.8,
    "equivalence_diff": 0.3,
    "futility_prob": 0.85,
    "futility_diff": 0.1,
}
DESIGN = {"analysis_at": [150, 300], "adaptive": True, "direction": "less"}
NORMAL = rb.build_model_normal(sigma=1, n_arms=3)
STANDARD = stats.norm.ppf(stats.qmc.Sobol(3, seed=1).random(1024))


def one_trial(rng, means):
    n, total, left, shares = np.zeros(3), np.zeros(3), np.ones(3, bool), np.full(3, 1 / 3)
    for size in (150, 300, 450):
        more = rng.multinomial(150, shares)
        n, total = n + more, total + rng.normal(more * means, np.sqrt(more))
        draws = total / n + STANDARD / np.sqrt(n)

        def best(draws=draws, left=left):
            return np.bincount(np.where(left, draws, np.inf).argmin(axis=1), minlength=3) / 1024

        while (inferior := left & (best() < 0.01)).any():
            left[inferior] = False
        if best().max() >= 0.99:
            return 1, 0, 0, size, *n
        if (np.ptp(draws[:, left], axis=1) < 0.3).mean() >= 0.8:
            return 0, 1, 0, size, *n
        if left[0]:
            left[1:] &= (draws[:, :1] - draws[:, 1:] < 0.1).mean(axis=0) < 0.85
            if not left[1:].any():
                return 0, 0, 1, size, *n
        shares = np.sqrt(best()) / np.sqrt(best()).sum()
    return 0, 0, 0, size, *n


@pytest.mark.parametrize("means", [[0, 0.05, 0.1], [0, -0.4, -0.45]])
def test_the_stops_match_a_trial_by_trial_simulation(means):
    rng = np.random.default_rng(1)
    plain = np.array([one_trial(rng, np.array(means)) for _ in range(1000)], dtype=float)
    values = {"n_total": 450, "mean_control": 0, "mean_treat": means[1:]}
    rule, grid = rb.interim_thompson(**MARGINS), {"mean_treat": [means[1:], [-1, 0]]}
    result = simulate(NORMAL, values, grid, n_sims=5000, interim_function=rule, **DESIGN)
    overall = result.results_overall.iloc[0]
    found = [*overall[["pwr_scs", "prop_equivalence", "pwr_ftl", "n_expect"]]]
    found += [*result.results_arms["n_mean"][:3]]
    error = np.maximum(stats.sem(plain), 1 / 1000) * np.sqrt(1.2)
    assert (abs(found - plain.mean(axis=0)) < 4 * error).all()
    assert_allclose(overall[["pwr_scs", "prop_equivalence", "pwr_ftl", "prop_no_dec"]].sum(), 1)


@pytest.mark.parametrize("kind", ["binary", "count", "ancova"])
def test_the_chance_that_arms_are_alike_matches_posterior_draws(kind):
    rng, draws = np.random.default_rng(1), 200_000
    arm = np.arange(48) % 4
    if kind == "ancova":
        model, x, width = rb.build_model_ancova(n_arms=4), rng.normal(size=48), 0.9
        y, matrix = x + rng.normal(size=48), np.column_stack([np.eye(4)[arm], x])
        fit, (rss,), *_ = np.linalg.lstsq(matrix, y)
        law = stats.multivariate_t(fit, rss / 43 * np.linalg.inv(matrix.T @ matrix), 43, seed=rng)
        data, means = model.observe(arm, y, x), law.rvs(draws)[:, :4]
    else:
        total = np.array([0, 1, 2, 1]) if kind == "binary" else np.array([9, 12, 10, 14])
        data = {"n": np.full((1, 4), 12), "total": total[None]}
        model, width = rb.build_model_count(n_arms=4), 0.7
        means = np.log(rng.gamma(0.5 + total, 1 / 12.01, (draws, 4)))
        if kind == "binary":
            model, width = rb.build_model_binary(n_arms=4, prior_control=(0.5, 0.5)), 0.2
            means = rng.beta([0.5, 2, 3, 2], [12.5, 12, 11, 12], (draws, 4))
    for active in np.array([[1, 1, 1, 1], [0, 1, 0, 1], [1, 0, 1, 1]], bool):
        alike = np.ptp(means[:, active], axis=1) < width
        found = model.posterior(data).prob_within(active[None], width)[0]
        assert abs(found - alike.mean()) < 4 * stats.sem(alike)


RULE = rb.interim_thompson(**MARGINS | {"equivalence_diff": 0.08, "futility_diff": 0.05})
RISKS = {"n_total": 450, "p_control": 0.2, "p_treat": 0.2}


def test_the_stops_are_saved_and_calibration_overrules_them_unless_binding(tmp_path):
    values = RISKS | {"enroll_rates": 10, "followup_time": 2}
    result = simulate(BINARY, values, interim_function=RULE, **DESIGN)
    result.save(tmp_path / "run.zip")
    assert_same(rb.load(tmp_path / "run.zip"), result)
    assert "stop_equivalence" in set(result.results_raw["stop_reason"])
    null = conditions(BINARY, RISKS, interim_function=RULE, **DESIGN)
    for binding in (False, True):
        found = rb.calibrate_boundary(null, 0.05, n_sims=2000, seed=1, binding=binding)
        stops = found.check.results_overall[["prop_equivalence", "pwr_ftl"]]
        assert ((stops > 0) == binding).all(axis=None) and found.design.rule.obeyed


@pytest.mark.parametrize(
    ("events", "decision", "said"),
    [
        ([20, 20], "stop_equivalence", "differ by less than 0.08"),
        ([30, 38], "stop_futility", "benefit over control is less than 0.05"),
        ([40, 30], "continue", "best arm"),
    ],
)
def test_a_real_trial_stops_for_the_same_reasons(events, decision, said):
    design = rb.build_design(BINARY, interim_function=RULE, **DESIGN)
    a = rb.analyze(design, from_counts(events, [150, 150]), n_total=450, control="A")
    assert a.decision == decision and said in a.recommendation


def test_half_a_pair_or_percentage_points_are_refused():
    with pytest.raises(ValueError, match="go together"):
        rb.interim_thompson(equivalence_prob=0.9)
    with pytest.raises(ValueError, match=r"pass 0\.05"):
        rb.build_design(
            BINARY, interim_function=rb.interim_thompson(futility_prob=0.9, futility_diff=5)
        )
