"""A network agrees with exact posteriors, and every guard against a wrong one fires."""

import json
import warnings
import zipfile
from dataclasses import replace
from functools import cache, partial

import neural_cases as cases
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reports import run_report
from scipy import stats
from scipy.special import ndtr
from support import ROOT

import rctbayes as rb
from rctbayes.bayes.sampled.laplace import Density, efficiency, find_modes, weighted_draws
from rctbayes.bayes.sampled.mixture import train
from rctbayes.bayes.simulation import refits

TRUE = {"n_total": 120, "p_control": 0.25, "p_treat": 0.4}
slow = pytest.mark.slow


@cache
def model():
    return cases.custom(cases.binary_patients, cases.beta_binomial_model)


def conditions(true=TRUE, targets="risk_diff", own=None, **design):
    design = {"analysis_at": [0.5], **design}
    return rb.build_conditions(rb.build_design(own or model(), targets, **design), {}, true)


@cache
def network():
    design = rb.build_design(model(), ["risk_diff", "risk_ratio"], analysis_at=[0.5])
    both = rb.build_conditions(design, {"p_alloc": [[0.5, 0.5], [0.25, 0.75]]}, TRUE)
    return rb.train_npe(both, n_train=1000, seed=1, verbose=False)


def run(given=None, n_sims=200, **options):
    options = {"backend": network(), "seed": 1, "verbose": False, **options}
    return rb.power_analysis(given or conditions(), n_sims, **options)


usual = cache(run)


def shifted(by):
    """The network with every posterior moved by so many standard deviations."""
    *hidden, last = network().layers
    last = last.copy()
    last[-1, 3:6] += by
    return replace(network(), layers=(*hidden, last))


def test_weighted_draws_follow_the_funnel_of_a_hierarchical_model():
    y = np.array([1.9, 0.2, -0.8, 1.1])

    def density(point, y):  # log tau, then effects ~ N(0, tau), each seen once with SD 1
        tau2, effects = np.exp(2 * point[0]), point[1:]
        squares = effects @ effects / tau2
        height = -(point[0] ** 2) / 2 - 4 * point[0] - squares / 2 - np.sum((y - effects) ** 2) / 2
        slopes = [squares - 4 - point[0], *(y - effects - effects / tau2)]
        return (np.array([height, effects[0], *slopes]),)

    log_tau = np.linspace(-7, 7, 2001)
    tau2 = np.exp(2 * log_tau)
    mass = stats.norm.pdf(log_tau) * stats.norm.pdf(y[:, None], 0, np.sqrt(1 + tau2)).prod(axis=0)
    true = mass @ ndtr(y[0] * np.sqrt(tau2 / (1 + tau2))) / mass.sum()
    funnel = Density(density, ("identity",), np.zeros(5), np.array([1.0, 0, 0, 0, 0]))
    mode, rng = find_modes(funnel, [(y,)]).point[0], np.random.default_rng(1)
    each = [weighted_draws(funnel, (y,), mode, rng, 1024)[:2] for _ in range(10)]
    found = [weights @ (draws[:, 0] > 0) for draws, weights in each]
    assert min(efficiency(weights) for _, weights in each) > 0.3
    assert abs(np.mean(found) - true) < 4 * stats.sem(found)


def test_a_density_with_no_peak_has_no_mode():
    def rising(point, slope):
        return (np.array([slope * point[0] + point[0] ** 2, point[0], slope + 2 * point[0]]),)

    density = Density(rising, ("identity",), np.zeros(1), np.zeros(1))
    assert not find_modes(density, [(0.0,), (1.0,), (np.nan,)]).found.any()


def test_a_rule_that_ranks_the_arms_is_refused():
    design = rb.build_design(
        rb.build_model_binary(),
        interim_function=rb.interim_thompson(),
        adaptive=True,
        analysis_at=[0.5],
    )
    with pytest.raises(ValueError, match="does not rank"):
        rb.power_analysis(rb.build_conditions(design, {}, TRUE), backend="npe")


@pytest.mark.parametrize("bad", [{"n_train": 5}, {"n_train": "many"}, {"seed": -1}, {"n_cores": 0}])
def test_bad_training_arguments_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        rb.train_npe(conditions(own=rb.build_model_binary()), **bad)


