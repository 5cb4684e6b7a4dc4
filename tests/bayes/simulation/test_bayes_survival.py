"""Survival trials in the look loop, against reference values and closed forms."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import stats

import rctbayes as rb
from rctbayes.bayes.models.catalogue import model_from_spec

REFERENCE = json.loads((Path(__file__).parents[2] / "reference" / "timeline.json").read_text())
VALUES = {"n_total": 200, "n_events": 120, "hazard_control": 0.1, "hr": 0.6, "enroll_rates": 10}
LOOKS = {"analysis_at": [40, 80], "p_sig_scs": 0.99}


def conditions(model=None, design=None, grid=None, **values):
    design = rb.build_design(model or rb.build_model_survival(), direction="less", **design or {})
    given = {k: v for k, v in (VALUES | values).items() if v is not None and k not in (grid or ())}
    return rb.build_conditions(design, grid, given)


def run(*args, n_sims=1000, options=None, **values):
    found = conditions(*args, **values)
    return rb.power_analysis(found, n_sims, seed=1, verbose=False, **options or {})


def near(row, name, expected):
    assert abs(row[name] - expected) <= 4 * row[f"{name}_se"] + 1e-9, (name, row[name], expected)


@pytest.mark.parametrize("n_sims", [4000, pytest.param(60_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("case", REFERENCE["survival"], ids=lambda case: case["name"])
def test_trials_agree_with_an_independent_simulation(case, n_sims):
    design = rb.build_design(model_from_spec(case["model"]), **case["design"])
    given = rb.build_conditions(design, None, case["values"])
    found = rb.power_analysis(given, n_sims, seed=1, keep_raw=False, verbose=False).results_overall
    for name, expected in case["expected"].items():
        error = case["sd"][name] * np.sqrt(1 / n_sims + 1 / case["n_sims"])
        assert_allclose(found[name], expected, atol=4 * error, rtol=0, err_msg=name)


@pytest.mark.parametrize("analysis", ["cox", "exponential"])
def test_a_fixed_design_has_schoenfelds_power_and_honest_intervals(analysis):
    model, values = rb.build_model_survival(analysis), {"n_total": 800, "n_events": 400, "hr": 0.8}
    row = run(model, n_sims=3000, **values).results_overall.iloc[0]
    near(row, "pwr_scs", stats.norm.cdf(-np.log(0.8) * 10 - stats.norm.ppf(0.975)))
    near(row, "coverage", 0.95)
    near(row, "bias", 0)
    assert row["events_expect"] == 400


def test_with_everyone_entering_at_once_the_duration_is_a_sum_of_exponentials():
    row = run(hr=1, enroll_rates=None, hazard_control=None, median_control=7).results_overall.iloc[
        0
    ]
    near(row, "duration_expect", 7 / np.log(2) * (1 / np.arange(81, 201)).sum())


def test_looks_by_time_see_the_expected_events_and_ignore_the_effect():
    design = {"analysis_at": [8, 14], "analysis_by": "time", "p_sig_scs": rb.boundary_obf()}
    result = run(None, design, {"hr": [1, 0.5]}, dropout_hazard=0.02)
    for k, t in enumerate([8, 14]):
        row = result.results_interim.iloc[k]
        near(row, "events", 10 * 0.1 / 0.12 * (t - (1 - np.exp(-0.12 * t)) / 0.12))
        near(row, "n_enrolled", 10 * t)
        assert abs(result.plans[0].sizes[k] - row["events"]) < 1.5
    assert_array_equal(result.plans[0].bound_scs, result.plans[1].bound_scs)


def test_looks_by_enrolment_fall_at_that_arrival():
    design = {"analysis_at": [0.5], "analysis_by": "enrolled"}
    first = run(None, design, enroll_pattern="fixed", n_sims=50).results_interim.iloc[0]
    assert_allclose(first[["n_enrolled", "time"]].astype(float), [100, 10])


def test_a_look_after_the_final_analysis_is_not_held():
    design = {"analysis_at": [500], "analysis_by": "time", "p_sig_scs": [0.6, 0.975]}
    assert_array_equal(
        run(None, design).results_overall["pwr_scs"], run().results_overall["pwr_scs"]
    )


@pytest.mark.parametrize(
    ("values", "chance"),
    [
        ({"dropout_hazard": 0.07}, 0.1 / 0.17),
        ({"hazard_control": [0.1, 0], "hazard_periods": [9]}, 1 - np.exp(-0.9)),
        ({"followup_time": 9}, 1 - np.exp(-0.9)),
    ],
)
def test_trials_that_cannot_reach_their_events_end_and_are_counted(values, chance):
    with pytest.warns(UserWarning, match="expected to give only"):
        result = run(hr=1, **values)
    row, events = result.results_overall.iloc[0], stats.binom(200, chance)
    near(row, "prop_short_of_events", events.cdf(119))
    near(row, "events_expect", events.expect(lambda d: np.minimum(d, 120)))
    assert 20 < row["duration_expect"] < 100
    assert "could never reach their planned events" in " ".join(str(result).split())


def test_a_trial_with_no_event_in_an_arm_has_no_posterior():
    row = run(n_events=1, n_sims=50).results_overall
    assert (row["n_no_posterior"][0], row["pwr_scs"][0]) == (50, 0)


@pytest.mark.parametrize(
    ("hr", "label", "true"),
    [
        ([1, 1], "one-sided type I error", True),
        ([0.6, 0.6], "power", True),
        ([1, 0.6], "power", False),
        ([1.3, 0.6], "chance of success", False),
    ],
)
def test_a_changing_effect_is_labelled_by_what_holds_in_every_period(hr, label, true):
    result = run(hr=hr, hazard_periods=[3], n_sims=20)
    assert result.labels == [label]
    assert_array_equal(result.results_overall[["bias", "coverage"]].notna(), true)


def test_arms_whose_hazards_cross_have_no_best():
    model, design = rb.build_model_survival("exponential", n_arms=3), {"analysis_at": [60]}
    design |= {"interim_function": rb.interim_thompson(), "adaptive": True}
    grid = {"hr": [[0.7, [1, 0.5]], [1, [1, 0.5]]]}
    crossing, clear = conditions(model, design, grid, hazard_periods=[3]).scenarios({})
    assert (crossing.truth, clear.truth, clear.best) == ("unknown", "effect", 2)


def test_a_margin_is_printed_as_a_hazard_ratio():
    words = " ".join(str(run(None, {"thresholds_success": np.log(1.3)}, hr=1, n_sims=20)).split())
    assert "the hazard ratio is below 1.3" in words
    assert "non-inferiority within a margin of 1.3" in words


def test_a_changed_allocation_or_value_touches_only_later_participants():
    def rule(interim_summaries, current_n, analysis_at, n_total):
        assert (current_n, analysis_at, n_total) == (40, [40, 120], 120)
        changes = {"p_alloc": [0, 1], "hr": [1e-9, 1e-9], "hazard_periods": [2]}
        return {"decision": "continue", "modified_params": changes}

    design = {"analysis_at": [40], "interim_function": rule, "adaptive": True}
    changed, plain = (
        run(None, d, n_sims=40, followup_time=500).records[0][0]
        for d in (design, {"analysis_at": [40]})
    )
    assert_array_equal(changed.data["total"][:, 0], plain.data["total"][:, 0])
    assert_array_equal(changed.data["n"][:, 1, 0], changed.data["n"][:, 0, 0])
    assert (changed.data["total"][:, 1] <= changed.data["n"][:, 0]).all()


@pytest.mark.parametrize("analysis", ["cox", "exponential"])
def test_thompson_sampling_favours_the_lowest_hazard(analysis):
    design = {"analysis_at": [30, 60], "interim_function": rb.interim_thompson(), "adaptive": True}
    model = rb.build_model_survival(analysis, n_arms=3)
    arms = run(model, design, hr=[1, 0.4], n_sims=100).results_arms
    assert arms["n_mean"][2] > 1.2 * arms["n_mean"][:2].max()
    assert arms["prop_best"][2] > 0.7


def test_blocks_keep_the_arms_to_their_shares_at_every_look():
    model, shares = rb.build_model_survival("exponential", n_arms=3), [0.5, 0.2, 0.3]
    result = run(model, LOOKS | {"randomization": "block"}, hr=[1, 0.7], p_alloc=shares, n_sims=50)
    n = result.records[0][0].data["n"]
    assert np.abs(n - n.sum(axis=2, keepdims=True) * shares).max() < 1.5


def test_a_win_is_reversed_if_those_enrolled_then_miss_the_final_threshold():
    """Under the null the z of 40 events and of 120 have the correlation root(1/3)."""
    design = {"analysis_at": [40], "p_sig_scs": [0.8, 0.6]}
    values = {"hr": 1, "n_total": 2000, "enroll_rates": 400}
    row = run(rb.build_model_survival("exponential"), design, n_sims=4000, **values).results_overall
    both = stats.multivariate_normal(cov=[[1, 3**-0.5], [3**-0.5, 1]]).cdf(
        stats.norm.ppf([0.2, 0.4])
    )
    near(row.iloc[0], "prop_reversed", 0.2 - both)


def test_a_design_prior_averages_the_power():
    prior = {"hr": stats.lognorm(0.2, scale=0.8), "median_control": stats.uniform(5, 4)}
    values = {"hr": None, "hazard_control": None}
    result = run(n_sims=3000, options={"design_prior": prior}, **values)
    z = (-np.log(0.8) - 1.96 * (se := 2 / 120**0.5)) / np.hypot(se, 0.2)
    near(result.results_overall.iloc[0], "pwr_scs", stats.norm.cdf(z))
    assert result.labels == ["assurance"]


def test_resummarising_and_saving_give_what_a_new_run_gives(tmp_path):
    model = rb.build_model_survival(prior_effect=stats.t(4, 0, 0.5))
    first, wanted = (run(model, LOOKS | {"p_sig_scs": p}, n_sims=200) for p in (0.99, 0.95))
    first.save(tmp_path / "trial.zip")
    loaded = rb.load(tmp_path / "trial.zip")
    assert str(loaded) == str(first)
    assert_frame_equal(loaded.results_raw, first.results_raw)
    again = rb.resummarize_boundaries(loaded, p_sig_scs=0.95).results_overall
    names = ["pwr_scs", "n_expect", "events_expect", "duration_expect", "prop_reversed", "bias"]
    assert_frame_equal(again[names], wanted.results_overall[names])


def test_more_trials_leave_the_first_ones_as_they_were():
    few, many = (run(None, LOOKS, n_sims=n).results_raw for n in (7, 600))
    assert_frame_equal(few, many[: len(few)], check_exact=True)


def test_calibration_finds_pococks_threshold():
    null = conditions(None, {"analysis_at": [0.5]}, hr=1)
    found = rb.calibrate_boundary(null, 0.05, n_sims=5000, seed=1, verbose=False)
    assert_allclose(1 - found.p_sig_scs, 0.0304, atol=4 * np.sqrt(0.03 / 5000))


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"hr": -0.36}, "not its logarithm"),
        ({"median_control": 7}, "both given"),
        ({"hazard_control": None}, "missing `hazard_control`"),
        ({"n_events": None}, "missing `n_events`"),
        ({"n_events": 201}, "at most `n_total`"),
        ({"n_events": 60}, "not pass n_events = 60"),
        ({"hr": [1, 0.6]}, "hazard_periods"),
        ({"hr": [1, 0.6], "hazard_control": [1, 2, 3], "hazard_periods": [1, 2]}, "2 periods"),
        ({"hazard_control": 0}, "above 0"),
        ({"dropout_hazard": -1}, "at least 0"),
        ({"dropout": 0.1}, "dropout_hazard"),
        ({"followup_time": 0}, "longest"),
    ],
)
def test_values_that_cannot_be_meant_are_refused(values, words):
    with pytest.raises(ValueError, match=words):
        run(None, LOOKS, **values)


def test_settings_that_cannot_work_are_refused():
    with pytest.raises(ValueError, match="no PyMC twin"):
        run(options={"backend": "pymc"})
    with pytest.raises(ValueError, match="analysis_by"):
        conditions(None, {"analysis_by": "outcomes"})
    with pytest.raises(ValueError, match="needs `enroll_rates`"):
        run(None, {"analysis_by": "enrolled", "analysis_at": [50]}, enroll_rates=None)
    with pytest.raises(ValueError, match="analysis='cox'"):
        rb.build_model_survival("exponential", prior_effect=stats.norm())


@pytest.mark.parametrize(
    ("slip", "words"),
    [
        (lambda: conditions(hr=70), "pass 0.7"),
        (lambda: conditions(hazard_control=14), "as soon as they enter"),
        (lambda: conditions(dropout_hazard=0.15, n_events=30), "more drop out"),
        (lambda: conditions(None, None, {"hr": [1, 0.6]}, hazard_periods=4), "list within"),
        (lambda: conditions(None, {"thresholds_success": 1}), "pass its logarithm"),
        (lambda: rb.build_model_survival(prior_effect=stats.norm(0.7, 0.2)), "centre it on -0.357"),
        (
            lambda: conditions(rb.build_model_survival("exponential", prior_control=(10, 0.01))),
            "scale",
        ),
    ],
)
def test_slips_are_warned_of(slip, words):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        conditions(None, LOOKS, hr=[1, 0.6], hazard_periods=4, dropout_hazard=0.01)
        assert not caught
        slip()
    assert any(words in str(warning.message) for warning in caught)


def test_the_size_search_finds_schoenfelds_events():
    given = conditions(rb.build_model_survival("exponential"), n_total=400, n_events=None, hr=0.7)
    found = rb.find_sample_size(given, 0.8, n_sims=2000, seed=1, verbose=False)
    expected = 4 * (stats.norm.ppf([0.975, 0.8]).sum() / np.log(0.7)) ** 2
    assert_allclose(found.n_events, expected, rtol=0.05)  # 4 standard errors of the search
    assert (found.n_total, found.n_range[1]) == (400, 400)
    assert f"{found.n_events} events among 400 participants" in str(found)
    assert found.plot().axes[0].get_xlabel() == "Planned events"
    with pytest.raises(ValueError, match="200 events, the most"):
        rb.find_sample_size(conditions(hr=0.9), n_sims=50, verbose=False)
    with pytest.raises(ValueError, match="missing `n_total`"):
        rb.find_sample_size(conditions(n_total=None), verbose=False)
