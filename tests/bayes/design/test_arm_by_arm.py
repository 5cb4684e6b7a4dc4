"""Each arm against control: the reference cases, a plain simulation, and the other features."""

import json
from pathlib import Path

import numpy as np
import pytest
from bayes_cases import assert_same, conditions, simulate
from numpy.testing import assert_allclose
from scipy import stats
from trials import from_counts

import rctbayes as rb

REFERENCE = json.loads((Path(__file__).parents[2] / "reference" / "rules.json").read_text())
FOUR = rb.build_model_binary(n_arms=4)
RISKS = {"n_total": 900, "p_control": 0.3, "p_treat": [0.3, 0.4, 0.45]}
DESIGN = {
    "p_sig_scs": [0.999, 0.995, 0.99],
    "p_sig_ftl": [0.6, 0.5, None],
    "analysis_at": [300, 600],
    "adaptive": True,
    "interim_function": rb.interim_by_arm(),
}


@pytest.mark.parametrize("case", REFERENCE["by_arm"], ids=lambda case: case["name"])
def test_by_arm_matches_the_reference(case):
    rule = rb.interim_by_arm(case["design"]["interim_function"]["stop"])
    design, n = case["design"] | {"interim_function": rule}, 40_000
    result = simulate(rb.build_model_binary(n_arms=4), case["values"], n_sims=n, **design)
    found, arms = dict(result.results_overall.iloc[0]), result.results_arms.set_index("arm")
    found |= {f"{k}_{arm}": arms[k][arm] for arm in arms.index for k in ("pwr_scs", "n_mean")}
    for name, expected in case["expected"].items():
        error = case["sd"][name] * np.sqrt(1 / n + 1 / case["n_sims"])
        assert abs(found[name] - expected) < 4 * error, name


def one_trial(rng, stop, delay):
    """Participant by participant, with a known SD of 1 and outcomes that lag by `delay` places."""
    means, planned = np.array([0, 0, -0.3, -0.5]), np.array([0.4, 0.3, 0.2, 0.1])
    arm, fate = np.zeros(0, int), np.zeros(4, int)
    noise = rng.standard_normal(400)
    for known in (120, 240, 400):
        shares = planned * (fate == 0)
        more = rng.choice(4, min(known + delay, 400) - len(arm), p=shares / shares.sum())
        arm = np.append(arm, more)
        n = np.bincount(arm[:known], minlength=4)
        mean = np.bincount(arm[:known], means[arm[:known]] + noise[:known], 4) / n
        z = (mean[0] - mean) / np.sqrt(1 / n + 1 / n[0])
        for k in (1, 2, 3):
            fate[k] = fate[k] or (1 if z[k] >= 2.0537 else 2 if z[k] <= -0.2533 else 0)
        if fate[1:].all() or (stop == "first" and 1 in fate):
            break
    whole = [1 in fate, (fate[1:] == 2).all(), fate[1] == 1, len(arm)]
    return [*whole, *(fate[1:] == 1), *(fate[1:] == 2), *np.bincount(arm, minlength=4)]


@pytest.mark.parametrize(("stop", "delay"), [("all", 0), ("first", 0), ("all", 50)])
def test_by_arm_matches_a_trial_by_trial_simulation(stop, delay):
    rng = np.random.default_rng(1)
    plain = np.array([one_trial(rng, stop, delay) for _ in range(2500)], dtype=float)
    values = {"n_total": 400, "mean_control": 0, "mean_treat": [0, -0.3, -0.5]}
    values |= {"p_alloc": [0.4, 0.3, 0.2, 0.1]}
    if delay:
        values |= {"enroll_rates": 1, "enroll_pattern": "fixed", "followup_time": delay}
    result = simulate(
        rb.build_model_normal(sigma=1, n_arms=4),
        values,
        n_sims=25_000,
        direction="less",
        p_sig_scs=0.98,
        p_sig_ftl=0.6,
        analysis_at=[120, 240],
        adaptive=True,
        interim_function=rb.interim_by_arm(stop),
    )
    overall, arms = result.results_overall.iloc[0], result.results_arms
    found = [*overall[["pwr_scs", "pwr_ftl", "fwer", "n_expect"]], *arms["pwr_scs"][1:]]
    found += [*arms["pwr_ftl"][1:], *arms["n_mean"]]
    assert (abs(found - plain.mean(axis=0)) < 4 * 1.05 * stats.sem(plain)).all()


