"""Every argument is applied, slips are noticed, limits act first and labels are true."""

import itertools

import numpy as np
import pandas as pd
import pytest
from cluster_data import Population, by_cell, layout_of, planned
from each_argument import Call, Told, every_argument, without_a_call
from hypothesis import given, settings
from hypothesis import strategies as st

from rctbayes import crt
from rctbayes.crt.information import Layout
from rctbayes.studies.study import study_from_text

pytestmark = pytest.mark.filterwarnings("error")
RISK = {"icc": 0.05, "cac": 0.8, "delta": 0.1, "family": "binomial", "baseline": 0.3}
OTHER_RISK = {"icc": 0.1, "cac": 0.5, "delta": 0.15, "family": "poisson", "baseline": 0.2}
OTHER_RISK |= {"correlation": "decay"}
MODEL, OTHER_MODEL = RISK | {"rho": 30}, OTHER_RISK | {"rho": 10, "cv": 0.5}
NORMAL = {"icc": 0.05, "cac": 0.8, "delta": 0.25, "rho": 30}
GRIDS = {"k1": [14, 20], "m1": 20, "k2": [0, 4], "m2": [10, 30]}
DESIGN = crt.parallel_crt(**NORMAL, **GRIDS)
PLAN = crt.adaptive_analysis(DESIGN, w1=0.8)
OTHER_PLAN = crt.adaptive_analysis(DESIGN, 0.85, w1=0.8)
WEDGE = np.triu(np.ones((3, 4)), 1)


def fresh(p, fixed):
    return {"I1_eff": p["k1"] * fixed["each"], "I2_eff": p["k2"] * fixed["each"], "b1": 0.25}


