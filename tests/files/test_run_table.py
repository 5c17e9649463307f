"""Run tables as people save them: each gives the clean table, or a message that names the cell."""

import io
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from jaxdesign import InputError
from jaxdesign.tables.run_table import read_runs

NAMES = ("temp", "dose")
RUNS = [[110.0, 1250.5], [145.5, -0.25], [180.0, 2000.0]]
CLEAN = "temp,dose\n110,1250.5\n145.5,-0.25\n180,2000\n"
NOTED = "temp (°C),dose,by\n110,1250.5,Zoë\n145.5,-0.25,José\n180,2000,Müller\n"


@pytest.fixture
def read(tmp_path):
    def reader(content, names=NAMES, **options):
        path = tmp_path / "runs.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_runs(path, names, **options)

    return reader


def workbook(**sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


SAME = {
    "clean": CLEAN,
    **{code: NOTED.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "Cyrillic code page": NOTED.replace("Zoë", "Иванова").encode("cp1251", "ignore"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned with spaces": CLEAN.replace(",", "    "),
    "bars": CLEAN.replace(",", " | "),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "declared delimiter": "sep=;\n" + CLEAN.replace(",", ";"),
    "quoted decimal commas": 'temp,dose\n110,"1250,5"\n"145,5","-0,25"\n180,2000\n',
    "thousands by commas": 'temp,dose\n110,"1,250.5"\n145.5,-0.25\n180,"2,000"\n',
    "thousands by points": "temp;dose\n110;1.250,5\n145,5;-0,25\n180;2.000\n",
    "thousands by spaces": "temp;dose\n110;1\u202f250,5\n145,5;-0,25\n180;2 000\n",
    "pasted minus": CLEAN.replace("-", "−"),
    "negative in brackets": CLEAN.replace("-0.25", "(0.25)"),
    "trailing minus": CLEAN.replace("-0.25", "0.25-"),
    "exponents": CLEAN.replace("2000", "2.0E+03"),
    "numbers kept as text": CLEAN.replace("110", "'110").replace("180", '="180"'),
    "title": "Trial 7: temp, dose\nMarch\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,\n"),
    "comments": "# plan\n" + CLEAN.replace("145.5", "# day two\n145.5"),
    "row of units": CLEAN.replace("dose\n", "dose\n°C,mg\n"),
    "closing note": CLEAN + "Exported on Monday\n",
    "total": "id,temp,dose\n1,110,1250.5\n2,145.5,-0.25\n3,180,2000\nTotal,435.5,3250.25\n",
    "repeated header": CLEAN.replace("180", "temp,dose\n180"),
    "other order and extra columns": "y,dose,,temp\n,1250.5,,110\n3,-0.25,,145.5\n,2000,a,180,\n",
    "case and spacing": CLEAN.replace("temp,dose", " TEMP , Do se [mg] "),
    "no header": CLEAN.removeprefix("temp,dose\n"),
    "workbook": workbook(
        notes=[["read me"]], plan=[["Trial"], [], [None, *NAMES]] + [[None, *r] for r in RUNS]
    ),
    "workbook with numbers as text": workbook(plan=[NAMES, [110, "1250,5"], *RUNS[1:]]),
}


@pytest.mark.parametrize("kind", SAME)
def test_an_ordinary_variant_gives_the_clean_table(read, kind):
    table = read(SAME[kind])
    assert table.points.tolist() == RUNS
    assert table.weights is None


REFUSED = {
    "empty cell": (CLEAN.replace("-0.25", ""), "Row 3, column 'dose' is empty"),
    "text": (CLEAN.replace("110", "about 110"), "Row 2, column 'temp' holds 'about 110'"),
    "not a number": (CLEAN.replace("180", "NaN"), "Row 4, column 'temp'"),
    "spreadsheet error": (CLEAN.replace("145.5", "#DIV/0!"), "Row 3, column 'temp'"),
    "per cent": (CLEAN.replace("2000", "20%"), "Row 4, column 'dose'"),
    "thousands or decimals": ("temp;dose\n110;1,250\n", "Row 2, column 'dose'.*1.25 or 1250"),
    "unquoted decimal commas": ("temp,dose\n110,5,12\n", "Row 2 has a number beyond column 2"),
    "open quote": ('temp,dose,by\n1,2,"Al\n3,4,Bo\n', "Row 2 has a quotation mark"),
    "missing column": ("temp,doze\n1,2\n", "No column is headed dose: row 1"),
    "column twice": ("temp,dose,dose\n1,2,3\n", "column 2 .* and column 3"),
    "empty file": ("", "is empty"),
    "measured weight": ("temp,dose,weight\n1,2,71.5\n", "sums to 71.5.*rename"),
    "fractional count": ("temp,dose,count\n1,2,1.5\n", "Row 2, column 'count' holds 1.5"),
    "two sheets": (workbook(a=[NAMES, RUNS[0]], b=[NAMES, RUNS[1]]), "sheets 'a' and 'b'"),
    "damaged workbook": (workbook(a=[NAMES])[:200], "is damaged"),
    "old workbook": (b"\xd0\xcf\x11\xe0" + bytes(60), "Save it as plain .xlsx"),
}


@pytest.mark.parametrize("kind", REFUSED)
def test_a_doubtful_table_is_refused_by_place(read, kind):
    content, message = REFUSED[kind]
    with pytest.raises(InputError, match=message):
        read(content)


def test_rows_are_numbered_as_a_spreadsheet_shows_them(read):
    assert read("Trial\n\ntemp,dose\n1,2\n\n3,4\n").rows == (4, 6)


def test_names_that_differ_in_case_stay_apart(read):
    assert read("t (min),T (K)\n20,400\n", ("T", "t")).points.tolist() == [[400, 20]]
    with pytest.raises(InputError, match=r"column 1 .* and column 2"):
        read("T,T\n20,400\n", ("T", "t"))


def test_one_column_may_have_decimal_commas(read):
    assert read("x\n0,5\n1\n", ("x",)).points.tolist() == [[0.5], [1]]


def test_three_decimals_are_no_thousands_in_a_plain_file(read):
    assert read("temp,dose\n1.250,2\n").points.tolist() == [[1.25, 2]]


def test_weights_and_counts(read):
    assert read("temp,dose,Weight\n1,2,0.25\n3,4,0.75\n").weights.tolist() == [0.25, 0.75]
    assert read("Count,temp,dose\n3,1,2\n").weights.tolist() == [3]
    assert read("temp,dose,weight\n1,2,71.5\n", weighted=False).weights is None
    assert read("weight,dose\n71.5,2\n", ("weight", "dose")).weights is None


FRAME = pd.DataFrame(RUNS, columns=NAMES)
IN_MEMORY = {
    "list": RUNS,
    "array": np.array(RUNS),
    "frame": FRAME.assign(note="a")[["note", "dose", "temp"]].rename(columns=str.upper),
    "frame with a variable as its index": FRAME.set_index("temp"),
    "frame without names": pd.DataFrame(RUNS),
    "frame with an empty row": FRAME.reindex([0, 9, 1, 2]),
    "dict of columns": FRAME.to_dict("list"),
    "list of dicts": FRAME.to_dict("records"),
    "record array": FRAME.to_records(),
}


@pytest.mark.parametrize("kind", IN_MEMORY)
def test_tables_in_memory(kind):
    assert read_runs(IN_MEMORY[kind], NAMES).points.tolist() == RUNS


def test_gaps_in_memory_are_named():
    with pytest.raises(InputError, match="Row 2, column 'dose' is empty"):
        read_runs(FRAME.replace(-0.25, np.nan), NAMES)
    with pytest.raises(InputError, match="Row 1 of the runs has dose = nan"):
        read_runs([[1, np.nan]], NAMES)


GRADES = ("A", "A-", "low fat", "average", "=1+1", "NA", "007", "1.5")


def read_grades(read, cells, labels=GRADES):
    text = "grade;dose\n" + "".join(f"{cell};1\n" for cell in cells)
    return read(text, ("grade", "dose"), labels={0: labels}).points[:, 0].tolist()


def test_labels_are_read_in_any_case_and_spacing(read):
    assert read_grades(read, GRADES) == list(range(8))
    retyped = ["a", "a −", "Low-Fat", "AVERAGE", "'=1+1", "na", "7", "1,50"]
    assert read_grades(read, retyped) == list(range(8))
    assert read_grades(read, ["aa", "AA", "A a"], ("AA", "Aa", "aa")) == [2, 0, 1]


def test_a_wrong_label_is_named_with_its_place_and_the_nearest(read):
    with pytest.raises(InputError, match=r"Row 3, column 'grade' holds 'lo fat'.*mean 'low fat'"):
        read_grades(read, ["A", "lo fat"])
    with pytest.raises(InputError, match="'aA', which may mean 'AA' or 'aa'"):
        read_grades(read, ["aA"], ("AA", "aa"))
    with pytest.raises(InputError, match="Row 2, column 'g' holds 'X'"):
        read("g\nX\nA\n", ("g",), labels={0: ("A", "B")})


def test_labels_that_spell_the_variables_are_no_header(read):
    labels = {0: ("A", "B"), 1: ("A", "B")}
    for text in ("a,b\nB,B\nA,B\nB,A\n", "B,B\nA,B\nB,A\n"):
        assert read(text, ("a", "b"), labels=labels).points.tolist() == [[1, 1], [0, 1], [1, 0]]


def test_frames_hold_labels_and_arrays_indices():
    labels = {0: ("1", "0")}
    assert read_runs(pd.DataFrame({"s": [0, 1.0]}), ("s",), labels).points.tolist() == [[1], [0]]
    assert read_runs([0, 1], ("s",), labels).points.tolist() == [[0], [1]]
    with pytest.raises(InputError, match=r"Row 2 has s = 2\..*from 0 to 1"):
        read_runs([0, 2], ("s",), labels)


def test_a_long_table_keeps_its_row_numbers_and_skips_a_subtotal(read):
    lines = [f"{i},{i},1,2" for i in range(2000)]
    table = read("Trial\n\nid,temp,dose,count\n" + "\n".join(lines))
    assert (table.rows, table.weights.sum()) == (tuple(range(4, 2004)), 4000)
    lines[1500] = "Total,5,5,5"
    assert 1502 not in read("id,temp,dose,count\n" + "\n".join(lines)).rows


def with_stored_value(value, calculated):
    """A workbook whose formula has a stored value, as another program would have written it."""
    source = zipfile.ZipFile(io.BytesIO(workbook(plan=[NAMES, [1, 2], ["=A2+1", 3]])))
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name in source.namelist():
            content = re.sub(rb"</f><v ?(/>|></v>)", b"</f><v>%d</v>" % value, source.read(name))
            archive.writestr(
                name, content.replace(b'fullCalcOnLoad="1"', b"") if calculated else content
            )
    return buffer.getvalue()


def test_a_formula_is_read_by_its_value_or_refused_by_its_row(read):
    assert read(with_stored_value(2, calculated=True)).points.tolist() == [[1, 2], [2, 3]]
    by_script = workbook(plan=[NAMES, [1, 2], ["=A2+1", "=B2+1"]])
    for content in (by_script, with_stored_value(0, calculated=False)):
        with pytest.raises(InputError, match=r"Row 3, column 'temp' holds the formula '=A2\+1'"):
            read(content)


@pytest.mark.parametrize(
    ("names", "code_page"),
    [(("温度", "时间"), "gbk"), (("温度", "時間"), "cp932"), (("θ", "ω"), "cp1253")],
)
def test_the_names_of_the_variables_settle_the_code_page(read, names, code_page):
    assert read(f"{','.join(names)}\n1,2\n".encode(code_page), names).points.tolist() == [[1, 2]]
