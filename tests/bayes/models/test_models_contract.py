"""What the look loop may rely on, whichever built-in model it is given."""

import json
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import rctbayes as rb
from rctbayes.bayes.models.catalogue import model_from_spec
from rctbayes.bayes.protocol import Batch
from rctbayes.core.montecarlo import Streams

ROBUST = [(0.8, stats.norm(0, 0.2)), (0.2, stats.t(3))]
CASES = {
    "ancova": (rb.build_model_ancova(), {"b_arms_treat": 0.4, "b_covariate": 0.5, "sigma": 2}),
    "ancova, 3 arms": (rb.build_model_ancova(n_arms=3), {"b_arms_treat": [0.2, -0.3]}),
    "ancova, 5 arms": (rb.build_model_ancova(n_arms=5), {"b_arms_treat": [0, 0.2, 0.4, 0.6]}),
    "ancova, robust": (rb.build_model_ancova(prior_effect=ROBUST), {"b_arms_treat": 0.4}),
    "binary": (rb.build_model_binary(), {"p_control": 0.3, "p_treat": 0.15}),
    "binary, 3 arms": (
        rb.build_model_binary(n_arms=3, prior_control=(4.5, 20.5), prior_treat=(0.5, 0.5)),
        {"p_control": 0.2, "p_treat": [0.02, 0.3]},
    ),
    "normal": (rb.build_model_normal(sigma=2), {"mean_control": 1, "mean_treat": 1.6}),
    "normal, 4 arms": (
        rb.build_model_normal(sigma=2, n_arms=4),
        {"mean_control": 0.2, "mean_treat": [0.1, 0.6, 0.3]},
    ),
    "count": (rb.build_model_count(), {"rate_control": 1.5, "rate_treat": 1.0}),
    "count, 4 arms": (
        rb.build_model_count(n_arms=4),
        {"rate_control": 0.3, "rate_treat": [0.03, 0.3, 0.5]},
    ),
}


@pytest.fixture(params=CASES)
def case(request):
    return CASES[request.param]


def batch(model, values, trials, n_total=None, seed=1):
    shares = np.full(model.n_arms, 1 / model.n_arms)
    n_total = n_total or 30 * model.n_arms
    counts = np.random.default_rng(seed).multinomial(n_total, shares, trials)
    p_alloc = np.tile(shares, (trials, 1))
    return Batch(counts, p_alloc, model.check_values(values), Streams(seed))


def answers(model, data):
    """Everything that a decision can depend on, with a row for each trial."""
    posterior, targets = model.posterior(data), model.default_targets
    return np.column_stack(
        [
            *(posterior.cdf(name, x) for name in model.parameters for x in (0, -0.1)),
            posterior.joint(targets, [0.05] * len(targets), above=True),
            posterior.prob_best(np.ones(data["n"].shape, dtype=bool), highest=True),
        ]
    )


def test_quantiles_tails_and_intervals_agree(case):
    model, values = case
    drawn = batch(model, values, 20)
    posterior = model.posterior(model.draw(drawn))
    assert posterior.valid.all()
    for name in model.parameters:
        low, high = posterior.quantile(name, 0.025), posterior.quantile(name, 0.975)
        median, mad = posterior.median_mad(name)
        for x, level in ((low, 0.025), (median, 0.5), (high, 0.975)):
            assert_allclose(posterior.cdf(name, x), level, atol=1e-5)
        radius = mad * stats.norm.ppf(0.75)
        inside = posterior.cdf(name, median + radius) - posterior.cdf(name, median - radius)
        assert_allclose(inside, 0.5, atol=1e-5)
        assert_allclose(posterior.tail(name, 0.1, above=True), 1 - posterior.cdf(name, 0.1))
        step = 1e-3 * (high - low)
        assert (posterior.covers(name, low + step) & posterior.covers(name, high - step)).all()
        assert not (posterior.covers(name, low - step) | posterior.covers(name, high + step)).any()


def test_the_best_arm_is_one_of_the_active_arms(case):
    model, values = case
    posterior = model.posterior(model.draw(batch(model, values, 30)))
    active = np.random.default_rng(2).random((30, model.n_arms)) < 0.6
    active[~active.any(axis=1), -1] = True
    for highest in (True, False):
        chance = posterior.prob_best(active, highest=highest)
        assert_allclose(chance.sum(axis=1), 1, atol=1e-4)
        assert (chance >= 0).all() and not chance[~active].any()


def test_a_trial_does_not_depend_on_the_others_in_its_block(case):
    model, values = case
    few, many = (model.draw(batch(model, values, trials)) for trials in (7, 60))
    for name in few:
        assert_array_equal(few[name], many[name][:7])
    assert_array_equal(answers(model, few), answers(model, many)[:7])


def test_merging_adds_participants_and_changes_neither_part(case):
    model, values = case
    first, second = (model.draw(batch(model, values, 5, seed=seed)) for seed in (1, 2))
    before = pickle.dumps((first, second))
    both = model.merge(first, second)
    assert pickle.dumps((first, second)) == before
    assert_array_equal(both["n"], first["n"] + second["n"])
    assert_allclose(both["total"], first["total"] + second["total"])
    assert_allclose(answers(model, both), answers(model, model.merge(second, first)), atol=1e-9)


def test_tiny_trials_have_a_posterior_or_say_that_they_do_not(case):
    model, values = case
    data = model.draw(batch(model, values, 25, n_total=model.n_arms + 2))
    valid, found = model.posterior(data).valid, answers(model, data)
    assert ((found[valid] >= 0) & (found[valid] <= 1)).all()
    assert np.isnan(found[~valid]).all()
    flat = model.prior_cdf(model.parameters[0], np.zeros(1)) is None
    assert_array_equal(valid, (data["n"] > 0).all(axis=1) | (not flat))


