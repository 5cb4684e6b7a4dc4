"""A trial's data mean the same however they were saved, and a doubtful value is named."""

import datetime
import hashlib
import inspect
import io
import re
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import rctbayes as rb
from rctbayes.data.columns import as_arms, as_events, as_numbers, find_column

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = """\
id,arm,healed,depth
1,None,yes,2.696
2,Détartrage,no,3
3,None,,2.5
4,Détartrage,yes,
5,None,no,-0.125
"""
MEANING = [[0, 1, 0, 1, 0], [1, 0, np.nan, 1, 0], [2.696, 3, 2.5, np.nan, -0.125]]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
CELLS = [line.split(",") for line in CLEAN.splitlines()]


def read(tmp_path, contents, **options):
    path = tmp_path / "trial.csv"
    path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
    return rb.read_trial(path, **options)


def meaning(data, control="None"):
    return [
        as_arms(find_column(data, "arm", "arm"), control, 2)[0],
        as_events(find_column(data, "outcome", "healed"), "yes"),
        as_numbers(find_column(data, "covariate", "depth")),
    ]


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def rewritten(raw, pattern, replacement):
    """A workbook with its sheets' XML changed, as another program might have written it."""
    source, file = zipfile.ZipFile(io.BytesIO(raw)), io.BytesIO()
    with zipfile.ZipFile(file, "w") as target:
        for name in source.namelist():
            target.writestr(name, re.sub(pattern, replacement, source.read(name)))
    return file.getvalue()


SAME_TABLE = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    **{repr(end): CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n")},
    **{f"missing {word}": CLEAN.replace(",,", f",{word},") for word in ("NA", "n/a", ".", " ")},
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "decimal commas and tabs": EUROPEAN.replace(";", "\t"),
    "quoted decimal commas": re.sub(r"(-?\d)\.(\d+)", r'"\1,\2"', CLEAN),
    "delimiter line": "sep=;\n" + EUROPEAN,
    "title": "Trial A, second look\nExported: 1 May\n\n" + CLEAN,
    "title with quotes": '"Trial A" export\n' + CLEAN,
    "padded title": "Trial A;;;\n;;;\n" + EUROPEAN,
    "empty rows": CLEAN.replace("\n3", "\n,,,\n\n3") + ",,,\n",
    "empty columns": "".join(f",{line.replace(',', ',,', 1)},,\n" for line in CLEAN.split()),
    "trailing delimiters": CLEAN.replace("\n", ",\n").replace(",\n", "\n", 1),
    "spaces": CLEAN.replace(",", " ,\xa0"),
    "spaced quotes": "\n".join(" , ".join(f'"{cell}"' for cell in row) for row in CELLS),
    "workbook of text": workbook(Notes=[["Locked"]], Data=[["Trial A"], [], *CELLS]),
    "workbook of the wrong size": rewritten(workbook(Data=CELLS), rb'"A1:D6"', b'"A1:B2"'),
    "parquet of text": pd.DataFrame(CELLS[1:], columns=CELLS[0]).to_parquet(),
}


@pytest.mark.parametrize("name", SAME_TABLE)
def test_the_same_table(tmp_path, name):
    data = read(tmp_path, SAME_TABLE[name])
    pd.testing.assert_frame_equal(data, read(tmp_path, CLEAN))
    assert_array_equal(meaning(data), MEANING)


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.upper(),
        CLEAN.replace("1,None,yes", "1,NONE,Yes").replace("2,Dé", "2,de\u0301"),
        CLEAN.replace("yes", "TRUE").replace("no", "FALSE"),
        CLEAN.replace("yes", "1").replace("no", "0"),
        CLEAN.replace("yes", "1.0").replace("no", "0.0"),
        EUROPEAN.replace("yes", "1,0").replace("no", "0,0"),
        CLEAN.replace("id", ""),
        CLEAN.replace("-0.125", "−1.25E-1"),
    ],
)
def test_the_same_meaning(tmp_path, text):
    assert_array_equal(meaning(read(tmp_path, text)), MEANING)
    by_pandas = pd.read_csv(io.StringIO(text), sep=None, engine="python", keep_default_na=False)
    assert_array_equal(meaning(by_pandas), MEANING)


