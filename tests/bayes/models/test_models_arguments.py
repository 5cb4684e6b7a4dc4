"""A model's arguments are applied, likely slips are named, and sound inputs pass quietly."""

import inspect
import json
import re
import warnings
from dataclasses import dataclass, fields

import numpy as np
import pytest
from scipy import stats

import rctbayes as rb
from rctbayes.bayes.models import catalogue
from rctbayes.bayes.models.count import CountModel
from rctbayes.bayes.protocol import Batch
from rctbayes.core.montecarlo import Streams
from rctbayes.studies.model_keys import MODEL, read_model

pytestmark = pytest.mark.filterwarnings("error")
ANCOVA, BINARY, COUNT = rb.build_model_ancova, rb.build_model_binary, rb.build_model_count
PAIRS = {"n_arms": 3, "prior_control": (6, 14), "prior_treat": (3, 9)}
OTHER_OPTIONS = {
    ANCOVA: {
        "n_arms": 3,
        "prior_effect": stats.norm(0, 0.2),
        "prior_intercept": stats.norm(0, 5),
        "prior_covariate": stats.norm(0, 5),
        "prior_sigma": stats.halfnorm(scale=5),
    },
    BINARY: PAIRS,
    COUNT: PAIRS,
}


def findings(model, **changed):
    """The tail probabilities of a few trials, or the reason why there are none."""
    values = {name: [0.3] * (model.n_arms - 1) for name in model.required if "treat" in name}
    values = model.check_values(dict.fromkeys(model.required, 0.4) | values | changed)
    counts = np.full((5, model.n_arms), 30)
    data = model.draw(Batch(counts, counts * 0.0, values, Streams(1)))
    try:
        posterior = model.posterior(data)
    except ValueError as error:
        return str(error)
    return [posterior.cdf(name, 0).round(9).tolist() for name in model.parameters]


@pytest.mark.parametrize("build", OTHER_OPTIONS)
def test_each_option_changes_the_posterior_or_asks_for_another_backend(build):
    options, usual = OTHER_OPTIONS[build], build()
    assert set(options) == set(inspect.signature(build).parameters)
    assert set(options) == {option.name for option in fields(usual)}
    for name, value in options.items():
        model = build(**{name: value})
        found = findings(model)
        assert found != findings(usual) and str(model) != str(usual)
        assert model.exact or (name in found and "pymc" in found)
        assert read_model(MODEL.form.read("model", model.to_spec())) == model


@pytest.mark.parametrize("build", OTHER_OPTIONS)
def test_each_true_value_changes_the_posterior_or_the_model_says_why_not(build):
    model = build()
    for name in (*model.required, *model.defaults):
        idle = name in ("intercept", "b_covariate")
        assert (findings(model, **{name: 0.6}) == findings(model)) == idle
        assert not idle or "intercept and slope change no decision" in model.describe()[0]


def test_each_argument_of_analytical_power_changes_it_or_warns():
    usual = {"n_total": 30, "b_arms_treat": 0.3}
    others = {"n_total": 40, "b_arms_treat": 0.4, "sigma": 2, "p_alloc": [0.3, 0.7]}
    others |= {"thresholds_success": 0.1, "p_sig_scs": 0.9, "direction": "less"}
    others |= {"randomization": "block", "b_covariate": 0.5, "intercept": 3}
    assert set(others) == set(inspect.signature(rb.analytical_power).parameters)
    for name, value in others.items():
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            changed = rb.analytical_power(**usual | {name: value}) != rb.analytical_power(**usual)
        assert changed != any(f"`{name}` does not change" in str(w.message) for w in said)


@pytest.mark.parametrize(
    ("slip", "words"),
    [
        ({"p_sig_scs": 0.025}, "did you mean 0.975"),
        ({"b_arms_treat": -0.4}, "check `direction`"),
        ({"b_arms_treat": 0, "thresholds_success": 0.4}, "threshold's sign"),
        ({"b_arms_treat": 5}, "3 times `sigma`"),
        ({"p_alloc": [0, 1]}, "arm empty"),
    ],
)
def test_analytical_power_warns_of_slips(slip, words):
    with pytest.warns(UserWarning, match=words):
        rb.analytical_power(**{"n_total": 200, "b_arms_treat": 0.4} | slip)


