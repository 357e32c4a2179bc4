import io
import zipfile
from datetime import timedelta

import openpyxl
import pandas as pd
import pytest
import xlwt
from formats.samples import laws

import skelchain as sc

ROWS = [["from", "a", "b"], ["a", 1, 3], ["b", 5, 0]]


def xlsx(rows, time_format=None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
        if time_format:
            book.active.cell(book.active.max_row, len(row)).number_format = time_format
    book.save(file := io.BytesIO())
    return file.getvalue()


def xls(rows):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for i, row in enumerate(rows):
        for j, value in enumerate(row):
            if value == "#DIV/0!":
                sheet.row(i).set_cell_error(j, value)
            else:
                sheet.write(i, j, xlwt.Formula(value[1:]) if str(value)[0] == "=" else value)
    book.save(file := io.BytesIO())
    return file.getvalue()


def edited(content, old, new):
    with zipfile.ZipFile(io.BytesIO(content)) as book:
        members = {name: book.read(name) for name in book.namelist()}
    assert any(old in data for data in members.values())
    with zipfile.ZipFile(file := io.BytesIO(), "w") as copy:
        for name, data in members.items():
            copy.writestr(name, data.replace(old, new))
    return file.getvalue()


def ods(rows):
    pd.DataFrame(rows).to_excel(file := io.BytesIO(), engine="odf", header=False, index=False)
    return file.getvalue()


def with_cell(value):
    return [ROWS[0], ["a", 1, value], ROWS[2]]


@pytest.mark.parametrize("write", [xlsx, xls, ods])
def test_each_kind_of_workbook(model, write):
    assert laws(model(write(ROWS))) == {("a",): {"a": 0.25, "b": 0.75}, ("b",): {"a": 1}}


@pytest.mark.parametrize("write", [xlsx, xls])
def test_an_error_is_no_zero(model, write):
    with pytest.raises(sc.SkelchainError, match="line 2: expected a number.*#DIV/0!"):
        model(write(with_cell("#DIV/0!")))


FORMULA = xlsx(with_cell("=4-B2"))
ODS_CELL = b'office:value-type="float" office:value="3"><text:p>3</text:p>'


@pytest.mark.parametrize(
    "write",
    [
        lambda: FORMULA,
        lambda: edited(FORMULA, b"<v />", b"<v>0</v>"),
        lambda: xls(with_cell("=4-B2")),
        lambda: edited(ods(ROWS), ODS_CELL, b'table:formula="of:=4-[.B2]">'),
    ],
)
def test_a_formula_that_was_never_calculated_is_refused(model, write):
    with pytest.raises(sc.SkelchainError, match="line 2: the formula .* has no stored value"):
        model(write())


def test_a_calculated_formula_has_its_value(model):
    assert model(edited(FORMULA, b"<v />", b"<v>3</v>")).law("a") == {"a": 0.25, "b": 0.75}
    recalculated = edited(edited(FORMULA, b"<v />", b"<v>0</v>"), b'fullCalcOnLoad="1"', b"")
    assert model(recalculated).law("a") == {"a": 1}


@pytest.mark.parametrize("time_format", ["h:mm", "[h]:mm:ss"])
def test_times_past_24_hours(sequences, time_format):
    hours = {"d": 49, "c": 24, "b": 23, "a": 1}
    rows = [[1, name, timedelta(hours=n) / timedelta(days=1)] for name, n in hours.items()]
    assert sequences(xlsx([["case", "activity", "time"], *rows], time_format)) == ["a b c d"]


def test_a_stray_cell_far_away_is_refused_before_the_sheet_is_held(model):
    book = openpyxl.Workbook()
    book.active["A1"] = 1
    book.active["XFD100000"] = 1
    book.save(file := io.BytesIO())
    with pytest.raises(sc.LimitError, match="stray cells"):
        model(file.getvalue())
