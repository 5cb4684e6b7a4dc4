"""Trials in calendar time, against other simulators and against participants drawn one by one."""

import numpy as np
import pandas as pd
import pytest
from bayes_cases import (
    ANCOVA,
    BINARY,
    TABLES,
    assert_same,
    best_arm_case,
    conditions,
    sequential_case,
    simulate,
)
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from results import assert_same_result
from scipy import stats
from support import reference

import rctbayes as rb

TIMELINE = reference("timeline")
RUN = {"seed": 1, "verbose": False}
DELAY = {"enroll_rates": [4, 0, 12], "enroll_periods": [5, 2], "followup_time": 3, "dropout": 0.15}
TRIAL = {"n_total": 120, "b_arms_treat": 0.4}
LOOKS = {"outcomes": [20, 70], "enrolled": [40, 100], "time": [9, 14, 18.5]}
every_kind = pytest.mark.parametrize("by", LOOKS)


def assert_close(ours, se, expected, their_se):
    assert abs(ours - expected) <= 4 * np.hypot(se, their_se)


@pytest.mark.parametrize("case", TIMELINE["delayed"], ids=lambda case: case["name"])
def test_delayed_reference(case):
    result = rb.power_analysis(sequential_case(case), 100_000, **RUN)
    row, treat = dict(result.results_overall.iloc[0]), result.results_arms.iloc[1]
    row |= {"n_mean_treat": treat["n_mean"], "n_mean_treat_se": treat["n_mean_se"]}
    for name, expected in case["expected"].items():
        assert_close(
            row[name], row[f"{name}_se"], expected, case["sd"][name] / case["n_sims"] ** 0.5
        )
    assert ("usually ended by look 1" in repr(result)) == case["name"].startswith("enrolment ends")


@pytest.mark.parametrize("case", TIMELINE["lag"])
def test_thompson_with_a_lag_agrees_with_adaptr(case):
    given = case["input"] | {"soften": case["input"]["soften_power"], "direction": "less"}
    plain = best_arm_case({"input": given})
    lag = {"enroll_rates": 1, "enroll_pattern": "fixed", "followup_time": given["pipeline"]}
    result = rb.power_analysis(rb.build_conditions(plain.design, lag, plain.rows[0]), 10_000, **RUN)
    row, expected, n = result.results_overall.iloc[0], case["expected"], case["n_sims"]
    power = expected["pwr_scs"]
    assert_close(row["pwr_scs"], row["pwr_scs_se"], power, np.sqrt(power * (1 - power) / n))
    assert_close(
        row["n_expect"], row["n_expect_se"], expected["n_expect"], expected["n_sd"] / n**0.5
    )
    sizes = np.repeat(result.tallies[0].sizes[0], result.tallies[0].sizes[1].astype(int))
    se = sizes.std() * np.sqrt((stats.kurtosis(sizes) + 2) / 4)
    assert_close(sizes.std(), se / 100, expected["n_sd"], se / n**0.5)
    assert 0 < row["prop_reversed"] < row["prop_stop_scs"]


def one_by_one(rng, by):
    """A response-adaptive binary trial, with a row for each participant."""
    amount = rng.exponential(size=120).cumsum()
    entry = np.where(amount <= 20, amount / 4, 7 + (amount - 20) / 12)
    seen, luck, coin, share = (
        rng.random(120) >= 0.15,
        rng.random(120),
        rng.random(120),
        np.full(120, 0.5),
    )
    end, counts = entry[-1] + 3, np.array(LOOKS[by]).astype(int) - 1
    times = {"outcomes": entry[counts] + 3, "enrolled": entry[counts], "time": LOOKS["time"]}[by]

    def chance(known):
        arm = coin < share
        event = luck < np.where(arm, 0.5, 0.3)
        n, total = ([[(who & (arm == a)).sum() for a in (0, 1)]] for who in (known, known & event))
        return BINARY.posterior({"n": np.array(n), "total": np.array(total)}).tail(
            "risk_diff", 0, above=True
        )[0]

    for time in [*(t for t in times if t < end), end]:
        known, enrolled = seen & (entry + 3 <= time), entry <= time
        if not known.any():
            continue
        p = chance(known)
        if p >= 0.95 or time == end:
            break
        share[~enrolled] = np.clip(p, 0.1, 0.9)
    undone = p >= 0.95 and chance(seen & enrolled) < 0.95
    return p >= 0.95, enrolled.sum(), known.sum(), time, undone, (enrolled & (coin < share)).sum()


