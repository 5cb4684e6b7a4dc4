"""A custom model in calendar time. With a known SD and flat priors, its posterior is normal."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from results import assert_same_result

import rctbayes as rb

pytestmark = pytest.mark.slow
CLOCK = {
    "n_total": 60,
    "effect": 0.8,
    "enroll_rates": 10,
    "enroll_pattern": "fixed",
    "followup_time": 2,
}


def simulate(n_total, p_alloc, rng, effect):
    assert n_total > 0
    arm = rng.choice(2, n_total, p=p_alloc)
    return pd.DataFrame({"arm": arm, "y": rng.normal(effect * arm)})


def own_dropout(n_total, p_alloc, rng, effect, dropout):
    return simulate(n_total, p_alloc, rng, effect).head(n_total - dropout)


def make_model(data):
    with pm.Model() as model:
        arm, y = (pm.Data(name, data[name]) for name in ("arm", "y"))
        mean = pm.Flat("base") + pm.Flat("effect") * arm
        pm.Normal("outcome", mean, 1, observed=y, shape=y.shape)
    return model


def run(function, values, example=None, **design):
    settings = {"sampler_args": {"chains": 2, "draws": 500, "tune": 150}, "example_values": example}
    model = rb.build_model(data_simulation_fn=function, pymc_model=make_model, **settings)
    conditions = rb.build_conditions(rb.build_design(model, "effect", **design), {}, CLOCK | values)
    return rb.power_analysis(conditions, 12, seed=1, verbose=False)


def test_a_custom_model_analyses_only_the_outcomes_known(tmp_path):
    looks = {"analysis_at": [10, 50], "analysis_by": "enrolled", "p_sig_scs": 0.9}
    result = run(simulate, {"dropout": 0.2}, **looks)
    record, row = result.records[0][0], result.results_overall.iloc[0]
    n = record.data["n"]
    assert not n[:, 0].any() and (n[:, 1].sum(axis=1) <= 30).all() and row["n_failed"] == 0
    expected = np.sqrt((1 / n[:, 1:]).sum(axis=2))
    # An SD from an effective sample of m draws has the relative error 1 / sqrt(2 m).
    error = np.abs(record.findings.sd[:, 1:, 0] / expected - 1)
    assert (
        error < 4 / np.sqrt(2 * np.minimum(record.fits.ess_bulk, record.fits.ess_tail)[:, 1:])
    ).all()
    assert (
        result.results_arms["n_mean"].sum() == pytest.approx(row["n_expect"])
        and row["n_expect"] < 60
    )

    result.save(tmp_path / "run.zip")
    assert_same_result(rb.resummarize_boundaries(rb.load(tmp_path / "run.zip")), result)
    strict = rb.resummarize_boundaries(result, [0.6, 0.6, 0.999999]).results_overall
    assert strict["prop_reversed"][0] > 0


def test_a_simulators_own_dropout_keeps_its_meaning():
    result = run(own_dropout, {"dropout": 5}, {"dropout": 1})
    assert result.results_arms["n_mean"].sum() == pytest.approx(55)
    assert result.results_overall["duration_expect"][0] == 8 and "Dropout is at random" not in repr(
        result
    )
