"""`analyze` on times to an event, and on designs whose looks go by enrolment or by time."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import rctbayes as rb
from rctbayes import gsd

ROWS = np.arange(240)
TRIAL = pd.DataFrame(
    {
        "arm": np.where(ROWS % 2, "drug", "placebo"),
        "time": 1.0 + (ROWS**2 * 7 + 3 * ROWS) % 23 + 4 * (ROWS % 2) * (ROWS % 3 == 0),
        "outcome": (ROWS % 5 != 0) * 1,
    }
)  # 192 events
SPENDING = {"analysis_at": [0.5], "p_sig_scs": rb.boundary_spending(gsd.spend_obf())}


def analyze(data=TRIAL, model=None, design=SPENDING, **options):
    design = rb.build_design(model or rb.build_model_survival(), direction="less", **design)
    return rb.analyze(design, data, **{"n_events": 380, "control": "placebo", **options})


def test_the_hazard_ratio_is_that_of_statsmodels_and_the_look_counts_events():
    found = analyze()
    assert_allclose(found.summary[["mean", "pr_scs"]].iloc[0], [-0.258531, 0.959641], atol=3e-6)
    assert_allclose(found.summary["hr"], np.exp(found.summary["median"]))
    assert (found.planned_look, found.fraction, found.n_total) == (1, 192 / 380, None)
    spent = gsd.build_design(timing=[192 / 380, 1], alpha=0.025).table["efficacy_z"]
    assert_allclose(found.boundaries["p_sig_scs"], stats.norm.cdf(spent), atol=1e-6)
    assert "192 of 380 planned events among 240 participants" in found.recommendation
    assert "the hazard ratio is below 1 is 0.9596" in found.recommendation
    assert not found.cautions


def test_the_exponential_posterior_is_a_ratio_of_gammas():
    found = analyze(model=rb.build_model_survival("exponential", prior_control=(2, 30)))
    sums = TRIAL.groupby("arm")[["outcome", "time"]].sum()
    (a1, b1), (a0, b0) = np.add(sums.to_numpy(), [[0.5, 0.01], [2, 30]])
    assert_allclose(found.summary["pr_scs"], stats.beta(a1, a0).cdf(b1 / (b0 + b1)))


def test_the_curves_are_those_of_scipy_and_are_drawn_with_the_numbers_at_risk():
    found = analyze()
    own, curve = TRIAL[TRIAL["arm"] == "drug"], found.kaplan_meier.query("arm == 'treat'")
    expected = stats.ecdf(stats.CensoredData.right_censored(own["time"], own["outcome"] == 0)).sf
    assert_allclose(curve["survival"], expected.evaluate(curve["time"]))
    assert found.arms["median_time"][1] == expected.quantiles[expected.probabilities <= 0.5][0]
    for text in found.plot(type="kaplan_meier").axes[1].texts:
        t, row = text.get_position()
        assert int(text.get_text()) == ((TRIAL["time"] >= t) & (row == ROWS % 2)).sum()


def test_other_codings_and_missing_values_are_read_as_told():
    coded = TRIAL.assign(CNSR=1 - TRIAL["outcome"], AVAL=TRIAL["time"])[["arm", "CNSR", "AVAL"]]
    coded.loc[240] = ["drug", 0, np.nan]
    found = analyze(coded, time="AVAL", outcome="CNSR", event=0)
    assert (found.n_missing, found.summary["pr_scs"][0]) == (1, analyze().summary["pr_scs"][0])
    with pytest.raises(ValueError, match="pass event=0"):
        analyze(coded, time="AVAL", outcome="CNSR")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"n_events": None}, "`n_events` is None"),
        ({"n_total": 300}, "at most `n_total`"),
        ({"covariate": "time"}, "covariate"),
        ({"data": TRIAL.rename(columns={"outcome": "dead"}), "event": "dead"}, "outcome='dead'"),
        ({"data": TRIAL.assign(time=TRIAL["time"] - 2)}, "at least 0"),
        ({"data": TRIAL.assign(outcome=TRIAL["outcome"] * (ROWS % 2))}, "every arm needs an event"),
        ({"model": rb.build_model_binary(), "n_total": 300}, "survival model"),
    ],
)
def test_what_cannot_be_analysed_is_refused(options, words):
    with pytest.raises(ValueError, match=words):
        analyze(**options)


def test_a_trial_that_cannot_reach_its_events_ends_on_the_final_threshold():
    design = {"analysis_at": [0.25], "p_sig_scs": rb.boundary_linear(0.999, 0.95)}
    found = analyze(design=design, look=2)
    assert (found.decision, found.summary["p_sig_scs"][0]) == ("stop_success", 0.95)
    assert "192 of the planned 380 events" in found.cautions[0]


def test_a_look_before_any_event_counts_none():
    found = analyze(TRIAL.assign(outcome=0), rb.build_model_survival("exponential"))
    assert found.boundaries["n"][0] == 0 and str(found).count("not reached") == 2


def test_looks_by_enrolment_end_when_the_events_are_reached():
    design = {"analysis_at": [240], "analysis_by": "enrolled", "p_sig_scs": [0.999, 0.95]}
    interim, final = (analyze(design=design, n_total=500, n_events=n) for n in (380, 192))
    assert (interim.planned_look, interim.decision) == (1, "continue")
    assert (final.final, final.decision) == (True, "stop_success")


@pytest.mark.parametrize("model", [None, rb.build_model_binary()], ids=["survival", "binary"])
def test_looks_by_time_are_named_by_the_user_and_spend_what_has_been_reached(model):
    n, sizes = (240, {"n_total": 500, "n_events": None}) if model else (192, {"n_events": 500})
    design = SPENDING | {"analysis_at": [6, 12, 18], "analysis_by": "time"}
    found = analyze(model=model, design=design, look=2, earlier_looks=[100], **sizes)
    spent = gsd.build_design(timing=[0.2, n / 500, 1], alpha=0.025).table["efficacy_z"]
    assert_allclose(found.summary["p_sig_scs"], stats.norm.cdf(spent[1]), atol=1e-7)
    assert (found.look, len(found.boundaries)) == (2, 4)
    for options, words in [({}, "which of the 4 looks"), ({"look": 2}, "`earlier_looks`")]:
        with pytest.raises(ValueError, match=words):
            analyze(model=model, design=design, **options, **sizes)
