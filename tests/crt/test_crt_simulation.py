"""Simulated trials against the theory. Every tolerance is four Monte Carlo standard errors."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import rctbayes
from rctbayes import crt
from rctbayes.crt.cells import choose_again

pytestmark = pytest.mark.filterwarnings("error", "ignore:Stage 1 has few clusters")
MODEL = {"icc": 0.05, "cac": 0.8, "delta": 0.25, "rho": 30}
RISK = {"family": "binomial", "baseline": 0.2, "delta": -0.08}
RATE = {"family": "poisson", "baseline": 2, "delta": 0.5, "correlation": "decay"}
DESIGNS = {
    "parallel": (crt.parallel_crt, {"k1": 15, "m1": 20, "k2": [0, 2, 4], "m2": [10, 20, 40]}),
    "crossover": (crt.crossover_crt, RISK | {"k1": 6, "m1": 25, "t2": [1, 2], "k2": [0, 2]}),
    "wedge": (
        crt.stepped_wedge_crt,
        RATE | {"k": 12, "t1": 3, "r1": 2, "m1": 20, "t2": [1, 3], "r2": [1, 3], "m2": [20, 60]},
    ),
}


def plan_of(name, method="lambda", **change):
    make, arguments = DESIGNS[name]
    return crt.adaptive_analysis(make(**MODEL | arguments | change), method=method)


def agrees(row, name, expected):
    assert abs(row[name] - expected) <= 4 * row[f"{name}_se"], (name, row[name], expected)


@pytest.fixture(scope="module")
def small():
    return plan_of("parallel", k1=6, delta=0.4)


@pytest.mark.parametrize(
    ("name", "method"), [*((name, "lambda") for name in DESIGNS), ("parallel", "cost_cap")]
)
def test_known_variance_components_bear_out_the_plan(name, method):
    plan = plan_of(name, method)
    planned, found = plan.summary.iloc[0], crt.simulate(plan, 30_000, seed=1).summary
    null, effect = found.iloc[0], found.iloc[1]
    assert planned.converged and null.p_reject < null.type1_error and np.isnan(effect.type1_error)
    agrees(null, "type1_error", 0.05)
    for column in ("power", "p_efficacy", "p_futility", "p_continue", "E_n", "E_cost"):
        agrees(effect, column, planned[column])
    for column in ("E_n", "E_cost"):
        agrees(null, column, planned[f"{column}_null"])
    assert_allclose(effect.power_analytic, planned.power)


@pytest.mark.parametrize("replan", [False, True])
def test_wrong_assumptions_cost_power_but_not_type_1_error(replan):
    truth = {"delta": [0, -0.04, -0.08, 0.03], "icc": 0.15, "cac": 0.5}
    found = crt.simulate(plan_of("crossover"), 20_000, **truth, replan=replan, seed=2).summary
    agrees(found.iloc[0], "type1_error", 0.05)
    for _, row in found.iterrows():
        p = row.power_analytic
        assert abs(row.power - p) <= 4 * np.sqrt(p * (1 - p) / 20_000)
    assert found.power[2] < 0.7


@pytest.mark.parametrize(
    "truth", [{}, {"icc": 0.3, "cac": 1}, {"icc": 0.3, "cac": 0, "replan": True}]
)
def test_t_tests_keep_the_type_1_error_with_six_clusters_per_arm(small, truth):
    run = crt.simulate(small, 100_000, delta=0, variance="estimated", **truth, seed=3)
    agrees(run.summary.iloc[0], "type1_error", 0.05)


def test_estimates_treated_as_known_reject_too_often(small):
    null = crt.simulate(small, 40_000, delta=0, variance="plug_in", seed=4).summary.iloc[0]
    assert null.type1_error > 0.05 + 10 * null.type1_error_se
    agrees(null, "p_efficacy", 2 * stats.t.sf(small.summary.efficacy_z1[0], 10))


def test_the_t_procedure_agrees_with_trials_of_individual_people():
    plan, n = plan_of("parallel", k1=6, m1=5, k2=0, m2=8, delta=0.7), 20_000
    row, rng, arm = plan.summary.iloc[0], np.random.default_rng(5), np.repeat([0, 1], 6)
    lasting = 0.7 * arm + rng.normal(0, np.sqrt(0.04), (n, 12))
    y1, y2 = (
        lasting + rng.normal(0, 0.1, (n, 12)) + rng.normal(0, 0.95**0.5, (n, 12, m)).mean(axis=2)
        for m in (5, 8)
    )
    z1 = stats.norm.isf(stats.ttest_ind(y1[:, 6:], y1[:, :6], axis=1, alternative="greater").pvalue)
    X = np.stack(np.broadcast_arrays(arm, 1, y1), axis=2)
    inverse = np.linalg.inv(X.transpose(0, 2, 1) @ X)
    b = inverse @ X.transpose(0, 2, 1) @ y2[..., None]
    variance = ((y2 - (X @ b)[..., 0]) ** 2).sum(axis=1) / 9
    z2 = stats.norm.isf(stats.t.sf(b[:, 0, 0] / np.sqrt(variance * inverse[:, 0, 0]), 9))
    rules = plan.decision_rules()
    go = rules.decision.to_numpy()[np.searchsorted(rules.z1_upper, z1)] == "continue"
    power = np.mean(
        (z1 >= row.efficacy_z1) | go & (row.w1 * z1 + row.w2 * z2 >= row.critical_value)
    )

    found = crt.simulate(plan, n, delta=0.7, variance="estimated", seed=5).summary.iloc[0]
    assert abs(found.power - power) <= 4 * np.sqrt(2) * found.power_se
    assert found.power < row.power - 4 * found.power_se


def test_estimation_costs_little_with_many_clusters():
    plan = plan_of("parallel", k1=150, k2=[0, 40], delta=0.08)
    run = crt.simulate(plan, 4000, delta=0.08, variance="estimated", replan=True, seed=6)
    agrees(run.summary.iloc[0], "power", 0.8)


@pytest.mark.parametrize("method", ["lambda", "cost_cap"])
def test_each_trial_plans_again_as_interim_analysis_would(method):
    plan, rng = plan_of("parallel", method), np.random.default_rng(7)
    z1, icc, rule = rng.uniform(-0.5, 2.3, 40), rng.uniform(0, 0.2, 40), plan._rule(None)
    found = [rule.menu.options[i] if i >= 0 else None for i in choose_again(rule, z1, icc, 0.8)]
    assert found == [
        crt.interim_analysis(plan, z, icc=c).stage2 for z, c in zip(z1, icc, strict=True)
    ]


@pytest.mark.slow
def test_a_run_can_be_repeated_from_its_record(small):
    first = crt.simulate(small, 10_500, delta=0, variance="estimated")
    again = crt.simulate(
        small, first.n_sims, delta=0, variance="estimated", seed=first.seed, n_cores=2
    )
    pd.testing.assert_frame_equal(first.summary, again.summary, check_exact=True)
    assert first.version == rctbayes.__version__ and str(first.seed) in repr(first)


def test_known_components_with_few_clusters_draw_a_warning(small):
    with pytest.warns(UserWarning, match="few clusters"):
        assert crt.simulate(small, 1, seed=1).summary.power.isin([0, 1]).all()


def test_a_layout_whose_stage_1_shifts_is_refused():
    def builder(p, fixed):
        sizes = [[10, p["m2"]], [30, p["m2"]]][:: 1 if p["m2"] == 10 else -1]
        return crt.layout_information([[0, 0], [1, 1]], sizes, 1, icc=0.01, cac=0.8, delta=0.7)

    resources = {"n_s1": lambda: 40, "n_s2": lambda m2: 2 * m2}
    spec = crt.crt_design_spec(["k"], ["m2"], resources, builder)
    plan = crt.adaptive_analysis(crt.crt_design(spec, {}, {"k": 1}, lambda _: {"m2": [10, 40]}, 0))
    with pytest.raises(ValueError, match="same stage 1"):
        crt.simulate(plan)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"n_sims": 0}, "`n_sims`"),
        ({"delta": []}, "at least one"),
        ({"delta": -0.3}, "change in risk"),
        ({"icc": 5}, "pass 0.05"),
        ({"variance": "estimated"}, "Gaussian `parallel_crt`"),
        ({"replan": "yes"}, "True or False"),
        ({"seed": -1}, "`seed`"),
        ({"stage1": 1}, "`stage1`"),
    ],
)
def test_bad_input_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        crt.simulate(plan_of("crossover"), **change)
