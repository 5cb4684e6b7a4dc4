"""Planning and simulating an adaptive cluster trial."""

from functools import partial

from harness import Figure, cpu_seconds, seconds

from rctbayes import crt
from rctbayes.crt.combination import combination_test

MODEL = {"icc": 0.05, "cac": 0.8, "delta": 0.25, "rho": 30, "verbose": False}
GRID = {"k1": range(8, 13), "m1": [20, 30, 40], "k2": range(5), "m2": range(10, 51)}


def plan(method="lambda"):
    combination_test.cache_clear()  # so that a repeat does all the work again
    return crt.adaptive_analysis(crt.parallel_crt(**MODEL, **GRID), method=method, verbose=False)


def bench_planning():
    name = "crt: 15 x 205 parallel designs, weight search included"
    took = cpu_seconds(plan, 7)
    yield Figure(name, took, "CPU s", at_most=2)
    yield Figure("crt: the same, as a rate", 15 * 205 / took, "designs/CPU s", times_base=2)
    yield Figure("crt: the same under a cost cap", seconds(partial(plan, "cost_cap")), "s")


def bench_simulation():
    run = partial(crt.simulate, plan(), 200_000, delta=0.25, seed=1, verbose=False)
    for variance in ("known", "estimated"):
        rate = 200_000 / seconds(partial(run, variance=variance))
        yield Figure(f"crt: simulation of 24 clusters, {variance} variance", rate, "trials/s")