def test_typed_cells(tmp_path):
    typed = pd.DataFrame(
        {
            "arm": pd.Categorical(["None", "B ", "None", "b", "None"]),
            "healed": pd.array([True, False, None, True, False]),
            "depth": MEANING[2],
            "seen": datetime.datetime(2024, 5, 1),
        },
        index=[5, 3, 9, 1, 2],
    )
    typed.to_excel(excel := io.BytesIO(), index=False, startrow=2, startcol=1)
    for decimal in (None, ","):
        for raw in (typed.to_parquet(), excel.getvalue()):
            data = read(tmp_path, raw, decimal=decimal)
            assert list(data) == list(typed)
            assert data.attrs["sha256"] == hashlib.sha256(raw).hexdigest()
            assert_array_equal(meaning(data), MEANING)
    assert_array_equal(meaning(typed), MEANING)


@pytest.mark.parametrize(
    ("page", "label"), [("cp1252", "Placébo"), ("cp1250", "Ślepa próba"), ("cp1251", "Плацебо")]
)
def test_windows_code_pages(tmp_path, page, label):
    raw = CLEAN.replace("é", "e").replace("None", label).encode(page)
    with pytest.warns(UserWarning, match="Windows-1252.*`encoding`"):
        assert_array_equal(meaning(read(tmp_path, raw), label), MEANING)
    assert read(tmp_path, raw, encoding=page)["arm"][0] == label


@pytest.mark.parametrize(
    ("text", "decimal", "expected"),
    [
        ("arm;y\nC;2,696\nT;3", None, [2.696, 3]),
        ("arm;y\nC;2.696\nT;3.000", None, [2.696, 3]),
        ("arm;y\nC;1.234,5\nT;2.000", None, [1234.5, 2000]),
        ("arm\ty\tx\nC\t2,696\t0,5\nT\t3\t1", None, [2.696, 3]),
        ('arm,y\nC,"1,234.5"\nT,"2,000"', None, [1234.5, 2000]),
        ('arm,y\nC,"1,234"\nT,987', ".", [1234, 987]),
        ("arm;y\nC;1.234\nT;987", ",", [1234, 987]),
        ("arm;y\nC;1.234\nT;987", None, "row 2: '1.234' could have"),
        ("arm;y;x\nC;1.234;0,5\nT;2.000;1", None, "row 2: '1.234' could have"),
        ('arm,y\nC,"1,234"\nT,987', None, "row 2: '1,234' could have"),
        ('arm,y\nC,2.5\nT,"2,696"', None, "row 3: '2,696' could have"),
        ("arm;y\nC;2,5\nC;3.5\nT;1,5", None, "row 3: '3.5' has another decimal mark"),
        ("arm;y\nC;2,696\nT;<5", None, "row 3: '<5' is not a number"),
        ("arm,y\nC,1e999\nT,inf", None, "row 2: '1e999' is not a number.*1 more row"),
    ],
)
def test_decimal_and_thousands_marks(tmp_path, text, decimal, expected):
    column = read(tmp_path, text, decimal=decimal)["y"]
    if isinstance(expected, str):
        with pytest.raises(ValueError, match=f"Column 'y', {expected}"):
            as_numbers(column)
    else:
        assert column.tolist() == expected


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("2.5", "<5", "Column 'depth', row 7: '<5' is not a number"),
        ("None,,", "None,maybe,", "Column 'healed', row 7: 'maybe' is a third label"),
        ("no", "lost", "Column 'healed', row 5: 'lost' is a third label"),
        ("3,None", "3,Other", "Column 'arm', row 7: 'Other' is an extra arm"),
        ("3,None", "3,NA", "Column 'arm', row 7: the value is missing"),
        ("None", "Placebo", "`control` is 'None' but column 'arm' holds 'Placebo', 'Détartrage'"),
        ("Détartrage", "none", "The design has 2 arms"),
        ("id", " ARM", "'arm' is duplicated, as columns 1 and 2"),
        ("depth", "dept", "did you mean 'dept'"),
        ("2.5", "2,5", "Row 7 has 5 cells but the header has 4"),
        ("4,Détartrage,yes,", "4,Détartrage,1,0,", "Row 8 has 5 cells"),
        ("3,None", '3,"None', "Row 7 opens a quotation mark"),
        ("-0.125", '"-0.125', "Row 9 opens a quotation mark"),
        (",", " ", "No table was found"),
    ],
)
def test_a_mistake_is_named_with_its_row_in_the_file(tmp_path, old, new, words):
    text = "Trial A\n\n" + CLEAN.replace("\n3", "\n\n3").replace(old, new)
    with pytest.raises(ValueError, match=re.escape(words)):
        meaning(read(tmp_path, text))


