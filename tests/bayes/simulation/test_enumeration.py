"""method="exact" against reference values, brute force and simulation."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from bayes_cases import ANCOVA, BINARY, TABLES, assert_same
from numpy.testing import assert_allclose
from scipy import stats
from support import reference
from trials import from_counts

import rctbayes as rb
from rctbayes.bayes.plots.menu import PLOTS

pytestmark = pytest.mark.filterwarnings("error")
ONE = rb.build_model_binary(n_arms=1, prior_treat=(0.2, 0.8))
LOOKS = {"analysis_at": [0.3, 0.6], "randomization": "block"}
RISKS = {"n_total": 61, "p_control": 0.3, "p_treat": 0.5}
NEEDS_MORE = {"timeline", "duration", "conflict"}  # plots of a calendar, or of a prior
DESIGNS = {
    "thresholds": (BINARY, LOOKS | {"p_sig_scs": [0.99, 0.98, 0.96], "p_sig_ftl": 0.6}, RISKS),
    "a margin, 2:1, lower is better": (
        rb.build_model_binary(prior_control=(4, 6)),
        LOOKS | {"direction": "less", "thresholds_success": 0.1, "p_sig_scs": 0.9},
        RISKS | {"p_treat": 0.25, "p_alloc": [1 / 3, 2 / 3]},
    ),
    "two criteria": (
        BINARY,
        LOOKS | {"p_sig_scs": 0.9, "extra_success": [(0.25, 0.5)], "p_sig_ftl": 0.5},
        RISKS,
    ),
    "two targets and a rule": (
        BINARY,
        LOOKS
        | {
            "target_params": ["risk_diff", "log_odds_ratio"],
            "p_sig_scs": 0.9,
            "interim_function": rb.interim_success_futility(0.97, 0.6),
        },
        RISKS,
    ),
    "predictive": (
        BINARY,
        LOOKS | {"p_sig_scs": 0.96, "interim_function": rb.interim_predictive(0.9, 0.1)},
        RISKS,
    ),
    "by arm": (BINARY, LOOKS | {"p_sig_ftl": 0.4, "interim_function": rb.interim_by_arm()}, RISKS),
    "one arm": (
        ONE,
        {"thresholds_success": 0.2, "p_sig_ftl": 0.7, "analysis_at": [10, 20, 30]},
        {"n_total": 40, "p_treat": 0.3},
    ),
}


def conditions(name, grid=None):
    model, design, values = DESIGNS[name]
    static = {k: v for k, v in values.items() if k not in (grid or {})}
    return rb.build_conditions(rb.build_design(model, **design), grid, static)


def exact(conditions):
    return rb.power_analysis(conditions, method="exact", verbose=False)


@pytest.mark.parametrize("case", reference("rules")["exact"])
def test_two_arms_match_the_reference(case):
    given = case["input"]
    *looks, n_total = map(sum, given["sizes_control_treat"])
    design = rb.build_design(
        BINARY,
        thresholds_success=given["threshold"],
        analysis_at=looks,
        randomization="block",
        **{name: given[name] for name in ("p_sig_scs", "p_sig_ftl", "direction")},
    )
    truths = [{"p_control": control, "p_treat": treat} for control, treat in given["truth"]]
    found = exact(rb.build_conditions(design, truths, {"n_total": n_total})).results_overall
    for name, expected in case["expected"].items():
        assert_allclose(found[name], expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize("case", reference("rules")["one_arm"])
def test_one_arm_matches_the_reference(case):
    given = case["input"]
    design = rb.build_design(
        rb.build_model_binary(n_arms=1, prior_treat=given["prior"]),
        thresholds_success=given["goal"],
        p_sig_scs=given["final"],
        analysis_at=given["looks"][:-1],
        interim_function=rb.interim_predictive(futility=given["futility"]),
    )
    built = rb.build_conditions(
        design, {"p_treat": given["truths"]}, {"n_total": given["looks"][-1]}
    )
    listed, drawn = exact(built).results_overall, rb.power_analysis(built, seed=1).results_overall
    for name, expected in case["expected"].items():
        assert_allclose(listed[name], expected, rtol=0, atol=1e-6)
        assert (abs(drawn[name] - expected) < 4 * drawn[f"{name}_se"]).all()


@pytest.mark.parametrize("name", DESIGNS)
def test_every_figure_of_every_table_is_that_of_a_simulation(name):
    listed = exact(conditions(name))
    drawn = rb.power_analysis(conditions(name), 20_000, seed=1, verbose=False)
    for table in TABLES:
        ours, theirs = (getattr(result, f"results_{table}") for result in (listed, drawn))
        assert list(ours) == list(theirs) and len(ours) == len(theirs)
        for column in (c.removesuffix("_se") for c in ours if c.endswith("_se")):
            assert (ours[f"{column}_se"] == 0).all()
            known = theirs[column].notna()
            trials = theirs["n_stopped"].clip(lower=1) if table == "consistency" else 20_000
            room = 4.5 * theirs[f"{column}_se"] + 5 / trials  # a rare event may not have been seen
            assert (abs(ours[column] - theirs[column]) <= room)[known].all(), (table, column)


@pytest.mark.slow
def test_a_tiny_trial_matches_analyze_on_every_path():
    design = rb.build_design(
        BINARY, p_sig_scs=[0.9, 0.85], p_sig_ftl=0.7, analysis_at=[4], randomization="block"
    )
    seen = {}

    def analysed(events, n):
        if (events, n) not in seen:
            data = from_counts(events, (n, n))
            seen[events, n] = rb.analyze(design, data, n_total=8, control="A")
        return seen[events, n]

    expected = np.zeros(3)
    for events in product(range(3), repeat=4):
        chance = stats.binom.pmf(events, 2, [0.3, 0.6, 0.3, 0.6]).prod()
        end = analysed(events[:2], 2)
        if end.decision == "continue":
            end = analysed((events[0] + events[2], events[1] + events[3]), 4)
        figures = [end.decision == "stop_success", end.n_analyzed, end.summary["mean"][0] - 0.3]
        expected += chance * np.array(figures)
    found = exact(rb.build_conditions(design, {"n_total": 8, "p_control": 0.3, "p_treat": 0.6}))
    assert_allclose(
        found.results_overall.loc[0, ["pwr_scs", "n_expect", "bias"]].tolist(), expected
    )


def test_conditions_do_not_depend_on_those_beside_them():
    grid = {"n_total": [61, 400], "p_control": [0, 0.3], "p_treat": [0.02, 0.5, 1]}
    with pytest.warns(UserWarning, match="has a 0"):
        together = exact(many := conditions("thresholds", grid)).results_overall
    for i, row in enumerate(many.rows):
        alone = exact(replace(many, rows=(row,))).results_overall
        names = ["pwr_scs", "pwr_ftl", "n_expect", "n_mdn", "bias", "coverage"]
        assert_allclose(together.loc[[i], names], alone[names], atol=1e-9)


def test_nothing_speaks_of_simulation_and_the_result_survives_saving(tmp_path):
    result = exact(conditions("one arm", {"p_treat": [0.2, 0.4]}))
    result.save(tmp_path / "exact.zip")
    loaded = rb.load(tmp_path / "exact.zip")
    assert_same(result, loaded, TABLES)
    assert (loaded.method, loaded.n_sims, loaded.seed, repr(loaded)) == (
        "exact",
        0,
        None,
        repr(result),
    )
    texts = [repr(result), repr(rb.compare_designs({"a": result, "b": loaded}))]
    assert not any(word in text for text in texts for word in ("Monte", "seed", "simulat", "% ("))
    with pytest.raises(ValueError, match="method='exact' has none"):
        _ = result.results_raw


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "kind"),
    [
        *product(["thresholds", "one arm"], sorted({*PLOTS} - NEEDS_MORE)),
        ("a margin, 2:1, lower is better", "conflict"),  # the one with a prior to conflict with
    ],
)
def test_plots_claim_no_monte_carlo_error(name, kind):
    figure = exact(conditions(name, {"n_total": [40, 60], "p_treat": [0.3, 0.5]})).plot(kind)
    assert not any("Monte" in text.get_text() for text in figure.texts)


def test_other_boundaries_are_enumerated_afresh():
    other = rb.resummarize_boundaries(exact(conditions("thresholds")), p_sig_scs=0.9)
    expected = exact(conditions("thresholds", {"p_sig_scs": 0.9}))
    assert other.results_overall["pwr_scs"][0] == expected.results_overall["pwr_scs"][0]


@pytest.mark.parametrize(
    ("model", "design", "values", "options", "reason"),
    [
        (ANCOVA, {}, {"n_total": 40, "b_arms_treat": 0.3}, {}, "binary model"),
        (rb.build_model_binary(n_arms=3), {}, RISKS | {"p_treat": [0.4, 0.5]}, {}, "3 arms"),
        (BINARY, {"randomization": "simple"}, RISKS, {}, "randomization='block'"),
        (BINARY, {"interim_function": rb.interim_rar(), "adaptive": True}, RISKS, {}, "adaptive"),
        (BINARY, {}, RISKS | {"dropout": 0.1}, {}, "calendar"),
        (BINARY, {}, RISKS, {"backend": "pymc"}, "samples nothing"),
        (
            BINARY,
            {},
            {"n_total": 40, "p_control": 0.3},
            {"design_prior": {"p_treat": stats.beta(5, 5)}},
            "design_prior",
        ),
    ],
)
def test_what_cannot_be_listed_is_refused_with_the_reason(model, design, values, options, reason):
    built = rb.build_conditions(rb.build_design(model, **LOOKS | design), None, values)
    for function in (rb.power_analysis, rb.find_sample_size):
        with pytest.raises(ValueError, match=reason):
            function(built, method="exact", **options)


def test_options_of_a_simulation_are_said_to_be_idle():
    with pytest.warns(UserWarning, match="does not use `n_sims` and `seed`"):
        rb.power_analysis(conditions("one arm"), 500, method="exact", seed=1)


def test_calibration_holds_alpha_at_every_control_risk_and_wastes_no_step():
    design = rb.build_design(BINARY, p_sig_scs=rb.boundary_obf(0.975), p_sig_ftl=0.6, **LOOKS)
    risks = [{"p_control": p, "p_treat": p} for p in np.arange(1, 20, 2) / 20]
    null = rb.build_conditions(design, risks, {"n_total": 60})
    for binding in (False, True):
        found = rb.calibrate_boundary(null, 0.05, method="exact", binding=binding, verbose=False)
        kept = found.design if binding else replace(found.design, p_sig_ftl=None)
        errors = exact(replace(null, design=kept)).results_overall["pwr_scs"]
        assert 0.04 < errors.max() == found.type1_error <= 0.05 and found.type1_error_se == 0
        assert not any(word in repr(found) for word in ("Monte", "seed", "simulat", "fresh"))
    axes = found.plot().axes[0]
    assert axes.get_xlabel() == "Control risk"
    assert_allclose(axes.lines[0].get_ydata(), errors)


@pytest.mark.parametrize(
    ("n", "goal", "alpha"), [(25, 0.2, 0.1), (36, 0.05, 0.05), (80, 0.5, 0.025)]
)
def test_a_calibrated_single_look_is_the_exact_binomial_test(n, goal, alpha):
    null = rb.build_conditions(
        rb.build_design(ONE, thresholds_success=goal), {"n_total": n, "p_treat": goal}
    )
    found = rb.calibrate_boundary(null, alpha, method="exact", verbose=False)
    most = stats.binom.isf(alpha, n, goal)
    assert_allclose(found.type1_error, stats.binom.sf(most, n, goal))
    rounded = replace(null, design=replace(found.design, p_sig_scs=round(found.p_sig_scs, 4)))
    assert exact(rounded).results_interim["events_scs"][0] == most + 1


@pytest.mark.parametrize(("goal", "risk"), [(0.2, 0.4), (0.01, 0.05), (0.7, 0.85)])
def test_both_sizes_are_those_of_binomial_tails(goal, risk):
    design = rb.build_design(ONE, thresholds_success=goal, p_sig_scs=0.95)
    found = rb.find_sample_size(
        rb.build_conditions(design, {"p_treat": risk}),
        method="exact",
        n_range=(10, 400),
        verbose=False,
    )
    n, r = np.arange(10, 401), np.arange(401)[:, None]
    wins = stats.beta.sf(goal, 0.2 + r, 0.8 + n - r) >= 0.95
    power = (stats.binom.pmf(r, n, risk) * wins).sum(axis=0)
    assert (found.n_first, found.n_total) == (n[power >= 0.8].min(), n[power < 0.8].max() + 1)
    assert_allclose(found.table["power"], power[: len(found.table)], atol=1e-12)
    assert f"target is {found.n_first}" in found.printout().sentence and "Monte" not in repr(found)
