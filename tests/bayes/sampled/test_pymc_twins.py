"""The twins against the exact engine and against quadrature, on the same data sets.

A sampled probability p has a standard error near sqrt(p (1 - p) / ESS). Each comparison allows
4.5 of them, since several hundred are made.
"""

import numpy as np
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from results import assert_same_result
from scipy import stats

import rctbayes as rb
from rctbayes.bayes.exact.priors import as_prior, quantiles
from rctbayes.bayes.models import twins
from rctbayes.bayes.models.ancova import build_model_ancova
from rctbayes.bayes.models.binary import build_model_binary
from rctbayes.bayes.models.count import build_model_count
from rctbayes.bayes.models.twins import build_twin
from rctbayes.bayes.protocol import Batch
from rctbayes.bayes.sampled.sampler import quietly
from rctbayes.bayes.sampled.twin_priors import FAMILIES, log_density, unknown
from rctbayes.core.montecarlo import Streams

LIMIT = 4.5
SETTINGS = {"chains": 4, "draws": 1000, "target_accept": 0.9}


def trials(model, counts, **values):
    counts = np.array(counts)
    shares = np.full(counts.shape, 1 / model.n_arms)
    return model.draw(Batch(counts, shares, model.check_values(values), Streams(1)))


def assert_shares_agree(sampled, exact, posterior):
    checks = posterior.diagnostics()
    ess = np.minimum(checks["ess_bulk"], checks["ess_tail"]).reshape(-1, *[1] * (sampled.ndim - 1))
    error = np.sqrt((exact * (1 - exact) + 1 / ess) / ess)
    assert_allclose((sampled - exact) / error, 0, atol=LIMIT)


def assert_backends_agree(model, data):
    exact, sampled = model.posterior(data), build_twin(model, SETTINGS).posterior(data)
    assert sampled.valid.all() and np.all(sampled.diagnostics()["rhat"] < 1.05)
    for name in model.parameters:
        for level in (0.025, 0.5, 0.975):
            assert_shares_agree(sampled.cdf(name, exact.quantile(name, level)), level, sampled)
    targets, zeros = model.default_targets, [0.0] * (model.n_arms - 1)
    joint = (each.joint(targets, zeros, above=True) for each in (sampled, exact))
    assert_shares_agree(*joint, sampled)
    active = np.ones(data["n"].shape, dtype=bool)
    active[0, 0] = False
    for highest in (True, False):
        best = (each.prob_best(active, highest=highest) for each in (sampled, exact))
        assert_shares_agree(*best, sampled)


@pytest.mark.parametrize(("intercept", "unit"), [(0, 1), (5e6, 3e4), (0, 1e-6)])
@pytest.mark.slow
def test_ancova_in_any_unit(intercept, unit):
    model = build_model_ancova()
    values = {"b_arms_treat": 0.3 * unit, "b_covariate": 0.5 * unit, "sigma": unit}
    data = trials(model, [[5, 6], [20, 60], [10_000, 10_000]], intercept=intercept, **values)
    assert_backends_agree(model, data)


@pytest.mark.slow
def test_ancova_without_a_covariate():
    model, rng = build_model_ancova(), np.random.default_rng(1)
    assert_backends_agree(model, model.observe(np.arange(14) % 2, rng.normal(size=14)))


def test_no_posterior_is_not_a_failed_fit():
    model = build_model_ancova()
    data = trials(model, [[0, 9], [9, 0], [1, 1], [2, 1], [8, 8]], b_arms_treat=0.3)
    sampled = build_twin(model).posterior(data)
    assert_array_equal(sampled.valid, model.posterior(data).valid)
    assert sampled.valid.tolist() == [False] * 4 + [True]
    assert not any(sampled.diagnostics()["error"])
    assert np.isnan(sampled.cdf("b_arms_treat", 0)[:4]).all()


def test_a_spike_that_the_sampler_could_miss_fails_the_fit():
    model = build_model_ancova(prior_effect=[(0.5, stats.norm(0, 0.005)), (0.5, stats.t(4, 0.2))])
    sampled = build_twin(model).posterior(trials(model, [[50, 50]], b_arms_treat=0.45))
    assert not sampled.valid[0] and "could miss it" in sampled.diagnostics()["error"][0]