RESOURCES = {"n_s1": lambda k1: 40 * k1, "n_s2": lambda k2: 40 * k2}
RESOURCES |= {"clusters_s1": lambda k1: 2 * k1, "clusters_s2": lambda k2: 2 * k2}
SPEC = {"stage1_params": ["k1"], "stage2_params": ["k2"], "resources": RESOURCES}
SPEC |= {"model_builder": fresh}
CUSTOM = {"spec": crt.crt_design_spec(**SPEC), "fixed_params": {"each": 5, "unused": 1}, "rho": 30}
CUSTOM |= {"stage1_grid": {"k1": 10}, "stage2_grid_fn": lambda row: {"k2": [5, 20]}}
IN_PARTICIPANTS = crt.crt_design_spec(**SPEC, cost_structure={"n": 2})
RUN = planned("crossover", 10, binary=True, w1=None, m1=[8, 9], delta=0.1)
ROWS = Population(np.random.default_rng(1), icc=0.1, cac=0.5, effect=0.4, risk=0.3).rows(
    layout_of(RUN), 0, 2
)
ROWS = ROWS.assign(
    month=ROWS.period * 6 - 6,
    other=1 - ROWS.treated,
    moved=ROWS.cluster.where(ROWS.period == 1, (ROWS.cluster - 1 ^ 1) + 1),
    outcome=ROWS.outcome.mask(ROWS.index == 3).mask(ROWS.index == 4, 1),
    flipped=1 - ROWS.outcome,
    keep=ROWS.index > 9,
    who=ROWS.index.astype(str).where(ROWS.index > 0, "Total"),
)
READ = {"plan": RUN, "data": ROWS, "stage1": RUN.best}
ANALYSIS = crt.analyze(**READ)
MEANS = {
    "plan": planned("crossover", 10, m1=8),
    "data": by_cell(ROWS).assign(twice=lambda d: 2 * d.n),
}
CALLS = {
    "analyze": Call(
        crt.analyze,
        READ,
        {"plan": planned("crossover", 10, binary=True, w1=0.6, m1=[8, 9]), "data": ROWS[9:]}
        | {
            "cluster": "moved",
            "period": Told("month", "are 0, 6"),
            "treated": "other",
            "outcome": "flipped",
        }
        | {
            "stage1": 1 - RUN.best,
            "control": 1,
            "event": 0,
            "period_order": Told([2, 1], "are 2, 1"),
        }
        | {
            "replan": True,
            "id": "who",
            "where": {"keep": True},
            "missing": Told([9], "codes for"),
            "blank": "no",
        },
    ),
    "analysis plot": Call(ANALYSIS.plot, {}, {"type": "decision"}),
    "parallel": Call(
        crt.parallel_crt,
        MODEL | GRIDS,
        OTHER_MODEL
        | {"k1": 9, "m1": 30, "k2": 1, "m2": 5, "correlation": Told("decay", "the same as nested")},
    ),
    "crossover": Call(
        crt.crossover_crt,
        MODEL | {"k1": 8, "m1": 10},
        OTHER_MODEL | {"k1": 9, "m1": 30, "t2": 3, "k2": 1, "m2": 5, "period_cost": 50},
    ),
    "wedge": Call(
        crt.stepped_wedge_crt,
        MODEL | {"k": 18, "t1": 3, "r1": 3, "m1": 20, "t2": 3, "r2": [2, 4]},
        OTHER_MODEL
        | {"k": 20, "t1": 4, "r1": 2, "m1": 30, "t2": 2, "r2": 3, "m2": 5}
        | {"period_cost": 5, "finish_rollout": True},
    ),
    "spec": Call(
        crt.crt_design_spec,
        SPEC,
        {"stage1_params": ["k1", "m"], "stage2_params": ["k2", "m"], "name": "school trial"}
        | {"resources": RESOURCES | {"n_s1": lambda m: m}, "cost_structure": {"n": 2}}
        | {"n_arms": 3},
    ),
    "custom": Call(
        crt.crt_design,
        CUSTOM,
        {"spec": IN_PARTICIPANTS, "fixed_params": {"each": 6}, "stage1_grid": {"k1": 9}, "rho": 5}
        | {"stage2_grid_fn": lambda row: {"k2": 4}, "cost_fn": lambda k1, k2: (k1, k2)}
        | {"sample_size_fn": lambda k1, k2: (k1, k2)},
    ),
    "layout": Call(
        crt.layout_information,
        RISK | {"treated": WEDGE, "sizes": np.full((3, 4), 20), "stage1_periods": 2},
        OTHER_RISK | {"treated": 1 - WEDGE, "sizes": np.full((3, 4), 9), "stage1_periods": 3},
    ),
    "score": Call(
        crt.efficient_score_decomposition,
        {"X": [[1, 0], [1, 0], [1, 1], [1, 2]], "V": np.eye(4), "idx1": [0, 2], "idx2": [1]},
        {"X": [[1, 0], [1, 0], [1, 2], [1, 2]], "V": 2 * np.eye(4), "idx1": [0, 3], "idx2": [3]}
        | {"j": 0},
    ),
    "plan": Call(
        crt.adaptive_analysis,
        {"design": DESIGN, "w1": 0.8},
        {"design": crt.parallel_crt(**MODEL, **GRIDS), "target_power": 0.85, "alpha": 0.1}
        | {"w1": 0.7, "method": "cost_cap", "min_conditional_power": 0.5},
    ),
    "one stage": Call(
        crt.fixed_design,
        RISK | {"type": "crossover", "m": 10, "periods": 3},
        OTHER_RISK
        | {"type": "parallel", "k": 20, "m": 12, "periods": 4, "target_power": 0.9, "alpha": 0.1}
        | {"cv": 0.5, "test": "t"},
    ),
    "help": Call(crt.custom_design_help, {}),
    "rules": Call(PLAN.decision_rules, {"stage1": 0}, {"stage1": 1}),
    "interim": Call(
        crt.interim_analysis,
        {"result": PLAN, "z1": 1.6, "stage1": 0},
        {"result": crt.adaptive_analysis(DESIGN, w1=0.7), "z1": 2, "stage1": 1}
        | {"updates": {"icc": 0.1}},
    ),
    "simulate": Call(
        crt.simulate,
        {"result": PLAN, "n_sims": 200, "icc": 0.01, "stage1": 0, "seed": 1},
        {"result": OTHER_PLAN, "n_sims": 300, "delta": 0.1, "icc": 0.1, "cac": 0.2, "seed": 2}
        | {"variance": "estimated", "replan": True, "stage1": 1},
    ),
    "fixed": Call(crt.compare_to_fixed, {"result": PLAN}, {"result": OTHER_PLAN}),
    "pareto": Call(
        crt.find_pareto, {"result": PLAN}, {"result": OTHER_PLAN, "objectives": "E_n_null"}
    ),
    "plan plot": Call(PLAN.plot, {"stage1": 0}, {"type": "layout", "stage1": 1}),
    "design plot": Call(DESIGN.plot, {}, {"stage1": 1, "stage2": 0}),
}
ELSEWHERE = [("spec", "model_builder"), ("spec", "labels"), ("design plot", "type")]
ELSEWHERE += [("analyze", "size"), ("analyze", "sd")]


