"""Study files for cluster trials."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reports import command, refusal, run_report

import rctbayes as rb
from rctbayes import crt
from rctbayes.reports.crt_words import example_trials, hypotheses, scenario_table
from rctbayes.studies.kinds.crt import fixed_sentence
from rctbayes.studies.study import TEMPLATES, study_from_text

WEDGE = """
study: crt
family: binomial
baseline: 0.3
delta: -0.11
icc: 0.03
cac: 0.8
rho: 30
design: {type: stepped wedge, k: 12, t1: 3, r1: 2, m1: [30, 40], t2: {from: 1, to: 4}, r2: [1.5, 3]}
n_sims: 2000
"""


@pytest.mark.filterwarnings("ignore:Stage 1 has few clusters")
@pytest.mark.slow
def test_the_report_gives_the_numbers_of_the_functions(tmp_path):
    report = run_report(tmp_path, WEDGE + "stage1: {m1: 30}\ninterim: {z1: -1.4, icc: 0.05}")
    model = {"family": "binomial", "baseline": 0.3, "delta": -0.11, "icc": 0.03, "cac": 0.8}
    grids = {"k": 12, "t1": 3, "r1": 2, "m1": [30, 40], "t2": range(1, 5), "r2": [1.5, 3]}
    plan = crt.adaptive_analysis(crt.stepped_wedge_crt(**model, **grids, rho=30))
    for name, frame in {"summary": plan.summary, "decision_rules": plan.decision_rules(0)}.items():
        pd.testing.assert_frame_equal(report.table(name), frame, check_dtype=False)
    interim = crt.interim_analysis(plan, z1=-1.4, icc=0.05, stage1=0)
    assert interim.decision == "continue" and interim.printout().sentence in report.text
    assert report.text.count("few clusters") == 1 and not re.search(r"\b(nan|None)\b", report.text)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_the_example_goes_on_to_a_final_analysis(tmp_path):
    example = re.sub(r"(?m)^# (stage1|data|columns):", r"\1:", command("init", "crt")[1])
    data = rb.read_trial(TEMPLATES / "crt.csv").query("home != 'H02'")
    data.to_csv(tmp_path / "homes.csv", sep=";", index=False)
    text = example.replace("data: example", "data: homes.csv").replace("20000", "500")
    report = run_report(tmp_path, text)
    plan = study_from_text(command("init", "crt")[1]).built.plan
    columns = {"cluster": "home", "treated": "classes", "outcome": "mobility"}
    final = crt.analyze(plan, data, **columns, stage1={"k1": 16, "m1": 15})
    pd.testing.assert_frame_equal(report.table("analysis"), final.summary)
    assert final.printout().sentence in report.text and "SHA-256" in report.text
    assert report.text.count("Stage 1 differs from the plan") == 1
    assert not re.search(r"\b(nan|None)\b", report.text)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Stage 1 has few clusters")
def test_a_plan_is_reported_in_the_words_of_the_trial(tmp_path):
    labels = "labels: {arms: [soap, gel], endpoint: infection}"
    text = run_report(tmp_path, WEDGE + labels).text.rpartition("Repeating this report")[0]
    assert "the risk of infection is the same under gel as under soap" in text
    assert all(words in text for words in ("Trial A has", "Trial C has", "Lehmacher W"))
    assert not re.search(r"\b(control|treatment|treated|nan|None)\b", text)


def test_the_example_data_follow_the_rules_of_the_starter_file():
    example = re.sub(r"(?m)^# (stage1|data|columns):", r"\1:", command("init", "crt")[1])
    with pytest.warns(UserWarning, match="made-up example"):
        analysis = study_from_text(example).built.analysis
    assert analysis.stage == 2 and not analysis.cautions


def test_a_study_reads_rows_of_cluster_periods_without_a_period(tmp_path):
    rows = [f"{i},{'usual' if i % 2 else 'new'},20,{4 + i % 5}" for i in range(32)]
    (tmp_path / "wards.csv").write_text("\n".join(["cluster,treated,n,outcome", *rows]))
    text = WEDGE.partition("design:")[0] + (
        f"design: {{type: parallel, k1: 16, m1: 20, m2: 40}}\ndata: {tmp_path / 'wards.csv'}\n"
        "columns: {period: none, size: n, control: usual}\nreplan: true"
    )
    analysis = study_from_text(text).built.analysis
    assert analysis.cells.n.sum() == 640 and set(analysis.interim.updates) == {"icc", "baseline"}


def test_the_arms_of_the_labels_and_of_the_data_agree(tmp_path):
    rows = [f"{i},{'Soap' if i % 2 else 'Gel'},20,{4 + i % 5 + i % 2}" for i in range(32)]
    (tmp_path / "wards.csv").write_text("\n".join(["cluster,treated,n,outcome", *rows]))
    text = WEDGE.partition("design:")[0] + (
        f"design: {{type: parallel, k1: 16, m1: 20, m2: 40}}\ndata: {tmp_path / 'wards.csv'}\n"
        "labels: {arms: [soap, gel]}\ncolumns: {period: none, size: n}"
    )
    assert study_from_text(text).built.analysis.z1 < 0
    with pytest.raises(ValueError, match="list the control first"):
        study_from_text(text.replace("size: n", "size: n, control: gel"))


@pytest.mark.filterwarnings("ignore:Stage 1 has few clusters")
@pytest.mark.parametrize(("delta", "way"), [("-0.11", "lower"), ("0.12", "higher")])
def test_the_examples_follow_the_rules_in_either_direction(delta, way):
    built = study_from_text(WEDGE.replace("-0.11", delta)).built
    assert hypotheses(built).endswith(f"only if the risk is {way} under treatment.")
    for seed in range(10):
        *first, last = example_trials(built, seed)[2].frame.itertuples()
        interims = [crt.interim_analysis(built.plan, look.z) for look in first]
        assert [i.decision for i in interims] == ["stop_success", "stop_futility", "continue"]
        assert (first[0].estimate > 1) == (way == "higher")
        assert last.n == first[2].n + interims[2].n_s2
        enough = np.sign(float(delta)) * (last.z - interims[2].z2_needed) >= 0
        assert (last.result == "Efficacy") == enough
    names, n_sims = ["efficacy", "p_efficacy", "p_futility"], 20_000
    run = crt.simulate(built.plan, n_sims, seed=1).summary.rename(columns={"power": "efficacy"})
    assert_allclose(scenario_table(built).frame[names], run[names], atol=4 * 0.5 / n_sims**0.5)


@pytest.mark.filterwarnings("ignore:Stage 1 has few clusters")
def test_a_plan_that_never_continues_has_no_such_example():
    start, stories, _ = example_trials(study_from_text(WEDGE.replace("-0.11", "-0.22")).built, 1)
    assert start.endswith("There was none that continues.") and len(stories) == 2


def test_every_design_in_the_example_reaches_its_target():
    example = command("init", "crt")[1]
    others = re.findall(r"(?m)^# (design: .*)", example)
    assert len(others) == 2
    for line in others:
        built = study_from_text(re.sub(r"(?m)^design:\n(  .*\n)+", line + "\n", example)).built
        assert built.plan.summary.converged.any()
    after_stage1 = re.sub(r"(?m)^# (stage1|interim):", r"\1:", example)
    assert study_from_text(after_stage1).built.interim.decision == "continue"


@pytest.mark.filterwarnings("ignore:Stage 1 has few clusters")
def test_an_unreachable_target_claims_no_saving():
    assert fixed_sentence(study_from_text(WEDGE + "target_power: 0.999").built).startswith("No ")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("stepped wedge", "steped_wedge", "did you mean 'stepped_wedge'"),
        ("k: 12", "k: 12, k2: 1", "'k2'"),
        ("to: 4", "to: 0", "design.t2.to"),
        ("to: 4", "to: 4, by: 0", "design.t2.by"),
        ("to: 4", "to: 1e30", "limit is 10,000"),
        ("icc: 0.03", "icc: 3", "pass 0.03"),
        ("baseline: 0.3", "", "`baseline`"),
        ("rho: 30", "rho: 30\ninterim: {z1: 1}", "needs `stage1`"),
        ("rho: 30", "rho: 30\ndata: example", "needs `stage1`"),
        ("rho: 30", "rho: 30\ndata: example\ninterim: {z1: 1}", "keep one"),
        ("rho: 30", "rho: 30\nreplan: true", "without `data`"),
        ("rho: 30", "rho: 30\ncv: 60", "60% is 0.6"),
        ("rho: 30", "rho: 30\nmin_conditional_power: 20", "pass 0.2"),
        ("rho: 30", "rho: 30\nstage1: {m1: 35}", "match one row"),
    ],
)
def test_mistakes_are_refused_before_the_run(tmp_path, old, new, message):
    assert message in refusal(tmp_path, WEDGE.replace(old, new))
