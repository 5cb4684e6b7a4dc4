"""Files as sponsors and data centres keep them. All those in `files/` are made up."""

import io
import re
import zipfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import rctbayes as rb
from rctbayes.bayes.monitoring.data import Roles, observe_builtin
from rctbayes.data.cells import Cells
from rctbayes.data.layout import find_header
from rctbayes.studies.study import study_from_text

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

FILES = Path(__file__).parent / "files"
MEAN, RISK, COUNT = map(rb.build_model, ["ancova_cont_2arms", "binary_2arms", "count_2arms"])
STORED = sorted(path.name for path in FILES.glob("labelled*"))
WEEK_24 = {"arm": "TRTP", "outcome": "AVAL", "where": {"PARAMCD": "SYSBP", "AVISIT": "Week 24"}}


@cache
def table(name):
    return rb.read_trial(FILES / name)


def observe(data, model=MEAN, **roles):
    data = table(data) if isinstance(data, str) else data
    return observe_builtin(model, data, Roles(**{"control": "placebo"} | roles))


def analyze(data, model=MEAN, **roles):
    return rb.analyze(rb.build_design(model), data, n_total=24, look=1, control="placebo", **roles)


def text(name):
    return (FILES / name).read_text()


@pytest.fixture
def saved(tmp_path):
    def read(contents, name="trial.csv", **options):
        (tmp_path / name).write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return rb.read_trial(tmp_path / name, **options)

    return read


@pytest.mark.parametrize(
    ("name", "roles", "n", "means"),
    [
        ("missing_codes.csv", {"missing": [999, -99]}, [10, 11], [47.40, 57.18]),
        ("missing_codes.csv", {"missing": {"outcome": ["999", "-99.0"]}}, [10, 11], [47.40, 57.18]),
        ("long.csv", WEEK_24 | {"id": "USUBJID"}, [12, 12], [137.53, 128.39]),
        ("repeated_names.csv", {}, [12, 12], [20.81, 21.70]),
        ("units_row.csv", {"outcome": "sbp"}, [12, 12], [139.08, 136]),
        ("units_row_blank.csv", {"outcome": "sbp"}, [12, 12], [139.08, 136]),
        ("numeric_headings.csv", {"outcome": "12"}, [12, 12], [30.67, 26.33]),
        ("numeric_headings_nd.csv", {"outcome": 12}, [12, 12], [30.67, 26.33]),
        ("merged_above.xlsx", {"outcome": "12"}, [12, 12], [25.97, 21.27]),
        ("merged_heading.xlsx", {"outcome": "week12"}, [12, 12], [25.97, 21.27]),
        *(
            (f"r_table_{r}.txt", {}, [11, 12], [8.973, 10.808])
            for r in ("tab", "space", "empty_last")
        ),
        *((name, {"outcome": "score"}, [12, 11], [10.308, 11.255]) for name in STORED),
    ],
)
def test_means(name, roles, n, means):
    seen = observe(name, **roles)
    assert seen.arms["n"].tolist() == n and seen.enrolled == 24 and not seen.slips
    assert_allclose(seen.arms["mean"], means, atol=0.0051)  # the references are rounded


@pytest.mark.parametrize(
    ("name", "roles", "events", "n"),
    [
        ("flag.csv", {"arm": "TRT01P", "outcome": "DTHFL"}, [7, 4], [12, 12]),
        ("flag.csv", {"arm": "TRT01P", "outcome": "DTHFL", "event": "Y"}, [7, 4], [12, 12]),
        ("flag.csv", {"arm": "TRT01P", "outcome": "DTHFL", "event": "N"}, [5, 8], [12, 12]),
        ("flag.csv", {"arm": "TRT01P", "outcome": "DTHFL", "blank": "missing"}, [7, 4], [7, 4]),
        ("arm_na.csv", {}, [8, 2], [12, 12]),
        ("arm_na.csv", {"treatments": "NA"}, [8, 2], [12, 12]),
        ("arm_na.csv", {"control": "NA"}, [2, 8], [12, 12]),
        *((name, {"outcome": "event"}, [8, 4], [11, 12]) for name in STORED),
        ("labelled.sav", {"outcome": "event", "control": 2}, [4, 8], [12, 11]),
    ],
)
def test_risks(name, roles, events, n):
    seen = observe(name, RISK, **roles)
    assert seen.arms[["events", "n"]].T.values.tolist() == [events, n] and not seen.slips


