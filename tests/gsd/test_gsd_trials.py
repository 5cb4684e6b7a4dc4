"""Power at a given size, counts, log-rank tests and resized trials, against plain calculations."""

import numpy as np
import pandas as pd
import pytest
from gsd_checks import assert_share, first_stop
from numpy.testing import assert_allclose
from scipy import optimize, stats

from rctbayes import gsd

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
DESIGN = gsd.build_design([0.4, 0.7, 1], beta=0.1, futility=gsd.spend_hsd(-2))
HALVES, SINGLE = gsd.build_design([0.5, 1]), gsd.build_design([1])
TIMES = {"hazard_control": [0.08, 0.04], "hazard_periods": [6], "dropout_hazard": 0.005}
TIMES |= {"enroll_rates": [1, 0, 3], "enroll_periods": [3, 2, 12]}


def words(result):
    return " ".join(repr(result).split())


@pytest.mark.parametrize("design", [DESIGN, gsd.build_design(sided=2, alpha=0.05, beta=0.1)])
@pytest.mark.parametrize(
    ("kind", "given"),
    [
        ("normal", {"delta": -1, "sd": (1, 2), "ratio": 2, "test": "t"}),
        ("normal", {"delta": 0, "margin": 0.3}),
        ("binary", {"p_control": 0.2, "p_treat": 0.05, "ratio": 3}),
        ("binary", {"p_control": 0.8, "p_treat": 0.78, "margin": 0.1, "direction": "greater"}),
        ("survival", {"hr": 0.5, "ratio": 2, **TIMES}),
        ("survival", {"hr": 1, "hr0": 1.3, "method": "schoenfeld", **TIMES}),
    ],
)
def test_power_turns_the_size_round(design, kind, given):
    wait = {"min_followup": 9} if kind == "survival" else {}
    size = getattr(gsd, f"size_{kind}")(design, **given, **wait)
    fixed = {"n_total": size.n_total} | ({"n_events": size.events[-1]} if wait else {})
    found = getattr(gsd, f"power_{kind}")(design, **given, **fixed)
    assert_allclose([found.power, size.power], 0.9, atol=1e-7)
    assert_allclose([*found.n, found.expected_n], [*size.n, size.expected_n], rtol=1e-6)


def test_one_look_has_the_power_of_the_noncentral_t():
    exact = stats.nct.sf(stats.t.isf(0.025, 18), 18, 1 / np.sqrt(4 / 20))
    assert gsd.power_normal(SINGLE, n_total=20, delta=1, test="t").power == pytest.approx(exact)


@pytest.mark.parametrize(
    ("given", "label"),
    [
        ({"delta": 0}, "one-sided type I error is 2.50%"),
        ({"delta": -0.1, "direction": "greater"}, "one-sided type I error is 0.2"),
        ({"delta": 0, "margin": 0.3}, "power for non-inferiority is 7"),
        ({"delta": -0.3, "margin": 0.3, "direction": "greater"}, "type I error is 2.50%"),
    ],
)
def test_a_given_size_is_kept_and_its_chance_is_named_by_the_truth(given, label):
    trial = gsd.power_normal(HALVES, n_total=301, **given)
    assert label in words(trial) and "301 participants" in words(trial)
    assert "80%" not in trial.printout().sentence
    assert np.ptp(trial.plot("power").axes[0].lines[0].get_ydata()) > 0.5


@pytest.mark.parametrize("ratio", [1, 2])
def test_lachin_foulkes_power_is_near_that_of_the_log_rank_test(ratio):
    trial = gsd.power_survival(DESIGN, n_total=450, n_events=240, hr=0.7, ratio=ratio, **TIMES)
    found = gsd.simulate(trial, hr=0.7, n_sims=8000, seed=1, verbose=False).summary.iloc[0]
    assert abs(found["power"] - trial.power) < 4 * found["power_se"]
    assert found["expected_duration"] == pytest.approx(trial.expected_duration, rel=0.02)


def test_a_simulated_margin_holds_its_error_and_a_flat_ratio_may_be_cut_in_pieces():
    trial = gsd.power_survival(HALVES, n_total=300, n_events=150, hr=1, hr0=1.4, **TIMES)
    run = {"n_sims": 8000, "seed": 1, "verbose": False}
    whole = gsd.simulate(trial, hr=1.4, **run)
    pieces = gsd.simulate(trial, hr=[1.4] * 3, hr_periods=[2, 7], **run)
    assert abs(whole.summary["power"][0] - 0.025) < 4 * whole.summary["power_se"][0]
    assert_allclose(pieces.by_look["p_efficacy"], whole.by_look["p_efficacy"], atol=1 / 8000)
    assert whole.labels == pieces.labels == ["one-sided type I error"]


