"""Designs written by a user: matching by name, prices, the cache, and mistakes."""

from collections import namedtuple
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from rctbayes import crt

pytestmark = pytest.mark.filterwarnings("error")
RESOURCES = {
    "n_s1": lambda k1, m1: 2 * k1 * m1,
    "n_s2": lambda clusters, m2: clusters * m2,
    "clusters_s1": lambda k1: 2 * k1,
    "clusters_s2": lambda k2: 2 * k2,
}
FIXED = {"icc": 0.05, "cac": 0.8, "delta": 0.25}
STAGE2 = {"k2": [0, 4], "m2": [10, 30]}


def builder(p, fixed):
    sizes = [[p["m1"], p["m2"]]] * p["k1"] + [[0, p["m2"]]] * p["k2"]
    treated = [[0, 0]] * len(sizes) + [[1, 1]] * len(sizes)
    i = crt.layout_information(treated, sizes * 2, 1, **{name: fixed[name] for name in FIXED})
    return {"I1_eff": i.I1_eff, "I2_eff": i.I2_eff, "b1": i.b1, "clusters": len(treated)}


def make(model_builder=builder, resources=RESOURCES, cost_structure=None, stage2=STAGE2, **more):
    spec = crt.crt_design_spec(["k1", "m1"], ["k2", "m2"], resources, model_builder, cost_structure)
    stage1 = pd.DataFrame({"k1": [15], "m1": [20]})
    return crt.crt_design(spec, FIXED, stage1, lambda row: stage2, 30, **more)


def test_a_custom_parallel_trial_is_the_built_in_one():
    built_in = crt.parallel_crt(**FIXED, k1=15, m1=20, **STAGE2, rho=30)
    mine, theirs = crt.adaptive_analysis(make()), crt.adaptive_analysis(built_in)
    pd.testing.assert_frame_equal(mine.summary, theirs.summary)
    assert repr(mine) and mine.plot().axes
    with pytest.raises(ValueError, match="no layout"):
        crt.simulate(mine)


Outputs = namedtuple("Outputs", "I1_eff I2_eff b1 clusters")


@pytest.mark.parametrize("record", [Outputs, SimpleNamespace, lambda **named: pd.Series(named)])
def test_a_builder_may_return_any_record_with_names(record):
    design = make(lambda p, fixed: record(**builder(p, fixed)))
    pd.testing.assert_frame_equal(design.grid, make().grid)


def test_prices_are_numbers_or_rho_and_may_differ_by_stage():
    resources = RESOURCES | {"periods_s2": lambda: 1}
    prices = {"n": 2, "clusters": "rho", "clusters_s2": 50, "periods": 7}
    grid = make(resources=resources, cost_structure=prices).grid
    assert (grid.cost_s1 == 2 * 600 + 30 * 30).all()
    assert (grid.cost_s2 == 2 * grid.n_s2 + 50 * 2 * grid.k2 + 7).all()
    with pytest.warns(UserWarning, match="periods_s2 free"):
        make(resources=resources)


def test_cost_and_size_functions_replace_the_derived_ones():
    grid = make(
        cost_fn=lambda n_s1, k2, rho: (n_s1, rho * k2**2 + 1), sample_size_fn=lambda m2: (5, m2)
    ).grid
    assert (grid.cost_s1 == 600).all() and (grid.cost_s2 == 30 * grid.k2**2 + 1).all()
    assert (grid.n_s1 == 5).all() and (grid.n_s2 == grid.m2).all()


def test_a_price_may_name_any_variable():
    def priced(p, fixed):
        return builder(p, fixed) | {"fee": 3}

    prices = {"n_s1": "m1", "n_s2": "fee", "clusters_s1": "cac", "clusters_s2": "m2"}
    for structure in (prices, {"weights": prices}):
        design = make(priced, cost_structure=structure)
        grid = design.grid
        assert (grid.cost_s1 == 20 * 600 + 0.8 * 30).all()
        assert (grid.cost_s2 == 3 * grid.n_s2 + grid.m2 * 2 * grid.k2).all()
    assert "cost `cac` (0.8) each" in " ".join(design.printout().assumptions)


