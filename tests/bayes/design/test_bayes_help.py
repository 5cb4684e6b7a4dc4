"""Names that are not arguments must be in the help too: values, plots and a rule's columns."""

import inspect
import re

import pytest
from bayes_cases import BINARY, TABLES, simulate

import rctbayes as rb
from rctbayes.bayes.design.calendar import CALENDAR
from rctbayes.bayes.design.design import VARIABLE
from rctbayes.bayes.plots.menu import PLOTS
from rctbayes.bayes.simulation.results import Result

RISKS = {"n_total": 60, "p_control": 0.3, "p_treat": 0.5, "enroll_rates": 5}
CASES = {
    "predictive": (BINARY, RISKS, {"interim_function": rb.interim_predictive(0.9)}),
    "equivalence": (
        BINARY,
        RISKS,
        {
            "adaptive": True,
            "interim_function": rb.interim_thompson(equivalence_prob=0.9, equivalence_diff=0.1),
        },
    ),
    "one arm": (
        rb.build_model_binary(n_arms=1),
        {"n_total": 30, "p_treat": 0.4},
        {"thresholds_success": 0.2, "extra_success": [(0.3, 0.5)]},
    ),
    "survival": (
        rb.build_model_survival("exponential"),
        {"n_total": 60, "n_events": 30, "hazard_control": 0.1, "hr": 1},
        {},
    ),
}


def quoted(thing):
    return set(re.findall(r"[`\"](\w+)[`\"]", inspect.getdoc(thing)))


def test_every_value_of_a_condition():
    models = [BINARY, rb.build_model_count(), rb.build_model_normal(sigma=1)]
    models += [rb.build_model_ancova(), rb.build_model_survival()]
    names = {name for model in models for name in (*model.required, *model.defaults)}
    assert not {"n_total", "p_alloc", *CALENDAR, *VARIABLE, *names} - quoted(rb.build_conditions)


def test_every_plot_and_its_options():
    options = {
        name for plot in PLOTS.values() for name in [*inspect.signature(plot).parameters][2:]
    }
    assert not {*PLOTS, *options} - quoted(Result.plot)


@pytest.mark.parametrize("name", CASES)
def test_the_columns_that_only_some_designs_have(name):
    model, values, design = CASES[name]
    result = simulate(model, values, n_sims=20, analysis_at=[0.5], **design)
    columns = {c for table in (*TABLES, "raw") for c in getattr(result, f"results_{table}")}
    assert not {c.removesuffix("_se") for c in columns} - values.keys() - quoted(Result)