def test_trials_that_never_reach_their_events_end_and_are_reported():
    times = {"hazard_control": [0.1, 0], "hazard_periods": [5], "enroll_periods": 6}
    trial = gsd.power_survival(HALVES, n_total=200, n_events=65, hr=0.8, **times)
    with pytest.warns(UserWarning, match="never reach"):
        found = gsd.simulate(trial, hr=1e-9, n_sims=500, seed=1).summary.iloc[0]
    assert found["expected_events"] < 40 and found["expected_duration"] <= 11


def test_the_enrolment_duration_gives_back_the_rates():
    given = {"hr": 0.7, "min_followup": 6, **TIMES}
    size = gsd.size_survival(DESIGN, **given)
    given |= {"enroll_rates": size.enroll_rates, "enroll_periods": [3, 2]}
    solved = gsd.size_survival(DESIGN, **given, solve_for="enroll_duration")
    assert_allclose([solved.enroll_duration, solved.n_total], [17, size.n_total])
    with pytest.warns(UserWarning, match="ends before"):
        fast = gsd.size_survival(
            DESIGN, **given | {"enroll_rates": [1e3, 0, 1]}, solve_for="enroll_duration"
        )
    assert fast.n_total == pytest.approx(1e3 * fast.enroll_duration)


def test_a_size_for_counts_has_its_power_under_the_wald_test():
    size = gsd.size_counts(DESIGN, rate_control=0.7, rate_ratio=0.8, dispersion=0.5, exposure=2)
    rng, n = np.random.default_rng(1), size.n_control
    shape = np.diff(n, prepend=0) / 0.5
    means = [
        rng.negative_binomial(shape, 1 / (1 + 0.5 * mean), (20_000, 3)).cumsum(axis=1) / n
        for mean in (1.4, 1.4 * 0.8)
    ]

    def wald(control, treat):
        return np.log(control / treat) / np.sqrt((1 / control + 1 / treat + 1) / n)

    assert_share(first_stop(wald(*means), DESIGN.efficacy_z, DESIGN.futility_z, 1)[1], 0.9)
    at_bounds = wald(1.4, 1.4 * size.table["efficacy_effect"]) * np.sqrt(size.n / 2 / n)
    assert_allclose(at_bounds, DESIGN.efficacy_z)


def cohort(seed, n=120):
    rng = np.random.default_rng(seed)
    treat, strata = rng.integers(2, size=n), rng.integers(3, size=n)
    time, lost = rng.exponential((1 + strata) * (1 + treat)), rng.exponential(6, n)
    return {"time": np.minimum(time, lost), "event": time < lost, "treat": treat, "strata": strata}


def log_likelihood(beta, time, event, treat, strata):
    at_risk = (time >= time[event, None]) & (strata == strata[event, None])
    return beta * treat[event].sum() - np.log(at_risk @ np.exp(beta * treat)).sum()


@pytest.mark.parametrize("seed", range(3))
def test_the_margin_and_the_estimate_follow_from_the_partial_likelihood(seed):
    data, at, h = cohort(seed), np.log(1.3), 1e-3
    low, mid, high = (log_likelihood(at + step, **data) for step in (-h, 0, h))
    found = gsd.z_logrank(**data, hr0=1.3)
    assert found.z[0] == pytest.approx((low - high) / 2 / np.sqrt(2 * mid - low - high), rel=1e-5)
    best = optimize.minimize_scalar(lambda beta: -log_likelihood(beta, **data)).x
    assert found.hr == pytest.approx(np.exp(best), rel=1e-6)
    swapped = gsd.z_logrank(**data | {"treat": 1 - data["treat"]}, hr0=1 / 1.3, direction="greater")
    assert_allclose([*swapped.z, swapped.hr], [*found.z, 1 / found.hr])


def test_the_test_agrees_with_scipy_on_any_kind_of_column():
    time, event, treat, _ = cohort(5).values()
    arms = [stats.CensoredData.right_censored(time[treat == k], ~event[treat == k]) for k in (0, 1)]
    index = np.arange(120)[::-1]
    columns = {"time": pd.Series(time, index), "event": pd.Series(event, index, "boolean")}
    found = gsd.z_logrank(**columns, treat=tuple(treat))
    assert found.z[0] == pytest.approx(stats.logrank(*arms).statistic)


