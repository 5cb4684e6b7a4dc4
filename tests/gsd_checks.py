"""Slow, plain ways to get what the group-sequential recursion gives, sharing no code with it."""

import numpy as np
from hypothesis import strategies as st
from scipy.special import ndtr

from rctbayes import gsd


def simpson_crossing(timing, upper, lower, drift, points=401):
    """The chances of first crossing above and below, by Simpson's rule on the score scale."""
    weights = np.r_[1, np.resize([4, 2], points - 2), 1] / 3
    score, mass, before, found = np.zeros(1), np.ones(1), 0.0, []
    for t, high, low in zip(timing, np.fmin(upper, 50), np.fmax(lower, -50), strict=True):
        centre, sd, root = score + drift * (t - before), np.sqrt(t - before), np.sqrt(t)
        found.append(
            [mass @ ndtr((centre - high * root) / sd), mass @ ndtr((low * root - centre) / sd)]
        )
        ends = np.clip([low, high], drift * root - 7, drift * root + 7) * root
        score, step = np.linspace(*ends, points, retstep=True)
        density = np.exp(-0.5 * ((score[:, None] - centre) / sd) ** 2) / (sd * np.sqrt(2 * np.pi))
        mass, before = step * weights * (density @ mass), t
    return np.array(found).T


def z_paths(timing, drift, n, seed, start=(0.0, 0.0)):
    """Simulated z by trial and look, from the information and score in `start`."""
    steps = np.diff(timing, prepend=start[0])
    noise = np.random.default_rng(seed).normal(size=(n, len(steps))) * np.sqrt(steps)
    return (start[1] + np.cumsum(noise + np.multiply.outer(drift, steps), axis=1)) / np.sqrt(timing)


def first_stop(z, efficacy, futility, sided):
    """The index of the look at which each trial ends, and whether it shows a benefit."""
    size = np.abs(z) if sided == 2 else z
    ends = (size >= efficacy) | (size <= futility)
    ends[:, -1] = True
    look = ends.argmax(axis=1)
    return look, z[np.arange(len(z)), look] >= efficacy[look]


def assert_share(flags, p):
    """A simulated share is within four standard errors of `p`."""
    assert abs(np.mean(flags) - p) <= 4 * np.sqrt(p * (1 - p) / len(flags)) + 1e-12


timings = st.lists(st.floats(0.1, 1), min_size=1, max_size=5).map(
    lambda steps: np.cumsum(steps) / np.cumsum(steps)[-1]
)
spendings = st.one_of(
    st.sampled_from([gsd.spend_obf(), gsd.spend_pocock()]),
    st.floats(-8, 3).map(gsd.spend_hsd),
    st.floats(0.5, 5).map(gsd.spend_power),
)


@st.composite
def designs(draw):
    """Designs of every sort: one- or two-sided, spending or classical, with or without futility."""
    timing = draw(timings)
    futility = draw(st.none() | spendings) if len(timing) > 1 else None
    return gsd.build_design(
        timing,
        alpha=draw(st.sampled_from([0.025, 0.05, 0.001])),
        beta=draw(st.floats(0.05, 0.4)),
        sided=draw(st.sampled_from([1, 2])),
        efficacy=draw(spendings | st.floats(0, 0.5).map(gsd.wang_tsiatis)),
        futility=futility,
        binding=futility is not None and draw(st.booleans()),
    )
