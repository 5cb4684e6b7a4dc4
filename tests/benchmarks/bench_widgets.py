"""How long the boundary tuner takes to answer, with its picture, table and lines."""

from itertools import cycle

from harness import Figure, seconds

import rctbayes as rb
from rctbayes import widgets


def bench_boundary_tuner():
    yield from _moves("", {})
    yield from _moves(" with a calendar", {"enroll_rates": 10, "followup_time": 3, "dropout": 0.1})


def _moves(words, calendar):
    design = rb.build_design(
        rb.build_model("ancova_cont_2arms"),
        p_sig_scs=rb.boundary_obf(0.975),
        p_sig_ftl=rb.boundary_linear(0.7, 0.9),
        analysis_at=[0.5, 0.75],
    )
    conditions = rb.build_conditions(
        design, {"b_arms_treat": [0, 0.4]}, {"n_total": 200, **calendar}
    )
    tuner = widgets.boundary_tuner(rb.power_analysis(conditions, 100_000, seed=1, verbose=False))
    places = cycle([0.98, 0.985, 0.99])

    def move():
        tuner.controls["success_final"].value = next(places)

    name = f"boundary tuner{words}: a move, 100,000 trials in each of 2 conditions"
    yield Figure(name, 1000 * seconds(move, repeats=9), "ms", at_most=200)
    yield Figure(f"boundary tuner{words}: calibration", 1000 * seconds(tuner.button.click), "ms")