def test_several_factors_make_a_stratum_of_each_combination():
    data, sex = cohort(2), np.arange(120) % 2
    factors = pd.DataFrame({"stage": data["strata"], "sex": np.where(sex, "f", "m")})
    found = [gsd.z_logrank(**data | {"strata": s}).z for s in (factors, 2 * data["strata"] + sex)]
    assert_allclose(*found)


def test_monitoring_gives_hazard_ratios_that_invert_the_test():
    last = cohort(1, 200)
    first = {name: values[:100] for name, values in last.items()}
    tests = [gsd.z_logrank(**look, hr0=1.2) for look in (first, last)]
    together = gsd.z_logrank(**{name: [first[name], last[name]] for name in last}, hr0=1.2)
    design = gsd.build_design([0.5, 1], efficacy_at=[2])
    result = design.monitor(together, timing=together.events / together.events[-1])
    assert_allclose(design.monitor(tests, timing=result.timing).ci, result.ci)
    assert_allclose([result.estimate, result.table["naive_estimate"][1]], together.hr, rtol=1e-7)
    limits = [gsd.z_logrank(**last, hr0=limit).z[0] for limit in result.repeated_ci]
    assert_allclose(limits, result.efficacy_z[1] * np.array([-1, 1]))
    assert tuple(result.table.loc[0, ["repeated_lower", "repeated_upper"]]) == (0, np.inf)
    assert "non-inferiority within a margin of 1.2" in words(result)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"event": [1, 2, 1, 2]}, r"event\[1\].*0 if censored"),
        ({"treat": list("abab")}, "1 for treatment"),
        ({"treat": [1, 1, 1, 1]}, "both arms"),
        ({"time": [1, np.nan, 3, 4]}, r"time\[1\].*be known"),
        ({"time": [1, -2, 3, 4]}, "at least 0"),
        ({"time": [1, 2, 3]}, "one for each participant"),
        ({"time": "months"}, "the column itself"),
        ({"strata": ["a", None, "a", "b"]}, "be known"),
        ({"strata": [0, 1, 0, 1]}, "both arms are at risk"),
        ({"event": [0, 0, 0, 0]}, "hold an event"),
        ({"hr0": -0.2}, "not its logarithm"),
    ],
)
def test_data_that_cannot_be_tested_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        gsd.z_logrank(**{"time": [1, 2, 3, 4], "event": [1] * 4, "treat": [0, 1, 0, 1]} | change)


def summaries(control, treat, sizes, **options):
    given = {}
    for name, values in {"control": control, "treat": treat}.items():
        given[f"mean_{name}"] = [values[:n].mean() for n in sizes]
        given[f"sd_{name}"] = [values[:n].std(ddof=1) for n in sizes]
    return gsd.z_normal(**given, n_control=sizes, n_treat=sizes, direction="greater", **options)


@pytest.mark.parametrize("pooled", [True, False])
def test_stages_are_recovered_from_cumulative_summaries(pooled):
    control, treat = np.random.default_rng(1).normal([[50], [50.2]], [[1], [2]], (2, 90))
    statistic = summaries(control, treat, [20, 35, 90], equal_variance=pooled, margin=0.1)
    p = [
        stats.ttest_ind(treat[a:b] + 0.1, control[a:b], equal_var=pooled, alternative="greater")[1]
        for a, b in [(0, 20), (20, 35), (35, 90)]
    ]
    design = gsd.build_design([0.4, 0.7, 1])
    expected = np.cumsum(np.sqrt([0.4, 0.3, 0.3]) * stats.norm.isf(p)) / np.sqrt([0.4, 0.7, 1])
    assert_allclose(design.monitor(statistic, combination="inverse_normal").z, expected)


def test_the_adjusted_interval_of_a_resized_trial_shifts_each_stage_by_its_own_size():
    control, treat = np.random.default_rng(3).normal([[0], [0.3]], 1, (2, 200))
    design = gsd.build_design([0.5, 1], efficacy="pocock")
    result = design.monitor(summaries(control, treat, [20, 200]), combination="inverse_normal")

    def z(shift, part):
        return stats.norm.isf(
            stats.ttest_ind(treat[part] - shift, control[part], alternative="greater")[1]
        )

    def less_extreme(shift):
        first, second = z(shift, slice(20)), z(shift, slice(20, None))
        pair = stats.multivariate_normal(cov=[[1, 0.5**0.5], [0.5**0.5, 1]])
        return pair.cdf([design.efficacy_z[0] + first - result.z[0], (first + second) / 2**0.5])

    assert result.look == 2
    found = [less_extreme(shift) for shift in (result.estimate, *result.ci)]
    assert_allclose(found, [0.5, 0.975, 0.025], atol=1e-5)