@slow
@pytest.mark.parametrize("p_alloc", [[0.5, 0.5], [0.25, 0.75]])
def test_a_custom_beta_binomial_model_agrees_with_the_exact_engine(p_alloc):
    result = run(conditions({**TRUE, "p_alloc": p_alloc}), 400)
    error = cases.tail_error(cases.network_chances(result), cases.exact_binary(result))
    assert error < 0.03 and result.audit.passed and result.backend == "npe"
    assert "passed its audit" in repr(result) and "nutpie" not in repr(result)


@slow
def test_two_deterministic_targets_have_the_right_joint_chance_and_estimates():
    both = conditions(
        targets=["risk_diff", "risk_ratio"], thresholds_success=[0.05, 1.2], analysis_at=None
    )
    result = run(both, 8)
    data, raw = result.records[0][0].data, result.results_raw.set_index("parameter")
    a, b = 1 + data["total"][:, 0], 1 + (data["n"] - data["total"])[:, 0]
    risk = np.random.default_rng(1).beta(a, b, (200_000, 8, 2))
    difference, ratio = risk[..., 1] - risk[..., 0], risk[..., 1] / risk[..., 0]
    union = np.mean((difference > 0.05) & (ratio > 1.2), axis=0)
    assert_allclose(raw.loc["union", "pr_scs"], union, atol=0.02)  # 0.05 probits at the middle
    mad = stats.median_abs_deviation(ratio, scale="normal")
    true = np.array([ratio.mean(axis=0), ratio.std(axis=0), np.median(ratio, axis=0), mad])
    found = raw.loc["risk_ratio", ["mean", "sd", "median", "mad"]].to_numpy(float).T
    assert_allclose((found - true) / true[1], 0, atol=0.05)


@slow
@pytest.mark.parametrize("by", [0.3, -0.3, 6])
def test_the_audit_fires_on_a_wrong_network_and_measures_it(by, tmp_path):
    with pytest.warns(UserWarning, match='FAILED ITS AUDIT.*backend="pymc"'):
        result = run(backend=shifted(by), n_sims=300)
    audit, reached = result.audit, np.concatenate([r.reached for r in result.records[0]])
    assert not audit.passed and np.sign(audit.bias) == np.sign(by)
    differ = (cases.network_chances(result) >= 0.975) != (cases.exact_binary(result) >= 0.975)
    assert abs(audit.prop_differ - differ[reached].mean()) < 4 * audit.prop_differ_se
    assert abs(by) > 1 or abs(audit.bias - by) < 0.05
    result.save(tmp_path / "run.zip")
    for shown in (result, rb.load(tmp_path / "run.zip"), rb.compare_designs({"one": result})):
        assert repr(shown).count("FAILED") == 1 and "passed" not in repr(shown)


@slow
def test_the_audit_fires_on_a_network_whose_training_went_wrong(monkeypatch):
    def careless(inputs, shares, rng, advance):  # stops after three steps, on a skewed posterior
        return train(inputs[:3], shares[:3], rng)

    monkeypatch.setattr("rctbayes.bayes.models.lessons.train", careless)
    true = {**TRUE, "p_control": 0.04, "p_treat": 0.14}
    rare = conditions(true, "log_odds_ratio", rb.build_model_binary(), analysis_at=None)
    with pytest.warns(UserWarning, match="FAILED ITS AUDIT"):
        run(rare, 60, backend=rb.train_npe(rare, n_train=500, seed=1, verbose=False))


@slow
def test_the_audit_sees_what_the_users_function_does_to_rare_data():
    def doctored(data):  # no example has this size, so the shortcut skips the function
        return cases.beta_binomial_model(
            data.assign(arm=1 - data["arm"]) if len(data) == 61 else data
        )

    given = conditions(own=cases.custom(cases.binary_patients, doctored), analysis_at=[61])
    with pytest.warns(UserWarning, match="FAILED ITS AUDIT"):
        run(given)


@slow
def test_the_audit_turns_to_mcmc_when_the_weights_are_poor(monkeypatch):
    monkeypatch.setattr(refits, "efficiency", lambda weights: 0.01)
    audit = run(n_sims=5).audit
    assert audit.n_refits_mcmc == audit.n_refits > 0 and audit.passed
    monkeypatch.setattr(refits, "_sampled", lambda *args: [])
    with pytest.warns(UserWarning, match="could not be checked"):
        run(n_sims=5)


