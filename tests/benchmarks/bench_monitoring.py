"""Reading and analysing a file of a million participants."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
from harness import Figure, seconds, time_ratio

import rctbayes as rb

ROWS = 1_000_000


def read_and_analyse(model, trial, saved_as, **roles):
    design = rb.build_design(model, p_sig_scs=rb.boundary_spending("obf"), analysis_at=[0.5])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "trial.csv"
        trial.to_csv(path, index_label="id", **saved_as)

        def analyse():
            data = rb.read_trial(path)
            return rb.analyze(design, data, n_total=2 * ROWS, control="control", **roles)

        return seconds(analyse, repeats=1)  # a user does it once, with nothing yet imported


def bench_million_binary_rows():
    model = rb.build_model("binary_2arms")
    trial = model.simulate(n_total=ROWS, p_control=0.15, p_treat=0.151, seed=1)
    trial["outcome"] = trial["outcome"].map({0: "no", 1: "yes"})
    time = read_and_analyse(model, trial, {}, event="yes")
    yield Figure("Read and analyse a million rows, binary", time, "s", at_most=5)


def bench_million_continuous_rows():
    model = rb.build_model("ancova_cont_2arms")
    trial = model.simulate(n_total=ROWS, b_arms_treat=0.003, b_covariate=0.5, seed=1)
    trial.loc[::20, "outcome"] = None
    saved_as = {"sep": ";", "decimal": ",", "na_rep": "N/A"}
    time = read_and_analyse(model, trial, saved_as, covariate="covariate")
    yield Figure("Read and analyse a million rows, ANCOVA, decimal commas", time, "s", at_most=5)


def write_adam(path, n_rows):
    """Two visits for each participant, in six columns."""
    rng, who = np.random.default_rng(1), np.arange(n_rows) // 2
    trial = pd.DataFrame(
        {
            "USUBJID": [f"01-{i:07}" for i in who],
            "TRTP": np.where(who % 2, "Drug", "Placebo"),
            "AVISIT": np.tile(["Week 8", "Week 24"], n_rows // 2),
            "ANL01FL": np.where(rng.random(n_rows) < 0.95, "Y", ""),
            "BASE": rng.normal(50, 10, n_rows).round(2),
            "AVAL": rng.normal(50, 10, n_rows).round(2),
        }
    )
    if path.suffix == ".xpt":
        pyreadstat.write_xport(trial, path, file_format_version=5)
    else:
        trial.to_csv(path, index=False)
    return path


def adam_figures(kind):
    design = rb.build_design(rb.build_model("ancova_cont_2arms"), analysis_at=[0.5])
    roles = {"arm": "TRTP", "control": "Placebo", "outcome": "AVAL", "covariate": "BASE"}
    rows = {"id": "USUBJID", "where": {"AVISIT": "Week 24", "ANL01FL": "Y"}, "missing": [999]}
    with tempfile.TemporaryDirectory() as folder:
        large, small = (write_adam(Path(folder, f"{n}.{kind}"), n) for n in (ROWS, ROWS // 10))
        time = seconds(lambda: rb.read_trial(large), repeats=1)
        yield Figure(f"Read a million ADaM rows, {kind}", time, "s", at_most=5)
        growth = time_ratio(lambda: rb.read_trial(large), lambda: rb.read_trial(small), 3, work=10)
        yield Figure("  over a tenth of the rows", growth, "times", at_most=12)
        data = rb.read_trial(large)
    time = seconds(lambda: rb.analyze(design, data, n_total=ROWS, **roles, **rows), repeats=1)
    yield Figure("  analyse them with `id`, `where` and `missing`", time, "s")


def bench_million_adam_rows_csv():
    yield from adam_figures("csv")


def bench_million_adam_rows_xpt():
    yield from adam_figures("xpt")
