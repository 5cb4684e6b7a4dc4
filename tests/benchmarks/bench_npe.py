"""The neural backend on one core, in processor seconds, against posteriors known without it."""

import sys
import time
from pathlib import Path
from unittest.mock import patch

import numpy as np
from harness import Figure

import rctbayes as rb
from rctbayes.bayes.protocol import Batch
from rctbayes.bayes.simulation.refits import audit_run
from rctbayes.core.montecarlo import Streams

sys.path.append(str(Path(__file__).parents[1]))
import neural_cases as cases


def timed(call, *args, **options):
    start = time.process_time()
    return call(*args, **options), time.process_time() - start


def fresh_trials(engine, sizes, log_ors, count):
    """Data for `count` trials at each size and effect."""
    for i, (n, log_or) in enumerate((n, log_or) for n in sizes for log_or in log_ors):
        counts, shares = np.full((count, 2), n // 2), np.full((count, 2), 0.5)
        yield engine.draw(Batch(counts, shares, {"log_or": log_or}, Streams(99, i)))


def bench_logistic():
    model = cases.custom(cases.logistic_patients, cases.logistic_model)
    design = rb.build_design(model, "log_or", direction="less", analysis_at=[50, 200])
    conditions = rb.build_conditions(design, {"log_or": [-0.5]}, {"n_total": 400})
    network, training = timed(rb.train_npe, conditions, seed=1, verbose=False)
    yield Figure("NPE, logistic model: compiling and training", training, "s", at_most=180)
    audits = []

    def timed_audit(*args, **options):
        audits.append(timed(audit_run, *args, **options))
        return audits[-1][0]

    with patch("rctbayes.bayes.simulation.running.audit_run", timed_audit):
        result, run = timed(rb.power_analysis, conditions, seed=2, backend=network, verbose=False)
    audit = audits[0][1]
    yield Figure("  10,000 trials of three looks", run - audit, "s", at_most=60)
    yield Figure("  their audit", audit, "s", at_most=60)
    yield Figure("  fits sent to MCMC", result.audit.n_out_of_range + result.audit.n_no_mode, "")
    yield Figure("  error, by the audit", result.audit.error, "probits")
    found, true = [], []
    for data in fresh_trials(result.engine, (50, 100, 200, 400), (0, -0.7), 400):
        found += [*result.engine.posterior(data).cdf("log_or", 0)]
        true += map(cases.logistic_quadrature, data["frame"])
    error = cases.tail_error(found, true)
    yield Figure("  error against quadrature", error, "probits", at_most=0.03)
    differ = 100 * np.mean((np.array(found) >= 0.975) != (np.array(true) >= 0.975))
    yield Figure("  decisions at 0.975 that differ", differ, "%", at_most=0.3)


def bench_sites():
    model = cases.custom(cases.site_patients, cases.site_model)
    design = rb.build_design(model, "log_or", direction="less", analysis_at=[0.5])
    conditions = rb.build_conditions(design, {"log_or": [0, -0.7]}, {"n_total": 400})
    network, training = timed(rb.train_npe, conditions, seed=1, verbose=False)
    yield Figure("NPE, site model: compiling and training", training, "s")
    result = rb.power_analysis(conditions, 500, seed=2, backend=network, verbose=False)
    yield Figure("  error, by the audit", result.audit.error, "probits", at_most=0.1)
    long, found, true = model.with_sampler({"draws": 5000, "target_accept": 0.9}), [], []
    for data in fresh_trials(result.engine, (200, 400), (-0.55,), 100):
        chance = result.engine.posterior(data).cdf("log_or", 0)
        near = np.flatnonzero((chance > 0.93) & (chance < 0.995))[:8]  # each refit takes seconds
        found += [*chance[near]]
        true += [*long.posterior({k: v[near] for k, v in data.items()}).cdf("log_or", 0)]
    error = cases.tail_error(found, true)
    yield Figure(
        "  error against 20,000 draws, their noise included", error, "probits", at_most=0.1
    )


def bench_beta_binomial():
    design = rb.build_design(
        cases.custom(cases.binary_patients, cases.beta_binomial_model), "risk_diff"
    )
    true = {"n_total": 200, "p_control": 0.2, "p_treat": 0.3}
    conditions = rb.build_conditions(design, {"p_alloc": [[0.5, 0.5], [0.25, 0.75]]}, true)
    result = rb.power_analysis(conditions, 5000, seed=1, backend="npe", verbose=False)
    for i, ratio in enumerate(("1:1", "3:1")):
        found, exact = cases.network_chances(result, i), cases.exact_binary(result, i)
        name, error = f"NPE, Beta-binomial at {ratio}", cases.tail_error(found, exact)
        yield Figure(f"{name}: error against the exact engine", error, "probits", at_most=0.03)
        differ = 100 * np.mean((found >= 0.975) != (exact >= 0.975))
        yield Figure("  decisions at 0.975 that differ", differ, "%", at_most=0.3)
