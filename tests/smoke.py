"""Use each dependency once, as a user would. `make lowest` runs this in an empty folder."""

import re
from importlib.metadata import requires, version

import joblib
import numpy as np
import pandas as pd
import pyreadstat
from distributed import Client

import rctbayes as rb

DESIGN = rb.build_design(rb.build_model("binary_2arms"), analysis_at=[0.5])
CONDITIONS = rb.build_conditions(DESIGN, {"n_total": [120]}, {"p_control": 0.2, "p_treat": 0.4})


def simulate(n_sims=20_000, **options):
    return rb.power_analysis(CONDITIONS, n_sims, seed=1, **options)


def read_every_format():
    trial = pd.DataFrame({"arm": ["placebo", "drug"] * 30, "outcome": [0, 1, 1, np.nan, 0] * 12})
    trial.to_csv("trial.csv", index=False)
    trial.to_excel("trial.xlsx", index=False)
    trial.to_parquet("trial.parquet")
    pyreadstat.write_xport(trial, "trial.xpt")
    pyreadstat.write_dta(trial, "trial.dta")
    pyreadstat.write_sav(trial, "trial.sav")
    expected = rb.analyze(DESIGN, trial, n_total=120, control="placebo").arms
    for ending in ("csv", "xlsx", "parquet", "xpt", "dta", "sav"):
        data = rb.read_trial(f"trial.{ending}")
        arms = rb.analyze(DESIGN, data, n_total=120, control="placebo").arms
        pd.testing.assert_frame_equal(arms, expected)


def simulate_and_save():
    result = simulate()
    result.save("result.zip")
    others = [rb.load("result.zip"), *(simulate(n_cores=2, checkpoint="run") for _ in range(2))]
    with Client(processes=False, dashboard_address=None), joblib.parallel_config(backend="dask"):
        others.append(simulate())
    for other in others:
        pd.testing.assert_frame_equal(other.results_overall, result.results_overall)


def sample():
    sampled, exact = simulate(20, backend="pymc").results_overall, simulate().results_overall
    power = exact.pwr_scs[0]
    assert abs(sampled.pwr_scs[0] - power) < 4 * np.sqrt(power * (1 - power) / 20)


if __name__ == "__main__":
    names = [re.match(r"[\w-]+", line)[0] for line in requires("rctbayes") if "extra" not in line]
    print(", ".join(f"{name} {version(name)}" for name in [*names, "dask"]))
    read_every_format()
    simulate_and_save()
    sample()
