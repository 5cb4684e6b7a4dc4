"""Mixture priors: their summaries, their source in history, and their use in every model."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from support import reference

import rctbayes as rb
from rctbayes.bayes.design.mixed_forecast import mixed_chance
from rctbayes.core.montecarlo import Streams
from rctbayes.studies.study import load_study, study_from_text

REFERENCE = reference("borrowing")
ROBUST = rb.prior_mixture([(0.8, stats.beta(12, 36)), (0.2, stats.beta(1, 1))])
RATES = rb.prior_mixture([(0.7, stats.gamma(20, scale=0.05)), (0.3, stats.gamma(1.5, scale=0.8))])
MEANS = rb.prior_mixture([(0.7, stats.norm(1, 0.2)), (0.3, stats.norm(0.8, 2))])


def mixture(rows, family):
    return rb.prior_mixture([(w, family(a, b)) for w, a, b in rows])


def trial_of(*arms):
    """Binary data from (events, size) by arm."""
    rows = [
        (name, int(i < y))
        for name, (y, n) in zip(["control", "drug"], arms, strict=True)
        for i in range(n)
    ]
    return pd.DataFrame(rows, columns=["arm", "outcome"])


@pytest.mark.parametrize("case", REFERENCE["fixed"], ids=lambda c: str(c["input"]["prior_control"]))
def test_power_and_effective_size_match_rbest(case):
    given, expected = case["input"], case["expected"]
    binary = given["outcome"] == "binary"
    priors = {
        k: mixture(given[k], stats.beta if binary else stats.norm)
        for k in ("prior_control", "prior_treat")
    }
    assert priors["prior_control"].ess(given.get("sigma")) == pytest.approx(
        expected["ess_control"], abs=1e-3
    )
    model = (
        rb.build_model_binary(**priors)
        if binary
        else rb.build_model_normal(sigma=given["sigma"], **priors)
    )
    (x, p), *extra = given["criteria"]
    design = rb.build_design(
        model,
        thresholds_success=x,
        p_sig_scs=p,
        direction=given["direction"],
        randomization="block",
        **({"extra_success": extra} if extra else {}),
    )
    sizes = np.array([given["n_control"], given["n_treat"]])
    truths = [dict(zip(model.required, pair, strict=True)) for pair in given["truth"]]
    conditions = rb.build_conditions(
        design, truths, {"n_total": sizes.sum(), "p_alloc": sizes / sizes.sum()}
    )
    if binary:
        found = rb.power_analysis(conditions, method="exact").results_overall["pwr_scs"]
        assert_allclose(found, expected["pwr_scs"], atol=1e-6)
        return
    found = rb.power_analysis(conditions, 50_000, seed=1, keep_raw=False).results_overall
    assert (abs(found["pwr_scs"] - expected["pwr_scs"]) < 4 * found["pwr_scs_se"]).all()
    z = special.ndtri((np.arange(2000) + 0.5) / 2000)  # and without simulation, by critical means
    for truth, power in zip(given["truth"], expected["pwr_scs"], strict=True):
        errors, low, high = (
            given["sigma"] / np.sqrt(sizes),
            np.full(len(z), -1e3),
            np.full(len(z), 1e3),
        )
        for _ in range(30):
            means = np.column_stack([truth[0] + errors[0] * z, middle := (low + high) / 2])
            posterior = model.posterior({"n": np.tile(sizes, (len(z), 1)), "total": means * sizes})
            won = np.all([posterior.cdf("mean_diff", x) >= p for x, p in given["criteria"]], axis=0)
            low, high = np.where(won, middle, low), np.where(won, high, middle)
        assert special.ndtr((low - truth[1]) / errors[1]).mean() == pytest.approx(power, abs=1e-3)


@pytest.mark.parametrize("case", REFERENCE["historical"], ids=["spondylitis"])
def test_history_matches_the_reference(case):
    prior, expected = rb.prior_from_history(**case["input"]), case["expected"]
    assert_allclose([prior.mean(), prior.std()], [expected["mean"], expected["sd"]], atol=0.003)
    assert_allclose(prior.ppf([0.025, 0.5, 0.975]), expected["quantiles_025_500_975"], atol=0.01)


@pytest.mark.parametrize(
    "given",
    [
        {"events": [0], "sizes": [40]},
        {"events": [0, 0, 3], "sizes": [25, 60, 30]},
        {"events": [12, 0, 40], "exposure": [30, 4.5, 55]},
        {"means": [0.4, 1.1, 0.9], "sizes": [20, 50, 9], "sigma": 2},
    ],
    ids=["one empty trial", "risks", "rates", "means"],
)
def test_history_matches_plain_grids(given):
    z = np.linspace(-16, 10, 521)
    if "means" in given:
        x, each = z, stats.norm.pdf(given["means"], z[:, None], 2 / np.sqrt(given["sizes"]))
    elif "sizes" in given:
        each = stats.binom.pmf(given["events"], given["sizes"], (x := special.expit(z))[:, None])
    else:
        each = stats.poisson.pmf(given["events"], (x := np.exp(z))[:, None] * given["exposure"])
    density = 0
    for tau in stats.halfnorm(scale=0.7).ppf((np.arange(100) + 0.5) / 100):
        spread = special.softmax(-(((z - z[:, None]) / tau) ** 2) / 2, axis=1)
        density += (stats.norm.pdf(z, 0, 1.5) * (spread @ each).prod(axis=1)) @ spread
    prior = rb.prior_from_history(**given, tau_scale=0.7, mean_sd=1.5)
    assert_allclose(prior.cdf(x), (density.cumsum() - density / 2) / density.sum(), atol=0.009)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"events": [3]}, "Give `events` and `sizes`"),
        ({"means": [3], "sizes": [9]}, "`sigma`"),
        ({"events": [3, 4], "sizes": [9]}, "have 2 numbers"),
        ({"events": [30], "sizes": [9]}, "at most that trial's size"),
        ({"events": [0.3], "sizes": [9]}, "whole"),
        ({"events": [3], "exposure": [0]}, "exposure"),
        ({"events": [3], "sizes": [9], "tau_scale": 0}, "tau_scale"),
    ],
)
def test_bad_history_is_refused(given, words):
    with pytest.raises(ValueError, match=words):
        rb.prior_from_history(**given)


def test_summaries_and_the_vague_component():
    for prior in (ROBUST, RATES, MEANS):
        x = prior.ppf(levels := (np.arange(20_000) + 0.5) / 20_000)
        assert_allclose(prior.cdf(x), levels, atol=1e-9)
        assert_allclose([prior.mean(), prior.std()], [x.mean(), x.std()], rtol=2e-3)
    assert rb.prior_mixture([(1, stats.beta(12, 36))]).robustify() == ROBUST
    assert RATES.robustify(0.5).mean() == pytest.approx(RATES.mean())
    assert MEANS.robustify(0.1, sigma=3).components[-1].std() == 3
    with pytest.raises(ValueError, match="needs `sigma`"):
        MEANS.ess()


MODELS = {
    "count": (
        lambda **k: rb.build_model_count(**k),
        RATES,
        lambda y, n, x: stats.poisson.pmf(y, n * x),
    ),
    "exponential": (
        lambda **k: rb.build_model_survival("exponential", **k),
        RATES,
        lambda y, n, x: stats.poisson.pmf(y, n * x),
    ),
    "normal": (
        lambda **k: rb.build_model_normal(sigma=2, **k),
        MEANS,
        lambda y, n, x: stats.norm.pdf(y / n, x, 2 / n**0.5),
    ),
    "binary": (lambda **k: rb.build_model_binary(**k), ROBUST, stats.binom.pmf),
}


@pytest.mark.parametrize("name", MODELS)
def test_three_arm_posteriors_match_brute_force(name):
    build, prior, likelihood = MODELS[name]
    n, total = np.array([[20, 15, 25]]), np.array([[11, 12, 14]])
    model = build(n_arms=3, prior_control=prior, prior_treat=prior)
    posterior = model.posterior(
        {"n": n, "total": total} | ({"exposure": 1.0 * n} if name == "exponential" else {})
    )
    x = np.linspace(*{"binary": (0, 1), "normal": (-4, 5)}.get(name, (0, 4)), 20_001)[1:-1]
    mass = prior.pdf(x) * likelihood(total.T, n.T, x)
    mass /= mass.sum(axis=1, keepdims=True)
    below = mass.cumsum(axis=1) - mass / 2
    assert_allclose(posterior.cdf(model.parameters[0], 0), mass[0] @ below[1], atol=1e-5)
    assert_allclose(
        posterior.joint(model.parameters[:2], [0, 0], above=False),
        mass[0] @ (below[1] * below[2]),
        atol=1e-4,
    )
    best = [mass[k] @ np.delete(below, k, axis=0).prod(axis=0) for k in range(3)]
    assert_allclose(posterior.prob_best(np.ones((1, 3), bool), highest=True)[0], best, atol=1e-4)
    scale = np.log(x) if prior is RATES else x
    assert_allclose(
        posterior.moments(model.parameters[0])[0], (mass[1] - mass[0]) @ scale, atol=1e-5
    )


@pytest.mark.parametrize("parameter", ["risk_diff", "log_odds_ratio", "log_risk_ratio"])
def test_short_cuts_agree_with_the_probabilities(parameter):
    rng = np.random.default_rng(1)
    n = rng.integers(0, rng.choice([10, 60, 900], (1500, 1)), (1500, 2))
    data = {"n": n, "total": rng.binomial(n, rng.uniform(0, 0.7, (1500, 1)))}
    posterior = rb.build_model_binary(prior_control=ROBUST).posterior(data)
    for x, level in [(0, 0.975), (0.05, 0.6), (-0.1, 0.9999)]:
        for above in (True, False):
            chance = posterior.tail(parameter, x, above=above)
            assert (
                posterior.reaches([parameter], [x], level, above=above) == (chance >= level)
            ).all()
        assert (posterior.covers(parameter, np.full(1500, x)) == (abs(chance - 0.5) <= 0.475)).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_twins_agree_with_the_exact_engine(name):
    build, prior, _ = MODELS[name]
    design = rb.build_design(build(prior_control=prior), p_sig_scs=0.9)
    values = {k: v[-1] for k, v in TRUTHS[name].items()} | {"n_total": 60, "enroll_rates": 10}
    conditions = rb.build_conditions(design, None, values)
    exact, sampled = (
        rb.power_analysis(conditions, 4, seed=1, backend=b, verbose=False).results_raw
        for b in ("exact", "pymc")
    )
    error = 5 * exact["sd"] / np.sqrt(sampled["ess_bulk"])
    assert (abs(exact["mean"] - sampled["mean"]) < error).all()
    assert (abs(exact["sd"] - sampled["sd"]) < error).all()


def test_the_predictive_probability_uses_the_mixture():
    model = rb.build_model_binary(prior_control=ROBUST)
    design = rb.build_design(model, p_sig_scs=0.95, analysis_at=[40], randomization="block")
    found = rb.analyze(design, trial_of((9, 20), (12, 20)), n_total=80, control="control")
    x, y = (np.arange(4000) + 0.5) / 4000, np.arange(21)
    mass = ROBUST.pdf(x) * stats.binom.pmf(9, 20, x)
    chances = np.outer(
        stats.binom.pmf(y[:, None], 20, x) @ mass / mass.sum(), stats.betabinom.pmf(y, 20, 13, 9)
    )
    totals = np.stack(np.meshgrid(9 + y, 12 + y, indexing="ij"), -1).reshape(-1, 2)
    won = model.posterior({"n": 0 * totals + 40, "total": totals}).cdf("risk_diff", 0) <= 0.05
    assert found.pr_predictive == pytest.approx(chances.ravel() @ won, abs=1e-6)


@pytest.mark.parametrize("direction", ["greater", "less"])
@pytest.mark.parametrize("n_arms", [1, 2])
def test_the_normal_prediction_matches_completed_trials(n_arms, direction):
    model = rb.build_model_normal(
        sigma=2, n_arms=n_arms, **{["prior_treat", "prior_control"][n_arms - 1]: MEANS}
    )
    goal, sign = 1.2 * (n_arms == 1), 1 if direction == "greater" else -1
    design = rb.build_design(
        model, thresholds_success=goal, p_sig_scs=0.8, direction=direction, analysis_at=[20]
    )
    arm = np.arange(20) % n_arms
    outcome = 1.2 + 0.5 * sign * (arm == n_arms - 1) + np.linspace(-1, 1, 20)
    frame = pd.DataFrame({"arm": np.array(model.arms)[arm], "outcome": outcome})
    found = rb.analyze(design, frame, n_total=60, **({"control": "control"} if n_arms == 2 else {}))
    more = np.random.default_rng(1).multinomial(40, [1 / n_arms] * n_arms, 50_000)
    final = model.posterior(model.predict(model.observe(arm, outcome), more, Streams(1)))
    won = (final.tail(model.parameters[0], goal, above=sign > 0) >= 0.8).mean()
    assert abs(found.pr_predictive - won) < 4 * np.sqrt(won * (1 - won) / 50_000)
    assert found.pr_predictive_se == 0


@pytest.mark.parametrize("more", [(100, 100), (2, 20), (20, 2), (0, 30), (30, 0)])
@pytest.mark.parametrize("treated", [None, MEANS])
def test_the_normal_prediction_follows_a_firm_prior_that_gives_way(more, treated):
    firm = rb.prior_mixture([(0.7, stats.norm(1, 0.05)), (0.3, stats.norm(0.8, 10))])
    model = rb.build_model_normal(sigma=2, prior_control=firm, prior_treat=treated)
    data = {"n": np.array([[10, 10]]), "total": np.array([[8.0, 19.0]])}

    def wins(final):
        return model.posterior(final).cdf("mean_diff", 0) <= 0.1

    won = wins(model.predict(data, np.tile(more, (50_000, 1)), Streams(1))).mean()
    found = mixed_chance(model, data, np.array([more]), wins, True)[0]
    assert abs(found - won) < 4 * np.sqrt(won * (1 - won) / 50_000) + 1 / 50_000


def test_analysis_flags_conflict_and_finds_the_tipping_point():
    design = rb.build_design(rb.build_model_binary(prior_control=ROBUST), p_sig_scs=0.975)
    calm, close, clash = (
        rb.analyze(design, trial_of((y, 20), (24, 40)), n_total=60, control="control")
        for y in (4, 8, 14)
    )
    assert (calm.prior_conflict, calm.tipping_point, clash.prior_conflict) == (False, None, True)
    assert "conflict with" in repr(clash)
    odds = 0.25 * stats.betabinom.pmf(14, 20, 1, 1) / stats.betabinom.pmf(14, 20, 12, 36)
    assert clash.prior_weights["posterior_weight"][1] == pytest.approx(odds / (1 + odds))
    w = close.tipping_point
    tipped = rb.build_model_binary(
        prior_control=[(1 - w, stats.beta(12, 36)), (w, stats.beta(1, 1))]
    )
    data = {"n": np.array([[20, 40]]), "total": np.array([[8, 24]])}
    assert tipped.posterior(data).cdf("risk_diff", 0)[0] == pytest.approx(0.025, abs=1e-5)


TRUTHS = {
    "binary": {"p_control": [0.25], "p_treat": [0.25, 0.5]},
    "count": {"rate_control": [1], "rate_treat": [1, 1.7]},
    "normal": {"mean_control": [1], "mean_treat": [1, 2.2]},
    "exponential": {"median_control": [0.7], "hr": [1, 1.9], "n_events": [50]},
}


@pytest.mark.parametrize("name", MODELS)
def test_the_cost_is_printed_and_survives_saving(name, tmp_path):
    build, prior, _ = MODELS[name]
    design = rb.build_design(build(prior_control=prior), p_sig_scs=0.975, analysis_at=[0.5])
    conditions = rb.build_conditions(
        design, TRUTHS[name], {"n_total": 60, "enroll_rates": 10, "followup_time": 4}
    )
    result = rb.power_analysis(conditions, 500, seed=1)
    sentence = result.printout().sentence
    assert all(words in sentence for words in ("effective size of", "The worst", "saves about"))
    result.save(tmp_path / "result")
    loaded = rb.load(tmp_path / "result")
    assert loaded.design.model == design.model
    assert loaded.printout().sentence == sentence


@pytest.mark.slow
def test_the_conflict_plot_draws_both_designs():
    def run(model, control):
        design = rb.build_design(model, p_sig_scs=0.975, randomization="block")
        truths = [{"p_control": control, "p_treat": control + gain} for gain in (0, 0.3)]
        return rb.power_analysis(
            rb.build_conditions(design, truths, {"n_total": 40}), method="exact"
        )

    models = rb.build_model_binary(prior_control=ROBUST), rb.build_model_binary()
    for row, ax in enumerate(run(models[0], 0.25).plot(type="conflict").axes):
        for line, model in zip(ax.lines, models, strict=True):
            x, y = line.get_xydata()[9]
            assert y == pytest.approx(run(model, x).results_overall["pwr_scs"][row])
    with pytest.raises(ValueError, match="its own `prior_control`"):
        run(models[1], 0.25).plot(type="conflict")


STUDY = """
study: bayes
model:
  outcome: binary
  prior_control: {prior}
