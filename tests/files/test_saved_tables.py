"""Tables as people save them give the clean file's result, or a message that names the cause."""

import io
import unicodedata
import zipfile
from datetime import datetime

import pandas as pd
import pytest
from openpyxl import Workbook

from tepplat import InputError
from tepplat.files import limits
from tepplat.files.columns import Column
from tepplat.files.tables import read_table

COLUMNS = [
    Column("name", "text", "", required=True, unique=True),
    Column("rating_mva", "number", "", "MVA"),
    Column("share", "number", ""),
    Column("max_count", "integer", "", default=1),
]
CLEAN = "name,rating_mva,share,max_count\nSüd,1250.5,0.25,2\n007,1200,0.5,\n"
ROWS = [["name", "rating_mva", "share", "max_count"], ["Süd", 1250.5, 0.25, 2], ["007", 1200, 0.5, None]]
EXPECTED = [["Süd", 1250.5, 0.25, 2], ["007", 1200, 0.5, 1]]


def workbook(**sheets):
    book = Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


@pytest.fixture
def read(write):
    def read(content, name="things.csv"):
        warnings = []
        return read_table(write(name, content), COLUMNS, "things", warnings), warnings

    return read


SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "unmarked utf-16": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "separate accents": unicodedata.normalize("NFD", CLEAN),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "declared separator": "sep=|\n" + CLEAN.replace(",", "|"),
    "grouped with points": "name;rating_mva;share;max_count\nSüd;1.250,5;0,25;2\n007;1.200;0,5;\n",
    "grouped with commas": CLEAN.replace("1250.5", '"1,250.5"').replace("1200", '"1,200"'),
    "grouped with spaces": CLEAN.replace("1250.5", "1\u202f250.5").replace("1200", "1'200"),
    "percent and exponent": CLEAN.replace("0.25", "25%").replace("1200", "1.2E+03"),
    "header case and units": CLEAN.replace(
        "name,rating_mva,share,max_count", " NAME,Rating (MVA),Share,MaxCount"
    ),
    "titles": "Candidates, by name; 2030\n\n" + CLEAN,
    "empty rows and columns": CLEAN.replace("\n", ",,\n,,,,,\n\n"),
    "spaces and quotes": CLEAN.replace(",", " , ").replace("Süd ", '"Süd"'),
    "comment": CLEAN + "# to be checked\n",
    "index column": ",name,rating_mva,share,max_count\n0,Süd,1250.5,0.25,2\n1,007,1200,0.5,\n",
    "workbook": workbook(data=ROWS),
    "workbook with a title": workbook(data=[["Plan"], [], *([None, *row] for row in ROWS)]),
    "workbook with notes": workbook(notes=[["name", "what it is called"]], data=ROWS),
    "workbook with a named sheet": workbook(old=ROWS[:2], Things=ROWS),
}


@pytest.mark.parametrize("variant", SAME)
def test_a_variant_reads_as_the_clean_file(read, variant):
    table, warnings = read(SAME[variant])
    assert table.to_numpy().tolist() == EXPECTED
    assert warnings == []


REFUSED = {
    "could mean 1.2 or 1200": "name;rating_mva\na;1.200\n",
    "could mean 1.25 or 1250": 'name,rating_mva\na,"1,250"\n',
    "row 2: cell 3 is under no header": "name,rating_mva\na,12,5\n",
    "row 2, column 'rating_mva': '12 MW' is not a number": "name,rating_mva\na,12 MW\n",
    "'80%' is not a number": "name,rating_mva\na,80%\n",
    "'#N/A' is not a number": "name,rating_mva\na,#N/A\n",
    "'1_000' is not a number": "name,rating_mva\na,1_000\n",
    "1e999 is too large": "name,rating_mva\na,1e999\n",
    "1.5 is not a whole number": "name,max_count\na,1.5\n",
    "it mixes $ and €": "name,rating_mva\na,$5\nb,5 €\n",
    "row 3: this is a row of totals": "name,rating_mva\na,1\nTotal,1\n",
    "row 2: a quotation mark is never closed": 'name,rating_mva\n"a,1\nb,2\n',
    "this column appears twice": "name,Name\na,b\n",
    "there is no column 'name'": "rating_mva\n1\n",
    "the table is empty": "",
    "not a text file": b"\x89PNG\0\0\0\rIHDR" * 4,
    "line 2 is neither UTF-8 nor Western": "name\nЮжный\n".encode("cp1251"),
    "line 3 is neither UTF-8 nor Western": b"name\nS\xfcd\n" + "Köln\n".encode(),
    "could each be the things table": workbook(old=ROWS, new=ROWS),
    "the formula =1+1 has no saved value": workbook(data=[["name", "share"], ["a", "=1+1"]]),
    "this is a date": workbook(data=[["name"], [datetime(2030, 2, 6)]]),
    "not a readable .xlsx workbook": workbook(data=ROWS)[:300],
}