def test_every_public_function_has_a_case():
    results = DESIGN, PLAN, crt.interim_analysis(PLAN, 1), crt.simulate(PLAN, 5), ANALYSIS
    assert without_a_call(CALLS, crt, *results) == []


@pytest.mark.parametrize(("call", "name"), [a for a in every_argument(CALLS) if a not in ELSEWHERE])
def test_each_argument_changes_the_result_or_is_explained(call, name):
    CALLS[call].check(name)


@pytest.mark.parametrize("name", ["size", "sd"])
def test_the_arguments_for_rows_of_cluster_periods(name):
    usual = MEANS | {"outcome": "mean", "size": "n", "sd": "sd"}
    Call(crt.analyze, usual, {"size": "twice", "sd": "mean"}).check(name)


def test_the_arguments_that_act_only_through_a_design():
    doubled = SPEC | {"model_builder": lambda p, fixed: fresh(p, {"each": 2 * fixed["each"]})}
    spec = crt.crt_design_spec(**doubled, labels={"k1": "Schools"})
    design = crt.crt_design(**CUSTOM | {"spec": spec})
    assert (design.grid.I1_eff == 100).all() and "Schools" in repr(design)
    with pytest.raises(ValueError, match="one of 'layout'"):
        DESIGN.plot("size")


@pytest.mark.parametrize(
    ("call", "usual", "name", "told"),
    [
        ("custom", {}, "spec", Told(IN_PARTICIPANTS, "`rho`, so it has no effect")),
        ("custom", {"spec": IN_PARTICIPANTS}, "cost_fn", Told(lambda: (1, 1), "replaces `cost_")),
        ("simulate", {"icc": None}, "replan", Told(True, "no new `icc` or `cac`")),
        ("interim", {"z1": 4}, "updates", Told({"icc": 0.1}, "plays no part")),
        ("interim", {}, "updates", Told({"correlation": "decay"}, "changes no option")),
        ("plan plot", {"type": "size", "stage1": None}, "stage1", Told(1, "has no effect")),
    ],
)
def test_an_argument_that_cannot_act_is_explained(call, usual, name, told):
    Call(CALLS[call].function, CALLS[call].usual | usual, {name: told}).check(name)


@pytest.mark.parametrize(
    ("call", "change", "words"),
    [
        ("parallel", {"rho": 0.05}, "the intracluster correlation is `icc`"),
        ("parallel", {"icc": 0.8, "cac": 0.05}, "not `cac`"),
        ("crossover", {"icc": 0.5, "cac": 0.05}, "not `cac`"),
        ("wedge", {"baseline": 0.2, "delta": 0.7}, "not a ratio"),
        ("parallel", {"family": "gaussian", "baseline": None, "delta": 5}, "own units"),
        ("layout", {"icc": 0.8}, "pass 0.008"),
        ("plan", {"target_power": 0.2}, "did you mean 0.8"),
        ("plan", {"alpha": 0.25}, "pass 0.05"),
        ("plan", {"min_conditional_power": 0.8}, "it is a floor"),
        ("parallel", {"cv": 2}, "a few clusters hold most"),
        ("one stage", {"k": 4}, "few clusters"),
        ("one stage", {"k": 20, "m": None, "target_power": 0.2}, "did you mean 0.8"),
        ("interim", {"icc": 0.8}, "pass 0.008"),
        ("simulate", {"delta": [0, 25]}, "own units"),
    ],
)
def test_a_slip_warns_once_and_stays_in_the_printout(call, change, words):
    _, warned, printed = CALLS[call].run(**change)
    assert len(warned) == 1 and words in warned[0] and warned[0] in printed


def test_results_keep_the_cautions_of_their_design_without_warning_again():
    with pytest.warns(UserWarning, match="`rho`"):
        design = crt.parallel_crt(**NORMAL | {"rho": 0.05}, **GRIDS)
    plan = crt.adaptive_analysis(design, w1=0.8)
    for result in (plan, crt.interim_analysis(plan, 1, icc=0.1), crt.simulate(plan, 5)):
        assert result.printout().cautions == design.cautions