@pytest.mark.filterwarnings("error")
def test_with_no_interim_look_calibration_finds_dunnetts_threshold():
    design = rb.build_design(
        rb.build_model_normal(sigma=1, n_arms=4),
        interim_function=rb.interim_by_arm(),
        randomization="block",
    )
    null = rb.build_conditions(
        design, {"mean_treat": [[0, 0, 0], [0, 0, 1]]}, {"n_total": 200, "mean_control": 0}
    )
    found = rb.calibrate_boundary(null, n_sims=40_000, seed=1)
    z = stats.norm.ppf(found.p_sig_scs)
    error = 1 - stats.norm.expect(lambda u: stats.norm.cdf(z * 2**0.5 + u) ** 3)
    assert abs(error - 0.025) < 4 * found.type1_error_se
    assert "family-wise" in found.printout().sentence


def test_calibration_overrules_futility_unless_it_is_binding():
    null = conditions(FOUR, RISKS | {"p_treat": [0.3] * 3}, **DESIGN)
    found = rb.calibrate_boundary(null, n_sims=8000, seed=1)
    assert not found.check.results_arms["pwr_ftl"].any() and found.design.p_sig_ftl
    assert abs(found.type1_error - 0.025) < 4 * 2**0.5 * found.type1_error_se


def test_a_win_for_any_arm_is_called_power_only_if_all_work(tmp_path):
    grid = {"p_treat": [[0.3] * 3, [0.3, 0.4, 0.45], [0.45] * 3]}
    result = simulate(FOUR, RISKS | {"enroll_rates": 30, "followup_time": 2}, grid, **DESIGN)
    assert result.results_overall["is_null"].tolist() == [True, False, False]
    assert ["power" in label for label in result.labels] == [False, False, True]
    result.save(tmp_path / "run.zip")
    assert_same(loaded := rb.load(tmp_path / "run.zip"), result)
    assert repr(loaded) == repr(result) and "every treatment arm" not in repr(result)
    with pytest.raises(ValueError, match="interim_by_arm"):
        rb.resummarize_boundaries(result, 0.99)


def test_the_size_search_aims_at_any_winner():
    design = DESIGN | {"analysis_at": [1 / 3, 2 / 3]}
    found = rb.find_sample_size(conditions(FOUR, RISKS, **design), 0.92, n_sims=3000, seed=1)
    assert 800 < found.n_total < 1000 and "any arm wins" in found.printout().sentence


def analysed(events, n, **options):
    design = rb.build_design(FOUR, **DESIGN | options.pop("design", {}))
    return rb.analyze(design, from_counts(events, n), n_total=900, control="A", **options)


def test_a_real_trial_closes_arms_one_by_one():
    first = analysed([22, 17, 28, 45], [75] * 4)
    assert first.decision == "continue"
    assert first.arms["status"].tolist() == ["control", "futility", "open", "success"]
    assert_allclose(first.next_allocation, [0.5, 0, 0.5, 0])
    assert "with C, closing D for success, and B for futility" in first.recommendation
    sooner = analysed(
        [22, 17, 28, 45], [75] * 4, design={"interim_function": rb.interim_by_arm("first")}
    )
    assert sooner.decision == "stop_success"

    later, n = [70, 17, 65, 45], [225, 75, 225, 75]
    assert analysed(later, n, dropped={"B": "futility", "D": "success"}).decision == "stop_success"
    assert analysed(later, n, dropped=["B", "D"]).decision == "stop_futility"
    going = analysed([70, 17, 80, 45], n, dropped=["B", "D"])
    assert_allclose(going.next_allocation, [0.5, 0, 0.5, 0])
    assert any("closed earlier" in caution for caution in analysed(later, n).cautions)
    for wrong in (["A"], ["B", "C", "D"], {"B": "won"}):
        with pytest.raises(ValueError, match="dropped"):
            analysed(later, n, dropped=wrong)


@pytest.mark.parametrize(
    ("changes", "said"),
    [({"adaptive": False}, "adaptive=True"), ({"target_params": "risk_diff_1"}, "every treatment")],
)
def test_a_design_that_cannot_go_arm_by_arm_is_refused(changes, said):
    with pytest.raises(ValueError, match=said):
        rb.build_design(FOUR, **DESIGN | changes)
