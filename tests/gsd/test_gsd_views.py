"""The plots, the tuner and the report show the numbers that the functions give."""

import io
import warnings
from contextlib import redirect_stdout

import matplotlib as mpl
import nbformat
import numpy as np
import pytest
from numpy.testing import assert_allclose
from reports import refusal

from rctbayes import gsd, widgets
from rctbayes.core.style import Figure
from rctbayes.studies.reader import parse
from rctbayes.studies.study import TEMPLATES, check_study, study_from_text

DESIGN = gsd.build_design([1 / 3, 2 / 3, 1], futility=gsd.spend_hsd(-2))
CLOTS = gsd.size_binary(DESIGN, p_control=0.15, p_treat=0.08)


def lines(figure):
    """The named lines of a figure, as (x, y)."""
    return {line.get_gid(): line.get_xydata().T for ax in figure.axes for line in ax.lines}


@pytest.mark.parametrize("scale", ["z", "p", "effect"])
def test_boundaries_are_those_of_the_table(scale):
    drawn = lines(CLOTS.plot(scale=scale))
    for kind in ("efficacy", "futility"):
        assert_allclose(drawn[kind.title()], [CLOTS.n, CLOTS.table[f"{kind}_{scale}"]])


def test_curves_pass_through_the_design_values():
    before = dict(mpl.rcParams)
    effects, power = lines(CLOTS.plot("power"))["Overall"]
    assert np.interp(-0.07, effects, power) == pytest.approx(0.8)
    assert lines(DESIGN.plot("expected_size"))["Expected"][1][0] == pytest.approx(
        DESIGN.expected_info_h0
    )
    assert [ax.lines[0].get_ydata()[-1] for ax in DESIGN.plot("spending").axes] == [0.025, 0.2]
    z, chance = lines(DESIGN.plot("conditional_power"))["Under the current trend"]
    assert chance[5] == DESIGN.conditional_power(2, z[5]) and dict(mpl.rcParams) == before


def test_names_of_designs_are_drawn_as_typed():
    figure = gsd.plot_designs({"_first": DESIGN, r"$\bad{$": CLOTS})
    shown = [text.get_text().lstrip("\u200b") for text in figure.legends[0].get_texts()]
    assert shown == ["_first", r"\$\bad{\$"]
    assert figure._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("designs", "options", "message"),
    [
        ([DESIGN], {"type": "powr"}, "did you mean 'power'"),
        ([DESIGN], {"scale": "effect"}, "size_binary"),
        ([CLOTS], {"type": "power", "scale": "p"}, "only boundaries"),
        ([DESIGN, DESIGN], {"type": "conditional_power"}, "one design at a time"),
        ([], {}, "at least one"),
        ([1.96], {}, "designs or sizes"),
    ],
)
def test_bad_plots_are_refused(designs, options, message):
    with pytest.raises(ValueError, match=message):
        gsd.plot_designs(designs, **options)


@pytest.fixture
def unrendered(monkeypatch):
    """Build figures but skip turning them into pixels, which is most of their cost."""
    monkeypatch.setattr(Figure, "savefig", lambda *args, **options: None)


def assert_same(found, expected):
    assert_allclose(
        [found.efficacy_z, found.futility_z], [expected.efficacy_z, expected.futility_z]
    )
    assert found.drift == pytest.approx(expected.drift)


def assert_recreated(tuner, expected):
    assert not tuner.message
    assert_same(tuner.design, expected)
    assert_same(eval(tuner.code, {"gsd": gsd}), expected)
    assert_same(study_from_text("study: gsd\n" + tuner.study).built.design, expected)


@pytest.mark.parametrize(
    "rules",
    [
        {"timing": [1], "alpha": 1e-8, "beta": 0.123},
        {"efficacy": gsd.spend_hsd(-14.1), "futility": [None, 0.3], "efficacy_at": [2, 3]},
        {"efficacy": gsd.spend_custom([0.1, 0.5, 1]), "futility": [0, 0.7], "binding": True},
        {"efficacy": gsd.wang_tsiatis(0.1), "futility": "obf", "futility_at": [1], "sided": 2},
        {"timing": np.arange(1, 13) / 12, "efficacy": gsd.haybittle_peto(3.5)},
    ],
)
def test_the_tuner_opens_on_its_design(rules, unrendered):
    design = gsd.build_design(**rules)
    assert_recreated(widgets.gsd_tuner(design), design)


