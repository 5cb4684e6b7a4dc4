"""A custom model through every feature. Its posterior has a closed form to check against.

With a known SD of 1 and flat priors, each arm's mean is normal about its sample mean with variance
1/n. All tests share one compiled model.
"""

import io

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from results import assert_same_result
from scipy import stats

import rctbayes as rb
from rctbayes.bayes.protocol import Batch
from rctbayes.bayes.sampled.sampler import compilations
from rctbayes.core.montecarlo import Streams

SETTINGS = {"chains": 2, "draws": 500, "tune": 150}
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def simulate(n_total, p_alloc, rng, effect, p_lost=0.0, p_infinite=0.0):
    arm = rng.choice(2, n_total, p=p_alloc)
    y = rng.normal(effect * arm)
    if rng.random() < p_lost:
        raise RuntimeError("the batch was lost")
    return pd.DataFrame({"arm": arm, "y": y + (np.inf if rng.random() < p_infinite else 0)})


def make_model(data):
    with pm.Model(coords={"group": ["control", "treat"], "row": data.index}) as model:
        arm, y = (pm.Data(name, data[name], dims="row") for name in ("arm", "y"))
        mean = pm.Flat("mean", dims="group")
        pm.Deterministic("effect", mean[1] - mean[0])
        pm.Normal("outcome", pm.Deterministic("fitted", mean[arm]), 1, observed=y, dims="row")
    return model


def build(simulate=simulate, make_model=make_model, **options):
    options = {"n_arms": 2, "sampler_args": SETTINGS, **options}
    return rb.build_model(data_simulation_fn=simulate, pymc_model=make_model, **options)


@pytest.fixture(scope="module")
def model():
    return build()


def study(model, values=None, **design):
    design = rb.build_design(model, **{"analysis_at": [0.5], **design})
    return rb.build_conditions(
        design, static_values={"n_total": 80, "effect": 0.4, **(values or {})}
    )


def run(conditions, n_sims=10, **options):
    return rb.power_analysis(conditions, n_sims, **{"seed": 1, "verbose": False, **options})


def recorded(result, name):
    return np.concatenate([record[name] for record in result.records[0]])


def assert_close(sampled, exact, result):
    ess = np.minimum(recorded(result, "ess_bulk"), recorded(result, "ess_tail"))
    error = np.sqrt((exact * (1 - exact) + 1 / ess) / ess)
    assert_allclose((sampled - exact) / error, 0, atol=4.5)


@pytest.fixture(scope="module")
def result(model):
    return run(study(model, target_params=["effect", "mean[treat]"], p_sig_ftl=0.5))


def test_names_come_from_the_signature_and_the_model(model):
    assert rb.required_fn_args(model) == ["n_total", "effect"]
    assert model.parameters == ("mean[control]", "mean[treat]", "effect")
    with pytest.raises(ValueError, match="did you mean 'effect'"):
        study(model, {"efect": 1})


def test_every_probability_and_the_union_match_the_closed_form(model, result):
    n = recorded(result, "data.n")
    means = recorded(result, "data.total") / n
    assert (n.sum(axis=2) == [40, 80]).all() and len(np.unique(means)) == means.size
    sd = np.sqrt((1 / n).sum(axis=2))
    z = np.stack([np.diff(means)[..., 0] / sd, means[..., 1] * np.sqrt(n[..., 1])], axis=2)
    rho = 1 / np.sqrt(n[..., 1]) / sd
    pairs = zip(z.reshape(-1, 2), rho.ravel(), strict=True)
    union = [stats.multivariate_normal.cdf(at, cov=[[1, r], [r, 1]]) for at, r in pairs]
    exact = [*np.moveaxis(stats.norm.cdf(z), 2, 0), np.reshape(union, rho.shape)]
    for row, probabilities in enumerate(exact):
        assert_close(recorded(result, "pr_scs")[..., row], probabilities, result)
    assert compilations[model.fingerprint] == 1


