"""Beta and Gamma posteriors against SciPy's quadrature, and against posterior draws."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import rctbayes as rb
from rctbayes.bayes.exact.counts import multinomial
from rctbayes.bayes.protocol import Batch
from rctbayes.core.montecarlo import Streams

# Cutting the range of probability near its ends lets the integrator see a far tail.
CUTS = np.array([0, 1e-9, 1e-6, 1e-4, 1e-2, 0.2, 0.5])
CUTS = np.unique([CUTS, 1 - CUTS])
SCALES = {"risk_diff": lambda p: p, "log_risk_ratio": np.log, "log_odds_ratio": special.logit}
BACK = {"risk_diff": lambda x: x, "log_risk_ratio": np.exp, "log_odds_ratio": special.expit}


def fit(model, n, events):
    return model.posterior({"n": np.array([n]), "total": np.array([events])})


def shapes(model, n, events):
    return model.priors[:, 0] + events, model.priors[:, 1] + np.subtract(n, events)


def average(f):
    """The mean of f(u) for uniform u. With u an arm's quantile, no density is needed."""
    return integrate.quad(f, 0, 1, points=CUTS[1:-1], epsabs=1e-8, limit=200, full_output=1)[0]


def beta_below(a, b, kind, x):
    """P(each treatment arm's effect < its x)."""

    def given_control(u):
        with np.errstate(divide="ignore"):
            limits = BACK[kind](SCALES[kind](special.betaincinv(a[0], b[0], u)) + x)
        return np.prod(special.betainc(a[1:], b[1:], np.clip(limits, 0, 1)))

    return average(given_control)


BINARY = {
    "ordinary": ((1, 1), (1, 1), [307, 295], [52, 27]),
    "no events": ((1, 1), (1, 1), [40, 45], [0, 0]),
    "none against all": ((1, 1), (1, 1), [6, 5], [0, 5]),
    "empty arm": ((1, 1), (1, 1), [12, 0], [3, 0]),
    "rare": ((1, 1), (1, 1), [50_000, 50_000], [9, 1]),
    "huge": ((1, 1), (1, 1), [5_000_000, 4_000_000], [1_500_000, 1_198_000]),
    "nearly all": ((1, 1), (1, 1), [2000, 30], [1997, 30]),
    "Jeffreys, no events": ((0.5, 0.5), (0.5, 0.5), [25, 20], [0, 0]),
    "Jeffreys, one arm full": ((0.5, 0.5), (0.5, 0.5), [25, 8], [20, 8]),
    "spiked prior": ((0.05, 0.05), (0.05, 0.05), [30, 30], [2, 0]),
    "historical control": ((3000.5, 17_000), (1, 1), [10, 10], [1, 3]),
    "prior in conflict": ((90, 10), (1.5, 30), [100, 100], [5, 60]),
}


@pytest.mark.parametrize("kind", SCALES)
@pytest.mark.parametrize("case", BINARY)
def test_binary_tails_match_quadrature(case, kind):
    control, treat, n, events = BINARY[case]
    model = rb.build_model_binary(prior_control=control, prior_treat=treat)
    posterior, (a, b) = fit(model, n, events), shapes(model, n, events)
    (mean,), (sd,) = posterior.moments(kind)
    for x in (0, -0.05, *(mean + sd * np.array([-4, -2, 0.3, 3]))):
        assert_allclose(posterior.cdf(kind, x), beta_below(a, b, kind, x), atol=1e-5, rtol=0)


@pytest.mark.parametrize("kind", SCALES)
@pytest.mark.parametrize("case", ["ordinary", "no events", "historical control"])
def test_binary_moments_and_quantiles_match_quadrature(case, kind):
    control, treat, n, events = BINARY[case]
    model = rb.build_model_binary(prior_control=control, prior_treat=treat)
    posterior, (a, b) = fit(model, n, events), shapes(model, n, events)

    def moment(k, power):
        return average(lambda u: SCALES[kind](special.betaincinv(a[k], b[k], u)) ** power)

    first, second = (np.array([moment(k, power) for k in (0, 1)]) for power in (1, 2))
    expected = [first[1] - first[0]], [np.sqrt(np.sum(second - first**2))]
    assert_allclose(posterior.moments(kind), expected, rtol=1e-6)
    for q in (0.025, 0.5, 0.999):
        assert_allclose(beta_below(a, b, kind, posterior.quantile(kind, q)), q, atol=1e-5)


arm = st.tuples(st.integers(0, 400), st.floats(0, 1)).map(lambda v: (v[0], round(v[0] * v[1] ** 2)))
prior = st.tuples(*[st.sampled_from([0.3, 0.5, 1, 1, 2, 7.5, 60])] * 2)