def test_the_tuner_follows_its_controls(unrendered):
    tuner, rules = widgets.gsd_tuner(DESIGN), {"futility": gsd.spend_hsd(-2)}
    moves = [
        ("looks", 2, {"timing": [0.5, 1]}),
        ("timing", "0.2, 1/2, 0.8, 1", {"timing": [0.2, 0.5, 0.8, 1]}),
        ("power", 0.9, {"beta": 0.1}),
        ("efficacy", "power", {"efficacy": gsd.spend_power(3)}),
        ("efficacy_param", 2, {"efficacy": gsd.spend_power(2)}),
        ("efficacy", "hsd", {"efficacy": gsd.spend_hsd(-4)}),
        ("futility", "z", {"futility": 0}),
        ("binding", True, {"binding": True}),
        ("futility_at", "2", {"futility_at": [2]}),
        ("futility", "none", {"futility": None, "binding": False, "futility_at": None}),
    ]
    for name, value, change in moves:
        tuner.controls[name].value = value
        rules |= change
        assert_recreated(tuner, gsd.build_design(**rules))
    assert tuner.controls["looks"].value == 4 and DESIGN.n_looks == 3


def test_a_slider_is_never_sent_a_value_outside_its_range(unrendered):
    controls, sent = widgets.gsd_tuner(DESIGN).controls, {}
    slider, inside = controls["efficacy_param"], []
    sent |= {"min": slider.min, "max": slider.max, "value": slider.value}

    def receive(change):
        sent[change.name] = change.new
        inside.append(sent["min"] <= sent["value"] <= sent["max"])

    slider.observe(receive, list(sent))
    for family in ("hsd", "haybittle_peto", "wang_tsiatis"):
        controls["efficacy"].value = family
    assert inside and all(inside) and sent == {"min": -0.5, "max": 1, "value": 0.25}


def test_the_tuner_shows_a_bad_setting_in_place(unrendered):
    tuner = widgets.gsd_tuner(DESIGN)
    settings = [
        ("timing", "<b>a, 2/3, 1", "&lt;b&gt;"),
        ("power", 80, "enter 0.8"),
        ("alpha", 0, "alpha"),
    ]
    for name, value, message in settings:
        good, tuner.controls[name].value = tuner.controls[name].value, value
        assert message in tuner.children[1].value
        assert_same(tuner.design, DESIGN)
        tuner.controls[name].value = good
        assert tuner.message == tuner.children[1].value == ""


HEAD = "study: gsd\nn_sims: 500\ndesign: {timing: [0.5, 1], futility: 0}\n"
BINARY = "size: {outcome: binary, p_control: 0.15, p_treat: 0.08}\n"
SURVIVAL = "size: {outcome: survival, hr: 0.7, hazard_control: 0.06, enroll_periods: 12, "
SURVIVAL += "calendar_time: [14, 24]}\n"


def report_text(study):
    """Run the template's cells here, with no kernel, and return what the page would say."""
    namespace = {}
    with warnings.catch_warnings(), redirect_stdout(io.StringIO()) as page:
        for cell in nbformat.read(TEMPLATES / "gsd.ipynb", as_version=4).cells:
            tags = cell.metadata.get("tags", [])
            if "parameters" in tags:
                namespace |= study_from_text(study).values
            elif "notebook-only" not in tags:
                exec(cell.source, namespace)
    return " ".join(page.getvalue().partition("Appendix")[0].split())


@pytest.mark.parametrize(
    ("study", "phrases"),
    [
        ("study: gsd\ndesign: {timing: 1}", ["single analysis", "not checked by simulation"]),
        (HEAD + "observed: {z: -0.2, se: 1.5}", ["may stop for futility", "effect is -0.30"]),
        (
            HEAD + SURVIVAL + "observed: {z: 3.5, events: 100}",
            ["Lachin-Foulkes", f"hazard ratio of {np.exp(-3.5 * 2 / 10):.3f} (95%"],
        ),
        (
            HEAD + "compare_boundaries: true\n"
            "size: {outcome: normal, delta: -5, sd: [12, 14]}\nobserved: {n_control: 50, "
            "n_treat: 50, mean_control: 40, mean_treat: 37, sd_control: 12, sd_treat: 13}",
            ["the trial continues", "Welch", "500 simulated trials", "Pocock spending"],
        ),
    ],
    ids=["one look", "z only", "survival", "normal"],
)
def test_reports(study, phrases, unrendered):
    text = report_text(study)
    assert [phrase for phrase in phrases if phrase not in text] == []
    assert not {"nan", "None"} & set(text.split())


