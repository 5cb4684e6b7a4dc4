"""Study files as people really save and type them."""

import codecs
from pathlib import Path

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from reports import command

from rctbayes.reports.notes import plain_note
from rctbayes.studies.keys import (
    FLAG,
    INTEGER,
    NUMBER,
    NUMBER_OR_LIST,
    TEXT,
    Key,
    MapOf,
    Section,
    Tagged,
)
from rctbayes.studies.reader import MAX_BYTES, MAX_DEPTH, parse, read_yaml
from rctbayes.studies.study import to_yaml

DESIGN = {
    "adaptive": Key(FLAG, ""),
    "looks": Key(MapOf(INTEGER, NUMBER_OR_LIST), ""),
    "spending": Key(Tagged("family", {"obf": {}, "hsd": {"gamma": Key(NUMBER, "")}}), ""),
}
FORM = Section(
    {
        "title": Key(TEXT, ""),
        "alpha": Key(NUMBER_OR_LIST, ""),
        "n_sims": Key(INTEGER, ""),
        "design": Key(Section(DESIGN), ""),
    }
)
CLEAN = "title: Étude – 5 µg\nalpha: [0.001, 0.5]\nn_sims: 20000\ndesign:\n  adaptive: true\n"
MEANING = yaml.safe_load(CLEAN)


def read(text):
    return FORM.read("", parse(text))


def read_bytes(tmp_path, raw):
    (tmp_path / "a.yaml").write_bytes(raw)
    return FORM.read("", read_yaml(tmp_path / "a.yaml"))


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (b"", "utf-8-sig"),
        (b"", "utf-16-le"),
        (b"", "utf-16-be"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "utf-32"),
    ],
)
def test_encodings_and_line_ends(tmp_path, mark, encoding, line_end):
    assert read_bytes(tmp_path, mark + CLEAN.replace("\n", line_end).encode(encoding)) == MEANING


def test_a_windows_code_page_is_read_with_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert read_bytes(tmp_path, CLEAN.encode("cp1252")) == MEANING


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("0.001", "1e-3"),
        ("0.001", "1E-3"),
        ("0.001", "'0.001'"),
        ("0.5", "+.5"),
        (", 0.5", ",0.5"),
        ("20000", "20_000"),
        ("20000", '" 20000 "'),
        ("20000", "2e4"),
        ("20000", "020000"),
        ("20000", "20000.0  # trials"),
        ("n_sims", "N_Sims"),
        ("n_sims", "n-sims "),
        ("true", "YES"),
        ("  adaptive: ", "\xa0\xa0Adaptive:\xa0"),
        ("title", "---\ntitle"),
        ("true\n", "true\n  looks:\n---\n"),
        ("  adaptive: true", "  <<: {adaptive: no}\n  adaptive: true"),
    ],
)
def test_other_spellings_mean_the_same(old, new):
    assert read(CLEAN.replace(old, new)) == MEANING


@pytest.mark.parametrize(
    "label", ["yes", "No", "007", "1.10", "1e3", "12:30", "2026-01-02", "None", "0x1F", "1_0", "="]
)
def test_a_label_is_kept_as_typed(label):
    assert read(f"title: {label}") == {"title": label}
    assert read(to_yaml({"title": label})) == {"title": label}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("alpha: 1\nalpha: 2", "Line 2: the key 'alpha' is already on line 1"),
        ("alpha: 1\nALPHA: 2", "Line 2: the key 'alpha' is given twice"),
        ("design: {looks: {100: 1, 1e2: 2}}", "the key 100 is given twice"),
        ("design:\n  adaptiv: true", "Line 2: Unknown `design` key 'adaptiv'; did you mean"),
        ("design: {spending: {family: obf, gamma: 1}}", "key 'gamma'"),
        ("design: {spending: {gamma: 1}}", "`family` is missing"),
        ("design: {spending: hds}", "did you mean 'hsd'"),
        ("design: {adaptive:true}", "space after its colon"),
        ("adaptive: true", "belongs under `design`"),
        ("design:\n\tadaptive: true", "Line 2: .* not tabs"),
        ("alpha: [1, 2\nn_sims: 3", "Line 1: .* closed"),
        ('title: "C:\\Users"', "single quotes"),
        ('title: "C:\\alpha"', "single quotes"),
        ("title: {a}", "put it in quotes"),
        ("title: *star", "in quotes"),
        ("alpha: 2.5%", "as a proportion"),
        ("alpha: 0,025", "decimals with a point"),
        ("alpha: [0,1, 0,2]", "0,1 could be one number or two"),
        ("alpha: 1/3", "must be a number"),
        ("alpha: .nan", "must be a number"),
        ("alpha: 1e999", "must be a number"),
        ("alpha: true", "must be a number"),
        ("alpha: []", "at least one value"),
        ("n_sims: 20,000", "thousands as 20000"),
        ("n_sims: 1.5", "Line 1: `n_sims` is '1.5' but must be a whole number"),
        ("n_sims: " + "9" * 5000, "whole number"),
        ("alpha: 1\n---\nalpha: 2", "second study"),
        ("? [a]\n: 1", "a key must be"),
        ("title: \0", "not plain text"),
        ("alpha: !!python/object/apply:math.sqrt [4]", "no tags"),
        ("alpha: &a [*a]", "refers to nothing"),
    ],
    ids=lambda value: value[:30],
)
def test_a_mistake_is_named(text, words):
    with pytest.raises(ValueError, match=words):
        read(text)