design: {{p_sig_scs: 0.975}}
condition_values: {{n_total: 60, p_control: 0.25, p_treat: [0.25, 0.55]}}
"""


@pytest.mark.parametrize(
    "history",
    [
        "[{events: 23, n: 107}, {events: 12, n: 44}]",
        "{events: [23, 12], sizes: [107, 44]}",
        "earlier.csv",
    ],
)
def test_study_files_take_history(history, tmp_path):
    (tmp_path / "earlier.csv").write_text("Study;Events;N\nA;23;107\nB;12;44\n")
    path = tmp_path / "study.yaml"
    path.write_text(STUDY.format(prior=f"{{history: {history}, tau_scale: 0.5, robustify: 0.1}}"))
    path.write_text(load_study(path).resolved(tmp_path))
    expected = rb.prior_from_history(events=[23, 12], sizes=[107, 44], tau_scale=0.5).robustify(0.1)
    assert load_study(path).built.conditions.design.model.prior_control == expected


def test_study_files_take_a_mixture():
    parts = (
        "[{weight: 0.8, distribution: beta, a: 12, b: 36}, {weight: 0.2, distribution: uniform}]"
    )
    assert (
        study_from_text(STUDY.format(prior=parts)).built.conditions.design.model.prior_control.ess()
        == ROBUST.ess()
    )