def test_diagnostics_reach_the_tables(result):
    raw, overall = result.results_raw, result.results_overall.iloc[0]
    assert raw["rhat"].between(0.99, 1.05).all() and (raw["divergences"] == 0).all()
    assert (raw[["ess_bulk", "ess_tail"]] > 100).all(axis=None)
    assert (overall["conv_rate"], overall["n_failed"]) == (1, 0)
    assert np.isfinite(overall["bias_effect"]) and np.isnan(overall["bias_mean[treat]"])


def test_resummarising_equals_a_fresh_run_even_after_saving(model, result, tmp_path):
    result.save(tmp_path / "result.zip")
    loaded = rb.load(tmp_path / "result.zip")
    assert_same_result(loaded, result)
    design = {"target_params": ["effect", "mean[treat]"], "p_sig_ftl": 0.5, "p_sig_scs": 0.9}
    fresh = run(study(model, **design))
    assert_same_result(rb.resummarize_boundaries(loaded, p_sig_scs=0.9), fresh)
    with pytest.raises(ValueError, match=r"simulate and make_model.*only by name"):
        run(loaded.conditions)


def test_plots_are_the_same_after_saving(result, tmp_path):
    result.save(tmp_path / "result.zip")
    for kind in ("auto", "boundaries", "power_trajectory"):
        pictures = []
        for each in (result, rb.load(tmp_path / "result.zip")):
            each.plot(kind).savefig(picture := io.BytesIO(), format="raw", dpi=30)
            pictures.append(picture.getvalue())
        assert pictures[0] == pictures[1] and len(set(pictures[0])) > 2


@pytest.mark.slow
def test_workers_and_checkpoints_change_nothing(model, result, tmp_path):
    design = {"target_params": ["effect", "mean[treat]"], "p_sig_ftl": 0.5}
    # A worker reads from PyTensor's cache what this process may have compiled afresh.
    run(study(model, **design), 8, n_cores=2, checkpoint=tmp_path)
    assert_same_result(run(study(build(), **design), checkpoint=tmp_path), result)
    with pytest.raises(ValueError, match=r"another study.*sampler settings"):
        run(study(model, **design), checkpoint=tmp_path, sampler_args={"draws": 501})


def test_adaptive_batches_keep_earlier_participants(model):
    def rule(interim_summaries, current_n, analysis_at, n_total):
        return {"decision": "continue", "modified_params": {"p_alloc": [0, 1], "effect": 50.0}}

    result = run(study(model, interim_function=rule, adaptive=True), 3)
    added, total = (np.diff(recorded(result, f"data.{k}"), axis=1)[:, 0] for k in ("n", "total"))
    assert (added == [0, 40]).all()
    assert_allclose(total / 40, [[0, 50]] * 3, atol=4.5 / np.sqrt(40))


def test_built_in_adaptation_and_a_design_prior(model):
    conditions = study(model, interim_function=rb.interim_rar(), adaptive=True)
    with pytest.warns(UserWarning, match="stands in for `effect`"):
        result = run(conditions, 4, design_prior={"effect": stats.norm(0, 5)})
    shares, first = recorded(result, "p_alloc")[:, 1, 1], recorded(result, "pr_scs")[:, 0, 0]
    assert_allclose(shares, 0.5 + (first - 0.5) / 2)
    error = (recorded(result, "mean")[:, 1] - recorded(result, "truth")) / recorded(result, "sd")[
        :, 1
    ]
    assert_allclose(error, 0, atol=4.5)


@pytest.mark.parametrize(("fault", "message"), [("p_lost", "was lost"), ("p_infinite", "finite")])
def test_a_failed_fit_is_recorded_and_stays_in_the_denominator(model, fault, message):
    with pytest.warns(UserWarning, match=f"fits failed.*{message}"):
        result = run(study(model, {"effect": 3, fault: 0.4}, analysis_at=None), 8)
    raw, overall = result.results_raw, result.results_overall.iloc[0]
    failed = raw["error"].notna()
    assert 0 < failed.sum() == overall["n_failed"] < 8 == len(raw)
    assert overall["pwr_scs"] == overall["conv_rate"] == 1 - failed.mean()
    assert raw["pr_scs"].isna().equals(failed) and "the fit failed" in repr(result)
    with pytest.raises(RuntimeError, match=f"Every fit failed.*{message}"):
        run(study(model, {fault: 1.0}, analysis_at=None), 2)


