"""Survival trials of 600 participants with three looks."""

from harness import Figure, cpu_seconds, peak_mb

import rctbayes as rb

VALUES = {"n_total": 600, "n_events": 300, "hazard_control": 0.05, "hr": 0.7, "enroll_rates": 30}
LOOKS = {
    "analysis_at": [150, 225],
    "p_sig_scs": [0.998, 0.99, 0.978],
    "p_sig_ftl": [0.5, 0.5, None],
}


def simulation(analysis, n_sims, **options):
    design = rb.build_design(rb.build_model_survival(analysis), direction="less", **LOOKS)
    conditions = rb.build_conditions(design, static_values=VALUES)
    return lambda: (
        rb.power_analysis(conditions, n_sims, seed=1, verbose=False, **options).results_overall
    )


def bench_survival():
    for analysis, target in {"exponential": 20_000, "cox": 10_000}.items():
        speed = 20_000 / cpu_seconds(simulation(analysis, 20_000))
        name = f"Bayes survival, {analysis}, 600 participants, 3 looks"
        yield Figure(name, speed, "trials/CPU s", at_least=target)


def bench_survival_memory():
    simulation("cox", 20_000, keep_raw=False)()
    before = peak_mb()
    simulation("cox", 200_000, keep_raw=False)()
    yield Figure("Bayes survival, peak memory at 200,000 trials", peak_mb(), "MB", at_most=1000)
    yield Figure("  over that at 20,000", peak_mb() / before, "times", at_most=1.1)
