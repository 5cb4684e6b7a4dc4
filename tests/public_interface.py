"""What programs can rely on. Run this file at a release to record it in tests/released/."""

import inspect
import json
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import rctbayes as rb
from rctbayes import crt, gsd, vaccine, widgets

RELEASED = Path(__file__).parent / "released"
RUN = {"seed": 1, "verbose": False}


def _bayes():
    model = rb.build_model("binary_2arms")
    design = rb.build_design(model, direction="less", p_sig_ftl=0.9, analysis_at=[0.5])

    def conditions(p_treat, design=design):
        values = {"n_total": 200, "p_control": 0.4, "p_treat": p_treat}
        return rb.build_conditions(design, static_values=values)

    ranking = rb.build_design(
        rb.build_model_binary(n_arms=3),
        analysis_at=[0.5],
        interim_function=rb.interim_thompson(),
        adaptive=True,
    )
    result = rb.power_analysis(conditions(0.2), 200, **RUN)
    data = pd.DataFrame({"arm": np.tile(["a", "b"], 50), "outcome": np.tile([0, 0, 1, 1], 25)})
    return {
        "binary model": model,
        "ancova model": rb.build_model("ancova_cont_2arms"),
        "count model": rb.build_model("count_2arms"),
        "boundary": rb.boundary_obf(),
        "spending boundary": rb.boundary_spending(gsd.spend_obf()),
        "design": design,
        "conditions": conditions(0.2),
        "result": result,
        "result of three arms": rb.power_analysis(conditions([0.2, 0.3], ranking), 200, **RUN),
        "calibration": rb.calibrate_boundary(conditions(0.4), n_sims=400, **RUN),
        "sample size": rb.find_sample_size(conditions(0.2), n_sims=200, **RUN),
        "compared designs": rb.compare_designs({"a": result}),
        "compared boundaries": rb.compare_boundaries(result, {"a": {"success": 0.99}}),
        "analysis": rb.analyze(design, data, n_total=200, control="a"),
        "predefined models": rb.list_predefined_models(),
    }


def _gsd():
    design = gsd.build_design(futility=gsd.spend_hsd(-2))
    size = gsd.size_binary(design, p_control=0.3, p_treat=0.2)
    counts = {"events_control": 30, "n_control": 100, "events_treat": 20, "n_treat": 100}
    z = gsd.z_binary(**counts, direction="less")
    times = {"hazard_control": 0.05, "enroll_periods": 12, "min_followup": 12}
    return {
        "gsd spending": gsd.spend_obf(),
        "gsd design": design,
        "gsd operating": design.operating(1),
        "gsd binary size": size,
        "gsd normal size": gsd.size_normal(design, delta=0.3),
        "gsd survival size": gsd.size_survival(design, hr=0.7, **times),
        "gsd statistic": z,
        "gsd monitoring": design.monitor(z),
        "gsd simulation": gsd.simulate(size, n_sims=100, **RUN),
    }


def _vaccine():
    exact = vaccine.exact_design([30, 60], ve0=0.3, ve1=0.7, futility=gsd.spend_hsd(-2))
    bayesian = vaccine.bayesian_design([30, 60], ve0=0.3, prior=(1, 1), p_sig_scs=0.99, ve1=0.7)
    seasonal = vaccine.seasonal_design(ve0=0.3, ve1=0.8, attack_rate=0.01)
    return {
        "vaccine exact design": exact,
        "vaccine exact monitoring": exact.monitor([8], verbose=False),
        "vaccine bayesian design": bayesian,
        "vaccine bayesian monitoring": bayesian.monitor([8]),
        "vaccine seasonal design": seasonal,
        "vaccine simulation": vaccine.simulate_seasons(seasonal, n_sims=100, **RUN),
    }


def _crt():
    model = {"icc": 0.05, "cac": 0.8, "delta": 0.25, "rho": 30}
    design = crt.parallel_crt(**model, k1=[16, 20], m1=25, k2=[0, 4], m2=[10, 30], verbose=False)
    plan = crt.adaptive_analysis(design, verbose=False)
    return {
        "crt design": design,
        "crt plan": plan,
        "crt rules": plan.decision_rules(),
        "crt comparison": crt.compare_to_fixed(plan),
        "crt pareto": crt.find_pareto(plan),
        "crt interim": crt.interim_analysis(plan, z1=1.2),
        "crt simulation": crt.simulate(plan, 100, **RUN),
    }


@cache
def examples():
    """One of each kind of object that the released functions return."""
    with warnings.catch_warnings(action="ignore"):
        return _bayes() | _gsd() | _vaccine() | _crt()


def _facts(label, thing):
    """A line for each column of a table, or for each argument of a function."""
    if isinstance(thing, pd.DataFrame):
        yield from (f"{label}[{column}]" for column in thing.columns)
    elif inspect.isroutine(thing):
        for place, p in enumerate(inspect.signature(thing).parameters.values()):
            if p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
                continue
            yield f"{label}({p.name})"
            if p.kind is p.POSITIONAL_OR_KEYWORD:
                yield f"{label}({p.name}) is argument {place + 1}"
            if p.default is not p.empty:
                yield f"{label}({p.name}) is optional"


def interface():
    """Every public name, argument, attribute and column, one line each."""
    lines = []
    for space in (rb, gsd, vaccine, crt, widgets):
        for name in space.__all__:
            label = f"{space.__name__}.{name}"
            lines += [label, *_facts(label, getattr(space, name))]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for label, thing in examples().items():
            lines += _facts(label, thing)
            for name in [] if isinstance(thing, pd.DataFrame) else dir(thing):
                if not name.startswith("_"):
                    lines += [f"{label}.{name}", *_facts(f"{label}.{name}", getattr(thing, name))]
    return lines


if __name__ == "__main__":
    RELEASED.mkdir(exist_ok=True)
    path = RELEASED / f"interface_{rb.__version__}.json"
    path.write_text(json.dumps(interface(), indent=0) + "\n", encoding="utf-8")
