"""Exact operating characteristics of a binary design, on one core."""

import numpy as np
from harness import Figure, cpu_seconds

import rctbayes as rb


def bench_enumeration():
    design = rb.build_design(
        rb.build_model_binary(),
        direction="less",
        p_sig_scs=rb.boundary_obf(0.977),
        p_sig_ftl=0.8,
        analysis_at=[0.5, 0.75],
        randomization="block",
    )
    risks = np.linspace(0.05, 0.95, 10)
    conditions = rb.build_conditions(
        design, {"p_control": risks, "p_treat": risks}, {"n_total": 700}
    )
    taken = cpu_seconds(
        lambda: rb.power_analysis(conditions, method="exact", verbose=False).results_overall
    )
    yield Figure(
        "Enumeration: 700 participants, 3 looks, 100 pairs of risks", taken, "s", at_most=2
    )