@every_kind
def test_against_participants_drawn_one_by_one(by):
    rng = np.random.default_rng(1)
    theirs = np.array([one_by_one(rng, by) for _ in range(1200)], dtype=float)
    rule = rb.interim_rar(0.1, 0.9, 1, success_threshold=0.95)
    design = {
        "analysis_at": LOOKS[by],
        "analysis_by": by,
        "interim_function": rule,
        "adaptive": True,
    }
    values = {"n_total": 120, "p_control": 0.3, "p_treat": 0.5} | DELAY
    result = simulate(BINARY, values, n_sims=20_000, p_sig_scs=0.95, **design)
    row = dict(result.results_overall.iloc[0]) | dict(
        result.results_arms.iloc[1][["n_mean", "n_mean_se"]]
    )
    names = [
        "pwr_scs",
        "n_expect",
        "n_analyzed_expect",
        "duration_expect",
        "prop_reversed",
        "n_mean",
    ]
    for name, mean, se in zip(names, theirs.mean(axis=0), stats.sem(theirs), strict=True):
        assert_close(row[name], row[f"{name}_se"], mean, se)


def timed(by, model=ANCOVA, values=TRIAL, **settings):
    usual = {"analysis_at": LOOKS[by], "analysis_by": by, "p_sig_scs": 0.9, "p_sig_ftl": 0.7}
    return simulate(model, values | DELAY, **usual | settings)


@every_kind
def test_other_boundaries_files_and_more_trials_give_the_same_trials(by, tmp_path):
    result = timed(by)
    assert_same(
        rb.resummarize_boundaries(result, 0.8, None), timed(by, p_sig_scs=0.8, p_sig_ftl=None)
    )
    assert_same(timed(by, options={"keep_raw": False}), result, TABLES)
    assert_same(timed(by, options={"checkpoint": tmp_path / "kept"}), result)
    result.save(tmp_path / "run.zip")
    assert_same_result(loaded := rb.load(tmp_path / "run.zip"), result)
    assert_same(rb.resummarize_boundaries(loaded, 0.8), rb.resummarize_boundaries(result, 0.8))
    few = timed(by, n_sims=7).results_raw
    pd.testing.assert_frame_equal(few, result.results_raw.head(len(few)), check_exact=True)


def test_a_clock_with_no_delay_changes_no_trial():
    plain = simulate(analysis_at=[0.3, 0.6]).results_overall
    clocked = simulate(
        values={"n_total": 200, "b_arms_treat": 0.3, "enroll_rates": 8}, analysis_at=[0.3, 0.6]
    )
    same = [name for name in plain if not name.startswith("duration")]
    pd.testing.assert_frame_equal(clocked.results_overall[same], plain[same])
    assert plain["duration_expect"].isna().all() and "known at once" in repr(clocked)


@given(
    by=st.sampled_from(list(LOOKS)),
    delay=st.sampled_from([0, 0.1, 3, 50]),
    pattern=st.sampled_from(["poisson", "fixed"]),
    randomization=st.sampled_from(["simple", "block"]),
)
def test_the_counts_always_add_up(by, delay, pattern, randomization):
    values = {"n_total": 120, "p_control": 0.3, "p_treat": [0.3, 0.5], **DELAY}
    values |= {"followup_time": delay, "enroll_pattern": pattern}
    design = {"analysis_at": LOOKS[by], "analysis_by": by, "randomization": randomization}
    result = simulate(rb.build_model_binary(n_arms=3), values, n_sims=30, **design)
    record, row = result.records[0][0], result.results_overall.iloc[0]
    looks = record.timeline
    assert (looks.randomised.sum(axis=2) == looks.enrolled).all() and (
        looks.enrolled[:, -1] == 120
    ).all()
    assert (record.data["n"].sum(axis=2) == looks.analysed).all() and not looks.awaited[:, -1].any()
    assert (looks.analysed + looks.awaited <= looks.enrolled).all() and (
        delay > 0 or not looks.awaited.any()
    )
    for rising in (looks.time, looks.randomised, record.data["n"], record.data["total"]):
        assert (np.diff(rising, axis=1) >= 0).all()
    assert_allclose(result.results_arms["n_mean"].sum(), row["n_expect"])


