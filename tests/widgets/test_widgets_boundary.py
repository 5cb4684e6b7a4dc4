"""The boundary tuner, worked by setting its controls."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from scipy import stats

import rctbayes as rb
from rctbayes import gsd, widgets
from rctbayes.studies.design_keys import DESIGN, read_design
from rctbayes.studies.reader import parse
from rctbayes.studies.study import study_from_text

pytestmark = pytest.mark.filterwarnings("error")
MODEL = rb.build_model("ancova_cont_2arms")
LOOKS = {"analysis_at": [0.5, 0.75]}
EFFECTS = {"b_arms_treat": [0, 0.4]}
N_SIMS = 4000


def run(design, varied=EFFECTS, n_sims=N_SIMS, **options):
    static = {} if "n_total" in varied else {"n_total": 200}
    return rb.power_analysis(rb.build_conditions(design, varied, static), n_sims, seed=1, **options)


def simulate(**design):
    return run(rb.build_design(MODEL, **LOOKS | design))


@cache
def example():
    return simulate(p_sig_scs=rb.boundary_obf(0.975), p_sig_ftl=rb.boundary_linear(0.7, 0.9))


@cache
def shared_tuner():
    return widgets.boundary_tuner(example())


def move(tuner, **values):
    with tuner.together():
        for name, value in values.items():
            tuner.controls[name].value = value
    return tuner


def shown(tuner):
    """The text and the picture that a user sees."""
    values = [getattr(child, "value", "") for child in tuner.children]
    return " ".join(v for v in values if isinstance(v, str)), bytes(tuner._image.value)


def assert_lines_recreate(tuner):
    names = {"rb": rb, "gsd": gsd, "model": MODEL}
    exec(tuner.code, names)
    from_file = read_design(MODEL, DESIGN.form.read("design", parse(tuner.study)["design"]))
    expected = tuner.design.plan({"n_total": 200})
    for design in (names["design"], from_file):
        plan = design.plan({"n_total": 200})
        for name in ("sizes", "bound_scs", "bound_ftl", "p_sig_ftl", "thr_scs", "thr_ftl", "above"):
            np.testing.assert_array_equal(getattr(plan, name), getattr(expected, name))
        assert (design.adaptive, design.rule) == (tuner.design.adaptive, tuner.design.rule)


def test_a_move_shows_what_a_new_run_gives_and_leaves_the_result_alone():
    before = example().results_overall
    tuner = widgets.boundary_tuner(example())
    assert_frame_equal(tuner.result.results_overall, before)
    first = shown(tuner)
    tuner.controls["success_final"].value = 0.9900000000000001
    fresh = simulate(p_sig_scs=rb.boundary_obf(0.99), p_sig_ftl=rb.boundary_linear(0.7, 0.9))
    assert_frame_equal(tuner.result.results_overall, fresh.results_overall)
    assert tuner.design.p_sig_scs == rb.boundary_obf(0.99)
    text, picture = shown(tuner)
    error, power = fresh.results_overall["pwr_scs"]
    assert f"power is {power:.1%}" in text and f"type I error is {error:.1%}" in text
    assert f"{fresh.results_overall['n_expect'][1]:.1f}" in text and picture != first[1]
    assert "rb.boundary_obf(0.99)" in text and "base: 0.99}" in text
    assert_frame_equal(example().results_overall, before)
    assert shown(move(tuner, success_final=0.975)) == first


@settings(max_examples=12)
@given(st.data())
def test_any_setting_is_recreated_by_its_lines(data):
    tuner = shared_tuner()
    values = {
        side: data.draw(st.sampled_from([name for _, name in tuner.controls[side].options]))
        for side in ("success", "futility")
    }
    for name, slider in tuner.controls.items():
        if name.startswith(("success_", "futility_")):
            least = 0.5 if name in ("futility_start", "futility_final") else slider.min
            values[name] = data.draw(st.floats(least, slider.max))
    move(tuner, **values)
    assert_lines_recreate(tuner)


def test_the_study_lines_complete_a_study_file():
    tuner = move(shared_tuner(), success="spending_hsd", futility="none")
    text = (
        "study: bayes\nmodel: ancova_cont_2arms\nstatic_values: {n_total: 200, b_arms_treat: 0}\n"
    )
    values = study_from_text(text + tuner.study).values["design"]
    assert read_design(MODEL, values).p_sig_scs == tuner.design.p_sig_scs


@pytest.mark.parametrize(
    "design",
    [
        {"analysis_at": None},
        {"p_sig_scs": [None, 0.999, 0.98], "p_sig_ftl": lambda t: 0.6 + 0.3 * t},
        {"p_sig_scs": rb.boundary_spending(gsd.wang_tsiatis(0.25)), "p_sig_ftl": 0.32},
        {"interim_function": rb.interim_success_futility(rb.boundary_obf(0.99), None)},
        {"p_sig_scs": rb.boundary_power(0.7, 9), "direction": "less", "thresholds_success": 0.1},
        {"adaptive": True, "interim_function": rb.interim_rar(futility_threshold=0.9)},
        {"analysis_at": list(range(10, 180, 5)), "p_sig_scs": rb.boundary_spending("obf")},
    ],
)
def test_it_opens_on_the_design_that_was_simulated(design):
    result = run(rb.build_design(MODEL, **LOOKS | design), n_sims=200)
    tuner = widgets.boundary_tuner(result)
    assert_frame_equal(tuner.result.results_interim, result.results_interim)
    assert not tuner.message
    assert_lines_recreate(tuner)


@pytest.mark.parametrize("binding", [False, True])
@pytest.mark.parametrize("family", ["obf", "linear", "spending_obf"])
def test_the_button_calibrates_the_chosen_family(family, binding):
    tuner = move(shared_tuner(), success=family, success_start=0.999, success_final=0.975)
    move(tuner, futility="pocock", futility_final=0.5, alpha=0.05, binding=binding).button.click()
    assert not tuner.message and tuner.controls["success"].value == family
    result = tuner.result if binding else rb.resummarize_boundaries(tuner.result, p_sig_ftl=None)
    assert 0.05 - 3 / N_SIMS <= result.results_overall["pwr_scs"][0] <= 0.05
    assert "Calibrated to 5%" in tuner._status.value
    assert not move(tuner, futility="none")._status.value


def test_calibration_agrees_with_calibrate_boundary_over_several_nulls():
    design = rb.build_design(MODEL, p_sig_scs=[0.999, 0.99, 0.97], p_sig_ftl=0.8, **LOOKS)
    sizes = {"n_total": [40, 200]}
    tuner = widgets.boundary_tuner(run(design, sizes | EFFECTS))
    tuner.button.click()
    null = rb.build_conditions(design, sizes, {"b_arms_treat": 0})
    expected = rb.calibrate_boundary(null, n_sims=N_SIMS, seed=1).p_sig_scs
    np.testing.assert_allclose(1 - np.array(tuner.design.p_sig_scs), 1 - np.array(expected), 2e-3)
    move(tuner, condition=2)
    titles = [ax.get_title() for ax in tuner._pictures[2].axes[1:]]
    assert titles == ["Planned size 40, true effect 0", "Planned size 40, true effect 0.4"]


def test_under_a_rule_the_sliders_hold_the_thresholds_in_force():
    tuner = widgets.boundary_tuner(
        simulate(interim_function=rb.interim_success_futility(0.99, 0.7))
    )
    names = ["success_start", "success_final", "futility_start", "futility_final"]
    assert [tuner.controls[name].value for name in names] == [0.99, 0.975, 0.7, 1]
    move(tuner, success_final=0.98, futility="none")
    fresh = simulate(p_sig_scs=[0.99, 0.99, 0.98])
    assert_frame_equal(tuner.result.results_interim, fresh.results_interim)
    assert_lines_recreate(tuner)
    move(tuner, alpha=0.05).button.click()
    assert 0.05 - 3 / N_SIMS <= tuner.result.results_overall["pwr_scs"][0] <= 0.05


def test_a_final_threshold_adds_no_early_success_to_a_rule_without_any():
    tuner = widgets.boundary_tuner(simulate(adaptive=True, interim_function=rb.interim_rar()))
    tuner.button.click()
    overall = tuner.result.results_overall
    assert tuner.design.rule == rb.interim_rar() and not overall["prop_stop_early"].any()
    assert 0.025 - 3 / N_SIMS <= overall["pwr_scs"][0] <= 0.025


def test_the_button_holds_alpha_at_the_worst_null_or_says_that_it_is_missing():
    """With one look and flat priors, the worst null's error is 1 - threshold."""
    design = rb.build_design(rb.build_model("ancova_cont_3arms"), p_sig_scs=0.9)
    tuner = widgets.boundary_tuner(run(design, {"b_arms_treat": [[0, 0]]}))
    tuner.button.click()
    se = (0.025 * 0.975 / N_SIMS) ** 0.5
    assert tuner.design.p_sig_scs(1) == pytest.approx(0.975, abs=4 * se)
    assert "family-wise error" in shown(tuner)[0] and "worst null" in tuner._status.value
    tuner = widgets.boundary_tuner(run(rb.build_design(MODEL, thresholds_success=0.1)))
    tuner.button.click()
    assert "worst null is missing" in tuner._status.value


