"""What a mixture prior costs the exact Bayesian engine, on one core."""

from time import process_time

from bench_bayes import BINARY, THREE_LOOKS, analysis, conditions
from harness import Figure, cpu_seconds, time_ratio
from scipy import stats

import rctbayes as rb

HISTORY = {"events": [23, 12, 19, 9, 39, 6, 9, 10], "sizes": [107, 44, 51, 39, 139, 20, 78, 35]}
PARTS = [(0.5, stats.beta(30.4, 91.7)), (0.3, stats.beta(4.2, 11.9)), (0.2, stats.beta(1, 1))]


def bench_mixture_prior():
    mixed = rb.build_model_binary(prior_control=rb.prior_mixture(PARTS))
    for n_total, p_treat in ((150, 0.45), (700, 0.35)):
        values = {"n_total": n_total, "p_control": 0.25, "p_treat": p_treat}
        for name, looks in (("one look", {}), ("three looks", THREE_LOOKS)):
            plain, own = (
                analysis(conditions(m, values, **looks), 200_000) for m in (BINARY, mixed)
            )
            label = f"Three-component prior, {n_total} participants, {name}: speed over plain"
            yield Figure(label, time_ratio(plain, own, clock=process_time), "times", at_least=1 / 4)


def bench_prior_from_history():
    time = cpu_seconds(lambda: rb.prior_from_history(**HISTORY))
    yield Figure("A prior from eight earlier trials", time, "s", at_most=2)
