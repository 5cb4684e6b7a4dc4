"""The words, examples and plot labels of the group-sequential and vaccine reports."""

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from numpy.testing import assert_allclose
from reports import run_report

from rctbayes import gsd, vaccine
from rctbayes.core.naming import Names, named
from rctbayes.reports import gsd_examples, gsd_words, vaccine_words
from rctbayes.studies.reader import parse
from rctbayes.studies.study import check_study, study_from_text

NAMES = Names("placebo", ("XY-12",), "pain", "weeks")
SURVIVAL = "outcome: survival, hazard_control: 0.06, enroll_periods: 12, min_followup: 9"


def built(size, design="", more=""):
    text = f"study: gsd\ndesign: {{timing: [0.4, 0.7, 1], {design}}}\nsize: {{{size}}}\n{more}"
    return study_from_text(text).built


@pytest.mark.parametrize(
    ("size", "design", "null"),
    [
        (
            "outcome: normal, delta: -2, sd: 5",
            "",
            "no better than placebo: the mean difference is 0 or more.",
        ),
        (
            "outcome: normal, delta: 0, sd: 5, margin: 2, direction: greater",
            "",
            "worse than placebo by the margin or more: the mean difference is -2 or less.",
        ),
        (
            "outcome: binary, p_control: 0.5, p_treat: 0.2, margin: -0.1",
            "",
            "not better than placebo by more than the margin: the risk difference is -0.1 or more.",
        ),
        (SURVIVAL + ", hr: 1, hr0: 1.3", "", "or more: the hazard ratio is 1.3 or more."),
        (SURVIVAL + ", hr: 1.4", "", "no better than placebo: the hazard ratio is 1 or less."),
        (SURVIVAL + ", hr: 0.7", "sided: 2", "is 1, so that XY-12 and placebo do not differ."),
        (SURVIVAL + ", hr: 1, hr0: 1.3", "sided: 2", "that the hazard ratio is 1.3."),
    ],
)
def test_the_null_hypothesis_follows_direction_margin_and_sides(size, design, null):
    with named(NAMES):
        effect, said, _ = gsd_words.hypotheses(built(size, design))
    assert said.endswith(null) and "of pain under XY-12" in effect


def endings(examples):
    last = examples.table.frame.groupby("trial").tail(1)
    return list(zip(last["works"], last["decision"], last["look"] == 3, strict=True))


@pytest.mark.parametrize(
    ("design", "failure"),
    [
        ("futility: obf", (False, "stop_futility", False)),
        ("harm: pocock, harm_alpha: 0.1", (False, "stop_harm", False)),
        ("sided: 2, efficacy: pocock", (False, "stop_harm", False)),
    ],
)
def test_the_examples_end_in_three_ways(design, failure):
    trial = built("outcome: counts, rate_control: 1, rate_ratio: 0.7", design)
    early, failed, late = endings(gsd_examples.example_trials(trial, 1))
    assert (early, failed, late[2]) == ((True, "stop_success", False), failure, True)


def test_a_resized_example_is_what_the_rule_and_the_combination_test_make_of_its_counts():
    size = (
        "outcome: binary, p_control: 0.8, p_treat: 0.8, margin: 0.1, direction: greater, ratio: 2"
    )
    trial = built(size, "futility: 0", "reestimate: {n_max: 1500}")
    rows = gsd_examples.example_trials(trial, 1).table.frame.query("trial == 'C'")

    def statistic(own):
        counts = own[["events_control", "n_control", "events_treat", "n_treat"]].to_dict("list")
        return gsd.z_binary(**counts, direction="greater", margin=0.1)

    assert_allclose(
        trial.design.monitor(statistic(rows), combination="inverse_normal").z, rows["z"]
    )
    assert trial.rule.size_at(statistic(rows[:2])) == rows["n"].iloc[-1]


