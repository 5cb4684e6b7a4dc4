"""Sizes, test statistics, and simulation with the real test."""

import numpy as np
import pytest
from gsd_checks import assert_share, first_stop
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import optimize, stats

from rctbayes import gsd

DESIGN = gsd.build_design([0.5, 1], futility=gsd.spend_hsd(-2))
CLOTS = gsd.size_binary(DESIGN, p_control=0.15, p_treat=0.08)
ratios = st.sampled_from([1, 2, 3, 0.5, 1.5, 2 / 3])


@given(st.floats(0.05, 3), st.floats(0.5, 4), ratios, st.sampled_from([-1, 1]))
def test_a_normal_size_has_the_drift_and_whole_arms(delta, sd_treat, ratio, sign):
    s = gsd.size_normal(DESIGN, delta=sign * delta, sd=(2, sd_treat), ratio=ratio)
    control = s.n / (1 + ratio)
    se = np.sqrt(4 / control + sd_treat**2 / (ratio * control))
    assert delta / se[-1] == pytest.approx(DESIGN.drift)
    assert_allclose(s.table["efficacy_effect"], sign * DESIGN.efficacy_z * se)
    assert np.all(s.n_control >= control - 1e-4) and np.all(s.n_treat >= ratio * control - 1e-4)
    assert np.all(s.n_rounded < s.n + 1 + max(ratio, 1 / ratio))
    assert ratio in (1.5, 2 / 3) or np.array_equal(s.n_treat, ratio * s.n_control)


@given(st.integers(2, 5000))
def test_a_whole_size_is_not_rounded_up(half):
    s = gsd.size_normal(DESIGN, delta=DESIGN.drift / half**0.5)
    assert s.n_rounded.tolist() == [2 * half, 4 * half]


@given(st.floats(0.05, 0.6), st.floats(0.02, 0.2), ratios)
def test_counting_non_events_gives_the_same_size(risk, margin, ratio):
    common = {"margin": margin, "ratio": ratio}
    bad = gsd.size_binary(DESIGN, p_control=risk, p_treat=risk + 0.01, direction="less", **common)
    good = gsd.size_binary(
        DESIGN, p_control=1 - risk, p_treat=0.99 - risk, direction="greater", **common
    )
    assert_allclose(good.n, bad.n)


def test_a_guessed_direction_that_changes_the_size_is_announced():
    with pytest.warns(UserWarning, match="direction='less'"):
        gsd.size_binary(DESIGN, p_control=0.2, p_treat=0.2, margin=0.05, ratio=2)


SURVIVAL = {"hr": 0.6, "hazard_control": [0.1, 0, 0.05], "hazard_periods": [3, 4], "ratio": 2}
SURVIVAL |= {"dropout_hazard": 0.02, "enroll_rates": [1, 0, 3], "enroll_periods": [2, 5, 4]}


def test_expected_events_against_simulated_participants():
    s = gsd.size_survival(gsd.build_design([0.1, 0.5, 1]), **SURVIVAL, min_followup=9)
    rng, n = np.random.default_rng(1), 300_000
    entry = np.where(rng.random(n) < 2 / 14, rng.uniform(0, 2, n), rng.uniform(7, 11, n))
    exposure = rng.exponential(size=n) / np.where(rng.random(n) < 2 / 3, 0.6, 1)
    wait = np.where(exposure < 0.3, exposure / 0.1, 7 + (exposure - 0.3) / 0.05)
    seen = wait < rng.exponential(1 / 0.02, n)
    for date, events, enrolled in zip(s.calendar_time, s.events, s.n, strict=True):
        assert_share(seen & (entry + wait <= date), events / s.n_total)
        assert_share(entry <= date, min(enrolled / s.n_total, 1))
    assert "Lachin-Foulkes" in repr(s)


def test_looks_by_date_and_by_information_agree():
    by_date = gsd.size_survival(DESIGN, **SURVIVAL, calendar_time=[10, 20])
    by_share = gsd.size_survival(by_date.design, **SURVIVAL, min_followup=9)
    assert by_date.design.timing[0] != 0.5
    assert_allclose([*by_share.calendar_time, *by_share.events], [10, 20, *by_date.events])


