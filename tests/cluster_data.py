"""Made-up cluster trials, drawn person by person from a model that shares no code with the fit."""

import warnings

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from rctbayes import crt


class Population:
    """Clusters with their own effects and relative sizes, which last from stage 1 to stage 2."""

    def __init__(self, rng, *, icc, cac, effect=0, risk=None, cv=0, decay=False):
        self.rng, self.icc, self.effect, self.risk = rng, icc, effect, risk
        lag = np.abs(np.arange(12) - np.arange(12)[:, None])
        shape = np.linalg.cholesky(cac ** (lag if decay else lag > 0) + 1e-12 * np.eye(12))
        tau = np.sqrt(icc if risk is None else icc / (1 - icc) / (risk * (1 - risk)))
        self.effects = tau * rng.standard_normal((400, 12)) @ shape.T + 0.1 * np.arange(12)
        self.relative = rng.gamma(cv**-2, cv**2, 400) if cv else np.ones(400)

    def rows(self, layout, start, stop=None):
        """A row for each participant in some periods of `layout`. `effect` is on the link scale."""
        treated, sizes = layout.by_cluster()
        t1 = layout.stage1_periods
        order = np.lexsort([*treated[:, :t1].T, sizes[:, 0] == 0])
        treated, sizes = treated[order], sizes[order]
        n = np.maximum(np.rint(sizes * self.relative[: len(sizes), None]), sizes > 0).astype(int)
        i, j = (
            np.indices(n.shape)[:, :, start:stop].reshape(2, -1).repeat(n[:, start:stop].ravel(), 1)
        )
        mean = self.effects[i, j] + self.effect * treated[i, j]
        if self.risk is None:
            outcome = mean + self.rng.normal(0, np.sqrt(1 - self.icc), len(i))
        else:
            outcome = (self.rng.random(len(i)) < expit(logit(self.risk) + mean)).astype(int)
        columns = {"cluster": i + 1, "period": j + 1, "treated": treated[i, j].astype(int)}
        return pd.DataFrame(columns | {"outcome": outcome})


def layout_of(plan, stage2=None):
    """The plan's cheapest stage 1, with a given stage 2 or else the last on its grid."""
    menu = plan._rule(None).menu
    return plan.design._layout(menu, menu.options.index(stage2) if stage2 else -1)


def by_cell(rows):
    """The same trial with a row for each cluster-period."""
    cells = rows.groupby(["cluster", "period", "treated"]).outcome
    return cells.agg(n="size", mean="mean", sd="std", events="sum").reset_index()


def planned(kind, k, binary=False, w1=0.72, **more):
    """A plan with `k` clusters per arm, or twice `k` in a stepped wedge, that needs its stage 2."""
    delta = 0.95 / np.sqrt(k)
    model = {"icc": 0.05, "cac": 0.8, "rho": 30, "delta": delta, "verbose": False}
    model |= {"family": "binomial", "baseline": 0.3, "delta": delta / 2} if binary else {}
    build, grids = {
        "parallel": (crt.parallel_crt, {"k1": k, "m1": 20, "k2": [0, 1, 3], "m2": [15, 40]}),
        "crossover": (crt.crossover_crt, {"k1": k, "m1": 8, "t2": [1, 2], "k2": [0, 2]}),
        "wedge": (
            crt.stepped_wedge_crt,
            {"k": 2 * k, "t1": 3, "r1": k // 2, "m1": 15, "t2": [1, 2], "r2": k // 2},
        ),
    }[kind]
    with warnings.catch_warnings(action="ignore"):
        return crt.adaptive_analysis(build(**model | grids | more), w1=w1, verbose=False)
