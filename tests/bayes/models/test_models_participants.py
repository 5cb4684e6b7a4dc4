"""Statistics drawn directly behave like those of simulated participants."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import rctbayes as rb
from rctbayes.bayes.protocol import Batch
from rctbayes.core.montecarlo import Streams

TRIALS = 1500
CASES = {
    "ancova": (
        rb.build_model_ancova(),
        {"b_arms_treat": 1, "intercept": 50, "b_covariate": -2, "sigma": 1.5},
        [0.4, 0.6],
    ),
    "ancova, 3 arms": (
        rb.build_model_ancova(n_arms=3),
        {"b_arms_treat": [0.5, -1], "b_covariate": 0.7},
        [0.4, 0.3, 0.3],
    ),
    "binary": (rb.build_model_binary(), {"p_control": 0.5, "p_treat": 0.2}, [0.3, 0.7]),
    "count": (rb.build_model_count(), {"rate_control": 2, "rate_treat": 0.4}, [0.5, 0.5]),
}


def drawn_directly(model, values, p_alloc, batches, trials):
    rng, streams, data = np.random.default_rng(1), Streams(1), None
    for size in batches:
        counts, shares = rng.multinomial(size, p_alloc, trials), np.tile(p_alloc, (trials, 1))
        more = model.draw(Batch(counts, shares, model.check_values(values), streams))
        data = more if data is None else model.merge(data, more)
    return data


def features(model, data):
    posterior = model.posterior(data)
    columns = [*data["total"].T, *(data[name] for name in data if name.startswith("root"))]
    for name in model.parameters:
        columns += [posterior.cdf(name, 0), *posterior.moments(name)]
    return np.round(columns, 9)[:, posterior.valid]


@pytest.mark.parametrize("case", CASES)
def test_direct_draws_have_the_distribution_of_participants(case):
    model, values, p_alloc = CASES[case]
    everyone = model.simulate(n_total=14 * TRIALS, p_alloc=p_alloc, seed=1, **values)
    everyone["arm"] = everyone["arm"].cat.codes
    names = [name for name in ("arm", "outcome", "covariate") if name in everyone]
    trials = [model.observe(*rows.T) for rows in np.split(everyone[names].to_numpy(), TRIALS)]
    reduced = {name: np.concatenate([trial[name] for trial in trials]) for name in trials[0]}
    # Batches of 1 and 2 are too small for a scatter matrix of full rank.
    for batches in ([14], [1, 2, 4, 7]):
        direct = drawn_directly(model, values, p_alloc, batches, 10 * TRIALS)
        for ours, theirs in zip(features(model, direct), features(model, reduced), strict=True):
            assert stats.ks_2samp(ours, theirs, method="asymp").pvalue > 1e-4


def test_null_ancova_probabilities_are_uniform_even_in_tiny_trials():
    model, values = rb.build_model_ancova(), {"b_arms_treat": 0, "b_covariate": 3}
    posterior = model.posterior(drawn_directly(model, values, [0.5, 0.5], [1, 1, 3], 200_000))
    assert stats.kstest(posterior.cdf("b_arms_treat", 0)[posterior.valid], "uniform").pvalue > 1e-4


@pytest.mark.parametrize("direction", ["greater", "less"])
@pytest.mark.parametrize(
    ("n_total", "effect", "share"), [(8, 3, 0.5), (40, 1.5, 0.25), (3000, 0.3, 0.6)]
)
def test_analytical_power_matches_simulation(n_total, effect, share, direction):
    sign, p_alloc, model = (
        (1 if direction == "greater" else -1),
        [1 - share, share],
        CASES["ancova"][0],
    )
    values = {"b_arms_treat": sign * effect, "sigma": 1.5, "b_covariate": 1}
    posterior = model.posterior(drawn_directly(model, values, p_alloc, [n_total], 200_000))
    success = posterior.tail("b_arms_treat", sign * 0.15, above=sign > 0) >= 0.99
    rule = {"thresholds_success": sign * 0.15, "p_sig_scs": 0.99, "direction": direction}
    with pytest.warns(UserWarning, match="`b_covariate` does not change"):
        power = rb.analytical_power(n_total=n_total, p_alloc=p_alloc, **rule, **values)
    assert_allclose(power, success.mean(), atol=4 * stats.sem(success))
