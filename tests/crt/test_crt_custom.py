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
        ({"cost_structure": {"n": "icc"}}, "number or 'rho'"),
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