@pytest.mark.slow
def test_both_backends_analyse_the_same_trials():
    design = rb.build_design(build_model_ancova(), p_sig_ftl=0.8, analysis_at=[0.5, 0.75])
    conditions = rb.build_conditions(design, {"b_arms_treat": [0.3]}, {"n_total": 60})
    exact, sampled = (
        rb.power_analysis(conditions, 12, seed=1, backend=backend, verbose=False).results_raw
        for backend in ("exact", "pymc")
    )
    p, ess = exact["pr_scs"], sampled[["ess_bulk", "ess_tail"]].min(axis=1)
    assert_allclose((sampled["pr_scs"] - p) / np.sqrt((p * (1 - p) + 1 / ess) / ess), 0, atol=LIMIT)
    assert_allclose((sampled["mean"] - exact["mean"]) / exact["sd"] * np.sqrt(ess), 0, atol=LIMIT)


@pytest.mark.slow
def test_thompson_sampling_through_a_twin_is_saved_whole(tmp_path):
    rule = rb.interim_thompson()
    model = build_model_binary(n_arms=3)
    design = rb.build_design(model, analysis_at=[0.5], interim_function=rule, adaptive=True)
    values = {"n_total": 240, "p_control": 0.1, "p_treat": [0.1, 0.9]}
    conditions = rb.build_conditions(design, static_values=values)
    result = rb.power_analysis(conditions, 3, seed=1, backend="pymc", verbose=False)
    assert result.results_arms["prop_best"].tolist() == [0, 0, 1]
    result.save(tmp_path / "result.zip")
    assert_same_result(rb.load(tmp_path / "result.zip"), result)


@pytest.mark.slow
def test_binary_with_three_arms_a_historical_control_and_no_events():
    model = build_model_binary(n_arms=3, prior_control=(6, 24), prior_treat=[(1, 1), (0.5, 0.5)])
    n = np.array([[40, 40, 40], [30, 30, 30], [5000, 5000, 0]])
    total = np.array([[12, 8, 5], [0, 0, 30], [1000, 950, 0]])
    assert_backends_agree(model, {"n": n, "total": total})


@pytest.mark.slow
def test_count_with_no_events():
    n, total = (
        np.array([[40, 40], [30, 30], [5000, 5000]]),
        np.array([[50, 35], [3, 0], [9000, 8900]]),
    )
    assert_backends_agree(build_model_count(), {"n": n, "total": total})


def priors_on_everything():
    priors = {
        "prior_effect": [(0.7, stats.norm(0.1, 0.1)), (0.3, stats.t(4, 0.2, 0.6))],
        "prior_intercept": stats.uniform(-0.2, 1),
        "prior_covariate": stats.truncnorm(-np.inf, 1, 0.1, 0.3),
        "prior_sigma": stats.gamma(12, scale=0.1),
    }
    model = build_model_ancova(n_arms=3, **priors)
    frame = model.simulate(n_total=15, b_arms_treat=[0.3, 0.6], b_covariate=0.3, seed=1)
    arm, x, y = frame["arm"].cat.codes.to_numpy(), frame["covariate"].to_numpy(), frame["outcome"]
    return priors, model, arm, x, y


def test_priors_on_everything_give_the_density_of_the_participants(monkeypatch):
    priors, model, arm, x, y = priors_on_everything()
    asked = []
    monkeypatch.setattr(twins, "sample", lambda filled, *_: asked.append(filled))  # the fit fails
    build_twin(model).posterior(model.observe(arm, y, x))
    with quietly():
        filled = asked[0]
        outputs = [filled.logp(), *filled.replace_rvs_by_values(filled.deterministics)]
        evaluate = filled.compile_fn(outputs, inputs=filled.value_vars, mode="FAST_COMPILE")

    def gap(z):
        (log, *values), step = evaluate({"z": z}), 1e-5
        above, below = (np.hstack(evaluate({"z": z + h})[1:]) for h in (step, -step))
        effects, intercept, slope, sigma = values
        expected = stats.norm.logpdf(y, intercept + np.r_[0, effects][arm] + slope * x, sigma).sum()
        expected += np.log(sum(w * part.pdf(effects) for w, part in priors["prior_effect"])).sum()
        expected += sum(
            p.logpdf(v) for p, v in zip([*priors.values()][1:], values[1:], strict=True)
        )
        return log - expected - np.log(np.abs(above - below)).sum()  # the change of variables

    gaps = [gap(z) for z in np.random.default_rng(1).normal(size=(10, 5))]
    assert_allclose(gaps, gaps[0], rtol=0, atol=1e-6)  # equal but for a constant


