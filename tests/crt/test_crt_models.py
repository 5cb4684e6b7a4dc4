"""The mixed models against other software and brute force; the whole procedure by simulation."""

import json

import numpy as np
import pandas as pd
import pytest
from cluster_data import Population, by_cell, layout_of, planned
from numpy.testing import assert_allclose
from scipy import optimize, stats
from support import ROOT

from rctbayes import crt

pytestmark = pytest.mark.filterwarnings(
    "error", "ignore:.*(differs from the|called for|ended with)"
)
KINDS = ["parallel", "crossover", "wedge"]
REFERENCE = ROOT / "tests" / "reference"
N_TRIALS = 120  # of each kind
LME4 = json.loads((REFERENCE / "crt_lme4.json").read_text())["fits"]


@pytest.mark.parametrize("case", LME4, ids=lambda c: f"{c['layout']}-{c['family']}-{c['periods']}")
def test_the_fit_is_that_of_lme4(case):
    cells, binary = pd.read_csv(REFERENCE / "crt_lme4.csv"), case["family"] == "binomial"
    where = {"layout": case["layout"], "family": case["family"]}
    more = {"size": "n", "sd": None if binary else "sd", "where": where}
    plan = planned(case["layout"], 6, binary, w1=0.05)
    fit = crt.analyze(plan, cells[cells.period <= case["periods"]], **more).fits.iloc[-1]
    for name in case.keys() & {"estimate", "se", "df", "icc", "sd"}:
        assert_allclose(fit[name], case[name], rtol=1e-3, atol=1e-4, err_msg=name)
    if binary:  # another model, fitted by maximum likelihood, so only near
        assert abs(fit.t - case["glmer_z"]) < 0.1 + 0.2 * abs(fit.t)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", KINDS)
def test_the_fit_to_participants_is_that_of_statsmodels(kind):
    import statsmodels.formula.api as smf

    plan = planned(kind, 6, w1=0.05)
    rows = Population(np.random.default_rng(1), icc=0.2, cac=0.5, cv=0.5).rows(layout_of(plan), 0)
    effects = {"groups": "cluster", "re_formula": "1", "vc_formula": {"cell": "0 + C(period)"}}
    theirs = smf.mixedlm("outcome ~ C(period) + treated", rows, **effects).fit(gtol=1e-8)
    fit, between = crt.analyze(plan, rows).fits.iloc[-1], theirs.cov_re.iloc[0, 0] + theirs.vcomp[0]
    expected = (
        theirs.params["treated"],
        between / (between + theirs.scale),
        1 - theirs.vcomp[0] / between,
    )
    assert_allclose([fit.estimate, fit.icc, fit.cac], expected, atol=2e-3)


