"""One-stage trials, unequal cluster sizes and the floor on conditional power."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from rctbayes import crt
from rctbayes.crt.combination import combination_test
from rctbayes.gsd.recursion import crossing

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*few clusters")
MODEL = {"icc": 0.05, "cac": 0.8, "delta": 0.25}
RISK = {"icc": 0.03, "cac": 0.7, "delta": -0.1, "family": "binomial", "baseline": 0.3}
GRIDS = {"k1": 15, "m1": 20, "k2": range(5), "m2": range(10, 51, 10), "rho": 30}


def test_a_stepped_wedge_has_the_variance_of_hussey_and_hughes():
    trial = crt.fixed_design("stepped_wedge", icc=0.05, cac=1, delta=0.25, k=12, m=20, periods=5)
    U, W, V, s2, tau2, k, t = 30, 270, 90, 0.95 / 20, 0.05, 12, 5
    precision = (k * U - W) * s2 + (U**2 + k * t * U - t * W - k * V) * tau2
    drift = 0.25 * np.sqrt(precision / (k * s2 * (s2 + t * tau2)))
    assert_allclose(trial.power, stats.norm.cdf(drift - stats.norm.isf(0.025)))
    assert (trial.n_clusters, trial.n_total) == (12, 1200)


def test_the_power_of_the_t_test_is_that_of_simulated_cluster_means():
    trial = crt.fixed_design(icc=0.05, delta=0.5, k=5, m=20, test="t")
    means = np.random.default_rng(1).normal(0, np.sqrt(0.05 + 0.95 / 20), (2, 5, 40_000))
    p = stats.ttest_ind(means[0] + 0.5, means[1], alternative="greater").pvalue
    assert abs((p <= 0.025).mean() - trial.power) < 4 * 0.5 / 200


@pytest.mark.parametrize("test", ["z", "t"])
@pytest.mark.parametrize(
    ("kind", "periods", "step"), [("parallel", 1, 1), ("crossover", 2, 1), ("stepped_wedge", 4, 3)]
)
def test_a_solved_size_is_the_least_that_reaches_the_target(kind, periods, step, test):
    given = RISK | {"type": kind, "periods": periods, "test": test, "cv": 0.4}
    k = crt.fixed_design(**given, m=15, target_power=0.9).k
    m = crt.fixed_design(**given, k=k, target_power=0.85).m
    for target, sizes, fewer in [(0.9, (k, 15), (k - step, 15)), (0.85, (k, m), (k, m - 1))]:
        enough, short = (crt.fixed_design(**given, k=a, m=b).power for a, b in (sizes, fewer))
        assert enough >= target > short


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"k": 10, "target_power": 0.8}, "left out when"),
        ({"m": None}, "Give `k`"),
        ({"type": "crossover"}, "`cac`"),
        ({"type": "stepped_wedge", "cac": 1}, "`periods`"),
        ({"type": "stepped wedge"}, "did you mean 'stepped_wedge'"),
        ({"cv": 60}, "60% is 0.6"),
        ({"k": 1, "test": "t"}, "at least 2"),
        ({"delta": 1e-5}, "cannot be reached"),
    ],
)
def test_a_one_stage_trial_refuses(change, words):
    with pytest.raises(ValueError, match=words):
        crt.fixed_design(**{"icc": 0.05, "delta": 0.25, "m": 20} | change)


@pytest.mark.parametrize("cv", [0.4, 1.0])
@pytest.mark.parametrize("model", [MODEL, RISK | {"correlation": "decay"}])
@pytest.mark.parametrize(
    ("build", "grids"),
    [
        (crt.parallel_crt, {"k1": 60, "m1": 20, "k2": 20, "m2": 30}),
        (crt.crossover_crt, {"k1": 60, "m1": 20, "t2": 1}),
        (crt.stepped_wedge_crt, {"k": 120, "t1": 3, "r1": 30, "m1": 20, "t2": 2, "r2": 30}),
    ],
)
def test_cv_gives_the_mean_information_of_simulated_unequal_clusters(build, grids, model, cv):
    design = build(**model, **grids, rho=30, cv=cv)
    layout, rng, found = design._layout(design._menus[0], 0), np.random.default_rng(1), []
    treated, sizes = layout.by_cluster()
    for _ in range(40):
        drawn = sizes * rng.gamma(cv**-2, cv**2, (len(sizes), 1))
        one = crt.layout_information(treated, drawn, layout.stage1_periods, **model)
        found.append([one.I1_eff, one.I2_eff])
    gap = np.mean(found, axis=0) - design.grid[["I1_eff", "I2_eff"]].to_numpy()[0]
    assert (np.abs(gap) < 4 * stats.sem(found)).all()


def test_a_plan_with_unequal_clusters_has_its_power_when_simulated():
    plan = crt.adaptive_analysis(crt.parallel_crt(**MODEL, **GRIDS | {"k1": 20}, cv=0.7), w1=0.8)
    null, effect = crt.simulate(plan, 10_000, seed=1).summary.itertuples()
    assert abs(null.type1_error - 0.05) < 4 * null.type1_error_se
    assert abs(effect.power - 0.8) < 4 * effect.power_se
    with pytest.raises(ValueError, match="with no `cv`"):
        crt.simulate(plan, variance="estimated")


@pytest.mark.parametrize("method", ["lambda", "cost_cap"])
@pytest.mark.parametrize(("floor", "sign"), [(0.3, 1), (0.45, -1), (0.75, 1)])
def test_no_stage_2_is_run_below_the_floor(method, floor, sign):
    design = crt.parallel_crt(**MODEL | {"delta": sign / 4}, **GRIDS)
    plan = crt.adaptive_analysis(design, w1=0.8, method=method, min_conditional_power=floor)
    row, rules = plan.summary.iloc[0], plan.decision_rules()
    assert rules[["cp_lower", "cp_upper"]].min(axis=None) == row.lowest_conditional_power >= floor
    assert row.converged == (floor < 0.7) == (abs(row.power - 0.8) < 1e-5)
    assert f"continues is {row.lowest_conditional_power:.1%}" in plan.printout().sentence
    run = crt.simulate(plan, 5_000, delta=sign / 4, seed=1).summary
    assert abs(run.power[0] - row.power) < 4 * run.power_se[0]
    for z1 in np.arange(0, 2.4, 0.3):
        assert not crt.interim_analysis(plan, sign * z1, icc=0.15).conditional_power < floor


@pytest.mark.parametrize("method", ["lambda", "cost_cap"])
def test_a_stage_1_that_is_enough_alone_keeps_the_power_of_a_fixed_trial(method):
    model = {"icc": 0.05, "cac": 0.8, "delta": 0.6}
    design = crt.parallel_crt(**model, k1=10, m1=20, m2=10, rho=30)
    row = crt.adaptive_analysis(design, method=method).summary.iloc[0]
    assert row.p_continue == 0 and row.w1 == 0.999
    assert_allclose(row.power, crt.fixed_design(**model, k=10, m=20).power, atol=1e-3)


def test_the_rule_under_a_floor_is_the_best_allowed_option_at_every_z1():
    design = crt.parallel_crt(**MODEL, **GRIDS)
    plan = crt.adaptive_analysis(design, 0.75, w1=0.8, min_conditional_power=0.6)
    row, grid = plan.summary.iloc[0], design.grid
    for z1 in np.random.default_rng(1).uniform(0, row.efficacy_z1, 200):
        cp = stats.norm.cdf(0.25 * np.sqrt(grid.I2_eff) - (row.critical_value - 0.8 * z1) / 0.6)
        best = np.where(cp >= 0.6, cp - row.cost_penalty * grid.cost_s2, 0).max(initial=0)
        got = crt.interim_analysis(plan, z1)
        worth = np.nan_to_num(got.conditional_power) - row.cost_penalty * got.cost_s2
        assert worth == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize("alpha", [1e-8, 0.001, 0.05, 0.4])
@pytest.mark.parametrize("w1", [0.01, 0.5, 0.9, 0.999])
def test_the_recursion_finds_alpha_at_the_critical_value(w1, alpha):
    bounds = combination_test(w1, alpha).critical_value / np.array([w1, 1])
    assert_allclose(2 * crossing([w1**2, 1], bounds, -bounds).upper.sum(), alpha, rtol=1e-6)
