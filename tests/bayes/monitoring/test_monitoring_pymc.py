"""`analyze` with a custom PyMC model, and with priors that only PyMC can take."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from trials import from_counts

import rctbayes as rb
from rctbayes.bayes.models import twins
from rctbayes.bayes.monitoring.custom import observe_custom
from rctbayes.bayes.monitoring.data import Roles


def simulate(n_total, p_alloc, rng, risk=0.3):
    treat = rng.choice(2, n_total, p=p_alloc)
    columns = {"id": np.arange(n_total), "treat": treat, "weight": rng.uniform(0.9, 1, n_total)}
    return pd.DataFrame(columns | {"y": rng.binomial(1, risk, n_total)})


def make_model(data):
    with pm.Model() as model:
        treat, weight, y = (pm.Data(name, data[name]) for name in ("treat", "weight", "y"))
        p = pm.Beta("p", 1, 1, shape=2)
        pm.Deterministic("difference", p[1] - p[0])
        pm.Bernoulli("seen", weight * p[treat], observed=y, shape=y.shape)
    return model


@pytest.fixture(scope="module")
def model():
    return rb.build_model(data_simulation_fn=simulate, pymc_model=make_model)


@pytest.fixture
def data():
    trial = from_counts([14, 7], [40, 42], ["Usual care", "Drug"])
    healed = trial["outcome"].map({0: "well", 1: "Relapsed"})
    trial = pd.DataFrame({"Group": trial["arm"], "Status": healed, "ID": None, "Exposure": "1,0"})
    trial.loc[80, "Status"], trial.loc[81, "Exposure"] = "N/A", "."
    return trial


ROLES = {
    "arm": "group",
    "control": "usual care",
    "outcome": "status",
    "event": "relapsed",
    "covariate": "exposure",
}


@pytest.mark.slow
def test_a_custom_model_matches_its_conjugate_posterior(model, data):
    design = rb.build_design(model, "difference", direction="less", analysis_at=[0.5])
    a = rb.analyze(design, data, n_total=160, **ROLES)
    assert (a.n_analyzed, a.n_missing, a.decision, a.pr_predictive) == (80, 2, "continue", None)
    row, exact = a.summary.iloc[0], stats.beta(15, 27).expect(stats.beta(8, 34).cdf)
    assert abs(row["pr_scs"] - exact) < 4 * row["pr_scs_se"] < 0.02
    assert abs(row["mean"] + 7 / 42) < 4 * row["sd"] / np.sqrt(row["ess_bulk"])
    assert a.arms["events"].tolist() == [14, 7] and "Usual care (control)" in repr(a)
    x, prior = a.plot().axes[0].lines[1].get_data()
    assert_allclose(prior, 1 - np.abs(x), atol=0.15)  # a kernel estimate from 4,000 draws


@pytest.mark.slow
def test_draws_all_on_one_side_still_have_a_monte_carlo_error(model):
    data = from_counts([2, 38], [40, 40]).assign(weight=1.0)
    roles = {"arm": "arm", "control": "A", "outcome": "outcome"}
    row = rb.analyze(rb.build_design(model, "difference"), data, n_total=80, **roles).summary.loc[0]
    assert row["pr_scs"] == 1 and row["pr_scs_se"] >= 1 / row["ess_bulk"] * 0.999


@pytest.mark.slow
def test_simulated_participants_need_no_column_names(model):
    trial = model.simulate(n_total=30, seed=1)
    seen = observe_custom(model, trial, Roles())
    pd.testing.assert_frame_equal(seen.data["frame"][0], trial.drop(columns="id"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"control": None}, "`control` must"),
        ({"covariate": None}, "reads 'weight'"),
        ({"event": None}, "say with `event`"),
        ({"arm": None}, "reads 'treat'"),
    ],
)
def test_data_that_do_not_fit_the_custom_model_are_refused(model, data, change, message):
    with pytest.raises(ValueError, match=message):
        observe_custom(model, data, Roles(**ROLES | change))


def test_a_simulator_with_its_own_labels_gets_them_back():
    def by_site(n_total, p_alloc, rng):
        sites = pd.Categorical(rng.choice(["north", "south"], n_total), ["north", "south"])
        group = rng.choice(["sham", "active"], n_total, p=p_alloc)
        return pd.DataFrame({"group": group, "site": sites, "score": rng.normal(size=n_total)})

    def make(data):
        with pm.Model() as model:
            x = pm.Data("x", (data["group"] == "active") + data["site"].cat.codes.astype(float))
            y = pm.Data("score", data["score"])
            pm.Normal("seen", pm.Normal("effect") * x, observed=y, shape=y.shape)
        return model

    model = rb.build_model(data_simulation_fn=by_site, pymc_model=make)
    roles = Roles(arm="Group", control="Sham", outcome="score")
    data = pd.DataFrame({"Group": ["ACTIVE", "Sham"] * 2, "site": "South ", "score": list("12.4")})
    seen = observe_custom(model, data, roles)
    frame = seen.data["frame"][0]
    assert frame.to_numpy().tolist()[0] == ["active", "south", 1]
    assert frame["site"].cat.codes.tolist() == [1] * 3 and seen.arms["n_missing"].tolist() == [0, 1]
    renamed = observe_custom(model, data.replace("ACTIVE", "drug"), roles)
    assert renamed.data["frame"][0].equals(frame) and not seen.slips
    with pytest.raises(ValueError, match="`covariate` is 'age'"):
        observe_custom(model, data.assign(age=50), Roles("group", "sham", covariate="age"))


def test_a_prior_on_sigma_goes_to_the_twin_and_stuck_chains_are_reported(monkeypatch):
    # Chains that disagree stand in for the sampler, whose answers have tests of their own.
    effect = np.random.default_rng(1).normal(np.arange(4)[:, None, None], 1, (4, 2500, 1))
    monkeypatch.setattr(twins, "_sample", lambda *args: ({"effect": effect}, 0))
    model = rb.build_model_ancova(prior_effect=stats.norm(0, 2), prior_sigma=stats.halfnorm())
    trial = model.simulate(n_total=40, b_arms_treat=0.4, seed=1)
    with pytest.warns(UserWarning, match="may not have converged"):
        a = rb.analyze(rb.build_design(model), trial, n_total=80, control="control")
    assert_allclose(a.summary["pr_scs"], (effect > 0).mean())
    assert_allclose(a.curves["prior"], stats.norm.pdf(a.curves["value"], 0, 2), atol=1e-3)
    assert "refit" in a.printout().cautions[0] and a.pr_predictive is None


def coded_model(codes, *, visits=1, ids=False, allocates=True):
    """A difference in means between the second of `codes` and the first."""

    def simulate(n_total, p_alloc, rng):
        arm = rng.choice(2, n_total, p=p_alloc if allocates else None).repeat(visits)
        frame = pd.DataFrame({"arm": np.array(codes)[arm], "y": rng.normal(arm)})
        return frame.assign(patient=np.arange(n_total).repeat(visits)) if ids else frame

    def make(data):
        with pm.Model() as model:
            x, y = pm.Data("x", 1.0 * (data["arm"] == codes[1])), pm.Data("y", data["y"])
            mean = pm.Normal("a", 0, 100) + pm.Normal("b", 0, 100) * x
            pm.Normal("seen", mean, observed=y, shape=y.shape)
        return model

    return rb.build_model(data_simulation_fn=simulate, pymc_model=make)


@pytest.mark.parametrize(
    ("codes", "control", "swapped", "slip"),
    [
        ([1, 2], 1, False, ""),
        ([1, 2], 2, True, ""),
        ([20, 10], 20, False, ""),
        (["A", "B"], "B", True, "own control is 'A'"),
        (["active", "sham"], "sham", False, ""),
    ],
)
def test_the_control_reaches_a_model_under_its_own_code(codes, control, swapped, slip):
    model = coded_model(codes)
    trial = model.simulate(n_total=30, seed=1)
    seen = observe_custom(model, trial, Roles(control=control))
    changed = seen.data["frame"][0]["arm"] != trial["arm"]
    assert (changed == swapped).all() and slip in "".join(seen.slips)
    assert bool(slip) == bool(seen.slips)


def test_arms_that_cannot_be_recoded_are_said_to_be():
    model = coded_model([1, 2], allocates=False)
    seen = observe_custom(model, model.simulate(n_total=30, seed=1), Roles(control=2))
    assert "cannot be recoded" in seen.slips[0]


@pytest.mark.parametrize("ids", [False, True])
def test_visits_are_not_counted_as_participants(ids):
    model = coded_model([0, 1], visits=3, ids=ids)
    trial = model.simulate(n_total=40, seed=1)
    trial.loc[:2, "y"] = np.nan
    if ids:  # half of the participants are yet to have their last visit
        trial = trial.drop(range(62, 120, 3))
    seen = observe_custom(model, trial, Roles())
    assert (seen.enrolled, seen.arms["n"].sum(), seen.n_pending) == (40, 39, 1)


def test_a_custom_model_takes_ids_filters_and_codes():
    model = coded_model([0, 1], visits=3)
    trial = model.simulate(n_total=40, seed=1).assign(who=np.arange(120) // 3, visit=[1, 2, 3] * 40)
    trial.loc[:2, "y"] = -99
    seen = observe_custom(model, trial, Roles(id="who", where={"visit": [1, 2]}, missing=-99))
    assert (seen.enrolled, seen.n_pending, len(seen.data["frame"][0])) == (40, 1, 78)
    assert seen.arms[["n_read", "n_left_out"]].sum().tolist() == [120, 40]


@pytest.mark.slow
def test_a_swapped_control_reverses_the_effect_in_long_data():
    model = coded_model([1, 2], visits=3)
    trial = model.simulate(n_total=40, seed=1)
    a = rb.analyze(rb.build_design(model, "b", analysis_at=[0.5]), trial, n_total=120, control=2)
    row, means = a.summary.iloc[0], trial.groupby("arm")["y"].mean()
    assert abs(row["mean"] - (means[1] - means[2])) < 4 * row["sd"] / np.sqrt(row["ess_bulk"])
    assert a.decision == "continue" and "40 of 120" in a.recommendation
