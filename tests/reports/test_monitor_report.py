"""A `monitor` study file becomes a committee's report that holds no participant."""

import hashlib

import numpy as np
import pandas as pd
import pytest
from reports import refusal, run_report
from support import reference
from trials import from_counts

import rctbayes as rb
from rctbayes.studies.study import load_study

STUDY = """\
study: monitor
model: binary_2arms
design:
  direction: less
  p_sig_scs: {boundary: spending, family: obf, alpha: 0.025}
  p_sig_ftl: 0.9
  analysis_at: [400, 600]
n_total: 948
data: second look.csv
columns: {arm: RX, control: None, event: yes}
"""
DRUG = "=<i>$drug$</i>"


@pytest.fixture
def export(tmp_path):
    """The indomethacin trial's published counts and three unknown outcomes, untidily saved."""
    trial = from_counts([52, 27], [307, 295], ["None", DRUG]).rename(columns={"arm": " rx"})
    trial["outcome"] = np.where(trial["outcome"], "TRUE", "False")
    trial = pd.concat([trial, pd.DataFrame({" rx": [DRUG] * 3, "outcome": ["", "N/A", "."]})])
    trial["name"] = [f"patient{i}" for i in range(len(trial))]
    path = tmp_path / "second look.csv"
    path.write_text("Second look\n" + trial.to_csv(sep=";", index=False), encoding="utf-16")
    return path


@pytest.mark.slow
def test_the_committees_report(tmp_path, export):
    report = run_report(tmp_path, STUDY)
    expected = reference("bayes")["trial_data"][0]["expected"]["pr_scs"]
    assert report.table("summary")["pr_scs"][0] == pytest.approx(expected, abs=1e-5)
    assert "Recommendation Stop for success: at look 2 of 3" in report.text
    assert (
        f"missing for 3 of the 605 participants in the data (0.5%): 0 in None and 3 in {DRUG}"
        in (report.text)
    )
    assert hashlib.sha256(export.read_bytes()).hexdigest() in report.text
    assert report.table("arms")["label"][1] == f"'{DRUG}" and "<i>" not in report.html
    files = [path for path in report.folder.rglob("*") if path.is_file()]
    opened = (report.folder / "report_open.html").read_text(encoding="utf-8")
    assert "605 participants" in opened and "Open report" in opened and "Closed" in report.html
    assert not [s for s in ("drug", "Stop", "probability", "307", "second look") if s in opened]
    assert len(files) == 8 and not any(b"patient" in path.read_bytes() for path in files)
    again = load_study(report.folder / "study.yaml").built.analysis
    pd.testing.assert_frame_equal(report.table("summary"), again.summary, check_dtype=False)


def test_an_unplanned_look_is_said_beside_the_recommendation(tmp_path, export):
    (tmp_path / "trial.yaml").write_text(STUDY.replace("[400, 600]", "[300]"))
    outlook = " ".join(load_study(tmp_path / "trial.yaml").built.analysis.outlook)
    assert "predictive probability" in outlook and "not planned" in outlook


def test_a_workbook_with_three_arms_and_a_covariate(tmp_path):
    model = rb.build_model("ancova_cont_3arms")
    trial = model.simulate(n_total=60, b_arms_treat=[0.2, 0.6], b_covariate=0.5, seed=1)
    trial.loc[0, "covariate"] = np.nan
    with pd.ExcelWriter(tmp_path / "trial.xlsx") as book:
        trial[:9].to_excel(book, sheet_name="2024")
        trial.to_excel(book, sheet_name="2025")
    (tmp_path / "trial.yaml").write_text("""
study: monitor
model: ancova_cont_3arms
design: {analysis_at: [0.25, 0.5], adaptive: true, interim_function: thompson}
n_total: 200
data: trial.xlsx
sheet: 2025
look: 1
columns: {control: control, covariate: covariate, treatments: [treat_2, treat_1]}
""")
    built = load_study(tmp_path / "trial.yaml").built
    rule = {"adaptive": True, "interim_function": rb.interim_thompson()}
    design = rb.build_design(model, analysis_at=[0.25, 0.5], **rule)
    columns = {"control": "control", "covariate": "covariate", "treatments": ["treat_2", "treat_1"]}
    expected = rb.analyze(design, trial, n_total=200, look=1, **columns)
    pd.testing.assert_frame_equal(built.tables["arms"], expected.arms)
    assert built.missing_words.startswith("The outcome or covariate is missing for 1 of the 60")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("control: None, ", "", "`columns.control`"),
        ("control: None", "control: placebo", "`control` is 'placebo'"),
        ("event: yes", "event: yes, outcome: name", "`event` is 'yes'"),
        ("binary_2arms", "count_2arms", "`event`"),
        ("second look", "third look", "There is no file 'third look.csv'"),
        ("n_total: 948", "", "`n_total`"),
    ],
)
def test_a_mistake_is_refused_before_anything_runs(tmp_path, export, old, new, words):
    assert words in refusal(tmp_path, STUDY.replace(old, new))
