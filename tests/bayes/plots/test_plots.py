"""Every Bayesian plot draws the tables' own numbers, legibly, for every shape of result."""

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg
from numpy.testing import assert_allclose
from plot_cases import CASES, simulated, struck

import rctbayes as rb
from rctbayes.bayes.plots.menu import PLOTS
from rctbayes.core.style import FUTILITY, SUCCESS

pytestmark = pytest.mark.filterwarnings("error")
MEANINGLESS = {("consistency", "one fixed"): "no interim look"}
SMALL = {"schedules and boundaries": {"id_cond": [1, 6]}, "several targets": {"id_cond": [1, 4]}}
SMALL |= {"own rule": {"id_cond": [1, 4]}}


def marks(ax):
    return {mark.get_gid(): mark for mark in (*ax.lines, *ax.collections, *ax.patches)}


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def note(figure):
    return " ".join(figure.texts[0].get_text().split())


def assert_legible(figure):
    """Nothing leaves the figure, and the legend covers no panel and no label."""
    canvas = FigureCanvasAgg(figure)
    figure.draw_without_rendering()
    boxes = [ax.get_tightbbox(canvas.get_renderer()) for ax in figure.axes]
    below = [part.get_window_extent() for part in (*figure.legends, *figure.texts)]
    texts = [text for ax in figure.axes for text in (ax.title, ax.xaxis.label, ax.yaxis.label)]
    for box in boxes + below + [text.get_window_extent() for text in texts if text.get_text()]:
        assert figure.bbox.padded(1).contains(*box.min) and figure.bbox.padded(1).contains(*box.max)
    assert not any(box.padded(-1).overlaps(part) for box in boxes for part in below)


@pytest.mark.parametrize("type", PLOTS)
@pytest.mark.parametrize("case", ["one fixed", "thompson", "by time", *SMALL])
def test_every_type_serves_every_design(case, type):
    result = simulated(case)
    timeless = "enroll_rates" * (type in ("timeline", "duration") and case != "by time")
    if reason := MEANINGLESS.get((type, case), timeless or "prior_control" * (type == "conflict")):
        with pytest.raises(ValueError, match=reason):
            result.plot(type)
        return
    figure = result.plot(type, where=SMALL.get(case))
    labels = " ".join(ax.get_xlabel() + ax.get_ylabel() for ax in figure.axes)
    assert labels.strip() and "_" not in labels and figure.get_suptitle()
    assert type in ("boundaries", "allocation") or "Monte Carlo" in note(figure)
    if case == "own rule":  # the longest labels, with text that would break as mathematics
        assert_legible(figure)


@pytest.mark.parametrize(
    ("case", "where", "title"),
    [
        ("one fixed", None, "How the trial concludes"),
        ("sequential", {"id_cond": 1}, "Where trials end, and why"),
        ("adaptive", None, "Allocation"),
        ("very many", None, "Chance of success"),
        ("very many", {"n_total": 40}, "Power and one-sided type I error"),
    ],
)
def test_auto_suits_the_design_and_leaves_no_trace(case, where, title):
    before = dict(mpl.rcParams)
    assert simulated(case).plot(where=where).get_suptitle() == title
    assert dict(mpl.rcParams) == before and not pyplot.get_fignums()


LABELLED = ["decisions", "stopping", "sample_dist", "consistency", "boundaries", "heatmap"]


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_no_line_runs_through_a_label(case):
    result = simulated(case)
    types = LABELLED + ["timeline", "duration"] * ("enroll_rates" in result.conditions.rows[0])
    where = {"id_cond": [1, len(result.plans)]}
    looks = any(len(plan.sizes) > 1 for plan in result.plans)
    figures = {t: result.plot(t, where=where) for t in types if looks or t != "consistency"}
    figures["designs"] = rb.compare_designs({"a": result, "b": result}).plot(where=where)
    assert {type: found for type, figure in figures.items() if (found := struck(figure))} == {}


