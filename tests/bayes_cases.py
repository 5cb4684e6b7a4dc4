"""Short ways to run the Bayesian pipeline, and the cases of tests/reference/bayes.json."""

import pandas as pd

import rctbayes as rb
from rctbayes.bayes.design.boundaries import threshold_from_spec

ANCOVA = rb.build_model("ancova_cont_2arms")
BINARY = rb.build_model("binary_2arms")
TABLES = ["overall", "interim", "summ", "arms", "allocation", "consistency"]


def conditions(model=ANCOVA, values=None, grid=None, **design):
    static = {"n_total": 200, "b_arms_treat": 0.3} if values is None else values
    static = {name: value for name, value in static.items() if name not in (grid or {})}
    return rb.build_conditions(rb.build_design(model, **design), grid, static)


def simulate(model=ANCOVA, values=None, grid=None, n_sims=500, seed=1, options=None, **design):
    built = conditions(model, values, grid, **design)
    return rb.power_analysis(built, n_sims, seed=seed, verbose=False, **(options or {}))


def assert_same(first, second, tables=(*TABLES, "raw")):
    for name in tables:
        pair = (getattr(result, f"results_{name}") for result in (first, second))
        pd.testing.assert_frame_equal(*pair, check_exact=True)


def sequential_case(case):
    design = {
        name: threshold_from_spec(value) if name.startswith("p_sig") else value
        for name, value in case["design"].items()
    }
    if "interim_function" in design:
        arguments = dict(design["interim_function"])
        design["interim_function"] = getattr(rb, f"interim_{arguments.pop('rule')}")(**arguments)
    return conditions(rb.build_model(case["model"]), case["values"], **design)


def best_arm_case(case):
    given = case["input"]
    rule = rb.interim_thompson(**{k: given[k] for k in ("soften", "superiority", "inferiority")})
    control, *treated = given["p_arms"]
    return conditions(
        rb.build_model_binary(n_arms=len(given["p_arms"])),
        {"n_total": given["looks"][-1], "p_control": control, "p_treat": treated},
        direction=given["direction"],
        analysis_at=given["looks"],
        adaptive=True,
        interim_function=rule,
    )