@pytest.mark.slow
def test_priors_on_everything_against_importance_sampling():
    # The reference weights draws from the priors by the likelihood of the participants themselves.
    priors, model, arm, x, y = priors_on_everything()
    rng, size = np.random.default_rng(1), 400_000
    narrow, wide = (part.rvs((size, 2), random_state=rng) for _, part in priors["prior_effect"])
    effects = np.c_[np.zeros(size), np.where(rng.random((size, 2)) < 0.7, narrow, wide)]
    intercept, slope, sigma = (p.rvs((size, 1), random_state=rng) for p in [*priors.values()][1:])
    weights = np.exp(
        stats.norm.logpdf(y, intercept + effects[:, arm] + slope * x, sigma).sum(axis=1)
    )
    weights /= weights.sum()
    assert 1 / np.sum(weights**2) > 40_000  # so the reference's own error is small beside ours

    sampled = build_twin(model, SETTINGS).posterior(model.observe(arm, y, x))
    reference = {"b_arms_treat_1": effects[:, 1], "b_arms_treat_2": effects[:, 2]}
    reference |= {"intercept": intercept, "covariate": slope, "sigma": sigma}
    for name, draws in reference.items():
        for level in (0.05, 0.5, 0.95):
            at = np.quantile(draws.ravel(), level, weights=weights, method="inverted_cdf")
            assert_shares_agree(sampled.cdf(name, at), level, sampled)
    best = np.bincount(effects.argmax(axis=1), weights)
    assert_shares_agree(sampled.prob_best(np.ones((1, 3), bool), highest=True), best, sampled)


SHAPES = {
    "t": [3],
    "skewnorm": [-2],
    "truncnorm": [-0.5, 2],
    "gamma": [2.5],
    "chi2": [3],
    "invgamma": [3],
    "lognorm": [0.7],
    "weibull_min": [1.5],
    "beta": [2, 5],
    "triang": [0.3],
}


@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_has_scipys_density_and_a_map_onto_its_range(family):
    frozen = getattr(stats, family)(*SHAPES.get(family, []), loc=0.3, scale=1.7)
    prior, x = as_prior("prior", frozen), quantiles(frozen, [0.001, 0.2, 0.5, 0.9, 0.999])
    mapped = unknown("prior", prior)
    w = mapped._backward(x)
    with quietly():
        assert_allclose(log_density(prior, x).eval(), frozen.logpdf(x), rtol=1e-6, atol=1e-7)
        points = pt.as_tensor(w + np.array([[-1e-6], [0], [1e-6]]))
        value, log_slope = (part.eval() for part in mapped.forward(points))
    assert_allclose(value[1], x)
    slope = np.abs(value[2] - value[0]) / np.exp(log_slope[1])
    assert_allclose(slope, slope[2], rtol=1e-3)


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (stats.gennorm(4), "families"),
        (stats.Normal() ** 3, "families"),
        ([(0.5, stats.norm(0, 1)), (0.5, stats.uniform(0, 1))], "same range"),
        ([(0.5, stats.norm(0, 0.01)), (0.5, stats.norm(0.5, 0.01))], "overlap"),
    ],
)
def test_priors_that_cannot_be_sampled_faithfully_are_refused(prior, message):
    with pytest.raises(ValueError, match=f"prior_effect.*{message}"):
        build_twin(build_model_ancova(n_arms=3, prior_effect=prior))