def test_short_chains_are_warned_of(model):
    with pytest.warns(UserWarning) as caught:
        result = run(study(model), 2, sampler_args={"draws": 20})
    first, second = (str(warning.message) for warning in caught)
    assert "Too few draws" in first and "did not converge" in second
    assert result.results_overall["conv_rate"][0] == 0


def test_auto_says_that_it_samples_and_exact_is_refused(model, capsys):
    run(study(model), 1000, run=False, verbose=True)
    assert "2,000 fits on 1 core will take roughly" in capsys.readouterr().out
    with pytest.raises(ValueError, match="this is a PyMC model"):
        run(study(model), backend="exact")


def test_a_simulation_that_ignores_the_allocation_serves_only_equal_arms():
    model = build(lambda n_total, p_alloc, rng, effect: simulate(n_total, [0.5, 0.5], rng, effect))
    assert len(model.simulate(n_total=10, effect=0)) == 10
    with pytest.raises(ValueError, match="ignores `p_alloc`"):
        run(study(model, {"p_alloc": [0.25, 0.75]}))


def faulty(observed=None, start=0, shape=None, extra=None):
    def make(data):
        with pm.Model() as model:
            y = observed(data) if observed else pm.Data("y", data["y"])
            mean = pm.Normal("mean", start and start(data)) + (extra(data) if extra else 0)
            pm.Normal("outcome", mean, 1, observed=y, shape=shape and shape(data))
        return model

    return make


FIRST = simulate(240, [0.5, 0.5], np.random.default_rng(1), 0.3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (faulty(observed=lambda data: data["y"]), "'y' are baked"),
        (faulty(observed=lambda data: FIRST["y"]), "baked"),
        (faulty(observed=lambda data: pm.Data("y", FIRST["y"])), "baked"),
        (faulty(extra=lambda data: data["arm"].to_numpy()), "'arm' are baked"),
        (faulty(start=lambda data: data["y"].mean()), "computed from the data"),
        (faulty(shape=len), "number of rows"),
        (faulty(extra=lambda data: pm.Bernoulli("hidden", 0.5)), "discrete"),
        (faulty(observed=lambda data: data["outcome"]), "columns are 'arm' and 'y'"),
        (faulty(extra=lambda d: pm.Flat("b", shape=2)[pm.Data("arm", d["arm"]) + 1]), "from 0"),
        (lambda data: None, "return model"),
        (pm.Model(), "be a function"),
    ],
)
def test_a_faulty_model_is_refused_when_it_is_built(make, message):
    with pytest.raises(ValueError, match=message):
        build(make_model=make)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda n_total, p_alloc, effect: FIRST, "`rng`"),
        (lambda n_total, p_alloc, rng: FIRST, "same data for two seeds"),
        (lambda n_total, p_alloc, rng: FIRST.sample(n_total), "rng"),
        (lambda n_total, p_alloc, rng: simulate(99, p_alloc, rng, 0), "ignores `n_total`"),
        (lambda n_total, p_alloc, rng: FIRST.to_dict(), "DataFrame"),
        (lambda n_total, p_alloc, rng, effect: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_a_faulty_simulation_is_refused_when_it_is_built(function, message):
    with pytest.raises(ValueError, match=message):
        build(simulate=function)


def test_a_batch_of_nobody_is_neither_simulated_nor_fitted(model):
    def draw(counts):
        values = model.check_values({"effect": 0.4})
        return model.draw(Batch(np.array([counts]), np.full((1, 2), 0.5), values, Streams(1)))

    nobody, some = draw([0, 0]), draw([10, 10])
    posterior = model.posterior(model.merge(nobody, nobody))
    assert not posterior.valid[0] and posterior.diagnostics()["error"][0] == ""
    for both in (model.merge(nobody, some), model.merge(some, nobody)):
        assert both["frame"][0].equals(some["frame"][0]) and (both["n"] == some["n"]).all()