def test_a_users_function_sees_the_outcomes_known():
    def rule(interim_summaries, current_n, analysis_at, n_total):
        seen.add((current_n, interim_summaries["n_analyzed"][0]))
        return {"decision": "stop_success" if interim_summaries["dec_scs"][0] else "continue"}

    seen, values = (
        set(),
        TRIAL | {"enroll_rates": 10, "enroll_pattern": "fixed", "followup_time": 2},
    )
    design = {"analysis_at": [10, 60], "analysis_by": "enrolled", "n_sims": 200}
    own = simulate(values=values, interim_function=rule, **design)
    assert seen == {(60, 40)}  # nothing is known yet at the first look, which goes on
    assert_same(own, simulate(values=values, **design), ["overall"])


def test_a_function_that_has_a_calendar_name_keeps_it():
    def rule(interim_summaries, current_n, analysis_at, n_total, dropout):
        return {"decision": dropout}

    result = simulate(
        values=TRIAL | {"dropout": "stop_futility"}, analysis_at=[0.5], interim_function=rule
    )
    assert result.results_overall["n_analyzed_expect"][0] == 60


def test_a_design_prior_varies_the_calendar():
    prior = {
        "enroll_rates": stats.uniform(5, 10),
        "dropout": stats.beta(2, 8),
        "followup_time": stats.expon(),
    }
    result = simulate(values=TRIAL, n_sims=20_000, options={"design_prior": prior})
    row = result.results_overall.iloc[0]
    assert_close(row["duration_expect"], row["duration_expect_se"], 120 * np.log(3) / 10 + 1, 0)
    assert_close(row["n_analyzed_expect"], row["n_analyzed_expect_se"], 96, 0)
    by_time = {"analysis_at": [8], "analysis_by": "time", "options": {"design_prior": prior}}
    assert abs(simulate(values=TRIAL, **by_time).plans[0].sizes[0] - 10 * (8 - np.log(2))) < 3


@every_kind
def test_calibration_and_the_size_search_follow_the_calendar(by):
    design = {"analysis_at": LOOKS[by], "analysis_by": by}
    null = conditions(values=TRIAL | DELAY | {"b_arms_treat": 0}, **design)
    calibration = rb.calibrate_boundary(null, n_sims=20_000, **RUN)
    assert_close(
        calibration.type1_error, calibration.type1_error_se, 0.025, calibration.type1_error_se
    )
    found = rb.find_sample_size(
        rb.build_conditions(calibration.design, {}, TRIAL | DELAY), n_sims=2000, **RUN
    )
    assert found.n_total > 198 / 0.85 and "duration" in repr(found)  # a fixed design analyses 198


@pytest.mark.parametrize(
    ("values", "design", "said"),
    [
        ({"followup_time": 3}, {}, "`followup_time` needs `enroll_rates`"),
        ({}, {"analysis_by": "time", "analysis_at": [6]}, "by time needs `enroll_rates`"),
        ({"enroll_rates": [5, 10]}, {}, "enroll_periods"),
        ({"enroll_rates": [5, 0], "enroll_periods": 3}, {}, "end above 0"),
        ({"enroll_rates": 5, "enroll_pattern": "uniform"}, {}, "poisson"),
        ({"enroll_rates": 5, "followup_time": -1}, {}, "at least 0"),
        ({"dropout": 10}, {}, "pass 0.1"),
        ({"dropout": 1}, {}, "below 1"),
        ({}, {"analysis_by": "events"}, "analysis_by"),
    ],
)
def test_a_calendar_that_cannot_work_is_refused(values, design, said):
    with pytest.raises(ValueError, match=said):
        simulate(values=TRIAL | values, **design)