RESIZED = HEAD + BINARY + "reestimate: {n_max: 1200}\n"
RESIZED += "observed: {n_control: 170, n_treat: 170, events_control: 26, events_treat: 17}"
GUARDED = "study: gsd\nn_sims: 200\ndesign: {timing: [0.5, 1], futility: 0.1, harm: pocock, "
GUARDED += "harm_alpha: 0.1, futility_scale: predictive_power, spending_time: [0.4, 1]}\n"
GIVEN = "size: {outcome: survival, hr: 0.7, hazard_control: 0.06, enroll_periods: 12, "
GIVEN += "n_total: 400, n_events: 250}\n"
COUNTS = "size: {outcome: counts, rate_control: 1.4, rate_ratio: 0.75, dispersion: 0.5}\n"


@pytest.mark.parametrize(
    ("study", "phrases"),
    [
        (RESIZED, ["sets the total at", "inverse-normal", "plain design", "fixed weights"]),
        pytest.param(
            GUARDED + GIVEN + "simulate: {hr: [1, 0.6], hr_periods: 4}\n"
            "observed: {z: -2, events: 120, spending_time: 0.45}",
            ["should stop for harm", "predictive power under a flat", "changes at time 4"],
            marks=pytest.mark.slow,
        ),
        pytest.param(
            HEAD + COUNTS + "observed: {z: 3.5, se: 0.1}",
            ["negative binomial", f"rate ratio of {np.exp(-0.35):.3f}", "not checked by"],
            marks=pytest.mark.slow,
        ),
    ],
    ids=["resized", "harm at a given size", "counts"],
)
def test_reports_of_resized_given_and_count_trials(study, phrases, unrendered):
    text = report_text(study)
    assert [phrase for phrase in phrases if phrase not in text] == []
    assert not {"nan", "None", "nan%"} & set(text.split())


def test_a_study_reads_each_looks_file(tmp_path):
    rows = ["a,2,dead,I", "b,3,dead,I", "a,4,dead,II", "b,6,dead,II", "b,5,alive,I", "a,7,dead,II"]
    for name, own in {"one": rows[:4], "two": rows, "gap": [*rows, "a,,dead,I"]}.items():
        (tmp_path / f"{name}.csv").write_text("\n".join(["arm,time,status,stage", *own]))

    def trial(*files):
        columns = {"control": "a", "outcome": "status", "event": "dead", "strata": "stage"}
        observed = {"data": [f"{name}.csv" for name in files], "columns": columns}
        return check_study(parse(HEAD + GIVEN) | {"observed": observed}, tmp_path).built

    expected = gsd.z_logrank(
        time=[2, 3, 4, 6, 5, 7],
        event=[1, 1, 1, 1, 0, 1],
        treat=[0, 1, 0, 1, 1, 0],
        strata=[1, 1, 2, 2, 1, 2],
    )
    with pytest.warns(UserWarning, match="not finite"):
        trial("one")
    result = trial("one", "two").monitoring
    assert result.z[-1] == pytest.approx(expected.z[0])
    assert result.timing == pytest.approx([4 / 250, 5 / 250])
    with pytest.raises(ValueError, match=r"gap\.csv.*cannot use"):
        trial("gap")


@pytest.mark.parametrize(
    ("study", "words"),
    [
        (HEAD + "reestimate: {n_max: 900}", "needs a `size`"),
        (HEAD + GIVEN + "reestimate: {n_max: 900}", "share no participant"),
        (HEAD + GIVEN.replace("n_total: 400, ", ""), "without `n_total`"),
        (HEAD + GIVEN + "simulate: {delta: 1}", "use `hr`"),
        (HEAD + COUNTS + "simulate: {delta: 1}", "not simulated"),
        (HEAD + BINARY + "reestimate: {n_max: 900}\nobserved: {z: 1}", "data by arm"),
        (HEAD + BINARY + "observed: {z: 1, sheet: a}", "no `data`"),
    ],
)
def test_sections_that_do_not_go_together_are_refused(study, words):
    with pytest.raises(ValueError, match=words):
        study_from_text(study)


