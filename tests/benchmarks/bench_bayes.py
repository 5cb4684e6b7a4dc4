"""The exact Bayesian engine, on one core. It uses only the interface of 0.1.0, to run on both."""

import subprocess
import sys
import warnings

from harness import Figure, cpu_seconds, peak_mb, seconds, time_ratio
from scipy import stats

import rctbayes as rb

THREE_LOOKS = {
    "p_sig_scs": rb.boundary_obf(0.975),
    "p_sig_ftl": rb.boundary_linear(0.7, 0.9),
    "analysis_at": [0.5, 0.75],
}


ANCOVA, BINARY = rb.build_model("ancova_cont_2arms"), rb.build_model("binary_2arms")
JEFFREYS = {"prior_control": (0.5, 0.5), "prior_treat": (0.5, 0.5)}


def conditions(model=ANCOVA, values=None, **design):
    return rb.build_conditions(rb.build_design(model, **design), static_values=values)


def analysis(built, n_sims):
    return lambda: rb.power_analysis(built, n_sims, seed=1, verbose=False).results_overall


def rate(built, n_sims, repeats=3):
    return n_sims * len(built) / seconds(analysis(built, n_sims), repeats)


def ancova(n_total=200, **design):
    values = {"n_total": n_total, "b_arms_treat": 5.66 / n_total**0.5, "b_covariate": 0.3}
    return conditions(values=values, **THREE_LOOKS | design)


def printed(name, built, n_sims, times_base):
    """Trials per CPU second, the printout included."""
    took = cpu_seconds(lambda: str(rb.power_analysis(built, n_sims, seed=1, verbose=False)), 2)
    return Figure(name, n_sims / took, "trials/CPU s", times_base=times_base)


def three_looks(name, model, values, n_sims, times_base, **design):
    """A design that stops only for success, and one that also stops for futility."""
    for words, futility in (("success only", None), ("with futility", THREE_LOOKS["p_sig_ftl"])):
        built = conditions(model, values, **THREE_LOOKS | {"p_sig_ftl": futility} | design)
        yield printed(f"{name}, {words}", built, n_sims, times_base)


def bench_speed_ancova():
    values = {"n_total": 200, "b_arms_treat": 0.4, "b_covariate": 0.3}
    yield from three_looks("ANCOVA", ANCOVA, values, 400_000, 2)


def bench_speed_binary():
    values = {"n_total": 700, "p_control": 0.15, "p_treat": 0.08}
    yield from three_looks("Binary", BINARY, values, 200_000, 2, direction="less")


def bench_speed_margin():
    values = {"n_total": 700, "p_control": 0.15, "p_treat": 0.13}
    margin = {"direction": "less", "thresholds_success": 0.05, "thresholds_futility": 0.05}
    yield from three_looks("Binary with a margin", BINARY, values, 100_000, 2, **margin)


def bench_speed_three_arms():
    model, values = rb.build_model_ancova(n_arms=3), {"n_total": 300, "b_arms_treat": [0.4, 0.5]}
    yield from three_looks("ANCOVA, three arms", model, values, 100_000, 3)


def bench_speed_four_arms():
    values = {"n_total": 1200, "p_control": 0.3, "p_treat": [0.2, 0.2, 0.18]}
    model = rb.build_model_binary(n_arms=4)
    yield from three_looks("Binary, four arms", model, values, 40_000, 4, direction="less")


def bench_speed_sceptic():
    model = rb.build_model_ancova(prior_effect=stats.norm(0, 0.2))
    values = {"n_total": 300, "b_arms_treat": 0.4}
    yield from three_looks("ANCOVA, sceptical normal prior", model, values, 20_000, 4)


def bench_speed_thompson():
    warnings.filterwarnings("ignore", "`analysis_at` has an interim look at 9")
    rule = {"interim_function": rb.interim_thompson(), "adaptive": True, "direction": "less"}
    risks = {"p_control": 0.25, "p_treat": [0.2, 0.3]}
    for name, model, values, looks in [
        ("binary", rb.build_model_binary(n_arms=3), risks, 18),
        ("Jeffreys priors", rb.build_model_binary(n_arms=3, **JEFFREYS), risks, 14),
        ("ANCOVA", rb.build_model_ancova(n_arms=3), {"b_arms_treat": [-0.1, 0.05]}, 14),
        ("counts", rb.build_model_count(n_arms=3), {"rate_control": 1, "rate_treat": [0.9, 1]}, 14),
    ]:
        *interim, n_total = range(300, 300 + 100 * looks, 100)
        built = conditions(model, values | {"n_total": n_total}, analysis_at=interim, **rule)
        yield printed(f"Thompson, three arms, {looks} looks, {name}", built, 10_000, 5)


def bench_ancova():
    speed = rate(ancova(), 10**6)
    yield Figure("Bayes ANCOVA, 3 looks, a million trials", speed, "trials/s", at_least=300_000)
    yield Figure("  peak memory", peak_mb(), "MB", at_most=1000)
    ratio = time_ratio(analysis(ancova(20_000), 10**6), analysis(ancova(), 10**6))
    yield Figure("  time at n_total=20,000 over time at 200", ratio, "times", at_most=1)


def bench_binary():
    values = {"n_total": 700, "p_control": 0.15, "p_treat": 0.08}
    speed = rate(conditions(BINARY, values, direction="less", **THREE_LOOKS), 10**6, repeats=2)
    yield Figure("Bayes binary, 3 looks, a million trials", speed, "trials/s", at_least=100_000)
    yield Figure("  peak memory", peak_mb(), "MB", at_most=1000)


def bench_user_function():
    def rule(interim_summaries, current_n, analysis_at, n_total):
        futile = interim_summaries["pr_ftl"].iloc[0] >= 0.9
        return {"decision": "stop_futility" if futile else "continue", "modified_params": None}

    speed = rate(ancova(interim_function=rule), 10_000)
    yield Figure("Bayes ANCOVA, a user's interim function", speed, "trials/s", at_least=2000)


def bench_adaptive():
    warnings.filterwarnings("ignore", "Only the final value")  # the rule decides the other looks
    rule = {"interim_function": rb.interim_rar(), "adaptive": True}
    speed = rate(ancova(analysis_at=[0.25, 0.5, 0.75], **rule), 500_000)
    yield Figure("Bayes adaptive ANCOVA, 2 arms, 4 looks", speed, "trials/s", at_least=150_000)


def bench_calibration():
    null = conditions(values={"n_total": 200, "b_arms_treat": 0}, **THREE_LOOKS)
    took = seconds(lambda: rb.calibrate_boundary(null, n_sims=200_000, seed=1, verbose=False))
    yield Figure("Calibration on 200,000 trials, with its check", took, "s", at_most=3)


def bench_import():
    took = seconds(lambda: subprocess.run([sys.executable, "-c", "import rctbayes"], check=True))
    yield Figure("import rctbayes, starting Python included", took, "s", at_most=1.5)