def test_a_vaccine_design_without_futility_shows_a_failure_at_the_end():
    study = study_from_text("study: vaccine\nve0: 0.3\nve1: 0.7\nevents: [30, 60, 90]").built
    assert endings(vaccine_words.example_trials(study, 1))[1] == (False, "no_success", True)


def test_the_open_part_of_a_vaccine_report_is_the_same_whatever_the_split():
    def progress(observed):
        text = f"study: vaccine\nve0: 0.3\nve1: 0.7\nevents: [30, 60]\nobserved: {observed}"
        return vaccine_words.progress_words(study_from_text(text).built)

    assert progress("{events: 31, x: 0}") == progress("{events: 31, x: 20}") != []
    assert progress("{events: [31, 55], x: [9, 20], max_spend: true}") == []


def test_bayesian_bounds_get_a_rival_only_on_request():
    text = "study: vaccine\nve0: 0.3\nve1: 0.7\nevents: [30, 60]\nbounds: bayesian\n"
    text += "bayesian: {prior: [1, 1], p_sig_scs: 0.99}\n"
    assert study_from_text(text).built.as_asked.other is None
    assert study_from_text(text + "efficacy: pocock").built.as_asked.other.kind == "Error spending"


def test_labels_that_contradict_the_study_are_refused(tmp_path):
    (tmp_path / "one.csv").write_text("arm,time,event\na,2,1\nb,3,1\na,4,1\nb,6,1\n")
    study = parse(f"study: gsd\ndesign: {{timing: 1}}\nsize: {{{SURVIVAL}, hr: 0.7}}")
    study |= {"observed": {"data": "one.csv", "columns": {"control": "a"}}}
    with pytest.raises(ValueError, match="give the control first"):
        check_study(study | {"labels": {"arms": ["B", "A"]}}, tmp_path)
    seasons = "study: vaccine\nve0: 0.3\nve1: 0.8\nattack_rate: 0.003\n"
    with pytest.raises(ValueError, match="be months"):
        study_from_text(seasons + "labels: {time_unit: weeks}")


GUARDED = gsd.build_design([0.25, 0.5, 0.75, 1], futility="obf", harm="obf", harm_alpha=0.1)
COUNTS = vaccine.exact_design([12, 24, 36], ve0=0.3, ve1=0.8, ratio=3, futility="pocock")


@pytest.mark.parametrize(
    "draw",
    [
        GUARDED.plot,
        lambda: gsd.build_design(sided=2, futility=0.3).plot(scale="p"),
        lambda: gsd.size_counts(GUARDED, rate_control=1, rate_ratio=0.7).plot(scale="effect"),
        lambda: COUNTS.plot(x=[5, 12]),
    ],
)
def test_no_line_passes_through_a_label(draw):
    figure = draw()
    FigureCanvasAgg(figure).draw()
    (ax,) = figure.axes
    paths = [line.get_transform().transform_path(line.get_path()) for line in ax.lines]
    boxes = [text.get_window_extent() for text in ax.texts]
    assert len(boxes) >= 3
    assert not np.any([[p.intersects_bbox(box, filled=False) for p in paths] for box in boxes])


@pytest.mark.slow
def test_a_plan_has_the_studys_words_and_nothing_unrequested(tmp_path):
    study = "study: gsd\nn_sims: 200\ndesign: {timing: [0.5, 1], futility: obf}\n"
    study += f"size: {{{SURVIVAL}, hr: 0.7}}\n"
    report = run_report(tmp_path, study + "labels: {arms: [placebo, XY-12], time_unit: weeks}")
    text = report.text.partition("Appendix: Repeating this report The")[0]
    for words in ("Example trials", "Time (weeks)", "until 12 weeks", "Lachin JM, Foulkes MA"):
        assert words in text
    for words in ("control", "treatment", "Other boundaries", "slider", "unit of time"):
        assert words not in text
    assert len(report.table("comparison")) == 3
    assert report.table("examples")["trial"].unique().tolist() == ["A", "B", "C"]