@pytest.mark.parametrize(
    ("function", "bad", "message"),
    [
        (gsd.size_normal, {"delta": 0}, "`delta`"),
        (gsd.size_normal, {"delta": 1e-5}, "limit is 10,000,000"),
        (gsd.size_normal, {"delta": 1, "sd": [1, 2, 3]}, "pair"),
        (gsd.size_normal, {"delta": 1, "ratio": 0}, "`ratio`"),
        (gsd.size_normal, {"delta": 1, "direction": "less"}, "check `direction`"),
        (gsd.size_binary, {"p_control": 15, "p_treat": 8}, "pass 0.15"),
        (gsd.size_binary, {"p_control": 0.1, "p_treat": 0.1}, "`p_treat`"),
        (gsd.size_survival, SURVIVAL, "`min_followup`"),
        (gsd.size_survival, SURVIVAL | {"hr": 1}, "differ from `hr0`"),
        (gsd.size_survival, SURVIVAL | {"hazard_periods": [3]}, "lasts for ever"),
        (gsd.size_survival, SURVIVAL | {"enroll_rates": [0, 0, 0]}, "above 0"),
        (gsd.size_survival, SURVIVAL | {"calendar_time": [5, 9]}, "before enrolment"),
        (
            gsd.size_survival,
            SURVIVAL | {"hazard_control": [0] * 3, "min_followup": 1},
            "some events",
        ),
    ],
)
def test_bad_sizes_are_refused(function, bad, message):
    with pytest.raises(ValueError, match=message):
        function(DESIGN, **bad)


@given(st.integers(0, 30), st.integers(0, 50), st.sampled_from([0.2, 0.05, -0.1]))
def test_the_score_test_maximises_the_null_likelihood(x_c, x_t, margin):
    def deviance(p):
        return -(stats.binom.logpmf([x_c, x_t], [30, 50], [p, p + margin])).sum()

    ends = (max(0, -margin), min(1, 1 - margin))
    p = optimize.minimize_scalar(deviance, bounds=ends, options={"xatol": 1e-9}).x
    se = np.sqrt(p * (1 - p) / 30 + (p + margin) * (1 - p - margin) / 50)
    counts = {"events_control": x_c, "n_control": 30, "events_treat": x_t, "n_treat": 50}
    found = gsd.z_binary(**counts, direction="less", margin=margin)
    assert_allclose(found.z, (margin - x_t / 50 + x_c / 30) / se, rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"events_treat": [5, 60]}, "exceed"),
        ({"events_treat": [5, 4]}, "totals up to each look"),
        ({"events_treat": [0.1, 0.2]}, "whole numbers"),
        ({"n_control": 50}, "each of 2 looks"),
        ({"direction": "lower"}, "`direction`"),
    ],
)
def test_bad_counts_are_refused(bad, message):
    counts = {"events_control": [5, 9], "n_control": [25, 50], "events_treat": [3, 4]}
    with pytest.raises(ValueError, match=message):
        gsd.z_binary(**counts | {"n_treat": [25, 50], "direction": "less"} | bad)


def exact_success(size, p_control, p_treat):
    """The chance of success at each look, summed over every pair of counts."""
    mass, before, found = np.ones((1, 1)), (0, 0), []
    for k, arms in enumerate(zip(size.n_control, size.n_treat, strict=True)):
        counts = [np.arange(n + 1) for n in arms]
        steps = [
            stats.binom.pmf(x[:, None] - np.arange(old + 1), x[-1] - old, p)
            for x, old, p in zip(counts, before, (p_control, p_treat), strict=True)
        ]
        mass, x_c, x_t = steps[0] @ mass @ steps[1].T, counts[0][:, None], counts[1]
        pooled = (x_c + x_t) / sum(arms)
        variance = np.maximum(pooled * (1 - pooled) * (1 / arms[0] + 1 / arms[1]), 1e-30)
        z = (x_c / arms[0] - x_t / arms[1]) / np.sqrt(variance)
        found.append(mass[z >= size.design.efficacy_z[k]].sum())
        going = (z < size.design.efficacy_z[k]) & (z > size.design.futility_z[k])
        mass, before = mass * going, arms
    return found


@pytest.mark.parametrize("n_sims", [300, 200_000])
def test_binary_simulation_against_exact_enumeration(n_sims):
    size = gsd.size_binary(DESIGN, p_control=0.4, p_treat=0.15, ratio=2)
    rows = gsd.simulate(size, p_treat=[0.3, 0.1], p_control=0.3, n_sims=n_sims, seed=1).by_look
    exact = np.ravel([exact_success(size, 0.3, p) for p in (0.3, 0.1)])
    assert np.all(np.abs(rows["p_efficacy"] - exact) < 4 * np.sqrt(exact * (1 - exact) / n_sims))


