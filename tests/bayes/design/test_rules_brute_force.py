"""Cases outside the reference files, against code that shares nothing with the package."""

from functools import cache
from itertools import product

import numpy as np
import pytest
from bayes_cases import conditions, simulate
from numpy.testing import assert_allclose
from scipy import stats

import rctbayes as rb

PARTS = [(0.7, 9, 11), (0.3, 1, 1)]
RISK = (np.arange(4000) + 0.5) / 4000


def updated(events, n):
    """The weights and shapes of control's posterior."""
    weight = np.array([w * stats.betabinom.pmf(events, n, a, b) for w, a, b in PARTS])
    shapes = [(a + events, b + n - events) for _, a, b in PARTS]
    return list(zip(weight / weight.sum(), shapes, strict=True))


@cache
def wins(control, treated, n):
    """With n on control and 2n on treatment, where a lower risk is better."""
    density = sum(w * stats.beta.pdf(RISK, *shape) for w, shape in updated(control, n))
    lower = stats.beta.cdf([RISK, RISK - 0.3], 1 + treated, 1 + 2 * n - treated) @ density / 4000
    return lower[0] >= 0.9 and lower[1] >= 0.5


@pytest.mark.slow
def test_enumeration_of_a_predictive_design_that_borrows_and_has_two_criteria():
    final = np.array([[wins(c, t, 10) for t in range(21)] for c in range(11)])
    expected = np.zeros(3)
    for c, t in product(range(5), range(9)):
        here, later = stats.binom.pmf([c, t], [4, 8], [0.5, 0.2]).prod(), final[c:, t:][:7, :13]
        control = sum(w * stats.betabinom.pmf(range(7), 6, *shape) for w, shape in updated(c, 4))
        if wins(c, t, 4):
            expected += here * np.array([1, 0, 12])
        elif control @ later @ stats.betabinom.pmf(range(13), 12, 1 + t, 9 - t) < 0.2:
            expected += here * np.array([0, 1, 12])
        else:
            power = stats.binom.pmf(range(7), 6, 0.5) @ later @ stats.binom.pmf(range(13), 12, 0.2)
            expected += here * np.array([power, 0, 30])
    prior = rb.prior_mixture([(w, stats.beta(a, b)) for w, a, b in PARTS])
    built = conditions(
        rb.build_model_binary(prior_control=prior),
        {"n_total": 30, "p_control": 0.5, "p_treat": 0.2, "p_alloc": [1 / 3, 2 / 3]},
        direction="less",
        p_sig_scs=0.9,
        extra_success=[(-0.3, 0.5)],
        analysis_at=[12],
        randomization="block",
        interim_function=rb.interim_predictive(0.9, 0.2),
    )
    found = rb.power_analysis(built, method="exact").results_overall
    assert_allclose(found[["pwr_scs", "pwr_ftl", "n_expect"]].iloc[0], expected, atol=1e-9)


def survival_trial(rng):
    """Three arms, ten entries a month, and looks at 50 and 130 events."""
    entry, life = rng.exponential(0.1, 200).cumsum(), rng.exponential(size=200)
    hazard, arm, fate = np.array([0.1, 0.1, 0.055]), rng.choice(3, 200), np.zeros(3, int)
    for events in (50, 130):
        due = entry + life / hazard[arm]
        date = np.sort(due)[events - 1]
        shape = np.bincount(arm[due <= date], minlength=3)
        rate = np.bincount(arm, (np.minimum(due, date) - entry).clip(0), 3)
        a, b = np.array([[20, 1], [200, 10]])
        weight = [0.7, 0.3] * stats.nbinom.pmf(shape[0], a, b / (b + rate[0]))
        for k in (1, 2):
            ratio = np.outer([1, 0.7], (rate[k] + 0.01) / (rate[0] + b))
            below = stats.betaprime.cdf(ratio, shape[k] + 0.5, shape[0] + a) @ weight / weight.sum()
            fate[k] = fate[k] or (1 if min(below - [0.95, 0.5]) >= 0 else 2 * (below[0] <= 0.4))
        if fate[1:].all():
            break
        arm = np.where(entry > date, rng.choice(np.flatnonzero(fate == 0), 200), arm)
    sizes = np.bincount(arm[entry <= date], minlength=3)
    return [date, *(fate[1:] == 1), *(fate[1:] == 2), *sizes]


