"""Seasonal sizes, and the simulator against one that follows each participant."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import vaccine_oracle as oracle
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from rctbayes import gsd, vaccine

DESIGN = vaccine.seasonal_design(**oracle.EXAMPLE, attack_rate=0.003, dropout=0.1)
COLUMNS = ["rejection_rate", "futility_stop_rate"]
COLUMNS += ["mean_total_events", "mean_total_enrolled", "mean_looks"]


@settings(max_examples=15)
@given(
    st.sampled_from([(-0.5, 0.3), (0, 0.6), (0.3, 0.9), (-3, -0.5), (0, 0.99)]),
    st.sampled_from([0.5, 1, 3]),
    st.integers(1, 5),
    st.floats(0.002, 0.03),
    st.floats(0, 0.3),
    st.sampled_from([(2, 6), (0.5, 3), (3, 12), (12, 5)]),
)
def test_the_cohorts_bring_the_planned_events(ves, ratio, n_seasons, rate, dropout, months):
    design = vaccine.seasonal_design(
        ve0=ves[0],
        ve1=ves[1],
        ratio=ratio,
        n_seasons=n_seasons,
        attack_rate=rate,
        dropout=dropout,
        enroll_months=months[0],
        season_months=months[1],
    )
    events, arms = design.exact.events, design.enrollment[["control", "experimental"]].sum()
    assert events[-1] == max(np.ceil(design.events_unrounded), n_seasons)
    assert_array_equal(events, np.round(events[-1] * np.arange(1, n_seasons + 1) / n_seasons))
    hazard = -np.log(1 - rate) * np.array([1, 1 - ves[1]])
    leaving = hazard - np.log(1 - dropout)
    risk = hazard / leaving * (1 - np.exp(-leaving))
    assert arms.sum() == design.n_total
    assert abs(arms @ risk - events[-1]) <= n_seasons * risk.sum() / 2


@pytest.mark.parametrize("futility", [None, gsd.spend_hsd(-2)])
def test_a_shortfall_names_the_first_count_that_mends_it(futility):
    given = {"ve0": 0, "ve1": 0.6, "beta": 0.1, "futility": futility}
    design = vaccine.seasonal_design(**given, attack_rate=0.01, n_seasons=2)
    needed = design.events_for_power
    assert f"falls short of 90%; {needed} events reach it" in design.printout().sentence
    for final in range(design.exact.events[-1], needed + 1):
        exact = vaccine.exact_design([round(final / 2), final], **given)
        bounds = exact.efficacy_bound, exact.futility_bound
        power = oracle.stops(exact.events, oracle.share(0.6, 1), *bounds)[0].sum()
        assert (power >= 0.9) == (final == needed)
    mended = vaccine.seasonal_design(**given, attack_rate=0.01, n_seasons=2, final_events=needed)
    assert "falls short" not in mended.printout().sentence and mended.n_total > design.n_total


SMALL = vaccine.seasonal_design(
    ve0=0,
    ve1=0.8,
    ratio=2,
    alpha=0.1,
    efficacy=gsd.spend_hsd(-1),
    futility=gsd.spend_hsd(1),
    futility_at=[1, 2],
    attack_rate=0.15,
    dropout=0.3,
)


@cache
def small_bounds(events, seasons, full):
    time = np.array(seasons) / 3
    time[-1] = 1 if full else time[-1]
    a = oracle.efficacy_bounds(events, oracle.share(0, 2), oracle.hsd(-1, 0.1, time))
    beta = np.where(np.isin(seasons, [1, 2]), oracle.hsd(1, 0.2, time), np.nan)
    return a[-1], oracle.futility_bounds(events, oracle.share(0.8, 2), a, beta)[-1]


def follow_participants(rng, ve, attack_rate, adaptive, carry_over, final_full_spending):
    """One trial of SMALL, with an event time and a dropout time for each participant."""
    people, multiplier = np.empty((3, 0)), 1
    events, seasons, at_stop = (), (), None
    for season, planned in enumerate(SMALL.exact.events, start=1):
        arm = np.repeat([0, 1], np.ceil(multiplier * np.array(SMALL.cohort) - 1e-9).astype(int))
        falls_ill = rng.exponential(1 / (-np.log(1 - attack_rate) * (1 - ve * arm)))
        leaves = rng.exponential(1 / -np.log(1 - 0.3), len(arm))
        seen = falls_ill < (leaves if carry_over else np.minimum(leaves, 1))
        people = np.hstack([people, [arm, season - 1 + falls_ill, seen]])
        cases = people[0, (people[1] < season) & (people[2] == 1)]
        n, last = len(cases), season == 3 or len(cases) >= SMALL.exact.events[-1]
        a, b, full = -1, np.nan, last and final_full_spending
        if n > max(events, default=0):
            events, seasons = (*events, n), (*seasons, season)
            a, b = small_bounds(events, seasons, full)
        elif events and full:
            a, _ = small_bounds(events, seasons, full)
        success, futile = cases.sum() <= a, cases.sum() >= b
        if at_stop is None and (success or futile or last):
            at_stop = [futile, n, people.shape[1], len(events)]
        if success or last:
            return [success, *at_stop]
        multiplier = np.clip(planned / max(n, 1), 1, 2.5) if adaptive else 1


@pytest.mark.parametrize(
    "values",
    [
        (0.8, 0.15, False, False, True),
        (0.3, 0.1, True, True, True),
        (0.6, 0.04, True, False, False),
        (0.7, 0.04, False, True, True),
    ],
)
@pytest.mark.filterwarnings("ignore:`max_multiplier`")
def test_the_simulator_against_following_each_participant(values):
    names = ["ve", "attack_rate", "adaptive", "carry_over", "final_full_spending"]
    scenario, rng = dict(zip(names, values, strict=True)), np.random.default_rng(1)
    slow = np.array([follow_participants(rng, **scenario) for _ in range(3_000)], dtype=float)
    result = vaccine.simulate_seasons(SMALL, **scenario, max_multiplier=2.5, n_sims=75_000, seed=1)
    ours, our_se = (result.summary[[c + end for c in COLUMNS]].to_numpy()[0] for end in ("", "_se"))
    their_se = slow.std(axis=0, ddof=1) / np.sqrt(len(slow))
    assert (abs(ours - slow.mean(axis=0)) <= 4 * np.hypot(our_se, their_se)).all()
    assert_allclose(our_se * np.sqrt(75_000 / 3_000), their_se, rtol=0.25)


@pytest.mark.parametrize("carry_over", [False, True])
def test_adaptation_keeps_the_type_one_error(carry_over):
    rates = {"attack_rate": [0.0003, 0.001], "carry_over": carry_over}
    result = vaccine.simulate_seasons(DESIGN, ve=0.3, adaptive=True, n_sims=25_000, seed=1, **rates)
    assert (result.summary.rejection_rate < 0.025 + 4 * result.summary.rejection_rate_se).all()


def test_a_trial_with_no_events_has_no_looks():
    result = vaccine.simulate_seasons(DESIGN, ve=0.8, attack_rate=1e-15, adaptive=True, n_sims=5)
    assert result.summary[COLUMNS].to_numpy().tolist() == [[0, 0, 0, 5 * sum(DESIGN.cohort), 0]]


def test_a_row_depends_only_on_its_scenario_and_the_recorded_seed():
    grid = vaccine.simulate_seasons(DESIGN, ve=[0.3, 0.8], adaptive=[False, True], n_sims=300)
    alone = vaccine.simulate_seasons(DESIGN, ve=0.8, adaptive=True, n_sims=300, seed=grid.seed)
    pd.testing.assert_frame_equal(grid.summary.tail(1).reset_index(drop=True), alone.summary)


@pytest.mark.parametrize(("futility_at", "noted"), [([1, 2], False), (None, True)])
def test_the_printout_says_when_futility_stops_include_final_failures(futility_at, noted):
    rules = oracle.EXAMPLE | {"futility_at": futility_at}
    design = vaccine.seasonal_design(**rules, attack_rate=0.003)
    notes = vaccine.simulate_seasons(design, n_sims=10, seed=1).printout().assumptions
    assert any("run to the end and fail" in note for note in notes) == noted