def test_a_huge_trial_finds_the_truth(case):
    model, values = case
    drawn = batch(model, values, 10, n_total=10_000_000)
    posterior = model.posterior(model.draw(drawn))
    for name in model.parameters:
        mean, sd = posterior.moments(name)
        assert (np.abs(mean - model.truth(name, drawn)) < 5 * sd).all() and (sd < 0.01).all()
        assert_allclose(posterior.cdf(name, mean + sd), stats.norm.cdf(1), atol=1e-3)


def test_true_values_may_differ_by_trial(case):
    model, values = case
    drawn, name = batch(model, values, 4), model.required[-1]
    other = {**values, name: np.divide(values[name], 2).tolist()}
    own = np.array([values[name], other[name]] * 2)
    mixed = Batch(drawn.counts, drawn.p_alloc, drawn.values, Streams(1), {name: own})
    for target in model.parameters:
        assert_allclose(model.truth(target, mixed)[::2], model.truth(target, drawn)[::2])
        expected = model.truth(target, batch(model, other, 4))
        assert_allclose(model.truth(target, mixed)[1::2], expected[1::2])


def test_simulated_participants_are_repeatable(case):
    model, values = case
    trial = model.simulate(n_total=50, **values)
    assert len(trial) == 50 and tuple(trial["arm"].cat.categories) == model.arms
    assert trial.equals(model.simulate(n_total=50, seed=trial.attrs["seed"], **values))


def test_a_model_survives_json_and_pickle_and_prints(case):
    model, _ = case
    assert model_from_spec(json.loads(json.dumps(model.to_spec()))) == model
    assert pickle.loads(pickle.dumps(model)) == model
    assert rb.required_fn_args(model) == ["n_total", *model.required]
    assert all(name in model._repr_html_() for name in model.parameters)


def test_bad_true_values_are_refused_by_name(case):
    model, values = case
    name = model.required[-1]
    for wrong in (float("nan"), "0.3", [], [0.1] * model.n_arms, None):
        with pytest.raises(ValueError, match=name):
            model.simulate(n_total=10, **{**values, name: wrong})
    with pytest.raises(ValueError, match=f"did you mean '{name}'"):
        model.simulate(n_total=10, **values, **{name[:-1]: 1})
    with pytest.raises(ValueError, match="needs a value"):
        model.simulate(n_total=10)
    with pytest.raises(ValueError, match="p_alloc"):
        model.simulate(n_total=10, p_alloc=[1] * model.n_arms, **values)


@pytest.mark.parametrize(
    ("build", "arguments"),
    [
        (rb.build_model_ancova, {"n_arms": 1}),
        (rb.build_model_ancova, {"n_arms": 21}),
        (rb.build_model_ancova, {"prior_effect": (0, 1)}),
        (rb.build_model_ancova, {"prior_effect": stats.poisson(2)}),
        (rb.build_model_ancova, {"prior_effect": stats.norm(0, -1)}),
        (rb.build_model_ancova, {"prior_effect": [(0.5, stats.norm()), (0.6, stats.norm())]}),
        (rb.build_model_ancova, {"prior_sigma": stats.norm(1, 1)}),
        (rb.build_model_binary, {"prior_control": (0, 1)}),
        (rb.build_model_binary, {"prior_control": 1}),
        (rb.build_model_binary, {"prior_treat": [(1, 1), (1, 1)]}),
        (rb.build_model_count, {"prior_treat": (1, float("inf"))}),
        (rb.build_model, {"name": "ancova"}),
    ],
)
def test_bad_builder_arguments_are_refused_by_name(build, arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        build(**arguments)


def test_predefined_models_have_the_promised_parameters():
    assert {name: rb.build_model(name).parameters for name in rb.list_predefined_models()} == {
        "ancova_cont_2arms": ("b_arms_treat",),
        "ancova_cont_3arms": ("b_arms_treat_1", "b_arms_treat_2"),
        "binary_2arms": ("risk_diff", "log_risk_ratio", "log_odds_ratio"),
        "count_2arms": ("log_rate_ratio",),
    }


@pytest.mark.parametrize("per_arm", [12, 150])
def test_a_threshold_is_reached_exactly_when_the_probability_says_so(case, per_arm):
    model, values = case
    posterior = model.posterior(model.draw(batch(model, values, 120, per_arm * model.n_arms)))
    for targets in (model.default_targets, model.parameters[-1:]):
        for x, above in ((0, True), (0, False), (-0.15, False), (0.1, True)):
            at = [x] * len(targets)
            chance = posterior.joint(targets, at, above=above)
            for level in (0, 0.02, 0.5, 0.8, 0.975, 0.9999, 1, np.nan):
                found = posterior.reaches(targets, at, level, above=above)
                assert_array_equal(found, chance >= level)


def test_a_batch_of_nobody_changes_nothing(case):
    model, values = case
    some = model.draw(drawn := batch(model, values, 5))
    nobody = model.draw(Batch(0 * drawn.counts, drawn.p_alloc, drawn.values, Streams(2)))
    assert not nobody["n"].any() and not nobody["total"].any()
    for both in (model.merge(some, nobody), model.merge(nobody, some)):
        assert_allclose(answers(model, both), answers(model, some), atol=1e-9)
    assert model.posterior(nobody).valid.all() == (model.outcome not in ("ancova", "normal"))