@pytest.mark.parametrize("levels", [[0.9999, 0.99, 0.9], [0.9, 0.99, 0.9], [0.99, 0.8, 0.9999]])
def test_a_threshold_is_labelled_clear_of_its_line(levels):
    design = rb.build_design(
        rb.build_model("ancova_cont_2arms"),
        p_sig_scs=levels,
        p_sig_ftl=levels[::-1],
        analysis_at=[0.5, 0.75],
    )
    conditions = rb.build_conditions(design, {}, {"n_total": 100, "b_arms_treat": 0})
    figure = rb.power_analysis(conditions, 10, seed=1).plot("boundaries")
    assert [float(text.get_text()) for text in figure.axes[0].texts] == levels and not struck(
        figure
    )
    figure.axes[0].axvline(0.53)
    assert struck(figure) == [str(levels[0])]


def words(figure):
    return " ".join(" ".join(text.get_text() for text in figure.findobj(mpl.text.Text)).split())


@pytest.mark.parametrize("type", ["power_curve", "heatmap", "decisions", "stopping", "consistency"])
def test_a_win_for_control_is_neither_power_nor_success(type):
    said = words(simulated("control wins").plot(type, where={"p_treat": [0.2, 0.35]})).lower()
    assert "power" not in said and "success" not in said and "may be control" in said


def test_wins_for_control_have_their_own_bar():
    result = simulated("control wins")
    ax, arms = result.plot("decisions", where={"p_treat": 0.35}).axes[0], result.results_arms
    share = arms.query("p_treat == 0.35 and arm == 'control'")["prop_best"].item()
    assert marks(ax)["Control best"].get_width() == pytest.approx(share) and share > 0.5


def test_hollow_markers_name_the_rows_that_are_not_power():
    result = simulated("thompson truths")
    figure = result.plot("power_curve")
    keys = {line.get_marker(): line.get_gid() for line in figure.axes[0].lines if line.get_gid()}
    hollow = [line for line in figure.axes[0].lines if line.get_mfc() == "white"]
    drawn = {keys[line.get_marker()]: line.get_ydata() for line in hollow if not line.get_gid()}
    pairs = zip(result.labels, result.results_overall["pwr_scs"], strict=True)
    expected = {label[0].upper() + label[1:]: [p] for label, p in pairs if label != "power"}
    assert {label: list(p) for label, p in drawn.items()} == expected and len(expected) == 3
    assert_legible(figure)


def test_margins_and_joint_claims_are_noted():
    figure = simulated("margin").plot("power_curve")
    assert figure.get_suptitle() == "Power for non-inferiority and one-sided type I error"
    assert "non-inferiority within a margin of 0.1" in note(figure)
    result = simulated("several targets")
    figure = result.plot("heatmap", value="fwer")
    assert "Success needs every treatment arm" in note(figure)
    drawn = figure.axes[0].collections[0].get_array().ravel()
    assert sorted(drawn) == sorted(result.results_overall["fwer"])
    both = rb.compare_designs({"a": simulated("margin"), "b": simulated("control wins")}).plot()
    assert "In some designs, the arm declared best may be control" in note(both)


def test_a_futility_stop_is_confirmed_when_the_full_sample_does_not_succeed():
    result = simulated("sequential")
    drawn = marks(result.plot("consistency", where={"id_cond": 1}).axes[0])
    stops = result.results_consistency.query("id_cond == 1 and stop_reason == 'stop_futility'")
    assert_allclose(drawn["Early futility confirmed"].get_ydata(), 1 - stops["prop_full_scs"])


def test_compared_boundaries_are_drawn_as_they_apply_under_a_rule():
    rule, model = rb.interim_success_futility(0.99, 0.7), rb.build_model("ancova_cont_2arms")
    design = rb.build_design(model, analysis_at=[0.5], interim_function=rule)
    conditions = rb.build_conditions(design, {"b_arms_treat": 0}, {"n_total": 100})
    rivals = {"own": {}, "new": {"success": [0.999, 0.98], "futility": None}}
    figure = rb.power_analysis(conditions, 100, seed=1).plot("boundaries", compare=rivals)
    assert_allclose(marks(figure.axes[0])["own"].get_ydata(), [0.99, 0.975])
    assert_allclose(marks(figure.axes[0])["new"].get_ydata(), [0.999, 0.98])
    assert "new" not in marks(figure.axes[1])


