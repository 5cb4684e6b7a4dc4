"""Power, re-estimation, scales, spending time, harm, log-rank and counts against other software."""

import inspect
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import reference

from rctbayes import gsd

CASES = reference("gsd_next")
DESIGN = set(inspect.signature(gsd.build_design).parameters)
LATER = ("function", "simulate", "reestimate", "monitor")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def each(section, keep=lambda case: True):
    cases = [case for case in CASES[section] if keep(case["input"])]
    return pytest.mark.parametrize(("given", "case"), [(case["input"], case) for case in cases])


def design_of(given):
    return gsd.build_design(**{name: value for name, value in given.items() if name in DESIGN})


def rest(given):
    return {name: value for name, value in given.items() if name not in (*DESIGN, *LATER)}


def trial_of(given):
    return getattr(gsd, given["function"])(design_of(given), **rest(given))


def agree(result, expected, tolerance):
    """`tolerance` gives the options of `assert_allclose` for a name."""
    for name, values in expected.items():
        found = getattr(result, name.removesuffix("_interim"))
        found = found[:-1] if name.endswith("_interim") else found
        assert_allclose(found, np.array(values, dtype=float), **tolerance(name), err_msg=name)


@each("power_survival")
def test_power_and_enrolment_duration(given, case):
    loose = given["function"] == "power_binary" and len(given["timing"]) > 1

    def tolerance(name):
        if name == "power" or name.startswith("p_"):
            return {"atol": 2e-3 if loose else 2e-5}
        return {"rtol": 2e-3 if loose else 1e-4}

    agree(trial_of(given), case["expected"], tolerance)


def agree_by_simulation(trial, given, case, n_sims, chances, means):
    """Within four standard errors of the difference, plus the allowances of the reference."""
    found = gsd.simulate(trial, **given["simulate"], n_sims=n_sims, seed=1, verbose=False)
    spread = 4 * np.sqrt(1 / n_sims + 1 / case["n_sims"])
    for name, values in case["expected"].items():
        expected = np.array(values)
        if name in case["sd"]:
            allowed = spread * case["sd"][name] + means(expected)
        else:
            allowed = spread * np.sqrt(expected * (1 - expected)) + chances
        frame = found.by_look if expected.ndim else found.summary
        assert np.all(np.abs(frame[name] - expected) <= allowed), name


@each("logrank_simulation")
def test_log_rank_simulation(given, case):
    agree_by_simulation(trial_of(given), given, case, 10_000, 0.001, lambda mean: 0.003 * mean)


@each("reestimation", lambda given: "simulate" in given)
def test_simulated_reestimation(given, case):
    rule = gsd.reestimate(trial_of(given), **given["reestimate"])
    agree_by_simulation(rule, given, case, 100_000, 0.002, lambda mean: 2)


@each("reestimation", lambda given: "simulate" not in given)
def test_the_combination_test(given, case):
    statistic = getattr(gsd, given["function"])(**rest(given))
    result = design_of(given).monitor(statistic, combination="inverse_normal")
    assert result.decision == case["expected"]["decision"]
    for name in ("z", "repeated_lower", "repeated_upper"):
        assert_allclose(result.table[name], case["expected"][name], atol=1e-5)


@each("futility_scales")
def test_futility_scales(given, case):
    agree(design_of(given), case["expected"], lambda name: {"atol": 1e-4})


@each("spending_time")
def test_spending_time(given, case):
    design = design_of(given)
    result = design.monitor(**given["monitor"]) if "monitor" in given else design
    agree(result, case["expected"], lambda name: {"atol": 2e-5})


@each("harm_bounds")
def test_harm_bounds(given, case):
    design, expected = design_of(given), dict(case["expected"])
    for name, drift in {"h0": 0, "h1": design.drift}.items():
        agree(design.operating(drift), expected.pop(name), lambda name: {"atol": 2e-5})
    agree(design, expected, lambda name: {"atol": 2e-5})


def veterans(given):
    """The real trial's columns. Its file is not part of the project, so it must be supplied."""
    if not (folder := os.environ.get("RCTBAYES_DATA")):
        pytest.skip(f"set RCTBAYES_DATA to a folder that holds {given['data']}")
    data, limit = pd.read_csv(Path(folder, given["data"])), given.get("censor_at", np.inf)
    time = np.minimum(data["time"], limit)
    if "time_unit" in given:
        time = np.ceil(time / given["time_unit"])
    columns = {
        "time": time,
        "event": data["event"] * (data["time"] <= limit),
        "treat": data["treat"],
    }
    return columns | ({"strata": data[given["strata"]]} if "strata" in given else {})


@each("logrank_cox")
def test_log_rank_and_cox(given, case):
    result = gsd.z_logrank(**(veterans(given) if "data" in given else given))
    agree(result, case["expected"], lambda name: {"rtol": 1e-6})


@each("counts")
def test_counts(given, case):
    size = gsd.size_counts(design_of(given), **rest(given))
    assert_allclose(size.n_total, case["expected"]["n_total"], rtol=1e-4)
    assert size.n_control[-1] == case["expected"]["n_control_final"]
