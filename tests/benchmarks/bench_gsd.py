"""Group-sequential designs and their simulation, beside rpact where R has it."""

import shutil
import subprocess

import numpy as np
from harness import Figure, seconds

from rctbayes import gsd

RPACT = """
if (!suppressMessages(requireNamespace("rpact", quietly = TRUE))) quit()
best <- function(call) min(replicate(3, system.time(call())[["elapsed"]]))
design <- function() {
  rpact::getDesignGroupSequential(
    informationRates = (1:5) / 5, alpha = 0.025, beta = 0.1, bindingFutility = FALSE,
    typeOfDesign = "asHSD", gammaA = -4, typeBetaSpending = "bsHSD", gammaB = -2
  )
}
d <- design()
"""
RPACT_DESIGN = "cat(best(design), rpact::getDesignCharacteristics(d)$inflationFactor)"
RPACT_SIMULATION = """
cat(best(function() rpact::getSimulationRates(
  d, pi1 = 0.08, pi2 = 0.15, directionUpper = FALSE, plannedSubjects = c(%s),
  maxNumberOfIterations = 20000, seed = 1
)))
"""
RPACT_LOG_RANK = """
d <- rpact::getDesignGroupSequential(informationRates = c(0.5, 0.75, 1), typeOfDesign = "asOF")
cat(best(function() rpact::getSimulationSurvival(
  d, lambda2 = 0.05, hazardRatio = 0.7, directionUpper = FALSE, accrualTime = c(0, 20),
  maxNumberOfSubjects = 600, plannedEvents = c(150, 225, 300), maxNumberOfIterations = 5000,
  seed = 1
)))
"""


def in_rpact(script):
    """The numbers that an R script prints; none if R or rpact is not installed."""
    if not shutil.which("Rscript"):
        return []
    done = subprocess.run(["Rscript", "-"], input=RPACT + script, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return [float(word) for word in done.stdout.split()]


def design(n_looks=5, **options):
    timing = np.arange(1, n_looks + 1) / n_looks
    spending = {"efficacy": gsd.spend_hsd(-4), "futility": gsd.spend_hsd(-2)}
    return gsd.build_design(timing, alpha=0.025, beta=0.1, **spending, **options)


def bench_design():
    name = "gsd: five looks with efficacy and futility spending"
    yield Figure(name, 1000 * seconds(design, 30), "ms", at_most=7)
    if measured := in_rpact(RPACT_DESIGN):
        assert abs(measured[1] - design().inflation) < 1e-5, "rpact solved another design"
        yield Figure("gsd:   the same in rpact", 1000 * measured[0], "ms")
    others = {"binding": {"binding": True}, "two-sided": {"sided": 2}, "50 looks": {"n_looks": 50}}
    for words, options in others.items():
        taken = seconds(lambda options=options: design(**options), 10)
        yield Figure(f"gsd:   {words}", 1000 * taken, "ms")


def bench_monitoring():
    planned = design()

    def analyse():
        m = planned.monitor([1.0, 1.8, 2.9], timing=[0.22, 0.41, 0.63])
        return m.ci, m.repeated_ci, m.repeated_p_value

    yield Figure("gsd: updated bounds and adjusted inference", 1000 * seconds(analyse, 10), "ms")


def bench_simulation():
    def rate(size, n_sims=500_000, **truth):
        return n_sims / seconds(
            lambda: gsd.simulate(size, **truth, n_sims=n_sims, seed=1, verbose=False)
        )

    binary = gsd.size_binary(design(), p_control=0.15, p_treat=0.08)
    margin = gsd.size_binary(design(), p_control=0.15, p_treat=0.15, margin=0.05)
    normal = gsd.size_normal(design(), delta=5, sd=12)
    name, target = "gsd: simulation, five looks,", {"unit": "trials/s", "at_least": 500_000}
    yield Figure(f"{name} binary", rate(binary, p_treat=0.08), **target)
    if measured := in_rpact(RPACT_SIMULATION % ", ".join(map(str, binary.n_rounded))):
        yield Figure("gsd:   the same in rpact", 20_000 / measured[0], "trials/s")
    yield Figure("gsd:   ten times the trials", rate(binary, 5_000_000, p_treat=0.08), **target)
    yield Figure(f"{name} binary with a margin", rate(margin, p_treat=0.15), **target)
    yield Figure(f"{name} normal", rate(normal, delta=5), **target)


def trials_per_second(trial, n_sims, **truth):
    return n_sims / seconds(
        lambda: gsd.simulate(trial, **truth, n_sims=n_sims, seed=1, verbose=False)
    )


def bench_log_rank():
    planned = {"n_total": 600, "n_events": 300, "hr": 0.7, "hazard_control": 0.05}
    planned |= {"design": gsd.build_design([0.5, 0.75, 1]), "enroll_periods": 20}
    plain, lossy = (gsd.power_survival(**planned, dropout_hazard=x) for x in (0, 0.005))
    cases = {
        "log-rank, 600 participants, three looks": (plain, {"hr": 0.7}),
        "  with no effect, so no early stop": (plain, {"hr": 1}),
        "  with dropout and a delayed effect": (lossy, {"hr": [1, 0.6], "hr_periods": [4]}),
    }
    for name, (trial, truth) in cases.items():
        rate = trials_per_second(trial, 20_000, **truth)
        yield Figure(f"gsd: {name}", rate, "trials/s", at_least=20_000)
        if truth == {"hr": 0.7} and (measured := in_rpact(RPACT_LOG_RANK)):
            yield Figure("gsd:   the same in rpact", 5000 / measured[0], "trials/s")


def bench_reestimation():
    halves = gsd.build_design([0.5, 1])
    normal = gsd.power_normal(halves, n_total=200, delta=4, sd=10)
    binary = gsd.power_binary(halves, n_total=480, p_control=0.3, p_treat=0.19)
    cases = {"normal": (normal, {"delta": 3}), "binary": (binary, {"p_treat": 0.21})}
    for name, (trial, truth) in cases.items():
        rate = trials_per_second(gsd.reestimate(trial, n_max=960), 300_000, **truth)
        yield Figure(f"gsd: re-estimation, {name}", rate, "trials/s", at_least=300_000)
