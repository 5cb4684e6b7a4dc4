"""Every rule with every model, with and without a calendar: each step works, or is refused."""

import re
from contextlib import nullcontext
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
import yaml
from bayes_cases import assert_same
from numpy.testing import assert_allclose

import rctbayes as rb
from rctbayes.studies.design_keys import python_value
from rctbayes.studies.kinds.bayes import run_study
from rctbayes.studies.study import study_from_text

pytestmark = pytest.mark.filterwarnings("ignore:.*nrolment has usually ended")


def mixture(name, *parts):
    return [
        {"weight": w, "distribution": name, **p} for w, p in zip((0.7, 0.3), parts, strict=True)
    ]


# The model, control's values, and the treatment's value with its null and its real effect
BINARY = {"outcome": "binary"}, {"p_control": 0.3}, ("p_treat", 0.3, 0.6)
NORMAL = {"outcome": "normal", "sigma": 1}, {"mean_control": 1}, ("mean_treat", 1, 1.7)
COUNT = {"outcome": "count"}, {"rate_control": 1}, ("rate_treat", 1, 1.8)
COX = {"outcome": "survival"}, {"hazard_control": 0.1, "n_events": 80}, ("hr", 1, 2.2)
MODELS = {
    "binary": BINARY,
    "normal": NORMAL,
    "ancova": ({"outcome": "ancova"}, {}, ("b_arms_treat", 0, 0.7)),
    "count": COUNT,
    "cox": COX,
    "binary mixture": BINARY,
    "normal mixture": NORMAL,
    "count mixture": COUNT,
    "exponential mixture": (COX[0] | {"analysis": "exponential"}, *COX[1:]),
}
PRIORS = {
    "binary mixture": mixture("beta", {"a": 6, "b": 14}, {"a": 1, "b": 1}),
    "normal mixture": mixture("norm", {"loc": 1, "scale": 0.2}, {"loc": 1, "scale": 1}),
    "count mixture": mixture("gamma", {"a": 20, "scale": 0.05}, {"a": 1, "scale": 1}),
    "exponential mixture": mixture("gamma", {"a": 20, "scale": 0.005}, {"a": 1, "scale": 0.1}),
}
PREDICTIVE = {"interim_function": {"rule": "predictive", "stop_enrolling": 0.9, "futility": 0.05}}
STOPS = {
    "equivalence_prob": 0.6,
    "equivalence_diff": 0.15,
    "futility_prob": 0.9,
    "futility_diff": 0,
}
RULES = {
    "by arm": (3, {"adaptive": True, "p_sig_ftl": 0.7, "interim_function": {"rule": "by_arm"}}),
    "predictive": (2, PREDICTIVE),
    "two criteria": (
        2,
        {"extra_success": [[0.1, 0.5]], "p_sig_ftl": 0.5, "extra_futility": [[0.1, 0.9]]},
    ),
    "one arm": (1, {"p_sig_ftl": 0.7}),
    "one arm, predictive": (1, PREDICTIVE),
    "thompson": (2, {"adaptive": True, "interim_function": {"rule": "thompson", **STOPS}}),
}
LABELS = {
    "by arm": ["one-sided family-wise type I error", "chance that any arm wins"],
    "thompson": ["two-sided type I error", "power"],
}
CASES = list(product(RULES, MODELS, ["at once", "calendar"]))


def study_keys(rule, model, timing):
    (n_arms, design), (options, control, (name, null, real)) = RULES[rule], MODELS[model]
    if model in PRIORS:
        options = options | {"prior_control" if n_arms > 1 else "prior_treat": PRIORS[model]}
    if n_arms == 1:
        design, control = design | {"thresholds_success": null}, {}
    calendar = {"enroll_rates": 8} | ({} if name == "hr" else {"followup_time": 1, "dropout": 0.1})
    return {
        "model": options | {"n_arms": n_arms},
        "design": design | {"analysis_at": [0.5], "randomization": "block"},
        "condition_values": {name: [[null, x] if n_arms > 2 else x for x in (null, real)]},
        "static_values": {"n_total": 120, **control, **(calendar if timing == "calendar" else {})},
    }