@pytest.mark.parametrize("type", ["power_curve", "heatmap", "decisions", "stopping", "designs"])
def test_long_names_are_not_clipped(type):
    result = simulated("long names")
    compared = rb.compare_designs({"ENOXAPARIN WITH STOCKINGS, " * 5: result, "b": result})
    assert_legible(compared.plot() if type == "designs" else result.plot(type))


def test_the_timeline_follows_a_pause_a_delay_and_dropout():
    """By hand: 80 enrol by time 4, none until 6, then 30 a unit; 90% are known 3 later."""
    figure = simulated("by time").plot("timeline", where={"followup_time": 3})
    drawn = marks(figure.axes[0])
    assert_allclose(np.interp([2, 5, 12], *drawn["Randomised"].get_xydata().T), [40, 80, 260])
    assert_allclose(np.interp([2, 8, 12], *drawn["Outcome known"].get_xydata().T), [0, 72, 153])
    looks = [line.get_xdata()[0] for line in figure.axes[0].lines if line.get_gid() == "Look"]
    assert_allclose(looks, [1.5, 12, 6 + 320 / 30 + 3])
    assert_legible(figure)


def test_under_a_calendar_sizes_count_the_randomised_and_looks_keep_their_times():
    result, where = simulated("by time"), {"followup_time": 3}
    looks = result.results_interim.query("followup_time == 3")
    stopped, end = looks["prop_scs_look"].iloc[1], 6 + 320 / 30 + 3
    bars = result.plot("sample_dist", where=where).axes[0].patches
    drawn = [(bar.get_center()[0], bar.get_height()) for bar in bars]
    assert_allclose(drawn, [(260, stopped), (400, 1 - stopped)])
    steps = result.plot("duration", where=where).axes[0].lines[0].get_xydata().T
    assert_allclose(np.interp([11.9, 12.1, end + 0.1], *steps), [0, stopped, 1])
    steps = marks(result.plot("allocation", where=where).axes[0])["Control"].get_xdata()
    assert_allclose(steps, [0, 30, 30, 260, 260, 400])
    ticks = result.plot("stopping", where=where).axes[0].get_xticklabels()
    assert [tick.get_text() for tick in ticks][::-1] == ["1.5", "12", "19.7"]


def test_a_survival_trial_is_drawn_in_events_and_its_margin_as_a_ratio():
    """Under even entry at a rate r, the events by time t are r (t - (1 - exp(-h t)) / h)."""
    result = simulated("survival")
    t, events = marks(result.plot("timeline").axes[0])["Had the event"].get_xydata().T
    assert_allclose(events[t < 10], 20 * (t - (1 - np.exp(-0.1 * t)) / 0.1)[t < 10], atol=0.01)
    figure = result.plot("stopping")
    assert figure.axes[0].get_xlabel() == "Events at the look" and "margin of 1.3" in note(figure)
    assert {tick.get_text() for tick in figure.axes[0].get_xticklabels()} == {"60", "90", "120"}


@pytest.mark.slow
def test_too_many_conditions_are_thinned_and_the_figure_says_so():
    result = simulated("very many")
    figure = result.plot("sample_dist")
    assert len(figure.axes) == 12 and "12 of 440 conditions" in note(figure)
    assert "24 of 440 conditions" in note(result.plot("decisions"))
    figure = result.plot("power_curve", where={"sigma": 2})
    assert "Residual SD 2. 8 of 10 curves" in note(figure)
    rows = result.results_overall.query("sigma == 2 and n_total == 220")
    drawn = marks(figure.axes[0])["Planned size 220"].get_xydata()
    assert_allclose(drawn, rows[["b_arms_treat", "pwr_scs"]])


def test_each_panel_shows_its_own_condition_in_the_house_colours():
    result = simulated("sequential")
    figure = result.plot("stopping", where={"p_treat": [0.15, 0.08]})
    for ax, condition in zip(figure.axes, [1, 3, 4, 6], strict=True):
        looks = result.results_interim.query(f"id_cond == {condition}")
        heights = [bar.get_height() for bar in ax.patches]
        assert_allclose(heights[:6], [*looks["prop_scs_look"], *looks["prop_ftl_look"]])
        assert f"{looks['n_total'].iloc[0]:,}" in ax.get_title()
        assert ax.get_title().endswith(f"risk {looks['p_treat'].iloc[0]}")
        colours = [marks(ax)[name].get_facecolor() for name in ("Success", "Futility")]
        assert list(map(mpl.colors.to_hex, colours)) == [SUCCESS, FUTILITY]
    assert_legible(figure)


