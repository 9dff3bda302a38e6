"""Networks in pandapower's Excel format, as saved and as edited in a spreadsheet."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd
import pytest
from openpyxl import load_workbook

from support.workbooks import save_workbook
from tepplat import InputError, Study
from tepplat.study.networks.columns import OPTIONAL_COLUMNS

pytestmark = pytest.mark.usefixtures("installed")


@pytest.fixture
def edited(five_buses, tmp_path):
    """The study of the saved net, after `edit` has had the workbook."""

    def edited(edit):
        path = save_workbook(five_buses, tmp_path / "net.xlsx")
        book = load_workbook(path)
        edit(book)
        book.save(path)
        return Study(path)

    return edited


def put(table, column, row, value):
    """An edit of one cell, in a new column if need be."""

    def edit(book):
        headers = [cell.value for cell in book[table][1]]
        number = 1 + (headers.index(column) if column in headers else len(headers))
        book[table].cell(1, number).value = column
        book[table].cell(row, number).value = value

    return edit


def assert_same_tables(read, net):
    for table in OPTIONAL_COLUMNS:
        if len(net[table]):
            ours, theirs = (
                frame.drop(columns="geo", errors="ignore").replace({None: np.nan, "": np.nan})
                for frame in (read[table], net[table])
            )
            pd.testing.assert_frame_equal(ours, theirs, check_dtype=False)
        assert len(read[table]) == len(net[table])


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("name", ["example_multivoltage", "case24_ieee_rts"])
def test_a_workbook_gives_the_same_net(name, tmp_path):
    net = getattr(pandapower.networks, name)()
    study = Study(save_workbook(net, tmp_path / "net.XLSX"))
    assert_same_tables(study.net, net)
    assert not study.warnings


@pytest.mark.parametrize("number", [int, np.float64])
def test_piecewise_costs_come_back(five_buses, tmp_path, number):
    net = copy.deepcopy(five_buses)
    pp.create_pwl_cost(net, 0, "ext_grid", [[0, number(50), 20.5], (50, np.inf, 30)])
    read = Study(save_workbook(net, tmp_path / "net.xlsx")).net
    assert read.pwl_cost.points[0] == [[0, 50, 20.5], [50, np.inf, 30]]


def capitals(book):
    for cell in book["load"][1][1:]:
        cell.value = f"{cell.value.upper()} "


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize(
    "edit",
    [
        capitals,
        lambda book: book["bus"].insert_rows(3),
        lambda book: book["bus"].insert_rows(1, 2),
        put("load", "p_mw", 2, "100,0"),
        put("load", "in_service", 2, "yes"),
    ],
)
def test_edits_that_change_nothing(edited, five_buses, edit):
    assert_same_tables(edited(edit).net, five_buses)


@pytest.mark.parametrize("word", ["no", "FALSE", "0"])
def test_a_flag_typed_as_text_is_read_by_its_meaning(edited, word):
    assert edited(put("load", "in_service", 3, word)).net.load.in_service.tolist() == [True, False]


def test_an_added_column_is_read(edited):
    assert edited(put("line", "Max loading percent", 2, "80")).net.line.max_loading_percent.tolist() == [80]


def rename_loads(book):
    book["load"].title = "Loads"


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (put("load", "in_service", 3, None), "sheet 'load', row 3, column 'in_service': the cell is empty"),
        (put("load", "in_service", 3, "off"), "row 3, column 'in_service': 'off' is neither true nor false"),
        (put("load", "p_mw", 2, "about 9"), "sheet 'load', row 2, column 'p_mw': 'about 9' is not a number"),
        (put("load", "bus", 2, 2.5), "row 2, column 'bus': 2.5 is not a whole number"),
        (put("load", None, 3, None), "sheet 'load', row 3: the index is empty"),
        (put("sgen", "max_p_mw", 2, "=2*40"), "row 2, column 'max_p_mw': the formula"),
        (put("sgen", "max_p", 2, 80), "column 'max_p': unknown column. Did you mean 'max_p_mw'"),
        (lambda book: book["load"].delete_cols(1), "sheet 'load': its rows have no indices"),
        (rename_loads, "unknown sheet 'Loads'. Did you mean 'load'"),
    ],
)
def test_edits_that_cannot_be_read_are_refused(edited, edit, message):
    with pytest.raises(InputError, match=message):
        edited(edit)


def test_sheets_that_came_or_went_are_warned_of(edited):
    def edit(book):
        del book["sgen"]
        book.create_sheet("Notes")["A1"] = "Winter peak"

    unknown, gone = edited(edit).warnings
    assert "the sheet 'Notes' is no table" in unknown
    assert "a sheet 'sgen', which is gone" in gone