def test_a_calendar_from_a_design_prior_can_be_tuned():
    def timed(**settings):
        design = rb.build_design(MODEL, analysis_by="time", analysis_at=[6, 8], **settings)
        prior = {"enroll_rates": stats.uniform(15, 5)}
        return run(design, EFFECTS | {"followup_time": 1}, design_prior=prior)

    tuner = move(widgets.boundary_tuner(timed()), success="spending_obf")
    tuner.button.click()
    overall = timed(p_sig_scs=tuner.design.p_sig_scs).results_overall
    assert_frame_equal(tuner.result.results_overall, overall)
    assert 0.025 - 3 / N_SIMS <= overall["pwr_scs"][0] <= 0.025
    assert "analysis_by='time'" in tuner.code and "Expected duration" in shown(tuner)[0]


def test_an_invalid_setting_shows_its_message_and_keeps_the_design():
    tuner = widgets.boundary_tuner(example())
    move(tuner, success_final=0.8, futility_final=0.05)
    assert "both met" in shown(tuner)[0] and tuner.design.p_sig_scs == rb.boundary_obf(0.975)
    assert not move(tuner, futility_final=0.9).message
    move(tuner, alpha=2.5).button.click()
    assert "for 2.5%, pass 0.025" in tuner.message
    move(tuner, alpha=0.0001).button.click()
    assert "at least 50,000" in tuner.message


