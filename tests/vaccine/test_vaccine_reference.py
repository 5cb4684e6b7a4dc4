"""Every value in reference/vaccine.json, at the tolerance that the file states."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import reference

from rctbayes import vaccine

VALUES = reference("vaccine")
SEASONAL = VALUES["seasonal"]
every_design = pytest.mark.parametrize("case", range(len(SEASONAL)))


@cache
def design(case):
    return vaccine.seasonal_design(**SEASONAL[case]["input"])


def assert_same_bounds(ours, theirs):
    assert_array_equal(ours.efficacy_bound, theirs["efficacy_bound"])
    assert_array_equal(ours.futility_bound, np.array(theirs["futility_bound"], dtype=float))


@every_design
def test_sizes(case):
    ours, theirs = design(case), SEASONAL[case]["expected"]
    for name in ("events_fixed", "events_unrounded", "n_total_unrounded"):
        assert_allclose(getattr(ours, name), theirs[name], rtol=1e-4)
    assert_allclose(ours.n_total, theirs["n_total"], rtol=1e-3)


@every_design
def test_planned_and_updated_bounds(case):
    exact, expected = design(case).exact, SEASONAL[case]["expected"]
    updates = [exact.update(u["events"], max_spend=u["max_spend"]) for u in expected["updates"]]
    wanted = [expected["planned"], *expected["updates"]]
    for ours, theirs in zip([exact, *updates], wanted, strict=True):
        assert_array_equal(ours.events, theirs["events"])
        assert_same_bounds(ours, theirs)
        assert_allclose(ours.cum_alpha, theirs["cum_alpha"], rtol=0, atol=1e-6)
        assert_allclose(ours.cum_power, theirs["cum_power_ignoring_futility"], rtol=0, atol=1e-6)


@every_design
def test_p_values(case):
    exact, theirs = design(case).exact, SEASONAL[case]["expected"]["p_values"]
    assert_allclose(exact.repeated_p_values(x=theirs["x"]), theirs["repeated"], rtol=0, atol=1e-6)
    assert exact.sequential_p_value(x=theirs["x"]) == pytest.approx(
        min(theirs["repeated"]), abs=1e-6
    )


SIMULATION = SEASONAL[0]["expected"]["simulation"]


def test_enrolment():
    for arm in ("control", "experimental"):
        assert_allclose(design(0).enrollment[arm], SIMULATION[f"enroll_{arm}"], rtol=1e-3)


@pytest.mark.parametrize("theirs", SIMULATION["rows"])
def test_simulation(theirs):
    n_sims = 50_000
    scenario = {"attack_rate": theirs["control_event_rate"], "adaptive": theirs["adaptive"]}
    result = vaccine.simulate_seasons(design(0), ve=theirs["ve"], n_sims=n_sims, seed=1, **scenario)
    ours = result.summary.iloc[0]
    given = {"rejection_rate": theirs["mc_se"], "futility_stop_rate": theirs["futility_mc_se"]}
    for name in [*given, "mean_total_events", "mean_total_enrolled", "mean_looks"]:
        # The file has no standard errors for the means, so ours are scaled to its 3,000 trials.
        our_se = ours[f"{name}_se"]
        their_se = given.get(name, our_se * np.sqrt(n_sims / theirs["nsim"]))
        assert abs(ours[name] - theirs[name]) < 4 * np.hypot(our_se, their_se), name


@pytest.mark.parametrize("case", VALUES["bayesian"])
def test_the_bnt162b2_plan(case):
    plan = vaccine.bayesian_design(**case["input"])
    assert_same_bounds(plan, case["expected"])
    for theirs in case["expected"]["operating"]:
        for name in ("p_efficacy", "p_futility"):
            assert_allclose(plan.operating(theirs["ve"])[name], theirs[name], rtol=0, atol=1e-6)
