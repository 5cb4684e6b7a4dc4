"""Users' models for the neural backend, with posteriors that are known without it."""

import numpy as np
import pandas as pd
from scipy.special import expit, log_expit, ndtri

import rctbayes as rb


def logistic_patients(n_total, p_alloc, rng, log_or):
    arm, x = rng.choice(2, n_total, p=p_alloc), rng.normal(size=n_total)
    y = rng.binomial(1, expit(-0.8 + 0.8 * x + log_or * arm))
    return pd.DataFrame({"arm": arm, "x": x, "y": y})


def logistic_model(data):
    import pymc as pm

    with pm.Model() as model:
        arm, x, y = (pm.Data(name, data[name]) for name in ("arm", "x", "y"))
        log_or = pm.Normal("log_or", 0, 1.5)
        log_odds = pm.Normal("baseline", 0, 2) + pm.Normal("slope", 0, 1) * x + log_or * arm
        pm.Bernoulli("outcome", logit_p=log_odds, observed=y)
    return model


def logistic_quadrature(frame):
    """P(log_or < 0): Gauss-Legendre on each side of 0, Gauss-Hermite over the other two."""
    design, y = (
        np.column_stack([frame["arm"], np.ones(len(frame)), frame["x"]]),
        frame["y"].to_numpy(),
    )
    precision, mode = np.array([1.5, 2, 1]) ** -2.0, np.zeros(3)
    for _ in range(12):
        risk = expit(design @ mode)
        curvature = design.T * (risk * (1 - risk)) @ design + np.diag(precision)
        mode += np.linalg.solve(curvature, design.T @ (y - risk) - precision * mode)
    root = np.linalg.cholesky(np.linalg.inv(curvature))
    (u, du), (v, dv) = np.polynomial.legendre.leggauss(20), np.polynomial.hermite_e.hermegauss(7)
    cut, mass, dv = np.clip(-mode[0] / root[0, 0], -7, 7), [], dv * np.exp(v**2 / 2)
    for low, high in ((-8, cut), (cut, 8)):
        grid = np.stack(np.meshgrid(low + (high - low) * (u + 1) / 2, v, v, indexing="ij"), -1)
        theta = mode + grid @ root.T
        height = log_expit(theta @ design.T * (2 * y - 1)).sum(-1) - theta**2 @ precision / 2
        mass.append((high - low) * np.einsum("ijk,i,j,k", np.exp(height), du, dv, dv))
    return mass[0] / sum(mass)


def site_patients(n_total, p_alloc, rng, trial_rng, log_or):
    site_effect = trial_rng.normal(0, 0.5, 8)
    arm = rng.choice(2, n_total, p=p_alloc)
    site, frailty = rng.integers(8, size=n_total), rng.normal(size=n_total)
    risk = expit(-0.8 + site_effect[site] + 0.8 * frailty + log_or * arm)
    return pd.DataFrame({"arm": arm, "site": site, "frailty": frailty, "y": rng.binomial(1, risk)})


def site_model(data):
    import pymc as pm

    with pm.Model() as model:
        arm, site, frailty, y = (pm.Data(c, data[c]) for c in ("arm", "site", "frailty", "y"))
        log_or = pm.Normal("log_or", 0, 1.5)
        site_effect = pm.HalfNormal("site_sd", 0.5) * pm.Normal("z", shape=8)
        log_odds = pm.Normal("baseline", 0, 2) + pm.Normal("slope") * frailty + site_effect[site]
        pm.Bernoulli("complication", logit_p=log_odds + log_or * arm, observed=y)
    return model


def binary_patients(n_total, p_alloc, rng, p_control, p_treat):
    arm = rng.choice(2, n_total, p=p_alloc)
    return pd.DataFrame({"arm": arm, "y": rng.binomial(1, np.array([p_control, p_treat])[arm])})


def beta_binomial_model(data, prior=1):
    import pymc as pm

    with pm.Model() as model:
        risk = pm.Beta("risk", prior, prior, shape=2)
        pm.Deterministic("risk_diff", risk[1] - risk[0])
        pm.Deterministic("risk_ratio", risk[1] / risk[0])
        pm.Bernoulli("outcome", risk[pm.Data("arm", data["arm"])], observed=pm.Data("y", data["y"]))
    return model


def custom(patients, model):
    return rb.build_model(data_simulation_fn=patients, pymc_model=model, n_arms=2)


def exact_binary(result, condition=0):
    """(trials, looks): the exact engine's P(risk_diff > 0) for the very trials of `result`."""
    model, records = rb.build_model_binary(), result.records[condition]
    n, total = (np.concatenate([r.data[name] for r in records]) for name in ("n", "total"))
    looks = [
        {"n": n[:, k].astype(int), "total": total[:, k].astype(int)} for k in range(n.shape[1])
    ]
    return np.array([model.posterior(data).tail("risk_diff", 0, above=True) for data in looks]).T


def network_chances(result, condition=0):
    """(trials, looks): `pr_scs` of the first target."""
    return np.concatenate([record.findings.pr_scs[..., 0] for record in result.records[condition]])


def tail_error(found, true):
    """The RMS difference in probits, where either true tail is between 0.9 and 0.999."""
    found, true = np.ravel(found), np.ravel(true)
    tails = (np.maximum(true, 1 - true) >= 0.9) & (np.maximum(true, 1 - true) <= 0.999)
    assert tails.sum() >= 10
    return float(np.sqrt(np.mean((ndtri(found[tails]) - ndtri(true[tails])) ** 2)))