def test_heatmap_axes_and_value_can_be_chosen():
    result = simulated("sequential")
    figure = result.plot("heatmap", y="p_treat", value="n_expect")
    table = result.results_overall.pivot(index="p_treat", columns="n_total", values="n_expect")
    assert_allclose(figure.axes[0].collections[0].get_array(), table[::-1])
    assert [t.get_text() for t in figure.axes[0].get_yticklabels()] == ["0.15", "0.1", "0.08"]


def test_error_bars_are_about_two_standard_errors():
    result = simulated("assurance", 4000)
    figure = result.plot("power_curve")
    lengths = [np.ptp(bar[:, 1]) for bar in figure.axes[0].containers[0][2][0].get_segments()]
    assert_allclose(lengths, 2 * 1.96 * result.results_overall["pwr_scs_se"], rtol=0.01)
    assert figure.get_suptitle() == "Assurance"


def test_boundaries_are_named_by_what_changes_them():
    figure = simulated("alike").plot("boundaries")
    assert legend(figure) == ["Variant: 1", "Variant: 2"]
    assert_allclose(marks(figure.axes[0])["Variant: 2"].get_ydata(), [0.985, 0.97])
    figure = simulated("schedules and boundaries").plot("boundaries")
    assert len(legend(figure)) == 6
    assert_legible(figure)


def test_designs_line_up_by_their_conditions():
    def run(n_total, effects):
        design = rb.build_design(rb.build_model("ancova_cont_2arms"))
        conditions = rb.build_conditions(design, {"b_arms_treat": effects}, {"n_total": n_total})
        return rb.power_analysis(conditions, 200, seed=1)

    results = {"_small $a$": run(100, [0, 0.4]), "large": run(200, [0.4, 0.2, 0])}
    figure = rb.compare_designs(results).plot()
    shown = [text.lstrip("\u200b") for text in legend(figure)]
    assert shown == [r"_small \$a\$ (Planned size 100)", "large (Planned size 200)"]
    rows = [text.get_text() for text in figure.axes[0].get_yticklabels()]
    assert rows == ["True effect 0", "True effect 0.4", "True effect 0.2"]
    power, row = marks(figure.axes[0])["large (Planned size 200)"].get_offsets().T
    assert row.round().tolist() == [1, 2, 0]
    assert_allclose(power, results["large"].results_overall["pwr_scs"])
    assert_legible(figure)
    single = rb.compare_designs({"a": run(100, [0.4]), "b": run(200, [0.4])}).plot()
    assert len(single.axes[0].get_yticks()) == 1


def test_designs_of_different_models_can_be_compared():
    names = ["one fixed", "thompson", "alike", "assurance"]
    assert set(names) < set(CASES)
    figure = rb.compare_designs({name: simulated(name) for name in names}).plot()
    drawn = [len(mark.get_offsets()) for mark in figure.axes[0].collections if mark.get_gid()]
    assert drawn == [1, 2, 2, 3]
    assert "none" not in " ".join(text.get_text() for text in figure.axes[0].get_yticklabels())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"type": "stoping"}, "did you mean 'stopping'"),
        ({"type": None}, "`type` is None"),
        ({"where": "n_total == 500"}, "be a dict"),
        ({"where": {"ntotal": 500}}, "did you mean 'n_total'"),
        ({"where": {"n_total": []}}, "at least one value"),
        ({"where": {"n_total": [500, "600"]}}, "values simulated: 500; 12,000"),
        ({"type": "power_curve", "target_power": 80}, "for 80%, pass 0.8"),
        ({"type": "heatmap", "x": "p_treat", "y": "p_treat"}, "`y` is 'p_treat'"),
        ({"type": "stopping", "x": "n_total"}, "Unknown option of the 'stopping' plot"),
        ({"type": "boundaries", "compare": {"a": {}}}, "keep_raw=True"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        simulated("sequential").plot(**options)
