"""What a calendar costs the exact Bayesian engine, on one core."""

from bench_bayes import BINARY, THREE_LOOKS, analysis, conditions
from harness import Figure, time_ratio

import rctbayes as rb

MODELS = {
    "ANCOVA": (rb.build_model_ancova(), {"b_arms_treat": -0.2, "b_covariate": 0.3}),
    "binary": (BINARY, {"p_control": 0.15, "p_treat": 0.08}),
}


def trials(name, n_total, timed):
    model, values = MODELS[name]
    calendar = {"enroll_rates": n_total / 24, "followup_time": 3, "dropout": 0.1} if timed else {}
    values = values | calendar | {"n_total": n_total}
    return analysis(conditions(model, values, direction="less", **THREE_LOOKS), 300_000)


def bench_calendar():
    for name in MODELS:
        share = time_ratio(trials(name, 700, False), trials(name, 700, True))
        yield Figure(
            f"Bayes {name}: speed with a calendar over without", share, "times", at_least=1 / 3
        )
        growth = time_ratio(trials(name, 70_000, True), trials(name, 700, True))
        yield Figure("  time at n_total=70,000 over time at 700", growth, "times", at_most=1.1)
        # Small counts are drawn from a table, which is quicker. These sizes are both beyond it.
        growth = time_ratio(trials(name, 700_000, True), trials(name, 7000, True), repeats=3)
        yield Figure("  time at n_total=700,000 over time at 7,000", growth, "times", at_most=1.1)
