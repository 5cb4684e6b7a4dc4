"""Small results of every shape that the Bayesian plots must serve."""

from functools import cache

import numpy as np
from matplotlib.path import Path
from scipy import stats

import rctbayes as rb

LOOKS = {"analysis_at": [0.5, 0.75], "p_sig_scs": rb.boundary_obf(0.98), "p_sig_ftl": 0.8}
EFFECTS = {"b_arms_treat": [0, 0.4]}


def charter(interim_summaries, current_n, analysis_at, n_total, stance):
    stop = stance is not None and interim_summaries["dec_scs"].iloc[-1]
    return {"decision": "stop_success" if stop else "continue"}


def open_ended(interim_summaries, current_n, analysis_at, n_total, **options):
    return {"decision": "continue"}


LONG = "WEEKS_OF_ENOXAPARIN_40_MG_ONCE_DAILY_PLUS_COMPRESSION_STOCKINGS_AFTER_KNEE_REPLACEMENT"
THOMPSON = {"analysis_at": [0.5], "adaptive": True, "interim_function": rb.interim_thompson()}
THOMPSON |= {"direction": "less"}
PAUSED = {"enroll_rates": [20, 0, 30], "enroll_periods": [4, 2], "enroll_pattern": "fixed"}

# name: (model, design, condition_values, static_values)
CASES = {
    "one fixed": ("ancova_cont_2arms", {}, {}, {"n_total": 200, "b_arms_treat": 0.4}),
    "sequential": (
        "binary_2arms",
        LOOKS | {"direction": "less"},
        {"n_total": [500, 12_000], "p_treat": [0.15, 0.1, 0.08]},
        {"p_control": 0.15},
    ),
    "very many": (
        "ancova_cont_2arms",
        LOOKS,
        {"n_total": range(40, 240, 20), "b_arms_treat": np.linspace(0, 0.6, 22), "sigma": [1, 2]},
        {},
    ),
    "several targets": (
        "ancova_cont_3arms",
        LOOKS,
        {"b_arms_treat": [[0, 0], [0.4, 0.6]], "p_alloc": [[1 / 3] * 3, [0.5, 0.25, 0.25]]},
        {"n_total": 240},
    ),
    "schedules and boundaries": (
        "ancova_cont_2arms",
        {},
        {
            "analysis_at": [None, [0.5], [0.25, 0.5, 0.75]],
            "p_sig_scs": [rb.boundary_obf(0.98), rb.boundary_spending("obf")],
        },
        {"n_total": 200, "b_arms_treat": 0.4},
    ),
    "own rule": (
        "ancova_cont_2arms",
        {"analysis_at": {100: [30], 200: [50, 100]}, "interim_function": charter},
        {"n_total": [100, 200], "stance": [None, r"_costs $5 or $\nonsense{"]},
        {"b_arms_treat": 0.4},
    ),
    "alike": (
        "ancova_cont_2arms",
        {"analysis_at": [0.5]},
        {"p_sig_scs": [lambda t: 0.99, lambda t: 1 - 0.03 * t]},
        {"n_total": 100, "b_arms_treat": 0.4},
    ),
    "adaptive": (
        "ancova_cont_2arms",
        {"analysis_at": [0.25, 0.5], "adaptive": True, "interim_function": rb.interim_rar()},
        EFFECTS,
        {"n_total": 200},
    ),
    "thompson": (
        rb.build_model_binary(n_arms=3),
        {
            "analysis_at": list(range(50, 1250, 50)),
            "adaptive": True,
            "interim_function": rb.interim_thompson(),
        },
        {"p_treat": [[0.25, 0.25], [0.3, 0.38]]},
        {"n_total": 1500, "p_control": 0.25},
    ),
    "control wins": (
        "binary_2arms",
        THOMPSON,
        {"p_treat": [0.2, 0.35, 0.1]},
        {"n_total": 400, "p_control": 0.2},
    ),
    "thompson truths": (
        rb.build_model_binary(n_arms=3),
        THOMPSON,
        {"p_treat": [[0.4, 0.4], [0.2, 0.2], [0.6, 0.6], [0.4, 0.2]]},
        {"n_total": 400, "p_control": 0.4},
    ),
    "margin": (
        "binary_2arms",
        {"direction": "less", "thresholds_success": 0.1},
        {"p_treat": [0.2, 0.25, 0.3]},
        {"n_total": 400, "p_control": 0.2},
    ),
    "long names": (
        "ancova_cont_2arms",
        {"analysis_at": [0.5], "interim_function": open_ended},
        {LONG: [1, 2], f"{LONG}_IF_FRAIL": ["PLACEBO WITH BEST SUPPORTIVE CARE " * 2, "none"]},
        {"n_total": 100, "b_arms_treat": 0.4},
    ),
    "by time": (
        "binary_2arms",
        {
            "analysis_by": "time",
            "analysis_at": [1.5, 12],
            "interim_function": rb.interim_rar(success_threshold=0.99),
            "adaptive": True,
        },
        {"followup_time": [0, 3]},
        {"n_total": 400, "p_control": 0.2, "p_treat": 0.35, "dropout": 0.1} | PAUSED,
    ),
    "survival": (
        rb.build_model_survival("exponential"),
        LOOKS | {"direction": "less", "thresholds_success": np.log(1.3)},
        {"hr": [1, [1, 0.6]]},
        {
            "n_total": 200,
            "n_events": 120,
            "hazard_control": 0.1,
            "hazard_periods": 3,
            "enroll_rates": 20,
        },
    ),
    "assurance": ("ancova_cont_2arms", LOOKS, {"n_total": [100, 200, 300]}, {}),
}


def struck(figure):
    """The labels inside a panel that some line, error bar or grid line runs through."""
    figure.draw_without_rendering()
    found = []
    for ax in figure.axes:
        lines = [line for line in ax.lines if line.get_linestyle() not in ("None", "")]
        ticks = [tick for axis in (ax.xaxis, ax.yaxis) for tick in axis._update_ticks()]
        grid = [tick.gridline for tick in ticks if tick.gridline.get_visible()]
        paths = [line.get_transform().transform_path(line.get_path()) for line in lines]
        for bars in (own for own in ax.collections if hasattr(own, "get_segments")):
            paths += [
                Path(bars.get_transform().transform(s)) for s in bars.get_segments() if len(s)
            ]
        for text in (text for text in ax.texts if text.get_text().strip()):
            box = text.get_window_extent().padded(-0.5)
            on_bar = any(
                bar.get_window_extent().contains(*box.get_points().mean(0))
                for bar in ax.patches
                if bar.get_zorder() > 0
            )
            behind = (
                [] if on_bar else [g.get_transform().transform_path(g.get_path()) for g in grid]
            )
            if any(
                len(p.vertices) > 1 and p.intersects_bbox(box, filled=False) for p in paths + behind
            ):
                found.append(text.get_text())
    return found


@cache
def simulated(name, n_sims=100):
    """The result of one case, with no trial's own record kept."""
    model, settings, varied, static = CASES[name]
    design = rb.build_design(rb.build_model(model) if isinstance(model, str) else model, **settings)
    prior = {"b_arms_treat": stats.norm(0.3, 0.1)} if name == "assurance" else None
    conditions = rb.build_conditions(design, varied, static)
    options = {"design_prior": prior, "keep_raw": False, "verbose": False}
    return rb.power_analysis(conditions, n_sims, seed=1, **options)