@slow
def test_the_audit_is_not_fooled_by_a_peak_that_the_network_missed(monkeypatch):
    import pymc as pm

    def patients(n_total, p_alloc, rng, effect):
        return pd.DataFrame({"y": rng.normal(effect, 1, n_total)})

    def spike_and_slab(data):
        with pm.Model() as model:
            effect = pm.NormalMixture("effect", [0.5, 0.5], 0, sigma=[0.002, 1], initval=0)
            pm.Normal("outcome", effect, 1, observed=pm.Data("y", data["y"]))
        return model

    own = rb.build_model(data_simulation_fn=patients, pymc_model=spike_and_slab, n_arms=1)
    given = conditions({"n_total": 100, "effect": 0.5}, "effect", own, analysis_at=None)
    monkeypatch.setattr(refits, "_sampled", lambda *args: [])  # the long chains take their time
    stuck = rb.train_npe(given, n_train=200, seed=1, verbose=False)
    with pytest.warns(UserWarning, match="FAILED ITS AUDIT"):
        audit = run(given, 20, backend=stuck).audit
    assert audit.n_refits_mcmc == audit.n_refits > 0


@slow
@pytest.mark.parametrize("beyond", [{"n_total": 1000}, {"p_alloc": [0.9, 0.1]}])
def test_fits_out_of_range_go_to_mcmc_and_are_counted(beyond):
    given = conditions({**TRUE, **beyond})
    with pytest.warns(UserWarning, match="beyond the range"):
        result = run(given, 4)
    assert result.audit.n_out_of_range == result.audit.n_fits == 8
    assert set(result.results_raw["route"]) == {"mcmc: out of range"}
    assert_array_equal(
        result.results_raw["pr_scs"], run(given, 4, backend="pymc").results_raw["pr_scs"]
    )


@slow
def test_a_fit_with_no_mode_goes_to_mcmc_and_is_counted(monkeypatch):
    network()
    monkeypatch.setattr("rctbayes.bayes.models.neural.find_modes", partial(find_modes, steps=0))
    result = run(n_sims=3, keep_raw=False)
    assert result.audit.n_no_mode == 6 and "6 with no clear mode" in " ".join(repr(result).split())


@slow
def test_a_network_is_refused_for_another_model_or_target():
    other = cases.custom(cases.binary_patients, partial(cases.beta_binomial_model, prior=2))
    with pytest.raises(ValueError, match="another model"):
        run(conditions(own=other))
    with pytest.raises(ValueError, match="trained for risk_diff and risk_ratio"):
        run(conditions(targets="risk[1]"))


@slow
def test_a_saved_network_and_a_saved_result_come_back_whole(tmp_path):
    network().save(tmp_path / "net.zip")
    again = run(backend=rb.load(tmp_path / "net.zip"))
    again.save(tmp_path / "run.zip")
    for other in (again, rb.load(tmp_path / "run.zip")):
        pd.testing.assert_frame_equal(other.results_raw, usual().results_raw, check_exact=True)
        assert (other.audit, other.backend, repr(other)) == (usual().audit, "npe", repr(usual()))

    with zipfile.ZipFile(tmp_path / "net.zip") as archive:
        (fields,) = (json.loads(archive.read(name)) for name in archive.namelist())
    faults = [{"layers": fields["layers"][:2]}, {"links": ["eval"] * 2}, {"format_version": 2}]
    for fault in faults:
        with zipfile.ZipFile(tmp_path / "bad.zip", "w") as archive:
            archive.writestr("network.json", json.dumps(fields | fault))
        with pytest.raises(ValueError, match=r"damaged|newer"):
            rb.load(tmp_path / "bad.zip")


@slow
def test_cores_and_checkpoints_change_nothing_and_training_arguments_do(tmp_path):
    taught = partial(rb.train_npe, conditions(), n_train=200, seed=3, verbose=False)
    first = taught().layers[0]
    assert_array_equal(taught(n_cores=2).layers[0], first)
    with warnings.catch_warnings(action="ignore"):  # the prior stands in for a value
        for change in (
            {"seed": 4},
            {"n_train": 300},
            {"design_prior": {"p_treat": stats.beta(4, 6)}},
        ):
            assert not np.array_equal(taught(**change).layers[0], first)
    run(n_sims=40, checkpoint=tmp_path)
    for other in (run(n_cores=2), run(checkpoint=tmp_path)):
        pd.testing.assert_frame_equal(other.results_raw, usual().results_raw, check_exact=True)
        assert other.audit == usual().audit
    with pytest.raises(ValueError, match="backend"):
        run(backend=shifted(0.01), checkpoint=tmp_path)