def test_a_real_interim_result_gets_the_size_of_the_formula():
    trial = gsd.power_binary(HALVES, n_total=480, p_control=0.3, p_treat=0.19)
    arms = {"n_control": 120, "n_treat": 120, "events_control": 42, "direction": "less"}
    interim = gsd.z_binary(**arms, events_treat=30)
    c = HALVES.efficacy_z[1] * 2**0.5 - interim.z[0]
    more = ((c * np.sqrt(4 * 0.21) + stats.norm.ppf(0.8) * np.sqrt(2 * 0.415)) / 0.1) ** 2
    rule = gsd.reestimate(trial, n_max=901)
    assert rule.size_at(interim) == 240 + 2 * np.ceil(more / 2) < 901
    assert [rule.size_at(gsd.z_binary(**arms, events_treat=x)) for x in (42, 50, 24)] == [
        901,
        901,
        480,
    ]
    with pytest.warns(UserWarning, match="stops for efficacy"):
        rule.size_at(4.0)
    with pytest.raises(ValueError, match="what the trial does"):
        rule.size_at(gsd.z_binary(**arms, events_treat=30, margin=0.05))


@pytest.mark.parametrize(
    ("design", "drift"),
    [
        (DESIGN, "trend"),
        (
            gsd.build_design([0.5, 1], harm="pocock", harm_alpha=0.1, futility=0, binding=True),
            "design",
        ),
        (gsd.build_design([0.5, 1], sided=2, alpha=0.05, futility=0.4), "design"),
    ],
)
def test_the_theory_of_a_resized_trial_agrees_with_simulation(design, drift):
    trial = gsd.size_normal(design, delta=0.1, sd=(1, 1.2), margin=0.02, direction="greater")
    rule = gsd.reestimate(trial, n_max=6000, drift=drift)
    found = gsd.simulate(rule, n_sims=20_000, seed=1).summary
    for name in ("power", "p_harm", "p_futility", "expected_n"):
        gap = np.abs(found[name] - found[f"{name}_analytic"])
        assert np.all(gap <= 4 * found[f"{name}_se"] + 3 / 20_000), name
    assert rule.plain.power == pytest.approx(found["power_analytic"].iloc[-1])


COUNTS = {"events_control": [9, 20], "n_control": [50, 100], "events_treat": [5, 9]}
COUNTS |= {"n_treat": [50, 100], "direction": "less"}
MEANS = gsd.size_normal(HALVES, delta=0.4)


def combined(z=None, **options):
    return HALVES.monitor(z or gsd.z_binary(**COUNTS), combination="inverse_normal", **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: combined([1, 2]), "own participants"),
        (lambda: combined(gsd.z_logrank(**cohort(1))), "own participants"),
        (lambda: combined(timing=[0.4, 1]), "fixed in advance"),
        (lambda: combined(spending_time=[0.4, 1]), "fixed in advance"),
        (lambda: combined(final=False), "fixed in advance"),
        (lambda: combined(gsd.z_binary(**COUNTS | {"n_treat": [50, 50]})), "grow at each look"),
        (lambda: gsd.reestimate(MEANS, n_max=100), "at least `n_min`"),
        (lambda: gsd.reestimate(MEANS, n_min=50, n_max=400), "it is a total"),
        (lambda: gsd.reestimate(gsd.size_normal(SINGLE, delta=0.4), n_max=400), "interim look"),
        (lambda: gsd.reestimate(gsd.power_normal(HALVES, n_total=90, delta=0), n_max=400), "works"),
        (
            lambda: gsd.power_survival(HALVES, n_total=90, n_events=90, hr=1, **TIMES),
            "ever expected",
        ),
        (
            lambda: gsd.power_survival(
                HALVES, n_total=90, n_events=9, hr=1, min_followup=9, **TIMES
            ),
            "not both",
        ),
        (lambda: gsd.simulate(MEANS, hr=0.7), "use `delta`"),
    ],
)
def test_combinations_with_no_meaning_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