@pytest.mark.parametrize("method", ["lambda", "cost_cap"])
def test_only_the_listed_resources_count_against_power_but_all_are_paid_for(method):
    listed = {"n": 1, "clusters": "rho", "stage2_resources": ["n_s2"]}
    mine, free = (
        crt.adaptive_analysis(make(cost_structure=structure), w1=0.8, method=method)
        for structure in (listed, {"n": 1})
    )
    rules = mine.decision_rules()
    pd.testing.assert_frame_equal(
        *(p.decision_rules().drop(columns="cost_s2") for p in (mine, free))
    )
    assert (rules.cost_s2 == rules.n_s2 + 60 * rules.k2.fillna(0)).all()
    assert (
        crt.interim_analysis(mine, 1.5, icc=0.1).stage2
        == crt.interim_analysis(free, 1.5, icc=0.1).stage2
    )
    assert "only the cost of n_s2" in " ".join(mine.printout().assumptions)


@pytest.mark.parametrize(
    ("n_arms", "fixed", "use", "expected"),
    [
        ({}, {}, lambda n_arms: n_arms, 2),
        ({"n_arms": 3}, {}, lambda n_arms: n_arms, 3),
        ({"n_arms": 3}, {}, lambda n_arms=2: n_arms, 3),
        ({}, {"n_arms": 4}, lambda n_arms: n_arms, 4),
        ({}, {}, lambda n_arms=5: n_arms, 5),
        ({}, {}, lambda **values: values["n_arms"], 2),
    ],
)
def test_a_resource_can_ask_for_the_arms_and_keeps_its_own(n_arms, fixed, use, expected):
    spec = crt.crt_design_spec(
        ["k1", "m1"], ["k2", "m2"], RESOURCES | {"n_s1": use}, builder, **n_arms
    )
    design = crt.crt_design(spec, FIXED | fixed, {"k1": 15, "m1": 20}, lambda row: STAGE2, 30)
    assert (design.grid.n_s1 == expected).all()


def test_a_builder_finds_stage_1_among_the_fixed_parameters_or_may_pass_them_all_on():
    def from_fixed(p, fixed):
        return builder(p | {"k1": fixed["k1"], "m1": fixed["m1"]}, fixed)

    def by_keyword(k1, m1, k2, m2, **fixed):
        return builder({"k1": k1, "m1": m1, "k2": k2, "m2": m2}, fixed)

    for model_builder in (from_fixed, lambda p, fixed: by_keyword(**p, **fixed)):
        design = make(model_builder)
        pd.testing.assert_frame_equal(design.grid, make().grid)
        assert crt.interim_analysis(crt.adaptive_analysis(design, w1=0.8), 1.5, icc=0.1).stage2


@pytest.mark.parametrize(
    "form", [tuple, lambda r: dict(zip(["n_s1", "n_s2", "metrics"], r, strict=True))]
)
def test_metrics_become_columns_of_the_summary(form):
    def sizes(n_s1, n_s2, k1):
        return form((n_s1, n_s2, {"homes": 2 * k1, "visits": (2 * n_s1, 2 * n_s2), "later": n_s2}))

    plan = crt.adaptive_analysis(make(sample_size_fn=sizes), w1=0.8)
    row = plan.summary.iloc[0]
    assert (row.homes, row.max_visits, row.max_later) == (30, 2 * row.max_n, row.max_n - 600)
    assert [row.E_visits, row.later] == pytest.approx(
        [2 * row.E_n, (row.E_n - 600) / row.p_continue]
    )
    assert {"homes", "visits_s1", "visits_s2", "later"} <= set(plan.design.grid)
    assert "Mean later if it continues" in plan._repr_html_()


