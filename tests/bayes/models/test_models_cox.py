"""Cox posteriors against brute force and against other software."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special, stats

from rctbayes.bayes.exact.cox import CoxPosterior
from rctbayes.bayes.exact.cox_arms import CoxArmsPosterior, CoxArmsPriorPosterior
from rctbayes.bayes.exact.priors import as_prior
from rctbayes.bayes.exact.risk_sets import observed_risk_sets, simulated_risk_sets

PRIORS = {
    "flat": None,
    "sceptical": stats.norm(0, 0.3),
    "heavy tails": stats.t(3, 0, 0.5),
    "bounded": stats.uniform(-1, 1.2),
}


def trials(count, size, ratios, horizon, seed=0):
    rng = np.random.default_rng(seed)
    arm = rng.integers(len(ratios), size=(count, size))
    time = rng.exponential(size=arm.shape) / np.array(ratios)[arm]
    end = rng.uniform(0, horizon, arm.shape)
    return arm, np.minimum(time, end), time < end


def posterior(data, prior=None):
    arms, prior = data["events"].shape[1], prior and as_prior("prior", prior)
    effects = {name: ("log_hr", k) for k, name in enumerate("abc"[: arms - 1], 1)}
    if arms == 2:
        return CoxPosterior(data, prior, effects)
    return CoxArmsPriorPosterior(data, prior, effects) if prior else CoxArmsPosterior(data, effects)


def log_likelihood(arm, time, event, beta):
    log, hazards = 0, np.exp(beta)
    for i in np.flatnonzero(event):
        at_risk = np.bincount(arm[time >= time[i]], minlength=len(beta))
        log = log + beta[arm[i]] - np.log(np.tensordot(at_risk, hazards, 1))
    return log


@pytest.mark.parametrize("prior", PRIORS.values(), ids=PRIORS)
@pytest.mark.parametrize(
    ("size", "ratio", "horizon", "lost"),
    [(600, 0.7, 2, 3e-5), (30, 0.5, 2, 3e-4), (60, 0.15, 50, 5e-3)],
    ids=["large", "small", "huge effect, followed to the end"],
)
def test_two_arms_agree_with_brute_force(prior, size, ratio, horizon, lost):
    block, grid = trials(4, size, [1, ratio], horizon), (np.arange(-6000, 3000) + 0.5) * 0.002
    simulated = posterior(simulated_risk_sets(2, *block), prior)
    for i, trial in enumerate(zip(*block, strict=True)):
        log = log_likelihood(*trial, np.array([0 * grid, grid]))
        mass = special.softmax(log + (prior.logpdf(grid) if prior else 0))
        real = posterior(observed_risk_sets(2, *trial), prior)
        for cell in mass.cumsum().searchsorted([0.005, 0.3, 0.975]):
            x, below = grid[cell] + 0.001, mass[: cell + 1].sum()
            assert_allclose(real.cdf("a", x), below, atol=2e-5)
            assert_allclose(simulated.cdf("a", x)[i], below, atol=lost)
        moments = [mass @ grid, np.sqrt(mass @ (grid - mass @ grid) ** 2)]
        assert_allclose(np.ravel(real.moments("a")), moments, atol=2e-5)


@pytest.mark.parametrize("prior", PRIORS.values(), ids=PRIORS)
@pytest.mark.parametrize("size", [45, 150])
def test_three_arms_agree_with_brute_force(prior, size):
    block, grid = trials(2, size, [1, 0.5, 0.7], 2), (np.arange(-320, 320) + 0.5) * 0.025
    found, (a, b) = posterior(simulated_risk_sets(3, *block), prior), np.meshgrid(grid, grid)
    best = found.prob_best(np.ones((2, 3), bool), highest=False)
    treated = found.prob_best(np.array([[False, True, True]] * 2), highest=True)
    for i, trial in enumerate(zip(*block, strict=True)):
        log = log_likelihood(*trial, np.array([0 * a, a, b]))
        mass = special.softmax(log + (prior.logpdf(a) + prior.logpdf(b) if prior else 0))
        lower = (a < b) + (a == b) / 2
        pairs = [
            (found.cdf("b", -0.3)[i], b < -0.3),
            (found.joint(["a", "b"], [0, -0.1], above=False)[i], (a < 0) & (b < -0.1)),
            (found.joint(["a", "b"], [-0.6, -0.5], above=True)[i], (a > -0.6) & (b > -0.5)),
            (best[i, 0], (a > 0) & (b > 0)),
            (best[i, 1], lower * (a < 0)),
            (treated[i, 2], lower),
        ]
        assert_allclose(*zip(*[(x, (mass * f).sum()) for x, f in pairs], strict=True), atol=1.5e-3)
        mean, sd = (moment[i] for moment in found.moments("a"))
        assert_allclose(mean, (mass * a).sum(), atol=0.01 * sd)


def test_tied_times_agree_with_statsmodels():
    """PHReg(ties="efron") of statsmodels 0.15.0: its fit, and its likelihood summed on a grid."""
    i = np.arange(240)
    time = 1.0 + (i * i * 7 + 3 * i) % 23 + 4 * (i % 2) * (i % 3 == 0)
    found = posterior(observed_risk_sets(2, i % 2, time, i % 5 != 0))
    assert_allclose(found._likelihood[:2, 0], [-0.25810118, 0.14779619], atol=1e-7)
    assert_allclose(np.ravel(found.moments("a")), [-0.2585313, 0.1481915], atol=1e-6)
    assert_allclose(found.cdf("a", 0.0), 0.959641, atol=3e-6)


@pytest.mark.parametrize("arms", [2, 3, 4])
def test_a_flat_prior_gives_a_posterior_just_when_the_likelihood_has_a_peak(arms):
    block = trials(150, 2 * arms + 2, [1, 0.3, 3, 1][:arms], 9)
    valid = posterior(simulated_risk_sets(arms, *block)).valid
    for arm, time, event, found in zip(*block, valid, strict=True):
        linked = np.eye(arms)  # an event in one arm while another is at risk
        for i in np.flatnonzero(event):
            linked[arm[i], arm[time >= time[i]]] = 1
        assert found == np.linalg.matrix_power(linked, arms).all()
    assert 0.1 < valid.mean() < 0.9


@pytest.mark.parametrize("arms", [2, 3])
@pytest.mark.parametrize("prior", [stats.norm(-0.2, 0.3), stats.cauchy(0, 0.5)])
def test_with_no_events_the_posterior_is_the_prior(arms, prior):
    data = observed_risk_sets(arms, np.arange(12) % arms, np.ones(12), np.zeros(12, bool))
    assert np.isnan(posterior(data).cdf("a", 0.0)).all()
    assert_allclose(posterior(data, prior).cdf("a", 0.15), prior.cdf(0.15), atol=1e-3)
    assert_allclose(posterior(data, prior).moments("a")[0], prior.median(), atol=1e-3)


def test_a_prior_far_from_the_data_is_met_on_the_way():
    trial, prior = [x[0] for x in trials(1, 300, [1, 0.3, 1], 2)], stats.norm(1, 0.03)

    def minus_log(beta):
        return -log_likelihood(*trial, np.append(0, beta)) - prior.logpdf(beta).sum()

    found = posterior(observed_risk_sets(3, *trial), prior)
    means = [found.moments(name)[0][0] for name in "ab"]
    assert_allclose(means, optimize.minimize(minus_log, [1, 1]).x, atol=1e-3)


@pytest.mark.parametrize("size", [20, 80, 600])
def test_shortcuts_decide_as_the_integral_does(size):
    data = simulated_risk_sets(2, *trials(1000, size, [1, 0.5], 1))
    below = posterior(data).cdf("a", -0.3)
    for level in (0.2, 0.5, 0.975, 0.9999, 1 - 1e-7):
        assert_array_equal(
            posterior(data).reaches(["a"], [-0.3], level, above=False), below >= level
        )
    assert_array_equal(posterior(data).covers("a", np.full(1000, -0.3)), abs(below - 0.5) <= 0.475)


@pytest.mark.parametrize("prior", [None, PRIORS["heavy tails"]])
@pytest.mark.parametrize("arms", [2, 3])
def test_a_trial_has_the_same_answer_in_any_company(arms, prior):
    block = trials(12, 15 * arms, [1, 0.3, 1][:arms], 1.5)

    def answers(rows):
        found = posterior(simulated_risk_sets(arms, *(x[rows] for x in block)), prior)
        best = found.prob_best(np.ones((len(rows), arms), bool), highest=False)
        return np.column_stack([found.cdf("a", -0.2), *found.moments("a"), best])

    whole = answers(np.arange(12))
    for rows in ([3], [0], [11, 2, 5]):
        assert_array_equal(answers(np.array(rows)), whole[rows])