@slow
def test_an_adaptive_design_with_a_calendar_agrees_with_the_exact_engine():
    timing = {"enroll_rates": 10, "followup_time": 2, "dropout": 0.1}
    given = conditions({**TRUE, **timing}, interim_function=rb.interim_rar(), adaptive=True)
    result = run(given, backend=rb.train_npe(given, n_train=1000, seed=1, verbose=False))
    assert cases.tail_error(cases.network_chances(result), cases.exact_binary(result)) < 0.03
    assert result.audit.passed and result.results_raw["p_alloc_used"].nunique() > 10


@slow
def test_calibration_and_size_search_train_once_and_match_the_exact_engine(monkeypatch):
    trained = []

    def small(*args, **options):
        trained.append(rb.train_npe(*args, n_train=600, **options))
        return trained[-1]

    for module in ("calibration", "sample_size"):
        monkeypatch.setattr(f"rctbayes.bayes.search.{module}.train_npe", small)
    monkeypatch.setattr(refits, "_REFITS", 6)
    options, exact = {"seed": 1, "verbose": False}, rb.build_model_binary()
    null = conditions({**TRUE, "p_treat": 0.25}, own=exact)
    found, true = (
        rb.calibrate_boundary(null, n_sims=2000, backend=b, **options) for b in ("npe", "exact")
    )
    assert abs(found.factor / true.factor - 1) < 0.1 and "passed its audit" in " ".join(
        repr(found).split()
    )
    search = partial(
        rb.find_sample_size, conditions(own=exact), n_range=(100, 600), n_sims=100, **options
    )
    size = search(backend="npe")
    assert abs(size.n_total / search(backend="exact").n_total - 1) < 0.1
    assert size.result.audit.passed and len(trained) == 2


@slow
def test_flat_priors_a_derived_column_and_a_residual_scale():
    import pymc as pm

    def patients(n_total, p_alloc, rng, effect):
        arm = rng.choice(2, n_total, p=p_alloc)
        return pd.DataFrame({"arm": arm, "y": rng.normal(5000 + effect * arm, 300)})

    def regression(data):
        with pm.Model() as model:
            mean = pm.Flat("level") + pm.Normal("effect", 0, 1e6) * pm.Data(
                "arm", data["arm"] - 0.5
            )
            pm.Normal("outcome", mean, pm.HalfFlat("sigma"), observed=pm.Data("y", data["y"]))
        return model

    given = conditions(
        {"n_total": 30, "effect": 200},
        "effect",
        cases.custom(patients, regression),
        analysis_at=None,
    )
    engine = run(given, 8, backend=rb.train_npe(given, n_train=500, seed=1, verbose=False)).engine
    frames = [engine.base.simulate(n_total=30, effect=200, seed=seed) for seed in range(40)]
    found = [engine.posterior(engine.base.observe(f)).tail("effect", 0, above=True) for f in frames]
    t = [stats.ttest_ind(f["y"][f["arm"] == 1], f["y"][f["arm"] == 0]).statistic for f in frames]
    true = stats.t(27).cdf(np.multiply(t, np.sqrt(27 / 28)))  # a flat prior on sigma costs one df
    assert cases.tail_error(found, true) < 0.05


@slow
def test_the_tutorial_runs_with_the_cells_that_the_quick_tests_skip():
    page = json.loads((ROOT / "nbs/tutorials/custom_model.ipynb").read_text(encoding="utf-8"))
    code = ["".join(cell["source"]) for cell in page["cells"] if cell["cell_type"] == "code"]
    exec("\n".join(code), names := {})
    assert names["calibration"].check.audit.passed


@slow
def test_a_study_file_reports_the_audit(tmp_path):
    report = run_report(
        tmp_path,
        "study: bayes\nseed: 1\nn_sims: 400\nbackend: npe\nmodel: binary_2arms\n"
        "condition_values: {n_total: 200, p_control: 0.3, p_treat: [0.3, 0.45]}\n",
    )
    assert "The network passed its audit" in report.text and "decisions differ" in report.text
    true = {"n_total": 200, "p_control": 0.3}
    same = rb.build_conditions(
        rb.build_design(rb.build_model_binary()), {"p_treat": [0.3, 0.45]}, true
    )
    exact = run(same, 400, backend="exact").results_overall["pwr_scs"]
    assert_allclose(report.table("results_overall")["pwr_scs"], exact, atol=0.01)