@pytest.mark.parametrize("cause", REFUSED)
def test_an_ambiguous_or_damaged_file_is_refused_with_its_cause(read, cause):
    with pytest.raises(InputError) as error:
        read(REFUSED[cause])
    assert "things.csv" in str(error.value)
    assert cause in str(error.value)


@pytest.mark.parametrize(
    "header", ["ratng_mva", "rating", "rating_mw", "rating_kva", "shrae", "count", "max_cnt"]
)
def test_a_near_miss_is_never_ignored(read, header):
    with pytest.raises(InputError, match=f"column '{header}': unknown column. Did you mean"):
        read(f"name,{header}\na,1\n")


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("name,owner\nSüd,us\n", "unknown columns were ignored: 'owner'"),
        (CLEAN.encode("cp1252"), "was read as Windows-1252. If 'Süd' looks wrong"),
        ("Nord,1,2\nname,share\nSüd,1\n", "row 1 holds numbers but lies above the header"),
        ("name,share\nSüd\n", "row 2: it has fewer cells than the header"),
    ],
)
def test_what_is_guessed_or_left_out_is_warned_about(read, content, warning):
    table, warnings = read(content)
    assert table.name.iloc[0] == "Süd"
    assert len(warnings) == 1
    assert warning in warnings[0]


def test_rows_are_numbered_as_in_the_file(read):
    table, _ = read("Title\n\nname\na\n\nb\n")
    assert table.index.tolist() == [4, 6]


def test_a_formula_gives_its_saved_value(read):
    source = zipfile.ZipFile(io.BytesIO(workbook(data=[["name", "share"], ["a", "=1/4"]])))
    with zipfile.ZipFile(calculated := io.BytesIO(), "w") as archive:
        for name in source.namelist():
            archive.writestr(
                name,
                source.read(name)
                .replace(b"</f><v />", b"</f><v>0.25</v>")
                .replace(b"</f><v></v>", b"</f><v>0.25</v>"),
            )
    assert read(calculated.getvalue())[0].share.tolist() == [0.25]


def test_a_dataframe_is_read_like_a_file_and_left_alone():
    frame = pd.DataFrame(ROWS[1:], columns=["Name", "rating_mva", "share", "max_count"]).set_index("Name")
    before = frame.copy()
    assert read_table(frame, COLUMNS, "things", []).to_numpy().tolist() == EXPECTED
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize(
    ("limit", "content", "what"),
    [
        ("MAX_TABLE_BYTES", CLEAN, "bytes"),
        ("MAX_ROWS", CLEAN, "rows"),
        ("MAX_ROWS", workbook(data=ROWS), "rows"),
        ("MAX_COLUMNS", CLEAN, "columns"),
        ("MAX_CELLS", workbook(data=ROWS), "cells"),
        ("MAX_UNZIPPED_BYTES", workbook(data=ROWS), "bytes once unzipped"),
    ],
    ids=lambda value: value if isinstance(value, str) and value.isupper() else "",
)
def test_a_table_over_a_limit_is_refused(read, monkeypatch, limit, content, what):
    monkeypatch.setattr(limits, limit, 1)
    with pytest.raises(InputError, match=f"too many {what}: .* over the limit of 1"):
        read(content)
