"""Plans against reference values, direct integration and a search over every option."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.special import ndtr
from scipy.stats import norm
from support import reference

from rctbayes import crt

pytestmark = pytest.mark.filterwarnings("error")
PLANS = reference("crt")["parallel_plans"]
FIRST = PLANS[0]["design"]


@pytest.fixture(scope="module")
def design():
    return crt.parallel_crt(**FIRST)


@pytest.fixture(scope="module")
def several():
    grids = {"k1": [8, 12, 16, 24], "m1": [15, 25], "k2": [0, 4], "m2": [10, 20, 40]}
    return crt.adaptive_analysis(crt.parallel_crt(**FIRST | grids))


def conditional_power(row, grid, z1):
    """For each z1 (rows) and each option of `grid` (columns)."""
    needed = (row.critical_value - row.w1 * np.sign(grid.b1.iloc[0]) * np.c_[z1]) / row.w2
    return ndtr((grid.b1.abs() * grid.I2_eff**0.5).to_numpy() - needed)


@pytest.mark.parametrize("case", PLANS)
def test_reference_plans(case):
    row = crt.adaptive_analysis(crt.parallel_crt(**case["design"]), **case["analysis"]).summary
    absolute = {"critical_value": 1e-5, "efficacy_z1": 2e-5, "power": 1e-3}
    for name, expected in case["expected"].items():
        tolerance = 0.003 * expected if name.startswith("E_") else absolute.get(name, 2e-3)
        assert abs(row[name].item() - expected) <= tolerance, name


@pytest.mark.parametrize("method", ["lambda", "cost_cap"])
def test_the_searched_weight_beats_a_scan(design, method):
    best = crt.adaptive_analysis(design, method=method).summary.iloc[0]
    scan = pd.concat(
        crt.adaptive_analysis(design, w1=w1, method=method).summary
        for w1 in np.arange(0.5, 1, 0.025)
    )
    assert best.converged and best.E_cost <= scan.E_cost[scan.converged].min() + 1e-6
    assert method == "cost_cap" or best.E_cost <= 2050


@pytest.mark.parametrize("method", ["lambda", "cost_cap"])
@pytest.mark.parametrize("change", [{}, {"family": "binomial", "baseline": 0.3, "delta": -0.11}])
def test_the_summary_is_the_integral_of_the_published_rules(change, method):
    design = crt.parallel_crt(**FIRST | change)
    plan = crt.adaptive_analysis(design, method=method)
    row, rules, grid = plan.summary.iloc[0], plan.decision_rules(), design.grid
    b1, first = grid.b1[0], grid.iloc[0]
    drift = b1 * first.I1_eff**0.5
    assert rules.z1_lower.tolist() == [-np.inf, *rules.z1_upper[:-1]]

    power = norm.sf(row.efficacy_z1 - abs(drift))
    for rule in rules[rules.decision == "continue"].itertuples():
        option = grid[(grid.k2 == rule.k2) & (grid.m2 == rule.m2)]
        ends = conditional_power(row, option, [rule.z1_lower, rule.z1_upper])
        assert_allclose([rule.cp_lower, rule.cp_upper], ends.ravel())
        z = np.linspace(rule.z1_lower, rule.z1_upper, 2001)
        density = norm.pdf(z - drift) * conditional_power(row, option, z).ravel()
        power += np.sum((density[1:] + density[:-1]) / 2 * np.diff(z))
    assert_allclose([power, row.power], 0.8, atol=1e-6)

    for mean, suffix in [(0, "_null"), (drift, "")]:
        chance = ndtr(rules.z1_upper - mean) - ndtr(rules.z1_lower - mean)
        assert_allclose(row[f"E_n{suffix}"], first.n_s1 + chance @ rules.n_s2)
        assert_allclose(row[f"E_cost{suffix}"], first.cost_s1 + chance @ rules.cost_s2)
    expected = chance.groupby(rules.decision).sum()[["stop_success", "stop_futility", "continue"]]
    assert_allclose([row.p_efficacy, row.p_futility, row.p_continue], expected)
    assert (row.max_n, row.max_cost) == (600 + rules.n_s2.max(), 1500 + rules.cost_s2.max())


@pytest.mark.parametrize(("w1", "alpha"), [(0.1, 0.05), (0.8, 0.001), (0.95, 0.2), (0.999, 0.05)])
def test_the_critical_value_gives_alpha_by_quadrature(design, w1, alpha):
    row = crt.adaptive_analysis(design, alpha=alpha, w1=w1).summary.iloc[0]
    c, w2 = row.critical_value, np.sqrt(1 - w1**2)
    later = quad(lambda z: norm.pdf(z) * ndtr((w1 * z - c) / w2), -c / w1, c / w1, points=[0, c])
    assert_allclose([2 * (later[0] + ndtr(-c / w1)), row.type1_error], alpha, rtol=1e-6)


@given(
    k1=st.integers(8, 40),
    icc=st.sampled_from([0.05, 0, 0.2]),
    delta=st.sampled_from([0.25, -0.25, 0.1, -0.4]),
    rho=st.sampled_from([30, 0, 1000]),
    target=st.floats(0.5, 0.95),
    w1=st.floats(0.2, 0.99),
)
def test_no_option_beats_the_rule(k1, icc, delta, rho, target, w1):
    design = crt.parallel_crt(
        icc=icc, cac=0.8, delta=delta, k1=k1, m1=20, k2=[0, 3, 20], m2=[5, 20, 80], rho=rho
    )
    plan = crt.adaptive_analysis(design, target, w1=w1)
    row, rules, grid = plan.summary.iloc[0], plan.decision_rules(), design.grid
    assert_allclose([row.p_efficacy + row.p_futility + row.p_continue, row.type1_error], [1, 0.05])
    if not row.converged:
        assert row.power < target and row.p_futility == 0 and row.max_n == grid.n_s2.max() + 40 * k1
    elif row.p_continue > 0:
        assert abs(row.power - target) <= 1e-3

    z1 = np.linspace(-row.efficacy_z1, row.efficacy_z1, 502)[1:-1]
    utility = conditional_power(row, grid, z1) - row.cost_penalty * grid.cost_s2.to_numpy()
    taken = rules.iloc[np.searchsorted(rules.z1_upper, z1)]
    chosen = (taken.k2.to_numpy()[:, None] == grid.k2.to_numpy()) & (
        taken.m2.to_numpy()[:, None] == grid.m2.to_numpy()
    )
    assert_allclose((utility * chosen).sum(axis=1), np.maximum(utility.max(axis=1), 0), atol=1e-6)


def test_the_rule_in_words_gives_the_futility_edge(design):
    def words_and_edge(method):
        plan = crt.adaptive_analysis(design, w1=0.8, method=method)
        edge = plan.decision_rules().query("decision == 'continue'").iloc[0]
        return " ".join(plan.printout().assumptions), edge

    words, edge = words_and_edge("lambda")
    price = float(re.search(r"for every ([\d.]+) that it costs", words)[1])
    assert_allclose(edge.cost_s2 / price, 100 * edge.cp_lower, rtol=1e-3)  # four figures are shown
    words, edge = words_and_edge("cost_cap")
    assert f"up to {edge.cost_s2:,.0f}." in words and f"under {edge.cp_lower:.1%}." in words


def test_a_negative_effect_mirrors_the_plan(design):
    up = crt.adaptive_analysis(design)
    down = crt.adaptive_analysis(crt.parallel_crt(**FIRST | {"delta": -0.25}))
    pd.testing.assert_frame_equal(up.summary, down.summary)
    assert_allclose(up.decision_rules().z1_lower, -down.decision_rules().z1_upper[::-1])
    first, second = crt.interim_analysis(up, 1.4), crt.interim_analysis(down, -1.4)
    assert first.stage2 == second.stage2 and first.z2_needed == -second.z2_needed
    assert "opposite" in repr(crt.interim_analysis(down, 3))


def test_the_cap_is_the_lowest_that_reaches_the_target(design):
    row, grid = (
        crt.adaptive_analysis(design, w1=0.8, method="cost_cap").summary.iloc[0],
        design.grid,
    )
    z1, step = np.linspace(-row.efficacy_z1, row.efficacy_z1, 20_001, retstep=True)
    drift = 0.25 * grid.I1_eff[0] ** 0.5
    later = step * norm.pdf(z1 - drift) @ conditional_power(row, grid, z1)
    assert row.cost_cap == grid.cost_s2[later + ndtr(drift - row.efficacy_z1) >= 0.8].min()
    assert row.max_cost <= 1500 + row.cost_cap


@pytest.mark.parametrize("method", ["lambda", "cost_cap"])
def test_an_unreachable_target_gives_the_best_power_on_offer(design, method):
    plan, grid = crt.adaptive_analysis(design, 0.99, method=method), design.grid
    row = plan.summary.iloc[0]
    one_look = ndtr(0.25 * (grid.I1_eff + grid.I2_eff).max() ** 0.5 - norm.isf(0.025))
    assert not row.converged and one_look - 0.005 < row.power < one_look
    assert "cannot be reached" in repr(plan) and crt.find_pareto(plan).empty
    assert crt.compare_to_fixed(plan).saving_E_cost.isna().all()


def test_a_stage_1_that_is_enough_never_continues():
    plan = crt.adaptive_analysis(crt.parallel_crt(**FIRST | {"k1": 40}))
    row = plan.summary.iloc[0]
    assert row.converged and row.power > 0.8 and row.p_continue == 0 and row.max_n == 1600
    assert "never runs a stage 2" in repr(plan)
    assert plan.plot("decision").axes and plan.plot("layout").axes


def test_the_default_is_the_cheapest_that_converged(several):
    summary = several.summary
    assert not summary.converged.all()
    assert several.best == summary.E_cost[summary.converged].idxmin()
    named = summary.loc[several.best, ["k1", "m1"]].to_dict()
    pd.testing.assert_frame_equal(several.decision_rules(), several.decision_rules(named))
    with pytest.raises(ValueError, match="match one row"):
        several.decision_rules({"k1": 12})


def test_the_pareto_front_is_what_nothing_beats(several):
    rows = list(several.summary.query("converged").itertuples())
    expected = {
        a.Index for a in rows if not any(b.E_n < a.E_n and b.max_n <= a.max_n for b in rows)
    }
    assert set(crt.find_pareto(several, ["E_n", "max_n"]).index) == expected


def test_the_fixed_comparator_is_the_cheapest_with_enough_power(several):
    grid = several.design.grid
    grid = pd.concat([grid, grid.assign(I2_eff=0, cost_s2=0)])
    power = ndtr(0.25 * (grid.I1_eff + grid.I2_eff) ** 0.5 - norm.isf(0.025))
    cheapest = (grid.cost_s1 + grid.cost_s2)[power >= 0.799].min()
    row = crt.compare_to_fixed(several).loc[several.best]
    assert row.fixed_cost == cheapest
    assert_allclose(row.saving_E_n, 1 - row.E_n / row.fixed_n_total)


@pytest.mark.parametrize("z1", [-0.5, 0.6, 1.2, 2.3])
def test_the_interim_choice_is_the_best_under_the_new_values(design, z1):
    plan = crt.adaptive_analysis(design, w1=0.8)
    row, grid = plan.summary.iloc[0], crt.parallel_crt(**FIRST | {"icc": 0.02, "cac": 0.5}).grid
    power = conditional_power(row, grid, [z1])[0]
    utility = power - row.cost_penalty * grid.cost_s2
    found = crt.interim_analysis(plan, z1=z1, icc=0.02, cac=0.5)
    assert (found.w1, found.critical_value) == (0.8, row.critical_value)
    if utility.max() < 0:
        assert (found.decision, found.stage2) == ("stop_futility", None)
    else:
        assert found.stage2 == grid.loc[utility.idxmax(), ["k2", "m2"]].to_dict()
        assert_allclose(found.conditional_power, power[utility.idxmax()])
    assert crt.interim_analysis(plan, z1=z1).stage2 == found.planned_stage2
    assert crt.interim_analysis(plan, z1=row.efficacy_z1).decision == "stop_success"


def test_few_clusters_draw_a_warning():
    with pytest.warns(UserWarning, match="few clusters.*12") as caught:
        crt.adaptive_analysis(crt.parallel_crt(**FIRST | {"k1": 6}), w1=0.7)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("kind", ["decision", "size", "pareto", "savings", "layout"])
def test_plots_have_labelled_axes(several, kind):
    ax = several.plot(type=kind).axes[-1]
    assert ax.get_xlabel() and ax.get_ylabel() and "_" not in ax.get_xlabel() + ax.get_ylabel()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: crt.adaptive_analysis(p), "`design`"),
        (lambda p: crt.adaptive_analysis(p.design, target_power=80), "pass 0.8"),
        (lambda p: crt.adaptive_analysis(p.design, alpha=5), "pass 0.05"),
        (lambda p: crt.adaptive_analysis(p.design, w1=1), "`w1`"),
        (lambda p: crt.adaptive_analysis(p.design, method="cap"), "cost_cap"),
        (lambda p: crt.interim_analysis(p, z1=np.nan), "finite"),
        (lambda p: crt.interim_analysis(p, z1=1, ICC=0.1), "did you mean 'icc'"),
        (lambda p: crt.interim_analysis(p, z1=1, icc=-0.1), "`icc`"),
        (lambda p: crt.interim_analysis(p, z1=1, w1=0.5), "Unknown fixed parameter"),
        (lambda p: crt.interim_analysis(p, z1=1, delta=-0.25), "direction"),
        (lambda p: crt.find_pareto(p, ["E_cots"]), "did you mean 'E_cost'"),
        (lambda p: crt.compare_to_fixed(p.design), "adaptive_analysis"),
        (lambda p: p.plot(type="saving"), "did you mean 'savings'"),
        (lambda p: crt.parallel_crt(**FIRST | {"delta": 0}), "differ from 0"),
        (lambda p: crt.parallel_crt(**FIRST | {"k1": []}), "at least one"),
        (lambda p: crt.parallel_crt(**FIRST | {"m1": 2.5}), "whole number"),
        (lambda p: crt.parallel_crt(**FIRST | {"m2": range(10**9)}), "limit is 10,000"),
        (lambda p: crt.parallel_crt(**FIRST | {"m2": 0}), "No stage 2 adds information"),
        (lambda p: crt.parallel_crt(**FIRST | {"rho": -1}), "`rho`"),
    ],
)
def test_bad_input_is_refused(several, call, message):
    with pytest.raises(ValueError, match=message):
        call(several)
