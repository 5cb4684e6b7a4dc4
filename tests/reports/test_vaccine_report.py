"""`study: vaccine`: the file gives the numbers of the functions, and slips are refused early."""

import pandas as pd
import pytest
import vaccine_oracle as oracle
from numpy.testing import assert_allclose, assert_array_equal
from reports import refusal, run_report

from rctbayes import vaccine
from rctbayes.studies.study import study_from_text

TEST = """
study: vaccine
ve0: 0.3
ve1: 0.8
ratio: 3
beta: 0.1
efficacy: {family: hsd, param: 1}
futility: {family: hsd, param: -2}
futility_at: 1
"""
SEASONS, LOOKS = "attack_rate: 0.003\n", "events: [12, 24, 36]\n"
BAYESIAN = "bayesian: {prior: [1, 1], p_sig_scs: 0.99}\n"
FOLLOWED = LOOKS + BAYESIAN + "bounds: bayesian\n"


@pytest.mark.slow
def test_a_report_at_an_analysis(tmp_path):
    observed = "observed: {events: [12, 24, 31], x: [5, 11, 15], max_spend: yes}\n"
    report = run_report(tmp_path, TEST + LOOKS + BAYESIAN + observed)
    assert "Summary Stop for efficacy. At look 3 the experimental arm had 15 of 31" in report.text
    assert "Bayesian bounds, for comparison" in report.text and "Simulated" not in report.text
    assert_array_equal(report.table("bounds").efficacy_bound, [3, 10, 18])
    assert_array_equal(report.table("updated_bounds").efficacy_bound, [3, 10, 15])
    assert report.table("analysis").repeated_p_value[1] == pytest.approx(0.040110828, abs=1e-6)
    null = report.table("operating").iloc[0]
    stops = oracle.stops([12, 24, 36], oracle.share(0.3, 3), [3, 10, 18], [9, 99, 99])
    assert_allclose(null.p_success, stops[0].sum())
    assert_allclose(null.expected_events, 36 - stops.sum(axis=0) @ [24, 12, 0])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:`beta`")
def test_a_report_under_a_margin_shows_a_slip_once(tmp_path):
    study = "study: vaccine\nve0: -0.5\nve1: 0\nbeta: 0.9\nevents: [100, 200]\n"
    text = run_report(tmp_path, study + "observed: {events: [100, 200], x: [55, 102]}").text
    assert text.count("1 minus the power") == 1
    assert "Stop for non-inferiority" in text and "for efficacy" not in text


def test_the_file_simulates_what_the_function_does():
    more = "simulation: {ve: 0.6, adaptive: yes, carry_over: no}\nn_sims: 200\nseed: 4"
    ours = study_from_text(TEST + SEASONS + more).built.simulate()
    design = vaccine.seasonal_design(**oracle.EXAMPLE, attack_rate=0.003)
    options = {"attack_rate": [0.003, 0.0015], "adaptive": True, "carry_over": False}
    theirs = vaccine.simulate_seasons(design, ve=0.6, n_sims=200, seed=4, **options)
    pd.testing.assert_frame_equal(ours.summary, theirs.summary)


@pytest.mark.parametrize(
    ("plan", "observed", "events", "decision"),
    [
        (LOOKS, "{events: 14, x: 6}", [14, 24, 36], "continue"),
        (LOOKS, "{events: 26, x: 14}", [26, 36], "continue"),
        (LOOKS, "{events: [12, 40], x: [5, 30]}", [12, 40], "no_success"),
        (LOOKS, "{events: [12, 20], x: [5, 12], max_spend: true}", [12, 20], "no_success"),
        (LOOKS, "{events: [9, 18, 27, 33], x: [5, 9, 14, 19]}", [9, 18, 27, 33], "continue"),
        (FOLLOWED, "{events: 13, x: 3, max_spend: false}", [13, 24, 36], "stop_success"),
        (LOOKS, "{events: [6, 12], x: [4, 7]}", [6, 12, 24, 36], "continue"),
        (LOOKS, "{events: 22, x: 12}", [22, 36], "continue"),
        (FOLLOWED, "{events: 25, x: 3}", [25, 36], "stop_success"),
        (FOLLOWED, "{events: [6, 12, 24], x: [4, 7, 14]}", [6, 12, 24, 36], "continue"),
        (FOLLOWED, "{events: [12, 30], x: [7, 20], max_spend: yes}", [12, 30], "no_success"),
    ],
)
@pytest.mark.filterwarnings("ignore:At .* stricter than the threshold")
def test_the_looks_at_an_analysis(plan, observed, events, decision):
    analysis = study_from_text(f"{TEST}{plan}observed: {observed}").built.analysis
    assert (analysis.design.events.tolist(), analysis.decision) == (events, decision)


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("", "needs `attack_rate`"),
        (LOOKS + "n_seasons: 3", "`n_seasons` is 3 but must be left out"),
        (SEASONS + "simulation: {ve: 80}", "for 80%, pass 0.8"),
        (SEASONS + "ve: [50]", "for 50%, pass 0.5"),
        (LOOKS + "bounds: bayesian", "come with the `bayesian` rules"),
        (LOOKS + "observed: {events: [12, 24], x: 3}", "a count for each"),
        (LOOKS + "observed: {events: [12, 11], x: [3, 4]}", "`observed.events` is [12, 11]"),
        (FOLLOWED + "observed: {events: 12, x: 3, spending_time: 0.5}", "no spending function"),
    ],
)
def test_a_slip_is_refused_before_the_report_starts(tmp_path, lines, words):
    assert words in refusal(tmp_path, TEST + lines)