def test_the_tuner_keeps_the_rules_that_have_no_control(unrendered):
    design = study_from_text(GUARDED).built.design
    assert_recreated(widgets.gsd_tuner(design), design)


@pytest.mark.slow
def test_a_report_under_a_margin_claims_no_benefit_and_shows_a_slip_once(unrendered):
    size = SURVIVAL.replace("hr: 0.7", "hr: 1, hr0: 1.3, enroll_rates: 30")
    observed = f"observed: {{z: {np.log(1.3 / 1.02) / 0.07}, se: 0.07}}"
    text = report_text(HEAD + size + observed)
    assert "shows non-inferiority within a margin of 1.3" in text
    assert "hazard ratio of 1.020 (95% confidence interval 0.889 to 1.170)" in text
    assert "enefit" not in text and "favour" not in text
    assert text.count("`enroll_rates` are relative") == 1


def test_plots_under_a_margin_claim_no_benefit():
    size = gsd.size_normal(DESIGN, delta=0, margin=0.3)
    seen = DESIGN.monitor(1, se=0.2, null_value=-0.3, direction="greater")
    figures = [size.plot(), size.plot("power"), seen.plot(), seen.plot("conditional_power")]
    for figure in [*figures, gsd.simulate(size, n_sims=100, seed=1).plot()]:
        words = figure.get_suptitle() + figure.axes[0].get_ylabel()
        assert "benefit" not in words and "favours" not in words and "Power" not in words


def test_the_report_notebook_ends_with_the_tuner():
    last = nbformat.read(TEMPLATES / "gsd.ipynb", as_version=4).cells[-1]
    assert "gsd_tuner" in last.source and last.metadata.tags == ["notebook-only"]


def test_observed_z_takes_its_null_value_and_direction_from_the_file_or_the_size():
    told = HEAD + "observed: {z: 3, se: 0.5, null_value: 1, direction: less}"
    size = "size: {outcome: normal, delta: 0, sd: 3, margin: 1, direction: less, test: t}\n"
    for study in (told, HEAD + size + "observed: {z: 3, se: 0.5}"):
        result = study_from_text(study).built.monitoring
        assert result.estimate == pytest.approx(1 - 3 * 0.5)
        assert "non-inferiority within a margin of 1" in result.printout().sentence


def test_observed_counts_take_the_margin_and_the_size_from_the_plan():
    size = (
        "size: {outcome: binary, p_control: 0.8, p_treat: 0.8, margin: 0.1, direction: greater}\n"
    )
    counts = {"events_control": 80, "n_control": 100, "events_treat": 85, "n_treat": 110}
    trial = study_from_text(f"{HEAD}{size}observed: {counts}").built
    assert_allclose(trial.monitoring.z, gsd.z_binary(**counts, margin=0.1, direction="greater").z)
    assert_allclose(trial.monitoring.timing, 210 / trial.size.n_rounded[-1])


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ("study: gsd", "needs `design`"),
        ("study: gsd\ndesign: {timing: [0.5, 1], alpha: 2.5}", "pass 0.025"),
        ("study: gsd\ndesign: {timing: [0.5, 1], futility: pocok}", "did you mean 'pocock'"),
        (HEAD + "size: {outcome: binary, p_control: 0.1}", "size.p_treat"),
        (HEAD + "observed: {final: true}", "either `z`"),
        (HEAD + "observed: {z: [1, 2, 3]}", "In `observed`"),
        (HEAD + "observed: {events_control: 3}", "`size` section"),
        (HEAD + BINARY + "observed: {z: 1, direction: greater}", "`size` section settles it"),
        (HEAD + BINARY + "observed: {events_control: 3}", "n_control, n_treat"),
        (HEAD + BINARY + "observed: {z: 1, events: 30}", "survival"),
        (HEAD + SURVIVAL + "observed: {z: [1, 2], events: 30}", "rising total"),
    ],
)
def test_bad_studies_are_refused_before_a_kernel_starts(study, message, tmp_path):
    assert message in refusal(tmp_path, study)