@pytest.mark.slow
def test_a_survival_trial_that_closes_arms_borrows_and_has_two_criteria():
    rng = np.random.default_rng(1)
    plain = np.array([survival_trial(rng) for _ in range(4000)], dtype=float)
    parts = [(0.7, stats.gamma(20, scale=1 / 200)), (0.3, stats.gamma(1, scale=1 / 10))]
    result = simulate(
        rb.build_model_survival("exponential", n_arms=3, prior_control=rb.prior_mixture(parts)),
        {"n_total": 200, "n_events": 130, "hazard_control": 0.1, "hr": [1, 0.55]}
        | {"enroll_rates": 10},
        n_sims=16_000,
        direction="less",
        p_sig_scs=0.95,
        p_sig_ftl=0.6,
        extra_success=[(np.log(0.7), 0.5)],
        analysis_at=[50],
        adaptive=True,
        interim_function=rb.interim_by_arm(),
    )
    arms = result.results_arms
    found = [*result.results_overall["duration_expect"], *arms["pwr_scs"][1:]]
    found += [*arms["pwr_ftl"][1:], *arms["n_mean"]]
    assert (abs(found - plain.mean(axis=0)) < 4 * 1.25**0.5 * stats.sem(plain)).all()


def test_a_one_arm_count_trial_that_stops_enrolling_while_outcomes_are_awaited():
    """At the look 15 outcomes are known and 10 awaited, of a planned 40. Fewer is better."""
    most = {
        n: np.flatnonzero(stats.gamma.cdf(2, 0.5 + np.arange(200), scale=1 / (n + 0.01)) >= 0.95)[
            -1
        ]
        for n in (25, 40)
    }
    seen = np.arange(200)
    now, end = (stats.nbinom.cdf(most[n] - seen, 0.5 + seen, 15.01 / (n + 0.01)) for n in most)
    halts, futile = now >= 0.8, (now < 0.8) & (end < 0.1)
    chance, (early, late) = (
        stats.poisson.pmf(seen, 15 * 1.6),
        (stats.poisson.cdf(most[n] - seen, (n - 15) * 1.6) for n in most),
    )
    expected = {
        "pwr_scs": chance @ np.where(halts, early, late * ~futile),
        "pwr_ftl": chance @ futile,
        "prop_stop_enrolling": chance @ halts,
        "prop_reversed": chance @ (halts * (1 - early)),
        "n_expect": chance @ np.where(halts | futile, 25, 40),
    }
    found = simulate(
        rb.build_model_count(n_arms=1),
        {"n_total": 40, "rate_treat": 1.6}
        | {"enroll_rates": 1, "enroll_pattern": "fixed", "followup_time": 10},
        n_sims=40_000,
        direction="less",
        thresholds_success=2,
        p_sig_scs=0.95,
        analysis_at=[15],
        interim_function=rb.interim_predictive(0.8, 0.1),
    ).results_overall.iloc[0]
    for name, value in expected.items():
        assert abs(found[name] - value) < 4 * found[f"{name}_se"], name


@pytest.mark.parametrize("n", [0, 7, 400])
def test_the_events_to_come_are_beta_binomial_or_negative_binomial(n):
    data = {"n": np.array([[500, 300]]), "total": np.array([[20, 150]])}
    risks = rb.build_model_binary().future_events(data, 1, n)
    assert_allclose(risks, stats.betabinom.pmf(range(n + 1), n, 151, 151), atol=1e-10)
    rates = rb.build_model_count().future_events(data, 1, n)
    law = stats.nbinom(150.5, 300.01 / (300.01 + n))
    assert_allclose(rates, law.pmf(range(len(rates))), atol=1e-10)


def test_one_normal_arm_shows_the_mean_that_each_look_needs():
    model, values = rb.build_model_normal(sigma=12, n_arms=1), {"n_total": 100, "mean_treat": 136}
    result = simulate(model, values, direction="less", thresholds_success=140, analysis_at=[0.36])
    expected = 140 - stats.norm.ppf(0.975) * 12 / np.array([6, 10])
    assert_allclose(result.results_thresholds["effect_needed"], expected, atol=1e-4)
    assert "Observed mean needed" in repr(result) and "137.65" in repr(result)