@pytest.mark.parametrize("seed", range(3))
def test_decaying_correlation_maximises_the_likelihood_of_the_participants(seed):
    plan = planned("wedge", 4, w1=0.05, m1=3, correlation="decay")
    people = Population(np.random.default_rng(seed), icc=0.4, cac=0.6, cv=0.4, decay=True)
    rows = people.rows(layout_of(plan), 0)
    cluster, period, treated, y = rows.to_numpy().T
    X = np.c_[treated, period[:, None] == np.unique(period)]

    def gls(icc, cac):
        V = icc * (cluster[:, None] == cluster) * cac ** abs(period[:, None] - period)
        V += (1 - icc) * np.eye(len(y))
        WX, Wy = np.linalg.solve(V, X), np.linalg.solve(V, y)
        beta, df = np.linalg.solve(X.T @ WX, X.T @ Wy), len(y) - X.shape[1]
        scale = (y - X @ beta) @ Wy / df
        deviance = np.linalg.slogdet(V)[1] + np.linalg.slogdet(X.T @ WX)[1] + df * np.log(scale)
        return deviance, beta[0], np.sqrt(scale * np.linalg.inv(X.T @ WX)[0, 0])

    best = optimize.minimize(lambda p: gls(*p)[0], [0.3, 0.5], bounds=[(0, 0.9), (0, 1)]).x
    fit = crt.analyze(plan, rows).fits.iloc[-1]
    assert_allclose([fit.icc, fit.cac, fit.estimate, fit.se], [*best, *gls(*best)[1:]], atol=1e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_with_many_clusters_z2_is_the_increment_of_the_score(kind):
    plan = planned(kind, 150, w1=0.05)
    layout = layout_of(plan)
    rows = Population(np.random.default_rng(1), icc=0.05, cac=0.8).rows(layout, 0)
    cells = by_cell(rows)
    X = np.c_[cells.treated, pd.get_dummies(cells.period)].astype(float)
    same = cells.cluster.to_numpy()[:, None] == cells.cluster.to_numpy()
    V = 0.04 * same + np.diag(0.01 + 0.95 / cells.n)

    def score(rows):
        WX = np.linalg.solve(V[np.ix_(rows, rows)], X[rows])
        C = np.linalg.pinv(X[rows].T @ WX)
        return np.array([(C @ WX.T @ cells["mean"][rows])[0], 1]) / C[0, 0]

    first = score(np.flatnonzero(cells.period <= layout.stage1_periods))
    added, result = score(np.arange(len(cells))) - first, crt.analyze(plan, rows)
    # From 300 clusters, a standard error is uncertain by 4% and the slope on stage 1 by 0.06.
    known = [u / np.sqrt(i) for u, i in (first, added)]
    assert_allclose([result.z1, result.z2], known, rtol=0.12, atol=0.18 * max(abs(known[0]), 1))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", KINDS)
def test_the_interval_agrees_with_the_test_and_follows_the_scale(kind, seed):
    plan, rng = planned(kind, 6), np.random.default_rng(seed)
    rows = Population(rng, icc=0.1, cac=0.6, effect=0.35, cv=0.5).rows(layout_of(plan), 0)
    one = crt.analyze(plan, rows)
    assert one.reject == (one.p_value <= 0.05) == (one.ci[0] * one.ci[1] > 0)
    assert one.ci[0] < one.estimate < one.ci[1]
    other = crt.analyze(plan, rows.assign(outcome=1e4 - 50 * rows.outcome + rows.period)[::-1])
    assert_allclose([other.z1, other.z2], [-one.z1, -one.z2], atol=1e-3)
    assert_allclose(np.divide(other.ci[::-1], -50), one.ci, atol=1e-3)
    assert other.reject == one.reject and not (other.efficacy and one.efficacy)


def run_trial(plan, people):
    """Both analyses of one trial. A stop for futility is overruled, as for the type I error."""
    first = people.rows(layout := layout_of(plan), 0, layout.stage1_periods)
    if (interim := crt.analyze(plan, first, replan=True)).reject:
        return interim
    second = people.rows(layout_of(plan, interim.stage2), layout.stage1_periods)
    return crt.analyze(plan, pd.concat([first, second], ignore_index=True), stage1=interim)


@pytest.mark.slow
@pytest.mark.parametrize("k", [6, 15])
def test_the_whole_procedure_holds_its_type_1_error(k):
    rng, results = np.random.default_rng(k), []
    for kind in KINDS:
        for risk in (None, 0.3):
            plan = planned(kind, k, bool(risk))
            truth = {"icc": 0.1, "cac": 0.6, "cv": 0.5, "risk": risk}
            results += [run_trial(plan, Population(rng, **truth)) for _ in range(N_TRIALS)]
    assert stats.binomtest(sum(r.reject for r in results), len(results), 0.05).pvalue > 1e-3
    z1, z2 = np.array([(r.z1, r.z2) for r in results if r.stage == 2]).T
    assert abs(np.mean(z2**2) - 1) < 4 * np.sqrt(2 / len(z2))
    assert abs(np.corrcoef(z1, z2)[0, 1]) < 4 / np.sqrt(len(z2))


@pytest.mark.slow
def test_the_stage_wise_p_value_of_the_true_effect_is_uniform():
    rng, tails = np.random.default_rng(1), []
    for kind in KINDS:
        plan = planned(kind, 6)
        for _ in range(N_TRIALS):
            result = run_trial(plan, Population(rng, icc=0.1, cac=0.6, effect=0.5, cv=0.5))
            both, first = result._both, result._first.fit
            tails.append(both.tail(0.5) if both else stats.norm.sf(first.z(0.5)))
    missed = sum(not 0.025 < tail < 0.975 for tail in tails)
    assert stats.binomtest(missed, len(tails), 0.05).pvalue > 1e-3
    assert stats.kstest(tails, "uniform").pvalue > 1e-3