def test_limits(tmp_path):
    assert parse("[" * MAX_DEPTH + "]" * MAX_DEPTH)
    chain = "a0: &a0 [1]\n" + "".join(f"a{i}: &a{i} [*a{i - 1}]\n" for i in range(1, 40))
    for deep in ("[" * (MAX_DEPTH + 1) + "]" * (MAX_DEPTH + 1), "[" * 500_000, chain):
        with pytest.raises(ValueError, match="nested more than"):
            parse(deep)
    merges = "a0: &a0 {x: 1}\n" + "".join(
        f"a{i}: &a{i} {{<<: [{', '.join([f'*a{i - 1}'] * 10)}]}}\n" for i in range(1, 9)
    )
    for wide in (merges, f"a: &a {'x' * 100_000}\nb: [{'*a, ' * 20}]"):
        with pytest.raises(ValueError, match="counting what aliases repeat"):
            parse(wide)
    with pytest.raises(ValueError, match="at most 1,000,000 bytes"):
        read_bytes(tmp_path, b"#" * (MAX_BYTES + 1))


numbers = st.integers(-(10**30), 10**30) | st.floats(allow_nan=False, allow_infinity=False)
titles = st.text(st.characters(exclude_categories=["Cc", "Cs"])).map(str.strip)


@settings(max_examples=200)
@given(title=titles, alpha=numbers | st.lists(numbers, min_size=1))
def test_what_is_written_is_read_back_here_and_by_papermill(title, alpha):
    values = {"title": title, "alpha": alpha}
    assert read(to_yaml(values)) == values
    assert FORM.read("", yaml.safe_load(to_yaml(values))) == values


@settings(max_examples=300)
@given(st.lists(st.sampled_from([*"[]{}:,-?&*!|>'\"#%\n\t 1a", "alpha", "design: ", "<<: "])))
def test_any_text_is_read_or_refused_in_one_line(pieces):
    try:
        assert isinstance(read("".join(pieces)), dict)
    except ValueError as error:
        assert "\n" not in str(error)


def test_the_checked_copy_keeps_a_leading_zero_from_papermill(tmp_path):
    (path := tmp_path / "trial.yaml").write_text(
        "study: bayes\nmodel: binary_2arms\ndesign: {target_params: risk_diff}\n"
        "condition_values: {n_total: [060]}\nstatic_values: {p_control: 0.3, p_treat: 0.6}"
    )
    status, checked, _ = command("report", path, "--check")
    assert status == 0 and yaml.safe_load(checked)["condition_values"]["n_total"] == [60]


def test_a_note_names_no_folder():
    traceback = f'Traceback (most recent call last):\n  File "{Path.home()}/a b/f.py", line 1\n'
    assert plain_note(f"It failed 3/4 times:\n{traceback}KeyError: 1") == (
        "It failed 3/4 times: KeyError: 1"
    )
    assert plain_note(r"See C:\Users\me\f.py and (/a/b/g.py).") == "See f.py and (g.py)."