@pytest.mark.parametrize(
    ("design", "varied", "message"),
    [
        ({}, {"b_arms_treat": [0.4]}, "no true effect"),
        ({}, {"p_sig_scs": [0.97, 0.99]} | EFFECTS, "choose a family"),
        (
            {"adaptive": True, "interim_function": rb.interim_rar(futility_threshold=0.9)},
            EFFECTS,
            "stopped adapting",
        ),
    ],
)
def test_the_button_says_when_stored_trials_cannot_calibrate(design, varied, message):
    tuner = widgets.boundary_tuner(run(rb.build_design(MODEL, **LOOKS, **design), varied, 200))
    tuner.button.click()
    assert message in tuner.message and tuner.design.p_sig_scs == 0.975


def test_a_loaded_result_can_be_tuned_and_plotted(tmp_path):
    simulate(p_sig_scs=lambda t: 1 - 0.02 * t).save(tmp_path / "trial")
    loaded = rb.load(tmp_path / "trial")
    tuner = move(widgets.boundary_tuner(loaded), success_factor=0.5)
    np.testing.assert_allclose(tuner.result.plans[0].bound_scs, [0.995, 0.9925, 0.99])
    np.testing.assert_allclose(
        loaded.plot("boundaries").axes[0].lines[0].get_ydata(), [0.99, 0.985, 0.98]
    )


def test_results_that_cannot_be_tuned_are_refused():
    design = rb.build_design(MODEL, **LOOKS)
    thompson = rb.build_design(MODEL, adaptive=True, interim_function=rb.interim_thompson())
    for result, message in [
        (design, "be a result"),
        (run(design, run=False), "rb.run"),
        (run(design, n_sims=10, keep_raw=False), "keep_raw=True"),
        (run(thompson, n_sims=10), "Thompson"),
    ]:
        with pytest.raises(ValueError, match=message):
            widgets.boundary_tuner(result)