@given(st.lists(arm, min_size=2, max_size=5), prior, st.sampled_from(list(SCALES)), st.data())
def test_binary_joint_matches_quadrature(arms, prior, kind, data):
    n, events = zip(*arms, strict=True)
    model = rb.build_model_binary(n_arms=len(arms), prior_control=prior)
    names = [name for name in model.parameters if name.startswith(kind)]
    x = np.array([data.draw(st.sampled_from([0, 0, 0.1, -0.03, 0.5])) for _ in names])
    expected = beta_below(*shapes(model, n, events), kind, x)
    found = fit(model, n, events).joint(names, x, above=False)
    assert_allclose(found, expected, atol=1e-5 if len(names) == 1 else 1e-4)


@given(st.lists(arm, min_size=2, max_size=6), prior)
def test_binary_best_arm_matches_quadrature(arms, prior):
    n, events = zip(*arms, strict=True)
    model = rb.build_model_binary(n_arms=len(arms), prior_control=prior, prior_treat=prior)
    (a, b), active = shapes(model, n, events), np.ones((1, len(arms)), dtype=bool)
    for highest in (True, False):
        pair = (a, b) if highest else (b, a)
        expected = [
            beta_below(*np.roll(pair, -k, axis=1), "risk_diff", 0) for k in range(len(arms))
        ]
        found = fit(model, n, events).prob_best(active, highest=highest)
        assert_allclose(found[0], expected, atol=1e-5)


@given(arm, arm, st.floats(-0.5, 0.5))
def test_swapping_arms_or_outcomes_mirrors_the_effect(control, treat, x):
    model, (n, events) = rb.build_model_binary(), np.transpose([control, treat])
    for kind in model.parameters:
        below = fit(model, n, events).cdf(kind, x)
        assert_allclose(fit(model, n[::-1], events[::-1]).cdf(kind, -x), 1 - below, atol=1e-5)
        if kind != "log_risk_ratio":
            assert_allclose(fit(model, n, n - events).cdf(kind, -x), 1 - below, atol=1e-5)


@pytest.mark.parametrize("above", [True, False])
def test_claims_of_different_kinds_match_posterior_draws(above):
    model, n, events = rb.build_model_binary(n_arms=3), [40, 35, 50], [12, 9, 17]
    p = np.random.default_rng(1).beta(*shapes(model, n, events), (1_000_000, 3)).T
    effects = [p[1] - p[0], np.log(p[1] / p[0]), special.logit(p[2]) - special.logit(p[0])]
    names, x = ["risk_diff_1", "log_risk_ratio_1", "log_odds_ratio_2"], [-0.05, -0.17, 0.2]
    met = (np.greater if above else np.less)(effects, np.array(x)[:, None]).all(axis=0)
    found = fit(model, n, events).joint(names, x, above=above)
    assert_allclose(found, met.mean(), atol=4 * met.std() / 1000)


def gamma_below(a, b, x):
    def given_control(u):
        limits = special.gammaincinv(a[0], u) / b[0] * np.exp(x)
        return np.prod(special.gammainc(a[1:], limits * b[1:]))

    return average(given_control)


COUNT = {
    "ordinary": ((0.5, 0.01), [60, 60, 55], [90, 61, 70]),
    "no events": ((0.5, 0.01), [30, 20, 10], [0, 0, 0]),
    "empty arm": ((0.5, 0.01), [30, 0, 30], [4, 0, 1]),
    "huge": ((0.5, 0.01), [3_000_000] * 3, [600_000_000, 600_030_000, 599_990_000]),
    "spiked prior": ((0.05, 0.001), [30, 30, 30], [0, 3, 0]),
    "historical control": ((5000, 2500), [5, 5, 5], [3, 14, 9]),
}


@pytest.mark.parametrize("case", COUNT)
def test_count_posteriors_match_quadrature(case):
    control, n, events = COUNT[case]
    model, name = rb.build_model_count(n_arms=3, prior_control=control), "log_rate_ratio_1"
    posterior, a, b = fit(model, n, events), model.priors[:, 0] + events, model.priors[:, 1] + n
    (mean,), (sd,) = posterior.moments(name)
    assert_allclose(mean, np.diff(special.digamma(a) - np.log(b))[0])
    assert_allclose(sd**2, special.polygamma(1, a[:2]).sum())
    for x in (0, *(mean + sd * np.array([-4, -2, 0.3, 3]))):
        assert_allclose(posterior.cdf(name, x), gamma_below(a[:2], b[:2], x), atol=1e-5, rtol=0)
        found = posterior.joint(model.parameters, [x, 0], above=False)
        assert_allclose(found, gamma_below(a, b, np.array([x, 0])), atol=1e-4)
    best = [gamma_below(np.roll(a, -k), np.roll(b, -k), 0) for k in range(3)]
    assert_allclose(posterior.prob_best(np.ones((1, 3), bool), highest=True)[0], best, atol=1e-5)


