"""The predictive probability against brute force that shares no code with the package."""

from itertools import product
from math import comb

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from trials import from_counts

import rctbayes as rb


def second_is_higher(a0, b0, a1, b1):
    """For Beta variables with whole parameters, by the classical finite sum."""
    i = np.arange(a1)
    logs = special.betaln(a0 + i, b0 + b1) - special.betaln(1 + i, b1) - special.betaln(a0, b0)
    return np.sum(np.exp(logs) / (b1 + i))


@pytest.mark.parametrize(
    ("settings", "options", "splits"),
    [
        ({}, {}, {k: stats.binom.pmf(k, 15, 0.5) for k in range(16)}),
        ({}, {"p_alloc": [0.25, 0.75]}, {k: stats.binom.pmf(k, 15, 0.75) for k in range(16)}),
        ({"randomization": "block"}, {}, {9: 1}),
        (
            {"adaptive": True, "interim_function": rb.interim_rar(0.7, 0.7)},
            {},
            {k: stats.binom.pmf(k, 15, 0.7) for k in range(16)},
        ),
    ],
)
def test_binary_matches_every_ending(settings, options, splits):
    model = rb.build_model_binary(prior_control=(2, 6))
    design = rb.build_design(model, p_sig_scs=[0.999, 0.95], analysis_at=[25], **settings)
    a = rb.analyze(design, from_counts([4, 6], [14, 11]), n_total=40, control="A", **options)
    expected = 0
    for m1, chance in splits.items():
        m0 = 15 - m1
        for y0, y1 in product(range(m0 + 1), range(m1 + 1)):
            after = (6 + y0, 16 + m0 - y0, 7 + y1, 6 + m1 - y1)
            ways = comb(m0, y0) * comb(m1, y1) * special.beta(*after[:2]) * special.beta(*after[2:])
            weight = chance * ways / special.beta(6, 16) / special.beta(7, 6)
            expected += weight * (second_is_higher(*after) >= 0.95)
    assert_allclose(a.pr_predictive, expected, atol=1e-7)
    assert a.pr_predictive_se == 0 and 0.2 < expected < 0.8


def assert_agrees(a, won):
    assert 0.1 < won.mean() < 0.9
    assert abs(a.pr_predictive - won.mean()) < 4 * np.hypot(stats.sem(won), a.pr_predictive_se)


def test_a_large_binary_trial_is_simulated():
    design = rb.build_design(rb.build_model_binary(), p_sig_scs=rb.boundary_spending("pocock"))
    a = rb.analyze(design, from_counts([3000, 3120], [10_000] * 2), n_total=40_000, control="A")
    rng = np.random.default_rng(1)
    m = rng.multinomial(20_000, [0.5, 0.5], 200_000)
    y = np.array([3000, 3120]) + rng.binomial(m, rng.beta([3001, 3121], [7001, 6881], m.shape))
    # With 6,000 events an arm the posterior is normal, to far within the Monte Carlo error.
    mean, variance = stats.beta(1 + y, 10_001 + m - y).stats()
    z = np.diff(mean)[:, 0] / np.sqrt(variance.sum(axis=1))
    assert_agrees(a, z >= rb.gsd.build_design(timing=[0.5, 1], efficacy="pocock").efficacy_z[1])
    assert a.pr_predictive_se > 0


@pytest.mark.parametrize(("control", "treated"), [(3, 2), (1000, 975)])
def test_counts_match_simulated_participants(control, treated):
    data = pd.DataFrame({"arm": list("AB") * 12, "outcome": [control, treated] * 12})
    design = rb.build_design(rb.build_model_count(), direction="less")
    a = rb.analyze(design, data, n_total=44, control="A")
    rng, trials = np.random.default_rng(1), 100_000
    shape, arm = 0.5 + 12 * np.array([control, treated]), rng.integers(2, size=(trials, 20))
    y = rng.poisson(np.take_along_axis(rng.gamma(shape, 1 / 12.01, (trials, 2)), arm, axis=1))
    (a0, b0), (a1, b1) = (
        (shape[k] + (y * (arm == k)).sum(axis=1), 12.01 + (arm == k).sum(axis=1)) for k in (0, 1)
    )
    assert_agrees(a, stats.f.cdf(a0 * b1 / (a1 * b0), 2 * a1, 2 * a0) >= 0.975)


