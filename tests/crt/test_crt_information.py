"""Information in layouts, against reference values and least squares on the whole covariance."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from support import reference

from rctbayes import crt

pytestmark = pytest.mark.filterwarnings("error")
MODEL = {"icc": 0.05, "cac": 0.8, "delta": 0.25}
FAMILIES = [
    {"delta": 0.25},
    {"delta": -0.07, "family": "binomial", "baseline": 0.2},
    {"delta": 0.3, "family": "poisson", "baseline": 2},
]


def whole_matrices(treated, sizes, icc, cac, delta, family="gaussian", baseline=0, correlation=""):
    """X, V and the period of each observed cell, written straight from the model."""
    f = {"gaussian": lambda mu: 1 / (1 - icc), "binomial": lambda mu: mu * (1 - mu)}.get(
        family, lambda mu: mu
    )
    tau2 = icc if family == "gaussian" else icc / (1 - icc) / f(baseline)
    rows, blocks, periods = [], [], []
    for x, n in zip(np.array(treated), np.array(sizes), strict=True):
        if len(seen := np.flatnonzero(n)):
            lag = abs(seen - seen[:, None])
            R = cac**lag if correlation == "decay" else np.where(lag, cac, 1)
            blocks.append(tau2 * R + np.diag([1 / f(baseline + delta * x[t]) / n[t] for t in seen]))
            rows += [[1, x[t], *np.eye(len(n))[t, 1:]] for t in seen]
            periods += list(seen)
    return np.array(rows), block_diag(*blocks), np.array(periods)


def schur(X, V):
    """The information about column 1, as the Schur complement in the information matrix."""
    M = X.T @ np.linalg.solve(V, X)
    cross, nuisance = np.delete(M[1], 1), np.delete(np.delete(M, 1, 0), 1, 1)
    return M[1, 1] - cross @ np.linalg.pinv(nuisance, rcond=1e-11, hermitian=True) @ cross


def brute_force(treated, sizes, stage1_periods, **model):
    X, V, periods = whole_matrices(treated, sizes, **model)
    early = periods < stage1_periods
    return schur(X[early], V[np.ix_(early, early)]), schur(X, V)


@pytest.mark.parametrize("case", reference("crt")["information"], ids=lambda case: case["name"])
def test_reference_information(case):
    given = dict(case["input"])
    by_pattern, t1 = crt.layout_information(**given), given.pop("stage1_periods")
    X, V, periods = whole_matrices(**given)
    by_matrix = crt.efficient_score_decomposition(X, V, periods < t1, np.flatnonzero(periods >= t1))
    for found in (by_pattern, by_matrix):
        for name, expected in case["expected"].items():
            assert_allclose(getattr(found, name), expected, rtol=1e-8)
        assert_allclose(
            [found.w1**2, found.w2**2], np.divide([found.I1_eff, found.I2_eff], found.I_eff)
        )


@st.composite
def layouts(draw):
    shape = draw(st.integers(2, 7)), draw(st.integers(2, 5))
    cell = {"fill": st.nothing()}
    treated = draw(arrays(int, shape, elements=st.integers(0, 1), **cell))
    sizes = draw(arrays(int, shape, elements=st.sampled_from([20, 0, 1, 300]), **cell))
    sizes[0, 0] = 10
    model = draw(st.sampled_from(FAMILIES)) | {
        "icc": draw(st.sampled_from([0.05, 0, 0.6])),
        "cac": draw(st.sampled_from([0.7, 0, 1])),
        "correlation": draw(st.sampled_from(["nested", "decay"])),
    }
    return treated, sizes, draw(st.integers(1, shape[1] - 1)), model


@given(layouts())
def test_any_layout_agrees_with_the_whole_covariance(layout):
    treated, sizes, t1, model = layout
    expected = brute_force(treated, sizes, t1, **model)
    X, V, periods = whole_matrices(treated, sizes, **model)
    for found in (
        crt.layout_information(treated, sizes, t1, **model),
        crt.efficient_score_decomposition(X, V, periods < t1, periods >= t1),
    ):
        assert_allclose([found.I1_eff, found.I_eff], expected, rtol=1e-7, atol=1e-7)
        assert found.I2_eff >= 0


@given(layouts())
def test_stage_1_ignores_stage_2_and_clusters_add_up(layout):
    treated, sizes, t1, model = layout
    whole = crt.layout_information(treated, sizes, t1, **model)
    alone = crt.layout_information(treated[:, :t1], sizes[:, :t1], t1, **model)
    twice = crt.layout_information([*treated, *treated[::-1]], [*sizes, *sizes[::-1]], t1, **model)
    assert_allclose([alone.I_eff, twice.I_eff], [whole.I1_eff, 2 * whole.I_eff], atol=1e-9)


def test_cell_means_lose_nothing_against_individual_outcomes():
    treated, sizes = np.array([[0, 1, 1], [0, 0, 1], [0, 0, 0]]), np.array([[3, 2, 4]] * 3)
    cluster, period = (index.ravel().repeat(sizes.ravel()) for index in np.indices((3, 3)))
    X = np.c_[np.ones(27), treated[cluster, period], period == 1, period == 2]
    V = 0.05 * (cluster == cluster[:, None]) * np.where(period == period[:, None], 1, 0.8)
    people = crt.efficient_score_decomposition(X, V + 0.95 * np.eye(27), period < 2, period == 2)
    means = crt.layout_information(treated, sizes, 2, **MODEL)
    assert_allclose([means.I1_eff, means.I2_eff], [people.I1_eff, people.I2_eff])


def test_the_effect_is_given_on_the_link_scale():
    found = [crt.layout_information([[0], [1]], [[9], [9]], 1, **MODEL | f).b1 for f in FAMILIES]
    assert_allclose(found, [0.25, np.log(0.13 / 0.87 * 4), np.log(2.3 / 2)])


BUILT_IN = [
    (
        crt.parallel_crt,
        {"k1": 2, "m1": 20, "k2": 1, "m2": 7},
        [[0, 0], [1, 1]] * 3,
        [[20, 7]] * 4 + [[0, 7]] * 2,
        1,
    ),
    (
        crt.crossover_crt,
        {"k1": 2, "m1": 20, "t2": 3, "k2": 1, "m2": 7, "period_cost": 11},
        [[0, 1, 0, 1, 0], [1, 0, 1, 0, 1]] * 3,
        [[20, 20, 7, 7, 7]] * 4 + [[0, 0, 7, 7, 7]] * 2,
        2,
    ),
    (
        crt.stepped_wedge_crt,
        {"k": 6, "t1": 3, "r1": 1, "m1": 20, "t2": 2, "r2": 1.5, "m2": 7, "period_cost": 11},
        [[t >= start for t in range(5)] for start in (1, 2, 3, 4, 4, 5)],
        [[20, 20, 20, 7, 7]] * 6,
        3,
    ),
]


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("make", "grids", "treated", "sizes", "t1"), BUILT_IN)
def test_built_in_designs_are_the_layouts_that_they_describe(
    make, grids, treated, sizes, t1, family
):
    model, sizes = MODEL | family | {"correlation": "decay"}, np.array(sizes)
    (row,) = make(**model, **grids, rho=30).grid.itertuples()
    assert_allclose([row.I1_eff, row.I1_eff + row.I2_eff], brute_force(treated, sizes, t1, **model))
    assert (row.n_s1, row.n_s2) == (sizes[:, :t1].sum(), sizes[:, t1:].sum())
    for cost, part in [(row.cost_s1, sizes[:, :t1]), (row.cost_s1 + row.cost_s2, sizes)]:
        periods = grids.get("period_cost", 0) * part.shape[1]
        assert cost == part.sum() + 30 * part.any(axis=1).sum() + periods


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"icc": 1}, "`icc`"),
        ({"icc": "0.05"}, "quotes"),
        ({"cac": 80}, "pass 0.8"),
        ({"delta": np.nan}, "finite"),
        ({"baseline": 0.2}, "set `family`"),
        ({"family": "binomal"}, "did you mean 'binomial'"),
        ({"family": "poisson"}, "`baseline`"),
        ({"family": "binomial", "baseline": 0.8}, "change in risk"),
        ({"treated": [[0, 2], [0, 0]]}, "only 0"),
        ({"treated": [[0, 1], [0]]}, "equal length"),
        ({"sizes": [[5, 5]]}, "shape of `treated`"),
        ({"sizes": [[5, -5], [5, 5]]}, "0 or more"),
        ({"sizes": [[5, np.nan], [5, 5]]}, "finite"),
        ({"stage1_periods": 3}, "at most 2"),
    ],
)
def test_bad_layouts_are_refused(change, message):
    good = {"treated": [[0, 1], [1, 0]], "sizes": [[5, 5], [5, 5]], "stage1_periods": 1, **MODEL}
    with pytest.raises(ValueError, match=message):
        crt.layout_information(**good | change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"V": np.eye(3)}, "rows of `X`"),
        ({"V": np.ones((4, 4))}, "positive definite"),
        ({"V": np.tri(4)}, "symmetric"),
        ({"idx1": []}, "at least one"),
        ({"idx1": [0, 0]}, "each row once"),
        ({"j": 2}, "`j`"),
    ],
)
def test_bad_matrices_are_refused(change, message):
    good = {"X": [[1, 0], [1, 1]] * 2, "V": np.eye(4), "idx1": [0, 1], "idx2": [2, 3]}
    with pytest.raises(ValueError, match=message):
        crt.efficient_score_decomposition(**good | change)