def test_row_numbers_survive_filtering_and_yield_to_a_new_index(tmp_path):
    data = read(tmp_path, CLEAN.replace("2.5", "<5")).iloc[:1:-1]
    with pytest.raises(ValueError, match="row 4: '<5'"):
        meaning(data)
    with pytest.raises(ValueError, match="the row with index 2: '<5'"):
        meaning(data.reset_index(drop=True))


def test_doubtful_rows_are_read_with_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="Row 5 has fewer cells"):
        assert_array_equal(meaning(read(tmp_path, CLEAN.replace("yes,\n", "yes\n"))), MEANING)
    with pytest.warns(UserWarning, match="Row 2 .* look like participants"):
        assert len(read(tmp_path, 'arm,y,note\nC,1,"\nT,2,"\nC,3,\n')) == 2
    with pytest.warns(UserWarning, match="no event was counted"):
        assert as_events(pd.Series(["0_no"]), "1_yes") == [0]
    assert as_events(pd.Series(["no"]), "yes") == [0]


def test_sheets_and_formulas(tmp_path):
    raw = workbook(Old=CELLS[:3], New=[*CELLS[:-1], [5, "None", "no", "=-1/8"]])
    with pytest.raises(ValueError, match="'Old', 'New' each hold a table"):
        read(tmp_path, raw)
    with pytest.raises(ValueError, match="row 6: '=-1/8' is not a number"):
        meaning(read(tmp_path, raw, sheet="new"))
    stored = rewritten(raw, rb"</f><v ?/>|</f><v></v>", b"</f><v>-0.125</v>")
    assert_array_equal(meaning(read(tmp_path, stored, sheet="New")), MEANING)


@pytest.mark.parametrize(
    ("contents", "options", "words"),
    [
        ("", {}, "No table"),
        ("arm,y\n,\n", {}, "no rows of data"),
        (b"\xd0\xcf\x11\xe0", {}, "xls workbook"),
        (SAME_TABLE["parquet of text"][:-9], {}, "damaged"),
        (CLEAN, {"sheet": "Data"}, "not a workbook"),
        (CLEAN, {"encoding": "ascii"}, "`encoding`"),
        (CLEAN, {"decimal": "comma"}, "`decimal`"),
    ],
    ids=range(7),
)
def test_a_file_that_cannot_be_read(tmp_path, contents, options, words):
    with pytest.raises(ValueError, match=words):
        read(tmp_path, contents, **options)
    with pytest.raises(FileNotFoundError, match=r"did you mean 'trial\.csv'"):
        rb.read_trial(tmp_path / "trail.csv")


@given(
    values=st.lists(st.none() | st.floats(allow_nan=False, allow_infinity=False), min_size=1),
    note=st.text('ab ,;"', max_size=4),
    style=st.sampled_from([(",", "."), (";", ","), ("\t", ".")]),
    quoting=st.sampled_from([0, 1]),
)
def test_what_pandas_writes_is_read_exactly(tmp_path_factory, values, note, style, quoting):
    frame = pd.DataFrame({"arm": "C", "y": np.array(values, dtype=float), "note": note})
    text = frame.to_csv(sep=style[0], decimal=style[1], quoting=quoting)
    assert_array_equal(as_numbers(read(tmp_path_factory.getbasetemp(), text)["y"]), frame["y"])


@given(st.lists(st.sampled_from([*'a1,;"\n\t .', "a,b\n", "NA"]), max_size=30))
def test_any_text_is_read_or_refused_in_one_line(tmp_path_factory, pieces):
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            assert len(read(tmp_path_factory.getbasetemp(), "".join(pieces))) > 0
    except ValueError as error:
        assert str(error).startswith("trial.csv: ") and "\n" not in str(error)


@pytest.mark.parametrize("name", ["tabs", "utf-16", "workbook of text", "parquet of text"])
def test_each_argument_changes_the_table_or_is_explained(tmp_path, name):
    changes = {"sheet": "Notes", "encoding": "cp1250", "decimal": ","}
    assert {"path", *changes} == set(inspect.signature(rb.read_trial).parameters)
    usual = read(tmp_path, SAME_TABLE[name])
    for argument, value in changes.items():
        try:
            assert not read(tmp_path, SAME_TABLE[name], **{argument: value}).equals(usual)
        except (ValueError, UserWarning) as told:
            assert f"`{argument}`" in str(told) or "No table" in str(told)
