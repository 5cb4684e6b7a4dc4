"""The ANCOVA posterior against least squares on participants, and against SciPy's quadrature."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

import rctbayes as rb
from rctbayes.bayes.exact.student import _by_wedges, bivariate_t_cdf, t_cdf
from rctbayes.bayes.protocol import Batch
from rctbayes.core.montecarlo import Streams

EFFECT = "b_arms_treat"


def participants(sizes, effects, seed=1, imbalance=0.0):
    rng, arm = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    x = rng.normal(size=len(arm)) + imbalance * arm
    return arm, 5 + np.array([0, *effects])[arm] + 0.6 * x + rng.normal(size=len(arm)), x


def least_squares(arm, y, x=None):
    """The estimated effects, their covariance matrix and the degrees of freedom."""
    treated = [arm == k for k in range(1, arm.max() + 1)]
    design = np.column_stack([*treated, np.ones(len(y)), *([] if x is None else [x])])
    estimates, (rss,), *_ = np.linalg.lstsq(design, y)
    df, k = len(y) - design.shape[1], len(treated)
    return estimates[:k], (rss / df * np.linalg.inv(design.T @ design))[:k, :k], df


def test_the_fast_t_distribution_matches_scipy():
    df, t = np.meshgrid([1, 2, 29, 30, 31, 60, 500, 1e7], [-1e9, *np.linspace(-9, 9, 181), 1e200])
    assert_allclose(t_cdf(df, t), stats.t.cdf(t, df), atol=1e-8, rtol=0)


@given(st.lists(st.integers(2, 60), min_size=2, max_size=5), st.booleans(), st.integers(0, 99))
def test_flat_priors_give_least_squares(sizes, adjusted, seed):
    columns = participants([sizes[0] + 2, *sizes[1:]], [0.3] * (len(sizes) - 1), seed, 0.5)
    columns, model = columns[: 2 + adjusted], rb.build_model_ancova(n_arms=len(sizes))
    posterior = model.posterior(model.observe(*columns))
    estimates, covariance, df = least_squares(*columns)
    for k, name in enumerate(model.parameters):
        exact = stats.t(df, estimates[k], np.sqrt(covariance[k, k]))
        assert_allclose(posterior.cdf(name, 0.1), exact.cdf(0.1), atol=1e-8)
        assert_allclose(posterior.moments(name), [[exact.mean()], [exact.std()]])
        assert_allclose(posterior.quantile(name, 0.975), exact.ppf(0.975))


@given(st.integers(-100, 100), st.floats(-1e6, 1e6), st.floats(-1e6, 1e6))
def test_decisions_do_not_depend_on_units(power, origin, origin_x):
    model, (arm, y, x) = rb.build_model_ancova(), participants([20, 20], [0.5])
    unit = 10.0**power
    plain = model.posterior(model.observe(arm, y, x)).cdf(EFFECT, 0.1)
    scaled = model.observe(arm, (y + origin) * unit, (x + origin_x) / unit)
    assert_allclose(model.posterior(scaled).cdf(EFFECT, 0.1 * unit), plain, atol=1e-8)


def all_positive(mean, shape, df):
    """P(every element > 0) for a multivariate t, by SciPy's quasi-Monte Carlo integrator."""
    return stats.multivariate_t(shape=shape, df=df, seed=1).cdf(mean, maxpts=40_000)


@pytest.mark.parametrize("imbalance", [0, 1.5])
@pytest.mark.parametrize(
    "sizes", [[2, 2, 1], [40, 25, 60], [2, 1, 2, 2], [200, 5, 30, 30], [12] * 6]
)
def test_joint_and_best_arm_match_the_multivariate_t(sizes, imbalance):
    k, model = len(sizes) - 1, rb.build_model_ancova(n_arms=len(sizes))
    columns = participants(sizes, np.linspace(0.2, 0.6, k), imbalance=imbalance)
    posterior, x = model.posterior(model.observe(*columns)), np.linspace(-0.2, 0.4, k)
    mean, shape, df = least_squares(*columns)
    for sign in (1, -1):
        found = posterior.joint(model.parameters, x, above=sign > 0)
        assert_allclose(found, all_positive(sign * (mean - x), shape, df), atol=5e-4)
    arms, best = np.vstack([np.zeros(k), np.eye(k)]), []
    for j in range(k + 1):
        gaps = arms[j] - np.delete(arms, j, axis=0)
        best.append(all_positive(gaps @ mean, gaps @ shape @ gaps.T, df))
    found = posterior.prob_best(np.ones((1, k + 1), dtype=bool), highest=True)
    assert_allclose(found[0], best, atol=5e-4)


