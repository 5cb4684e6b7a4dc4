"""The rules by arm and by predictive probability, on one core."""

from bench_bayes import ANCOVA, BINARY, analysis, conditions
from harness import Figure, cpu_seconds

import rctbayes as rb

CALENDAR = {"n_total": 400, "enroll_rates": 10, "enroll_pattern": "fixed", "followup_time": 6}
RISKS = CALENDAR | {"p_control": 0.4, "p_treat": 0.55}
GOLDILOCKS = {
    "p_sig_scs": 0.98,
    "analysis_at": [150, 200, 250, 300, 350],
    "analysis_by": "enrolled",
    "randomization": "block",
    "interim_function": rb.interim_predictive(0.95, 0.05),
}


def speed(name, built, n_sims, **target):
    return Figure(name, n_sims / cpu_seconds(analysis(built, n_sims), 2), "trials/CPU s", **target)


def bench_rules_by_arm():
    built = conditions(
        rb.build_model_binary(n_arms=4),
        {"n_total": 900, "p_control": 0.3, "p_treat": [0.3, 0.4, 0.45]},
        p_sig_scs=[0.999, 0.995, 0.99],
        p_sig_ftl=[0.6, 0.5, None],
        analysis_at=[300, 600],
        adaptive=True,
        interim_function=rb.interim_by_arm(),
    )
    yield speed("By arm: four binary arms, three looks", built, 100_000, at_least=50_000)


def bench_rules_predictive():
    name = "Predictive rule: binary, five interim looks, blocks"
    yield speed(name, conditions(BINARY, RISKS, **GOLDILOCKS), 100_000, at_least=50_000)
    poisson = conditions(BINARY, RISKS | {"enroll_pattern": "poisson"}, **GOLDILOCKS)
    yield speed("  with Poisson arrivals", poisson, 50_000)
    simple = conditions(BINARY, RISKS, **GOLDILOCKS | {"randomization": "simple"})
    yield speed("  with simple randomisation", simple, 10_000)
    ancova = conditions(ANCOVA, CALENDAR | {"b_arms_treat": 0.3}, **GOLDILOCKS)
    yield speed("  ANCOVA", ancova, 20_000)