def least_squares(design, y):
    """Estimates, the inverse of X'X, and the residual variance, for a stack of trials."""
    inverse = np.linalg.inv(design.mT @ design)
    estimates = (inverse @ design.mT @ y[..., None])[..., 0]
    residuals = y - (design @ estimates[..., None])[..., 0]
    return estimates, inverse, (residuals**2).sum(axis=-1) / np.subtract(*design.shape[-2:])


@pytest.mark.parametrize(
    ("adjusted", "prior"), [(True, None), (False, None), (True, stats.norm(0, 6))]
)
def test_ancova_matches_simulated_participants(adjusted, prior):
    rng, trials, n, m = np.random.default_rng(1), 40_000, 12, 14
    arm = np.arange(n) % 2
    x = rng.normal(50 + 4 * arm, 8)
    y = 100 + 4 * arm + 0.5 * x * adjusted + rng.normal(0, 5, n)
    design = rb.build_design(rb.build_model_ancova(prior_effect=prior), thresholds_success=1)
    data = pd.DataFrame({"arm": arm, "outcome": y, "x": x})
    a = rb.analyze(design, data, n_total=n + m, control=0, covariate="x" if adjusted else None)

    past = np.column_stack([arm, np.ones(n), x][: 2 + adjusted])
    (estimates, inverse, variance), k = least_squares(past, y), 2 + adjusted
    sigma = np.sqrt(variance * (n - k) / rng.chisquare(n - k, (trials, 1)))
    true = estimates + sigma * rng.multivariate_normal(np.zeros(k), inverse, trials)
    if prior is not None:  # rejection sampling turns the flat posterior into this prior's
        kept = rng.random(trials) < prior.pdf(true[:, 0]) / prior.pdf(0)
        true, sigma, trials = true[kept], sigma[kept], kept.sum()
    shape = (trials, m)
    columns = [
        rng.integers(2, size=shape),
        np.ones(shape),
        rng.normal(x.mean(), x.std(ddof=1), shape),
    ]
    future = np.stack(columns[:k], axis=-1)
    outcomes = (future @ true[..., None])[..., 0] + sigma * rng.normal(size=shape)
    everyone = np.concatenate([np.tile(past, (trials, 1, 1)), future], axis=1)
    estimates, inverse, variance = least_squares(
        everyone, np.hstack([np.tile(y, (trials, 1)), outcomes])
    )
    effect, error, df = estimates[:, :1], np.sqrt(variance * inverse[:, 0, 0])[:, None], n + m - k
    if prior is None:
        chance = stats.t.sf(1, df, effect, error)[:, 0]
    else:
        grid = 1 + (np.arange(-120, 140) + 0.5) / 5
        density = (1 + ((grid - effect) / error) ** 2 / df) ** (-(df + 1) / 2) * prior.pdf(grid)
        chance = density[:, grid > 1].sum(axis=1) / density.sum(axis=1)
    assert_agrees(a, chance >= 0.975)


def test_the_same_data_give_the_same_answer_unless_the_seed_changes():
    model = rb.build_model_ancova(prior_effect=stats.norm(0, 1))
    data, design = model.simulate(n_total=40, b_arms_treat=0.4, seed=1), rb.build_design(model)
    first, again, other = (
        rb.analyze(design, data, n_total=80, control="control", **options)
        for options in ({}, {}, {"seed": 7})
    )
    assert first.pr_predictive == again.pr_predictive != other.pr_predictive
    assert abs(first.pr_predictive - other.pr_predictive) < 4 * 2**0.5 * first.pr_predictive_se