PRIORS = {
    "sceptical": [(1, stats.norm(0, 0.2))],
    "needle": [(1, stats.norm(0.1, 1e-4))],
    "vague": [(1, stats.norm(0, 1e4))],
    "far away": [(1, stats.norm(-6, 0.3))],
    "heavy": [(1, stats.cauchy(0, 0.05))],
    "cusp": [(1, stats.laplace(0.1, 0.1))],
    "edges": [(1, stats.uniform(-0.1, 0.35))],
    "one-sided": [(1, stats.halfnorm(0, 0.5))],
    "infinite density": [(1, stats.gamma(0.5, scale=0.4))],
    "spike and slab": [(0.9, stats.norm(0, 0.002)), (0.1, stats.t(3, 0, 2))],
}


@pytest.mark.filterwarnings("ignore:`prior_effect`")
@pytest.mark.parametrize("size", [3, 50, 5000])
@pytest.mark.parametrize("case", PRIORS)
def test_informative_priors_match_quadrature(case, size):
    mixture, columns = PRIORS[case], participants([size, size], [0.4])
    model = rb.build_model_ancova(prior_effect=mixture)
    posterior = model.posterior(model.observe(*columns))
    (estimate,), ((variance,),), df = least_squares(*columns)
    (mean,), (sd,) = posterior.moments(EFFECT)
    (median,), x = posterior.quantile(EFFECT, 0.5), [0, mean - 2 * sd, mean + 3 * sd]

    # Tanh-sinh quadrature of likelihood times prior, cut wherever either has a feature.
    likelihood = stats.t(df, estimate, np.sqrt(variance))
    levels = [0, 1e-9, 1e-3, 0.2, 0.5, 0.8, 1 - 1e-3, 1 - 1e-9, 1]
    features = [part.ppf(levels) for part in (likelihood, *(part for _, part in mixture))]
    cuts = np.unique(np.concatenate([*features, x, [median]]))

    def integrand(theta, power):
        log = likelihood.logpdf(theta) - likelihood.logpdf(median)
        with np.errstate(all="ignore"):
            return (
                sum(w * np.exp(log + p.logpdf(theta)) for w, p in mixture) * (theta - mean) ** power
            )

    pieces = integrate.tanhsinh(
        integrand, cuts[:-1], cuts[1:], args=(np.arange(3)[:, None],), maxlevel=7, rtol=1e-9
    ).integral
    mass, first, second = pieces / pieces[0].sum()
    for at in x:
        assert_allclose(posterior.cdf(EFFECT, at), mass[cuts[1:] <= at].sum(), atol=1e-5, rtol=0)
    assert_allclose(mass[cuts[1:] <= median].sum(), 0.5, atol=1e-5)
    assert_allclose([first.sum() / sd, np.sqrt(second.sum()) / sd], [0, 1], atol=1e-4)


def test_an_empty_arm_leaves_a_proper_prior_unchanged():
    prior, (arm, y, x) = stats.norm(0.2, 0.3), participants([10, 0], [0])
    model = rb.build_model_ancova(prior_effect=prior)
    posterior = model.posterior(model.observe(arm, y, x))
    assert_allclose(posterior.cdf(EFFECT, 0), prior.cdf(0), atol=1e-6)
    assert_allclose(posterior.moments(EFFECT), [[0.2], [0.3]], rtol=1e-5)


def test_a_perfect_fit_has_no_posterior():
    model, (arm, _, x) = rb.build_model_ancova(), participants([10, 10], [0])
    assert not model.posterior(model.observe(arm, 0.1 + 0.3 * x + arm, x)).valid[0]


def test_the_two_routes_to_a_bivariate_t_agree():
    rng = np.random.default_rng(1)
    (h, gap), rho = rng.normal(0, 2, (2, 20_000)), rng.uniform(0, 0.93, 20_000)
    k, df = h + gap * rng.random(20_000), np.round(10 ** rng.uniform(1.1, 4.5, 20_000))
    assert_allclose(bivariate_t_cdf(h, k, rho, df), _by_wedges(h, k, rho, df), atol=2e-7, rtol=0)


@pytest.mark.parametrize("size", [6, 12, 40, 2000])
def test_normal_priors_agree_with_the_same_priors_under_another_name(size):
    parts = [(0.7, 0, 0.1), (0.3, 0.5, 0.6)]
    spread = {"b_arms_treat": np.linspace(-3, 3, 200) ** 3}
    for chosen in (parts, [(1, 0.1, 0.2)]):
        models = [
            rb.build_model_ancova(prior_effect=[(w, family(m, s)) for w, m, s in chosen])
            for family in (stats.norm, lambda m, s: stats.gennorm(2, m, s * 2**0.5))
        ]
        counts = np.full((200, 2), size)
        data = models[0].draw(Batch(counts, counts * 0.0, models[0].defaults, Streams(1), spread))
        normal, general = (model.posterior(data) for model in models)
        mean, sd = general.moments(EFFECT)
        assert_allclose(normal.moments(EFFECT) / sd, [mean / sd, sd / sd], atol=1e-5, rtol=0)
        for x in (0, mean - 2 * sd, mean + 0.5 * sd):
            assert_allclose(normal.cdf(EFFECT, x), general.cdf(EFFECT, x), atol=1e-6, rtol=0)