@pytest.mark.parametrize("sd", [(1, 1), (0.6, 1.5)], ids=["Student", "Welch"])
def test_normal_simulation_against_t_tests_on_participants(sd):
    design = gsd.build_design([0.5, 1], alpha=0.2, sided=2, efficacy="pocock", futility=0.4)
    size, rng, n = (
        gsd.size_normal(design, delta=-1.1, sd=sd, ratio=1.5),
        np.random.default_rng(2),
        40_000,
    )
    control = rng.normal(0, sd[0], (n, size.n_control[-1]))
    treat = rng.normal(-0.7, sd[1], (n, size.n_treat[-1]))
    p = [
        stats.ttest_ind(
            treat[:, :t], control[:, :c], axis=1, equal_var=sd[0] == sd[1], alternative="less"
        ).pvalue
        for c, t in zip(size.n_control, size.n_treat, strict=True)
    ]
    look, success = first_stop(stats.norm.isf(p).T, design.efficacy_z, design.futility_z, 2)
    found = gsd.simulate(size, delta=-0.7, n_sims=n, seed=1)
    for flags, share in [
        (success, found.summary["power"][0]),
        (look == 0, found.by_look["p_stop"][0]),
    ]:
        assert abs(flags.mean() - share) < 4 * np.sqrt(2 * share * (1 - share) / n)


@pytest.mark.parametrize(
    ("size", "truth"),
    [
        (gsd.size_normal(DESIGN, delta=0, margin=0.01, direction="less"), {"sd": (1.2, 0.9)}),
        (gsd.size_binary(DESIGN, p_control=0.5, p_treat=0.5, margin=0.003), {"p_control": 0.3}),
    ],
    ids=["normal", "binary"],
)
@pytest.mark.parametrize("obey", [True, False])
def test_a_large_trial_matches_the_theory(size, truth, obey):
    rows = gsd.simulate(size, **truth, obey_futility=obey, n_sims=40_000, seed=1).summary
    for name in ("power", "p_futility", "expected_n"):
        assert np.all((rows[name] - rows[f"{name}_analytic"]).abs() <= 4 * rows[f"{name}_se"])
    assert obey or rows["power_analytic"][0] == pytest.approx(0.025, abs=1e-6)


def test_a_simulation_can_be_repeated():
    drawn = gsd.simulate(CLOTS, p_treat=[0.15, 0.1], n_sims=25_000)
    again = gsd.simulate(CLOTS, p_treat=0.1, n_sims=25_000, seed=drawn.seed)
    assert_frame_equal(again.summary, drawn.summary[1:].reset_index(drop=True))
    assert str(drawn.seed) in repr(drawn)
    assert_allclose(drawn.by_look.groupby("effect")["p_stop"].sum(), 1)


@pytest.mark.parametrize(
    ("size", "bad", "message"),
    [
        (DESIGN, {}, "size_binary or gsd.size_normal"),
        (CLOTS, {"delta": 0.1}, "use `p_treat`"),
        (CLOTS, {"p_treat": [8]}, "pass 0.08"),
        (CLOTS, {"n_sims": 0}, "`n_sims`"),
        (gsd.size_normal(DESIGN, delta=3), {}, "two participants"),
        (gsd.size_normal(gsd.build_design([0.9, 1]), delta=2.9), {}, "between looks"),
    ],
)
def test_bad_simulations_are_refused(size, bad, message):
    with pytest.raises(ValueError, match=message):
        gsd.simulate(size, **bad)


def test_equal_arms_are_refused_in_plain_words():
    with pytest.raises(ValueError, match=r"`p_treat` is 0\.2 but must make the arms differ"):
        gsd.size_binary(gsd.build_design(), p_control=0.2, p_treat=0.2)


def test_the_difference_at_a_bound_is_that_of_rpact_and_never_impossible():
    expected = {(1 / 3, 2 / 3, 1): [-0.1371, -0.0757, -0.0513]}
    expected[0.25, 0.5, 1] = [np.nan, -0.0987, -0.0509]
    for timing, effects in expected.items():
        size = gsd.size_binary(gsd.build_design(timing), p_control=0.15, p_treat=0.08)
        assert_allclose(size.table["efficacy_effect"], effects, atol=5e-5)
        assert ("unattainable" in repr(size)) == np.isnan(effects[0])


