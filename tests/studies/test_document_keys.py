"""The `document` and `labels` blocks, as people type them."""

import datetime
import re
from pathlib import Path

import pytest
import yaml
from reports import command, refusal

from rctbayes.core.naming import Names, names
from rctbayes.reports.blocks import prose, title_block
from rctbayes.studies.document_keys import DOCUMENT, LABELS, names_of
from rctbayes.studies.study import check_study, kind_names, study_from_text

GSD = "study: gsd\ndesign: {timing: [0.5, 1]}\nseed: 1\n"


def bayes(n_arms):
    values = {1: "p_treat: [0.3]", 3: "p_control: [0.2], p_treat: [[0.3, 0.4]]"}[n_arms]
    target = {1: "p_treat, thresholds_success: 0.2", 3: "[risk_diff_1, risk_diff_2]"}[n_arms]
    return (
        f"study: bayes\nmodel: {{outcome: binary, n_arms: {n_arms}}}\n"
        f"design: {{target_params: {target}, p_sig_scs: 0.975}}\n"
        f"condition_values: {{n_total: [90], {values}}}\n"
    )


@pytest.mark.parametrize(
    ("key", "typed", "printed"),
    [
        ("version", "1.10", "1.10"),
        ("version", "2", "2"),
        ("version", "1e3", "1e3"),
        ("protocol", "0123", "0123"),
        ("protocol", "12:30", "12:30"),
        ("date", "2026-03-01", "2026-03-01"),
        ("date", "01/02/2026", "01/02/2026"),
        ("author", "No", "No"),
        ("author", "[Statistics, 'Data, Safety']", "Statistics; Data, Safety"),
    ],
)
def test_the_title_block_is_as_typed_and_stays_so_in_the_copy(key, typed, printed):
    study = study_from_text(f"{GSD}document:\n  {key}: {typed}")
    assert list(title_block(study.values).facts.values()) == [printed]
    copy = study.resolved(Path.cwd())
    assert study_from_text(copy).values == study.values
    assert check_study(yaml.safe_load(copy), Path.cwd()).values == study.values  # as papermill does


@pytest.mark.parametrize(
    ("typed", "mark"), [("true", "Confidential"), ("No", ""), ("Draft 2", "Draft 2")]
)
def test_the_mark(typed, mark):
    study = study_from_text(f"{GSD}document: {{confidentiality: {typed}}}")
    assert title_block(study.values).mark == mark
    assert study_from_text(study.resolved(Path.cwd())).values == study.values


def test_what_another_reader_has_parsed():
    read = DOCUMENT.form.read
    assert read("document", {"date": datetime.date(2026, 3, 1)}) == {"date": "2026-03-01"}
    with pytest.raises(ValueError, match=r"document\.version.*in quotes"):
        read("document", yaml.safe_load("version: 1.10"))


@pytest.mark.parametrize(
    "typed",
    [
        "|\n    One that is\n    wrapped.\n\n    Two.",
        ">\n    One that is\n    wrapped.\n\n    Two.",
        "One that is\n    wrapped.\n\n    Two.",
        "[One that is wrapped., Two.]",
    ],
)
def test_the_rationale_keeps_its_paragraphs(typed):
    study = study_from_text(f"{GSD}document:\n  rationale: {typed}\n")
    blocks = prose(study.values["document"]["rationale"])
    assert [block.text for block in blocks] == ["One that is wrapped.", "Two."]
    assert study_from_text(study.resolved(Path.cwd())).values == study.values


@pytest.mark.parametrize(
    ("study", "arms", "expected"),
    [
        (GSD, "[no, 010]", Names("no", ("010",))),
        (GSD, "{Treatment: B, Control: A}", Names("A", ("B",))),
        (GSD, "{control: A}", Names("A")),
        (bayes(3), "{control: A, treatment: [B, C]}", Names("A", ("B", "C"))),
        (bayes(1), "B", Names("", ("B",))),
    ],
)
def test_arms(study, arms, expected):
    assert names_of(study_from_text(f"{study}labels: {{arms: {arms}}}").values) == expected
    assert names() == Names()


@pytest.mark.parametrize(
    ("study", "typed", "words"),
    [
        (GSD, "labels: {arms: [A]}", "name 2 arms, control first"),
        (GSD, "labels:\n  arms: A, B", r"write them as \["),
        (GSD, "labels: {arms: [A, a]}", "a name of its own"),
        (GSD, "labels: {arms: [A, ' ']}", "a name of its own"),
        (GSD, "labels: {arms: {placebo: A}}", "control"),
        (GSD, "labels: {control: A}", "belongs under `arms`"),
        (GSD, "labels: {time: months}", "time_unit"),
        (GSD, "author: Statistics", "belongs under `document`"),
        (GSD, "document: {protocol_number: 1}", "'protocol'"),
        (GSD, "document: {confidential: yes}", "'confidentiality'"),
        (GSD, f"document: {{version: {'9' * 61}}}", "up to 60 characters"),
        (bayes(3), "labels: {arms: {treatment: B}}", "name 2 treatment arms"),
        (bayes(1), "labels: {arms: {control: A}}", "one arm"),
    ],
)
def test_refusals(tmp_path, study, typed, words):
    assert re.search(words, refusal(tmp_path, study + typed))


@pytest.mark.parametrize("kind", kind_names())
def test_each_example_shows_both_blocks(kind):
    shown = re.search(r"(?m)^# document:\n(# (  |labels:).*\n)+", command("init", kind)[1])[0]
    given = yaml.load(re.sub(r"(?m)^# ", "", shown), yaml.BaseLoader)
    assert set(DOCUMENT.form.read("", given["document"])) == set(DOCUMENT.form.keys)
    assert {"arms", "endpoint"} <= set(LABELS.form.read("", given["labels"]))
