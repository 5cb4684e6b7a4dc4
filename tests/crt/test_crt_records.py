"""A cluster trial's file in its many forms, and data that are not the plan's."""

import numpy as np
import pandas as pd
import pytest
from cluster_data import Population, by_cell, layout_of, planned
from numpy.testing import assert_allclose

import rctbayes as rb
from rctbayes import crt

pytestmark = pytest.mark.filterwarnings("error")
PLANS = {kind: planned(kind, 8, w1=0.3) for kind in ("parallel", "crossover", "wedge")}
RISK = planned("wedge", 8, binary=True, w1=0.3)


def trial(plan, stop=None, **truth):
    people = Population(np.random.default_rng(1), icc=0.1, cac=0.7, **truth)
    return people.rows(layout_of(plan), 0, stop)


WEDGE, EVENTS = trial(PLANS["wedge"], 3), trial(RISK, 3, risk=0.3)
PARALLEL = trial(PLANS["parallel"], 1)


@pytest.mark.parametrize(
    ("change", "arguments"),
    [
        (
            {"period": lambda d: "Month " + (d.period + 8).astype(str)},
            {"period_order": ["month 9", "Month 10", "Month 11", "Month 12"]},
        ),
        ({"period": lambda d: "T" + (6 * d.period - 6).astype(str)}, {}),
        ({"period": lambda d: d.period.map({1: "2023Q4", 2: "2024Q1", 3: "2024Q2"})}, {}),
        (
            {"period": lambda d: pd.Timestamp("2023-10-30") + pd.to_timedelta(30 * d.period, "D")},
            {},
        ),
        ({"period": lambda d: d.period - 2}, {}),
        (
            {"period": lambda d: d.period.map({1: "Nov", 2: "Dec", 3: "Jan"})},
            {"period_order": ["Nov", "Dec", "Jan"]},
        ),
        ({"treated": lambda d: d.treated == 1}, {}),
        (
            {
                "cluster": lambda d: (
                    np.where(d.index % 2, "Ward ", "WARD\xa0 ") + d.cluster.astype(str)
                )
            },
            {},
        ),
        ({"treated": lambda d: np.where(d.treated, "Care bundle", "None")}, {"control": "none"}),
        (
            {"site": lambda d: d.cluster // 4, "cluster": lambda d: d.cluster % 4},
            {"cluster": ["site", "cluster"]},
        ),
    ],
)
def test_other_spellings_in_a_file_give_the_same_result(tmp_path, change, arguments):
    WEDGE.assign(**change).sample(frac=1, random_state=1).to_csv(tmp_path / "a.csv", index=False)
    result = crt.analyze(PLANS["wedge"], rb.read_trial(tmp_path / "a.csv"), **arguments)
    assert_allclose(result.z1, crt.analyze(PLANS["wedge"], WEDGE).z1, atol=1e-4)


def test_rows_of_cluster_periods_give_the_result_of_their_participants():
    counts = planned("wedge", 8, w1=0.3, family="poisson", baseline=0.3, delta=0.15)
    for plan, rows, arguments in [
        (PLANS["wedge"], WEDGE, {"outcome": "mean", "sd": "sd"}),
        (RISK, EVENTS, {"outcome": "events"}),
        (RISK, EVENTS, {"outcome": "mean"}),
        (counts, EVENTS, {"outcome": "events", "sd": "sd"}),
    ]:
        summarised = crt.analyze(plan, by_cell(rows), size="n", **arguments)
        pd.testing.assert_frame_equal(
            summarised.summary, crt.analyze(plan, rows).summary, rtol=1e-4
        )


def test_means_alone_give_the_test_but_no_intracluster_correlation():
    result = crt.analyze(PLANS["parallel"], by_cell(PARALLEL), outcome="mean", size="n")
    assert_allclose(result.z1, crt.analyze(PLANS["parallel"], PARALLEL, period=None).z1, atol=1e-3)
    assert np.isnan(result.icc) and "nan" not in repr(result)
    with pytest.raises(ValueError, match="give `sd`"):
        crt.analyze(PLANS["parallel"], by_cell(PARALLEL), outcome="mean", size="n", replan=True)


def test_planning_again_is_refused_if_the_planned_effect_has_become_impossible():
    plan = planned("wedge", 8, binary=True, baseline=0.6, delta=-0.5)
    with pytest.raises(ValueError, match=r"`replan`.*cannot follow a mean of 0\.3"):
        crt.analyze(plan, EVENTS, replan=True)


def test_a_rate_ratio_is_that_of_the_arms_when_sizes_are_equal():
    plan = planned("parallel", 8, family="poisson", baseline=2, delta=-0.5)
    rows = PARALLEL.assign(outcome=np.random.default_rng(1).poisson(2 - PARALLEL.treated / 2))
    control, treated = rows.groupby("treated").outcome.mean()
    assert_allclose(crt.analyze(plan, rows).estimate, np.log(treated / control), atol=1e-5)


@pytest.mark.parametrize(
    ("kind", "data", "arguments", "words"),
    [
        ("parallel", trial(PLANS["crossover"], 2), {}, "no cluster in this parallel .* switches"),
        ("crossover", trial(PLANS["parallel"]), {}, "in periods 1 to 2, but no cluster in stage 1"),
        ("parallel", WEDGE, {}, "ends with period '1', and by then no cluster .* is treated"),
        ("parallel", PARALLEL.drop(columns="period"), {}, "set `period` to None"),
        ("wedge", WEDGE, {"control": 1}, "treated in periods 1 to 3.*`control`"),
        ("wedge", WEDGE.query("period < 3"), {}, "has 3 periods but the data have 2"),
        ("wedge", by_cell(WEDGE), {"outcome": "mean"}, "name the column of its `size`"),
        ("wedge", WEDGE.assign(n=1), {"size": "n"}, "second row"),
        ("wedge", WEDGE, {"cluster": "clustre"}, "did you mean 'cluster'"),
        ("wedge", WEDGE, {"sd": "outcome"}, "`sd` .* left out"),
        ("wedge", WEDGE, {"period_order": [1, 2]}, "not in `period_order`"),
        (
            "wedge",
            WEDGE.assign(period=WEDGE.period.map({1: "1/12/23", 2: "1/1/24", 3: "1/2/24"})),
            {},
            "`period_order`",
        ),
        (
            "wedge",
            WEDGE.assign(cluster=WEDGE.cluster.mask(WEDGE.index == 5)),
            {},
            "index 5.*needs a cluster",
        ),
        ("wedge", WEDGE.assign(treated=WEDGE.treated.map({0: "A", 1: "B"})), {}, "`control` must"),
        ("wedge", WEDGE.assign(outcome=3.0), {}, "does not vary"),
        ("wedge", WEDGE.assign(outcome=np.nan), {}, "no outcome"),
        ("wedge", "trial.csv", {}, "read_trial"),
        ("parallel", PARALLEL.assign(cluster=PARALLEL.cluster % 8), {}, "names repeat"),
        ("parallel", PARALLEL.query("cluster in (1, 9)"), {}, "too few clusters"),
        ("parallel", PARALLEL.query("treated == 1"), {}, "only label"),
        (
            "risk",
            EVENTS.assign(outcome=EVENTS.outcome * (1 - EVENTS.treated)),
            {},
            "nobody under treatment",
        ),
        (
            "risk",
            by_cell(EVENTS).assign(n=2),
            {"outcome": "events", "size": "n"},
            "within the row's size",
        ),
    ],
)
def test_data_that_cannot_be_this_trial_are_refused(kind, data, arguments, words):
    with pytest.raises(ValueError, match=words):
        crt.analyze(PLANS.get(kind, RISK), data, **arguments)


@pytest.mark.parametrize(
    ("kind", "data", "arguments", "words"),
    [
        ("parallel", PARALLEL.query("cluster != 9"), {}, "clusters treated number 7, not 8"),
        ("parallel", PARALLEL[::2], {}, "10.0 people on average, not 20"),
        ("parallel", PARALLEL.assign(period=2), {}, "must start with stage 1"),
        ("parallel", PARALLEL.assign(outcome=1 * (PARALLEL.outcome > 0)), {}, "only 0 and 1"),
        (
            "parallel",
            PARALLEL.assign(treated=PARALLEL.treated.map({0: "usual care", 1: "new"})),
            {"control": "new"},
            "reads like",
        ),
        ("wedge", WEDGE.query("cluster != 1 or period != 2"), {}, "number 1, not 0 ('1')"),
        ("wedge", WEDGE.assign(outcome=WEDGE.outcome.mask(WEDGE.index < 2, 999)), {}, "999"),
        ("parallel", trial(PLANS["parallel"], effect=5), {}, "ended with stage 1"),
        (
            "parallel",
            trial(PLANS["parallel"], effect=0.3).query("cluster < 19"),
            {},
            "not seen in period 1",
        ),
    ],
)
def test_a_departure_warns_once_and_stays_in_the_printout(kind, data, arguments, words):
    with pytest.warns(UserWarning) as caught:
        result = crt.analyze(PLANS[kind], data, **arguments)
    assert [str(each.message) for each in caught] == list(result.printout().cautions)
    assert len(caught) == 1 and words in result.cautions[0]


@pytest.mark.parametrize("kind", PLANS)
def test_a_trial_run_as_planned_draws_no_warning(kind):
    plan, people = PLANS[kind], Population(np.random.default_rng(2), icc=0.05, cac=0.8, effect=0.4)
    first = people.rows(layout_of(plan), 0, t1 := layout_of(plan).stage1_periods)
    interim = crt.analyze(plan, first)
    assert interim.stage2 == crt.interim_analysis(plan, interim.z1).stage2 is not None
    both = pd.concat([first, people.rows(layout_of(plan, interim.stage2), t1)], ignore_index=True)
    final = crt.analyze(plan, both, stage1=interim)
    assert (final.stage, final.z1, final.w1) == (2, interim.z1, 0.3)
    with pytest.warns(UserWarning, match="stage 1's rows have changed"):
        crt.analyze(plan, both.assign(outcome=both.outcome + 0.01 * both.treated), stage1=interim)
    with pytest.raises(ValueError, match="must not change"):
        crt.analyze(planned(kind, 8, w1=0.31), both, stage1=interim)


@pytest.mark.parametrize("m1", [15, 25])
def test_the_data_never_pick_the_weights(m1):
    plan = planned("parallel", 8, m1=[15, 25])
    rows = trial(planned("parallel", 8, m1=m1), 1)
    assert crt.analyze(plan, rows, stage1={"m1": m1}).stage1["m1"] == m1
    if plan.summary.m1[plan.best] == m1:
        assert crt.analyze(plan, rows).stage1["m1"] == m1
    else:
        with pytest.raises(ValueError, match=f"stage1=.'k1': 8, 'm1': {m1}"):
            crt.analyze(plan, rows)


@pytest.mark.filterwarnings("ignore:.*(called for|differs from)")
@pytest.mark.parametrize("stop", [1, None])
def test_harm_is_never_called_efficacy(stop):
    plan = PLANS["parallel"] if stop is None else planned("parallel", 8)
    result = crt.analyze(plan, trial(plan, stop, effect=-1.2))
    assert result.reject and not result.efficacy and result.ci[1] < 0
    assert "not efficacy" in result.printout().sentence and result.stage == (1 if stop else 2)


@pytest.mark.parametrize(("rare", "words"), [(1, "events"), (0, "people without an event")])
def test_too_few_events_draw_a_caution(rare, words):
    outcome = np.where(EVENTS.index % 24, 1 - rare, rare)
    with pytest.warns(UserWarning, match=f"have 30 {words} in 48 cluster-periods"):
        crt.analyze(RISK, EVENTS.assign(outcome=outcome))


def test_labels_stay_text():
    labels = ["<b>$a</b>", "$\\x$", "c"]
    data = WEDGE.assign(period=np.take(labels, WEDGE.period - 1))
    result = crt.analyze(PLANS["wedge"], data, period_order=labels)
    assert "<b>" not in result._repr_html_() and result.plot()._repr_png_()