@pytest.mark.parametrize(("direction", "sign"), [("less", -1), ("greater", 1)])
def test_counts_at_the_difference_of_a_bound_give_its_z(direction, sign):
    test = {"margin": 0.002, "direction": direction}
    size = gsd.size_binary(DESIGN, p_control=0.3, p_treat=0.3 + sign * 0.001, ratio=2, **test)
    for kind in ("efficacy", "futility"):
        z = gsd.z_binary(
            events_control=np.round(0.3 * size.n_control),
            n_control=size.n_control,
            events_treat=np.round((0.3 + size.table[f"{kind}_effect"]) * size.n_treat),
            n_treat=size.n_treat,
            **test,
        ).z
        assert_allclose(z, size.table[f"{kind}_z"], atol=5e-3)  # counts are whole


@given(st.floats(0.2, 2), st.sampled_from([1, 2, 0.5]), st.sampled_from([0, 0.3]))
def test_the_t_size_is_the_smallest_with_the_power_of_the_noncentral_t(delta, ratio, margin):
    def power(n_c, n_t):
        centre, df = (delta + margin) / np.sqrt(1 / n_c + 1 / n_t), n_c + n_t - 2
        return stats.nct.sf(stats.t.isf(0.025, df), df, centre)

    given = {"delta": -delta, "ratio": ratio, "margin": margin, "direction": "less"}
    size = gsd.size_normal(gsd.build_design([1]), **given, test="t")
    n_c, n_t = size.n_control[0], size.n_treat[0]
    assert power(n_c, n_t) >= 0.8 > power(n_c - max(1, 1 / ratio), n_t - max(1, ratio))
    assert size.power_t == pytest.approx(power(n_c, n_t))
    assert size.drift_at(-delta) == pytest.approx(size.design.drift)


def test_a_small_trial_states_the_power_of_its_t_test():
    sentence = gsd.size_normal(gsd.build_design([1]), delta=1.5).printout().sentence
    assert "t test has 73% power" in sentence and "needs 18 participants" in sentence
    assert "t test" not in gsd.size_normal(DESIGN, delta=0.2).printout().sentence
    assert "too few participants" in gsd.size_normal(DESIGN, delta=3).printout().sentence


@pytest.mark.parametrize("test", ["z", "t"])
@pytest.mark.parametrize(("sided", "sd"), [(1, 1), (2, (0.7, 1.3))])
def test_the_power_of_sequential_t_tests_is_within_a_point_of_simulation(test, sided, sd):
    design = gsd.build_design(sided=sided, efficacy="pocock", futility=gsd.spend_hsd(-2))
    size = gsd.size_normal(design, delta=1.1, sd=sd, test=test)
    row = gsd.simulate(size, delta=1.1, seed=1).summary.iloc[0]
    assert abs(row["power"] - size.power_t) < 0.01


def test_non_inferiority_is_never_called_a_benefit():
    times = {"hazard_control": 0.05, "enroll_periods": 12, "min_followup": 12}
    survival = gsd.size_survival(DESIGN, hr=1, hr0=1.3, **times)
    assert "non-inferiority within a margin of 1.3" in survival.printout().sentence
    size = gsd.size_binary(DESIGN, p_control=0.1, p_treat=0.1, margin=0.05, direction="less")
    counts = {"events_control": 200, "n_control": 2000, "events_treat": 245, "n_treat": 2000}
    z = gsd.z_binary(**counts, direction="less", margin=0.05)
    results = [gsd.build_design([1]).monitor(z), DESIGN.monitor(z)]
    for result in (size, gsd.simulate(size, n_sims=200, seed=1), *results):
        assert "non-inferiority within a margin of 0.05" in result.printout().sentence
    for result in (survival, size, z, gsd.simulate(size, n_sims=200, seed=1), *results):
        assert "enefit" not in repr(result) and "favour" not in repr(result)


def test_a_chance_is_called_power_only_if_the_treatment_works():
    def names(p_treat):
        table = gsd.simulate(CLOTS, p_treat=p_treat, n_sims=100, seed=1).printout().tables[0]
        return table.cells()[1]

    assert names([0.08])[0] == "Power, simulated"
    assert names([0.15, 0.2])[0] == "One-sided type I error, simulated"
    assert names([0.2, 0.08])[1:] == ["one-sided type I error", "power"]
    two = gsd.build_design(sided=2, alpha=0.05)
    assert "two-sided type I error is 5.00%" in two.operating(0).printout().sentence
    assert "power is 80.00%" in two.operating(two.drift).printout().sentence
    assert "finding a difference is 80.00%" in two.operating(-two.drift).printout().sentence