@pytest.mark.parametrize(
    ("build", "options", "words"),
    [
        (BINARY, {"prior_control": (0.15, 60)}, "pass (9, 51)"),
        (BINARY, {"prior_treat": [(1, 1), (0.2, 0.1)], "n_arms": 3}, "pass (3, 12)"),
        (ANCOVA, {"prior_effect": stats.uniform(-1, 1)}, "lower end and the width"),
        (ANCOVA, {"prior_effect": stats.norm(1, 0.2)}, "no effect is 0"),
        (ANCOVA, {"prior_effect": stats.halfnorm()}, "100.0% to an effect above 0"),
    ],
)
def test_a_doubtful_prior_is_named_when_built_when_read_and_when_printed(build, options, words):
    with pytest.warns(UserWarning, match=re.escape(words)):
        model = build(**options)
    with pytest.warns(UserWarning, match=re.escape(words)):
        read_model(model.to_spec())
    loaded = catalogue.model_from_spec(model.to_spec())
    assert len(loaded.cautions) == 1 and words in " ".join(str(loaded).split())


RISKS, RATES = {"p_control": 0.15, "p_treat": 0.1}, {"rate_control": 2, "rate_treat": 1.5}
RAW = {"b_arms_treat": 4, "sigma": 10}


@pytest.mark.parametrize(
    ("model", "values", "words"),
    [
        (ANCOVA(), {"b_arms_treat": -5}, "3 times `sigma`"),
        (ANCOVA(prior_effect=stats.norm(0, 0.2)), RAW, "true `b_arms_treat`"),
        (ANCOVA(prior_intercept=stats.norm(120, 10)), RAW, "true `intercept` of 0"),
        (ANCOVA(prior_sigma=stats.halfnorm()), RAW, "true `sigma` of 10"),
        (BINARY(), RISKS | {"p_treat": 0}, "for no effect"),
        (BINARY(), {"p_control": 1, "p_treat": 0.5}, "pass 0.01"),
        (BINARY(prior_control=(51, 9)), RISKS, "did you mean (9, 51)"),
        (COUNT(n_arms=3), RATES | {"rate_treat": [0, 1]}, "for no effect"),
        (COUNT(prior_control=(20, 0.1)), RATES, "pass (20, 10)"),
    ],
)
def test_a_doubtful_true_value_is_named(model, values, words):
    with pytest.warns(UserWarning, match=re.escape(words)):
        model.simulate(n_total=10, **values)


@pytest.mark.parametrize(
    ("build", "options", "values"),
    [
        *((BINARY, {"prior_control": pair}, RISKS) for pair in [(0.5, 0.5), (0.01, 0.01), (9, 51)]),
        *((BINARY, {"prior_treat": pair}, RISKS) for pair in [(0.8, 0.2), (0.2, 0.8), (0.5, 50)]),
        (BINARY, {"prior_control": (300, 700)}, RISKS),
        (BINARY, {"prior_control": (600, 400)}, {"p_control": 0.4, "p_treat": 0.4}),
        (COUNT, {"prior_control": (200, 50), "prior_treat": (0.001, 0.001)}, RATES),
        (COUNT, {}, {"rate_control": 1e-5, "rate_treat": 400}),
        (ANCOVA, {"prior_effect": stats.norm(0, 0.1)}, {"b_arms_treat": 0.8}),
        (ANCOVA, {"prior_effect": stats.norm(4, 4 / 1.645)}, RAW),
        (ANCOVA, {"prior_effect": stats.uniform(-20, 40)}, RAW | {"b_covariate": 0.3}),
        (ANCOVA, {"n_arms": 3}, {"b_arms_treat": [0, 10]}),
    ],
)
def test_sound_inputs_draw_no_warning(build, options, values):
    model = build(**options)
    assert not model.cautions and not model.value_cautions(model.check_values(values))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: ANCOVA(n_arms=1), "count the control arm"),
        (lambda: BINARY(prior_control=stats.norm(9, 51)), "made of Beta distributions"),
        (lambda: BINARY().check_values(RISKS | {"p_treat": -0.05}), "not an effect"),
        (lambda: BINARY().check_values(RISKS | {"p_treat": 10}), "pass 0.1"),
        (lambda: BINARY().check_values(RISKS | {"p_treat": [0.1, 0.2]}), "counts the control"),
        (lambda: COUNT().check_values(RATES | {"rate_treat": -0.3}), "a logarithm"),
    ],
)
def test_nonsense_is_refused_with_its_remedy(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_a_model_added_to_the_list_can_be_named_and_saved(monkeypatch):
    @dataclass(frozen=True, kw_only=True)
    class Falls(CountModel):
        outcome, predefined = "falls", {"falls_4arms": 4}

    monkeypatch.setattr(catalogue, "MODELS", (*catalogue.MODELS, Falls))
    model = rb.build_model("falls_4arms")
    assert model == Falls(n_arms=4) and "falls_4arms" in rb.list_predefined_models()
    assert catalogue.model_from_spec(json.loads(json.dumps(model.to_spec()))) == model
