"""What a user meets: refusals, printouts and plots."""

import io
import pickle
import re

import numpy as np
import pytest
import vaccine_oracle as oracle
from numpy.testing import assert_allclose, assert_array_equal

from rctbayes import gsd, vaccine

SEASONAL = vaccine.seasonal_design(**oracle.EXAMPLE, attack_rate=0.003, dropout=0.1)
EXACT = SEASONAL.exact
BAYES = {"events": [12, 24, 36], "ve0": 0.3, "ratio": 3, "prior": (1, 1), "p_sig_scs": 0.99}
BAYESIAN = vaccine.bayesian_design(**BAYES, futility_predictive=0.05)
CALLS = {
    "exact": (vaccine.exact_design, {"events": [12, 24, 36], **oracle.EXAMPLE}),
    "seasonal": (vaccine.seasonal_design, {"attack_rate": 0.003, **oracle.EXAMPLE}),
    "bayesian": (vaccine.bayesian_design, BAYES),
    "update": (EXACT.update, {"events": [12, 24]}),
    "p": (EXACT.repeated_p_values, {"x": [3]}),
    "simulate": (vaccine.simulate_seasons, {"design": SEASONAL, "n_sims": 10}),
    "plot": (EXACT.plot, {}),
}


@pytest.mark.parametrize(
    ("call", "name", "value", "words"),
    [
        ("exact", "events", [], "at least one value"),
        ("exact", "events", [12, 12], "increase"),
        ("exact", "events", [0.33, 0.67, 1], "at least 1"),
        ("exact", "events", range(1, 202), "at most 200 looks"),
        ("exact", "ve0", 30, "for 30%, pass 0.3"),
        ("exact", "ve0", -np.inf, "finite"),
        ("exact", "ve1", 1, "below 1"),
        ("exact", "ve1", 0.3, "above `ve0`"),
        ("exact", "ratio", "3:1", "a number"),
        ("exact", "alpha", 2.5, "pass 0.025"),
        ("exact", "beta", 90, "for 90% power, pass 0.1"),
        ("exact", "efficacy", gsd.wang_tsiatis(0), "a spending function"),
        ("exact", "futility_at", [0], "at least 1"),
        ("exact", "futility_at", [4], "at most 3"),
        ("seasonal", "attack_rate", 1e-7, "at most 10,000,000 participants"),
        ("seasonal", "attack_rate", 3, "pass 0.03"),
        ("seasonal", "dropout", 1, "below 1"),
        ("seasonal", "n_seasons", 2.5, "whole number"),
        ("seasonal", "season_months", 24, "at most 12"),
        ("seasonal", "ve1", 0.301, "further from `ve0`"),
        ("bayesian", "prior", (1, 1, 1), "two parameters"),
        ("bayesian", "prior", (0, 1), "above 0"),
        ("bayesian", "p_sig_scs", [0.99, 0.98], "one for each look"),
        ("bayesian", "futility_at", [1], "come with `futility_predictive`"),
        ("update", "spending_time", [0.5], "one value for each look"),
        ("update", "spending_time", [0.6, 0.5], "not fall"),
        ("update", "max_spend", "yes", "True or False"),
        ("p", "x", [13], "not exceed"),
        ("p", "x", [5, 4], "cumulative"),
        ("p", "x", [1, 2, 3, 4], "no more counts"),
        ("p", "x", [np.nan], "finite"),
        ("p", "method", "smalest", "did you mean 'smallest'"),
        ("simulate", "design", EXACT, "seasonal_design"),
        ("simulate", "ve", 80, "pass 0.8"),
        ("simulate", "adaptive", "no", "True or False"),
        ("simulate", "max_multiplier", 0.5, "at least 1"),
        ("simulate", "n_sims", 0, "at least 1"),
        ("plot", "type", "powr", "did you mean 'power'"),
        ("plot", "ve", [0.5], 'type="power"'),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_named_and_explained(call, name, value, words):
    function, usual = CALLS[call]
    with pytest.raises(ValueError, match=f"`{name}.*{re.escape(words)}"):
        function(**usual | {name: value})


@pytest.mark.filterwarnings("error")
def test_everything_prints_for_a_reader():
    hopeless = vaccine.exact_design([1, 2], ve0=-0.5, ve1=0, futility=gsd.spend_obf())
    things = [SEASONAL, EXACT, EXACT.update([10]), BAYESIAN, hopeless, hopeless.monitor([1, 2])]
    things += [EXACT.monitor([0]), BAYESIAN.monitor([12, 24])]
    for thing in [*things, vaccine.simulate_seasons(SEASONAL, n_sims=1, seed=1)]:
        assert repr(thing).startswith(thing.printout().title) and "<table" in thing._repr_html_()
        assert not re.search(r"\b(nan|None|inf|array)\b|\.\d{7}", repr(thing))
        assert repr(pickle.loads(pickle.dumps(thing))) == repr(thing)


def test_a_design_cannot_be_changed_by_accident():
    with pytest.raises(ValueError, match="read-only"):
        EXACT.efficacy_bound[0] = 5


def lines(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return {line.get_label(): line.get_xydata().T for line in figure.axes[0].lines}


def test_the_plots_draw_the_design():
    drawn = lines(EXACT.monitor([5, 11]).plot())
    assert_array_equal(drawn["Efficacy at or below"], [[12, 24, 36], [3, 10, 18]])
    assert_array_equal(drawn["Futility at or above"], [[12], [9]])
    assert_array_equal(drawn["Observed"], [[0, 12, 24], [0, 5, 11]])
    drawn = lines(SEASONAL.plot("power", ve=[0.3, 0.8], compare={"$flat": BAYESIAN}))
    success = BAYESIAN.operating([0.3, 0.8]).groupby("ve").p_efficacy.sum()
    assert_allclose(drawn[r"Success: \$flat"][1], success)
    drawn = lines(EXACT.plot("spending"))
    assert_allclose(
        [drawn["Achieved alpha"][1], drawn["Target"][1]], [EXACT.cum_alpha, EXACT.target_alpha]
    )


def test_many_scenarios_are_drawn_as_curves():
    grid = {"ve": np.linspace(0, 0.8, 9), "adaptive": [False, True]}
    result = vaccine.simulate_seasons(SEASONAL, **grid, n_sims=20, seed=1)
    fixed = result.plot().axes[0].lines[0].get_ydata()
    assert_allclose(fixed, result.summary.query("not adaptive").rejection_rate)