def test_the_cache_lasts_between_calls_but_not_past_new_assumptions():
    seen = []

    def counting(p, fixed):
        fixed["cache"]["calls"] = fixed["cache"].get("calls", 0) + 1
        seen.append(fixed["cache"]["calls"])
        return builder(p, fixed)

    crt.interim_analysis(crt.adaptive_analysis(make(counting), w1=0.8), z1=1, icc=0.1)
    assert seen == [1, 2, 3, 4] * 2 and "cache" not in FIXED


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"I2_eff": np.nan}, "finite"),
        ({"I2_eff": -1}, "at least 0"),
        ({"I1_eff": 0}, "above 0"),
        ({"I1_eff": 70}, "must not depend on stage 2"),
        ({"b1": "0.25"}, "be a number"),
        ({"b1": 0}, "differ from 0"),
        ({"clusters": None}, "'n_s2' failed"),
        ({"clusters": -1}, "at least 0"),
        ({"clusters": np.inf}, "finite"),
        ({"m2": 3}, "differs from the parameter"),
    ],
)
def test_a_bad_output_names_its_grid_row(change, message):
    def faulty(p, fixed):
        return builder(p, fixed) | (change if (p["k2"], p["m2"]) == (4, 10) else {})

    with pytest.raises(ValueError, match=message) as error:
        make(faulty)
    assert "k1=15, m1=20, k2=4, m2=10" in str(error.value)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model_builder": lambda p, fixed: None}, "k2=0.*I1_eff is missing"),
        ({"resources": RESOURCES | {"n_s2": lambda m_2: 1}}, "k2=0.*did you mean 'm2'"),
        ({"resources": RESOURCES | {"n_s2": lambda: None}}, "k2=0.*be a number"),
        ({"resources": RESOURCES | {"n_s2": 0}}, "be a function"),
        ({"resources": RESOURCES | {"staff": lambda: 1}}, "ending in _s1 or _s2"),
        ({"resources": {"n_s1": lambda: 1}}, "include 'n_s2'"),
        ({"cost_structure": {"n": "ic"}}, "k2=0.*did you mean 'icc'"),
        ({"cost_structure": {"n": "2"}}, "number or the name of a variable"),
        ({"cost_structure": {"stage2_resources": ["n_s1"]}}, "did you mean 'n_s2'"),
        ({"cost_structure": {"n": 1, "stage2_resources": "clusters"}}, "has no price"),
        ({"cost_structure": {"n": "m2"}}, "cost_s1 .* must not depend on stage 2"),
        ({"sample_size_fn": lambda: (1, 1, {"power": 1})}, "not use the name 'power'"),
        ({"sample_size_fn": lambda: (1, 1, {"staff": "3"})}, "be a number"),
        ({"sample_size_fn": lambda k2: (1, 1, {"staff": (k2, 1)})}, "same amounts in stage 1"),
        ({"sample_size_fn": lambda: {"n_s1": 1, "n2": 1}}, "did you mean 'n_s2'"),
        ({"cost_structure": {"n_s1": 1}}, "ends in _s2"),
        ({"cost_fn": lambda: 5}, "k2=0.*be a pair"),
        ({"stage2": []}, "k1=15.*at least one"),
        ({"stage2": {"k2": [1]}}, "k1=15.*value for 'm2'"),
    ],
)
def test_a_bad_specification_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        make(**change)


def test_labels_stay_text():
    label = "<b>$k_1$ & $\\x$</b>"
    spec = crt.crt_design_spec(["k1", "m1"], ["k2", "m2"], RESOURCES, builder, labels={"k1": label})
    design = crt.crt_design(spec, FIXED, {"k1": [15, 16], "m1": 20}, lambda row: STAGE2, 30)
    plan = crt.adaptive_analysis(design, w1=0.8)
    assert "<b>" not in plan._repr_html_() and "&lt;b&gt;" in plan._repr_html_()
    assert plan.plot("size")._repr_png_()