@pytest.mark.parametrize("name", ["plain", "list", "semicolon", "point"])
def test_thousands_are_not_settled_by_another_column(name):
    path = FILES / f"thousands_{name}.csv"
    with pytest.raises(ValueError, match=r"'birthweight_g', row 3: '3.550'.*`decimal`"):
        observe(path.name, outcome="birthweight_g")
    data = rb.read_trial(path, decimal="," if name == "point" else ".")
    assert_allclose(
        observe(data, outcome="birthweight_g").arms["mean"], [2238.33, 3349.17], atol=0.01
    )


@pytest.mark.parametrize("name", ["list", "semicolon", "point"])
def test_a_guessed_mark_is_doubted_only_where_it_is_used(saved, name):
    data = saved(re.sub(r"(?<=[a-z][,;])\d{3}(?=[,;\n])", "", text(f"thousands_{name}.csv")))
    (doubt,) = observe(data.assign(y=range(24)), outcome="birthweight_g").slips
    assert re.search(r"'birthweight_g'.*'3.550'.*`decimal`", doubt)
    assert not observe(data.assign(y=range(24)), outcome="y").slips


def test_codes_for_missing_are_named():
    with pytest.warns(UserWarning, match=r"-99 \(1 row\) and 999 \(2 rows\).*missing=\[-99, 999\]"):
        assert "missing=" in analyze(rb.read_trial(FILES / "missing_codes.csv")).cautions[0]
    assert "-99" in observe("missing_codes.csv", missing=999).slips[0]
    assert not observe("missing_codes.csv", missing=[]).slips
    assert observe("numeric_headings_nd.csv", outcome=4, missing="nd").n_pending == 1


def test_ordinary_values_are_not_taken_for_codes():
    rng = np.random.default_rng(1)
    for _ in range(100):
        draws = [
            rng.normal(90, 10, 40),
            rng.normal(0, 6, 40),
            rng.poisson(5, 40),
            rng.normal(900, 90, 40),
        ]
        frame = pd.DataFrame(np.round(draws).T)
        cells = Cells(frame)
        for _, column in frame.items():
            cells.numbers(column)
        assert not cells.slips


