"""One small cohort, saved in many ways."""

import bz2
import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from binacox_torch.data.cohort.reading import read_cohort
from binacox_torch.data.formats import limits
from binacox_torch.errors import InputError

CLEAN = "id,time,event,dose,site\n007,1.5,1,1234.5,fémur\nb,2,0,,lung\nc,0,1,-1.125,lung\n"
TABS = CLEAN.replace(",", "\t")
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def zipped(text):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("cohort.csv", text)
    return buffer.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(content, **keys):
        path = tmp_path / "my côhort [1].csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_cohort(path=str(path), **keys)

    return read


def assert_clean(cohort):
    index = pd.Index(["007", "b", "c"], name="id")
    X = pd.DataFrame({"dose": [1234.5, np.nan, -1.125], "site": pd.Categorical(["fémur", "lung", "lung"])}, index)
    assert_frame_equal(cohort.X, X)
    assert_frame_equal(cohort.y, pd.DataFrame({"time": [1.5, 2, 0], "event": [True, False, True]}, index))


FORMS = {
    "clean": CLEAN,
    "tabs": TABS,
    "pipes": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",,", ",NA,").replace(",", " "),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1234", "1.234"),
    "thousands commas": TABS.replace("1234", "1,234"),
    "thousands spaces": GERMAN.replace("1234", "1\u202f234"),
    "sep line": "sep=;\n" + GERMAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": TABS.encode("utf-16"),
    "bare utf-16": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("é", "e\u0301"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
    "title": "Trial 7, final\nExported,2020,,,\n\n" + CLEAN,
    "comments": "#ID,Time,Event,Dose,Site\n#1,1,1,1,1\n" + CLEAN + "# the end, at last\n",
    "header as comment": "#" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,,,\n \n"),
    "stray spaces": CLEAN.replace(",", " , ").replace("time", "TIME\xa0"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "row names from R": TABS.removeprefix("id\t"),
    "row names from pandas": CLEAN.removeprefix("id"),
    "total and footnote": CLEAN + "Total,3.5,2,,\nDose is in mg\n",
    "samples in columns": "sample,007,b,c\ntime,1.5,2,0\nevent,1,0,1\ndose,1234.5,,-1.125\nsite,fémur,lung,lung\n",
} | {code: CLEAN.replace(",,", f",{code},") for code in ["NA", ".", "--", "'--", "[Not Available]", "#N/A", "-"]}


@pytest.mark.parametrize("form", FORMS)
def test_text_as_people_save_it(read, form):
    cohort = read(FORMS[form])
    cohort.X.index.name = cohort.y.index.name = "id"
    assert_clean(cohort)


def test_excel_and_parquet(tmp_path):
    frame = pd.read_csv(io.StringIO(CLEAN), dtype={"id": str}).set_index("id")
    frame.to_parquet(tmp_path / "c.parquet")
    assert_clean(read_cohort(path=tmp_path / "c.parquet"))
    with pd.ExcelWriter(tmp_path / "c.xlsx") as book:
        pd.DataFrame({"read me": ["first"]}).to_excel(book, sheet_name="Notes")
        frame.to_excel(book, sheet_name="2020", startrow=2, startcol=1)
    assert_clean(read_cohort(path=tmp_path / "c.xlsx"))
    assert_clean(read_cohort(path=tmp_path / "c.xlsx", sheet=2020, decimal="comma"))


def test_excel_doubts_are_refused(tmp_path):
    book = openpyxl.Workbook()
    for sheet in (book.active, book.create_sheet("Again")):
        sheet.append(["time", "event", "x"])
        sheet.append([1, 1, 2])
        sheet.append([1, 0, "#DIV/0!"])
    book.save(tmp_path / "c.xlsx")
    with pytest.raises(InputError, match=r"data\.sheet="):
        read_cohort(path=tmp_path / "c.xlsx")
    with pytest.raises(InputError, match="'#DIV/0!' in column 'x', row 3"):
        read_cohort(path=tmp_path / "c.xlsx", sheet="again")


def test_parquet_keeps_ordered_categories(tmp_path):
    grade = pd.Categorical(["high", "low", None], ["low", "high"], ordered=True)
    pd.DataFrame({"time": [1, 2, 3], "event": [True, False, True], "grade": grade}).to_parquet(tmp_path / "c")
    assert read_cohort(path=tmp_path / "c").X["grade"].array.equals(grade)


def test_floats_are_correctly_rounded(read):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(300, 400)) * 10.0 ** rng.integers(-20, 20, size=(300, 400))
    rows = [f"{i},{i % 2}," + ",".join(map(repr, row)) for i, row in enumerate(values.tolist())]
    cohort = read("\n".join(["time,event," + ",".join(f"g{j}" for j in range(400)), *rows]))
    assert np.array_equal(cohort.X.to_numpy(), values)


@pytest.mark.parametrize(("separator", "cell"), [(";", "1.234"), (";", "1,234"), ("\t", "1,234")])
def test_a_number_in_doubt_needs_the_decimal_key(read, separator, cell):
    text = "time event x\n1 1 {}\n2 0 7\n".replace(" ", separator).format(cell)
    with pytest.raises(InputError, match=r"line 2.*data\.decimal="):
        read(text)
    assert read(text, decimal="point").X["x"].tolist() == [1.234 if "." in cell else 1234, 7]
    assert read(text, decimal="comma").X["x"].tolist() == [1234 if "." in cell else 1.234, 7]


def test_other_code_pages_need_the_encoding_key(read):
    data = CLEAN.replace("fémur", "бедро").encode("cp1251")
    with pytest.raises(InputError, match=r"line 2.*data\.encoding="):
        read(data)
    assert read(data, encoding="cp1251").X["site"].iloc[0] == "бедро"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("time,event,x\n", "no rows"),
        (CLEAN.replace("1234.5", "1234,5"), "Line 2 .* has 6 cells"),
        (CLEAN[:-6], "Line 4 .* cut off"),
        (CLEAN.replace("fémur", '"fémur'), "quote .* on line 2"),
        (CLEAN.replace("-1.125", "-1.l25"), r"'-1.l25' in column 'dose', line 4 of .* \(c\)"),
        (CLEAN.replace("-1.125", "Inf"), "column 'dose', line 4 .* infinite"),
        (CLEAN.replace("dose", "time"), "different columns named 'time'"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "cut off"),
        (b"PAR1\0\0\0", "Parquet"),
        (b"\xd0\xcf\x11\xe0 cut", "Excel"),
        (b"\x89PNG\r\n\x1a\n\0\0", "not plain text"),
    ],
)
def test_damage_is_named(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("limit", "value", "message"), [("MAX_SIDE", 500, "limit of 500"), ("memory", lambda: 50_000, "GB of memory")]
)
def test_limits(read, monkeypatch, limit, value, message):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match=message):
        read(gzip.compress(b"time,event,x\n" + b"1,1,1\n" * 1000))


def test_wrong_paths(tmp_path):
    (tmp_path / "cohort.csv").touch()
    with pytest.raises(InputError, match=r"Did you mean 'cohort\.csv'"):
        read_cohort(path=tmp_path / "cohrt.csv")
    with pytest.raises(InputError, match="is a folder"):
        read_cohort(path=tmp_path)