@pytest.mark.filterwarnings("ignore:`prior_")
@pytest.mark.parametrize("build", [rb.build_model_binary, rb.build_model_count])
@pytest.mark.parametrize("prior", [(1e-6, 1e-6), (1e-3, 1e-3), (1e8, 1e8), (1e-6, 1e8)])
def test_identical_arms_tie_at_the_limits_of_the_priors(build, prior):
    model = build(n_arms=3, prior_control=prior, prior_treat=prior)
    posterior = fit(model, [20] * 3, [0] * 3)
    assert_allclose([posterior.cdf(name, 0) for name in model.parameters], 0.5, atol=1e-5)
    assert_allclose(posterior.prob_best(np.ones((1, 3), bool), highest=False), 1 / 3, atol=1e-5)


def test_the_shortcut_for_coverage_agrees_with_the_distribution_function():
    rng, model = np.random.default_rng(1), rb.build_model_binary()
    n = np.round(10 ** rng.uniform(0, 3.5, (3000, 2))).astype(int)
    posterior = model.posterior({"n": n, "total": rng.binomial(n, rng.random(n.shape) ** 3)})
    for kind in model.parameters:
        mean, sd = posterior.moments(kind)
        truth = mean + sd * rng.uniform(1.2, 2.8, 3000) * rng.choice([-1, 1], 3000)
        expected = np.abs(posterior.cdf(kind, truth) - 0.5) <= 0.475
        assert (posterior.covers(kind, truth) == expected).all()


@pytest.mark.parametrize("build", [rb.build_model_binary, rb.build_model_count])
@pytest.mark.parametrize("prior", [(1, 1), (0.5, 0.5), (1.2, 7)])
def test_the_ranges_that_settle_decisions_hold_their_quantiles(build, prior):
    rng, model = np.random.default_rng(1), build(prior_control=prior, prior_treat=prior)
    n = np.round(10 ** rng.uniform(-1, 3.5, (300, 2))).astype(int)
    posterior = model.posterior({"n": n, "total": rng.binomial(n, rng.beta(0.3, 0.3, n.shape))})
    for kind in model.parameters:
        for q in special.ndtr([-4.5, -1.96, -1, 0, 1, 1.4, 3, 4.5]):
            low, high = (posterior.cdf(kind, x) for x in posterior._quantile_range(kind, q))
            assert np.isfinite(low).any() and not ((low >= q) | (high <= q)).any()


@pytest.mark.parametrize("prior", [(1, 1), (0.5, 0.5), (0.02, 0.3), (3.000001, 11.7)])
def test_the_sum_for_two_risks_agrees_with_quadrature_for_any_prior(prior):
    rng, model = np.random.default_rng(2), rb.build_model_binary(prior_control=prior)
    n = np.round(10 ** rng.uniform(-1, 4, (600, 2))).astype(int)
    data = {"n": n, "total": rng.binomial(n, rng.beta(0.3, 0.3, (600, 1)))}
    for each in (model, rb.build_model_binary(prior_control=prior, prior_treat=prior)):
        summed, integrated = (each.posterior(data).cdf("log_odds_ratio", x) for x in (0, 1e-13))
        assert_allclose(summed, integrated, atol=1e-6, rtol=0)


@pytest.mark.parametrize("risk", [0, 0.004, 0.3, 0.5, 0.93, 1])
def test_drawn_events_are_binomial_in_small_and_large_batches(risk):
    sizes, trials = np.array([0, 1, 31, 32, 200, 511, 512, 3000]), 20_000
    counts = np.column_stack([np.repeat(sizes, trials)] * 2)
    values = {"p_control": risk, "p_treat": risk}
    drawn = rb.build_model_binary().draw(Batch(counts, counts * 0.0, values, Streams(1)))
    for n, events in zip(sizes, drawn["total"].reshape(len(sizes), -1), strict=True):
        seen = np.bincount(events, minlength=n + 1).cumsum() / len(events)
        # Kolmogorov's limit, passed by chance once in 20,000 tests.
        assert (
            abs(seen - stats.binom.cdf(np.arange(n + 1), n, risk)).max() < 2.3 / len(events) ** 0.5
        )


@pytest.mark.parametrize("size", [7, 900])
def test_arms_are_multinomial_whether_or_not_trials_share_their_allocation(size):
    common, other, trials = (0.2, 0, 0.5, 0.3, 0), (0, 0.7, 0.3, 0, 0), 20_000
    p_alloc = np.array([common, other] * trials)
    drawn = multinomial(Streams(1), size, p_alloc, common)
    assert (drawn.sum(axis=1) == size).all()
    assert (multinomial(Streams(1), size, p_alloc[:1], common) == drawn[:1]).all()
    for own, shares in ((drawn[::2], np.array(common)), (drawn[1::2], np.array(other))):
        variance = size * shares * (1 - shares)
        assert (abs(own.mean(axis=0) - size * shares) <= 4 * np.sqrt(variance / trials)).all()
        assert_allclose(own.var(axis=0), variance, rtol=4 * np.sqrt(2 / trials))