def test_formulas_that_were_never_calculated(saved):
    with pytest.raises(ValueError, match=r"'change', row 14.*recalculate it and save it"):
        observe("formulas.xlsx", outcome="change")
    assert not observe("formulas.xlsx", outcome="after").slips
    source, file = zipfile.ZipFile(FILES / "formulas.xlsx"), io.BytesIO()
    with source, zipfile.ZipFile(file, "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(b' fullCalcOnLoad="1"', b""))
    assert (
        "'change' gives 0; recalculate"
        in observe(saved(file.getvalue()), outcome="change").slips[0]
    )


@pytest.mark.parametrize(
    ("cells", "options", "expected", "slip"),
    [
        ("Y,,NA", {}, [1, 0, np.nan], 'blank="missing"'),
        ("Y,,N", {}, [1, np.nan, 0], None),
        ("yes,,yes", {}, [1, np.nan, 1], 'blank="no"'),
        ("1,,NA", {"blank": "no"}, [1, 0, np.nan], None),
        ("Y,,U", {"blank": "no", "missing": "U"}, [1, 0, np.nan], None),
        ("no,,no", {}, [0, np.nan, 0], None),
    ],
)
def test_what_a_blank_counts_as(saved, cells, options, expected, slip):
    data = saved("arm,died\n" + "".join(f"A,{cell}\n" for cell in cells.split(",")))
    reader = Cells(data, **options)
    assert_allclose(reader.events(data["died"]), expected)
    assert slip in reader.slips[0] if slip else not reader.slips


def test_an_arm_called_na_is_told_from_a_gap(saved):
    gaps = text("arm_na.csv").replace("P001,placebo,no", "P001,placebo,NA")
    assert observe(saved(gaps), RISK).arms["n_missing"].tolist() == [1, 0]
    with pytest.raises(ValueError, match="row 5: the value is missing"):
        observe(saved(gaps.replace("P004,NA", "P004,")), RISK)


@pytest.mark.parametrize(
    ("name", "roles", "words"),
    [
        ("repeated_ids.csv", {}, "'USUBJID' repeats 'P019'.*row 20 and row 26.*copies"),
        ("repeated_ids.csv", {"id": "usubjid"}, "'USUBJID' repeats 'P019'"),
        ("long.csv", {"where": None}, "'USUBJID'.*'PARAMCD', 'AVISIT'.*`where`"),
        ("long.csv", {"where": {"PARAMCD": "SYSBP"}}, "'USUBJID'.*differ in 'AVISIT'.*`where`"),
        ("long.csv", {"where": {"AVISIT": "Week 26"}}, "'Baseline', 'Week 12', 'Week 24'"),
        ("long.csv", {"where": {"AVISIT": ["Week 12", "Wk 24"]}}, "asks for 'Wk 24'"),
        ("long.csv", {"where": {"USUBJID": "P001", "TRTP": "drug"}}, "holds only 'placebo'"),
        ("long.csv", {"where": {"VISIT": 24}}, "`where` is 'VISIT'.*'AVISIT'"),
        ("long.csv", {"where": "AVISIT == 24"}, "`where`.*be a dict"),
        ("long.csv", {"where": pd.Series([True])}, "(?s)`where`.*be a dict"),
        ("long.csv", {"missing": [[9]]}, "`missing`"),
        ("long.csv", {"blank": "no"}, "`blank`.*continuous"),
        ("repeated_names.csv", {"covariate": "comment"}, "duplicated, as columns 2 and 5"),
    ],
)
def test_refusals(name, roles, words):
    with pytest.raises(ValueError, match=words):
        observe(name, **(WEEK_24 if name == "long.csv" else {}) | roles)


def test_ids_that_repeat_between_sites():
    data = pd.DataFrame(
        {"site": [1, 2] * 6, "Patient no": np.arange(12) // 2, "outcome": range(12)}
    )
    data["arm"] = ["placebo", "drug", "drug"] * 4
    assert "'Patient no' repeats '0'" in observe(data).slips[0]
    assert not observe(data, id=["site", "patient no"]).slips
    with pytest.raises(ValueError, match=r"index 0: the value is missing.*needs an id"):
        observe(data.assign(code=[None, *range(11)]), id="code")


@pytest.mark.parametrize(
    "change",
    [
        lambda t: t,
        lambda t: t.replace("id,", "code,").replace("Total,", "Subtotal:,"),
        lambda t: t.replace("Total,placebo", ",Total placebo").replace("Total,drug", ",TOTAL"),
    ],
)
def test_totals_are_left_out_and_named(saved, change):
    seen = observe(saved(change(text("total_rows.csv"))), COUNT, outcome="falls")
    assert seen.arms[["events", "n"]].values.tolist() == [[27, 12], [25, 12]]
    assert re.search("(?i)row 14: '.*total", seen.slips[0]) and seen.n_read == 26


def test_a_total_with_no_label_is_doubted(saved):
    data = saved(text("total_rows.csv").replace("Total", "Yhteensä", 1).replace("Total", "P100"))
    assert "row 14: '27' equals the sum" in observe(data, COUNT, outcome="falls").slips[0]


def test_total_may_be_an_operation():
    data = pd.DataFrame({"hip": ["Total", "Partial"] * 6, "arm": ["placebo", "drug", "drug"] * 4})
    for ids in ({}, {"id": range(12)}):
        assert observe(data.assign(outcome=range(12), **ids)).enrolled == 12


def test_every_row_is_accounted_for(saved):
    rows = text("long.csv") + "P025,screen failure,SYSBP,Baseline,150\nP026,drug,SYSBP,Week 24,\n"
    a = analyze(saved(rows), **WEEK_24)
    counts = a.arms[["n_read", "n_left_out", "n_missing", "n"]]
    assert counts.values.tolist() == [[72, 60, 0, 12], [73, 60, 1, 12]] and a.n_read == 146
    printed = " ".join(repr(a).split())
    assert "drug 73 60 13 1 12" in printed and "Another arm, or none 1 1" in printed


def test_a_study_file_takes_the_same_arguments():
    start = "study: monitor\nmodel: ancova_cont_2arms\ndesign: {}\nn_total: 24\nlook: 1\n"
    start += f"data: '{FILES / 'long.csv'}'\n"
    keys = ["id: USUBJID", "where: {PARAMCD: SYSBP, AVISIT: Week 24}", "missing: [136.3]"]
    columns = "columns:\n  arm: TRTP\n  control: placebo\n  outcome: AVAL\n"
    expected = observe("long.csv", **WEEK_24, missing=[136.3]).arms
    for indent in ("", "  "):
        study = study_from_text(start + columns + "".join(f"{indent}{key}\n" for key in keys))
        pd.testing.assert_frame_equal(study.built.analysis.arms, expected)
    assert expected["n_missing"].sum() > 0 and "120 were left out" in study.built.missing_words


TITLES = [[], ["Pain trial"], ["Pain study,Site 2"], ["Trial A,second look,May", ""]]
NAMES = ["id,arm,0,4,12", "No,Drug given,Before,Week 4,Week 12", ",group,a,b,c"]
UNITS = [[], [",,mm,mm,mm"], ["", ",,mm,,"], ["code,text,(points),points,%"]]


@settings(deadline=None)
@given(
    *map(st.sampled_from, (TITLES, NAMES, UNITS)),
    st.integers(6, 30),
    st.randoms(use_true_random=True),
)
def test_the_header_is_found_and_no_participant_is_lost(title, names, units, n, random):
    def cell():
        return random.choice(["ND", "", "NA"]) if random.random() < 0.1 else random.randint(0, 99)

    prefix = random.choice(["", "P", "01-"])
    body = [
        f"{prefix}{i},{['placebo', 'drug'][i % 2]},{cell()},{cell()},{cell()}" for i in range(n)
    ]
    header = find_header([line.split(",") for line in [*title, names, *units, *body]])
    assert header.end == len(title) + 1 + len(units)
    assert header.names[1:] == names.split(",")[1:]


def test_groups_tell_repeated_headings_apart(saved):
    body = "".join(f"{i},{'AB'[i % 2]},1,2,3,4\n" for i in range(8))
    for top in ("id,arm,Pain,,Sleep,\n,,0,12,0,12\n", ",,Pain,,Sleep,\nid,arm,0,12,0,12\n"):
        assert list(saved(top + body)) == ["id", "arm", "Pain 0", "Pain 12", "Sleep 0", "Sleep 12"]


def test_row_names_are_told_from_other_long_rows(saved):
    rows = "".join(f"{i + 1},{'AB'[i % 2]},{i},\n" for i in range(12))
    assert saved("nr,arm,y\n" + rows)["arm"][0] == saved("arm,y,note\n" + rows)["arm"][0] == "A"
    with pytest.raises(ValueError, match="Row 2 has 4 cells"):
        saved("nr,drug,y\n" + rows.replace(",\n", ",5\n"))
    with pytest.warns(UserWarning, match="R's row names"):
        assert saved("drug,y,note\n" + rows)["drug"][0] == "A"


@pytest.mark.slow
@pytest.mark.parametrize("name", STORED)
def test_a_file_that_was_cut_short_is_refused_or_whole(saved, name):
    raw, whole = (FILES / name).read_bytes(), table(name)
    for size in [0, *range(len(raw) - 80, 0, -len(raw) // 6), len(raw) - 160]:
        try:
            assert saved(raw[:size], name).equals(whole), size
        except (ValueError, UserWarning) as error:
            assert "damaged or cut short" in str(error), size


def test_a_file_that_crashes_the_parser_is_refused(saved):
    with pytest.raises(ValueError, match="SPSS file is damaged"):
        saved((FILES / "crashing.sav").read_bytes())


def test_transport_files_keep_zero_and_old_code_pages(tmp_path, saved):
    frame = pd.DataFrame({"ARM": ["placXbo", "drug"], "DOSE": [0.0, 54.0]})
    pyreadstat.write_xport(frame, tmp_path / "a.xpt", file_format_version=5)
    raw = (tmp_path / "a.xpt").read_bytes().replace(b"placXbo", "placébo".encode("cp1252"))
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert saved(raw).values.tolist() == [["placébo", 0], ["drug", 54]]
    assert saved(raw, encoding="cp1250")["ARM"][0] == "placébo"
    with pytest.raises(ValueError, match="several data sets"):
        saved(raw + raw[240:], encoding="cp1250")


def test_a_labelled_scale_is_analysed_as_its_codes(tmp_path):
    frame = pd.DataFrame({"arm": [1, 2] * 4, "outcome": [1, 2, 3, 5, 1, 4, 8, 5]})
    labels = {"arm": {1: "placebo", 2: "drug"}, "outcome": {1: "none", 5: "severe", 8: "refused"}}
    pyreadstat.write_dta(frame, tmp_path / "a.dta", variable_value_labels=labels)
    data = rb.read_trial(tmp_path / "a.dta")
    for code in (8, "Refused"):
        seen = observe(data, missing=code, where={"arm": [1, "drug"]})
        assert_allclose(seen.arms["mean"], [5 / 3, 4])
    assert data["outcome"][0] == "none" and "'none' as 1 and 'severe' as 5" in seen.notes[-1]
