"""pandapower's Excel format, whose cells go through the same decoder as its JSON."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from tepplat.errors import InputError
from tepplat.study import limits
from tepplat.study.net_json import check_json, network_faults
from tepplat.study.workbooks import read_workbook

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_DECODED_COLUMNS = ("object", "recycle", "q_max_characteristic", "q_min_characteristic", "geo")


def read_net_excel(path: Path) -> pandapowerNet:
    """Read a file written by `pandapower.to_excel`."""
    if not {"bus", "parameters"} <= read_workbook(path, limits.MAX_NETWORK_BYTES).keys():
        cause = "this workbook is not a pandapower network: it needs the sheets 'bus' and 'parameters'"
        raise InputError(cause, file=path, remedy="Save one with to_excel.")

    from pandapower import convert_format
    from pandapower.io_utils import from_dict_of_dfs

    with network_faults(path):
        sheets = pd.read_excel(path, sheet_name=None, index_col=0, engine="openpyxl")
        for title, sheet in sheets.items():
            for column in sheet.columns.intersection(_DECODED_COLUMNS):
                for cell in sheet[column].dropna():
                    check_json(str(cell), f"{path}, sheet '{title}', column '{column}'")
        net = from_dict_of_dfs(sheets)
        convert_format(net)
    return net