@pytest.mark.parametrize("sign", [1, -1])
def test_a_harmful_treatment_has_no_power_and_no_efficacy_stops(sign):
    plan = crt.adaptive_analysis(crt.parallel_crt(**NORMAL | {"delta": sign / 4}, **GRIDS), w1=0.8)
    harm = crt.simulate(plan, 500, delta=-sign / 2, seed=1)
    assert harm.summary.p_efficacy[0] > 0.9 and harm.summary.power[0] < 0.01
    assert "power" not in repr(harm).lower() and "efficacy" not in repr(harm)
    mixed = crt.simulate(plan, 5, delta=[-sign / 4, 0, sign / 4]).printout()
    assert [table.frame.meaning.tolist() for table in mixed.tables] == [
        ["one-sided type I error", "one-sided type I error", "power"],
        ["chance of finding a difference", "two-sided type I error", "power"],
    ]
    bound = plan.summary.efficacy_z1[plan.best]
    assert (
        f"efficacy if z1 {'≥' if sign > 0 else '≤'} {sign * bound:.3f}" in plan.printout().sentence
    )
    assert "not efficacy" in crt.interim_analysis(plan, -4 * sign).printout().sentence


@settings(max_examples=6, derandomize=True)
@given(st.floats(0.3, 0.95), st.floats(0, 0.3), st.floats(0, 1))
def test_alpha_holds_whatever_information_stage_1_brings(w1, icc, cac):
    plan = crt.adaptive_analysis(DESIGN, w1=w1)
    null = crt.simulate(plan, 10_000, delta=0, icc=icc, cac=cac, replan=True, seed=1).summary
    assert abs(null.type1_error[0] - 0.05) < 4 * null.type1_error_se[0]


@pytest.fixture
def nothing_is_evaluated(monkeypatch):
    monkeypatch.setattr(Layout, "scores", lambda self: pytest.fail("a design was evaluated"))


HUNDRED = range(2, 102)


@pytest.mark.parametrize(
    ("call", "change", "words"),
    [
        (
            "parallel",
            dict.fromkeys(GRIDS, HUNDRED),
            "100,000,000 designs but the limit is 1,000,000",
        ),
        ("crossover", dict.fromkeys(GRIDS, range(1, 41)), "5,120,000 designs"),
        ("wedge", dict.fromkeys(["k", "m1", "r2", "m2"], HUNDRED), "100,000,000 designs"),
        ("parallel", {"m1": [20, 10**6]}, "at most 10,000,000"),
        ("parallel", {"m2": itertools.count()}, "at most 10,000"),
        ("parallel", {"k1": range(2, 10**30)}, "at most 10,000"),
        ("layout", {"treated": [range(10**13)]}, "GB of memory"),
        ("score", {"idx2": range(10**12)}, "at most 4 rows"),
    ],
)
def test_a_limit_acts_before_any_design_is_evaluated(nothing_is_evaluated, call, change, words):
    with pytest.raises(ValueError, match=words):
        CALLS[call].run(**change)


def test_the_limits_of_a_custom_design_act_first():
    spec = crt.crt_design_spec(**SPEC | {"model_builder": lambda *_: pytest.fail("evaluated")})
    wide = {"stage1_grid": {"k1": range(5_000)}, "stage2_grid_fn": lambda row: {"k2": range(9_000)}}
    with pytest.raises(ValueError, match="about 45,000,000 designs but the limit is 1,000,000"):
        crt.crt_design(**CUSTOM | wide | {"spec": spec})
    long = pd.DataFrame({"k1": range(10_001)})
    with pytest.raises(ValueError, match="10,001 designs"):
        crt.crt_design(**CUSTOM | {"spec": spec, "stage1_grid": long})
    with pytest.raises(ValueError, match=r"`delta`.*at most 10,000"):
        crt.simulate(PLAN, delta=range(10**12))


@pytest.mark.parametrize(
    ("grid", "more", "words"),
    [("{from: 2, to: 101}", "", "100,000,000 designs"), ("8", "n_sims: 1e12", "`n_sims`")],
)
def test_the_limits_of_a_study_file_act_first(nothing_is_evaluated, grid, more, words):
    model = "".join(f"{name}: {value}\n" for name, value in NORMAL.items())
    design = ", ".join(f"{name}: {grid}" for name in GRIDS)
    with pytest.raises(ValueError, match=words):
        study_from_text(f"study: crt\n{model}design: {{type: parallel, {design}}}\n{more}")