def refusal(rule, model, timing):
    """What the error must name, if the combination cannot work."""
    survival = MODELS[model][0]["outcome"] == "survival"
    if rule.startswith("one arm") and (survival or model == "ancova"):
        return "n_arms"
    if survival and rule == "predictive":
        return "interim_predictive"
    return "enroll_rates" * (survival and timing == "at once" and "adaptive" in RULES[rule][1])


def refused(words):
    return pytest.raises(ValueError, match=words) if words else nullcontext()


def study(keys):
    keys = {"study": "bayes", "seed": 1, "n_sims": 400, **keys}
    return study_from_text(yaml.safe_dump(keys, sort_keys=False))


def simulated(conditions):
    return rb.power_analysis(conditions, 400, seed=1, verbose=False)


@pytest.mark.parametrize(("rule", "model", "timing"), CASES)
def test_simulation_enumeration_and_other_boundaries(rule, model, timing):
    keys = study_keys(rule, model, timing)
    with refused(words := refusal(rule, model, timing)):
        result = run_study(study(keys).built).result
    if words:
        return
    design = rb.build_design(result.design.model, **python_value(keys["design"]))
    conditions = rb.build_conditions(design, keys["condition_values"], keys["static_values"])
    assert_same(result, simulated(conditions), ["overall", "interim", "arms"])
    overall = result.results_overall
    assert result.labels == LABELS.get(rule, ["one-sided type I error", "power"])
    assert overall["pwr_scs"][0] < 0.15 and overall["pwr_scs"][1] > 0.6
    ends = overall.filter(["pwr_scs", "pwr_ftl", "prop_no_dec", "prop_equivalence"])
    assert_allclose(ends.sum(axis=1), 1)
    assert_allclose(result.results_arms.groupby("id_cond")["n_mean"].sum(), overall["n_expect"])
    if model not in PRIORS:  # the cost of borrowing takes further runs
        assert not re.search(r"\b(nan|None|inf)\b", repr(result))

    listable = model.startswith("binary") and timing == "at once" and not design.adaptive
    with refused("method='exact' cannot enumerate this design, because" * (not listable)):
        exact = rb.power_analysis(conditions, method="exact", verbose=False).results_overall
        for name in ("pwr_scs", "pwr_ftl"):
            p = exact[name]
            assert (abs(overall[name] - p) <= 4 * np.sqrt(p * (1 - p) / 400) + 1 / 400).all()

    with refused("Thompson|interim_by_arm|interim_predictive" * bool(design.interim_function)):
        other = rb.resummarize_boundaries(result, 0.99)
        afresh = simulated(replace(conditions, design=replace(design, p_sig_scs=0.99)))
        assert_same(other, afresh, ["interim", "arms"])


@pytest.mark.parametrize(
    ("rule", "model", "timing"),
    [
        pytest.param(*case, marks=[pytest.mark.slow] * (case[1] != "normal"))
        for case in CASES
        if not refusal(*case)
    ],
)
def test_calibration_and_size_search(rule, model, timing):
    keys = study_keys(rule, model, timing)
    built = study(keys).built
    found = rb.calibrate_boundary(built.null(built.conditions), 0.05, n_sims=2000, seed=1)
    room = 4 * np.sqrt(2 * 0.05 * 0.95 / 2000)
    in_steps = rule.startswith("one arm") and not model.startswith("normal")  # and may fall short
    assert (0 if in_steps else 0.05 - room) < found.type1_error < 0.05 + room
    assert LABELS.get(rule, ["one-sided type I error"])[0] in found.printout().sentence

    ((name, (_, real)),) = keys["condition_values"].items()
    conditions = rb.build_conditions(found.design, {name: [real]}, keys["static_values"])
    size = rb.find_sample_size(conditions, 0.7, n_range=(6, 160), n_sims=200, seed=1)
    fresh = simulated(size.result.conditions)
    assert fresh.results_overall["pwr_scs"][0] > 0.7 - 4 * np.sqrt(0.21 / 200 + 0.21 / 400)
    assert size.label == LABELS.get(rule, ["", "power"])[1]
    assert not re.search(r"\b(nan|None|inf)\b|could not be run", f"{found!r} {size!r} {fresh!r}")
